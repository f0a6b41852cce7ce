"""What can be read off a run."""

import re
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from dengue_jax.compose.fitted import fit_of
from dengue_jax.compose.prices import prices_of
from dengue_jax.core.declared import marked
from dengue_jax.core.model import Model
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.pytree import Pytree, static
from dengue_jax.errors import InputError, suggest
from dengue_jax.solve.stochastic.settings import Stochastic

METRICS = {
    "peak": Parameter("people", "most infectious humans on one day"),
    "peak_day": Parameter("day", "first day of the peak"),
    "total_cases": Parameter("people", "cases by the last day"),
    "attack_rate": Parameter("1", "cases per head of the initial population"),
    "start_day": Parameter("day", "first day above the threshold"),
    "end_day": Parameter("day", "day after the last one above the threshold"),
    "duration": Parameter("day", "days from start to end"),
    "R0": Parameter("1", "basic reproduction number"),
}
SPRAY_METRICS = {
    "cases_prevented": Parameter("people", "cases fewer than without the intervention"),
    "share_prevented": Parameter("1", "share of cases that the intervention prevents"),
    "ongoing": Parameter("1", "1 if the epidemic is still going on the last day"),
}
PREVENTED = frozenset({"cases_prevented", "share_prevented", "reported_prevented"})  # these need the same run untreated
REPORTED = {"total_reported": "total_cases", "reported_prevented": "cases_prevented"}  # and the infections behind each
_FIT_METRICS = {
    "total_cases": Parameter("people", "infections by the last day, reported or not"),
    "cases_prevented": Parameter("people", "infections fewer than without the intervention, reported or not"),
    "total_reported": Parameter("people", "reported cases by the last day"),
    "reported_prevented": Parameter("people", "reported cases fewer than without the intervention"),
    "reported_ahead": Parameter("people", "cases reported after the last count, with the noise of counts"),
}
PATCH_METRICS = {
    "arrival_day": Parameter("day", "first day with an infectious person in the patch"),
    **{
        f"patch_{name}": Parameter(METRICS[name].unit, f"{METRICS[name].doc}, by patch")
        for name in ("peak", "peak_day", "total_cases", "attack_rate")
    },
}
CHANCE_METRICS = {
    "outbreak": Parameter("1", "1 if there are more cases than the outbreak size"),
    "extinction_day": Parameter("day", "first day from which nobody is infected"),
}
NO_R0 = (
    "an infection never ends, the mosquitoes have no equilibrium, or it disagrees with the growth of the "
    "linearised model. Check that `infected` lists every state that carries the virus."
)
ALL_METRICS = METRICS | SPRAY_METRICS | PATCH_METRICS


class Summary(NamedTuple):
    """A metric such as `peak_E_h` or `total_cases_30_60`: `how` a series is reduced, over days `first` to `last`."""

    how: str
    series: str
    first: int
    last: int | None

    @property
    def at_end(self) -> bool:
        """Whether the last day alone gives it."""
        return self.how in ("total", "last") and self.last is None and not self.first


_SUMMARIES = {"total": "the rise in", "peak": "the most", "last": "the last value of", "sum": "the daily sum of"}


def summary_of(model: Model, name: str) -> Summary | None:
    if name == "reported_ahead" and (fit := fit_of(model)):
        return Summary("total", "cases", fit.counted, None)
    how, _, rest = name.partition("_")
    known, span = known_series(model), re.fullmatch(r"(.+)_(\d+)_(\d+)", rest)
    series, first, last = (span[1], int(span[2]), int(span[3])) if span and rest not in known else (rest, 0, None)
    if name in ALL_METRICS or how not in _SUMMARIES or series not in known.keys() - {"incidence"}:
        return None
    counts = series == "cases" or series in model._described(counters=True)
    return Summary(how, series, first, last) if counts or how != "total" else None


def readouts(model: Model) -> dict[str, Parameter]:
    return marked(type(model.base), Parameter)


def valued_metrics(model: Model) -> dict[str, Parameter]:
    if (prices := prices_of(model)) is None:
        return {}
    return {
        "total_cost": Parameter(prices.currency, "discounted cost"),
        "total_dalys": Parameter("DALY", "discounted years of healthy life lost"),
    }


def known_metrics(model: Model, per_patch: bool = True) -> list[str]:
    """The metrics that `model` gives unless others are asked for."""
    own = [f"total_{name}" for name in model._described(counters=True)] + [f"last_{name}" for name in readouts(model)]
    own += valued_metrics(model)
    treated = SPRAY_METRICS if model.with_role("treatment") else {}
    return [*METRICS, *own, *treated, *(PATCH_METRICS if per_patch and model.patches else ())]


def about_metric(model: Model, name: str) -> Parameter:
    """Refuses a name that is no metric of `model`."""
    if name in CHANCE_METRICS:
        return CHANCE_METRICS[name]
    if name in ALL_METRICS and name not in known_metrics(model):
        raise InputError(f'"{name}" needs {"a network" if name in PATCH_METRICS else "spraying or another treatment"}.')
    if (
        name in _FIT_METRICS
        and (fit := fit_of(model))
        and fit.reporting is not None
        and name not in known_series(model)
    ):
        return _FIT_METRICS[name]
    if name in (fixed := ALL_METRICS | valued_metrics(model)):
        return fixed[name]
    if (summary := summary_of(model, name)) is None:
        others = [f"{how}_{series}" for how in ("peak", "last", "sum") for series in known_series(model)]
        raise InputError(f'there is no metric "{name}". {suggest(name, [*known_metrics(model), *others])}')
    about, span = known_series(model)[summary.series], f", days {summary.first} to {summary.last}"
    doc = f"{_SUMMARIES[summary.how]} {about.doc}{span * (summary.last is not None)}"
    unit = about.unit if summary.how != "sum" else "day" if about.unit == "1" else f"{about.unit} day"
    return Parameter(unit, about.doc if summary == ("total", summary.series, 0, None) else doc, axes=about.axes)


def known_series(model: Model) -> dict[str, Parameter]:
    """Every series that `model` can save."""
    derived = {
        "I_h": Parameter("people", "infectious humans"),
        "cases": Parameter("people", "cases so far"),
        "incidence": Parameter("people/day", "new cases in the past day"),
    }
    if model.patches:
        derived["I_h_total"] = Parameter("people", "infectious humans in all patches")
    own = {**model.states(), **model._described(counters=True), **readouts(model)}
    return own | {name: about for name, about in derived.items() if name not in own}


class Outputs(Pytree):
    """The metrics and series wanted of each run: the keys of a study's `[output]`."""

    days: int = static()
    metrics: tuple[str, ...] = static(tuple(METRICS))
    series: tuple[str, ...] = static(())
    every: float = static(1)
    threshold: Any = None
    arrival: Any = 1.0
    stochastic: Stochastic | None = None

    @property
    def stride(self) -> Fraction:
        """`every`, as a number of readings over the readings in a day."""
        return Fraction(self.every).limit_denominator(1000)

    @property
    def times(self) -> np.ndarray:
        ticks = np.arange(0, self.days * self.stride.denominator + 1, self.stride.numerator)
        return ticks if self.stride.denominator == 1 else ticks / self.stride.denominator

    def check(self, model: Model) -> None:
        if not isinstance(self.days, int | np.integer) or self.days < 1:
            raise InputError(f"days = {self.days}, but it must be a whole number, 1 or more.")
        for name in self.metrics:
            about_metric(model, name)
            if name == "reported_ahead" and (fit := fit_of(model)) and self.days <= fit.counted:
                raise InputError('"reported_ahead" needs ahead in [fitted].')
            if name in CHANCE_METRICS and self.stochastic is None:
                raise InputError(f'"{name}" needs [stochastic].')
            if (span := summary_of(model, name)) and span.last is not None and not span.first <= span.last <= self.days:
                raise InputError(
                    f'"{name}": its first and last days must be in order, and within the {self.days} days.'
                )
        for name in (name for name in self.series if name not in known_series(model)):
            raise InputError(f'there is no series "{name}". {suggest(name, known_series(model))}')
        if not 0 < self.every <= self.days or abs(self.stride / self.every - 1) > 1e-9:
            raise InputError(
                f"every = {self.every:g}, but it must be a whole number of days or a simple fraction such "
                f"as 0.25, above zero and no more than the {self.days} days of the run."
            )


def prevention(model: Model, cases: Any, bare_cases: Any) -> dict[str, Any]:
    """The metrics that compare a run with the same run untreated, for NumPy or JAX arrays."""
    prevented, fit = bare_cases - cases, fit_of(model)
    reported = {"reported_prevented": fit.reporting * prevented} if fit and fit.reporting is not None else {}
    return reported | {"cases_prevented": prevented, "share_prevented": prevented / (bare_cases + (bare_cases == 0))}
