"""Picks a backend, and falls back to XLA with a reason if that cannot be used or trusted."""

import threading

from dengue_jax.engine.backends.base import AddBurnIn, Backend, RunSpec, UntrustedError, no_burn_in
from dengue_jax.engine.backends.cpu import CpuBackend
from dengue_jax.engine.backends.gpu import GpuBackend
from dengue_jax.engine.backends.xla import XlaBackend
from dengue_jax.engine.devices import DevicePool
from dengue_jax.engine.planning.sizes import Sizes
from dengue_jax.errors import InputError, warn
from dengue_jax.kernel.ir import UnsupportedError
from dengue_jax.study.design import Rows

KERNELS: tuple[type[Backend], ...] = (GpuBackend, CpuBackend)
"""The backends besides XLA. The first that is a default on the devices is used."""


class BackendSelector:
    """Solves batches with the backend that `requested`, the study's key `engine`, leads to."""

    def __init__(self, requested: str, pool: DevicePool, sizes: Sizes) -> None:
        self.xla = XlaBackend(pool, sizes)
        self._kernel: Backend | None = None
        self._insisted = requested == "kernel"
        self._reason = "it was asked for"
        self._used: set[str] = set()  # the names of the backends that have solved a batch
        self._lock = threading.Lock()

        if requested == "xla":
            return
        kernel = next((kernel for kernel in KERNELS if kernel.default_reason(pool)), None)
        if kernel is None:
            self._give_reason(f"there is no kernel for the platform {pool.platform}", quietly=not self._insisted)
        elif missing := kernel.missing_library():
            if self._insisted:
                raise InputError(f"[solver] {missing}.")
            self._give_reason(missing)
        else:
            self._kernel = kernel(pool, sizes)
            self._reason = self._reason if self._insisted else str(kernel.default_reason(pool))

    @property
    def trial_runs(self) -> int:
        """The runs to solve before `facts` are known: none, once a kernel has been tried or if there is none."""
        kernel = self._kernel
        return 0 if kernel is None or self._used else kernel.trial_runs

    @property
    def facts(self) -> dict[str, str]:
        """The attributes of a result that say which backend solved it, and why."""
        names = sorted(self._used, key=lambda name: name == self.xla.name) or [self.xla.name]
        return {"engine": ", then ".join(names), "engine_reason": self._reason}

    def solve(self, spec: RunSpec, rows: Rows, count: int, add_burn_in: AddBurnIn = no_burn_in) -> Rows:
        """Return the outputs of the first attempt at each run."""
        kernel = self._kernel
        if kernel is not None and not self._insisted and (slower := kernel.why_slower(spec)):
            self._give_reason(slower, quietly=True)
        elif kernel is not None:
            try:
                return self._solve_by(kernel, spec, rows, count, add_burn_in)
            except UnsupportedError as reason:
                # Other kinds of run keep the kernel, so that no result depends on which batch came first.
                self._give_reason(str(reason), quietly=not self._insisted)
            except InputError:
                raise
            except Exception as error:  # a driver can fail in any way
                self._kernel = None
                self._give_reason(str(error) if isinstance(error, UntrustedError) else _describe_failure(error))
        return self._solve_by(self.xla, spec, rows, count, add_burn_in)

    def _solve_by(self, backend: Backend, spec: RunSpec, rows: Rows, count: int, add_burn_in: AddBurnIn) -> Rows:
        results = backend.solve(spec, rows, count, add_burn_in)
        self._used.add(backend.name)
        return results

    def _give_reason(self, reason: str, quietly: bool = False) -> None:
        """Record why XLA solves, and warn of it once."""
        with self._lock:
            if reason != self._reason and not quietly:
                warn(f"solving with XLA, as {reason}.")
            self._reason = reason


def _describe_failure(error: Exception) -> str:
    first_line = next(iter(str(error).strip().splitlines()), "")
    return f"the kernel failed ({type(error).__name__}: {first_line[:200]})"
