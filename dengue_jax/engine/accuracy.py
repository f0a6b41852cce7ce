"""Compares two solutions of the same runs: to trust a backend or a checkpoint, and to warn of chaos."""

import math
import threading
from collections.abc import Callable, Collection

import numpy as np

from dengue_jax.core.pytree import evolve
from dengue_jax.engine.compilation import to_host_arrays
from dengue_jax.engine.planning.tiles import Tiling
from dengue_jax.engine.rows import evenly_spaced, select
from dengue_jax.errors import warn
from dengue_jax.solve.observers.catalogue import describe_metric, standard_metrics
from dengue_jax.solve.settings import Solver
from dengue_jax.study.design import Rows
from dengue_jax.study.problem import Problem

_AGREEMENT_FACTOR = 30  # tolerances by which two right solutions may differ, as rounding can change their steps
_SHORTEST_CHAOTIC_RUN = 3650  # days; chaos takes years to show
_RUNS_PER_CHECKED_RUN = 32


def differing_outputs(results: Rows, expected: Rows, solver: Solver, differences: Collection[str] = ()) -> list[str]:
    """Return the outputs in which any run is further from `expected` than the solver's tolerance explains.

    Errors are relative to an output's largest value in the same run, and a day may be out by one. Outputs that are
    `differences` of two runs have the error of both, however small they are, so the largest in any run is their scale.
    """
    rtol = min(_AGREEMENT_FACTOR * max(float(solver.rtol), 1e-9), 0.01)
    atol = _AGREEMENT_FACTOR * float(solver.atol)
    days = {name for name, metric in standard_metrics().items() if metric.unit == "day"}

    def allowed_error(name: str) -> np.ndarray | float:
        if name == "status":
            return 0
        if name in days:
            return 1
        magnitude = np.nan_to_num(np.abs(expected[name]), posinf=0)
        axes = None if name in differences else tuple(range(1, magnitude.ndim))
        return rtol * magnitude.max(axes, keepdims=True) + atol

    return [
        name
        for name in expected
        if not np.isclose(results[name], expected[name], 0, allowed_error(name), equal_nan=True).all()
    ]


class ChaosCheck:
    """Solves about one long run in 32 again, ten times as finely. Only chaos makes that change a run much."""

    def __init__(self, problem: Problem, tiling: Tiling) -> None:
        solver = problem.solver.completed(problem.solved_days)
        self._finer_solver = to_host_arrays(evolve(solver, rtol=solver.rtol / 10, atol=solver.atol / 10))
        self._rtol = max(100 * solver.rtol, 1e-7)
        self._active = (
            problem.solved_days >= _SHORTEST_CHAOTIC_RUN and solver.adaptive and not problem.outputs.stochastic
        )
        metrics = problem.outputs.metrics
        self._ignored = {"status", *(name for name in metrics if describe_metric(problem.system, name).discontinuous)}
        self._sample_size = max(4, min(tiling.lanes, 64))
        # A run that is checked shares neither its solution nor its burn-in, so it costs as much as several.
        relative_cost = tiling.variants * problem.solved_days / problem.outputs.days
        self._runs_between_checks = _RUNS_PER_CHECKED_RUN * self._sample_size * relative_cost
        self._runs_since_check = math.inf
        self._lock = threading.Lock()

    def check(self, rows: Rows, count: int, results: Rows, solve: Callable[[Solver, Rows, int], Rows]) -> None:
        """If a check is due, `solve` a few of these runs again, and warn once if their `results` change."""
        with self._lock:
            self._runs_since_check += count
            if not self._active or self._runs_since_check < self._runs_between_checks:
                return
            self._runs_since_check = 0
        runs = evenly_spaced(count, self._sample_size)
        finer = solve(self._finer_solver, select(rows, runs), len(runs))
        changed = any(self._differ(results[name][runs], finer[name]) for name in finer.keys() - self._ignored)
        if changed and self._active:
            self._active = False
            warn(
                "some runs are chaotic, or nearly so: solved ten times as finely, they come out differently. "
                "Single values of such runs cannot be trusted; use means over many years or many runs."
            )

    def _differ(self, coarse: np.ndarray, fine: np.ndarray) -> bool:
        """Return whether any run moved by more than a share of its largest value, and by more than one individual."""
        scale = np.fmax.reduce(np.abs(fine), tuple(range(1, fine.ndim)), keepdims=True)
        return bool((np.abs(coarse - fine) > self._rtol * scale + 1).any())
