"""The benchmark problem: a year of the seasonal `sir_si` model, stated without the package."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from dengue_jax import Scalar

Floats = NDArray[np.float64]
StudyKeys: TypeAlias = dict[str, Any]
"""A study as a dict, with the keys of a study file."""

DAYS = 365
N_H = 112_000.0
N_M = 336_000.0
BITING = 1 / 3
MU_H = 1 / (79 * 365)
SEASONALITY = 0.3
START = (111_991.0, 9.0, 0.0, 335_700.0, 1000.0, 0.0)  # S_h, I_h, R_h, S_m, I_m, cases
RANGES = {"beta_mh": [0.1, 1.0], "beta_hm": [0.1, 1.0], "eta": [1 / 15, 1 / 4], "mu_m": [1 / 45, 1 / 8]}
STEPS_A_DAY = 4  # of the fixed-step rivals


@dataclass(frozen=True)
class Contender:
    """`solve` maps draws (runs, 4), ordered as RANGES, to `peak` and `total_cases` (runs, 2), or the latter alone."""

    name: str
    solve: Callable[[Floats], Floats]
    limit: int | None = None  # a slow contender is timed on this many of the first draws


def study(count: int) -> StudyKeys:
    """Return the problem as a study of `count` Sobol draws."""
    sample = {"method": "sobol", "count": count, "seed": 0, "ranges": RANGES}
    return {"model": "sir_si", "set": {"seasonality": SEASONALITY}, "sample": sample}


def rates(y: Sequence[Scalar], draw: Sequence[Scalar], cosine: Scalar) -> tuple[Scalar, ...]:
    """The vector field, on floats or JAX arrays; `cosine` is cos(2 pi t / 365)."""
    S_h, I_h, R_h, S_m, I_m, _ = y
    beta_mh, beta_hm, eta, mu_m = draw
    new = BITING / N_H * beta_mh * I_m * S_h
    bitten = BITING / N_H * beta_hm * I_h * S_m
    return (
        MU_H * (N_H - S_h) - new,
        new - (eta + MU_H) * I_h,
        eta * I_h - MU_H * R_h,
        mu_m * (N_M * (1 + SEASONALITY * cosine) - S_m) - bitten,
        bitten - mu_m * I_m,
        new,
    )


def season_table(steps: int = STEPS_A_DAY) -> Floats:
    """N_m (1 + seasonality cos(2 pi t / 365)) at every half step, where RK4 needs it."""
    t = np.arange(2 * steps * DAYS + 1) / (2 * steps)
    return N_M * (1 + SEASONALITY * np.cos(2 * np.pi * t / 365))


def pad(draws: Floats, multiple: int) -> Floats:
    """Repeat the last draw until the count is a multiple of `multiple`."""
    missing = -len(draws) % multiple
    return np.pad(draws, ((0, missing), (0, 0)), mode="edge") if missing else draws
