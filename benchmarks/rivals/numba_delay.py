"""`seir_delay` with spraying, by RK4 under Numba's `prange`: one run an iteration, no division in the loop.

The step divides both a day and `tau`, so every spray, the jump at `tau` and each echo fall between steps.
The history keeps each step's own start, middle and end, so no stage reads across a jump. R_h, which no
metric reads, is left out.
"""

import numpy as np
from numba import njit, prange

from benchmarks.problem import DAYS, Floats

State = tuple[float, float, float, float, float, float, float, float, float]

FIRST = (10_000.0, 0.0, 0.0, 20_000.0, 0.0, 1.0, 0.0, 1.0, 0.0)  # S_h, E_h, I_h, S_m, E_m, I_m, L, P, cases
N_H = 10_000.0
C_VH = 0.75
C_HV = 0.375
DEATH_H = 1 / 25_000
DEATH_M = 1 / 4
ONSET_H = 1 / 5
ONSET_M = 1 / 10
RECOVERY = 1 / 3
FERTILITY = 1.31
TAU = 18.5
ALPHA = 3.7810285787e-7


@njit(fastmath=True, inline="always")
def _rates(y: State, past_eggs: float, past_L: float) -> State:
    S_h, E_h, I_h, S_m, E_m, I_m, L, P, _ = y
    new = C_VH / N_H * S_h * I_m
    bitten = C_HV / N_H * S_m * I_h
    hatched = P * past_eggs
    return (
        DEATH_H * (N_H - S_h) - new,
        new - (ONSET_H + DEATH_H) * E_h,
        ONSET_H * E_h - (RECOVERY + DEATH_H) * I_h,
        hatched - DEATH_M * S_m - bitten,
        bitten - (ONSET_M + DEATH_M) * E_m,
        ONSET_M * E_m - DEATH_M * I_m,
        FERTILITY * S_m - hatched - ALPHA * L * L,
        ALPHA * P * (past_L - L),
        ONSET_H * E_h,
    )


@njit(fastmath=True, inline="always")
def _add(y: State, h: float, k: State) -> State:
    return (
        y[0] + h * k[0],
        y[1] + h * k[1],
        y[2] + h * k[2],
        y[3] + h * k[3],
        y[4] + h * k[4],
        y[5] + h * k[5],
        y[6] + h * k[6],
        y[7] + h * k[7],
        y[8] + h * k[8],
    )


@njit(fastmath=True, inline="always")
def _step(y: State, dt: float, past: Floats, at: int) -> State:
    """Row `at` holds eggs and L at the start, middle and end of the step `tau` ago, and then of this one."""
    k1 = _rates(y, past[at, 0], past[at, 1])
    k2 = _rates(_add(y, dt / 2, k1), past[at, 2], past[at, 3])
    k3 = _rates(_add(y, dt / 2, k2), past[at, 2], past[at, 3])
    k4 = _rates(_add(y, dt, k3), past[at, 4], past[at, 5])
    z = _add(_add(_add(_add(y, dt / 6, k1), dt / 3, k2), dt / 3, k3), dt / 6, k4)
    # The cubic Hermite midpoint needs the slope before any jump at the step's end.
    end = _rates(z, past[at, 4], past[at, 5])
    past[at, 0] = FERTILITY * y[3]
    past[at, 1] = y[6]
    past[at, 2] = FERTILITY * ((y[3] + z[3]) / 2 + dt / 8 * (k1[3] - end[3]))
    past[at, 3] = (y[6] + z[6]) / 2 + dt / 8 * (k1[6] - end[6])
    past[at, 4] = FERTILITY * z[3]
    past[at, 5] = z[6]
    return z


@njit(fastmath=True)
def _run(plan: Floats, steps_a_day: int) -> tuple[float, float]:
    spared = 1 - plan[0]
    left = int(plan[1])
    interval = int(plan[2])
    due = int(plan[3])
    dt = 1 / steps_a_day
    lag = int(TAU * steps_a_day)
    past = np.zeros((lag, 6))
    y = FIRST
    peak = FIRST[2]
    at = 0
    for day in range(DAYS):
        if left > 0 and day == due:
            y = y[0], y[1], y[2], spared * y[3], spared * y[4], spared * y[5], y[6], y[7], y[8]
            left -= 1
            due += interval
        for _ in range(steps_a_day):
            y = _step(y, dt, past, at)
            at = at + 1 if at + 1 < lag else 0
        peak = max(peak, y[2])
    return peak, y[8]


@njit(parallel=True)
def _by_run(plans: Floats, steps_a_day: int) -> Floats:
    out = np.empty((len(plans), 2))
    for run in prange(len(plans)):
        peak, cases = _run(plans[run], steps_a_day)
        out[run, 0] = peak
        out[run, 1] = cases
    return out


def solve(plans: Floats, steps_a_day: int) -> Floats:
    """`peak` and `total_cases` (runs, 2) of `plans` (runs, 4): kill, count, interval and start."""
    if TAU * steps_a_day % 1 or (plans[:, 1:] % 1).any():
        raise ValueError("the step must divide tau, and sprays must fall on whole days")
    return _by_run(np.ascontiguousarray(plans, np.float64), steps_a_day)
