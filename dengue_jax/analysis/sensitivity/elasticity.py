"""Exact local elasticities: d log output / d log input, by forward-mode automatic differentiation."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from dengue_jax.analysis.sensitivity.table import FLAGS
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, warn
from dengue_jax.solve.lint.checks import warn_of_switches_on_state
from dengue_jax.solve.observers.catalogue import describe_metric
from dengue_jax.solve.outputs import Outputs
from dengue_jax.solve.run import measure
from dengue_jax.solve.settings import Solver, Status
from dengue_jax.study.design import Rows
from dengue_jax.study.problem import Problem


def elasticities(problem: Problem, names: Sequence[str]) -> Rows:
    """Return each output's elasticity to each of `names`, along its first axis. A value by patch moves as one."""
    warn_of_switches_on_state(problem.system)
    inputs = {name: problem.system.value(name) for name in names}
    for name, value in inputs.items():
        if value is None:
            raise InputError(f"{name} has no value of its own to change. Give it one in [set].")
    slopes, results = jax.device_get(_log_slopes(problem.system, problem.solver, problem.outputs, inputs))
    status = Status(int(results["status"]))
    if status != Status.ok:
        raise InputError(f"the run at the study's values fails ({status.name}): {status.remedy}.")

    metrics = [name for name in slopes if name in problem.outputs.metrics]
    stepped = [name for name in metrics if describe_metric(problem.system, name).discrete]  # whose slope is always 0
    smooth = [name for name in slopes if name not in stepped]
    zero = [name for name in smooth if (results[name] == 0).any()]
    missing = [name for name in smooth if not np.isfinite(slopes[name].sum() + results[name].sum())]
    zero_inputs = [name for name, value in inputs.items() if not np.any(value)]
    _warn_of(stepped, "these move in whole steps, so they have no elasticity.")
    _warn_of(zero, "there is no elasticity where the value is zero.")
    _warn_of(missing, "the value or its slope is missing, so there is no elasticity.")
    _warn_of(zero_inputs, "the value is zero, so a change by any percentage has no effect.")

    order = [sorted(names).index(name) for name in names]  # JAX sorts the keys of `inputs`
    divisors = {name: np.where((results[name] == 0) | (name in stepped), np.nan, results[name]) for name in slopes}
    return {name: np.moveaxis(slope, -1, 0)[order] / divisors[name] for name, slope in slopes.items()}


@jax.jit
def _log_slopes(
    system: System, solver: Solver, outputs: Outputs, inputs: Mapping[str, jax.Array]
) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
    """Return each output's derivatives by the logarithms of `inputs`, along its last axis; and the run's results."""

    def run(log_factors: jax.Array) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        scaled = {name: inputs[name] * jnp.exp(log) for name, log in zip(inputs, log_factors, strict=True)}
        results, _ = measure(system.replace(**scaled), solver, outputs)
        return {name: value for name, value in results.items() if name not in FLAGS}, results

    return jax.jacfwd(run, has_aux=True)(jnp.zeros(len(inputs)))


def _warn_of(names: Sequence[str], reason: str) -> None:
    if names:
        warn(f"{', '.join(names)}: {reason}")
