"""`sir_si` event by event, by the direct method of Gillespie (1977). Nothing here imports the package."""

import numpy as np
from numba import njit

NAMES = ("total_cases", "peak", "peak_day", "extinction_day")
# Each event's change to S_h, I_h, R_h, S_m, I_m and cases. A human who dies is replaced by a susceptible.
CHANGES = np.array(
    [
        [0, 0, 0, 1, 0, 0],  # a mosquito is born
        [0, 0, 0, -1, 0, 0],  # a susceptible one dies
        [0, 0, 0, 0, -1, 0],  # an infectious one dies
        [0, 0, 0, -1, 1, 0],  # a mosquito is infected
        [-1, 1, 0, 0, 0, 1],  # a human is infected
        [0, -1, 1, 0, 0, 0],  # recovers
        [1, -1, 0, 0, 0, 0],  # dies infectious
        [1, 0, -1, 0, 0, 0],  # dies recovered
    ]
)


@njit(cache=False)
def _run(rng, days, start, births, to_human, to_mosquito, eta, mu_m, mu_h):
    y = start.copy()
    peak = start[1]
    peak_day = 0
    if y[1] + y[4] == 0:
        return 0, peak, peak_day, 0.0
    for day in range(1, days + 1):
        t = 0.0  # waits have no memory, so the one that passes midnight can be drawn anew
        while y[1] + y[4] > 0:
            S_h, I_h, R_h, S_m, I_m, _ = y
            bitten = to_mosquito * I_h * S_m
            new = to_human * I_m * S_h
            rates = (births, mu_m * S_m, mu_m * I_m, bitten, new, eta * I_h, mu_h * I_h, mu_h * R_h)
            total = sum(rates)
            t += rng.standard_exponential() / total if total > 0 else np.inf
            if t > 1:
                break
            target = rng.random() * total
            event = 0
            cumulative = rates[0]
            while cumulative <= target:
                event += 1
                cumulative += rates[event]
            for i in range(6):
                y[i] += CHANGES[event, i]
        if y[1] > peak:
            peak = y[1]
            peak_day = day
        if y[1] + y[4] == 0:
            return y[5], peak, peak_day, float(day)
    return y[5], peak, peak_day, np.nan


def sir_si(replicates, days, seed, N_h, N_m, biting, beta_mh, beta_hm, eta, mu_m, mu_h, I_h, I_m, S_m):
    """Return an array of each of `NAMES`. I_h is read at whole days, and the cases leave out those at the start."""
    rng = np.random.default_rng(seed)
    start = np.array([N_h - I_h, I_h, 0, S_m, I_m, 0], np.int64)
    rates = [float(rate) for rate in (mu_m * N_m, biting * beta_mh / N_h, biting * beta_hm / N_h, eta, mu_m, mu_h)]
    runs = np.array([_run(rng, int(days), start, *rates) for _ in range(replicates)])
    return dict(zip(NAMES, runs.T, strict=True))
