"""From a user's counts and options to the model, and the terms that are to be fitted."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dengue_jax.core.axis import array_name, elements
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located, warn
from dengue_jax.solve.settings import Solver
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import StudyLike, load_study
from dengue_jax.tables.series import Series

_FEWEST_PERIODS = 8
_MOST_DAYS = 40_000


@dataclasses.dataclass(frozen=True)
class Assumptions:
    """What counts cannot tell, and the user therefore says."""

    immune: float = 0.0
    reporting: float = 1.0
    observe: str = "incidence"

    def __post_init__(self) -> None:
        if not 0 <= self.immune < 1:
            raise InputError(f"--immune {self.immune:g}: it is a share, from 0 up to but not including 1.")
        if not 0 < self.reporting <= 1:
            raise InputError(f"--reporting {self.reporting:g}: it is a share, above 0 and at most 1.")
        if self.observe not in ("incidence", "prevalence"):
            raise InputError(f'--observe "{self.observe}": choose incidence or prevalence.')


@dataclasses.dataclass(frozen=True)
class Setup:
    """Everything about a fit that needs no JAX. `fixed` has the model's own values for each series."""

    series: Mapping[str, Series]
    model: System
    solver: Solver
    varying: tuple[str, ...]
    constant: tuple[str, ...]
    fixed: tuple[dict[str, float], ...]
    assumptions: Assumptions
    facts: dict[str, Any]

    @property
    def first(self) -> Series:
        return next(iter(self.series.values()))

    @property
    def edges(self) -> np.ndarray:
        """The day on which each period begins, and the day after the last."""
        return (np.append(self.first.starts, self.first.ends[-1]) - self.first.starts[0]).astype(np.int32)


def set_up(
    series: Mapping[str, Series],
    population: Mapping[str, float] | float | None,
    study: "StudyLike | None",
    assumptions: Assumptions,
) -> Setup:
    series = _until_last_count(series)
    first = next(iter(series.values()))
    days = int((first.ends[-1] - first.starts[0]).astype(int))
    if days > _MOST_DAYS:
        raise InputError(f"the counts span {days:,} days; the limit is {_MOST_DAYS:,}. Use --from and --until.")
    for label, one in series.items():
        _check_counts(one, f'"{label}" has' if len(series) > 1 else "there are", len(series) > 1)

    loaded = load_study({"model": "ir"} if study is None else study)
    keys, start = loaded.keys, first.starts[0]
    if keys.grid or keys.sample or keys.scenarios:
        raise InputError(
            f"{loaded.name}: a fit takes no [grid], [sample] or [scenarios]. Name what is fitted in [fit]."
        )
    if keys.stochastic:
        raise InputError(
            f"{loaded.name}: a fit needs derivatives, which runs with chance lack. Leave out [stochastic]."
        )
    varying, constant = (keys.fit.varying, keys.fit.constant) if keys.fit else (["beta"], ["I_h"])
    problem, inputs = build_problem(loaded, days=days, start=start, also=(*varying, *constant), table="[fit]")
    with located(f"{loaded.name}: [fit]"):
        _check_fitted(problem.system, varying, constant, inputs.taken)
    populations = population if isinstance(population, Mapping) else dict.fromkeys(series, population)
    if len(series) > 1 and isinstance(population, int | float):
        warn(f"each series is given {population:,.0f} people. If they differ, give --population a column's name.")
    fixed = tuple(_fixed(problem.system, inputs.taken, populations[label], assumptions, constant) for label in series)
    if {*fixed[0]} & {*varying, *constant}:
        raise InputError("--population and --immune set a value that [fit] names. Leave one of them out.")
    for label, values in zip(series, fixed, strict=True):
        people = values.get(problem.system.with_role("population") or "", np.inf) * (1 - assumptions.immune)
        infected = np.nansum(series[label].values) / assumptions.reporting
        if assumptions.observe == "incidence" and infected > people * (1 + days / 20000):
            raise InputError(
                f"the counts imply {infected:,.0f} infections among {people:,.0f} susceptible people. Check "
                "--population, --immune and --reporting."
            )
    facts = {"study": loaded.text, "model": keys.model, "days": days, **dataclasses.asdict(assumptions)}
    return Setup(series, problem.system, problem.solver, tuple(varying), tuple(constant), fixed, assumptions, facts)


def _until_last_count(series: Mapping[str, Series]) -> Mapping[str, Series]:
    """With no counts to hold it, a curve would carry its last trend on without end."""
    known = np.flatnonzero(np.isfinite([one.values for one in series.values()]).any(0))
    if not len(known) or not (empty := len(next(iter(series.values())).values) - known[-1] - 1):
        return series
    warn(
        f"the last {empty:,} periods have no count, and are left out. To run past the counts, use `ahead` in [fitted]."
    )
    return {
        label: dataclasses.replace(x, starts=x.starts[:-empty], ends=x.ends[:-empty], values=x.values[:-empty])
        for label, x in series.items()
    }


def _check_counts(series: Series, subject: str, among_others: bool) -> None:
    if (known := np.isfinite(series.values).sum()) < _FEWEST_PERIODS:
        raise InputError(f"{subject} {known} periods with a count, and a fit needs {_FEWEST_PERIODS} or more.")
    if not np.nansum(series.values):
        if not among_others:
            raise InputError("every count is zero, so there is no transmission to fit.")
        warn(f"{subject} no cases, so its fit says only that transmission was low or dengue absent.")
    if np.any(np.abs(series.values - np.round(series.values)) > 1e-6):
        warn("some counts are not whole numbers. If they are rates, the intervals are wrong: fit the counts.")


def _check_fitted(model: System, varying: list[str], constant: list[str], taken: Mapping[str, str]) -> None:
    if not varying and not constant:
        raise InputError("names nothing. List parameters or states under varying or constant.")
    for name in (*varying, *constant):
        about = model.inputs()[name]
        if (varying + constant).count(name) > 1:
            raise InputError(f'names "{name}" twice.')
        if about.discrete:
            raise InputError(f"{name} takes whole numbers only, so it cannot be fitted. Sweep it instead.")
        if name in varying and (name in model.states() or about.role):
            raise InputError(f"{name} cannot vary in time. Put it under constant.")
        if taken.get(name, "[set]") not in ("[set]", "[initial]"):
            raise InputError(f"{name} is already given by {taken[name]}.")


def _fixed(
    model: System, taken: Mapping[str, str], people: float | None, assumptions: Assumptions, fitted: Collection[str]
) -> dict[str, float]:
    """The population, the numbers that scale with it unless the study sets them, and the immune."""
    size, values = model.with_role("population"), {}
    if people is None and size and model.patches is None and size not in taken:
        raise InputError("give the population that the counts come from: --population N.")
    if people is not None:
        if size is None or model.patches is not None:
            raise InputError("this model takes its population from the study, so leave out --population.")
        if not 1 <= people < np.inf:
            raise InputError(f"--population {people:g}: it must be 1 or more.")
        if size in taken:
            raise InputError(f"the study sets {size} in {taken[size]}, so leave out --population.")
        factor = people / model.value(size)
        scaled = {n: about.scales for n, about in model.parameters().items() if about.scales and n not in taken}
        values = {name: model.value(name) * factor**power for name, power in scaled.items()} | {size: people}
        values |= {
            name: value * factor for name, value in _unfollowing(model, [size, *scaled], {*taken, *fitted}).items()
        }
    if assumptions.immune:
        if "R_h" not in model.states() or size is None or model.patches is not None or "R_h" in taken:
            raise InputError("--immune needs a state R_h that the study leaves alone. Use [initial] instead.")
        if model.states()["R_h"].axes:
            raise InputError("--immune cannot say how the immune are spread over an axis. Use [initial] instead.")
        values["R_h"] = assumptions.immune * (people or model.value(size))
    about = model.inputs()
    return {key: float(x) for name, value in values.items() for key, x in elements(name, about[name].axes, value)}


def _unfollowing(model: System, sizes: list[str], kept: Collection[str]) -> dict[str, np.ndarray]:
    """The initial mosquito states that do not follow the parameters `sizes` by themselves."""
    names = [n for n in model.states() if n not in (*model.humans, *model.shares, *map(array_name, kept))]
    if not names:
        return {}
    start, larger = (
        model.initial_state(),
        model.replace(**{name: 2 * model.value(name) for name in sizes}).initial_state(),
    )
    return {n: np.asarray(start[n]) for n in names if start[n].any() and (start[n] == larger[n]).all()}
