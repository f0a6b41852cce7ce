"""The statistical model of a fit: its unknowns with their priors, and its observations. All methods share it."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from dengue_jax.analysis.fit.data import closing_rows, reporting_weekdays
from dengue_jax.analysis.fit.likelihood import Likelihood
from dengue_jax.analysis.fit.links import Link, link_for
from dengue_jax.analysis.fit.posterior import Observations
from dengue_jax.analysis.fit.predictor import CLOSING, Predictor
from dengue_jax.analysis.fit.rainfall import RAIN_MEMORY_DAYS
from dengue_jax.analysis.fit.setup import Setup
from dengue_jax.analysis.fit.unknowns import Constant, Curve, RainDriven, Unknown, Weekdays
from dengue_jax.core.axis import array_name
from dengue_jax.core.pytree import evolve
from dengue_jax.core.system import System
from dengue_jax.engine.compilation import is_built_in, to_host_arrays
from dengue_jax.errors import InputError
from dengue_jax.solve.likelihood.observed import WEEKDAY_EFFECT, people_of
from dengue_jax.solve.lint.checks import check_model, warn_of_switches_on_state
from dengue_jax.study.setting import may_differ_by_patch

_POOLED_STEP = 7  # days for which a pooled curve holds each value, so that the solver's steps can be as long
_FEWEST_POOLED_STEPS = 24


@dataclasses.dataclass(frozen=True)
class StatisticalModel:
    """`predictor` has the unknowns that decide the means of the data, and `noises` those that decide their spread."""

    predictor: Predictor
    noises: tuple[Constant, ...]
    guesses: Mapping[str, float]  # of each unknown: the study's value, or the median of a user's prior
    observations: Observations  # of all the places
    times: np.ndarray  # (days,): the time at which a curve has each day's value

    @property
    def groups(self) -> list[Observations]:
        """The places that are fitted together: all if they are pooled, and else each alone."""
        whole = self.observations
        if self.predictor.pooled:
            return [whole]
        places = [slice(place, place + 1) for place in range(whole.places)]
        return [
            Observations(whole.likelihood.at(at), {name: x[at] for name, x in whole.fixed.items()}) for at in places
        ]

    def people(self, observations: Observations) -> np.ndarray:
        """Return each place's population, or 1 if no parameter holds it."""
        system = self.predictor.system
        size = system.with_role("population") or ""
        if size in observations.fixed:
            return observations.fixed[size]
        people = people_of(system) if size else 1.0
        return np.full(observations.places, people if self.predictor.coupled else np.sum(people))


def build_model(setup: Setup, rain: np.ndarray | None = None) -> StatisticalModel:
    """Return the model of a checked fit. `rain`, as `align_rain` gives it, drives the first varying unknown."""
    system = setup.system
    if not is_built_in(system):
        check_model(system.inner)
    warn_of_switches_on_state(system.inner)
    inputs = system.inputs()
    noise_names = [stream.noise for stream in system.streams if stream.noise]
    names = dict.fromkeys([*setup.varying, *setup.constant, *noise_names])
    links = {name: link_for(inputs[name], setup.priors.get(name)) for name in names}
    guesses = {name: _initial_guess(setup, name, links[name]) for name in names} | {WEEKDAY_EFFECT: 1.0}

    steps = _step_edges(setup)
    step_of_day = np.searchsorted(steps, np.arange(setup.days), "right") - 1
    times = ((steps[:-1] + steps[1:]) / 2)[step_of_day]
    changes = steps[step_of_day + 1]
    unknowns: list[Unknown] = [
        Curve.over(name, links[name], times, setup.days / len(setup.edges)) for name in setup.varying
    ]
    if rain is not None:
        first = unknowns[0]
        unknowns[0] = RainDriven(name=first.name, link=first.link, rain=rain[: RAIN_MEMORY_DAYS + setup.days])
        changes = np.arange(setup.days) + 1  # as the rain does
    unknowns += [Constant(name=name, link=links[name]) for name in setup.constant if name not in noise_names]
    if system.streams[0].weekdays is not None:
        unknowns.append(
            Weekdays(name=WEEKDAY_EFFECT, link=Link(name="log"), reported_on=reporting_weekdays(setup.sources[0]))
        )
    if setup.frame.per_patch:
        unknowns = [evolve(each, is_common=not may_differ_by_patch(each.name, inputs[each.name])) for each in unknowns]

    # A trial step far from the mode can be stiff. It is better refused soon than solved.
    solver = setup.problem.solver
    solved_days = setup.problem.solved_days
    solver = evolve(solver, precision="float64", max_steps=solver.max_steps or 5000 + 12 * solved_days)
    predictor = Predictor(
        system=system,
        solver=solver.completed(solved_days),
        unknowns=tuple(unknowns),
        days=setup.days,
        edges=setup.edges,
        reading_days=np.unique(np.concatenate([setup.edges, *(stream.days for stream in system.streams)])),
        changes=changes.astype(float),
        pooled=setup.pooled,
    )
    noises = tuple(Constant(name=name, link=links[name]) for name in noise_names)
    likelihood = Likelihood.of(system.streams, [source.data for source in setup.sources])
    fixed = dict(setup.fixed)
    if any(stream.has_spans for stream in system.streams):
        fixed[CLOSING] = _closing_observations(setup, likelihood)
    return StatisticalModel(_on_host(predictor), noises, guesses, Observations(likelihood, fixed), times)


def _closing_observations(setup: Setup, likelihood: Likelihood) -> np.ndarray:
    """Return, on (places, observations), the index of the observation whose value holds each one."""
    parts = []
    for source, part in zip(setup.sources, likelihood.parts, strict=True):
        columns = source.stream.shape[1]
        cells = closing_rows(source.data.spans) * columns + np.arange(columns)
        parts.append(part.start + cells.reshape(len(cells), -1))
    return np.hstack(parts).astype(np.int32)


def _on_host(predictor: Predictor) -> Predictor:
    return evolve(predictor, system=to_host_arrays(predictor.system), solver=to_host_arrays(predictor.solver))


def _step_edges(setup: Setup) -> np.ndarray:
    """Return the days on which the curves may change, and the last: every day or, if pooled, about every week."""
    if not setup.pooled or setup.days < _FEWEST_POOLED_STEPS * _POOLED_STEP:
        return np.arange(setup.days + 1)
    edges = setup.edges
    if setup.frame.periods.period == "day":
        return np.append(edges[:-1:_POOLED_STEP], setup.days)
    steps_per_period = round(np.diff(edges).mean() / _POOLED_STEP)
    positions = np.arange((len(edges) - 1) * steps_per_period + 1) / steps_per_period
    return np.interp(positions, np.arange(len(edges)), edges).round().astype(int)


def _initial_guess(setup: Setup, name: str, link: Link) -> float:
    """Return the median of a user's prior, or else the study's value, moved off the edge where that is a default."""
    if not link.is_vague:
        return float(link.inverse(np.float64(0)))
    system = setup.system
    if name in system.settings:
        value = float(system.settings[name])
        return value if np.isfinite(link.forward(value)) else 0.5
    value = _value_in_study(system.inner, name, setup.frame.per_patch)
    if array_name(name) in system.infected and value == 0:
        return 1.0
    if not np.isfinite(link.forward(value)):
        raise InputError(f"[fit] {name} starts at {value:g}, the edge of its range. Give the study a value inside it.")
    return value


def _value_in_study(system: System, name: str, per_patch: bool) -> float:
    """If each patch has an unknown of its own, the patches' values may differ, and this is their mean."""
    is_plain_state = system is system.base and name in system.compartments
    values = system.base.unbroadcast_initial_state()[name] if is_plain_state else system.value(name)
    if per_patch and values is not None and np.ndim(values) > len(system.inputs()[name].axes):
        values = np.mean(values, 0)
    if values is None or np.ptp(np.asarray(values)):
        alternative = f", or fit one element, as in {name}[label]" if system.inputs()[name].axes else ""
        raise InputError(
            f"[fit] {name} needs one starting value, the same in every patch and along any axis. Give it in the "
            f"study{alternative}."
        )
    return float(np.ravel(values)[0])
