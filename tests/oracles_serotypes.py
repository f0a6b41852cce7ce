"""`serotypes` in NumPy and SciPy, written from its equations. Nothing here imports the package."""

import numpy as np
from scipy.integrate import solve_ivp

DEFAULTS = {
    "density": 2.5, "seasonality": 0.3, "start_force": 0.04,
    "vaccine_coverage": 0.0, "vaccine_age": 6, "vaccine_start": 0, "screening": 0,
    "release_size": 0.0, "release_start": 0, "release_interval": 7, "release_count": 0,
}  # fmt: skip
BITING, IMPORTS, CROSS_IMMUNITY, SENSITIVITY, SPECIFICITY = 0.6, 1e-8, 365, 0.896, 0.947
MATURING, LARVAL_DEATH, MU = 1 / 19, 0.025, 0.1
EGGS = 2.69 * MU * (MATURING + LARVAL_DEATH) / MATURING
DYING, CATCHING = np.array([MU, MU / 0.95]), 0.125 * np.array([1, 0.4])  # wild, Wolbachia

AGES = np.array([*range(34), *range(40, 100, 10)])
HAD = np.array([[h >> k & 1 for k in range(4)] for h in range(16)])  # bit k of a history is serotype k
PAST = HAD.sum(1)
SHAPES = {
    "S_h": (16, 3, 40), "C_h": (16, 3, 40), "E_h": (4,), "I_h": (4,),
    "A": (2,), "S_m": (2,), "E_m": (2, 4), "I_m": (2, 4),
    "cases": (), "symptomatic": (), "hospitalised_by_group": (3, 40), "vaccinated": (), "screened": (),
}  # fmt: skip
COUNTERS = list(SHAPES)[8:]
ENDS = np.cumsum([np.prod(shape, dtype=int) for shape in SHAPES.values()])


def named(y):
    """Each state as a view of the flat vector, so that writing to one changes `y`."""
    parts = np.split(y, ENDS[:-1])
    return {name: part.reshape(shape) for (name, shape), part in zip(SHAPES.items(), parts, strict=True)}


def chances(vaccine_age, hospital):
    """The chance that an infection has symptoms, or ends in hospital, by history, serotype, vaccine and age."""
    months, b = np.clip(12 * (AGES - vaccine_age) + 3, 3, 180), np.log(2) / 73.08
    chance = np.empty((16, 4, 3, 40))
    for h, k in np.ndindex(16, 4):
        if PAST[h] == 0:
            n0, a, ts, ln_n50 = [296.1, 2046.4, 239.8, 223.8][k], np.log(2) / 1.903, -2.098, 4.920
            most = 1 + 0.729 * ([1.141, 1.138, 2.167, 1.027][k] if hospital else 1)
        else:
            n0, a, ts, most = [2462.0, 4749.2, 1701.4, 1367.9][k], np.log(2) / 4.328, 0.231, 1
            ln_n50 = [6.767, 7.015, 6.806, 6.075][k] if PAST[h] == 1 else 6.533
        fast, slow = np.exp(-a * months - b * ts), np.exp(-b * months - a * ts)
        titre = n0 * (fast + slow) / (np.exp(-a * ts) + np.exp(-b * ts))
        n50 = np.exp(ln_n50 + 0.454 * (AGES < 6) - 0.462 * hospital)
        chance[h, k] = [0.452 / 2.434, 0.452, 0.258 * 0.452 / 2.434][min(PAST[h], 2)]
        chance[h, k, 1:] *= most / (1 + (titre / n50) ** 2.692)
    return chance * (0.133 if hospital else 1)


def field(t, y, p, to_symptoms, to_hospital):
    slope = np.zeros_like(y)
    x, d = named(y), named(slope)
    N = x["S_h"].sum() + x["C_h"].sum()
    force = BITING * x["I_m"].sum(0) / N + IMPORTS
    new = ((1 - HAD) * force)[:, :, None, None] * x["S_h"][:, None]  # history, serotype, vaccine, age
    d["S_h"] += x["C_h"] / CROSS_IMMUNITY - new.sum(1) - p["death"] * x["S_h"]
    d["S_h"][0, 0, 0] += p["births"]
    d["C_h"] -= (1 / CROSS_IMMUNITY + p["death"]) * x["C_h"]
    for h, k in np.argwhere(HAD):
        d["C_h"][h] += new[h - 2**k, k]
    d["E_h"] += new.sum((0, 2, 3)) - x["E_h"] / 5
    d["I_h"] += x["E_h"] / 5 - x["I_h"] / 4
    d["cases"] += new.sum()
    d["symptomatic"] += (new * to_symptoms).sum()
    d["hospitalised_by_group"] += (new * to_hospital).sum((0, 1))

    W, B = adults(x)
    room = N * p["density"] * (MU / MATURING) / (MATURING * (EGGS - MU) / (MU * LARVAL_DEATH) - 1)
    room *= 1 + p["seasonality"] * np.cos(2 * np.pi * t / 365)
    laid = EGGS * np.array([W**2 / (W + B) + 0.85 * 0.05 * B, 0.85 * 0.95 * B])
    bitten = BITING * np.outer(CATCHING * x["S_m"], x["I_h"]) / N
    d["A"] += laid - (MATURING + LARVAL_DEATH * (1 + x["A"].sum() / room)) * x["A"]
    d["S_m"] += MATURING * x["A"] - bitten.sum(1) - DYING * x["S_m"]
    d["E_m"] += bitten - (1 / 8 + DYING[:, None]) * x["E_m"]
    d["I_m"] += x["E_m"] / 8 - DYING[:, None] * x["I_m"]
    return slope


def adults(x):
    return x["S_m"] + x["E_m"].sum(1) + x["I_m"].sum(1)


def start(p):
    y = np.zeros(ENDS[-1])
    x, mosquitoes = named(y), p["density"] * p["people"].sum()
    share = 1 - np.exp(-p["start_force"] * (AGES + 0.5))
    x["S_h"][:, 0] = p["people"] * share ** PAST[:, None] * (1 - share) ** (4 - PAST[:, None])
    x["I_m"][0] = mosquitoes * np.array([5, 6, 7, 8]) / 100_000
    x["S_m"][0] = mosquitoes - x["I_m"].sum()
    x["A"][0] = mosquitoes * MU / MATURING
    return y


def grow_older(x):
    for humans in x["S_h"], x["C_h"]:
        leaving = humans[..., :-1] / np.diff(AGES)
        humans[..., :-1] -= leaving
        humans[..., 1:] += leaving


def vaccinate(x, p):
    age = list(AGES).index(p["vaccine_age"])
    for humans in x["S_h"], x["C_h"]:
        offered = p["vaccine_coverage"] * humans[:, 0, age]
        given = offered * (np.where(PAST > 0, SENSITIVITY, 1 - SPECIFICITY) if p["screening"] else 1)
        humans[:, 0, age] -= given
        humans[0, 1, age] += given[0]
        humans[1:, 2, age] += given[1:]
        x["vaccinated"] += given.sum()
        x["screened"] += offered.sum() * p["screening"]


def read(x):
    humans = x["S_h"] + x["C_h"]
    return {name: x[name].copy() for name in COUNTERS} | {
        "I_h": x["I_h"].sum(),
        "hospitalised": x["hospitalised_by_group"].sum(),
        "seroprevalence_9": humans[1:, :, 9].sum() / humans[:, :, 9].sum(),
        "wolbachia_share": adults(x)[1] / adults(x).sum(),
        "people": humans.sum(),
    }


def solve(days, burn_in=0, **values):
    """Each read-out at `days`, after that day's events. `values` needs `births`, `death` and `people`."""
    assert values.keys() <= {*DEFAULTS, "births", "death", "people"}, "a value that this oracle would ignore"
    p = DEFAULTS | values | {name: np.asarray(values[name], float) for name in ("death", "people")}
    args = p, chances(p["vaccine_age"], hospital=False), chances(p["vaccine_age"], hospital=True)
    birthdays = [t for t in range(-365 * int(burn_in // 365), int(max(days)) + 1, 365) if t > -burn_in]
    releases = [p["release_start"] + i * p["release_interval"] for i in range(int(p["release_count"]))]
    releases = [t for t in releases if 0 <= t <= max(days)]
    y, now, seen = start(p), -burn_in, {}
    for t in sorted({0, *days, *birthdays, *releases}):
        if t > now:
            solution = solve_ivp(field, (now, t), y, "DOP853", args=args, rtol=1e-11, atol=1e-12)
            assert solution.success, solution.message
            y, now = solution.y[:, -1].copy(), t
        x = named(y)
        if t == 0:
            for name in COUNTERS:
                x[name][...] = 0
        if t in birthdays:
            grow_older(x)
            if t >= max(0, p["vaccine_start"]):
                vaccinate(x, p)
        x["S_m"][1] += releases.count(t) * p["release_size"] * (x["S_h"].sum() + x["C_h"].sum())
        seen[t] = read(x)
    return {name: np.array([seen[day][name] for day in days]) for name in seen[0]}
