"""RK4 under Numba's `prange`, with the seasonal term tabulated and no division in the loop.

One kernel takes a run at a time, as Numba is usually written. The other steps a block of runs
together, so that LLVM can use SIMD across them. Both leave out R_h, which no metric reads.
"""

from functools import partial

import numpy as np
from numba import njit, prange

from benchmarks.problem import BITING, DAYS, MU_H, N_H, START, STEPS_A_DAY, Contender, Floats, pad, season_table

State = tuple[float, float, float, float, float]  # S_h, I_h, S_m, I_m, cases
Constants = tuple[float, float, float, float]

FIRST = START[:2] + START[3:]
DT = 1 / STEPS_A_DAY
BLOCK = 64


@njit(fastmath=True, inline="always")
def _constants(draw: Floats) -> Constants:
    return BITING / N_H * draw[0], BITING / N_H * draw[1], draw[2] + MU_H, draw[3]


@njit(fastmath=True, inline="always")
def _rates(y: State, constants: Constants, season: float) -> State:
    S_h, I_h, S_m, I_m, _ = y
    to_human, to_mosquito, leaving, mu_m = constants
    new = to_human * I_m * S_h
    bitten = to_mosquito * I_h * S_m
    return (MU_H * (N_H - S_h) - new, new - leaving * I_h, mu_m * (season - S_m) - bitten, bitten - mu_m * I_m, new)


@njit(fastmath=True, inline="always")
def _add(y: State, h: float, k: State) -> State:
    return y[0] + h * k[0], y[1] + h * k[1], y[2] + h * k[2], y[3] + h * k[3], y[4] + h * k[4]


@njit(fastmath=True, inline="always")
def _step(y: State, constants: Constants, start: float, middle: float, end: float) -> State:
    k1 = _rates(y, constants, start)
    k2 = _rates(_add(y, DT / 2, k1), constants, middle)
    k3 = _rates(_add(y, DT / 2, k2), constants, middle)
    k4 = _rates(_add(y, DT, k3), constants, end)
    return _add(_add(_add(_add(y, DT / 6, k1), DT / 3, k2), DT / 3, k3), DT / 6, k4)


@njit(fastmath=True, parallel=True)
def _by_run(season: Floats, draws: Floats) -> Floats:
    out = np.empty((len(draws), 2))
    for run in prange(len(draws)):
        constants = _constants(draws[run])
        y = FIRST
        peak = y[1]
        for day in range(DAYS):
            for step in range(STEPS_A_DAY):
                at = 2 * (day * STEPS_A_DAY + step)
                y = _step(y, constants, season[at], season[at + 1], season[at + 2])
            peak = max(peak, y[1])
        out[run, 0] = peak
        out[run, 1] = y[4]
    return out


@njit(fastmath=True)
def _block(season: Floats, draws: Floats, out: Floats) -> None:
    # One flat array with constant offsets lets LLVM prove that the rows do not overlap.
    w = np.empty(10 * BLOCK)
    S_h = 0
    I_h = BLOCK
    S_m = 2 * BLOCK
    I_m = 3 * BLOCK
    cases = 4 * BLOCK
    a = 5 * BLOCK
    b = 6 * BLOCK
    c = 7 * BLOCK
    d = 8 * BLOCK
    peak = 9 * BLOCK
    for i in range(BLOCK):
        w[S_h + i], w[I_h + i], w[S_m + i], w[I_m + i], w[cases + i] = FIRST
        w[a + i], w[b + i], w[c + i], w[d + i] = _constants(draws[i])
        w[peak + i] = FIRST[1]
    for day in range(DAYS):
        for step in range(STEPS_A_DAY):
            at = 2 * (day * STEPS_A_DAY + step)
            start = season[at]
            middle = season[at + 1]
            end = season[at + 2]
            for i in range(BLOCK):
                y = w[S_h + i], w[I_h + i], w[S_m + i], w[I_m + i], w[cases + i]
                y = _step(y, (w[a + i], w[b + i], w[c + i], w[d + i]), start, middle, end)
                w[S_h + i], w[I_h + i], w[S_m + i], w[I_m + i], w[cases + i] = y
        for i in range(BLOCK):
            w[peak + i] = max(w[peak + i], w[I_h + i])
    for i in range(BLOCK):
        out[i, 0] = w[peak + i]
        out[i, 1] = w[cases + i]


@njit(parallel=True)
def _by_block(season: Floats, draws: Floats) -> Floats:
    out = np.empty((len(draws), 2))
    for block in prange(len(draws) // BLOCK):
        first = block * BLOCK
        _block(season, draws[first : first + BLOCK], out[first : first + BLOCK])
    return out


def contenders() -> list[Contender]:
    season = season_table()
    return [
        Contender("Numba prange RK4 1/4", partial(_by_run, season)),
        Contender(
            "Numba prange RK4 1/4, SIMD across runs", lambda draws: _by_block(season, pad(draws, BLOCK))[: len(draws)]
        ),
    ]
