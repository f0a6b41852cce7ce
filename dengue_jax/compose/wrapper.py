"""The base of every wrapper."""

from collections.abc import Callable, Iterator, Mapping
from typing import Self, TypeVar

from dengue_jax.errors import InputError, suggest
from dengue_jax.models.base import Model
from dengue_jax.models.parameter import Parameter
from dengue_jax.models.state import Scalar, State

T = TypeVar("T")


class Wrapper(Model):
    """A model that behaves as `inner` does, until a subclass overrides a part."""

    inner: Model

    def rates(self, t: Scalar, y: State) -> State:
        return self.inner.rates(t, y)

    def prevalence(self, y: State) -> Scalar:
        return self.inner.prevalence(y)

    def population(self, y: State) -> Scalar:
        return self.inner.population(y)

    def replace(self, **values: Scalar) -> Self:
        for name in values.keys() - self.inputs().keys():
            raise InputError(f'there is no parameter or state "{name}". {suggest(name, self.inputs())}')
        own = {name: values.pop(name) for name in self.own_parameters() if name in values}
        return self._with(inner=self.inner.replace(**values), **own)

    def value(self, name: str) -> Scalar:
        return self.inner.value(name) if name in self.inner.parameters() else super().value(name)

    def parameters(self) -> dict[str, Parameter]:
        return self.inner.parameters() | self.own_parameters()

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
        return self.inner.next_break(t)

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        return self.inner.jump(t0, t1, y)

    def piece(self, t: Scalar) -> Model:
        return self._with(inner=self.inner.piece(t))

    def _onsets(self) -> Mapping[str, str]:
        return self.inner._onsets()

    def unforced(self) -> Model:
        return self._with(inner=self.inner.unforced())


def layers(model: Model) -> Iterator[Wrapper]:
    """The wrappers of `model`, from the outside in."""
    while isinstance(model, Wrapper):
        yield model
        model = model.inner
