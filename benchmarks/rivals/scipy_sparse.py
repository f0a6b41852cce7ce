"""`sir_si` with migration by SciPy's `solve_ivp`: vectorised NumPy, and travel as one CSR matrix."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array, diags_array

from benchmarks.problem import BITING, DAYS, MU_H, N_H, N_M, START, Floats

BETA_MH = 0.2
BETA_HM = 0.2
ETA = 1 / 7
MU_M = 1 / 15


def travel_matrix(origins: NDArray, destinations: NDArray, rates: Floats, size: int) -> csr_array:
    """Arrivals off the diagonal and departures on it, so that one product gives a state's net gain."""
    arrivals = csr_array((rates, (destinations.astype(np.int32), origins.astype(np.int32))), (size, size))
    return csr_array(arrivals - diags_array(np.bincount(origins, rates, size)))


def solve(
    travel: csr_array,
    people: Floats,
    infectious: Floats,
    method: str,
    tolerance: float,
    draw: Floats | tuple[float, float] = (BETA_MH, 1.0),
) -> Floats:
    """`peak` and `total_cases`, summed over the patches. `draw` is beta_mh and travel_scale."""
    beta_mh = draw[0]
    travel = draw[1] * travel
    size = len(people)
    births = MU_M * N_M / N_H * people

    def rates(t: float, y: Floats) -> Floats:
        S_h, I_h, R_h, S_m, I_m, _ = y.reshape(6, size)
        ever_infected = I_h + R_h
        bites = BITING / (S_h + ever_infected)
        new = beta_mh * bites * I_m * S_h
        bitten = BETA_HM * bites * I_h * S_m
        return np.concatenate(
            [
                travel @ S_h + MU_H * ever_infected - new,
                travel @ I_h + new - (ETA + MU_H) * I_h,
                travel @ R_h + ETA * I_h - MU_H * R_h,
                births - bitten - MU_M * S_m,
                bitten - MU_M * I_m,
                new,
            ]
        )

    zeros = np.zeros(size)
    start = np.concatenate([people - infectious, infectious, zeros, START[3] / N_H * people, zeros, zeros])
    run = solve_ivp(rates, (0, DAYS), start, method, np.arange(DAYS + 1), rtol=tolerance, atol=tolerance)
    if not run.success:
        raise RuntimeError(f"{method} failed: {run.message}")
    return np.array([run.y[size : 2 * size].sum(0).max(), run.y[5 * size :, -1].sum()])
