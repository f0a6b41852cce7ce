"""Networks, sprays and delays in NumPy and SciPy. Nothing here imports the package."""

import bisect
import itertools

import numpy as np
from scipy.integrate import solve_ivp

from tests.oracles import SEIR_SEI, SIR_SI

SIR_SI_STATES = ["S_h", "I_h", "R_h", "S_m", "I_m", "cases"]
SEIR_STATES = ["S_h", "E_h", "I_h", "R_h", "S_m", "E_m", "I_m", "cases"]
NO_SPRAY = {"spray_kill": 0, "spray_start": 0, "spray_count": 0, "spray_interval": 1}
SEIR_DELAY = {"fertility": 1.31, "alpha": 3.7810285787e-7, "tau": 18.5}


def _reciprocal_or_zero(x):
    return np.divide(1, x, out=np.zeros(len(x)), where=x > 0)


def _mixing(travel, coupling):
    """Return the generator of migration, and the shares of time. `travel` has a row for each origin."""
    moves = travel - np.diag(travel.sum(1))
    stay = np.eye(len(travel))
    return (moves.T, stay) if coupling == "migration" else (0 * moves, stay + moves)


def network(patches, travel, coupling, days):
    """Solve `sir_si` on a dense network, and return each state by day and patch."""
    p = SIR_SI | patches
    (moves, shares) = _mixing(travel, coupling)

    def field(t, y):
        S, I_h, R, U, V, _ = y.reshape(6, -1)
        N = S + I_h + R
        bites = p["biting"] * _reciprocal_or_zero(shares.T @ N)
        new = S * (shares @ (bites * p["beta_mh"] * V))
        bitten = bites * p["beta_hm"] * U * (shares.T @ I_h)
        humans = [
            p["mu_h"] * (N - S) - new + moves @ S,
            new - (p["eta"] + p["mu_h"]) * I_h + moves @ I_h,
            p["eta"] * I_h - p["mu_h"] * R + moves @ R,
        ]
        return np.concatenate([*humans, p["mu_m"] * (p["N_m"] - U) - bitten, bitten - p["mu_m"] * V, new])

    zero = np.zeros(len(travel))
    start = np.concatenate([p["population"] - p["I_h"], p["I_h"], zero, p["S_m"], p["I_m"], zero])
    run = solve_ivp(field, (0, days), start, "DOP853", np.arange(days + 1), rtol=1e-11, atol=1e-11)
    assert run.success, run.message
    return dict(zip(SIR_SI_STATES, run.y.reshape(6, len(travel), -1).transpose(0, 2, 1), strict=True))


def network_r0(patches, travel, coupling):
    """Return the largest eigenvalue of the dense next-generation matrix of `sir_si`."""
    p = SIR_SI | patches
    (moves, shares) = _mixing(travel, coupling)
    N = p["population"]
    bites = p["biting"] * _reciprocal_or_zero(shares.T @ N)
    to_humans = N[:, None] * shares * (bites * p["beta_mh"] / p["mu_m"])
    to_mosquitoes = (bites * p["beta_hm"] * p["N_m"])[:, None] * shares.T
    infectious_days = np.linalg.inv(np.eye(len(N)) * (p["eta"] + p["mu_h"]) - moves)
    return np.abs(np.linalg.eigvals(to_humans @ to_mosquitoes @ infectious_days)).max()


def sprayed_seir(values, days, delayed):
    """Solve `seir_delay` by the method of steps, or else `seir_sei`, restarting at every propagated breakpoint."""
    p = SEIR_SEI | SEIR_DELAY | NO_SPRAY | values
    mu = 1 / p["life_h"]
    nu = 1 / p["life_m"]
    tau = p["tau"]
    sprays = [round(p["spray_start"] + i * p["spray_interval"], 10) for i in range(int(p["spray_count"]))]
    lags = np.arange(0, days, tau) if delayed else [0]
    breaks = sorted({min(round(t + lag, 10), days) for t in [0, days, *sprays] for lag in lags})
    starts = []
    pieces = []

    def field(t, y, past):
        S, E, I_h, R, U, W, V, _, L, P = y.tolist()
        new = p["c_vh"] * S * V / p["N_h"]
        bitten = p["c_hv"] * U * I_h / p["N_h"]
        onsets = E / p["incubation_h"]
        incubated = W / p["incubation_m"]
        recovered = I_h / p["infectious"]
        lagged = past(t - tau) if past else np.zeros(10)
        emerging = P * p["fertility"] * lagged[4] if delayed else p["recruitment"]
        return [
            mu * (p["N_h"] - S) - new,
            new - onsets - mu * E,
            onsets - recovered - mu * I_h,
            recovered - mu * R,
            emerging - nu * U - bitten,
            bitten - incubated - nu * W,
            incubated - nu * V,
            onsets,
            p["fertility"] * U - emerging - p["alpha"] * L**2 if delayed else 0,
            p["alpha"] * P * (lagged[8] - L),
        ]

    def after_any_spray(t, y):
        is_adult_mosquito = [0, 0, 0, 0, 1, 1, 1, 0, 0, 0]
        return y * np.where(is_adult_mosquito, 1 - p["spray_kill"], 1) if t in sprays else y

    y = after_any_spray(0, np.array([p["N_h"], 0, 0, 0, 20000, 0, 1, 0, 0, 1.0]))
    for t0, t1 in itertools.pairwise(breaks):
        middle = (t0 + t1) / 2 - tau
        past = pieces[bisect.bisect(starts, middle) - 1] if delayed and middle > 0 else None
        run = solve_ivp(field, (t0, t1), y, "DOP853", dense_output=True, args=(past,), rtol=1e-10, atol=1e-12)
        assert run.success, run.message
        starts.append(t0)
        pieces.append(run.sol)
        y = after_any_spray(t1, run.y[:, -1])
    daily = np.array([*(pieces[bisect.bisect(starts, t) - 1](t) for t in range(days)), y])
    names = [*SEIR_STATES, "L", "P"] if delayed else SEIR_STATES
    return dict(zip(names, daily.T, strict=False))


def aquatic_cases_by_implicit_loss(dt, days=120):
    """Return the cases of `aquatic` in one patch by Euler's method, each state divided by 1 + dt * its loss."""
    y = (1e-4, 9800, 200, 0, 2000, 0)
    mu = 0.457e-4
    cases = 0
    for _ in range(round(days / dt)):
        A, S, I_h, R, U, V = y
        N = S + I_h + R
        new = 0.4 * V * S / N
        bitten = 0.4 * I_h * U / N
        y = (
            (A + dt * 6.353 * (1 - A / 13) * (U + V)) / (1 + dt * (0.121 + 0.0583)),
            (S + dt * (mu * N - new)) / (1 + dt * mu),
            (I_h + dt * new) / (1 + dt * (mu + 0.167)),
            (R + dt * 0.167 * I_h) / (1 + dt * mu),
            (U + dt * (0.121 * A - bitten)) / (1 + dt * 0.25),
            (V + dt * bitten) / (1 + dt * 0.25),
        )
        cases += dt * new
    return cases
