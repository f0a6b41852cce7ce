"""Solves chunks of runs in this process: by the kernel or in XLA's tiles, and the failures again apart."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dengue_jax.compose.interventions import treatments, untreated
from dengue_jax.core.axis import array_name
from dengue_jax.core.pytree import evolve
from dengue_jax.core.system import System
from dengue_jax.engine.chaos import ChaosWatch
from dengue_jax.engine.crew import Crew, ahead
from dengue_jax.engine.forks import forked
from dengue_jax.engine.grouping import groups_of, in_order, like_runs_together, timing_of
from dengue_jax.engine.route import Router
from dengue_jax.engine.sharing import folded
from dengue_jax.engine.sizes import Sizes, Tiling
from dengue_jax.engine.starts import Starts
from dengue_jax.engine.summaries import Summariser
from dengue_jax.engine.tiles import on_host, solve_tiles
from dengue_jax.solve.observers.treatment import Prevention
from dengue_jax.solve.settings import Solver, Status
from dengue_jax.store.layout import Layout
from dengue_jax.study.design import Chunk, Rows
from dengue_jax.study.problem import Problem

_HISTORY_VALUES = 2**25  # steps times states
_LONGER_HISTORY = 1024  # steps
_LARGEST_IMPLICIT = 600  # states; the implicit method factorises a dense matrix in every step


class Engine:
    """Solves runs of one problem on `devices`."""

    def __init__(self, problem: Problem, sizes: Sizes, devices: tuple[Any, ...]) -> None:
        self.models = [on_host(problem.system.replace(**plan)) for plan in problem.plans]
        self.sizes, self.crew, self.averted = sizes, Crew(devices), problem.averted
        self.solver = on_host(problem.solver.completed(problem.span))
        self.asked = {*problem.outputs.metrics, *problem.outputs.series, "status"}
        self.compared = bool(self.asked & frozenset(Prevention.metrics))
        # The untreated runs are solved apart, once each, in place of beside every treated one.
        kept = [name for name in problem.outputs.metrics if name not in frozenset(Prevention.metrics)]
        metrics = tuple(dict.fromkeys(kept + ["total_cases"] * self.compared))
        self.outputs = on_host(evolve(problem.outputs, metrics=metrics))
        self.router, self.chaos = Router(problem.engine, self.crew), ChaosWatch(problem, sizes.first)
        self.summariser = Summariser(Layout(problem), sizes.batch) if problem.summarised else None
        self.starts = Starts(problem, sizes.early, sizes.burn_in.lanes == 1 or not sizes.burn_in.lockstep)

    def route(self, rows: Rows, count: int) -> dict[str, str]:
        """Which engine solves, and why. The first call decides it, on these runs."""
        if not self.router.settled:
            rows = rows | {"@replicate": np.zeros(count)} if self.summariser else rows
            self.router.settle((self.models[0], self.solver, self.outputs), rows, count)
        return self.router.facts

    def solve_all(self, chunks: Iterable[Chunk]) -> Iterator[Rows]:
        """The outputs of each chunk, in order."""
        return ahead(self.solve, chunks, self._ahead)

    @property
    def _ahead(self) -> int:
        return self.sizes.chunks_to_fill(self.crew.size, self.crew.first.platform) + 1

    def solve(self, rows: Rows, count: int, treated: bool = True) -> Rows:
        """The outputs of `count` rows of swept values, each in every scenario."""
        if self.summariser is None:
            return self._runs(rows, count, treated)
        runs = functools.partial(self._runs, treated=treated)
        return self.summariser.solve(rows, count, lambda batches: ahead(runs, batches, self._ahead - 1))

    def _runs(self, rows: Rows, count: int, treated: bool) -> Rows:
        calls = [(model if treated else on_host(untreated(model)), rows, count) for model in self.models]
        plans = list(ahead(self._plan, calls, self.crew.size)) if calls[1:] else [self._plan(*calls[0])]
        for name, total in self.averted.items():
            for plan in plans:
                plan[name] = plans[0][total] - plan[total]
        if len(plans) == 1:
            return plans[0]
        return {n: np.stack([plan[n] for plan in plans], 1).reshape(-1, *x.shape[1:]) for n, x in plans[0].items()}

    def _plan(self, model: System, rows: Rows, count: int) -> Rows:
        results = self._solve(model, rows, count)
        if model is self.models[0]:
            self.chaos.check(rows, count, results, functools.partial(self._solve, model))
        if self.compared:
            off = treatments(model)
            idle = not any(array_name(name) in off for name in rows) and not any(np.any(model.value(x)) for x in off)
            bare = results["total_cases"] if idle else self._untreated_cases(model, rows, count)
            results |= Prevention.compare(model, results["total_cases"], bare)
        return {name: results[name] for name in self.asked}

    def _untreated_cases(self, model: System, rows: Rows, count: int) -> np.ndarray:
        off, onsets = treatments(model), model.onsets()
        idle = {name: 0.0 for name in rows if array_name(name) in off}
        for name in (name for name in rows if name in onsets and name not in idle):
            if any(onsets.get(strength) == onsets[name] for strength in off):  # its event no longer does anything
                idle[name] = 2.0 * self.outputs.days
        firsts, which = groups_of({name: x for name, x in rows.items() if name not in idle}, count)
        distinct = {n: np.full_like(x[firsts], idle[n]) if n in idle else x[firsts] for n, x in rows.items()}
        return self._solve(on_host(untreated(model)), distinct, len(firsts))["total_cases"][which]

    def _solve(self, model: System, rows: Rows, count: int, settings: Solver | None = None) -> Rows:
        shared = model, settings or self.solver, self.outputs
        results = self._first_try(shared, rows, count)
        patience = self.outputs.stochastic and self.outputs.stochastic.patience
        while patience and len(left := np.flatnonzero(results["status"] == Status.pending)):
            patience = np.asarray(2 * patience)
            outputs = evolve(self.outputs, stochastic=evolve(self.outputs.stochastic, patience=patience))
            some = {name: x[left] for name, x in rows.items()}
            _fill(results, [(left, self._first_try((*shared[:2], outputs), some, len(left)))])
        for statuses, solver, tiling in () if patience else self._further_tries(model, shared[1]):
            if len(failed := np.flatnonzero(np.isin(results["status"], statuses))):
                some = {name: column[failed] for name, column in rows.items()}
                order = like_runs_together(some, len(failed), tiling.lanes, timing_of(model))
                tiles = in_order(failed[order], tiling.lanes)
                _fill(results, solve_tiles(self.crew, tiling, (model, solver, self.outputs), rows, tiles))
        return results

    def _first_try(self, shared: Any, rows: Rows, count: int) -> Rows:
        """With all that runs can share. One that fails is solved again alone, from the start of its burn-in."""
        tiling, model = self.sizes.first, shared[0]

        def started(rows: Rows, count: int) -> Rows:
            return rows | self.starts.of(shared, rows, count, self._burn_in) if model.burn_in else rows

        # A stored past follows the steps that were taken, so the kernel's cannot be checked against XLA's.
        if self.router.engine == "kernel" and (
            results := self.router.by_kernel(shared, rows if model.delays else started(rows, count), count)
        ):
            return results
        if tiling.readers == 1:
            return self._in_tiles(tiling, shared, started(rows, count), count)
        fold = folded(rows, count, tiling)
        return fold.unfolded(self._in_tiles(tiling, shared, started(fold.rows, fold.solves), fold.solves))

    def _burn_in(self, shared: Any, rows: Rows, count: int) -> Rows:
        return self.router.by_kernel(shared, rows, count) or self._in_tiles(self.sizes.burn_in, shared, rows, count)

    def _in_tiles(self, tiling: Tiling, shared: Any, rows: Rows, count: int) -> Rows:
        model, swept = shared[0], {name: x for name, x in rows.items() if name[0] != "@"}
        shares = tiling.forks and rows.keys() & model.onsets().keys()
        tiles = forked(model, swept, count, self.outputs.days, tiling) if shares else None
        tiles = tiles or in_order(like_runs_together(swept, count, tiling.lanes, timing_of(model)), tiling.lanes)
        blocks = solve_tiles(self.crew, tiling, shared, rows, tiles)
        return _fill({name: np.empty((count, *x.shape[1:]), x.dtype) for name, x in blocks[0][1].items()}, blocks)

    def _further_tries(self, model: System, solver: Solver) -> Iterator[tuple[list[Status], Solver, Tiling]]:
        """The settings with which runs are solved again, and after which failures."""
        first, again, full = self.sizes.first, self.sizes.again, [Status.history_full]
        longest = int(np.clip(_HISTORY_VALUES // model.state_size, _LONGER_HISTORY, 65536))
        may_grow = bool(model.delays) and solver.history is None
        few = dataclasses.replace(again, lanes=min(again.lanes, 16))  # the longest past takes megabytes a run
        if may_grow and first.lanes > 1:
            yield (
                full,
                solver,
                dataclasses.replace(first, forks=False, history=_LONGER_HISTORY, read_off=(), readers=1),
            )
        if may_grow:
            yield full, evolve(solver, history=longest), few
        if solver.method == "auto" and model.state_size <= _LARGEST_IMPLICIT:
            # The implicit method's interpolant is of lower order, so equal error needs a finer tolerance.
            rtol = np.asarray(max(float(solver.rtol) / 10, 1e-14))
            solver = evolve(solver, method="rodas4", precision="float64", rtol=rtol)
        elif not solver.retried:
            return
        yield [status for status in Status if status], solver, again
        if may_grow:
            yield full, evolve(solver, history=longest), few


def _fill(results: Rows, blocks: list[tuple[np.ndarray, Rows]]) -> Rows:
    for runs, found in blocks:
        for name, values in found.items():
            results[name][runs] = values
    return results
