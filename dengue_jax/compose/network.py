"""Many copies of a model, one in each patch. Subclasses say how people move between them."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from dengue_jax.compose.wrapper import Wrapper
from dengue_jax.core.events import DuePulse
from dengue_jax.core.flows import Flow
from dengue_jax.core.model import Model
from dengue_jax.core.parameter import parameter
from dengue_jax.core.pytree import static
from dengue_jax.core.state import Scalar, State
from dengue_jax.lazy import jax, jnp

T = TypeVar("T")


class Network(Wrapper):
    """Each parameter and initial state of `inner` is one number, or one for each patch.

    Given `people`, each patch is the inner model scaled to that many: its initial state, and each parameter
    that declares how it scales. Those named in `absolute` are a patch's own, and stay as they are.
    """

    travel_scale: Scalar = parameter(1.0, unit="1", doc="factor on all travel")
    names: tuple[str, ...] = static()
    leaving: Any  # each patch's total rate or share of travel
    people: Any = None
    absolute: tuple[str, ...] = static(())

    @property
    def patches(self) -> tuple[str, ...]:
        return self.names

    def _each(self, function: Callable[..., T], model: Model, *arguments: Any) -> T:
        axes = jax.tree.map(lambda leaf: 0 if jnp.ndim(leaf) else None, model)
        for name, own in model._axes.items():  # an array differs by patch only if it has one axis more
            if name in model.given:
                axes.given[name] = 0 if jnp.ndim(model.given[name]) > len(own) else None
            elif name in model.own_parameters():
                axes = axes._with(**{name: 0 if jnp.ndim(getattr(model, name)) > len(own) else None})
        return jax.vmap(function, (axes, *[0] * len(arguments)), axis_size=len(self.names))(model, *arguments)

    def _by_patch(self, name: str, value: Scalar) -> Scalar:
        """`value`, which has one number for each patch, ready to combine with the parameter or state `name`."""
        return value[:, *[None] * len(self._axes.get(name, ()))]

    def prevalence(self, y: State) -> Scalar:
        return self.per_patch(lambda model, y: jnp.sum(model.prevalence(y)), y)

    def population(self, y: State) -> Scalar:
        return self._each(lambda model, y: jnp.sum(model.population(y)), self.inner, y)

    def _scale(self) -> Scalar:
        """Each patch's population over the inner model's own, and 1 where there is nobody."""
        own = self._each(lambda model: jnp.sum(model.population(model.start())), self.inner._with(given={}))
        return jnp.where(self.people > 0, self.people / own, 1)

    def _local(self) -> Model:
        if self.people is None:
            return self.inner
        size, scaled = self._scale(), {}
        for name, about in self.inner.parameters().items():
            if about.scales and name not in self.absolute:
                factor = size**about.scales
                vanishes = about.scales > 0 and about.domain != "positive"
                factor = self._by_patch(name, factor * (self.people > 0) if vanishes else factor)
                scaled[name] = self.inner.value(name) * factor
        return self.inner.replace(**scaled)

    def start(self) -> State:
        if self.people is None:
            return self._each(lambda model: model.start(), self.inner)
        # Start each patch at the inner model's own size, so that states follow one another as they do there.
        size, given, shares = self._scale(), self.inner.given, self.base.shares
        powers = {name: self.parameters()[name].scales for name in self.absolute}
        powers |= {name: int(name not in shares) for name in given}
        own = {name: given[name] if name in given else self.value(name) for name in powers}
        values = {name: own[name] / self._by_patch(name, size**n) for name, n in powers.items()}
        small = self._each(lambda model: model.start(), self.inner.replace(**values))
        y = {name: value if name in shares else value * self._by_patch(name, size) for name, value in small.items()}
        y |= {name: value + self._by_patch(name, 0 * size) for name, value in given.items() if name in y}
        kept = [name for name in y if name in shares or (name in given and name not in self.humans)]
        return State(
            {
                name: y[name] if name in kept else jnp.where(self._by_patch(name, self.people > 0), y[name], 0)
                for name in y
            }
        )

    def per_patch(self, function: Callable[[Model, State], T], y: State) -> T:
        return self._each(function, self._local(), y)

    def _breaks(self, t: Scalar) -> Scalar:
        times = self._each(lambda model: model._breaks(t), self.inner)
        return None if times is None else jnp.min(times)

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        return self.per_patch(lambda model, y: model.jump(t0, t1, y), y)

    def local_rates(self, t: Scalar, y: State) -> State:
        """The rates in each patch with no travel, and with its live population for the fixed one."""
        return self.per_patch(lambda model, y: _live_rates(model, t, y), y)

    def local_flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        """The same as flows, each with its patches along the first axis."""
        stated: list[Flow] = []

        def own(model: Model, y: State) -> list[Flow]:
            if due:
                return model._flows(t, y, due)
            model, y, empty = _living(model, y)
            flows = model._flows(t, y)
            born = [one.source is None and one.target in model.humans for one in flows]
            return [replace(x, rate=jnp.where(empty, 0, x.rate)) if b else x for x, b in zip(flows, born, strict=True)]

        def rates(model: Model, y: State) -> list[Scalar]:
            stated.extend(own(model, y))
            return [jnp.asarray(one.rate) for one in stated]

        def everywhere(n: int, rate: Scalar) -> Flow:
            def in_each(function: Callable[[Flow, Scalar, State], T], moved: Scalar) -> T:
                return self._each(lambda model, y, x: function(own(model, y)[n], x, y), self._local(), y, moved)

            one = stated[n]
            into, counts = (functools.partial(in_each, part) for part in (Flow.arriving, Flow.counted))
            return replace(one, rate=rate, into=into, counts=counts if one.counts else None)

        return [everywhere(n, rate) for n, rate in enumerate(self.per_patch(rates, y))]

    def _flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        return self.local_flows(t, y, due)


def _living(model: Model, y: State) -> tuple[Model, State, Scalar]:
    """The model with its live population, the state at which to take its rates, and whether the patch is empty."""
    people = jnp.sum(model.population(y))
    empty = people <= jnp.finfo(people.dtype).tiny ** 0.4
    # An empty patch is computed as if it held one immune person, who is then left out: no model meets 0 / 0.
    if fixed := model.with_role("population"):
        model = model.replace(**{fixed: jnp.where(empty, 1, people)})
    elif "R_h" in y:
        y |= {"R_h": y.R_h + empty}
    return model, y, empty


def _live_rates(model: Model, t: Scalar, y: State) -> State:
    model, y, empty = _living(model, y)
    rates = State({name: value + jnp.zeros_like(y.cases) for name, value in model._flow(t, y).items()})
    return rates | {name: jnp.where(empty, 0, rates[name]) for name in model.humans if name not in model.base.infected}
