"""`sir_uv`: dengue in Semarang, with the mosquitoes written out."""

from collections.abc import Mapping

from dengue_jax.core.flows import Flows, flow
from dengue_jax.core.model import Model, per
from dengue_jax.core.parameter import Preset, parameter
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.traits import Traits


class SirUv(Model):
    """Humans (SIR) and a constant number of mosquitoes (SI).

    From Götz and others (2017).
    """

    N: Scalar = parameter(1.5e6, unit="people", doc="humans", domain="positive", role="population")
    M: Scalar = parameter(1.5e6, unit="individuals", doc="mosquitoes", scales=1)
    beta: Scalar = parameter(0.02, unit="1/day", doc="transmission rate to humans")
    theta: Scalar = parameter(0.2, unit="1/day", doc="transmission rate to mosquitoes")
    gamma: Scalar = parameter(1 / 30, unit="1/day", doc="human recovery rate")
    mu: Scalar = parameter(1 / (65 * 365), unit="1/day", doc="human birth and death rate")
    rho: Scalar = parameter(0.1, unit="1/day", doc="mosquito birth and death rate")

    compartments = {
        "S_h": "susceptible humans",
        "I_h": "infectious humans",
        "R_h": "recovered humans",
        "S_m": "susceptible mosquitoes",
        "I_m": "infectious mosquitoes",
    }
    infected = ("I_h", "I_m")
    presets = {"semarang": Preset("Semarang, Indonesia; beta, M and the start are illustrative")}

    def initial(self, I_h: Scalar = 300.0, R_h: Scalar = 0.0, I_m: Scalar = None) -> State:
        if I_m is None:  # in balance with the infectious humans
            I_m = self.M * self.theta * I_h * per(self.theta * I_h + self.rho * self.N)
        return State(S_h=self.N - I_h - R_h, I_h=I_h, R_h=R_h, S_m=self.M - I_m, I_m=I_m)

    def rates(self, t: Scalar, y: State) -> Flows:
        new = self.beta * y.S_h * y.I_m * per(self.M)
        bitten = self.theta * y.S_m * y.I_h / self.N
        yield flow(None, "S_h", self.mu * self.N, replaces_dead=True)
        yield from (flow(name, None, self.mu * y[name]) for name in self.humans)
        yield flow("S_h", "I_h", new, counts="cases")
        yield flow("S_m", "I_m", bitten)
        yield flow("I_h", "R_h", self.gamma * y.I_h)
        yield from (flow(name, None, self.rho * y[name]) for name in self.mosquitoes)
        yield flow(None, "S_m", self.rho * self.M)

    def equilibrium(self) -> Mapping[str, Scalar]:
        return {"S_m": self.M}

    def at_temperature(self, traits: Traits) -> Mapping[str, Scalar]:
        beta = traits.biting * traits.to_human * self.M / self.N
        return {"beta": beta, "theta": traits.biting * traits.to_mosquito, "rho": traits.mortality}

    def with_breeding(self, factor: Scalar) -> Mapping[str, Scalar]:
        # The number of mosquitoes is constant here, and acts only through beta.
        return {"beta": self.beta * factor}
