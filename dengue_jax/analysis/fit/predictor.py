"""The forward model: from the coefficients of the unknowns, through the solver, to expected counts.

A fit that finds its compiled programs in the cache traces nothing. So the solver, which is slow to import, is imported
only by the functions that are traced.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array

from dengue_jax.analysis.fit.unknowns import Prior, Unknown, Values
from dengue_jax.compose.forcing import forced
from dengue_jax.core.pytree import Pytree, static
from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.engine.compilation import compile_cached, is_built_in
from dengue_jax.solve.settings import Solver, in_precision
from dengue_jax.tracing.trace import PyTree

_WEEKDAY_CONTRASTS = scipy.linalg.null_space(np.ones((1, 7)))  # six free coefficients give seven effects that sum to 0
_MIN_EXPECTED_COUNT = 1e-7  # keeps the logarithm finite through a long run of zeros


class Predictor(Pytree):
    """Everything that turns one vector of coefficients into expected counts.

    The vector has a block for each unknown, and then six coefficients if the day of the week has an effect.
    """

    system: System
    solver: Solver
    unknowns: tuple[Unknown, ...]
    days: int = static()
    prevalence: bool = static()  # whether the counts are of people ill, and not of new cases
    edges: np.ndarray  # the day on which each period begins, and the day after the last
    reporting: float
    weekdays: np.ndarray | None = None  # each period's day of the week, if that has an effect

    def prior(self) -> Prior:
        priors = [unknown.prior() for unknown in self.unknowns]
        if self.weekdays is not None:
            priors.append(Prior(np.eye(6)))
        return Prior.joint(priors)

    def coefficients_at(self, values: Mapping[str, float]) -> np.ndarray:
        """Return coefficients at which each unknown is about its value in `values`."""
        blocks = [unknown.coefficients_at(values[unknown.name]) for unknown in self.unknowns]
        return np.concatenate([*blocks, np.zeros(0 if self.weekdays is None else 6)])

    def split(self, coefficients: Values) -> list[tuple[Unknown, Values]]:
        """Pair each unknown with its block, along the first axis of `coefficients`. NumPy's blocks are views."""
        ends = itertools.accumulate(unknown.size for unknown in self.unknowns)
        return [
            (unknown, coefficients[end - unknown.size : end]) for unknown, end in zip(self.unknowns, ends, strict=True)
        ]


class Prediction(NamedTuple):
    """One solve of the forward model."""

    outputs: dict[str, Array]  # all that gets an interval, on its link scale. "fitted" has the log expected counts
    values: dict[str, Array]  # each unknown: one number, or (days,)
    daily_counts: Array  # (days,)
    final_state: State


def predict(predictor: Predictor, coefficients: Array, fixed: Mapping[str, Array], lockstep: bool) -> Prediction:
    """Solve the model. `fixed` has the series' known values. In `lockstep`, the call is under a `vmap` over `LANES`."""
    from dengue_jax.solve.stepping.lanes import SINGLE_RUN, SolveMode
    from dengue_jax.solve.stepping.trajectory import Observation, solve_trajectory

    blocks = predictor.split(coefficients)
    linear = {unknown.name: unknown.linear(block) for unknown, block in blocks}
    values = {unknown.name: unknown.link.inverse(linear[unknown.name]) for unknown in predictor.unknowns}
    system = _system_at(predictor, values, fixed)

    def observe(_: None, t: Array, y: State) -> tuple[None, PyTree]:
        counted = jnp.sum(system.prevalence(y) if predictor.prevalence else y.cases)
        uninfected = None if system.patches else {name: y[name] for name in y if name not in system.infected}
        return None, (counted, _susceptible_share(system, y), uninfected)

    mode = SolveMode(predictor.system.delays, True) if lockstep else SINGLE_RUN
    observation = Observation(predictor.days, observe, final_states=list(system.states()))
    run = solve_trajectory(system, predictor.solver, observation, mode)
    counted, susceptible, uninfected = jax.tree.map(lambda daily: daily[predictor.edges], run.series)
    expected = predictor.reporting * (counted[:-1] if predictor.prevalence else jnp.diff(counted))

    for unknown, block in blocks:
        linear |= unknown.log_derived(block)
    outputs = {name: value[predictor.edges[:-1]] if value.ndim else value for name, value in linear.items()}
    outputs["fitted"] = jnp.where(run.status == 0, jnp.log(jnp.maximum(expected, 0) + _MIN_EXPECTED_COUNT), jnp.nan)
    outputs["susceptible"] = jnp.log(jnp.maximum(susceptible[:-1], 1e-300))
    if predictor.weekdays is not None:
        effects = _WEEKDAY_CONTRASTS @ coefficients[-6:]
        outputs["weekday_effect"] = effects - jnp.log(jnp.exp(effects).mean())
        outputs["fitted"] += outputs["weekday_effect"][predictor.weekdays]
    if uninfected is not None:
        outputs["R_eff"] = _log_r_eff(system, predictor.edges * 1.0, uninfected)[:-1]
    return Prediction(outputs, values, predictor.reporting * jnp.diff(run.series[0]), run.final)


def _system_at(predictor: Predictor, values: Mapping[str, Array], fixed: Mapping[str, Array]) -> System:
    """Return the system with the constants among `values` set, and the curves as daily forcing."""
    curves = {name: value for name, value in values.items() if value.ndim}
    constants = {name: value for name, value in values.items() if not value.ndim}
    system = predictor.system.replace(**fixed, **constants)
    if curves:
        system = forced(system, curves, jnp.arange(predictor.days) + 1.0)
    return in_precision(system, "float64")


def _susceptible_share(system: System, y: State) -> Array:
    from dengue_jax.solve.thresholds.disease_free import susceptible_states

    people = jnp.sum(system.population(y))
    names = susceptible_states(system)
    if names:
        return sum(jnp.sum(y[name]) for name in names) / people
    return 1 - sum(jnp.sum(y[name]) for name in system.humans) / people


def _log_r_eff(system: System, times: np.ndarray, uninfected: Mapping[str, Array]) -> Array:
    from dengue_jax.solve.thresholds.r0 import effective_reproduction_number

    r_eff = jax.vmap(lambda t, y: effective_reproduction_number(system.piece(t), t, State(y)))(times, uninfected)
    return jnp.log(r_eff + 1e-300)


def linearise(predictor: Predictor, coefficients: Array, fixed: Mapping[str, Array]) -> PyTree:
    """Return the outputs, their Jacobians and the daily curves, for each row of `coefficients` and of `fixed`."""

    def outputs_and_curves(coefficients: Array, fixed: Mapping[str, Array]) -> PyTree:
        prediction = predict(predictor, coefficients, fixed, lockstep=False)
        curves = {name: value for name, value in prediction.values.items() if value.ndim}
        return prediction.outputs, (prediction.outputs, curves)

    def linearise_row(coefficients: Array, fixed: Mapping[str, Array]) -> PyTree:
        # Forward mode gives the whole Jacobian in one vectorised solve, and compiles far faster than reverse.
        jacobians, (outputs, curves) = jax.jacfwd(outputs_and_curves, has_aux=True)(coefficients, fixed)
        return outputs, jacobians, curves

    if len(coefficients) > 1:
        return jax.vmap(linearise_row)(coefficients, fixed)
    only_row = jax.tree.map(lambda rows: rows[0], (coefficients, fixed))
    return jax.tree.map(lambda leaf: leaf[None], linearise_row(*only_row))


def predict_draws(predictor: Predictor, coefficients: Array, fixed: Mapping[str, Array]) -> PyTree:
    """Return each row's log expected counts, values of the unknowns, daily counts, final state and final population."""
    from dengue_jax.solve.stepping.lanes import LANES

    def predict_row(coefficients: Array) -> PyTree:
        outputs, values, daily_counts, final = predict(predictor, coefficients, fixed, lockstep=True)
        states = {name: final[name] for name in predictor.system.states()}
        population = jnp.sum(predictor.system.replace(**fixed).population(final))
        return outputs["fitted"], values, daily_counts, states, population

    return jax.vmap(predict_row, axis_name=LANES)(coefficients)


def call_compiled(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Return `function(*arguments)` as NumPy arrays. Its program is cached on disk, unless the model is a user's."""
    device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
    on_disk = all(is_built_in(argument.system) for argument in arguments if isinstance(argument, Predictor))
    program = compile_cached(f"fit {function.__name__}", lambda: function, arguments, device, on_disk)
    return jax.device_get(program(*jax.tree.leaves(arguments)))
