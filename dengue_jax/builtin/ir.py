"""`ir`: dengue in Semarang, reduced to two equations."""

from collections.abc import Mapping

from dengue_jax.core.model import Model
from dengue_jax.core.parameter import Preset, parameter
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.traits import Traits


class Ir(Model):
    """Infectious and recovered humans, with the mosquitoes of sir_uv at quasi-equilibrium.

    From Götz and others (2017).
    """

    N: Scalar = parameter(1.5e6, unit="people", doc="humans", domain="positive", role="population")
    beta: Scalar = parameter(0.02, unit="1/day", doc="transmission rate")
    nu: Scalar = parameter(0.5, unit="1", doc="mosquito death rate over infection rate", domain="positive")
    gamma: Scalar = parameter(1 / 30, unit="1/day", doc="human recovery rate")
    mu: Scalar = parameter(1 / (65 * 365), unit="1/day", doc="human birth and death rate")

    compartments = {"I_h": "infectious humans", "R_h": "recovered humans"}
    infected = ("I_h",)
    no_network = "its susceptibles and mosquitoes are implicit. Use sir_uv"
    presets = {"semarang": Preset("Semarang, Indonesia; beta and the start are illustrative")}

    def initial(self) -> State:
        return State(I_h=300.0, R_h=0.0)

    def rates(self, t: Scalar, y: State) -> State:
        new = self.beta * (self.N - y.I_h - y.R_h) * y.I_h / (y.I_h + self.nu * self.N)
        return State(I_h=new - (self.gamma + self.mu) * y.I_h, R_h=self.gamma * y.I_h - self.mu * y.R_h, cases=new)

    def population(self, y: State) -> Scalar:
        return self.N

    def at_temperature(self, traits: Traits) -> Mapping[str, Scalar]:
        # As in sir_uv with one mosquito a head. Where none is infected, nu is huge but finite.
        nu = traits.mortality / (traits.biting * traits.to_mosquito + 1e-12)
        return {"beta": traits.biting * traits.to_human, "nu": nu}

    def with_breeding(self, factor: Scalar) -> Mapping[str, Scalar]:
        return {"beta": self.beta * factor}
