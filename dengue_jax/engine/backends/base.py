"""The interface of a backend. To add one, subclass `Backend` in a file here, and list it in selector.py."""

import abc
from typing import ClassVar, NamedTuple

from dengue_jax.core.system import System
from dengue_jax.engine.devices import DevicePool
from dengue_jax.engine.planning.sizes import Sizes
from dengue_jax.solve.outputs import Outputs
from dengue_jax.solve.settings import Solver
from dengue_jax.study.design import Rows


class RunSpec(NamedTuple):
    """What all the runs of a batch share. It is a pytree of NumPy arrays, whose values must never cause a recompile."""

    system: System
    solver: Solver
    outputs: Outputs | None  # None to solve only the burn-in, whose outputs are the state on day 0


class Backend(abc.ABC):
    """Compiles the traced run (`programs.solve_run`), and solves batches of runs on a pool of devices.

    A batch is `count` runs of one `RunSpec`. Its `rows` hold the values in which they differ, as (count, ...). Several
    threads may call `solve` at once, and its results must not depend on the size of the pool.
    """

    name: ClassVar[str]
    """What a result records as its attribute `engine`."""

    def __init__(self, pool: DevicePool, sizes: Sizes) -> None:
        self.pool = pool
        self.sizes = sizes

    @classmethod
    def default_reason(cls, pool: DevicePool) -> str | None:
        """Return a clause that says why it is the default on these devices, or None if it is not."""
        return None

    @classmethod
    def missing_library(cls) -> str | None:
        """Return a clause that says what must be installed first, if anything."""
        return None

    @property
    def needs_cross_check(self) -> bool:
        """Whether a few runs must first agree with XLA on the CPU, which costs an XLA compilation."""
        return False

    def compile(self, spec: RunSpec, rows: Rows) -> None:  # noqa: B027
        """Prepare for batches with the shapes of this one, or raise `kernel.ir.UnsupportedError` to say why not."""

    @abc.abstractmethod
    def solve(self, spec: RunSpec, rows: Rows, count: int) -> Rows:
        """Return `status` and every output, as writable arrays of the shape (count, ...).

        A run that fails has only to say so in its status: it is solved again by XLA.
        """
