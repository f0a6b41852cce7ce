"""A model of one's own: three ages, imported cases, and a yearly campaign among children. Values are illustrative."""

import jax.numpy as jnp

from dengue_jax import Axis, Model, Scalar, State, compartment, counter, parameter, pulse, readout, spell

AGE = Axis("age", ["child", "adult", "elder"])


class Campaign(Model):
    """Humans (SIR) in three ages, whose children are vaccinated, and a constant number of mosquitoes."""

    N_h: Scalar = parameter(50_000.0, unit="people", doc="humans", domain="positive", role="population")
    N_m: Scalar = parameter(100_000.0, unit="individuals", doc="mosquitoes", scales=1)
    contact: Scalar = parameter(0.12, unit="1/day", doc="infectious bites per mosquito")
    exposure: Scalar = parameter([1.5, 1.0, 0.5], unit="1", doc="relative bites", axes=AGE)
    severe: Scalar = parameter([0.05, 0.02, 0.1], unit="1", doc="share admitted", domain="probability", axes=AGE)
    gamma: Scalar = parameter(1 / 7, unit="1/day", doc="recovery rate")
    mu_m: Scalar = parameter(0.1, unit="1/day", doc="mosquito birth and death rate")
    imports: Scalar = parameter(1e-5, unit="1/day", doc="risk of infection abroad, in the holidays")
    campaign_day: Scalar = parameter(60.0, unit="day", doc="first day of vaccination")
    coverage: Scalar = parameter(0.5, unit="1", doc="share of children vaccinated", domain="probability")

    compartments = {
        "S_h": compartment("susceptible humans", axes=AGE),
        "I_h": compartment("infectious humans", axes=AGE),
        "R_h": compartment("immune humans", axes=AGE),
        "S_m": "susceptible mosquitoes",
        "I_m": "infectious mosquitoes",
        "admissions": counter("hospital admissions", axes=AGE),
        "doses": counter("doses of vaccine"),
    }
    infected = ("I_h", "I_m")

    def initial(self, I_h: Scalar = 0.0, R_h: Scalar = 0.0) -> State:
        return State(S_h=self.N_h * jnp.array([0.2, 0.5, 0.3]) - I_h - R_h, I_h=I_h, R_h=R_h, S_m=self.N_m)

    def rates(self, t: Scalar, y: State) -> State:
        new = self.contact * self.exposure * y.I_m * y.S_h / self.N_h
        bitten = self.contact * jnp.sum(self.exposure * y.I_h) * y.S_m / self.N_h
        return State(
            S_h=-new,
            I_h=new - self.gamma * y.I_h,
            R_h=self.gamma * y.I_h,
            S_m=self.mu_m * (self.N_m - y.S_m) - bitten,
            I_m=bitten - self.mu_m * y.I_m,
            admissions=self.severe * new,
            doses=0.0,
            cases=jnp.sum(new),
        )

    @spell(start=20, length=30, interval=365)
    def holidays(self, t: Scalar, y: State) -> State:
        abroad = self.imports * y.S_h
        return State(S_h=-abroad, I_h=abroad)

    @pulse(start="campaign_day", interval=365, strength="coverage")
    def campaign(self, t: Scalar, y: State) -> State:
        shots = self.coverage * y.S_h * jnp.array([1, 0, 0])
        return State(S_h=y.S_h - shots, R_h=y.R_h + shots, doses=y.doses + jnp.sum(shots))

    @readout(unit="1", doc="share of children who are immune")
    def immune_children(self, y: State) -> Scalar:
        return y.R_h[0] / (y.S_h + y.I_h + y.R_h)[0]

    @readout(unit="day", doc="days in hospital")
    def bed_days(self, y: State) -> Scalar:
        return jnp.sum(jnp.array([3, 4, 7]) * y.admissions)
