"""The choices that a user has over the solver."""

import enum
from typing import Any

import numpy as np

from dengue_jax.core.pytree import Pytree, evolve, static
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, suggest, warn
from dengue_jax.lazy import jax, jnp

ADAPTIVE = ("auto", "tsit5", "rodas4")
FIXED = ("rk4", "implicit-loss")
_TOLERANCES = {"float64": (1e-6, 1e-6), "float32": (1e-5, 1e-6)}
_TIGHTEST = {"float64": 1e-14, "float32": 1e-6}


class Solver(Pytree):
    """Solver settings: the keys of a study's `[solver]`. New numbers never recompile.

    Args:
        method: "auto" or "tsit5" (explicit, adaptive), "rodas4" (implicit, adaptive), or "rk4" or
            "implicit-loss" (fixed steps). In a sweep, "auto" solves stiff and failed runs again, implicitly.
        rtol, atol: the error allowed in each step of an adaptive method; `atol` is in individuals.
        dt: the step in days of a fixed-step method, or the longest step of an adaptive one.
        max_steps: the step limit of a run. By default it grows with the horizon.
        precision: "float64" or "float32".
        history: the steps that a delay equation stores. A new number does recompile.
    """

    method: str = static("auto")
    rtol: Any = None
    atol: Any = None
    dt: Any = None
    max_steps: Any = None
    precision: str = static("float64")
    history: int | None = static(None)

    def __post_init__(self) -> None:
        for key, known in (("method", ADAPTIVE + FIXED), ("precision", tuple(_TOLERANCES))):
            if (chosen := getattr(self, key)) not in known:
                raise InputError(f'there is no {key} "{chosen}". {suggest(chosen, known)}')
        for key in ("rtol", "atol", "dt", "max_steps", "history"):
            if isinstance(value := getattr(self, key), int | float) and not 0 < value < np.inf:
                raise InputError(f"{key} = {value}, but it must be a finite number above zero.")
        if not self.adaptive and self.dt is None:
            raise InputError(f'method "{self.method}" takes fixed steps: give their length as dt, in days.')
        if isinstance(self.rtol, int | float) and self.rtol < (tightest := _TIGHTEST[self.precision]):
            warn(f"rtol = {self.rtol:g} is finer than {self.precision} can resolve; using {tightest:g}.")
            self.__dict__["rtol"] = tightest

    @property
    def adaptive(self) -> bool:
        return self.method in ADAPTIVE

    @property
    def retried(self) -> bool:
        """Whether a sweep solves a run again if its first try fails."""
        return self.method in ("auto", "tsit5")

    def check(self, model: System) -> None:
        if self.method == "implicit-loss" and model.base.losses() is None:
            kind = model.name
            raise InputError(f'method "implicit-loss" needs a model that declares its `losses`; {kind} does not.')

    def completed(self, days: int) -> "Solver":
        """These settings with every default filled in, for a run of `days`."""
        rtol, atol = _TOLERANCES[self.precision]
        dt = float(days) if self.dt is None else self.dt
        defaults = {"rtol": rtol, "atol": atol, "dt": dt, "max_steps": 50_000 + 200 * days + 2 * days // dt}
        return evolve(self, **{key: value for key, value in defaults.items() if getattr(self, key) is None})


# How a run ended.


class Status(enum.IntEnum):
    """The values of `status`. They are stored in result files, so they never change."""

    ok = 0
    max_steps = 1
    not_finite = 2
    negative = 3
    history_full = 4
    pending = 5

    @property
    def remedy(self) -> str:
        return _REMEDIES[self]


_REMEDIES = {
    Status.history_full: "a delay spans more steps than are stored; raise history in [solver]",
    Status.pending: "the sweep had not got this far; run it again to finish it",
    Status.ok: "nothing to do",
    Status.max_steps: "the step limit was reached; raise max_steps in [solver]",
    Status.not_finite: "the solution blew up or became NaN; check the values, or lower dt if it is set",
    Status.negative: "a compartment or a flow fell below zero; check the values, or lower dt if it is set",
}


# The floating-point type of a run.


def in_precision(tree: Any, precision: str) -> Any:
    """`tree` with every number as a float of that precision. Arrays of indices are left alone."""

    def cast(leaf: Any) -> "jax.Array":
        array = jnp.asarray(leaf)
        return array if array.ndim and array.dtype == jnp.int32 else array.astype(precision)

    return jax.tree.map(cast, tree)
