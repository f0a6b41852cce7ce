"""Exact local elasticities: d log output / d log input, by automatic differentiation."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from dengue_jax.core.system import System
from dengue_jax.errors import InputError, warn
from dengue_jax.solve.lint.checks import warn_of_switches_on_state
from dengue_jax.solve.observers.catalogue import standard_metrics
from dengue_jax.solve.outputs import Outputs
from dengue_jax.solve.run import measure
from dengue_jax.solve.settings import Solver, Status
from dengue_jax.study.design import Rows
from dengue_jax.study.problem import Problem

Arrays = dict[str, jax.Array]


@jax.jit
def _slopes(model: System, solver: Solver, outputs: Outputs, values: Arrays) -> tuple[Arrays, Arrays]:
    def run(logs: jax.Array) -> tuple[Arrays, Arrays]:
        scaled = {name: value * jnp.exp(log) for (name, value), log in zip(values.items(), logs, strict=True)}
        found = measure(model.replace(**scaled), solver, outputs)[0]
        return {name: x for name, x in found.items() if name not in ("status", "ongoing")}, found

    return jax.jacfwd(run, has_aux=True)(jnp.zeros(len(values)))


def elasticities(problem: Problem, names: Sequence[str]) -> Rows:
    """For each output, its elasticity to each of `names` along the first axis. A value by patch moves as one."""
    warn_of_switches_on_state(problem.system)
    values = {name: problem.system.value(name) for name in names}
    for name in (name for name, value in values.items() if value is None):
        raise InputError(f"{name} has no value of its own to change. Give it one in [set].")
    slopes, found = jax.device_get(_slopes(problem.system, problem.solver, problem.outputs, values))
    if status := Status(int(found["status"])):
        raise InputError(f"the run at the study's values fails ({status.name}): {status.remedy}.")
    order, results = [sorted(names).index(name) for name in names], {}
    stepped = [name for name in slopes if name in standard_metrics() and standard_metrics()[name].unit == "day"]
    for name, slope in slopes.items():
        level = np.where((found[name] == 0) | (name in stepped), np.nan, found[name])
        results[name] = np.moveaxis(slope, -1, 0)[order] / level
    if stepped:
        warn(f"{', '.join(stepped)}: these move in whole steps, so they have no elasticity.")
    if zero := [name for name in slopes if name not in stepped and (found[name] == 0).any()]:
        warn(f"{', '.join(zero)}: there is no elasticity where the value is zero.")
    if lost := [n for n in slopes if n not in stepped and not np.isfinite(slopes[n].sum() + found[n].sum())]:
        warn(f"{', '.join(lost)}: the value or its slope is missing, so there is no elasticity.")
    if idle := [name for name, value in values.items() if not np.any(value)]:
        warn(f"{', '.join(idle)}: the value is zero, so a change by any percentage has no effect.")
    return results
