"""`serotypes` in NumPy and SciPy, written from its equations. Nothing here imports the package."""

import numpy as np
from scipy.integrate import solve_ivp

DEFAULTS = {
    "density": 2.5, "seasonality": 0.3, "start_force": 0.04,
    "vaccine_coverage": 0.0, "vaccine_age": 6, "vaccine_start": 0, "screening": 0,
    "release_size": 0.0, "release_start": 0, "release_interval": 7, "release_count": 0,
}  # fmt: skip
BITING = 0.6
IMPORTS = 1e-8
CROSS_IMMUNITY = 365
SENSITIVITY = 0.896
SPECIFICITY = 0.947
MATURING = 1 / 19
LARVAL_DEATH = 0.025
MU = 0.1
EGGS = 2.69 * MU * (MATURING + LARVAL_DEATH) / MATURING
ADULT_DEATH = np.array([MU, MU / 0.95])  # wild, Wolbachia
SUSCEPTIBILITY = 0.125 * np.array([1, 0.4])  # wild, Wolbachia

AGES = np.array([*range(34), *range(40, 100, 10)])
HAD = np.array([[h >> k & 1 for k in range(4)] for h in range(16)])  # bit k of a history is serotype k
PAST_INFECTIONS = HAD.sum(1)
SHAPES = {
    "S_h": (16, 3, 40), "C_h": (16, 3, 40), "E_h": (4,), "I_h": (4,),
    "A": (2,), "S_m": (2,), "E_m": (2, 4), "I_m": (2, 4),
    "cases": (), "symptomatic": (), "hospitalised_by_group": (3, 40), "vaccinated": (), "screened": (),
}  # fmt: skip
COUNTERS = list(SHAPES)[8:]
ENDS = np.cumsum([np.prod(shape, dtype=int) for shape in SHAPES.values()])


def state_views(y):
    """Return each state as a view of the flat vector, so that writing to one changes `y`."""
    parts = np.split(y, ENDS[:-1])
    return {name: part.reshape(shape) for (name, shape), part in zip(SHAPES.items(), parts, strict=True)}


def outcome_probabilities(vaccine_age, hospital):
    """Return the probability of symptoms, or of admission to hospital, by history, serotype, vaccine and age."""
    months = np.clip(12 * (AGES - vaccine_age) + 3, 3, 180)
    b = np.log(2) / 73.08
    probability = np.empty((16, 4, 3, 40))
    for h, k in np.ndindex(16, 4):
        if PAST_INFECTIONS[h] == 0:
            n0 = [296.1, 2046.4, 239.8, 223.8][k]
            a = np.log(2) / 1.903
            ts = -2.098
            ln_n50 = 4.920
            max_risk = 1 + 0.729 * ([1.141, 1.138, 2.167, 1.027][k] if hospital else 1)
        else:
            n0 = [2462.0, 4749.2, 1701.4, 1367.9][k]
            a = np.log(2) / 4.328
            ts = 0.231
            max_risk = 1
            ln_n50 = [6.767, 7.015, 6.806, 6.075][k] if PAST_INFECTIONS[h] == 1 else 6.533
        fast = np.exp(-a * months - b * ts)
        slow = np.exp(-b * months - a * ts)
        titre = n0 * (fast + slow) / (np.exp(-a * ts) + np.exp(-b * ts))
        n50 = np.exp(ln_n50 + 0.454 * (AGES < 6) - 0.462 * hospital)
        probability[h, k] = [0.452 / 2.434, 0.452, 0.258 * 0.452 / 2.434][min(PAST_INFECTIONS[h], 2)]
        probability[h, k, 1:] *= max_risk / (1 + (titre / n50) ** 2.692)
    return probability * (0.133 if hospital else 1)


def field(t, y, p, to_symptoms, to_hospital):
    slope = np.zeros_like(y)
    state = state_views(y)
    rate = state_views(slope)
    N = state["S_h"].sum() + state["C_h"].sum()
    force = BITING * state["I_m"].sum(0) / N + IMPORTS
    new = ((1 - HAD) * force)[:, :, None, None] * state["S_h"][:, None]  # history, serotype, vaccine, age
    rate["S_h"] += state["C_h"] / CROSS_IMMUNITY - new.sum(1) - p["death"] * state["S_h"]
    rate["S_h"][0, 0, 0] += p["births"]
    rate["C_h"] -= (1 / CROSS_IMMUNITY + p["death"]) * state["C_h"]
    for h, k in np.argwhere(HAD):
        rate["C_h"][h] += new[h - 2**k, k]
    rate["E_h"] += new.sum((0, 2, 3)) - state["E_h"] / 5
    rate["I_h"] += state["E_h"] / 5 - state["I_h"] / 4
    rate["cases"] += new.sum()
    rate["symptomatic"] += (new * to_symptoms).sum()
    rate["hospitalised_by_group"] += (new * to_hospital).sum((0, 1))

    W, B = adults(state)
    capacity = N * p["density"] * (MU / MATURING) / (MATURING * (EGGS - MU) / (MU * LARVAL_DEATH) - 1)
    capacity *= 1 + p["seasonality"] * np.cos(2 * np.pi * t / 365)
    laid = EGGS * np.array([W**2 / (W + B) + 0.85 * 0.05 * B, 0.85 * 0.95 * B])
    bitten = BITING * np.outer(SUSCEPTIBILITY * state["S_m"], state["I_h"]) / N
    rate["A"] += laid - (MATURING + LARVAL_DEATH * (1 + state["A"].sum() / capacity)) * state["A"]
    rate["S_m"] += MATURING * state["A"] - bitten.sum(1) - ADULT_DEATH * state["S_m"]
    rate["E_m"] += bitten - (1 / 8 + ADULT_DEATH[:, None]) * state["E_m"]
    rate["I_m"] += state["E_m"] / 8 - ADULT_DEATH[:, None] * state["I_m"]
    return slope


def adults(state):
    return state["S_m"] + state["E_m"].sum(1) + state["I_m"].sum(1)


def start(p):
    y = np.zeros(ENDS[-1])
    state = state_views(y)
    mosquitoes = p["density"] * p["people"].sum()
    share = 1 - np.exp(-p["start_force"] * (AGES + 0.5))
    state["S_h"][:, 0] = p["people"] * share ** PAST_INFECTIONS[:, None] * (1 - share) ** (4 - PAST_INFECTIONS[:, None])
    state["I_m"][0] = mosquitoes * np.array([5, 6, 7, 8]) / 100_000
    state["S_m"][0] = mosquitoes - state["I_m"].sum()
    state["A"][0] = mosquitoes * MU / MATURING
    return y


def grow_older(state):
    for humans in state["S_h"], state["C_h"]:
        leaving = humans[..., :-1] / np.diff(AGES)
        humans[..., :-1] -= leaving
        humans[..., 1:] += leaving


def vaccinate(state, p):
    age = list(AGES).index(p["vaccine_age"])
    for humans in state["S_h"], state["C_h"]:
        offered = p["vaccine_coverage"] * humans[:, 0, age]
        given = offered * (np.where(PAST_INFECTIONS > 0, SENSITIVITY, 1 - SPECIFICITY) if p["screening"] else 1)
        humans[:, 0, age] -= given
        humans[0, 1, age] += given[0]
        humans[1:, 2, age] += given[1:]
        state["vaccinated"] += given.sum()
        state["screened"] += offered.sum() * p["screening"]


def readouts(state):
    humans = state["S_h"] + state["C_h"]
    return {name: state[name].copy() for name in COUNTERS} | {
        "I_h": state["I_h"].sum(),
        "hospitalised": state["hospitalised_by_group"].sum(),
        "seroprevalence_9": humans[1:, :, 9].sum() / humans[:, :, 9].sum(),
        "wolbachia_share": adults(state)[1] / adults(state).sum(),
        "people": humans.sum(),
    }


def solve(days, burn_in=0, **values):
    """Return each read-out at `days`, after that day's events. `values` needs `births`, `death` and `people`."""
    assert values.keys() <= {*DEFAULTS, "births", "death", "people"}, "a value that this oracle would ignore"
    p = DEFAULTS | values | {name: np.asarray(values[name], float) for name in ("death", "people")}
    args = (
        p,
        outcome_probabilities(p["vaccine_age"], hospital=False),
        outcome_probabilities(p["vaccine_age"], hospital=True),
    )
    birthdays = [t for t in range(-365 * int(burn_in // 365), int(max(days)) + 1, 365) if t > -burn_in]
    releases = [p["release_start"] + i * p["release_interval"] for i in range(int(p["release_count"]))]
    releases = [t for t in releases if 0 <= t <= max(days)]
    y = start(p)
    now = -burn_in
    readouts_at = {}
    for t in sorted({0, *days, *birthdays, *releases}):
        if t > now:
            solution = solve_ivp(field, (now, t), y, "DOP853", args=args, rtol=1e-11, atol=1e-12)
            assert solution.success, solution.message
            y = solution.y[:, -1].copy()
            now = t
        state = state_views(y)
        if t == 0:
            for name in COUNTERS:
                state[name][...] = 0
        if t in birthdays:
            grow_older(state)
            if t >= max(0, p["vaccine_start"]):
                vaccinate(state, p)
        state["S_m"][1] += releases.count(t) * p["release_size"] * (state["S_h"].sum() + state["C_h"].sum())
        readouts_at[t] = readouts(state)
    return {name: np.array([readouts_at[day][name] for day in days]) for name in readouts_at[0]}
