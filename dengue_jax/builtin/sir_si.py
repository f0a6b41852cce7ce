"""`sir_si`: the outbreak of 2012 on Madeira."""

from collections.abc import Mapping

from dengue_jax.core.flows import Flows, flow
from dengue_jax.core.model import Model
from dengue_jax.core.parameter import Preset, parameter
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.traits import Traits
from dengue_jax.lazy import jnp


class SirSi(Model):
    """Humans (SIR) bitten by mosquitoes (SI) whose births follow the season.

    From Rodrigues, Monteiro and Torres, "Seasonality effects on Dengue".
    """

    N_h: Scalar = parameter(112000.0, unit="people", doc="humans", domain="positive", role="population")
    N_m: Scalar = parameter(336000.0, unit="individuals", doc="mean number of mosquitoes", scales=1)
    biting: Scalar = parameter(1 / 3, unit="1/day", doc="bites per mosquito")
    beta_mh: Scalar = parameter(
        0.2, unit="1", doc="chance that a bite infects a human", domain="probability", published=(0.1, 1)
    )
    beta_hm: Scalar = parameter(
        0.2, unit="1", doc="chance that a bite infects a mosquito", domain="probability", published=(0.1, 1)
    )
    mu_h: Scalar = parameter(1 / (79 * 365), unit="1/day", doc="human birth and death rate")
    eta: Scalar = parameter(1 / 7, unit="1/day", doc="human recovery rate", published=(1 / 15, 1 / 4))
    mu_m: Scalar = parameter(1 / 15, unit="1/day", doc="mosquito death rate", published=(1 / 45, 1 / 8))
    seasonality: Scalar = parameter(0.0, unit="1", doc="yearly swing in mosquito births", domain="probability")

    compartments = {
        "S_h": "susceptible humans",
        "I_h": "infectious humans",
        "R_h": "recovered humans",
        "S_m": "susceptible mosquitoes",
        "I_m": "infectious mosquitoes",
    }
    infected = ("I_h", "I_m")
    presets = {
        "madeira": Preset("Madeira's outbreak of 2012"),
        "cold": Preset("14 °C", {"beta_mh": 0.12, "beta_hm": 0.11, "mu_m": 0.04}),
        "tropical": Preset("26 °C", {"beta_mh": 0.99, "beta_hm": 0.95, "mu_m": 0.03}),
    }

    def initial(self, I_h: Scalar = 9.0, R_h: Scalar = 0.0) -> State:
        # The paper prints 335700 susceptible mosquitoes beside N_m = 336000; they keep that share.
        return State(S_h=self.N_h - I_h - R_h, I_h=I_h, R_h=R_h, S_m=self.N_m / 336000 * 335700, I_m=1000.0)

    def rates(self, t: Scalar, y: State) -> Flows:
        new = self.biting * self.beta_mh * y.I_m * y.S_h / self.N_h
        bitten = self.biting * self.beta_hm * y.I_h * y.S_m / self.N_h
        # The paper's seasonal equation drops N_m, which would wipe out the mosquitoes.
        births = self.mu_m * self.N_m * (1 + self.seasonality * jnp.cos(2 * jnp.pi * t / 365))
        yield flow(None, "S_h", self.mu_h * self.N_h, replaces_dead=True)
        yield from (flow(name, None, self.mu_h * y[name]) for name in self.humans)
        yield flow("S_h", "I_h", new, counts="cases")
        yield flow("S_m", "I_m", bitten)
        yield flow("I_h", "R_h", self.eta * y.I_h)
        yield from (flow(name, None, self.mu_m * y[name]) for name in self.mosquitoes)
        yield flow(None, "S_m", births)

    def equilibrium(self) -> Mapping[str, Scalar]:
        return {"S_m": self.N_m}

    def at_temperature(self, traits: Traits) -> Mapping[str, Scalar]:
        return {
            "biting": traits.biting,
            "beta_mh": traits.to_human,
            "beta_hm": traits.to_mosquito,
            "mu_m": traits.mortality,
        }

    def with_breeding(self, factor: Scalar) -> Mapping[str, Scalar]:
        return {"N_m": self.N_m * factor}
