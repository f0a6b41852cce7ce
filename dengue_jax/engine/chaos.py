"""Warns of long runs whose numbers would change with the solver's tolerance."""

import math
import threading
from collections.abc import Callable

import numpy as np

from dengue_jax.core.pytree import evolve
from dengue_jax.engine.sizes import Tiling
from dengue_jax.engine.tiles import on_host
from dengue_jax.errors import warn
from dengue_jax.solve.settings import Solver
from dengue_jax.study.design import Rows
from dengue_jax.study.problem import Problem

_LONG = 3650  # days. Chaos takes years to show


class ChaosWatch:
    """Solves about one run in 32 again, ten times as finely. Only chaos makes that change a long run much."""

    def __init__(self, problem: Problem, tiling: Tiling) -> None:
        self.solver, self.picks = problem.solver.completed(problem.span), max(4, min(tiling.lanes, 64))
        self.watching = problem.span >= _LONG and problem.solver.adaptive and not problem.outputs.stochastic
        # A run that is checked shares neither its solution nor its burn-in.
        self.between = 32 * self.picks * tiling.readers * problem.span / problem.outputs.days
        self._unchecked, self._lock = math.inf, threading.Lock()

    def check(self, rows: Rows, count: int, results: Rows, solve: Callable[[Rows, int, Solver], Rows]) -> None:
        with self._lock:
            self._unchecked += count
            if not self.watching or self._unchecked < self.between:
                return
            self._unchecked = 0
        picks = np.unique(np.linspace(0, count - 1, self.picks).astype(int))
        finer = evolve(self.solver, rtol=self.solver.rtol / 10, atol=self.solver.atol / 10)
        again = solve({name: x[picks] for name, x in rows.items()}, len(picks), on_host(finer))
        for name in sorted(again.keys() - {"status", "ongoing", "peak_day", "patch_peak_day"}):
            first, second = (x.reshape(len(picks), -1) for x in (results[name][picks], again[name]))
            scale = np.fmax.reduce(np.abs(second), 1, keepdims=True)
            if self.watching and (np.abs(first - second) > max(100 * self.solver.rtol, 1e-7) * scale + 1).any():
                self.watching = False
                warn(
                    "some runs are chaotic, or nearly so: solved ten times as finely, they come out "
                    "differently. Single values of such runs cannot be trusted; "
                    "use means over many years or many runs."
                )
