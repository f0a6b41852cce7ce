"""`seir_sei`: incubation in both hosts, with constant recruitment. `seir_delay` shares its base class."""

from collections.abc import Mapping

from dengue_jax.core.flows import Flows, flow
from dengue_jax.core.model import Model, per
from dengue_jax.core.parameter import Preset, parameter
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.traits import Traits


class Incubating(Model):
    """Humans (SEIR) and adult mosquitoes (SEI). A subclass says how many adults emerge."""

    N_h: Scalar = parameter(10000.0, unit="people", doc="humans", domain="positive", role="population")
    c_vh: Scalar = parameter(0.75, unit="1/day", doc="effective contact rate, mosquito to human")
    c_hv: Scalar = parameter(0.375, unit="1/day", doc="effective contact rate, human to mosquito")
    life_h: Scalar = parameter(25000.0, unit="day", doc="human lifespan", domain="positive")
    life_m: Scalar = parameter(4.0, unit="day", doc="adult mosquito lifespan", domain="positive")
    incubation_h: Scalar = parameter(5.0, unit="day", doc="incubation in humans", domain="positive")
    incubation_m: Scalar = parameter(10.0, unit="day", doc="incubation in mosquitoes", domain="positive")
    infectious: Scalar = parameter(3.0, unit="day", doc="infectious period in humans", domain="positive")
    death: Scalar = parameter(
        None, unit="1/day", doc="death rate of uninfected adults (1 / life_m unless set)", domain="positive"
    )

    compartments = {
        "S_h": "susceptible humans",
        "E_h": "incubating humans",
        "I_h": "infectious humans",
        "R_h": "recovered humans",
        "S_m": "susceptible mosquitoes",
        "E_m": "incubating mosquitoes",
        "I_m": "infectious mosquitoes",
    }
    infected = ("E_h", "I_h", "E_m", "I_m")

    @property
    def adult_death(self) -> Scalar:
        return 1 / self.life_m if self.death is None else self.death

    def initial(self, E_h: Scalar = 0.0, I_h: Scalar = 0.0, R_h: Scalar = 0.0) -> State:
        return State(S_h=self.N_h - E_h - I_h - R_h, E_h=E_h, I_h=I_h, R_h=R_h, S_m=20000.0, I_m=1.0)

    def transmission(self, y: State, emerging: Scalar) -> Flows:
        """Yield every flow of humans and adult mosquitoes, given the adults `emerging` a day."""
        new = self.c_vh * y.S_h * y.I_m / self.N_h
        bitten = self.c_hv * y.S_m * y.I_h / self.N_h
        yield flow(None, "S_h", self.N_h / self.life_h, replaces_dead=True)
        yield from (flow(name, None, y[name] / self.life_h) for name in self.humans)
        yield flow("S_h", "E_h", new)
        yield flow("E_h", "I_h", y.E_h / self.incubation_h, counts="cases")
        yield flow("I_h", "R_h", y.I_h / self.infectious)
        yield flow("S_m", "E_m", bitten)
        yield flow("E_m", "I_m", y.E_m / self.incubation_m)
        yield from (flow(name, None, y[name] / self.life_m) for name in ("E_m", "I_m"))
        yield flow("S_m", None, self.adult_death * y.S_m)
        yield flow(None, "S_m", emerging)

    def at_temperature(self, traits: Traits) -> Mapping[str, Scalar]:
        return {
            "c_vh": traits.biting * traits.to_human,
            "c_hv": traits.biting * traits.to_mosquito,
            "incubation_m": traits.incubation,
            "life_m": 1 / traits.mortality,
        }


class SeirSei(Incubating):
    """Humans (SEIR) and mosquitoes (SEI) that emerge at a constant rate.

    The model after Newton and Reiter on which Miorelli and Adami (1999) build.
    """

    recruitment: Scalar = parameter(5000.0, unit="1/day", doc="adult mosquitoes that emerge", scales=1)

    presets = {"miorelli-adami": Preset("a town of 10,000 and one infectious mosquito")}

    def rates(self, t: Scalar, y: State) -> Flows:
        yield from self.transmission(y, emerging=self.recruitment)

    def equilibrium(self) -> Mapping[str, Scalar]:
        return {"S_m": self.recruitment * per(self.adult_death)}

    def with_breeding(self, factor: Scalar) -> Mapping[str, Scalar]:
        return {"recruitment": self.recruitment * factor}
