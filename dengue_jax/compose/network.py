"""A metapopulation: one copy of a model in each patch. The subclasses in `coupling.py` move people between them."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

from dengue_jax.compose.wrapper import Wrapper
from dengue_jax.core.events import DuePulse
from dengue_jax.core.flows import Flow
from dengue_jax.core.parameter import parameter
from dengue_jax.core.pytree import static
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.system import BaseSystem
from dengue_jax.lazy import jax, jnp

T = TypeVar("T")


class Network(Wrapper):
    """Each parameter and initial state of `inner` is one value, or has a first axis with one for each patch.

    Given `people`, each patch is the inner model scaled to that many: its initial state, and each parameter that
    declares how it scales. Those named in `absolute` are a patch's own, and stay as they are.
    """

    inner: BaseSystem  # a network is always the innermost wrapper
    travel_scale: Scalar = parameter(1.0, unit="1", doc="factor on all travel")
    names: tuple[str, ...] = static()
    leaving: Scalar  # (patches,): the total rate, or share of time, of travel out of each
    people: Scalar = None  # (patches,)
    absolute: tuple[str, ...] = static(())

    @property
    def patches(self) -> tuple[str, ...]:
        return self.names

    def _map_patches(self, function: Callable[..., T], system: BaseSystem, *arguments: object) -> T:
        """Return `function(patch's system, *patch's arguments)`, stacked over the patches."""
        in_axes = jax.tree.map(lambda leaf: 0 if jnp.ndim(leaf) else None, system)
        for name, axes in system.axes.items():  # an array differs by patch only if it has one axis more
            if name in system.initial_values or name in system.parameters():
                value = system.initial_values[name] if name in system.initial_values else system.value(name)
                in_axes = in_axes.assign({name: 0 if jnp.ndim(value) > len(axes) else None})
        return jax.vmap(function, (in_axes, *[0] * len(arguments)), axis_size=len(self.names))(system, *arguments)

    def _expand_for(self, name: str, by_patch: Scalar) -> Scalar:
        """Return `by_patch`, (patches,), ready to broadcast against the parameter or state `name`."""
        return by_patch[:, *[None] * len(self.axes.get(name, ()))]

    def _size_ratio(self) -> Scalar:
        """Return each patch's population over the inner model's own, and 1 where there is nobody."""
        default = self.inner.without_initial_values()
        model_size = self._map_patches(lambda patch: jnp.sum(patch.population(patch.initial_state())), default)
        return jnp.where(self.people > 0, self.people / model_size, 1)

    def _scaled_inner(self) -> BaseSystem:
        """Return `inner` with its parameters scaled to each patch's population."""
        if self.people is None:
            return self.inner
        ratio = self._size_ratio()
        scaled = {}
        for name, about in self.inner.parameters().items():
            if about.scales and name not in self.absolute:
                factor = ratio**about.scales
                if about.scales > 0 and about.domain != "positive":
                    factor = factor * (self.people > 0)  # an empty patch has no mosquitoes
                scaled[name] = self.inner.value(name) * self._expand_for(name, factor)
        return self.inner.replace(**scaled)

    def initial_state(self) -> State:
        if self.people is None:
            return self._map_patches(BaseSystem.initial_state, self.inner)
        ratio = self._size_ratio()
        given = self.inner.initial_values
        y = {}
        for name, value in self._initial_state_at_model_size(ratio).items():
            if name in given:
                value = given[name] + self._expand_for(name, 0 * ratio)
            elif name not in self.shares:
                value = value * self._expand_for(name, ratio)
            stays_without_people = name in self.shares or (name in given and name not in self.humans)
            y[name] = value if stays_without_people else jnp.where(self._expand_for(name, self.people > 0), value, 0)
        return State(y)

    def _initial_state_at_model_size(self, ratio: Scalar) -> State:
        """Start each patch at the inner model's own size, so that states follow one another as they do there."""
        shrunk = {}
        for name in self.absolute:
            shrunk[name] = self.value(name) / self._expand_for(name, ratio ** self.parameters()[name].scales)
        for name, value in self.inner.initial_values.items():
            shrunk[name] = value / self._expand_for(name, ratio ** (0 if name in self.shares else 1))
        return self._map_patches(BaseSystem.initial_state, self.inner.replace(**shrunk))

    def per_patch(self, function: Callable[[BaseSystem, State], T], y: State) -> T:
        return self._map_patches(function, self._scaled_inner(), y)

    def prevalence(self, y: State) -> Scalar:
        return self.per_patch(lambda patch, y: jnp.sum(patch.prevalence(y)), y)

    def population(self, y: State) -> Scalar:
        return self._map_patches(lambda patch, y: jnp.sum(patch.population(y)), self.inner, y)

    def next_break(self, t: Scalar) -> Scalar:
        times = self._map_patches(lambda patch: patch.next_break(t), self.inner)
        return None if times is None else jnp.min(times)

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        return self.per_patch(lambda patch, y: patch.jump(t0, t1, y), y)

    def local_rates(self, t: Scalar, y: State) -> State:
        """Return the rates in each patch with no travel, and with its live population for the fixed one."""
        return self.per_patch(lambda patch, y: _patch_rates(patch, t, y), y)

    def local_flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        """Return the same as flows, each with the patches along its first axis."""
        templates: list[Flow] = []  # one patch's flows, kept from the trace for all but their rates

        def rates(patch: BaseSystem, y: State) -> list[Scalar]:
            templates.extend(_patch_flows(patch, t, y, due))
            return [jnp.asarray(template.rate) for template in templates]

        def in_each_patch(number: int, method: Callable[[Flow, Scalar, State], T], moved: Scalar) -> T:
            def in_one(patch: BaseSystem, y: State, moved: Scalar) -> T:
                return method(_patch_flows(patch, t, y, due)[number], moved, y)

            return self._map_patches(in_one, self._scaled_inner(), y, moved)

        flows = []
        for number, rate in enumerate(self.per_patch(rates, y)):
            template = templates[number]
            into = functools.partial(in_each_patch, number, Flow.arriving)
            counts = functools.partial(in_each_patch, number, Flow.counted) if template.counts else None
            flows.append(dataclasses.replace(template, rate=rate, into=into, counts=counts))
        return flows


def _with_live_population(patch: BaseSystem, y: State) -> tuple[BaseSystem, State, Scalar]:
    """Return the patch with its live population, the state at which to take its rates, and whether it is empty.

    An empty patch is computed as if it held one immune person, who is then left out, so no model meets 0 / 0.
    """
    people = jnp.sum(patch.population(y))
    is_empty = people <= jnp.finfo(people.dtype).tiny ** 0.4
    fixed_population = patch.with_role("population")
    if fixed_population:
        patch = patch.replace(**{fixed_population: jnp.where(is_empty, 1, people)})
    elif "R_h" in y:
        y |= {"R_h": y.R_h + is_empty}
    return patch, y, is_empty


def _patch_rates(patch: BaseSystem, t: Scalar, y: State) -> State:
    patch, y, is_empty = _with_live_population(patch, y)
    rates = State({name: rate + jnp.zeros_like(y.cases) for name, rate in patch.vector_field(t, y).items()})
    uninfected = [name for name in patch.humans if name not in patch.infected]
    return rates | {name: jnp.where(is_empty, 0, rates[name]) for name in uninfected}


def _patch_flows(patch: BaseSystem, t: Scalar, y: State, due: DuePulse | None) -> list[Flow]:
    if due:
        return patch.flows(t, y, due)
    patch, y, is_empty = _with_live_population(patch, y)
    flows = patch.flows(t, y)
    for number, item in enumerate(flows):
        if item.source is None and item.target in patch.humans:  # nobody is born in an empty patch
            flows[number] = dataclasses.replace(item, rate=jnp.where(is_empty, 0, item.rate))
    return flows
