"""`communities`: three communities in Quindío, with control."""

from collections.abc import Mapping

import numpy as np

from dengue_jax.core.model import Model, per
from dengue_jax.core.parameter import Preset, parameter
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.traits import Traits
from dengue_jax.lazy import jnp


class Communities(Model):
    """Three communities (SI) that share their susceptibles, with prevention and chemical control.

    From Abello Muñoz, Arredondo Montoya and Muñoz Loaiza (2016), "A Simulation Model with Community Structure for the
    Dengue Control".
    """

    sigma: Scalar = parameter(0.0, unit="1", doc="share of bites that are prevented", domain="probability")
    omega: Scalar = parameter(0.0, unit="1/day", doc="mosquito death rate from chemical control")
    beta: Scalar = parameter([0.02, 0.02, 0.001], unit="1/day", doc="transmission rate to humans")
    delta: Scalar = parameter([0.375, 0.25, 0.125], unit="1/day", doc="transmission rate to mosquitoes")
    capacity: Scalar = parameter([40000, 32000, 24000], unit="individuals", doc="aquatic carrying capacity")
    theta: Scalar = parameter(1 / 7, unit="1/day", doc="human recovery rate")
    alpha: Scalar = parameter(1e-4, unit="1/day", doc="death rate from dengue")
    eta: Scalar = parameter(0.121, unit="1/day", doc="emergence rate")
    epsilon: Scalar = parameter(0.25, unit="1/day", doc="natural death rate of adult mosquitoes")
    phi: Scalar = parameter(6.353, unit="1/day", doc="eggs laid per mosquito")
    pi: Scalar = parameter(0.0583, unit="1/day", doc="aquatic death rate")

    compartments = {
        "S_h": "susceptible humans",
        "I_h": "infectious humans",
        "S_m": "susceptible mosquitoes",
        "I_m": "infectious mosquitoes",
        "A": "eggs, larvae and pupae",
    }
    infected = ("I_h", "I_m")
    no_network = "its communities are already coupled, and it drops the recovered. Use aquatic with commuting"
    presets = {
        "quindio": Preset("no control; the paper gives only beta, and the rest is illustrative"),
        "prevention": Preset("half of the bites prevented", {"sigma": 0.5}),
        "chemical": Preset("chemical control", {"omega": 0.5}),
        "both": Preset("prevention and chemical control", {"sigma": 0.5, "omega": 0.5}),
    }

    @property
    def patches(self) -> tuple[str, ...]:
        return ("1", "2", "3")

    def initial(self) -> State:
        size = np.array([1.0, 0.8, 0.6])
        return State(S_h=10000 * size, I_h=100 * size, S_m=19000 * size, I_m=1000 * size, A=30000 * size)

    def rates(self, t: Scalar, y: State) -> State:
        # As printed, each community loses susceptibles in proportion to everyone's.
        new = (1 - self.sigma) * self.beta * y.I_m * per(y.S_m + y.I_m) * jnp.sum(y.S_h)
        bitten = self.delta * y.S_m * y.I_h * per(y.S_h + y.I_h)
        room = (self.capacity - y.A) * per(self.capacity)
        return State(
            S_h=-new,
            I_h=new - (self.theta + self.alpha) * y.I_h,
            S_m=self.eta * y.A - bitten - (self.epsilon + self.omega) * y.S_m,
            I_m=bitten - (self.epsilon + self.omega) * y.I_m,
            A=self.phi * (y.S_m + y.I_m) * room - (self.pi + self.eta) * y.A,
            cases=new,
        )

    def equilibrium(self) -> Mapping[str, Scalar]:
        renewal = self.phi * self.eta
        death = self.epsilon + self.omega
        A = self.capacity * jnp.maximum(renewal - death * (self.pi + self.eta), 0) * per(renewal)
        return {"A": A, "S_m": self.eta * A / death}

    def at_temperature(self, traits: Traits) -> Mapping[str, Scalar]:
        # beta is not a rate of bites here, so it stays.
        return {"delta": traits.biting * traits.to_mosquito, "epsilon": traits.mortality}

    def with_breeding(self, factor: Scalar) -> Mapping[str, Scalar]:
        return {"capacity": self.capacity * factor}
