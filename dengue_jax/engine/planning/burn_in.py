"""Burn-ins, each solved once for all the runs and scenarios that share it."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable

import numpy as np

from dengue_jax.compose.interventions import untreated
from dengue_jax.core.axis import array_name
from dengue_jax.core.system import System
from dengue_jax.engine.compilation import to_host_arrays
from dengue_jax.engine.planning.sizes import Sizes
from dengue_jax.engine.rows import concatenate, distinct_rows, model_inputs, select
from dengue_jax.lazy import jax
from dengue_jax.solve.settings import Solver
from dengue_jax.study.design import Rows
from dengue_jax.study.problem import Problem

_CACHE_BYTES = 200e6


class BurnInCache:
    """The burn-in states that were used last. `solve(system, solver, rows, count)` gives those that are missing."""

    def __init__(self, problem: Problem, sizes: Sizes, solve: Callable[[System, Solver, Rows, int], Rows]) -> None:
        self._study_system = problem.system
        self._inputs = sizes.burn_in_inputs
        self._in_lockstep = sizes.burn_in.lockstep and sizes.burn_in.lanes > 1
        self._solve = solve
        set_by_scenarios = {array_name(name) for scenario in problem.scenario_values for name in scenario}
        self._irrelevant_settings = set_by_scenarios - {array_name(name) for name in self._inputs}
        self._states: OrderedDict[bytes, Rows] = OrderedDict()
        self._lock = threading.Lock()

    def add_states(self, system: System, solver: Solver, rows: Rows, count: int) -> Rows:
        """Return `rows` with each run's state on day 0, under names that begin with @, if there is a burn-in."""
        if not system.burn_in:
            return rows
        inputs = {name: column for name, column in rows.items() if name in self._inputs}
        system = self._canonical(system, [name for name in model_inputs(rows) if name not in inputs])
        firsts, group = distinct_rows(inputs, count)
        # In lockstep a run's steps follow its tile's, so all are one entry: no result then depends on what is cached.
        entries = [firsts] if self._in_lockstep else list(firsts[:, None])
        leaves, structure = jax.tree.flatten((system, solver))
        prefix = _hash(repr((structure, list(inputs))).encode(), leaves)
        keys = [_hash(prefix, select(inputs, runs).values()) for runs in entries]

        with self._lock:
            missing = {key: runs for key, runs in zip(keys, entries, strict=True) if key not in self._states}
            if missing:
                self._solve_missing(system, solver, inputs, missing)
            states = [self._states[key] for key in keys]
            self._evict(keys, entry_bytes=sum(column.nbytes for column in states[0].values()))
        return rows | select(concatenate(states), group)

    def _canonical(self, system: System, irrelevant_swept: Collection[str]) -> System:
        """Return `system` untreated, and with the study's own value for all that the burn-in does not depend on."""
        values = {
            name: self._study_system.value(name) for name in self._irrelevant_settings if system.value(name) is not None
        }
        values |= {name: None for name in irrelevant_swept if system.value(array_name(name)) is None}
        # What a scenario or the sweep sets must stay set, since an unset parameter gives other equations.
        values = {name: 1.0 if value is None else value for name, value in values.items()}
        return to_host_arrays(untreated(system.replace(**values)))

    def _solve_missing(self, system: System, solver: Solver, inputs: Rows, missing: dict[bytes, np.ndarray]) -> None:
        all_runs = np.concatenate(list(missing.values()))
        states = self._solve(system, solver, select(inputs, all_runs), len(all_runs))
        start = 0
        for key, runs in missing.items():
            self._states[key] = {name: column[start : start + len(runs)].copy() for name, column in states.items()}
            start += len(runs)

    def _evict(self, used: Iterable[bytes], entry_bytes: int) -> None:
        for key in used:
            self._states.move_to_end(key)
        while len(self._states) > max(2, _CACHE_BYTES / entry_bytes):
            self._states.popitem(last=False)


def _hash(prefix: bytes, arrays: Iterable[np.ndarray]) -> bytes:
    digest = hashlib.sha256(prefix)
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()
