"""Burn-ins, each solved once for all the runs and scenarios that share it."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from dengue_jax.compose.interventions import untreated
from dengue_jax.core.axis import array_name
from dengue_jax.engine.grouping import groups_of
from dengue_jax.engine.tiles import on_host
from dengue_jax.lazy import jax
from dengue_jax.study.design import Rows
from dengue_jax.study.problem import Problem

_KEPT_BYTES = 200e6


class Starts:
    """`early` are the names that a burn-in depends on. Runs are `apart` if they take their own steps."""

    def __init__(self, problem: Problem, early: Collection[str], apart: bool) -> None:
        self.model, self.early, self.apart = problem.system, early, apart
        self.planned = {array_name(name) for plan in problem.plans for name in plan} - {*map(array_name, early)}
        self._kept: OrderedDict[bytes, Rows] = OrderedDict()
        self._lock = threading.Lock()

    def of(self, shared: Any, rows: Rows, count: int, solve: Callable[[Any, Rows, int], Rows]) -> Rows:
        """Each run's state on day 0, as more values. `solve` gives those of some runs, from the same arguments."""
        shaping = {name: x for name, x in rows.items() if name in self.early}
        firsts, which = groups_of(shaping, count)
        shared = (self._plain(shared[0], [x for x in rows if x not in shaping and x[0] != "@"]), shared[1], None)
        # A run's steps follow its tile's, so it is kept with all its fellows: no result depends on what is kept.
        units = list(firsts[:, None]) if self.apart else [firsts]
        common = _digest(repr((jax.tree.structure(shared), list(shaping))).encode(), jax.tree.leaves(shared))
        keys = [_digest(common, [x[unit] for x in shaping.values()]) for unit in units]
        with self._lock:
            if new := {key: unit for key, unit in zip(keys, units, strict=True) if key not in self._kept}:
                runs, ends = np.concatenate([*new.values()]), np.cumsum([*map(len, new.values())])
                found = solve(shared, {name: x[runs] for name, x in shaping.items()}, len(runs))
                for (key, unit), end in zip(new.items(), ends, strict=True):
                    self._kept[key] = {name: x[end - len(unit) : end].copy() for name, x in found.items()}
            parts = [self._kept[key] for key in keys]
            for key in keys:
                self._kept.move_to_end(key)
            while len(self._kept) > max(2, _KEPT_BYTES / sum(x.nbytes for x in parts[0].values())):
                self._kept.popitem(last=False)
        return {name: np.concatenate([part[name] for part in parts])[which] for name in parts[0]}

    def _plain(self, model: Any, idle: Collection[str]) -> Any:
        """`model` with the study's own value for all that the burn-in does not depend on."""
        values = {name: self.model.value(name) for name in self.planned if model.value(name) is not None}
        values |= {name: None for name in idle if model.value(array_name(name)) is None}  # swept, so no longer unset
        return on_host(untreated(model.replace(**{name: 1.0 if x is None else x for name, x in values.items()})))


def _digest(start: bytes, arrays: list[np.ndarray]) -> bytes:
    digest = hashlib.sha256(start)
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()
