"""Checks a fit's counts and options, and builds its model. Start at `set_up`, which needs no JAX to refuse them."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from dengue_jax.core.axis import array_name, elements
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located, warn
from dengue_jax.solve.settings import Solver
from dengue_jax.spelling import option
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import Study, StudyLike, load_study
from dengue_jax.tables.series import Series

_MIN_PERIODS = 8
_MAX_DAYS = 40_000
_LIFETIME_DAYS = 20_000  # roughly: births renew the susceptible in this time


def _as_given(name: str, value: float) -> str:
    """Spell an option with its number, which has no decimal point if it is whole."""
    return option(name, int(value) if float(value).is_integer() else value)


@dataclasses.dataclass(frozen=True)
class Assumptions:
    """What counts cannot tell, and the user therefore says."""

    immune: float = 0.0
    reporting: float = 1.0
    observe: str = "incidence"

    def __post_init__(self) -> None:
        if not 0 <= self.immune < 1:
            raise InputError(f"{_as_given('immune', self.immune)}: it is a share, from 0 up to but not including 1.")
        if not 0 < self.reporting <= 1:
            raise InputError(f"{_as_given('reporting', self.reporting)}: it is a share, above 0 and at most 1.")
        if self.observe not in ("incidence", "prevalence"):
            raise InputError(f"{option('observe', self.observe)}: choose incidence or prevalence.")


@dataclasses.dataclass(frozen=True)
class Setup:
    """A checked fit. All its series have the same periods, and a lone series has the label ""."""

    series: Mapping[str, Series]
    study: Study
    system: System
    solver: Solver
    varying: tuple[str, ...]
    constant: tuple[str, ...]
    fixed: tuple[dict[str, float], ...]  # the model's known values for each series, such as its population
    assumptions: Assumptions

    @property
    def first_series(self) -> Series:
        return next(iter(self.series.values()))

    @property
    def edges(self) -> np.ndarray:
        """The day on which each period begins, and the day after the last."""
        series = self.first_series
        return (np.append(series.starts, series.ends[-1]) - series.starts[0]).astype(np.int32)

    @property
    def days(self) -> int:
        return int(self.edges[-1])


def set_up(
    series: Mapping[str, Series],
    population: Mapping[str, float] | float | None,
    study: "StudyLike | None",
    assumptions: Assumptions,
) -> Setup:
    """Return the fit of `study`, or else of the model `ir`, to each of `series`. Refuse one that cannot be made."""
    series = _until_last_count(series)
    first = next(iter(series.values()))
    days = int((first.ends[-1] - first.starts[0]).astype(int))
    if days > _MAX_DAYS:
        raise InputError(
            f"the counts span {days:,} days; the limit is {_MAX_DAYS:,}. Use {option('start')} and {option('until')}."
        )
    for label, each in series.items():
        _check_counts(each.values, label if len(series) > 1 else None)

    loaded = _load_study(study)
    varying, constant = (loaded.keys.fit.varying, loaded.keys.fit.constant) if loaded.keys.fit else (["beta"], ["I_h"])
    problem, inputs = build_problem(
        loaded, days=days, start=first.starts[0], also_varied=(*varying, *constant), table="[fit]"
    )
    system = problem.system
    with located(f"{loaded.name}: [fit]"):
        _check_unknowns(system, varying, constant, inputs.given_by)

    populations = population if isinstance(population, Mapping) else dict.fromkeys(series, population)
    if len(series) > 1 and isinstance(population, int | float):
        warn(
            f"each series is given {population:,.0f} people. If they differ, give {option('population')} a column's "
            "name."
        )
    fixed = [
        _fixed_values(system, inputs.given_by, populations[label], assumptions.immune, constant) for label in series
    ]
    if fixed[0].keys() & {*varying, *constant}:
        raise InputError(
            f"{option('population')} and {option('immune')} set a value that [fit] names. Leave one of them out."
        )
    for each, values in zip(series.values(), fixed, strict=True):
        _check_enough_people(each.values, values.get(system.with_role("population") or "", np.inf), assumptions, days)
    return Setup(series, loaded, system, problem.solver, tuple(varying), tuple(constant), tuple(fixed), assumptions)


def _until_last_count(series: Mapping[str, Series]) -> Mapping[str, Series]:
    """Drop the empty periods at the end: with no counts to hold it, a curve would carry its last trend on."""
    has_count = np.isfinite([each.values for each in series.values()]).any(0)
    if has_count[-1:].all() or not has_count.any():
        return series
    end = np.flatnonzero(has_count)[-1] + 1
    warn(
        f"the last {len(has_count) - end:,} periods have no count, and are left out. To run past the counts, use "
        "`ahead` in [fitted]."
    )
    return {
        label: dataclasses.replace(each, starts=each.starts[:end], ends=each.ends[:end], values=each.values[:end])
        for label, each in series.items()
    }


def _check_counts(counts: np.ndarray, label: str | None) -> None:
    """`label` is None for a lone series."""
    subject = "there are" if label is None else f'"{label}" has'
    known = np.isfinite(counts).sum()
    if known < _MIN_PERIODS:
        raise InputError(f"{subject} {known} periods with a count, and a fit needs {_MIN_PERIODS} or more.")
    if not np.nansum(counts):
        if label is None:
            raise InputError("every count is zero, so there is no transmission to fit.")
        warn(f"{subject} no cases, so its fit says only that transmission was low or dengue absent.")
    if np.any(np.abs(counts - np.round(counts)) > 1e-6):
        warn("some counts are not whole numbers. If they are rates, the intervals are wrong: fit the counts.")


def _load_study(source: "StudyLike | None") -> Study:
    study = load_study({"model": "ir"} if source is None else source)
    if study.keys.grid or study.keys.sample or study.keys.scenarios:
        raise InputError(f"{study.name}: a fit takes no [grid], [sample] or [scenarios]. Name what is fitted in [fit].")
    if study.keys.stochastic:
        raise InputError(f"{study.name}: a fit needs derivatives, which stochastic runs lack. Leave out [stochastic].")
    return study


def _check_unknowns(system: System, varying: Sequence[str], constant: Sequence[str], taken: Mapping[str, str]) -> None:
    """`taken` maps each name that the study sets to the table that sets it."""
    names = [*varying, *constant]
    if not names:
        raise InputError("names nothing. List parameters or states under varying or constant.")
    for name in names:
        parameter = system.inputs()[name]
        if names.count(name) > 1:
            raise InputError(f'names "{name}" twice.')
        if parameter.discrete:
            raise InputError(f"{name} takes whole numbers only, so it cannot be fitted. Sweep it instead.")
        if name in varying and (name in system.states() or parameter.role):
            raise InputError(f"{name} cannot vary in time. Put it under constant.")
        if taken.get(name, "[set]") not in ("[set]", "[initial]"):
            raise InputError(f"{name} is already given by {taken[name]}.")


def _check_enough_people(counts: np.ndarray, population: float, assumptions: Assumptions, days: int) -> None:
    susceptible = population * (1 - assumptions.immune)
    infections = np.nansum(counts) / assumptions.reporting
    if assumptions.observe == "incidence" and infections > susceptible * (1 + days / _LIFETIME_DAYS):
        raise InputError(
            f"the counts imply {infections:,.0f} infections among {susceptible:,.0f} susceptible people. Check "
            f"{option('population')}, {option('immune')} and {option('reporting')}."
        )


def _fixed_values(
    system: System, taken: Mapping[str, str], population: float | None, immune: float, fitted: Collection[str]
) -> dict[str, float]:
    """Return the values that the user's `population` and `immune` share give to the model, element by element."""
    size = system.with_role("population")
    values = {}
    if population is not None:
        values = _scaled_to_population(system, taken, population, fitted)
    elif size and system.patches is None and size not in taken:
        raise InputError(f"give the population that the counts come from: {option('population')} N.")
    if immune:
        remedy = "Use [initial] instead."
        if "R_h" not in system.states() or size is None or system.patches is not None or "R_h" in taken:
            raise InputError(f"{option('immune')} needs a state R_h that the study leaves alone. {remedy}")
        if system.states()["R_h"].axes:
            raise InputError(f"{option('immune')} cannot say how the immune are spread over an axis. {remedy}")
        values["R_h"] = immune * (population or system.value(size))
    by_element = [elements(name, system.inputs()[name].axes, value) for name, value in values.items()]
    return {name: float(value) for pairs in by_element for name, value in pairs}


def _scaled_to_population(
    system: System, taken: Mapping[str, str], population: float, fitted: Collection[str]
) -> dict[str, float | np.ndarray]:
    """Return the population, and the parameters and initial mosquitoes that scale with it, but for those `taken`."""
    size = system.with_role("population")
    if size is None or system.patches is not None:
        raise InputError(f"this model takes its population from the study, so leave out {option('population')}.")
    if not 1 <= population < np.inf:
        raise InputError(f"{_as_given('population', population)}: it must be 1 or more.")
    if size in taken:
        raise InputError(f"the study sets {size} in {taken[size]}, so leave out {option('population')}.")
    factor = population / system.value(size)
    values = {}
    for name, parameter in system.parameters().items():
        if parameter.scales and name not in taken:
            values[name] = system.value(name) * factor**parameter.scales
    values[size] = population

    excluded = {*system.humans, *system.shares, *map(array_name, [*taken, *fitted])}
    mosquitoes = [name for name in system.states() if name not in excluded]
    if mosquitoes:  # those that do not follow the scaled parameters by themselves
        initial = system.initial_state()
        doubled = system.replace(**{name: 2 * system.value(name) for name in values}).initial_state()
        for name in mosquitoes:
            if initial[name].any() and (initial[name] == doubled[name]).all():
                values[name] = np.asarray(initial[name]) * factor
    return values
