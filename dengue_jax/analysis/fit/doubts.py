"""Warnings of what a posterior cannot be trusted for, whichever method gave it."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from dengue_jax.analysis.fit.inference import Inference
from dengue_jax.analysis.fit.links import VAGUE_SD
from dengue_jax.analysis.fit.model import StatisticalModel
from dengue_jax.analysis.fit.setup import Setup
from dengue_jax.analysis.fit.unknowns import Constant, Unknown
from dengue_jax.errors import warn
from dengue_jax.formatting import Z_95
from dengue_jax.solve.likelihood.observed import WEEKDAY_EFFECT
from dengue_jax.spelling import option
from dengue_jax.tables.series import Series

_LEAST_EXPLAINED = -1  # share of the deviance
_CONFLICTING_SCORE = 3  # an estimate beyond this normal score of its prior


def warn_of_doubts(setup: Setup, model: StatisticalModel, inference: Inference) -> None:
    """Warn of each place. Of pooled places, which may be hundreds, one warning stands for all of its kind."""
    by_kind: dict[str, list[str]] = {}
    for place, (label, series) in enumerate(setup.frame.counts.items()):
        intervals = {name: interval[place] for name, interval in inference.intervals.items()}
        draws = {name: values[place] for name, values in inference.draws.values.items()}
        messages = [
            *_of_identification(model, intervals, draws),
            *_of_immunity(series, intervals["susceptible"][0], bool(setup.varying), "immune" in intervals),
        ]
        for message in messages:
            labelled = f"{label}: {message}" if setup.frame.by else message
            by_kind.setdefault(re.sub(r"\b[\d.]+\b", "", message) if setup.pooled else labelled, []).append(labelled)
    for first, *others in by_kind.values():
        warn(f"{first} The like holds for {len(others):,} other series." if others else first)


def warn_of_misfit(prefixes: Sequence[str], explained: np.ndarray) -> None:
    """Warn of each series that is fitted far worse than by a constant. Its prefix starts the warning."""
    for prefix, share in zip(prefixes, explained, strict=True):
        if share < _LEAST_EXPLAINED:
            warn(
                f"{prefix}the fitted counts are far worse than a constant would be, with {1 - share:.1f} times its "
                "deviance. Do not rely on the fit: check how the table was read, the population and the model."
            )


def _spread(unknown: Unknown, interval: np.ndarray) -> np.ndarray:
    """Return the SD, on the link scale, that a 95 % interval implies."""
    return (unknown.link.forward(interval[2]) - unknown.link.forward(interval[1])) / (2 * Z_95)


def _of_identification(
    model: StatisticalModel, intervals: dict[str, np.ndarray], draws: dict[str, np.ndarray]
) -> Iterator[str]:
    vague_constants = {}
    for unknown in (*model.predictor.unknowns, *model.noises):
        name = unknown.name
        is_constant = isinstance(unknown, Constant)
        if not unknown.link.is_vague:
            if is_constant and abs(unknown.link.forward(intervals[name][0])) > _CONFLICTING_SCORE:
                yield f"the data put {name} at {intervals[name][0]:.3g}, at the very edge of its prior. Check both."
        elif unknown not in model.noises and name != WEEKDAY_EFFECT:
            vague_share = np.mean(_spread(unknown, intervals[name]) > VAGUE_SD / 3)
            if is_constant:
                vague_constants[name] = unknown.link.forward(draws[name]).clip(-700, 700)
            if is_constant and vague_share:
                yield f"the counts do not identify {name}: its interval comes mostly from the prior."
            elif unknown.varies and vague_share > 0.05:
                periods = f"{100 * vague_share:.0f} % of the periods"
                yield f"the counts are too few to identify {name} in {periods}; see its band."
    yield from _of_correlations(vague_constants)
    if "rain_lag" in intervals and intervals["rain_lag"][2] > intervals["rain_lag"][0] * np.exp(0.35 * Z_95):
        yield "the counts do not pin down rain_lag; see its interval."


def _of_correlations(draws: dict[str, np.ndarray]) -> Iterator[str]:
    """`draws` are on the link scale."""
    for name, other in itertools.combinations([name for name, linear in draws.items() if np.ptp(linear)], 2):
        correlation = np.corrcoef(draws[name], draws[other])[0, 1]
        if abs(correlation) > 0.99:
            yield f"the counts can hardly tell {name} from {other} (correlation {correlation:.3f})."


def _of_immunity(series: Series, susceptible: np.ndarray, has_curve: bool, fits_immune: bool) -> Iterator[str]:
    # A place that dengue has newly reached has one wave, or a few.
    cases = np.nan_to_num(series.values)
    year = (series.starts - series.starts[0]).astype(int) // 365
    years_with_cases = np.count_nonzero(np.bincount(year, cases) >= max(20, 0.02 * cases.sum()))
    is_endemic = years_with_cases >= 3
    # One outbreak at constant rates ends just because the susceptible run out, and that is no fault.
    if (has_curve or is_endemic) and susceptible.min() < min(0.2, susceptible[0] / 2):
        yield (
            f"the susceptible are nearly used up, from {susceptible[0]:.0%} of the people to "
            f"{susceptible.min():.0%}, so transmission must be huge to give the counts, and what follows from it "
            f"is not to be trusted. Four serotypes can each infect a person: fit fewer years with "
            f"{option('start')}, or check {option('population')} and {option('reporting')}."
        )
    if susceptible[0] > 0.97 and is_endemic and cases[year == 0].any() and not fits_immune:
        yield (
            f"there are cases in {years_with_cases} different years, so dengue seems endemic, yet everyone is "
            f"taken to be susceptible at the start. Give the share that is immune, as {option('immune')}."
        )
