"""Decides between the kernel and XLA, and goes back to XLA if the kernel cannot be trusted."""

import importlib.util
import threading
from collections.abc import Hashable
from typing import Any

import numpy as np

from dengue_jax.cache import cached
from dengue_jax.engine.crew import Crew
from dengue_jax.engine.grouping import in_order
from dengue_jax.engine.remembered import is_built_in, signature
from dengue_jax.engine.sizes import Tiling
from dengue_jax.engine.tiles import solve_tiles
from dengue_jax.errors import InputError, warn
from dengue_jax.kernel.launch import Printed, launch
from dengue_jax.lazy import jax
from dengue_jax.solve.observers.catalogue import (
    standard_metrics,
)
from dengue_jax.study.design import Rows

_MOST_STATES = 1000  # with more, a run's own states fill a card better than its fellow runs do
_CHECKED = 8
_CPU_RUNS = 256  # in a launch, which has one core


def warp_device(device: Any) -> str:
    return "cpu" if device.platform == "cpu" else f"cuda:{device.local_hardware_id}"


def has_warp() -> bool:
    return importlib.util.find_spec("warp") is not None


def is_card(device: Any) -> bool:
    return device.platform == "gpu"


class Router:
    """`facts` has the engine that solves, and why. `wanted` is the study's key `engine`."""

    def __init__(self, wanted: str, crew: Crew) -> None:
        self.crew, self.on_card = crew, is_card(crew.first)
        self._kernels: dict[Hashable, Printed] = {}
        self._lock, self._launched = threading.RLock(), False
        self._use("kernel", "it was asked for" if wanted == "kernel" else "it is the default on a GPU")
        if wanted == "xla" or (wanted == "auto" and not self.on_card):
            self._use("xla", "it was asked for" if wanted == "xla" else "it is the default without a GPU")
        elif not has_warp():
            missing = "the kernel needs NVIDIA Warp: run `pip install warp-lang` (in the `cuda` extra)"
            if wanted == "kernel":
                raise InputError(f"[solver] {missing}.")
            self._give_up(missing)
        self._insisted = wanted == "kernel"

    def _use(self, engine: str, reason: str) -> None:
        self.engine, self.facts = engine, {"engine": engine, "engine_reason": reason}

    def _give_up(self, reason: str, quietly: bool = False) -> None:
        self._use("xla", reason)
        if self._launched:
            self.facts["engine"] = "kernel, then xla"
        if not quietly:
            warn(f"solving with XLA, as {reason}.")

    @property
    def settled(self) -> bool:
        return self.engine != "kernel" or bool(self._kernels)

    def settle(self, shared: Any, rows: Rows, count: int) -> Printed | None:
        """The kernel for runs like these, if one is to be used."""
        values = {name: np.asarray(column[0], float) for name, column in rows.items()}
        with self._lock, jax.enable_x64(True):
            if self.engine == "kernel" and (key := signature((shared, values))) not in self._kernels:
                if isinstance(printed := _printed(shared, values), str):
                    self._give_up(printed, quietly=not self._insisted)
                elif fault := self._tried(printed, shared, rows, count):
                    self._give_up(fault)
                else:
                    self._kernels[key] = printed
            return self._kernels[key] if self.engine == "kernel" else None

    def by_kernel(self, shared: Any, rows: Rows, count: int) -> Rows | None:
        """The outputs of the runs, or None if they are left to XLA."""
        if (printed := self.settle(shared, rows, count)) is None:
            return None
        try:
            results = self._launch(printed, shared, rows, count)
        except Exception as error:  # a driver can fail in any way
            with self._lock:
                self._give_up(_failure(error))
            return None
        self._launched = True
        return results

    def _launch(self, printed: Printed, shared: Any, rows: Rows, count: int) -> Rows:
        leaves, most = jax.tree.leaves(shared), count if self.on_card else _CPU_RUNS

        def solve(start: int, device: Any) -> Rows:
            own = [rows[name][start : start + most] for name in sorted(rows)]
            return launch(printed, leaves, own, min(most, count - start), warp_device(device))

        parts = self.crew.map(solve, range(0, count, most))
        return parts[0] if len(parts) == 1 else {n: np.concatenate([p[n] for p in parts]) for n in parts[0]}

    def _tried(self, printed: Printed, shared: Any, rows: Rows, count: int) -> str | None:
        """What is wrong with the kernel on a few of the runs, if anything. A card is held to XLA on the CPU."""
        picks = np.unique(np.linspace(0, count - 1, _CHECKED).astype(int))
        few, solver = {name: column[picks] for name, column in rows.items()}, shared[1]
        try:
            found = self._launch(printed, shared, few, len(picks))
            if not self.on_card:
                return None
            cpu, tiling = (
                Crew(tuple(jax.local_devices(backend="cpu"))),
                Tiling(1, _CHECKED, first_attempt=solver.retried),
            )
            ((_, expected),) = solve_tiles(cpu, tiling, shared, few, in_order(np.arange(len(picks)), 1))
        except Exception as error:
            return _failure(error)
        differing = [name for name in expected if not _agree(name, found[name], expected[name], solver)]
        return f"the kernel and XLA on the CPU differ in {', '.join(differing)}" if differing else None


def _printed(shared: Any, values: dict[str, np.ndarray]) -> Printed | str:
    model = shared[0]
    if (states := model.state_size) > _MOST_STATES:
        return f"a run has {states:,} states, and a thread takes {_MOST_STATES:,} at most"

    def make() -> Printed | str:
        from dengue_jax.engine.programs import printed_run

        return printed_run(shared, values)

    return cached(("printed", signature((shared, values))), is_built_in(model), make)


def _agree(name: str, found: np.ndarray, expected: np.ndarray, solver: Any) -> bool:
    """Rounding can change the steps, and so a value by some tolerances, or a day by one."""
    if name in standard_metrics() and standard_metrics()[name].unit == "day":
        return np.allclose(found, expected, 0, 1, equal_nan=True)
    share = min(30 * max(float(solver.rtol), 1e-9), 0.01)
    scale = np.nan_to_num(np.abs(expected), posinf=0).reshape(len(expected), -1).max(1)
    slack = share * scale.reshape(-1, *[1] * (expected.ndim - 1)) + 30 * float(solver.atol) * (name != "status")
    return bool(np.isclose(found, expected, 0, slack, equal_nan=True).all())


def _failure(error: Exception) -> str:
    return f"the kernel failed ({type(error).__name__}: {(str(error).strip().splitlines() or [''])[0][:200]})"
