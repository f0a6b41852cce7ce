"""The XLA backend, which can solve any run: in tiles of like runs, with forks and variants, and with retries."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dengue_jax.core.pytree import evolve
from dengue_jax.engine.backends.base import Backend, RunSpec
from dengue_jax.engine.compilation import Program, compile_cached, is_built_in
from dengue_jax.engine.devices import DevicePool
from dengue_jax.engine.planning.sharing import fold_variants
from dengue_jax.engine.planning.tiles import (
    Tiles,
    Tiling,
    forked_tiles,
    order_by_similarity,
    tiles_in_order,
    timing_parameters,
)
from dengue_jax.engine.rows import assign, model_inputs, select
from dengue_jax.lazy import jax
from dengue_jax.solve.settings import Solver, Status
from dengue_jax.study.design import Rows

AddBurnIn = Callable[[Rows, int], Rows]
"""Given the rows of some runs and their count, returns them with each run's burn-in state, if there is one."""

_LARGEST_IMPLICIT = 600  # states; the implicit method factorises a dense matrix in every step
_TIGHTEST_RTOL = 1e-14
# The stored past of a delay, when the first is too short.
_LONGER_HISTORY = 1024  # steps
_LONGEST_HISTORY = 65_536  # steps
_LONGEST_HISTORY_VALUES = 2**25  # steps times states
_LONGEST_HISTORY_LANES = 16  # since it takes megabytes a run


class _Retry(NamedTuple):
    """The settings with which runs are solved again, if they ended with one of `statuses`."""

    statuses: list[Status]
    solver: Solver
    tiling: Tiling


class XlaBackend(Backend):
    """Compiles on first use, since a program depends on the device that is free and on what the runs share."""

    name = "xla"

    def solve(self, spec: RunSpec, rows: Rows, count: int, add_burn_in: AddBurnIn = lambda rows, _: rows) -> Rows:
        """Solve a batch. `add_burn_in` is called once variants are folded, when there are fewer rows to add to."""
        tiling = self.sizes.burn_in if spec.outputs is None else self.sizes.first
        if tiling.variants == 1:
            return self._solve_tiled(tiling, spec, add_burn_in(rows, count), count)
        folded = fold_variants(rows, count, tiling)
        return folded.unfold(self._solve_tiled(tiling, spec, add_burn_in(folded.rows, folded.count), folded.count))

    def _solve_tiled(self, tiling: Tiling, spec: RunSpec, rows: Rows, count: int) -> Rows:
        inputs = model_inputs(rows)
        tiles = None
        if tiling.forks and spec.outputs is not None and rows.keys() & spec.system.onsets().keys():
            tiles = forked_tiles(spec.system, inputs, count, spec.outputs.days, tiling)
        if tiles is None:
            order = order_by_similarity(inputs, count, tiling.lanes, timing_parameters(spec.system))
            tiles = tiles_in_order(order, tiling.lanes)
        blocks = solve_blocks(self.pool, tiling, spec, rows, tiles)
        _, example = blocks[0]
        results = {name: np.empty((count, *column.shape[1:]), column.dtype) for name, column in example.items()}
        for runs, outputs in blocks:
            assign(results, runs, outputs)
        return results

    def retry_failures(self, spec: RunSpec, rows: Rows, results: Rows) -> None:
        """Solve the failed runs of `results` again, in place. They share nothing then, not even a burn-in."""
        for statuses, solver, tiling in self._retries(spec):
            failed = np.flatnonzero(np.isin(results["status"], statuses))
            if not len(failed):
                continue
            order = order_by_similarity(select(rows, failed), len(failed), tiling.lanes, timing_parameters(spec.system))
            tiles = tiles_in_order(failed[order], tiling.lanes)
            for runs, outputs in solve_blocks(self.pool, tiling, spec._replace(solver=solver), rows, tiles):
                assign(results, runs, outputs)

    def _retries(self, spec: RunSpec) -> Iterator[_Retry]:
        """Yield the retries in order: with a longer past for a delay, and then alone and, if allowed, implicitly."""
        system, solver, _ = spec
        history_may_grow = bool(system.delays) and solver.history is None
        if history_may_grow:
            if self.sizes.first.lanes > 1:
                longer = dataclasses.replace(
                    self.sizes.first, forks=False, history=_LONGER_HISTORY, variants=1, observation_only=()
                )
                yield _Retry([Status.history_full], solver, longer)
            yield self._with_longest_history(solver, system.state_size)
        if not solver.retried:
            return
        if solver.method == "auto" and system.state_size <= _LARGEST_IMPLICIT:
            # The implicit method's interpolant is of lower order, so equal error needs a finer tolerance.
            rtol = np.asarray(max(float(solver.rtol) / 10, _TIGHTEST_RTOL))
            solver = evolve(solver, method="rodas4", precision="float64", rtol=rtol)
        yield _Retry([status for status in Status if status != Status.ok], solver, self.sizes.retry)
        if history_may_grow:
            yield self._with_longest_history(solver, system.state_size)

    def _with_longest_history(self, solver: Solver, states: int) -> _Retry:
        history = int(np.clip(_LONGEST_HISTORY_VALUES // states, _LONGER_HISTORY, _LONGEST_HISTORY))
        tiling = dataclasses.replace(self.sizes.retry, lanes=min(self.sizes.retry.lanes, _LONGEST_HISTORY_LANES))
        return _Retry([Status.history_full], evolve(solver, history=history), tiling)


def solve_blocks(
    pool: DevicePool, tiling: Tiling, spec: RunSpec, rows: Rows, tiles: Tiles
) -> list[tuple[np.ndarray, Rows]]:
    """Return the runs of each block of `tiles`, with their outputs. Blocks never depend on the devices."""

    def load_program() -> Program:
        from dengue_jax.engine.backends.programs import block_program

        return block_program(tiling)

    loaded: dict[jax.Device, tuple[Program, list[jax.Array]]] = {}

    def solve_block(block: range, device: jax.Device) -> tuple[np.ndarray, Rows]:
        arguments = block_arguments(tiling, rows, tiles, block)
        if device not in loaded:
            program = compile_cached(tiling, load_program, (spec, *arguments), device, is_built_in(spec.system))
            loaded[device] = program, jax.device_put(jax.tree.leaves(spec), device)
        program, spec_leaves = loaded[device]
        outputs = program(*spec_leaves, *jax.tree.leaves(arguments))
        runs = tiles.runs[block].ravel()
        by_run = {name: np.asarray(array).reshape(-1, *array.shape[2:]) for name, array in outputs.items()}
        return runs, select(by_run, slice(len(runs)))

    blocks = math.ceil(len(tiles.runs) / tiling.depth)
    edges = np.arange(blocks + 1) * len(tiles.runs) // blocks
    return pool.map(solve_block, itertools.starmap(range, itertools.pairwise(edges)))


def block_arguments(
    tiling: Tiling, rows: Rows, tiles: Tiles, block: range
) -> tuple[Rows, tuple[np.ndarray, np.ndarray], np.int32]:
    """Return the `values`, `forks` and `count` that `block_program` takes. A short block repeats its last tile."""
    chosen = np.minimum(block.start + np.arange(tiling.depth), block[-1])
    fresh = tiles.fresh[chosen] | (np.arange(tiling.depth) == 0)
    runs = tiles.runs[chosen]
    values = {name: np.asarray(column[runs], float) for name, column in rows.items()}
    return values, (fresh, tiles.fork_days[chosen]), np.int32(len(block))
