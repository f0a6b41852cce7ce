"""`serotypes` by RK4 under Numba's `prange`: one run an iteration, with SIMD across vaccine groups and ages.

A stage is one pass over the humans, which finds their slopes, writes the next stage and sums the counters.
No slope is stored: the step's end is a weighted sum of its stages. Each history has a loop compiled for
it, which touches only the serotypes that apply.
"""

import numpy as np
from numba import njit, prange

from benchmarks.problem import Floats

Four = tuple[float, float, float, float]
Sums = tuple[Four, float, float, float]  # people open to each serotype, symptomatic, hospitalised, next N

BITING = 0.6
IMPORTS = 1e-8
WANING = 1 / 365
SEASONALITY = 0.3
START_FORCE = 0.04
ONSET_H = 1 / 5
RECOVERY = 1 / 4
ONSET_M = 1 / 8
MATURING = 1 / 19
LARVAL_DEATH = 0.025
MU = 0.1
EGGS = 2.69 * MU * (MATURING + LARVAL_DEATH) / MATURING
ROOM = MU / MATURING / (MATURING * (EGGS - MU) / (MU * LARVAL_DEATH) - 1)  # larvae for each adult
DYING = (MU, MU / 0.95)  # wild, Wolbachia
CATCHING = (0.125, 0.125 * 0.4)

AGES = np.array([*range(34), *range(40, 100, 10)], np.float64)
PAST = np.array([h.bit_count() for h in range(16)])  # bit k of a history is serotype k
# These have a row for each number of infections so far: none, one, more.
SYMPTOMS = np.array([0.452 / 2.434, 0.452, 0.258 * 0.452 / 2.434])
N0 = np.array([[296.1, 2046.4, 239.8, 223.8], *2 * [[2462.0, 4749.2, 1701.4, 1367.9]]])
HALF_LIFE = np.array([1.903, 4.328, 4.328])
SWITCH = np.array([-2.098, 0.231, 0.231])
LN_N50 = np.array([4 * [4.920], [6.767, 7.015, 6.806, 6.075], 4 * [6.533]])
MOST_SYMPTOMS = 1 + 0.729 * np.array([4 * [1], 4 * [0], 4 * [0]])
MOST_HOSPITAL = 1 + 0.729 * np.array([[1.141, 1.138, 2.167, 1.027], 4 * [0], 4 * [0]])

# One flat array with constant offsets lets LLVM prove that the rows do not overlap.
CLASSES = 40
ROW = 3 * CLASSES  # one history: vaccine group, then age
S_H = 0
C_H = 16 * ROW
E_H = 32 * ROW
I_H = E_H + 4
A = E_H + 8
S_M = E_H + 10
E_M = E_H + 12
I_M = E_H + 20
N_H = E_H + 28
COUNTERS = E_H + 29
SIZE = E_H + 32
DEATH = 4 * SIZE  # after the state and its three stages
NEWBORN = DEATH + ROW
TO_SYMPTOMS = DEATH + 2 * ROW
TO_HOSPITAL = DEATH + 14 * ROW
WORK = DEATH + 26 * ROW

inlined = njit(fastmath=True, error_model="numpy", forceinline=True)
compiled = njit(fastmath=True, error_model="numpy")


@inlined
def _advance(w: Floats, stage: int, at: int, dt: float, slope: float) -> float:
    """Write the next stage of state `at`; after the last stage, that is the state itself."""
    if stage < 3:
        value = w[at] + (dt if stage == 2 else dt / 2) * slope
    else:
        value = (w[SIZE + at] + 2 * w[2 * SIZE + at] + w[3 * SIZE + at] - w[at]) * (1 / 3) + dt / 6 * slope
    w[(stage + 1) % 4 * SIZE + at] = value
    return value


@inlined
def _history(w: Floats, stage: int, h: int, dt: float, force: Four, births: float, sums: Sums) -> Sums:
    susceptible, symptomatic, hospitalised, people = sums
    now = stage * SIZE
    free = (1 - (h & 1), 1 - (h >> 1 & 1), 1 - (h >> 2 & 1), 1 - (h >> 3 & 1))
    risks = 4 * ROW * min(4 - sum(free), 2)
    total = 0.0
    for i in range(ROW):
        at = h * ROW + i
        S = w[now + S_H + at]
        C = w[now + C_H + at]
        death = w[DEATH + i]
        leaving = death
        arriving = 0.0
        to_symptoms = 0.0
        to_hospital = 0.0
        for k in range(4):
            if h >> k & 1:
                arriving += force[k] * w[now + S_H + at - (ROW << k)]
            else:
                leaving += force[k]
                to_symptoms += force[k] * w[TO_SYMPTOMS + risks + k * ROW + i]
                to_hospital += force[k] * w[TO_HOSPITAL + risks + k * ROW + i]
        total += S
        symptomatic += to_symptoms * S
        hospitalised += to_hospital * S
        if h == 0:  # nobody is cross-protected without a past infection
            people += _advance(w, stage, S_H + at, dt, births * w[NEWBORN + i] - leaving * S)
        else:
            next_S = _advance(w, stage, S_H + at, dt, WANING * C - leaving * S)
            people += next_S + _advance(w, stage, C_H + at, dt, arriving - (WANING + death) * C)
    a, b, c, d = susceptible
    susceptible = a + free[0] * total, b + free[1] * total, c + free[2] * total, d + free[3] * total
    return susceptible, symptomatic, hospitalised, people


@inlined
def _four_histories(w: Floats, stage: int, h: int, dt: float, force: Four, births: float, sums: Sums) -> Sums:
    # Written out, because LLVM drops the tests of `h` only where it is a constant.
    sums = _history(w, stage, h, dt, force, births, sums)
    sums = _history(w, stage, h + 1, dt, force, births, sums)
    sums = _history(w, stage, h + 2, dt, force, births, sums)
    return _history(w, stage, h + 3, dt, force, births, sums)


@inlined
def _mosquitoes(w: Floats, stage: int, dt: float, bites: float, room: float) -> None:
    now = stage * SIZE
    W = w[now + S_M]
    B = w[now + S_M + 1]
    for k in range(4):
        W += w[now + E_M + k] + w[now + I_M + k]
        B += w[now + E_M + 4 + k] + w[now + I_M + 4 + k]
    laid = EGGS * (W * W / (W + B) + 0.85 * 0.05 * B), EGGS * 0.85 * 0.95 * B
    leaving = MATURING + LARVAL_DEATH * (1 + (w[now + A] + w[now + A + 1]) / room)
    for strain in range(2):
        larvae = w[now + A + strain]
        S = w[now + S_M + strain]
        dying = DYING[strain]
        slope = MATURING * larvae - dying * S
        for k in range(4):
            at = 4 * strain + k
            bitten = bites * CATCHING[strain] * S * w[now + I_H + k]
            exposed = w[now + E_M + at]
            slope -= bitten
            _advance(w, stage, E_M + at, dt, bitten - (ONSET_M + dying) * exposed)
            _advance(w, stage, I_M + at, dt, ONSET_M * exposed - dying * w[now + I_M + at])
        _advance(w, stage, S_M + strain, dt, slope)
        _advance(w, stage, A + strain, dt, laid[strain] - leaving * larvae)


@inlined
def _stage(w: Floats, stage: int, dt: float, births: float, room_a_person: float) -> None:
    now = stage * SIZE
    N = w[now + N_H]
    bites = BITING / N
    at = now + I_M
    force = (
        bites * (w[at] + w[at + 4]) + IMPORTS,
        bites * (w[at + 1] + w[at + 5]) + IMPORTS,
        bites * (w[at + 2] + w[at + 6]) + IMPORTS,
        bites * (w[at + 3] + w[at + 7]) + IMPORTS,
    )
    sums = (0.0, 0.0, 0.0, 0.0), 0.0, 0.0, 0.0
    sums = _four_histories(w, stage, 0, dt, force, births, sums)
    sums = _four_histories(w, stage, 4, dt, force, births, sums)
    sums = _four_histories(w, stage, 8, dt, force, births, sums)
    susceptible, symptomatic, hospitalised, people = _four_histories(w, stage, 12, dt, force, births, sums)
    w[(stage + 1) % 4 * SIZE + N_H] = people
    cases = 0.0
    for k in range(4):
        new = force[k] * susceptible[k]
        onsets = ONSET_H * w[now + E_H + k]
        cases += new
        _advance(w, stage, E_H + k, dt, new - onsets)
        _advance(w, stage, I_H + k, dt, onsets - RECOVERY * w[now + I_H + k])
    _advance(w, stage, COUNTERS, dt, cases)
    _advance(w, stage, COUNTERS + 1, dt, symptomatic)
    _advance(w, stage, COUNTERS + 2, dt, hospitalised)
    _mosquitoes(w, stage, dt, bites, room_a_person * N)


@compiled
def _year(w: Floats, births: float, density: float, room: Floats) -> None:
    steps = len(room) // 2
    dt = 365 / steps
    for step in range(steps):
        _stage(w, 0, dt, births, density * room[2 * step])
        _stage(w, 1, dt, births, density * room[2 * step + 1])
        _stage(w, 2, dt, births, density * room[2 * step + 1])
        _stage(w, 3, dt, births, density * room[2 * step + 2])


@compiled
def _fill_risks(w: Floats, vaccine_age: float) -> None:
    b = np.log(2) / 73.08
    for past, k, age in np.ndindex(3, 4, CLASSES):
        months = min(max(12 * (AGES[age] - vaccine_age) + 3, 3), 180)
        a = np.log(2) / HALF_LIFE[past]
        ts = SWITCH[past]
        left = (np.exp(-a * months - b * ts) + np.exp(-b * months - a * ts)) / (np.exp(-a * ts) + np.exp(-b * ts))
        ln_ratio = np.log(N0[past, k] * left) - LN_N50[past, k] - (0.454 if AGES[age] < 6 else 0.0)
        symptoms = MOST_SYMPTOMS[past, k] / (1 + np.exp(2.692 * ln_ratio))
        hospital = MOST_HOSPITAL[past, k] / (1 + np.exp(2.692 * (ln_ratio + 0.462)))
        for group in range(3):
            at = (4 * past + k) * ROW + group * CLASSES + age
            w[TO_SYMPTOMS + at] = SYMPTOMS[past] * (symptoms if group else 1.0)
            w[TO_HOSPITAL + at] = 0.133 * SYMPTOMS[past] * (hospital if group else 1.0)


@compiled
def _age_and_vaccinate(w: Floats, vaccine_class: int, coverage: float) -> None:
    for first in range(S_H, E_H, CLASSES):
        for age in range(CLASSES - 2, -1, -1):
            leaving = w[first + age] / (AGES[age + 1] - AGES[age])
            w[first + age] -= leaving
            w[first + age + 1] += leaving
    for row in range(32):
        at = row * ROW + vaccine_class
        given = coverage * w[at]
        w[at] -= given
        w[at + (2 if row % 16 else 1) * CLASSES] += given


@njit(parallel=True)
def _by_run(runs: Floats, first: Floats, births: float, room: Floats, years: int) -> Floats:
    out = np.empty((len(runs), 3))
    for run in prange(len(runs)):
        density, vaccine_age, coverage = runs[run]
        w = first.copy()
        for at in range(A, N_H):
            w[at] *= density
        _fill_risks(w, vaccine_age)
        for _ in range(years):
            _year(w, births, density, room)
            _age_and_vaccinate(w, np.searchsorted(AGES, vaccine_age), coverage)
        for counter in range(3):
            out[run, counter] = w[COUNTERS + counter]
    return out


def _first(death: Floats, people: Floats) -> Floats:
    """What every run starts from, with one adult mosquito a person."""
    w = np.zeros(WORK)
    N = people.sum()
    share = 1 - np.exp(-START_FORCE * (AGES + 0.5))
    past = PAST[:, None]
    w[S_H:C_H].reshape(16, 3, CLASSES)[:, 0] = people * share**past * (1 - share) ** (4 - past)
    w[I_M : I_M + 4] = N * np.array([5, 6, 7, 8]) / 100_000
    w[S_M] = N - w[I_M : I_M + 4].sum()
    w[A] = N * MU / MATURING
    w[N_H] = N
    w[DEATH : DEATH + ROW] = np.tile(death, 3)
    w[NEWBORN] = 1
    return w


def solve(runs: Floats, births: float, death: Floats, people: Floats, years: int, steps_a_year: int) -> Floats:
    """Total cases, symptomatic and hospitalised (runs, 3) of `runs` (runs, 3): density, vaccine age, coverage."""
    runs = np.ascontiguousarray(runs, np.float64)
    if not np.isin(runs[:, 1], AGES).all():
        raise ValueError("the vaccine age must be the start of an age class")
    room = ROOM * (1 + SEASONALITY * np.cos(np.linspace(0, 2 * np.pi, 2 * steps_a_year + 1)))
    return _by_run(runs, _first(np.asarray(death), np.asarray(people)), float(births), room, years)
