"""A model of one's own: two serotypes, with a spell of cross-immunity after the first infection."""

from dengue_jax import Model, Preset, Scalar, State, parameter


class TwoSerotypes(Model):
    """Two serotypes: a first infection protects for a while, and a second may be more infectious."""

    N_h: Scalar = parameter(100_000.0, unit="people", doc="humans", domain="positive", role="population")
    N_m: Scalar = parameter(200_000.0, unit="individuals", doc="mosquitoes", scales=1)
    biting: Scalar = parameter(0.4, unit="1/day", doc="bites per mosquito")
    beta_1: Scalar = parameter(0.35, unit="1", doc="chance that a bite passes serotype 1", domain="probability")
    beta_2: Scalar = parameter(0.3, unit="1", doc="chance that a bite passes serotype 2", domain="probability")
    enhancement: Scalar = parameter(1.2, unit="1", doc="infectiousness of a second infection over a first")
    cross_immunity: Scalar = parameter(180.0, unit="day", doc="protection after a first infection", domain="positive")
    gamma: Scalar = parameter(1 / 7, unit="1/day", doc="human recovery rate")
    mu_h: Scalar = parameter(1 / (70 * 365), unit="1/day", doc="human birth and death rate")
    mu_m: Scalar = parameter(0.1, unit="1/day", doc="mosquito birth and death rate")

    compartments = {
        "S_h": "never infected",
        "I1_h": "first infection, serotype 1",
        "I2_h": "first infection, serotype 2",
        "C1_h": "protected after serotype 1",
        "C2_h": "protected after serotype 2",
        "S1_h": "immune to serotype 1 only",
        "S2_h": "immune to serotype 2 only",
        "J1_h": "second infection, serotype 1",
        "J2_h": "second infection, serotype 2",
        "R_h": "immune to both",
        "S_m": "susceptible mosquitoes",
        "I1_m": "mosquitoes with serotype 1",
        "I2_m": "mosquitoes with serotype 2",
    }
    infected = ("I1_h", "I2_h", "J1_h", "J2_h", "I1_m", "I2_m")
    presets = {"town": Preset("illustrative values", days=730)}

    def initial(self, I1_h: Scalar = 10.0, I2_h: Scalar = 10.0) -> State:
        return State(S_h=self.N_h - I1_h - I2_h, I1_h=I1_h, I2_h=I2_h, S_m=self.N_m)

    def rates(self, t: Scalar, y: State) -> State:
        bites_1 = self.biting * self.beta_1 / self.N_h
        bites_2 = self.biting * self.beta_2 / self.N_h
        force_1 = bites_1 * y.I1_m
        force_2 = bites_2 * y.I2_m
        bitten_1 = bites_1 * (y.I1_h + self.enhancement * y.J1_h) * y.S_m
        bitten_2 = bites_2 * (y.I2_h + self.enhancement * y.J2_h) * y.S_m
        leaving = self.gamma + self.mu_h
        waning = 1 / self.cross_immunity
        return State(
            S_h=self.mu_h * (self.N_h - y.S_h) - (force_1 + force_2) * y.S_h,
            I1_h=force_1 * y.S_h - leaving * y.I1_h,
            I2_h=force_2 * y.S_h - leaving * y.I2_h,
            C1_h=self.gamma * y.I1_h - (waning + self.mu_h) * y.C1_h,
            C2_h=self.gamma * y.I2_h - (waning + self.mu_h) * y.C2_h,
            S1_h=waning * y.C1_h - (force_2 + self.mu_h) * y.S1_h,
            S2_h=waning * y.C2_h - (force_1 + self.mu_h) * y.S2_h,
            J1_h=force_1 * y.S2_h - leaving * y.J1_h,
            J2_h=force_2 * y.S1_h - leaving * y.J2_h,
            R_h=self.gamma * (y.J1_h + y.J2_h) - self.mu_h * y.R_h,
            S_m=self.mu_m * (self.N_m - y.S_m) - bitten_1 - bitten_2,
            I1_m=bitten_1 - self.mu_m * y.I1_m,
            I2_m=bitten_2 - self.mu_m * y.I2_m,
            cases=force_1 * (y.S_h + y.S2_h) + force_2 * (y.S_h + y.S1_h),
        )

    def prevalence(self, y: State) -> Scalar:
        return y.I1_h + y.I2_h + y.J1_h + y.J2_h
