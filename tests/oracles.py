"""The models in NumPy and SciPy, written from their equations. Nothing here imports the package."""

import json
import math
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

SIR_SI = {
    "N_h": 112000, "N_m": 336000, "biting": 1 / 3, "beta_mh": 0.2, "beta_hm": 0.2,
    "mu_h": 1 / (79 * 365), "eta": 1 / 7, "mu_m": 1 / 15, "seasonality": 0.0, "I_h": 9.0,
}  # fmt: skip
SIR_SI_RANGES = {"beta_mh": (0.1, 1), "beta_hm": (0.1, 1), "eta": (1 / 15, 1 / 4), "mu_m": (1 / 45, 1 / 8)}
SIR_SI_PRESETS = {
    "cold": {"beta_mh": 0.12, "beta_hm": 0.11, "mu_m": 0.04},
    "tropical": {"beta_mh": 0.99, "beta_hm": 0.95, "mu_m": 0.03},
    "madeira": {"beta_mh": 0.2, "beta_hm": 0.2, "mu_m": 1 / 15},
}
SEMARANG = {
    "N": 1.5e6, "M": 1.5e6, "beta": 0.02, "gamma": 1 / 30, "mu": 1 / (65 * 365),
    "rho": 0.1, "theta": 0.2, "nu": 0.5, "I_h": 300.0,
}  # fmt: skip
SEIR_SEI = {
    "N_h": 10000, "c_vh": 0.75, "c_hv": 0.375, "life_h": 25000, "life_m": 4,
    "incubation_h": 5, "incubation_m": 10, "infectious": 3, "recruitment": 5000,
}  # fmt: skip


def reference(model):
    """Return the stored cases of a model, from independent solvers."""
    return json.loads((Path(__file__).parent / "reference" / f"{model}.json").read_text())


def integrate(field, start, days, method="DOP853", rtol=1e-11, atol=1e-11, **options):
    """Return each state at days 0 to `days`, with `peak`, `peak_day` and `total_cases`."""
    times = np.arange(days + 1)
    solution = solve_ivp(field, (0, days), [*start.values(), 0], method, times, rtol=rtol, atol=atol, **options)
    assert solution.success, solution.message
    run = dict(zip([*start, "cases"], solution.y, strict=True))
    return run | {"peak": run["I_h"].max(), "peak_day": run["I_h"].argmax(), "total_cases": run["cases"][-1]}


def sir_si(values, days=365, **solver):
    p = SIR_SI | values

    def field(t, y):
        S, I_h, R, U, V, _ = y.tolist()
        new = p["biting"] * p["beta_mh"] * V * S / p["N_h"]
        bitten = p["biting"] * p["beta_hm"] * I_h * U / p["N_h"]
        births = p["mu_m"] * p["N_m"] * (1 + p["seasonality"] * math.cos(2 * math.pi * t / 365))
        return [
            p["mu_h"] * (p["N_h"] - S) - new,
            new - (p["eta"] + p["mu_h"]) * I_h,
            p["eta"] * I_h - p["mu_h"] * R,
            births - bitten - p["mu_m"] * U,
            bitten - p["mu_m"] * V,
            new,
        ]

    start = {"S_h": p["N_h"] - p["I_h"], "I_h": p["I_h"], "R_h": 0, "S_m": 335700, "I_m": 1000}
    return integrate(field, start, days, **solver)


def sir_uv(values, days=365, **solver):
    p = SEMARANG | values

    def field(t, y):
        S, I_h, R, U, V, _ = y.tolist()
        new = p["beta"] * S * V / p["M"]
        bitten = p["theta"] * U * I_h / p["N"]
        return [
            p["mu"] * (p["N"] - S) - new,
            new - (p["gamma"] + p["mu"]) * I_h,
            p["gamma"] * I_h - p["mu"] * R,
            p["rho"] * (p["M"] - U) - bitten,
            bitten - p["rho"] * V,
            new,
        ]

    V = p["M"] * p["I_h"] / (p["I_h"] + p["rho"] / p["theta"] * p["N"])
    start = {"S_h": p["N"] - p["I_h"], "I_h": p["I_h"], "R_h": 0, "S_m": p["M"] - V, "I_m": V}
    return integrate(field, start, days, **solver)


def ir(values, days=365, **solver):
    p = SEMARANG | values

    def field(t, y):
        I_h, R, _ = y.tolist()
        new = p["beta"] * (p["N"] - I_h - R) * I_h / (I_h + p["nu"] * p["N"])
        return [new - (p["gamma"] + p["mu"]) * I_h, p["gamma"] * I_h - p["mu"] * R, new]

    return integrate(field, {"I_h": p["I_h"], "R_h": 0}, days, **solver)


def seir_sei(values, days=365, **solver):
    p = SEIR_SEI | values
    mu = 1 / p["life_h"]
    nu = 1 / p["life_m"]

    def field(t, y):
        S, E, I_h, R, U, W, V, _ = y.tolist()
        new = p["c_vh"] * S * V / p["N_h"]
        bitten = p["c_hv"] * U * I_h / p["N_h"]
        onsets = E / p["incubation_h"]
        incubated = W / p["incubation_m"]
        recovered = I_h / p["infectious"]
        return [
            mu * (p["N_h"] - S) - new,
            new - onsets - mu * E,
            onsets - recovered - mu * I_h,
            recovered - mu * R,
            p["recruitment"] - nu * U - bitten,
            bitten - incubated - nu * W,
            incubated - nu * V,
            onsets,
        ]

    start = {"S_h": p["N_h"], "E_h": 0, "I_h": 0, "R_h": 0, "S_m": 20000, "E_m": 0, "I_m": 1}
    return integrate(field, start, days, **solver)


def r0(model, values):
    """Return the closed form of R0, from human to human."""
    if model == "sir_si":
        p = SIR_SI | values
        both_ways = p["biting"] ** 2 * p["beta_mh"] * p["beta_hm"] * p["N_m"] / p["N_h"]
        return both_ways / (p["mu_m"] * (p["eta"] + p["mu_h"]))
    if model == "seir_sei":
        p = SEIR_SEI | values
        survive = p["life_h"] / (p["life_h"] + p["incubation_h"])
        survive = survive * p["life_m"] / (p["life_m"] + p["incubation_m"])
        infected = p["c_hv"] * p["recruitment"] * p["life_m"] / p["N_h"]
        return survive * infected / (1 / p["infectious"] + 1 / p["life_h"]) * p["c_vh"] * p["life_m"]
    p = SEMARANG | values
    nu = {"ir": p["nu"], "sir_uv": p["rho"] / p["theta"]}[model]
    return p["beta"] / (nu * (p["gamma"] + p["mu"]))
