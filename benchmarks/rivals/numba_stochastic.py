"""`sir_si` in whole numbers under Numba's `prange`, from one imported case. A run stops when it dies out.

Draws come from a `Generator` for each thread, since the cost of `np.random.binomial` grows with its mean.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import get_num_threads, njit, prange
from numba.typed import List
from numpy.random import Generator
from numpy.typing import NDArray


class Town(NamedTuple):
    """The parameters of `sir_si`."""

    N_h: int = 112000
    N_m: int = 336000
    biting: float = 1 / 3
    beta_mh: float = 0.5
    beta_hm: float = 0.5
    eta: float = 1 / 7
    mu_m: float = 0.1
    mu_h: float = 1 / (79 * 365)


@njit(inline="always")
def _probability(hazard: float) -> float:
    return -math.expm1(-hazard)


@njit(inline="always")
def _chain(rng: Generator, town: Town, steps: int, h: float) -> int:
    """Every flow is drawn from the state at the start of the step, and shares out those who leave a class."""
    N_h, N_m, biting, beta_mh, beta_hm, eta, mu_m, mu_h = town
    to_human = biting * beta_mh / N_h
    to_mosquito = biting * beta_hm / N_h
    leaves = _probability((eta + mu_h) * h)
    dies = _probability(mu_h * h)
    mosquito_dies = _probability(mu_m * h)
    S_h = N_h - 1
    I_h = 1
    R_h = 0
    S_m = N_m
    I_m = 0
    cases = 0
    for _ in range(steps):
        force = to_mosquito * I_h
        new = rng.binomial(S_h, _probability(to_human * I_m * h))
        left = rng.binomial(I_h, leaves)
        dead = rng.binomial(left, mu_h / (eta + mu_h))
        gone = rng.binomial(S_m, _probability((force + mu_m) * h))
        bitten = rng.binomial(gone, force / (force + mu_m))
        I_h += new - left
        R_h += left - dead - rng.binomial(R_h, dies)
        S_h = N_h - I_h - R_h
        S_m += rng.poisson(mu_m * N_m * h) - gone
        I_m += bitten - rng.binomial(I_m, mosquito_dies)
        cases += new
        if I_h + I_m == 0:
            break
    return cases


@njit(inline="always")
def _split(rng: Generator, town: Town, steps: int, h: float) -> int:
    """Strang splitting: each flow alone for half a step, and again in reverse. The middle two are one draw."""
    N_h, N_m, biting, beta_mh, beta_hm, eta, mu_m, mu_h = town
    half = h / 2
    to_human = biting * beta_mh / N_h * half
    to_mosquito = biting * beta_hm / N_h * half
    recovers = _probability(eta * half)
    dies = _probability(mu_h * half)
    mosquito_dies = _probability(mu_m * half)
    births = mu_m * N_m * half
    middle = _probability(mu_m * h)
    I_h = 1
    R_h = 0  # S_h is the rest of N_h
    S_m = N_m
    I_m = 0
    cases = 0
    for _ in range(steps):
        new = rng.binomial(N_h - I_h - R_h, _probability(to_human * I_m))
        I_h += new
        cases += new
        recovered = rng.binomial(I_h, recovers)
        I_h -= recovered
        R_h += recovered
        I_h -= rng.binomial(I_h, dies)
        R_h -= rng.binomial(R_h, dies)
        bitten = rng.binomial(S_m, _probability(to_mosquito * I_h))
        S_m -= bitten
        I_m += bitten
        I_m -= rng.binomial(I_m, mosquito_dies)
        S_m += rng.poisson(births)

        S_m -= rng.binomial(S_m, middle)

        S_m += rng.poisson(births)
        I_m -= rng.binomial(I_m, mosquito_dies)
        bitten = rng.binomial(S_m, _probability(to_mosquito * I_h))
        S_m -= bitten
        I_m += bitten
        R_h -= rng.binomial(R_h, dies)
        I_h -= rng.binomial(I_h, dies)
        recovered = rng.binomial(I_h, recovers)
        I_h -= recovered
        R_h += recovered
        new = rng.binomial(N_h - I_h - R_h, _probability(to_human * I_m))
        I_h += new
        cases += new
        if I_h + I_m == 0:
            break
    return cases


@njit(parallel=True)
def _solve(rngs: list[Generator], town: Town, runs: int, steps: int, h: float, split: bool) -> NDArray[np.int64]:
    cases = np.empty(runs, np.int64)
    for thread in prange(len(rngs)):
        rng = rngs[np.int64(thread)]
        for run in range(np.int64(thread), runs, len(rngs)):
            cases[run] = _split(rng, town, steps, h) if split else _chain(rng, town, steps, h)
    return cases


def total_cases(town: Town, runs: int, days: int, steps_a_day: int, split: bool) -> NDArray[np.int64]:
    """The cases of each run after the imported one, by the split or else by the whole-step chain."""
    rngs = List(np.random.default_rng(0).spawn(get_num_threads()))
    return _solve(rngs, town, runs, days * steps_a_day, 1 / steps_a_day, split)
