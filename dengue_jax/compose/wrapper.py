"""The base of every wrapper."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self, TypeVar

from dengue_jax.core.declared import marked
from dengue_jax.core.events import DuePulse, Event, event_flows, next_pulse
from dengue_jax.core.flows import Flow
from dengue_jax.core.model import Model
from dengue_jax.core.parameter import Parameters
from dengue_jax.core.state import Scalar, State
from dengue_jax.tracing.times import earliest

T = TypeVar("T")


class Wrapper(Model):
    """A model that behaves as `inner` does, until a subclass overrides a part."""

    inner: Model

    def rates(self, t: Scalar, y: State) -> State:
        return self.inner._flow(t, y)

    def _flow(self, t: Scalar, y: State) -> State:
        return self.rates(t, y)

    def _flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        return [*self.inner._flows(t, y, due), *event_flows(self, t, y, due)]

    def prevalence(self, y: State) -> Scalar:
        return self.inner.prevalence(y)

    def population(self, y: State) -> Scalar:
        return self.inner.population(y)

    def replace(self, **values: Scalar) -> Self:
        self._refuse_unknown(values)
        own = {name: values.pop(name) for name in self.own_parameters() if name in values}
        return self._with(inner=self.inner.replace(**values), **own)

    def value(self, name: str) -> Scalar:
        return self.inner.value(name) if name in self.inner.parameters() else super().value(name)

    def parameters(self) -> Parameters:
        return Parameters(self.inner.parameters() | self.own_parameters())

    def start(self) -> State:
        return self.inner.start()

    @property
    def base(self) -> Model:
        return self.inner.base

    @property
    def patches(self) -> tuple[str, ...] | None:
        return self.inner.patches

    def per_patch(self, function: Callable[[Model, State], T], y: State) -> T:
        return self.inner.per_patch(function, y)

    def next_break(self, t: Scalar) -> Scalar:
        return self._breaks(t)

    def _breaks(self, t: Scalar) -> Scalar:
        return earliest(self.inner._breaks(t), next_pulse(self, t))

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        return super().jump(t0, t1, self.inner.jump(t0, t1, y))

    def piece(self, t: Scalar) -> Model:
        return self._with(inner=self.inner.piece(t))

    def _onsets(self) -> Mapping[str, str]:
        events = [event for event in marked(type(self), Event).values() if isinstance(event.start, str)]
        own = {name: str(event.start) for event in events for name in (*event.timing, event.strength) if name}
        return {**self.inner._onsets(), **own}

    def _with_base(self, **fields: Any) -> Self:
        return self._with(inner=self.inner._with_base(**fields))

    def unforced(self) -> Model:
        return self._with(inner=self.inner.unforced())


def wrappers_of(model: Model) -> Iterator[Wrapper]:
    """The wrappers of `model`, from the outside in."""
    while isinstance(model, Wrapper):
        yield model
        model = model.inner


def map_wrappers(model: Model, change: Callable[[Wrapper], Model]) -> Model:
    """`model` with `change` made to each of its wrappers."""
    return change(model._with(inner=map_wrappers(model.inner, change))) if isinstance(model, Wrapper) else model


def pulsed_layers(model: Model) -> list[Model]:
    """In the order in which their pulses act."""
    return [model.base, *reversed([*wrappers_of(model)])]
