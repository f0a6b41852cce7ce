"""Solves chunks of runs in this process: by the kernel or in XLA's tiles, and the failures again apart."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dengue_jax.errors import warn
from dengue_jax.lazy import jax
from dengue_jax.models.axis import whole_of
from dengue_jax.models.base import Model
from dengue_jax.solve.outputs import PREVENTED, prevention, untreated
from dengue_jax.solve.settings import Solver
from dengue_jax.solve.status import Status
from dengue_jax.study.design import Chunk, Rows
from dengue_jax.study.problem import Problem
from dengue_jax.sweep.crew import Crew, ahead
from dengue_jax.sweep.forks import forked, groups_of
from dengue_jax.sweep.grouping import in_order, like_runs_together, timing_of
from dengue_jax.sweep.route import Router
from dengue_jax.sweep.sizes import Sizes, Tiling
from dengue_jax.sweep.tiles import solve_tiles

_HISTORY_VALUES = 2**25  # steps times states
_LONG = 3650  # days. Chaos takes years to show
_LARGEST_IMPLICIT = 600  # states; the implicit method factorises a dense matrix in every step


class Engine:
    """Solves runs of one problem on `devices`."""

    def __init__(self, problem: Problem, sizes: Sizes, devices: tuple[Any, ...]) -> None:
        self.model, self.sizes, self.crew = on_host(problem.model), sizes, Crew(devices)
        self.solver = on_host(problem.solver.completed(problem.outputs.days))
        self.asked = {*problem.outputs.metrics, *problem.outputs.series, "status"}
        self.compared = bool(self.asked & PREVENTED)
        # The untreated runs are solved apart, once each, in place of beside every treated one.
        kept = [name for name in problem.outputs.metrics if name not in PREVENTED]
        metrics = tuple(dict.fromkeys(kept + ["total_cases"] * self.compared))
        self.outputs = on_host(problem.outputs._with(metrics=metrics))
        self.router = Router(problem.engine, self.crew)
        self._unchecked = math.inf  # the runs that have been solved since some were checked for chaos

    def route(self, rows: Rows, count: int) -> dict[str, str]:
        """Which engine solves, and why. The first call decides it, on these runs."""
        if not self.router.settled:
            self.router.settle((self.model, self.solver, self.outputs), rows, count)
        return self.router.facts

    def solve_all(self, chunks: Iterable[Chunk]) -> Iterator[Rows]:
        """The outputs of each chunk, in order."""
        return ahead(
            self.solve, chunks, self.sizes.chunks_to_fill(self.crew.size, self.crew.first.platform) + 1
        )

    def solve(self, rows: Rows, count: int, treated: bool = True) -> Rows:
        """The outputs of `count` runs, whose swept values are `rows`."""
        results = self._solve(self.model if treated else on_host(untreated(self.model)), rows, count)
        if treated and self.outputs.days >= _LONG and self.solver.adaptive:
            self._check_repeatable(rows, count, results)
        if self.compared:
            results |= prevention(results["total_cases"], self._untreated_cases(rows, count))
        return {name: results[name] for name in self.asked}

    def _untreated_cases(self, rows: Rows, count: int) -> np.ndarray:
        about, onsets = self.model.parameters(), self.model._onsets()
        off = {name for name in about if about[name].role == "treatment"}
        idle = {name: 0.0 for name in rows if whole_of(name) in off}
        for name in (name for name in rows if name in onsets and name not in idle):
            if any(
                onsets.get(strength) == onsets[name] for strength in off
            ):  # its event no longer does anything
                idle[name] = 2.0 * self.outputs.days
        firsts, which = groups_of({name: x for name, x in rows.items() if name not in idle}, count)
        distinct = {n: np.full_like(x[firsts], idle[n]) if n in idle else x[firsts] for n, x in rows.items()}
        return self._solve(on_host(untreated(self.model)), distinct, len(firsts))["total_cases"][which]

    def _check_repeatable(self, rows: Rows, count: int, results: Rows) -> None:
        """Solve a few runs again, ten times as finely. Only chaos makes that change a long run much."""
        picks = np.unique(np.linspace(0, count - 1, max(4, min(self.sizes.first.lanes, 64))).astype(int))
        self._unchecked += count
        if self._unchecked < 32 * len(picks):
            return None
        self._unchecked = 0
        finer = self.solver._with(**{key: getattr(self.solver, key) / 10 for key in ("rtol", "atol")})
        again = self._solve(
            self.model, {name: x[picks] for name, x in rows.items()}, len(picks), on_host(finer)
        )
        for name in sorted(again.keys() - {"status", "ongoing", "peak_day", "patch_peak_day"}):
            first, second = (x.reshape(len(picks), -1) for x in (results[name][picks], again[name]))
            scale = np.fmax.reduce(np.abs(second), 1, keepdims=True)
            if (np.abs(first - second) > max(100 * float(self.solver.rtol), 1e-7) * scale + 1).any():
                return warn(
                    "some runs are chaotic, or nearly so: solved ten times as finely, they come out "
                    "differently. Single values of such runs cannot be trusted; "
                    "use means over many years or many runs."
                )
        return None

    def _solve(self, model: Model, rows: Rows, count: int, settings: Solver | None = None) -> Rows:
        shared = model, settings or self.solver, self.outputs
        results = self.router.by_kernel(shared, rows, count) or self._in_tiles(shared, rows, count)
        for statuses, solver, tiling in self._further_tries(shared[1]):
            if len(failed := np.flatnonzero(np.isin(results["status"], statuses))):
                some = {name: column[failed] for name, column in rows.items()}
                order = like_runs_together(some, len(failed), tiling.lanes, timing_of(model))
                tiles = in_order(failed[order], tiling.lanes)
                _fill(results, solve_tiles(self.crew, tiling, (model, solver, self.outputs), rows, tiles))
        return results

    def _in_tiles(self, shared: Any, rows: Rows, count: int) -> Rows:
        model, tiling = shared[0], self.sizes.first
        shares = tiling.forks and rows.keys() & model._onsets().keys()
        tiles = forked(model, rows, count, self.outputs.days, tiling) if shares else None
        tiles = tiles or in_order(
            like_runs_together(rows, count, tiling.lanes, timing_of(model)), tiling.lanes
        )
        blocks = solve_tiles(self.crew, tiling, shared, rows, tiles)
        return _fill(
            {name: np.empty((count, *x.shape[1:]), x.dtype) for name, x in blocks[0][1].items()}, blocks
        )

    def _further_tries(self, solver: Solver) -> Iterator[tuple[list[Status], Solver, Tiling]]:
        """The settings with which runs are solved again, and after which failures."""
        first, again, full = self.sizes.first, self.sizes.again, [Status.history_full]
        longest = int(np.clip(_HISTORY_VALUES // self.model._size, 1024, 65536))
        may_grow = bool(self.model._delays) and solver.history is None
        few = dataclasses.replace(again, lanes=min(again.lanes, 16))  # the longest past takes megabytes a run
        if may_grow and first.lanes > 1:
            yield full, solver, dataclasses.replace(first, forks=False, history=1024)
        if may_grow:
            yield full, solver._with(history=longest), few
        if solver.method == "auto" and self.model._size <= _LARGEST_IMPLICIT:
            # The implicit method's interpolant is of lower order, so equal error needs a finer tolerance.
            rtol = np.asarray(max(float(solver.rtol) / 10, 1e-14))
            solver = solver._with(method="rodas4", precision="float64", rtol=rtol)
        elif not solver.retried:
            return
        yield [status for status in Status if status], solver, again
        if may_grow:
            yield full, solver._with(history=longest), few


def _fill(results: Rows, blocks: list[tuple[np.ndarray, Rows]]) -> Rows:
    for runs, found in blocks:
        for name, values in found.items():
            results[name][runs] = values
    return results


def on_host(tree: Any) -> Any:
    """Numbers as float64 arrays, so that a Python int or float in the same place compiles the same."""
    arrays = jax.tree.map(np.asarray, tree)
    return jax.tree.map(lambda x: x if x.ndim and x.dtype == np.int32 else x.astype(float), arrays)
