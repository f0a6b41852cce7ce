"""A plain model for tests to vary, and SciPy's solution of its equations."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

from dengue_jax import Model, State, parameter

N_H = 50_000.0
N_M = 100_000.0
CONTACT = 0.12
GAMMA = 1 / 7
MU_M = 0.1
R0 = CONTACT**2 * N_M / (N_H * MU_M * GAMMA)


class Town(Model):
    """Humans (SIR) with no births, and a constant number of mosquitoes (SI)."""

    N_h: float = parameter(N_H, unit="people", doc="humans", domain="positive", role="population")
    N_m: float = parameter(N_M, unit="individuals", doc="mosquitoes", scales=1)
    contact: float = parameter(CONTACT, unit="1/day", doc="bites")
    gamma: float = parameter(GAMMA, unit="1/day", doc="recovery")
    mu_m: float = parameter(MU_M, unit="1/day", doc="mosquito deaths")
    compartments = dict.fromkeys(["S_h", "I_h", "R_h", "S_m", "I_m"], "individuals")
    infected = ("I_h", "I_m")

    def initial(self, I_h=10.0):
        return State(S_h=self.N_h - I_h, I_h=I_h, S_m=self.N_m)

    def flows(self, y, force=0.0, gamma=None):
        """The rates, with a further `force` of infection and perhaps another recovery rate."""
        gamma = self.gamma if gamma is None else gamma
        new = (self.contact * y.I_m + force) * y.S_h / self.N_h
        bitten = self.contact * y.I_h * y.S_m / self.N_h
        mosquitoes = {"S_m": self.mu_m * (self.N_m - y.S_m) - bitten, "I_m": bitten - self.mu_m * y.I_m}
        return State(S_h=-new, I_h=new - gamma * y.I_h, R_h=gamma * y.I_h, cases=new, **mosquitoes)

    def rates(self, t, y):
        return self.flows(y)


def town_cases(force, edges, days=365, start=0.0):
    """The cases of `Town` under a further `force(t)`, which is smooth between `edges`."""
    y = np.array([N_H - start, start, N_M, 0, 0])
    for low, high in itertools.pairwise(sorted({0, days, *(edge for edge in edges if 0 < edge < days)})):

        def rates(t, y, low=low, high=high):
            S_h, I_h, S_m, I_m, _ = y
            new = (CONTACT * I_m + force(np.clip(t, low + 1e-9, high - 1e-9))) * S_h / N_H
            bitten = CONTACT * I_h * S_m / N_H
            return [-new, new - GAMMA * I_h, MU_M * (N_M - S_m) - bitten, bitten - MU_M * I_m, new]

        y = solve_ivp(rates, (low, high), y, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return y[4]
