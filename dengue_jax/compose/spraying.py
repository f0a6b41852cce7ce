"""Spraying: pulses that kill a share of the adult mosquitoes."""

from dengue_jax.compose.wrapper import Wrapper
from dengue_jax.errors import InputError
from dengue_jax.models.axis import leading
from dengue_jax.models.base import Model
from dengue_jax.models.events import pulse
from dengue_jax.models.flows import Flows, flow
from dengue_jax.models.parameter import parameter
from dengue_jax.models.state import Scalar, State


class Sprayed(Wrapper):
    """At `spray_start + i * spray_interval`, for i below `spray_count`, adults fall by `spray_kill`."""

    spray_kill: Scalar = parameter(0.0, unit="1", doc="share of adults that a round kills", domain="probability")
    spray_start: Scalar = parameter(0.0, unit="day", doc="time of the first round")
    spray_interval: Scalar = parameter(7.0, unit="day", doc="time between rounds", domain="positive")
    spray_count: Scalar = parameter(0.0, unit="1", doc="rounds of spraying", domain="whole")

    @pulse(start="spray_start", interval="spray_interval", count="spray_count", strength="spray_kill")
    def spray(self, t: Scalar, y: State) -> Flows:
        yield from (flow(name, None, y[name] * leading(self.spray_kill, y[name])) for name in self.mosquitoes)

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
