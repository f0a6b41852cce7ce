"""The choices that a user has over the solver."""

from typing import Any

import numpy as np

from dengue_jax.errors import InputError, suggest, warn
from dengue_jax.models.base import Model
from dengue_jax.models.pytree import Pytree, static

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

    def check(self, model: Model) -> None:
        if self.method == "implicit-loss" and model.base.losses() is None:
            kind = type(model.base).__name__
            raise InputError(f'method "implicit-loss" needs a model that declares its `losses`; {kind} does not.')

    def completed(self, days: int) -> "Solver":
        """These settings with every default filled in, for a run of `days`."""
        rtol, atol = _TOLERANCES[self.precision]
        dt = float(days) if self.dt is None else self.dt
        defaults = {"rtol": rtol, "atol": atol, "dt": dt, "max_steps": 50_000 + 200 * days + 2 * days // dt}
        return self._with(**{key: value for key, value in defaults.items() if getattr(self, key) is None})
