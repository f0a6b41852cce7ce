"""What can be read off a run."""

from fractions import Fraction
from typing import Any

import numpy as np

from dengue_jax.errors import InputError, suggest
from dengue_jax.models.base import Model
from dengue_jax.models.parameter import Parameter
from dengue_jax.models.pytree import Pytree, static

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
    "cases_prevented": Parameter("people", "cases fewer than without spraying"),
    "share_prevented": Parameter("1", "share of cases that spraying prevents"),
    "ongoing": Parameter("1", "1 if the epidemic is still going on the last day"),
}
PREVENTED = frozenset({"cases_prevented", "share_prevented"})  # these need the same run unsprayed
PATCH_METRICS = {
    "arrival_day": Parameter("day", "first day with an infectious person in the patch"),
    **{
        f"patch_{name}": Parameter(METRICS[name].unit, f"{METRICS[name].doc}, by patch")
        for name in ("peak", "peak_day", "total_cases", "attack_rate")
    },
}
ALL_METRICS = METRICS | SPRAY_METRICS | PATCH_METRICS


def known_metrics(model: Model, per_patch: bool = True) -> dict[str, Parameter]:
    """Every metric that `model` has."""
    spray = SPRAY_METRICS if model.with_role("treatment") else {}
    return METRICS | spray | (PATCH_METRICS if per_patch and model.patches else {})


def known_series(model: Model) -> dict[str, Parameter]:
    """Every series that `model` can save."""
    derived = {
        "I_h": Parameter("people", "infectious humans"),
        "cases": Parameter("people", "cases so far"),
        "incidence": Parameter("people/day", "new cases in the past day"),
    }
    if model.patches:
        derived["I_h_total"] = Parameter("people", "infectious humans in all patches")
    return model.states() | {name: about for name, about in derived.items() if name not in model.states()}


class Outputs(Pytree):
    """The metrics and series wanted of each run: the keys of a study's `[output]`."""

    days: int = static()
    metrics: tuple[str, ...] = static(tuple(METRICS))
    series: tuple[str, ...] = static(())
    every: float = static(1)
    threshold: Any = None
    arrival: Any = 1.0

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
        for kind, chosen, known in (
            ("metric", self.metrics, known_metrics(model)),
            ("series", self.series, known_series(model)),
        ):
            for name in chosen:
                if name not in known and name in ALL_METRICS and kind == "metric":
                    raise InputError(
                        f'"{name}" needs {"a network" if name in PATCH_METRICS else "spraying"}.'
                    )
                if name not in known:
                    raise InputError(f'there is no {kind} "{name}". {suggest(name, known)}')
        if not 0 < self.every <= self.days or abs(self.stride / self.every - 1) > 1e-9:
            raise InputError(
                f"every = {self.every:g}, but it must be a whole number of days or a simple fraction such "
                f"as 0.25, above zero and no more than the {self.days} days of the run."
            )


def prevention(cases: Any, unsprayed: Any) -> dict[str, Any]:
    """The metrics that compare a run with the same run unsprayed, for NumPy or JAX arrays."""
    prevented = unsprayed - cases
    return {"cases_prevented": prevented, "share_prevented": prevented / (unsprayed + (unsprayed == 0))}


def untreated(model: Model) -> Model:
    """`model` with every treatment at zero, and the same structure."""
    names = [name for name, about in model.parameters().items() if about.role == "treatment"]
    return model.replace(**{name: model.value(name) * 0 for name in names})
