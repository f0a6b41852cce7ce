"""The steps of a fit, from a checked `Setup` to its result."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import jax
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from dengue_jax.analysis.fit.data import periods_in_report
from dengue_jax.analysis.fit.doubts import warn_of_doubts, warn_of_misfit
from dengue_jax.analysis.fit.inference import Inference
from dengue_jax.analysis.fit.laplace import Laplace
from dengue_jax.analysis.fit.mode import Estimate, find_modes
from dengue_jax.analysis.fit.model import StatisticalModel, build_model
from dengue_jax.analysis.fit.optimisers import Optimiser
from dengue_jax.analysis.fit.posterior import Observations
from dengue_jax.analysis.fit.projection import with_projected_curves
from dengue_jax.analysis.fit.rainfall import RainSkill, first_held_out, score_rain, warn_of_skill
from dengue_jax.analysis.fit.result import ResultBuilder
from dengue_jax.analysis.fit.sampling import Sampler
from dengue_jax.analysis.fit.setup import Setup
from dengue_jax.analysis.fit.unknowns import Seasonal
from dengue_jax.core.pytree import evolve
from dengue_jax.engine.chunks import Executor
from dengue_jax.progress import Progress
from dengue_jax.store.results import provenance

_PROGRESS_STEPS = 1000


def run_fit(
    setup: Setup, rain: np.ndarray | None, executor: Executor, progress: Progress, **facts: object
) -> xr.Dataset:
    """Fit the series of `setup`, and return the result.

    Args:
        rain: as `align_rain` gives it. It drives the first varying unknown.
        facts: further attributes of the result.
    """
    executor.start_jax()
    model = build_model(setup, rain)
    prefixes = [f"{label}: " if setup.frame.by and not setup.pooled else "" for label in setup.frame.counts]
    skills: list[RainSkill] = []
    with threadpool_limits(1, "blas"):  # on matrices this small, BLAS threads only spin against JAX's own
        if setup.method == "sample":
            parts = _sample(setup, model, executor, progress, prefixes)
        elif rain is None:
            parts = _approximate(setup, model, find_modes(model, model.groups, _optimiser(setup)), rain, prefixes)
        else:
            estimates, skills = _find_modes_and_score_rain(setup, model)
            facts["held_out_from"] = str(setup.frame.periods.starts[first_held_out(setup.edges)])
            parts = _approximate(setup, model, estimates, rain, prefixes)
    inference = Inference.join(parts)
    warn_of_doubts(setup, model, inference)
    for label, skill in zip(setup.frame.counts, skills, strict=False):
        warn_of_skill(skill, f"{label}: " if setup.frame.by else "")
    result = ResultBuilder(setup, model, inference).build(skills)
    if not setup.pooled:  # pooling may rightly pull a sparse series away from its own counts
        warn_of_misfit(prefixes, np.ravel(result["explained"]))
    return result.assign_attrs(_attributes(setup, inference, facts))


def _optimiser(setup: Setup) -> Optimiser | None:
    choice = setup.study.optimiser or setup.keys.optimiser
    return None if choice in ("auto", "gauss-newton") else Optimiser(choice=choice)


def _sample(
    setup: Setup, model: StatisticalModel, executor: Executor, progress: Progress, prefixes: list[str]
) -> list[Inference]:
    with _reporting_share(progress, len(prefixes)) as report:
        return [
            Sampler(setup, model, place, prefixes[place]).infer(group, executor, functools.partial(report, place))
            for place, group in enumerate(model.groups)
        ]


@contextmanager
def _reporting_share(progress: Progress, places: int) -> Iterator[Callable[[int, float], None]]:
    """Yield a function that is told a place, and the share of its work that is done."""
    shown = 0
    with progress(places * _PROGRESS_STEPS, "", 0) as advance:

        def report(place: int, share: float) -> None:
            nonlocal shown
            reached = max(shown, round((place + share) * _PROGRESS_STEPS))
            advance(reached - shown)
            shown = reached

        yield report
        report(places, 0)


def _approximate(
    setup: Setup, model: StatisticalModel, estimates: list[Estimate], rain: np.ndarray | None, prefixes: list[str]
) -> list[Inference]:
    """Return the Laplace approximation around each of `estimates`, with its curves projected."""
    series = list(setup.frame.counts.values())
    named_noises = {noise.name: noise.link for noise in model.noises if noise.name in setup.constant}
    parts = []
    for index, estimate in enumerate(estimates):
        laplace = Laplace(model.predictor, estimate, setup.keys.seed)
        inference, coefficients = laplace.infer(setup.keys.draws, named_noises, prefixes[index])
        own_series = series if setup.pooled else [series[index]]
        parts.append(
            with_projected_curves(model.predictor, own_series, inference, coefficients, rain, laplace.generator)
        )
    return parts


def _find_modes_and_score_rain(setup: Setup, model: StatisticalModel) -> tuple[list[Estimate], list[RainSkill]]:
    """Fit with rain. To score that, fit the earlier counts too: with rain, and with the season alone."""
    groups = model.groups
    first_days = [np.repeat(stream.days[: stream.shape[0]], stream.shape[1]) for stream in setup.system.streams]
    is_earlier = np.concatenate(first_days) < setup.edges[first_held_out(setup.edges)]
    training = [
        Observations(evolve(each.likelihood, used=each.likelihood.used * is_earlier), each.fixed) for each in groups
    ]
    estimates = find_modes(model, groups + training, _optimiser(setup))  # in one batch
    driven, *others = model.predictor.unknowns
    seasonal = evolve(model.predictor, unknowns=(Seasonal.over(driven.name, driven.link, model.times), *others))
    seasonal_estimates = find_modes(dataclasses.replace(model, predictor=seasonal), training, _optimiser(setup))

    def expected_counts(estimates: list[Estimate]) -> np.ndarray:
        log_means = np.concatenate([each.mode.log_mean[:, : len(setup.edges) - 1] for each in estimates])
        return np.exp(log_means) / periods_in_report(setup.sources[0])

    means = zip(expected_counts(estimates[len(groups) :]), expected_counts(seasonal_estimates), strict=True)
    skills = [
        score_rain(series.values, setup.edges, *both)
        for series, both in zip(setup.frame.counts.values(), means, strict=True)
    ]
    return estimates[: len(groups)], skills


def _attributes(setup: Setup, inference: Inference, facts: Mapping[str, object]) -> dict[str, object]:
    """`constant` lists the model's own constants, which drive a sweep, and `observation` those of the data."""
    own = setup.system.settings
    assumed = dataclasses.asdict(setup.assumptions)
    for key, name in (("immune", "immune"), ("reporting", setup.system.streams[0].reporting)):
        if name in own and name in setup.constant:
            assumed[key] = float(inference.intervals[name][:, 0].mean())
    burn_in = setup.system.burn_in
    return provenance(
        "fit",
        study=setup.study.text,
        model=setup.study.keys.model,
        days=setup.days,
        **({"burn_in": burn_in} if burn_in else {}),
        **assumed,
        varying=list(setup.varying),
        constant=[name for name in setup.constant if name not in own] + ["R_h"] * setup.fits_immune,
        observation=[name for name in setup.constant if name in own],
        fixed=list(setup.fixed),
        data=list(setup.keys.data),
        method=setup.method,
        pooled=int(setup.pooled),
        **facts,
        period=setup.frame.periods.period,
        solver=dataclasses.asdict(setup.problem.solver.completed(setup.problem.solved_days)),  # type: ignore[call-overload]
        device=jax.device_put(0.0).device.device_kind,
    )
