"""Runs that differ only in what is read off them, such as draws of a vaccine's efficacy, are solved once.

They become the `readers` of one run. Under `vmap`, JAX then keeps one copy of all that their values do not reach.
"""

import dataclasses
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from dengue_jax.compose.prices import prices_of
from dengue_jax.core.pytree import evolve
from dengue_jax.core.system import System
from dengue_jax.engine.grouping import groups_of
from dengue_jax.engine.remembered import is_built_in
from dengue_jax.engine.sizes import Sharing, Tiling
from dengue_jax.lazy import jax
from dengue_jax.solve.dependence import burn_in_inputs, changing_after_extinction, observation_only
from dengue_jax.study.design import Rows
from dengue_jax.study.problem import Problem


def find_sharing(problem: Problem, also: Collection[str] = ()) -> Sharing:
    """`also` are names that are swept beyond the design's."""
    model, swept = problem.system, problem.design.names
    models, names = _unlike(problem), {*swept, *also}.union(*problem.plans)
    early, read_off = set(), set()
    if model.burn_in and names:
        early = set().union(*(burn_in_inputs(one, names) for one in models))
    # Our models without counters have nothing to find, and a repeated study of them traces nothing.
    if swept and not problem.outputs.stochastic and (not is_built_in(model) or model.counters() or prices_of(model)):
        read_off = set(swept).intersection(*(observation_only(one, names) for one in models))
    return Sharing(tuple(sorted(read_off)), tuple(sorted(early)))


def with_early_ends(problem: Problem, also: Collection[str] = ()) -> Problem:
    """`problem`, knowing what a run with chance can still change once it has died out."""
    if (chance := problem.outputs.stochastic) is None:
        return problem
    changing: dict[str, set[str]] = {}
    for model in _unlike(problem):
        for key, states in changing_after_extinction(
            model, {*problem.design.names, *also}.union(*problem.plans)
        ).items():
            changing[key] = changing.get(key, set()) | states
    still = tuple(sorted({*problem.system.compartments, "cases"} - changing.pop("")))
    stirred = tuple((name, tuple(sorted(states))) for name, states in changing.items())
    return dataclasses.replace(
        problem, outputs=evolve(problem.outputs, stochastic=evolve(chance, still=still, stirred=stirred))
    )


def _unlike(problem: Problem) -> list[System]:
    """The scenarios' models, one for each structure: one that sets what is otherwise unset has other equations."""
    planned = [problem.system.replace(**plan) for plan in problem.plans]
    return [*{jax.tree.structure(model): model for model in planned}.values()]


class Folded(NamedTuple):
    """`solves` runs to solve. In their `rows`, each name that is read off has a value for each reader."""

    rows: Rows
    solves: int
    places: np.ndarray  # of the runs that were asked for, among all the readers

    def unfolded(self, results: Rows) -> Rows:
        return {name: x.reshape(-1, *x.shape[2:])[self.places] for name, x in results.items()}


def folded(rows: Rows, count: int, tiling: Tiling) -> Folded:
    group = groups_of({name: x for name, x in rows.items() if name not in tiling.read_off}, count)[1]
    order, members, width = np.argsort(group, kind="stable"), np.bincount(group), tiling.readers
    solves, places = -(-members // width), np.empty(count, int)
    places[order] = np.arange(count) + np.repeat(
        width * (np.cumsum(solves) - solves) - np.cumsum(members) + members, members
    )
    runs = np.repeat(order[np.cumsum(members) - 1], width * solves)  # spare readers repeat their group's last
    runs[places] = np.arange(count)
    table = runs.reshape(-1, width)
    return Folded({n: x[table if n in tiling.read_off else table[:, 0]] for n, x in rows.items()}, len(table), places)
