"""The variables of a result that need all its runs: value for money, chances, and the run without chance."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dengue_jax.compose.forcing import fit_of
from dengue_jax.compose.prices import prices_of
from dengue_jax.core.pytree import evolve
from dengue_jax.engine.appraisal import appraise
from dengue_jax.engine.run import Sweep
from dengue_jax.engine.summaries import chances
from dengue_jax.store.blocks import slabs
from dengue_jax.store.layout import chance_variables

Variables = dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, Any]]]
_AT_ONCE, _MOST_BYTES = 2_000_000, 200e6


def further_variables(sweep: Sweep, results: Mapping[str, Any]) -> Variables:
    """`results` are arrays in the result's own shape, in memory or in a file."""
    return _value_for_money(sweep, results) | _chances(sweep, results) | _without_chance(sweep)


def _value_for_money(sweep: Sweep, results: Mapping[str, Any]) -> Variables:
    design, prices = sweep.problem.design, prices_of(sweep.problem.system)
    if prices is None or not design.scenarios:
        return {}
    grid = tuple(sweep.layout.sizes)[: len(design.axes) - bool((fit := fit_of(sweep.problem.system)) and fit.drawn)]
    shape = *(sweep.layout.sizes[dim] for dim in grid), -1, len(design.scenarios)
    # Chance is no doubt about the world: a plan is judged by its mean over the replicates, kept or not.
    shape = *shape[:-1], design.replicates or 1, shape[-1]
    cost, dalys = (np.reshape(results[name][...], shape).mean(-2) for name in ("total_cost", "total_dalys"))
    found = appraise(cost, dalys, sweep.problem.willingness, prices.currency)
    return {name: (dims if dims == (name,) else grid + dims, x, about) for name, (dims, x, about) in found.items()}


def _chances(sweep: Sweep, results: Mapping[str, Any]) -> Variables:
    if not sweep.problem.design.replicates:
        return {}
    sizes = sweep.layout.sizes
    axis, dims = [*sizes].index("replicate"), tuple(dim for dim in sizes if dim != "replicate")

    def count(name: str, test: Any) -> np.ndarray:
        shape = results[name].shape
        total = np.zeros(shape[:axis] + shape[axis + 1 :], int)
        for slab in slabs(dict(sizes.items()), max(1, _AT_ONCE // math.prod(shape[len(sizes) :]))):
            total[tuple(slab[dim] for dim in dims)] += test(results[name][tuple(slab.values())]).sum(axis)
        return total

    arrived = count("arrival_day", np.isfinite) if "arrival_day" in results else None
    outbreaks, extinct = count("outbreak", lambda x: x > 0), count("extinction_day", np.isfinite)
    found = chances(outbreaks, extinct, arrived, count("outbreak", np.isfinite))
    about = chance_variables(sweep.problem, sweep.layout.variables)
    return {name: ((*dims, *about[name].sizes), np.asarray(x), about[name].attrs) for name, x in found.items()}


def _without_chance(sweep: Sweep) -> Variables:
    problem = sweep.problem
    if not (problem.outputs.stochastic and problem.outputs.series):
        return {}
    plain = dataclasses.replace(
        problem,
        outputs=evolve(problem.outputs, metrics=(), stochastic=None),
        design=dataclasses.replace(problem.design, replicates=0, streams=False),
        summarised=0,
    )
    twin = Sweep(sweep.study, plain, sweep.place)
    if (layout := twin.layout).total_bytes > _MOST_BYTES:
        return {}
    chunks, found = [results for _, results in twin.solve(twin.starts)], {}
    for name in plain.outputs.series:
        sizes, about = layout.sizes | layout.variables[name].sizes, layout.variables[name].attrs
        values = np.concatenate([chunk[name] for chunk in chunks]).reshape(*sizes.values())
        found[f"{name}_deterministic"] = (
            (*sizes,),
            values,
            about | {"long_name": f"{about['long_name']}: without chance"},
        )
    return found
