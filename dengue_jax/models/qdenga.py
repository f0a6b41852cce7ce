"""The chance that an infection ends in symptoms or in hospital, and what the vaccine Qdenga does to it.

After Cracknell Daniels and others (2024). The defaults are the medians of their posterior draws.
"""

from collections.abc import Iterator

import numpy as np

from dengue_jax.lazy import jnp
from dengue_jax.models.axis import Axis
from dengue_jax.models.base import Model
from dengue_jax.models.parameter import parameter
from dengue_jax.models.state import Scalar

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
