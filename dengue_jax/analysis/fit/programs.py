"""From coefficients to expected counts, through the solver. A fit that finds these in the cache needs none."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from dengue_jax.analysis.fit.predictor import WEEKDAYS, Predictor
from dengue_jax.compose.forcing import forced
from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.settings import in_precision
from dengue_jax.solve.stepping.lanes import LANES, SINGLE_RUN, SolveMode
from dengue_jax.solve.stepping.trajectory import trajectory
from dengue_jax.solve.thresholds.disease_free import susceptible_states
from dengue_jax.solve.thresholds.r0 import effective_reproduction_number

Arrays = dict[str, Array]
_FEWEST = 1e-7  # expected cases; keeps the logarithm finite through a long run of zeros


def _susceptible(model: System, y: State) -> Array:
    people, named = jnp.sum(model.population(y)), susceptible_states(model)
    if named:
        return sum(jnp.sum(y[name]) for name in named) / people
    return 1 - sum(jnp.sum(y[name]) for name in model.humans) / people


def _predict(
    predictor: Predictor, coefficients: Array, fixed: Mapping[str, Array], mode: SolveMode = SINGLE_RUN
) -> tuple[Arrays, Arrays, Array, State]:
    """What has an interval, on its link scale and with "fitted" among it; each value; daily cases; the last state."""
    *blocks, effects = predictor.blocks(coefficients)
    terms, edges = predictor.terms, predictor.edges
    linear = {term.name: term.linear(block) for term, block in zip(terms, blocks, strict=True)}
    values = {term.name: term.link.inverse(linear[term.name]) for term in terms}
    tables = {name: value for name, value in values.items() if value.ndim}
    model = predictor.model.replace(**fixed, **{name: x for name, x in values.items() if name not in tables})
    model = in_precision(forced(model, tables, jnp.arange(predictor.days) + 1.0) if tables else model, "float64")

    def observe(_: None, t: Array, y: State) -> tuple[None, Any]:
        counted = jnp.sum(model.prevalence(y) if predictor.prevalence else y.cases)
        healthy = None if model.patches else {name: y[name] for name in y if name not in model.infected}
        return None, (counted, _susceptible(model, y), healthy)

    run = trajectory(model, predictor.solver, predictor.days, observe, mode=mode, wanted=list(model.states()))
    counted, share, states = jax.tree.map(lambda series: series[edges], run.series)
    expected = predictor.reporting * (counted[:-1] if predictor.prevalence else jnp.diff(counted))
    for term, block in zip(terms, blocks, strict=True):
        linear |= term.logs(block)
    outputs = {name: x[edges[:-1]] if x.ndim else x for name, x in linear.items()}
    outputs["fitted"] = jnp.where(run.status == 0, jnp.log(jnp.maximum(expected, 0) + _FEWEST), jnp.nan)
    outputs["susceptible"] = jnp.log(jnp.maximum(share[:-1], 1e-300))
    if predictor.weekdays is not None:
        effect = WEEKDAYS @ effects
        outputs["weekday_effect"] = effect - jnp.log(jnp.exp(effect).mean())
        outputs["fitted"] += outputs["weekday_effect"][predictor.weekdays]
    if states is not None:
        at = jax.vmap(lambda t, y: effective_reproduction_number(model.piece(t), t, State(y)))
        outputs["R_eff"] = jnp.log(at(edges * 1.0, states)[:-1] + 1e-300)
    return outputs, values, predictor.reporting * jnp.diff(run.series[0]), run.final


def with_jacobian(predictor: Predictor, coefficients: Array, fixed: Mapping[str, Array]) -> Any:
    """The outputs, their Jacobians and the daily tables, for each row of `coefficients` and of `fixed`."""

    def one(coefficients: Array, fixed: Mapping[str, Array]) -> Any:
        def predict(coefficients: Array) -> Any:
            outputs, values, *_ = _predict(predictor, coefficients, fixed)
            return outputs, (outputs, {name: x for name, x in values.items() if x.ndim})

        # Forward mode gives the whole Jacobian in one vectorised solve, and compiles far faster than reverse.
        jacobians, (outputs, tables) = jax.jacfwd(predict, has_aux=True)(coefficients)
        return outputs, jacobians, tables

    if len(coefficients) > 1:
        return jax.vmap(one)(coefficients, fixed)
    return jax.tree.map(lambda x: x[None], one(*jax.tree.map(lambda x: x[0], (coefficients, fixed))))


def without_jacobian(predictor: Predictor, coefficients: Array, fixed: Mapping[str, Array]) -> Any:
    """For each row: the log counts; the cases of each day; the values; the last state; and its people."""

    def one(coefficients: Array) -> Any:
        outputs, values, daily, last = _predict(predictor, coefficients, fixed, SolveMode(predictor.model.delays, True))
        return (
            outputs["fitted"],
            daily,
            values,
            {name: last[name] for name in predictor.model.states()},
            jnp.sum(predictor.model.replace(**fixed).population(last)),
        )

    return jax.vmap(one, axis_name=LANES)(coefficients)


def scale_by_curvature() -> optax.GradientTransformationExtraArgs:
    """Multiply a gradient by the inverse of the curvature, given as `root`, the inverse of its Cholesky factor."""

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        return extra["root"] @ updates @ extra["root"], state

    return optax.GradientTransformationExtraArgs(optax.init_empty_state, update)


def descend(coefficients: Array, gradient: Array, root: Array) -> Any:
    optimiser = optax.chain(scale_by_curvature(), optax.scale_by_learning_rate(1.0))
    updates, _ = optimiser.update(gradient, optimiser.init(coefficients), coefficients, root=root)
    return optax.apply_updates(coefficients, updates)
