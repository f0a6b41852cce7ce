"""Spraying: pulses that kill a share of the adult mosquitoes."""

from collections.abc import Mapping

from dengue_jax.compose.wrapper import Wrapper
from dengue_jax.errors import InputError
from dengue_jax.lazy import jnp
from dengue_jax.models.base import Model
from dengue_jax.models.parameter import parameter
from dengue_jax.models.state import Scalar, State
from dengue_jax.models.time import earliest, slack


class Sprayed(Wrapper):
    """At `spray_start + i * spray_interval`, for i below `spray_count`, adults fall by `spray_kill`."""

    spray_kill: Scalar = parameter(
        0.0, unit="1", doc="share of adults that a round kills", domain="probability", role="treatment"
    )
    spray_start: Scalar = parameter(0.0, unit="day", doc="time of the first round", role="timing")
    spray_interval: Scalar = parameter(
        7.0, unit="day", doc="time between rounds", domain="positive", role="timing"
    )
    spray_count: Scalar = parameter(0.0, unit="1", doc="rounds of spraying", domain="whole", role="timing")

    def _rounds_by(self, t: Scalar) -> Scalar:
        begun = jnp.floor((t + slack(t) - self.spray_start) / self.spray_interval) + 1
        return jnp.clip(begun, 0, self.spray_count)

    def next_break(self, t: Scalar) -> Scalar:
        done = self._rounds_by(t)
        coming = jnp.where(done < self.spray_count, self.spray_start + done * self.spray_interval, jnp.inf)
        return earliest(jnp.min(coming), self.inner.next_break(t))

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        y = self.inner.jump(t0, t1, y)
        # A step ends at every round, so it holds one at most.
        spared = jnp.where(self._rounds_by(t1) > self._rounds_by(t0), 1 - self.spray_kill, 1)
        return y | {name: y[name] * spared for name in self.mosquitoes}

    def _onsets(self) -> Mapping[str, str]:
        return {**self.inner._onsets(), **dict.fromkeys(self.own_parameters(), "spray_start")}

    def unforced(self) -> Model:
        return self.inner.unforced()


def sprayed(model: Model, **values: Scalar) -> Model:
    """`model` with the parameters `spray_kill`, `spray_start`, `spray_interval` and `spray_count`.

    Each round kills its share of every adult class at once. Other stages, and the stored past, are spared.
    """
    if not model.mosquitoes:
        instead = f" {model.base.no_network.rpartition('. ')[2]}." if model.base.no_network else ""
        raise InputError(
            f"{type(model.base).__name__} has no adult mosquitoes (states in _m) to spray.{instead}"
        )
    return (model if "spray_kill" in model.parameters() else Sprayed(inner=model)).replace(**values)
