"""Picks a backend, checks it on a few runs, and falls back to XLA with a reason if it cannot be used or trusted."""

import threading
from collections.abc import Hashable

import numpy as np

from dengue_jax.engine.accuracy import differing_outputs
from dengue_jax.engine.backends.base import Backend, RunSpec
from dengue_jax.engine.backends.gpu import GpuBackend
from dengue_jax.engine.backends.xla import AddBurnIn, XlaBackend, solve_blocks
from dengue_jax.engine.compilation import signature
from dengue_jax.engine.devices import DevicePool, find_devices
from dengue_jax.engine.planning.sizes import Sizes
from dengue_jax.engine.planning.tiles import Tiling, tiles_in_order
from dengue_jax.engine.rows import evenly_spaced, select
from dengue_jax.errors import InputError, warn
from dengue_jax.kernel.ir import UnsupportedError
from dengue_jax.study.design import Rows

KERNELS: tuple[type[Backend], ...] = (GpuBackend,)
"""The backends besides XLA. The first that is a default on the devices is used; failing that, "kernel" is the first."""

_CHECKED_RUNS = 8


class BackendSelector:
    """Solves batches with the backend that `requested`, the study's key `engine`, leads to.

    `facts` are the attributes of a result that say which backend solved it, and why.
    """

    def __init__(self, requested: str, pool: DevicePool, sizes: Sizes) -> None:
        self.xla = XlaBackend(pool, sizes)
        self._insisted = requested == "kernel"
        self._checked: set[Hashable] = set()  # the signatures of the batches that the kernel has passed its check on
        self._solved_by: str | None = None  # the kernel's name, once any of its results have been used
        self._lock = threading.RLock()

        default = next((kernel for kernel in KERNELS if kernel.default_reason(pool)), None)
        kernel = default or KERNELS[0]
        if requested == "xla":
            self._use(self.xla, "it was asked for")
        elif default is None and not self._insisted:
            self._use(self.xla, "it is the default without a GPU")
        elif missing := kernel.missing_library():
            if self._insisted:
                raise InputError(f"[solver] {missing}.")
            self._fall_back(missing)
        else:
            self._use(kernel(pool, sizes), "it was asked for" if self._insisted else str(kernel.default_reason(pool)))

    def settle(self, spec: RunSpec, rows: Rows, count: int) -> None:
        """Check the kernel on this batch, unless an earlier one has already decided `facts`."""
        if not self._checked:
            self._checked_backend(spec, rows, count)

    def solve(self, spec: RunSpec, rows: Rows, count: int, add_burn_in: AddBurnIn = lambda rows, _: rows) -> Rows:
        """Return the outputs of the first attempt at each run."""
        if self._backend is not self.xla:
            # A delay's stored past follows the steps that were taken, so a kernel's cannot be checked against XLA's.
            # Each such run solves its own burn-in.
            results = self._solve_by_kernel(spec, rows if spec.system.delays else add_burn_in(rows, count), count)
            if results is not None:
                return results
        return self.xla.solve(spec, rows, count, add_burn_in)

    def _solve_by_kernel(self, spec: RunSpec, rows: Rows, count: int) -> Rows | None:
        backend = self._checked_backend(spec, rows, count)
        if backend is self.xla:
            return None
        try:
            results = backend.solve(spec, rows, count)
        except Exception as error:  # a driver can fail in any way
            self._fall_back(_describe_failure(error))
            return None
        self._solved_by = backend.name
        return results

    def _checked_backend(self, spec: RunSpec, rows: Rows, count: int) -> Backend:
        """Return the backend for this batch, after compiling and checking the kernel if the batch is of a new kind."""
        with self._lock:
            if self._backend is self.xla:
                return self.xla
            kind = signature((spec, {name: np.asarray(column[0], float) for name, column in rows.items()}))
            if kind not in self._checked:
                self._check(spec, rows, count)
                self._checked.add(kind)
            return self._backend

    def _check(self, spec: RunSpec, rows: Rows, count: int) -> None:
        try:
            self._backend.compile(spec, rows)
        except UnsupportedError as reason:
            self._fall_back(str(reason), quietly=not self._insisted)
            return
        runs = evenly_spaced(count, _CHECKED_RUNS)
        sample = select(rows, runs)
        try:
            results = self._backend.solve(spec, sample, len(runs))
            if not self._backend.needs_cross_check:
                return
            expected = _solve_on_cpu(spec, sample, len(runs))
        except Exception as error:
            self._fall_back(_describe_failure(error))
            return
        if differing := differing_outputs(results, expected, spec.solver):
            self._fall_back(f"the kernel and XLA on the CPU differ in {', '.join(differing)}")

    def _use(self, backend: Backend, reason: str) -> None:
        self._backend = backend
        name = f"{self._solved_by}, then {backend.name}" if self._solved_by else backend.name
        self.facts = {"engine": name, "engine_reason": reason}

    def _fall_back(self, reason: str, quietly: bool = False) -> None:
        with self._lock:
            self._use(self.xla, reason)
            if not quietly:
                warn(f"solving with XLA, as {reason}.")


def _solve_on_cpu(spec: RunSpec, rows: Rows, count: int) -> Rows:
    """Solve up to `_CHECKED_RUNS` runs with XLA, each with steps of its own."""
    tiling = Tiling(1, _CHECKED_RUNS, first_attempt=spec.solver.retried)
    pool = DevicePool(find_devices("cpu"))
    ((_, results),) = solve_blocks(pool, tiling, spec, rows, tiles_in_order(np.arange(count), 1))
    return results


def _describe_failure(error: Exception) -> str:
    first_line = next(iter(str(error).strip().splitlines()), "")
    return f"the kernel failed ({type(error).__name__}: {first_line[:200]})"
