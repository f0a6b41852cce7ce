"""Solves a chunk of runs: sorted into tiles of like runs, in lockstep, and the failures again apart."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from dengue_jax.models.base import Model
from dengue_jax.solve.metrics import measure, prevention, untreated
from dengue_jax.solve.outputs import PREVENTED, Outputs
from dengue_jax.solve.settings import Solver
from dengue_jax.solve.status import Status
from dengue_jax.study.design import Rows
from dengue_jax.study.problem import Problem
from dengue_jax.sweep.grouping import like_runs_together, timing_of
from dengue_jax.sweep.sizes import Sizes
from dengue_jax.sweep.tiles import Tiling

_HISTORY_VALUES = 2**22
_LARGEST_IMPLICIT = 600  # states; the implicit method factorises a dense matrix in every step

Shared = tuple[Model, Solver, Outputs]


def together(shared: Shared, values: dict[str, Array]) -> dict[str, Array]:
    model, solver, outputs = shared
    return measure(model.replace(**values), solver, outputs, lockstep=values)


def apart(shared: Shared, values: dict[str, Array]) -> dict[str, Array]:
    model, solver, outputs = shared
    return measure(model.replace(**values), solver, outputs)


class Engine:
    """Solves runs of one problem on `devices`."""

    def __init__(self, problem: Problem, sizes: Sizes, devices: tuple[Any, ...]) -> None:
        self.model = _on_host(problem.model)
        self.solver = _on_host(problem.solver.completed(problem.outputs.days))
        self.asked = {*problem.outputs.metrics, *problem.outputs.series, "status"}
        self.compared = bool(self.asked & PREVENTED)
        # The unsprayed runs are solved apart, once each, in place of beside every sprayed one.
        kept = [name for name in problem.outputs.metrics if name not in PREVENTED]
        metrics = tuple(dict.fromkeys(kept + ["total_cases"] * self.compared))
        self.outputs = _on_host(problem.outputs._with(metrics=metrics))
        self.tiles = Tiling(devices, sizes.lanes, -(-sizes.chunk // (sizes.lanes * len(devices))))
        self.singles = Tiling(devices, sizes.lanes_apart, min(self.tiles.depth, 64))
        self.timing = timing_of(problem.model)

    def solve(self, rows: Rows, count: int, treated: bool = True) -> Rows:
        """The outputs of `count` runs, whose swept values are `rows`."""
        results = self._solve(self.model if treated else _on_host(untreated(self.model)), rows, count)
        if self.compared:
            results |= prevention(results["total_cases"], self._unsprayed_cases(rows, count))
        return {name: results[name] for name in self.asked}

    def _unsprayed_cases(self, rows: Rows, count: int) -> np.ndarray:
        idle = {"spray_kill": 0.0, "spray_count": 0.0, "spray_start": 0.0, "spray_interval": 1.0}
        about = self.model.parameters()
        idle = {
            n: idle.get(n, 0.0) for n in rows if n in idle or (n in about and about[n].role == "treatment")
        }
        others = np.column_stack([np.zeros(count), *(rows[name] for name in rows if name not in idle)])
        _, firsts, which = np.unique(others, axis=0, return_index=True, return_inverse=True)
        distinct = {n: np.full_like(x[firsts], idle[n]) if n in idle else x[firsts] for n, x in rows.items()}
        return self._solve(_on_host(untreated(self.model)), distinct, len(firsts))["total_cases"][which]

    def _solve(self, model: Model, rows: Rows, count: int) -> Rows:
        order = like_runs_together(rows, count, self.tiles.lanes, self.timing)
        function = together if self.solver.method in ("auto", "tsit5") else apart
        tiling = self.singles if self.solver.method == "rodas4" else self.tiles
        found = tiling.map(function, (model, self.solver, self.outputs), rows, order)
        back = np.empty_like(order)
        back[order] = np.arange(count)
        results = {name: values[back] for name, values in found.items()}
        for statuses, solver in self._further_tries():
            if len(failed := np.flatnonzero(np.isin(results["status"], statuses))):
                for name, values in self.singles.map(
                    apart, (model, solver, self.outputs), rows, failed
                ).items():
                    results[name][failed] = values
        return results

    def _further_tries(self) -> Iterator[tuple[list[Status], Solver]]:
        """The settings with which runs are solved again alone, and after which failures."""
        solver, patches = self.solver, len(self.model.patches or "1")
        if self.model.delay is not None and solver.history is None:
            solver = solver._with(history=int(np.clip(_HISTORY_VALUES // patches, 1024, 65536)))
            yield [Status.history_full], solver
        failures = [status for status in Status if status]
        if solver.method == "auto" and patches * len(self.model.states()) <= _LARGEST_IMPLICIT:
            # The implicit method's interpolant is of lower order, so equal error needs a finer tolerance.
            rtol = np.asarray(max(float(solver.rtol) / 10, 1e-14))
            yield failures, solver._with(method="rodas4", precision="float64", rtol=rtol)
        elif solver.method in ("auto", "tsit5"):
            yield failures, solver


def _on_host(tree: Any) -> Any:
    """Numbers as float64 arrays, so that a Python int or float in the same place compiles the same."""
    arrays = jax.tree.map(np.asarray, tree)
    return jax.tree.map(lambda x: x if x.ndim and x.dtype == np.int32 else x.astype(float), arrays)
