"""Imported cases: susceptible people who come home infected."""

from dengue_jax.compose.wrapper import Wrapper
from dengue_jax.lazy import jnp
from dengue_jax.models.base import Model, per
from dengue_jax.models.events import Due, pulse
from dengue_jax.models.flows import Flow, Flows, flow, net
from dengue_jax.models.parameter import parameter
from dengue_jax.models.state import Scalar, State


class Imported(Wrapper):
    """They move from `S_h` to the first infected human state, and are not among the `cases`."""

    import_rate: Scalar = parameter(0.0, unit="people/day", doc="imported cases, if all were susceptible")
    import_cases: Scalar = parameter(0.0, unit="people", doc="cases imported at once")
    import_day: Scalar = parameter(0.0, unit="day", doc="when those arrive")

    def _steady(self, y: State) -> Flow:
        return flow("S_h", _entry(self), self.import_rate * y.S_h * per(self.population(y)))

    @pulse(start="import_day")
    def arrive(self, t: Scalar, y: State) -> Flows:
        yield flow("S_h", _entry(self), jnp.minimum(self.import_cases, y.S_h), exactly=True)

    def rates(self, t: Scalar, y: State) -> State:
        rates = self.inner._flow(t, y)
        return rates | {name: rates[name] + x for name, x in net([self._steady(y)], y).items()}

    def _flows(self, t: Scalar, y: State, due: Due | None = None) -> list[Flow]:
        return [*([] if due else [self._steady(y)]), *super()._flows(t, y, due)]

    def unforced(self) -> Model:
        return self.inner.unforced()


def _entry(model: Model) -> str | None:
    return next((name for name in model.base.infected if name in model.humans), None)


def may_import(model: Model) -> bool:
    """Whether it is plain who would be infected, and the model leaves these names free."""
    plain = "S_h" in model.humans and _entry(model) is not None and not {"S_h", _entry(model)} & model._axes.keys()
    return plain and not Imported.own_parameters().keys() & model.inputs().keys()
