"""The two ways in which people join patches: migration and commuting. Mosquitoes stay where they are."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dengue_jax.compose.network import Network
from dengue_jax.compose.sparse import Sparse
from dengue_jax.core.axis import expand_like
from dengue_jax.core.events import DuePulse
from dengue_jax.core.flows import Flow
from dengue_jax.core.model import Model, per
from dengue_jax.core.state import Scalar, State
from dengue_jax.errors import InputError
from dengue_jax.lazy import jax, jnp


@dataclasses.dataclass(frozen=True)
class Travel:
    """Edges between numbered patches, each with a rate per person and day, or a share of time."""

    origins: np.ndarray
    destinations: np.ndarray
    rates: np.ndarray

    @staticmethod
    def from_matrix(matrix: Any) -> "Travel":
        """From a square matrix with a row for each origin."""
        origins, destinations = np.nonzero(matrix)
        return Travel(origins, destinations, np.asarray(matrix, float)[origins, destinations])

    def between_patches(self) -> "Travel":
        kept = (self.origins != self.destinations) & (self.rates != 0)
        return Travel(self.origins[kept], self.destinations[kept], self.rates[kept])


class Migration(Network):
    """People change patch, whatever their state."""

    inward: Sparse
    roads: Any  # the origins, destinations and rates of all edges; or, by `with_tables`, those from each patch

    def with_tables(self) -> "Migration":
        """For runs with chance: a row of destinations and of rates for each patch, padded with zeros."""
        if len(self.roads) == 2:
            return self
        order = np.argsort(self.roads[0], kind="stable")
        origins, destinations, rates = (np.asarray(x)[order] for x in self.roads)
        place = np.arange(len(origins)) - np.searchsorted(origins, origins)
        shape = len(self.names), place.max(initial=0) + 1
        tables = np.zeros(shape, np.int32), np.zeros(shape)
        tables[0][origins, place], tables[1][origins, place] = destinations, rates
        return self._with(roads=tables)

    def _flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        def travel(name: str) -> Flow:
            destinations, rates = self.roads
            rate = self.travel_scale * expand_like(rates, y[name][:, None]) * y[name][:, None]
            # Whole numbers add up exactly, in whatever order a scatter takes them.
            return Flow(name, name, rate, into=jnp.zeros_like(y[name]).at[destinations].add, travel=True)

        return [*self.local_flows(t, y, due), *(travel(name) for name in self.humans if not due)]

    def rates(self, t: Scalar, y: State) -> State:
        local, arriving = self.local_rates(t, y), self.inward.times([y[name] for name in self.humans])
        return local | {
            name: local[name] + self.travel_scale * (arrivals - expand_like(self.leaving, y[name]) * y[name])
            for name, arrivals in zip(self.humans, arriving, strict=True)
        }


class Commuting(Network):
    """Residents spend shares of their time in other patches, where they bite and are bitten as locals are."""

    inward: Sparse
    outward: Sparse

    def _mixed(self, matrix: Sparse, values: dict[Any, Scalar]) -> dict[Any, Scalar]:
        away = dict(zip(values, matrix.times(list(values.values())), strict=True))
        return {
            key: x + self.travel_scale * (away[key] - expand_like(self.leaving, x) * x) for key, x in values.items()
        }

    def rates(self, t: Scalar, y: State) -> State:
        residents = (*self.humans, *self._described(counters=True), "cases")
        return State(self._as_met(lambda y: self.local_rates(t, y), residents, y))

    def _flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        flows = self.local_flows(t, y, due)
        if due:
            return flows
        residents = [n for n, one in enumerate(flows) if {one.source, one.target} & {*self.humans}]
        rates = self._as_met(lambda y: dict(enumerate(x.rate for x in self.local_flows(t, y))), residents, y)
        return [dataclasses.replace(one, rate=rates[n]) for n, one in enumerate(flows)]

    def _as_met(self, local: Callable[[State], Mapping[Any, Scalar]], changed: Any, y: State) -> dict[Any, Scalar]:
        """The `local` rates among the people present; and those that are `changed` as the residents meet them."""
        infected = self.base.infected
        harmless = {name: jnp.zeros_like(y[name]) for name in infected if name not in self.humans}
        nobody = {name: jnp.zeros_like(y[name]) for name in self.humans}
        present = y | self._mixed(self.inward, {name: y[name] for name in self.humans})
        crowd = self.population(present)

        # What a patch's mosquitoes do to one person of each class: the difference that they make to a crowd
        # of that class alone. This needs nothing from the model but its equations.
        def effects_on(exposed: str, member: Any) -> dict[Any, Scalar]:
            alone = y | nobody | {exposed: expand_like(crowd, y[exposed]) * member}
            bitten, spared = local(alone), local(alone | harmless)
            return {key: (bitten[key] - spared[key]) * expand_like(per(crowd), bitten[key]) for key in changed}

        effects: dict[tuple[str, Any], Scalar] = {}  # each of the shape (patches, classes, ...)
        numbers = {}  # of each patch's residents in each class
        for exposed in (name for name in self.humans if name not in infected):
            numbers[exposed], members = _classes(y[exposed])
            found = jax.vmap(functools.partial(effects_on, exposed), out_axes=1)(members)
            effects |= {(exposed, key): effect for key, effect in found.items()}

        at_home = local(y | harmless)
        residents = {key: at_home[key] for key in changed}
        for (exposed, key), effect in self._mixed(self.outward, effects).items():
            residents[key] += (effect * expand_like(numbers[exposed], effect)).sum(1)
        return {**local(present), **residents}


def _classes(people: Scalar) -> tuple[Scalar, Scalar]:
    """Each patch's people by class, and each class's make-up: an element, or a patch's own mix if those are fewer."""
    flat = people.reshape(len(people), -1)
    if flat.shape[1] <= len(flat):
        return flat, jnp.eye(flat.shape[1], dtype=flat.dtype).reshape(-1, *people.shape[1:])
    return jnp.diag(flat.sum(1)), people * expand_like(per(flat.sum(1)), people)


def on_network(model: Model, names: tuple[str, ...], travel: Travel, coupling: str, **sizing: Any) -> Network:
    """`model` in each of the patches `names`. `sizing` is the `people` and `absolute` of `Network`."""
    kind = type(model.base).__name__
    if model.base.no_network or model.patches is not None:
        reason = model.base.no_network or "it already has patches"
        raise InputError(f"{coupling} has no meaning for {kind}: {reason}.")
    if coupling == "commuting" and set(model.infected) <= set(model.humans):
        raise InputError(f"commuting has no meaning for {kind}: it has no infected mosquitoes. Use migration.")
    edges, size = travel.between_patches(), len(names)
    common = {
        "inner": model,
        "names": names,
        "leaving": np.bincount(edges.origins, edges.rates, size).astype(float),
        "inward": Sparse.from_entries(edges.destinations, edges.origins, edges.rates, size),
        **sizing,
    }
    if coupling == "migration":
        return Migration(roads=(np.int32(edges.origins), np.int32(edges.destinations), edges.rates), **common)
    return Commuting(outward=Sparse.from_entries(edges.origins, edges.destinations, edges.rates, size), **common)


def at_preset(kind: type[Model], name: str | None, with_patches: bool = True) -> Model:
    """The model at a preset, by default its first, on the preset's own network if it has one."""
    preset = kind.find_preset(name)
    values = {key: np.asarray(x, float) if np.ndim(x) else x for key, x in preset.values.items()}
    if preset.travel is None:
        return kind().replace(**values)
    if not with_patches:
        return kind().replace(**{key: x for key, x in values.items() if np.ndim(x) <= len(kind()._axes.get(key, ()))})
    names = tuple(str(number + 1) for number in range(len(preset.travel)))
    return on_network(kind().replace(**values), names, Travel.from_matrix(preset.travel), "migration")
