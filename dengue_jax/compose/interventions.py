"""Spraying: pulses that kill a share of the adult mosquitoes."""

from dengue_jax.compose.wrapper import Wrapper
from dengue_jax.core.axis import expand_like
from dengue_jax.core.events import DuePulse, pulse
from dengue_jax.core.flows import Flow, Flows, flow, net
from dengue_jax.core.model import Model, per
from dengue_jax.core.parameter import parameter
from dengue_jax.core.state import Scalar, State
from dengue_jax.errors import InputError
from dengue_jax.lazy import jnp


class Sprayed(Wrapper):
    """At `spray_start + i * spray_interval`, for i below `spray_count`, adults fall by `spray_kill`."""

    spray_kill: Scalar = parameter(0.0, unit="1", doc="share of adults that a round kills", domain="probability")
    spray_start: Scalar = parameter(0.0, unit="day", doc="time of the first round")
    spray_interval: Scalar = parameter(7.0, unit="day", doc="time between rounds", domain="positive")
    spray_count: Scalar = parameter(0.0, unit="1", doc="rounds of spraying", domain="whole")

    @pulse(start="spray_start", interval="spray_interval", count="spray_count", strength="spray_kill")
    def spray(self, t: Scalar, y: State) -> Flows:
        yield from (flow(name, None, y[name] * expand_like(self.spray_kill, y[name])) for name in self.mosquitoes)

    def unforced(self) -> Model:
        return self.inner.unforced()


def sprayed(model: Model, **values: Scalar) -> Model:
    """`model` with the parameters `spray_kill`, `spray_start`, `spray_interval` and `spray_count`.

    Each round kills its share of every adult class at once. Other stages, and the stored past, are spared.
    """
    if not model.mosquitoes:
        instead = f" {model.base.no_network.rpartition('. ')[2]}." if model.base.no_network else ""
        raise InputError(f"{type(model.base).__name__} has no adult mosquitoes (states in _m) to spray.{instead}")
    return (model if "spray_kill" in model.parameters() else Sprayed(inner=model)).replace(**values)


# Imported cases: susceptible people who come home infected.


class ImportedCases(Wrapper):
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

    def _flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        return [*([] if due else [self._steady(y)]), *super()._flows(t, y, due)]

    def unforced(self) -> Model:
        return self.inner.unforced()


def _entry(model: Model) -> str | None:
    return next((name for name in model.base.infected if name in model.humans), None)


def may_import(model: Model) -> bool:
    """Whether it is plain who would be infected, and the model leaves these names free."""
    plain = "S_h" in model.humans and _entry(model) is not None and not {"S_h", _entry(model)} & model._axes.keys()
    return plain and not ImportedCases.own_parameters().keys() & model.inputs().keys()


def treatments(model: Model) -> list[str]:
    return [name for name, about in model.parameters().items() if about.role == "treatment"]


def untreated(model: Model) -> Model:
    """`model` with every treatment at zero, and the same structure."""
    return model.replace(**{name: model.value(name) * 0 for name in treatments(model)})


def burning_in(model: Model) -> Model:
    """`model` as it is before day 0."""
    return untreated(model)._with_base(_burn_in=model.base._burn_in._replace(under_way=True))
