"""The chance that an infection ends in symptoms or in hospital, and what the vaccine Qdenga does to it.

After Cracknell Daniels and others (2024). The defaults are the medians of their posterior draws.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from dengue_jax.core.axis import Axis
from dengue_jax.core.events import pulse
from dengue_jax.core.flows import Flows, flow
from dengue_jax.core.model import Model, per
from dengue_jax.core.parameter import Preset, compartment, counter, parameter, readout
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.traits import Traits
from dengue_jax.lazy import jnp

AGES = np.array([*range(34), *range(40, 100, 10)])  # where each class begins
AGE = Axis("age", AGES.tolist(), unit="year")
SEROTYPE = Axis("serotype", [1, 2, 3, 4])
INFECTIONS = Axis("infections", ["none", "one", "more"])  # so far

_TITRES = [[296.1, 2046.4, 239.8, 223.8], *[[2462.0, 4749.2, 1701.4, 1367.9]] * 2]
_LN_N50 = [[4.920] * 4, [6.767, 7.015, 6.806, 6.075], [6.533] * 4]


class Qdenga(Model):
    """Disease, given infection. A subclass says who is infected."""

    symptoms_second: Scalar = parameter(
        0.452, unit="1", doc="chance of symptoms in a second infection", domain="probability"
    )
    second_over_first: Scalar = parameter(2.434, unit="1", doc="that over a first's", domain="positive")
    later_over_first: Scalar = parameter(0.258, unit="1", doc="a later infection's over a first's")
    hospital_share: Scalar = parameter(0.133, unit="1", doc="of those with symptoms", domain="probability")

    vaccine_age: Scalar = parameter(6.0, unit="year", doc="an age in the class vaccinated", domain="whole")
    titre: Scalar = parameter(_TITRES, unit="1", doc="titre after the last dose", axes=(INFECTIONS, SEROTYPE))
    half_life_short: Scalar = parameter(
        [1.903, 4.328, 4.328], unit="month", doc="titre's early half-life", domain="positive", axes=INFECTIONS
    )
    half_life_long: Scalar = parameter(73.08, unit="month", doc="its late half-life", domain="positive")
    decay_switch: Scalar = parameter(
        [-2.098, 0.231, 0.231], unit="month", doc="when the decay slows", domain="real", axes=INFECTIONS
    )
    ln_n50: Scalar = parameter(
        _LN_N50, unit="1", doc="log titre that halves the risk", domain="real", axes=(INFECTIONS, SEROTYPE)
    )
    young_shift: Scalar = parameter(0.454, unit="1", doc="rise in ln_n50 under age 6", domain="real")
    hospital_shift: Scalar = parameter(0.462, unit="1", doc="fall in ln_n50 for hospital", domain="real")
    steepness: Scalar = parameter(2.692, unit="1", doc="power of the titre in the risk", domain="positive")
    enhancement: Scalar = parameter(0.729, unit="1", doc="added risk of symptoms if seronegative")
    hospital_enhancement: Scalar = parameter(
        [1.141, 1.138, 2.167, 1.027], unit="1", doc="factor on that for hospital", axes=SEROTYPE
    )

    @property
    def cohort(self) -> Scalar:
        """Where the class that is vaccinated begins."""
        return jnp.max(jnp.where(self.vaccine_age >= AGES, AGES, 0))

    def relative_risk(self, most: Scalar, ln_n50: Scalar) -> Scalar:
        """Of the vaccinated, by infections so far, serotype and age. `most` is that of a seronegative with no titre."""
        u = jnp.clip(12.0 * (AGES - self.cohort) + 3, 3, 180)  # months since the last dose
        a, b = (np.log(2) / self.half_life_short)[:, None], np.log(2) / self.half_life_long
        ts = self.decay_switch[:, None]
        decay = (jnp.exp(-a * u - b * ts) + jnp.exp(-b * u - a * ts)) / (jnp.exp(-a * ts) + jnp.exp(-b * ts))
        n50 = jnp.exp(ln_n50[..., None] + self.young_shift * (AGES < 6))
        titre = self.titre[..., None] * decay[:, None]
        return jnp.where(np.eye(3, 1, dtype=bool), most, 1)[..., None] / (1 + (titre / n50) ** self.steepness)

    def outcomes(self) -> Iterator[tuple[str, Scalar, Scalar]]:
        """Each outcome, its chance by infections so far, and its relative risk."""
        first = self.symptoms_second / self.second_over_first
        chance = jnp.stack([first, self.symptoms_second, first * self.later_over_first])
        yield "symptomatic", chance, self.relative_risk(1 + self.enhancement, self.ln_n50)
        most = 1 + self.enhancement * self.hospital_enhancement
        risk = self.relative_risk(most, self.ln_n50 - self.hospital_shift)
        yield "hospitalised", self.hospital_share * chance, risk


# Four serotypes, age, a vaccine and Wolbachia: a deterministic form of the model of Cracknell Daniels and others.

HAD = np.array([[h >> k & 1 for k in range(4)] for h in range(16)])  # [history, serotype]
OPEN = 1 - HAD
WITHOUT = np.arange(16)[:, None] & ~(1 << np.arange(4))  # each history, less each serotype
SO_FAR = np.minimum(HAD.sum(1), 2)  # infections: none, one, more
OPEN_TO = [[np.flatnonzero(OPEN[:, k] * (n == SO_FAR)).tolist() for k in range(4)] for n in range(3)]
NEWBORN, UNVACCINATED = np.eye(1, 16 * 3 * 40).reshape(16, 3, 40), np.eye(3, 1)
GROUP = np.eye(3)[np.where(SO_FAR > 0, 2, 1), :, None]  # the vaccine group that each history joins
AGEING = np.append(1 / np.diff(AGES), 0)  # the share of each class that moves up in a year

HISTORY = Axis("history", ["+".join(str(k + 1) for k in np.flatnonzero(had)) or "none" for had in HAD])
VACCINE = Axis("vaccine", ["none", "seronegative", "seropositive"])
STRAIN = Axis("strain", ["wild", "wolbachia"])
HUMANS, GROUPS = (HISTORY, VACCINE, AGE), (VACCINE, AGE)


def _with_serotype(new: Scalar) -> Scalar:
    """Those newly infected with each serotype, in the histories that now have it."""
    return sum(HAD[:, k, None, None] * new[k][WITHOUT[:, k]] for k in range(4))


def _town(births: float) -> tuple[np.ndarray, np.ndarray]:
    """Illustrative death rates, and the people whom they keep in balance, counted just after they have aged."""
    death = 1e-6 + 2e-5 * np.exp(-2 * AGES) + 1e-7 * np.exp(0.095 * AGES)
    alive = np.exp(-365 * death)
    year = np.diag((1 - AGEING) * alive) + np.diag((AGEING * alive)[:-1], -1)
    return death, np.linalg.solve(np.eye(40) - year, births * (1 - alive[0]) / death[0] * (AGES == 1)).clip(0)


DEATH, PEOPLE = _town(births=36)


class Serotypes(Qdenga):
    """Four serotypes by age, with a vaccine and Wolbachia. Its defaults are illustrative."""

    people: Scalar = parameter(PEOPLE, unit="people", doc="humans at the start", axes=AGE, scales=1)
    births: Scalar = parameter(36.0, unit="people/day", doc="births", scales=1)
    death: Scalar = parameter(DEATH, unit="1/day", doc="human death rate", axes=AGE)
    start_force: Scalar = parameter(0.04, unit="1/year", doc="each serotype's force of infection in the past")
    imports: Scalar = parameter(1e-8, unit="1/day", doc="each serotype's force of infection from abroad")
    incubation_h: Scalar = parameter(5.0, unit="day", doc="incubation in humans", domain="positive")
    infectious: Scalar = parameter(4.0, unit="day", doc="infectious period in humans", domain="positive")
    cross_immunity: Scalar = parameter(365.0, unit="day", doc="protection from all", domain="positive")

    density: Scalar = parameter(2.5, unit="1", doc="wild adult mosquitoes a person", domain="positive")
    seasonality: Scalar = parameter(0.3, unit="1", doc="swing in room for larvae", domain="probability")
    biting: Scalar = parameter(0.6, unit="1/day", doc="bites per mosquito")
    to_human: Scalar = parameter(1.0, unit="1", doc="chance to infect a human", domain="probability")
    to_mosquito: Scalar = parameter(0.125, unit="1", doc="chance to infect a mosquito", domain="probability")
    incubation_m: Scalar = parameter(8.0, unit="day", doc="incubation in mosquitoes", domain="positive")
    mu_m: Scalar = parameter(0.1, unit="1/day", doc="wild adults' death rate", domain="positive")
    maturing: Scalar = parameter(1 / 19, unit="1/day", doc="larvae's rate of maturing", domain="positive")
    mu_a: Scalar = parameter(0.025, unit="1/day", doc="uncrowded larvae's death rate", domain="positive")
    offspring: Scalar = parameter(2.69, unit="1", doc="adults from one, uncrowded", domain="positive")

    wolbachia_fertility: Scalar = parameter(0.85, unit="1", doc="eggs, relative to the wild")
    wolbachia_lifespan: Scalar = parameter(0.95, unit="1", doc="life, relative to the wild", domain="positive")
    wolbachia_infection: Scalar = parameter(0.4, unit="1", doc="susceptibility, relative to the wild")
    wolbachia_inherited: Scalar = parameter(0.95, unit="1", doc="eggs that inherit it", domain="probability")
    release_size: Scalar = parameter(0.0, unit="1", doc="Wolbachia adults a person in a release")
    release_start: Scalar = parameter(0.0, unit="day", doc="time of the first release")
    release_interval: Scalar = parameter(7.0, unit="day", doc="time between releases", domain="positive")
    release_count: Scalar = parameter(0.0, unit="1", doc="releases", domain="whole")

    vaccine_coverage: Scalar = parameter(0.0, unit="1", doc="share of a cohort reached", domain="probability")
    vaccine_start: Scalar = parameter(0.0, unit="day", doc="time from which cohorts are vaccinated")
    screening: Scalar = parameter(0.0, unit="1", doc="1: vaccinate only after a positive test", domain="switch")
    test_sensitivity: Scalar = parameter(0.896, unit="1", doc="the test's sensitivity", domain="probability")
    test_specificity: Scalar = parameter(0.947, unit="1", doc="the test's specificity", domain="probability")

    compartments = {
        "S_h": compartment("humans open to the serotypes that they have not had", axes=HUMANS),
        "C_h": compartment("cross-protected humans", axes=HUMANS),
        "E_h": compartment("incubating humans", axes=SEROTYPE),
        "I_h": compartment("infectious humans", axes=SEROTYPE),
        "A": compartment("larvae", axes=STRAIN),
        "S_m": compartment("susceptible mosquitoes", axes=STRAIN),
        "E_m": compartment("incubating mosquitoes", axes=(STRAIN, SEROTYPE)),
        "I_m": compartment("infectious mosquitoes", axes=(STRAIN, SEROTYPE)),
        "symptomatic": counter("cases with symptoms"),
        "hospitalised": counter("cases in hospital"),
        "symptomatic_by_group": counter("cases with symptoms, by group", axes=GROUPS),
        "hospitalised_by_group": counter("cases in hospital, by group", axes=GROUPS),
        "hospitalised_spared": counter("admissions that the vaccine spares; below 0, it harms", axes=GROUPS),
        "vaccinated": counter("people vaccinated"),
        "screened": counter("people tested"),
        "released": counter("Wolbachia adults released", unit="individuals"),
    }
    infected = ("E_h", "I_h", "E_m", "I_m")
    presets = {"town": Preset("an illustrative town of a million, in balance")}

    def population(self, y: State) -> Scalar:
        return jnp.sum(y.S_h + y.C_h)  # E_h and I_h overlap them

    def initial(self) -> State:
        had = 1 - jnp.exp(-self.start_force * (AGES + 0.5))
        shares = jnp.where(HAD[..., None], had, 1 - had).prod(1)
        wild = self.density * jnp.sum(self.people) * np.array([1, 0])
        infectious = jnp.outer(wild, np.array([5, 6, 7, 8]) * 1e-5)
        return State(
            S_h=(shares * self.people)[:, None] * UNVACCINATED,
            A=wild * self.mu_m / self.maturing,
            S_m=wild - infectious.sum(1),
            I_m=infectious,
        )

    def rates(self, t: Scalar, y: State) -> Flows:
        N = self.population(y)
        force = self.biting * self.to_human * y.I_m.sum(0) * per(N) + self.imports
        new = (force * OPEN).T[..., None, None] * y.S_h  # by serotype
        yield flow(None, "S_h", self.births, into=lambda born: born * NEWBORN)
        yield from (flow(name, None, self.death * y[name]) for name in ("S_h", "C_h"))
        yield flow("C_h", "S_h", y.C_h / self.cross_immunity)
        yield flow("S_h", "C_h", new, into=_with_serotype, counts=self.disease)
        yield flow("E_h", "I_h", y.E_h / self.incubation_h)
        yield flow("I_h", None, y.I_h / self.infectious)

        m, s, mu = self.maturing, self.mu_a, self.mu_m
        wild, wolbachia = self.adults(y)
        eggs = self.offspring * mu * (m + s) / m
        room = self.density * (mu / m) / (m * (eggs - mu) / (mu * s) - 1)
        room *= 1 + self.seasonality * jnp.cos(2 * jnp.pi * t / 365)
        carriers, inherited = self.wolbachia_fertility * wolbachia, self.wolbachia_inherited
        laid = jnp.stack([wild**2 * per(wild + wolbachia) + (1 - inherited) * carriers, inherited * carriers])
        catching = self.biting * self.to_mosquito * jnp.array([1, self.wolbachia_infection])
        dying = mu / jnp.array([1, self.wolbachia_lifespan])
        yield flow("S_m", "E_m", jnp.outer(y.I_h, catching * y.S_m) * per(N), into=jnp.transpose)
        yield flow("E_m", "I_m", y.E_m / self.incubation_m)
        yield from (flow(name, None, dying[:, None] * y[name]) for name in ("E_m", "I_m"))
        yield flow("S_m", None, dying * y.S_m)
        yield flow(None, "A", eggs * laid)
        yield flow("A", "S_m", m * y.A)
        yield flow("A", None, s * (1 + y.A.sum() * per(N) / room) * y.A)

    def disease(self, infections: Scalar) -> dict[str, Scalar]:
        """What `infections` lead to. The vaccine changes symptoms and admissions alone."""
        # By the number of infections so far, serotype, vaccine group and age.
        new = jnp.array([[sum(infections[k, h] for h in row[k]) for k in range(4)] for row in OPEN_TO])
        plain, vaccinated, by_serotype = new[:, :, 0], new[:, :, 1:], new.sum((0, 2, 3))
        found = {"E_h": by_serotype, "cases": by_serotype.sum()}
        for name, chance, risk in self.outcomes():
            by_chance, by_risk = chance[:, None, None], chance[:, None, None] * risk
            found[name] = jnp.sum(chance * plain.sum((1, 2))) + jnp.sum(by_risk * vaccinated.sum(2))
            groups = (by_chance * plain)[:, :, None], by_risk[:, :, None] * vaccinated
            found[f"{name}_by_group"] = jnp.concatenate(groups, 2).sum((0, 1))
        spared = ((by_chance - by_risk)[:, :, None] * vaccinated).sum((0, 1))
        return found | {"hospitalised_spared": jnp.pad(spared, ((1, 0), (0, 0)))}

    def adults(self, y: State) -> Scalar:
        return y.S_m + (y.E_m + y.I_m).sum(1)

    @pulse(start=365, interval=365, calendar=True)
    def grow_older(self, t: Scalar, y: State) -> Flows:
        for name in ("S_h", "C_h"):
            yield flow(name, name, AGEING * y[name], into=lambda older: jnp.roll(older, 1, -1))

    @pulse(start=365, interval=365, calendar=True, strength="vaccine_coverage")
    def vaccinate(self, t: Scalar, y: State) -> Flows:
        reached = self.vaccine_coverage * (jnp.round(t) >= self.vaccine_start) * (self.cohort == AGES)
        positive = jnp.where(SO_FAR > 0, self.test_sensitivity, 1 - self.test_specificity)
        given = jnp.where(self.screening > 0, positive, 1)[:, None, None]
        for name in ("S_h", "C_h"):
            yield flow(
                name,
                name,
                jnp.stack([given, 1 - given]) * reached * UNVACCINATED * y[name],  # vaccinated, and sent home
                into=lambda seen: seen[0, :, :1] * GROUP + seen[1],
                counts=lambda seen: {"vaccinated": seen[0].sum(), "screened": self.screening * seen.sum()},
            )

    @pulse(start="release_start", interval="release_interval", count="release_count", strength="release_size")
    def release(self, t: Scalar, y: State) -> Flows:
        yield flow(None, "S_m", self.release_size * self.population(y) * np.array([0, 1]), counts="released")

    @readout(unit="1", doc="share of nine-year-olds who have been infected")
    def seroprevalence_9(self, y: State) -> Scalar:
        nine = y.S_h[..., 9] + y.C_h[..., 9]
        return nine[1:].sum() * per(nine.sum())

    @readout(unit="1", doc="share of adult mosquitoes with Wolbachia")
    def wolbachia_share(self, y: State) -> Scalar:
        return self.adults(y)[1] * per(self.adults(y).sum())

    def equilibrium(self) -> Mapping[str, Scalar]:
        wild = self.density * jnp.sum(self.people) * np.array([1, 0])
        naive = np.eye(1, 48).reshape(16, 3, 1) * self.people
        return {"S_h": naive, "A": wild * self.mu_m / self.maturing, "S_m": wild}

    def at_temperature(self, traits: Traits) -> Mapping[str, Scalar]:
        return {
            "biting": traits.biting,
            "to_human": traits.to_human,
            "to_mosquito": traits.to_mosquito,
            "incubation_m": traits.incubation,
            "mu_m": traits.mortality,
        }

    def with_breeding(self, factor: Scalar) -> Mapping[str, Scalar]:
        return {"density": self.density * factor}
