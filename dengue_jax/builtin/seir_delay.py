"""`seir_delay`: dengue with larval competition, which makes mosquitoes rebound after a spray."""

from collections.abc import Mapping

from dengue_jax.builtin.seir_sei import Incubating
from dengue_jax.core.flows import net
from dengue_jax.core.parameter import Preset, parameter
from dengue_jax.core.state import Scalar, State
from dengue_jax.lazy import jax, jnp

_NEWTON_STEPS = 24


class SeirDelay(Incubating):
    """Humans (SEIR) and mosquitoes (SEI) that emerge from competing larvae after a delay.

    From Miorelli and Adami (1999), "A Model of the Transmission of Dengue Fever with Larval Competition and the
    Insecticide Application on Control of the Vector".
    """

    fertility: Scalar = parameter(1.31, unit="1/day", doc="eggs laid per uninfected adult")
    tau: Scalar = parameter(18.5, unit="day", doc="delay from egg to adult", domain="positive", role="delay")
    # This value gives 20000 adults at equilibrium, which the paper's R0 of 1.928 needs.
    alpha: Scalar = parameter(3.7810285787e-7, unit="1/day", doc="larval competition", domain="positive", scales=-1)
    larval_immigration: Scalar = parameter(0.0, unit="1/day", doc="larvae that arrive", scales=1)
    adult_immigration: Scalar = parameter(0.0, unit="1/day", doc="adults that arrive", scales=1)
    settled: Scalar = parameter(0.0, unit="1", doc="1 starts the mosquitoes at equilibrium", domain="switch")

    compartments = {**Incubating.compartments, "L": "larvae", "P": "share of eggs that survive to emerge"}
    shares = ("P",)
    presets = {
        "miorelli-adami": Preset("a town of 10,000, with no eggs or larvae before day 0"),
        "equilibrium": Preset("the same, with the mosquitoes long settled", {"settled": 1.0}),
    }

    def initial(self, E_h: Scalar = 0.0, I_h: Scalar = 0.0, R_h: Scalar = 0.0) -> State:
        fresh = super().initial(E_h, I_h, R_h) | {"L": 0.0, "P": 1.0}
        steady = self.equilibrium()
        return fresh | {name: jnp.where(self.settled, steady[name], fresh[name]) for name in steady}

    def remember(self, t: Scalar, y: State) -> State:
        return State(eggs=self.fertility * y.S_m + self.larval_immigration, L=y.L)

    def history(self, start: State) -> State:
        steady = self.remember(0.0, self.equilibrium())
        return State({name: jnp.where(self.settled, value, 0) for name, value in steady.items()})

    def rates(self, t: Scalar, y: State) -> State:
        eggs = self.remember(t, y).eggs
        hatched = y.P * y.past.eggs
        return net(self.transmission(y, emerging=hatched + self.adult_immigration), y) | {
            "L": eggs - hatched - self.alpha * y.L**2,
            "P": self.alpha * y.P * (y.past.L - y.L),
        }

    def equilibrium(self) -> State:
        """With x = alpha tau L and P = exp(-x), solve x^2 (death - fertility P) / (1 - P) = arrivals."""
        fertility = self.fertility
        death = self.adult_death
        crowding = self.alpha * self.tau**2
        arrivals = crowding * (fertility * self.adult_immigration + death * self.larval_immigration)

        def residual(x: Scalar) -> Scalar:
            return x**2 * (death - fertility * jnp.exp(-x)) / -jnp.expm1(-x) - arrivals

        def newton_step(_: int, x: Scalar) -> Scalar:
            value, slope = jax.jvp(residual, (x,), (jnp.ones_like(x),))
            return jnp.maximum(x - value / slope, 1e-15)

        # Without immigration the root is log(fertility / death). Newton's method comes down to it from above.
        above = jnp.log(jnp.maximum(fertility / death, 1)) + jnp.sqrt(arrivals / death + 1)
        x = jax.lax.fori_loop(0, _NEWTON_STEPS, newton_step, above)
        P = jnp.exp(-x)
        hatched = P * x**2 / (crowding * -jnp.expm1(-x))
        return State(L=x / (self.alpha * self.tau), P=P, S_m=(hatched + self.adult_immigration) / death)

    def with_breeding(self, factor: Scalar) -> Mapping[str, Scalar]:
        return {"alpha": self.alpha / (factor + 1e-6)}  # more water, less crowding
