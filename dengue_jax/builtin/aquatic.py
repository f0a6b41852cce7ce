"""`aquatic`: dengue with the mosquitoes' aquatic phase, in patches joined by migration."""

from collections.abc import Mapping

from dengue_jax.core.flows import Flows, flow
from dengue_jax.core.model import Model, per
from dengue_jax.core.parameter import Preset, parameter
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.traits import Traits
from dengue_jax.lazy import jnp


class Aquatic(Model):
    """Humans (SIR), adult mosquitoes (SI), and the eggs, larvae and pupae that they come from.

    From Santos (2017), "Patches Approach to Investigate the Populational Dynamics in Dengue".
    """

    phi: Scalar = parameter(6.353, unit="1/day", doc="eggs laid per mosquito")
    capacity: Scalar = parameter(13.0, unit="individuals", doc="aquatic carrying capacity", scales=1)
    alpha: Scalar = parameter(0.121, unit="1/day", doc="emergence rate")
    mu_a: Scalar = parameter(0.0583, unit="1/day", doc="aquatic death rate")
    mu_h: Scalar = parameter(0.457e-4, unit="1/day", doc="human birth and death rate")
    mu_v: Scalar = parameter(0.25, unit="1/day", doc="adult mosquito death rate")
    biting: Scalar = parameter(1.0, unit="1/day", doc="bites per mosquito")
    gamma: Scalar = parameter(0.167, unit="1/day", doc="human recovery rate")
    beta_h: Scalar = parameter(0.4, unit="1", doc="chance that a bite infects a human", domain="probability")
    beta_v: Scalar = parameter(0.4, unit="1", doc="chance that a bite infects a mosquito", domain="probability")

    compartments = {
        "A": "eggs, larvae and pupae",
        "S_h": "susceptible humans",
        "I_h": "infectious humans",
        "R_h": "recovered humans",
        "S_m": "susceptible mosquitoes",
        "I_m": "infectious mosquitoes",
    }
    infected = ("I_h", "I_m")
    # The paper's travel rates are random and unprinted, so these are our own: a row for each origin.
    presets = {
        "one-patch": Preset("the paper's first test", days=120),
        "two-patches": Preset(
            "its second test",
            {"A": [100, 1e-4], "I_h": [0, 0], "S_m": [2000, 0], "I_m": [200, 0]},
            days=30,
            travel=[[0, 0.05], [0.02, 0]],
        ),
        "five-patches": Preset(
            "its third test",
            {
                "A": [100, 0, 0, 100, 1e-4],
                "S_h": [90000, 100000, 100000, 100000, 100000],
                "I_h": [2000, 0, 0, 0, 0],
                "S_m": [2000, 0, 2000, 2000, 0],
                "I_m": [0, 0, 10, 0, 0],
            },
            days=30,
            travel=[
                [0, 0.01, 0, 0, 0.02],
                [0.02, 0, 0.04, 0, 0],
                [0, 0.03, 0, 0.02, 0],
                [0, 0, 0.01, 0, 0.05],
                [0.05, 0, 0, 0.03, 0],
            ],
        ),
    }

    def initial(self, I_h: Scalar = 200.0, R_h: Scalar = 0.0) -> State:
        return State(A=1e-4, S_h=10000 - I_h - R_h, I_h=I_h, R_h=R_h, S_m=2000.0)

    def rates(self, t: Scalar, y: State) -> Flows:
        N = y.S_h + y.I_h + y.R_h
        bites = self.biting * per(N)
        new = self.beta_h * bites * y.I_m * y.S_h
        bitten = self.beta_v * bites * y.I_h * y.S_m
        # The paper's phi (1 - A / capacity) turns negative, so it is split into laying and deaths by crowding.
        eggs = self.phi * (y.S_m + y.I_m) * per(self.capacity)  # per unit of capacity; none without water
        yield flow(None, "S_h", self.mu_h * N, replaces_dead=True)
        yield from (flow(name, None, self.mu_h * y[name]) for name in self.humans)
        yield flow("S_h", "I_h", new, counts="cases")
        yield flow("S_m", "I_m", bitten)
        yield flow("I_h", "R_h", self.gamma * y.I_h)
        yield from (flow(name, None, self.mu_v * y[name]) for name in self.mosquitoes)
        yield flow(None, "A", eggs * self.capacity)
        yield flow("A", "S_m", self.alpha * y.A)
        yield flow("A", None, (eggs + self.mu_a) * y.A)

    def losses(self) -> Mapping[str, Scalar]:
        humans = {"S_h": self.mu_h, "I_h": self.mu_h + self.gamma, "R_h": self.mu_h}
        return {"A": self.alpha + self.mu_a, **humans, "S_m": self.mu_v, "I_m": self.mu_v}

    def equilibrium(self) -> Mapping[str, Scalar]:
        renewal = self.phi * self.alpha
        A = self.capacity * jnp.maximum(renewal - self.mu_v * (self.alpha + self.mu_a), 0) * per(renewal)
        return {"A": A, "S_m": self.alpha * A / self.mu_v}

    def at_temperature(self, traits: Traits) -> Mapping[str, Scalar]:
        return {
            "biting": traits.biting,
            "beta_h": traits.to_human,
            "beta_v": traits.to_mosquito,
            "mu_v": traits.mortality,
        }

    def with_breeding(self, factor: Scalar) -> Mapping[str, Scalar]:
        return {"capacity": self.capacity * factor}
