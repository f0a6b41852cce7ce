"""The disease-free state at which R0 is taken."""

from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from dengue_jax.core.state import State
from dengue_jax.core.system import BaseSystem, System
from dengue_jax.solve.dependence import readers
from dengue_jax.solve.linalg import factorised
from dengue_jax.tracing.dependence import reads

_SETTLED = 1e9  # an implicit step of this many days is a step of Newton's method
TRACE = 1e-12  # of the population: the infected are linearised here, since at 0 a clamp would hide half their slope


def mean_rates(model: System, y: State, names: Iterable[str], at: Array | None = None) -> Callable[[State], State]:
    """The rates of `names` as a function of changes to `y`, `at` a time or else averaged over a year."""
    dtype = jnp.result_type(*y.values())

    def rates(t: Array, changes: State) -> State:
        found = model.vector_field(t, model.with_steady_past(t, y | changes))
        return State({name: jnp.broadcast_to(found[name], y[name].shape).astype(dtype) for name in names})

    days = jnp.arange(365, dtype=dtype) + 0.5
    if at is not None or not reads(lambda t: rates(t, State()), days[0]):
        return lambda changes: rates(days[0] if at is None else at, changes)
    return lambda changes: jax.tree.map(lambda x: x.mean(0), jax.vmap(rates, (0, None))(days, changes))


def disease_free(model: System) -> State:
    """Each patch's initial population all susceptible, and its mosquitoes at their positive equilibrium."""
    return model.per_patch(_in_one_patch, model.initial_state())


def _in_one_patch(model: BaseSystem, start: State) -> State:
    infected, about = model.infected, model.states()
    y = start | {name: jnp.zeros_like(start[name]) for name in (*model.humans, *infected)}
    y |= _all_susceptible(model, start, y)
    if "S_m" in y and all(y[name].shape == y.S_m.shape for name in model.mosquitoes):
        y |= {"S_m": sum(start[name] for name in model.mosquitoes)}
    found = model.equilibrium()
    vectors = [name for name in about if name not in (*model.humans, *infected, *(found or ()))]
    if found is None or not found.keys() - set(model.humans):
        y |= {name: value + jnp.zeros_like(y[name]) for name, value in (found or {}).items()}
        read = readers(model, y)
        vectors = [name for name in vectors if read[name] & about.keys()]  # a tally need never settle
        found = _settle(model, y, vectors) if vectors else {}
    return y | {name: value + jnp.zeros_like(y[name]) for name, value in found.items()}


def susceptible_states(model: System) -> list[str]:
    """The human states that may hold the never infected: those named S..., or else any. None if they are implicit."""
    healthy = [name for name in model.humans if name not in model.infected]
    implicit = model.base.overrides("population")
    return [name for name in healthy if name[0] in "Ss"] or ([] if implicit else healthy)


def _all_susceptible(model: System, start: State, empty: State) -> dict[str, Array]:
    """The whole population, shared among the classes that are open to every strain as it is at the start."""
    names, people = susceptible_states(model), model.population(start)
    if len(names) <= 1 and all(start[name].shape == jnp.shape(people) for name in names):
        return dict.fromkeys(names, jnp.asarray(people))
    naive, weights = _open_to_all(model, names, empty, people), {}
    for name in names:  # each class takes back its own ill and immune: I2_h and R2_h for S2_h
        own = [x for x in model.humans if x not in names and (len(names) == 1 or x[1:] == name[1:])]
        weight = start[name] + sum(_along(model, x, start[x], name) for x in own) + 1e-30
        for axis in range(weight.ndim):  # along an axis of past infections, everybody goes back to having none
            differs = (naive[name].min(axis) < naive[name].max(axis)).any()
            weight = jnp.where(differs, weight.sum(axis, keepdims=True), weight)
        weights[name] = naive[name] * weight
    total = sum(map(jnp.sum, weights.values()))
    return {name: people * weight / total for name, weight in weights.items()}


def _along(model: System, name: str, value: Array, target: str) -> Array | float:
    """The state `name` summed onto the axes of `target`, or 0 if it lacks one of them."""
    own, wanted = (model.axes.get(state, ()) for state in (name, target))
    if not set(wanted) <= set(own):
        return 0.0
    return jnp.einsum(value, [*range(len(own))], [own.index(axis) for axis in wanted]) if own else value


def _open_to_all(model: System, names: list[str], empty: State, people: Array) -> State:
    """1 for each element that no other is open to more strains than, as infection's draining of them shows."""
    size = sum(empty[name].size for name in names)
    y = empty | {name: empty[name] + people / size for name in names}
    y |= {name: y[name] + people * (name not in model.infected) for name in model.mosquitoes}
    seeds = State({name: y[name] + TRACE * people for name in model.infected})
    changes = jax.linearize(mean_rates(model, y, (*names, *seeds)), seeds)[1]
    flat, unravel = ravel_pytree(seeds)

    def columns(unit: Array) -> tuple[Array, ...]:
        found = changes(unravel(unit))
        return tuple(ravel_pytree(State({name: found[name] for name in part}))[0] for part in (names, seeds))

    drained, among = lax.stop_gradient(jax.vmap(columns, out_axes=1)(jnp.eye(flat.size, dtype=flat.dtype)))
    linked = (jnp.abs(among) + jnp.abs(among.T) > 1e-9) + jnp.eye(flat.size)
    for _ in range((flat.size - 1).bit_length()):  # until it joins all the states of each strain
        linked = jnp.minimum(linked @ linked, 1)
    reach = (((drained < -1e-9 / size) @ linked) > 0).sum(1)
    # A class named S... that nothing infects, such as one that is never bitten, still holds its people.
    naive = (reach == reach.max()) | ((reach == 0) & (names[0][0] in "Ss"))
    return ravel_pytree(State({name: y[name] for name in names}))[1](naive.astype(flat.dtype))


def _settle(model: System, y: State, names: list[str]) -> State:
    """Follow the dynamics with ever longer implicit steps, to the stable equilibrium or else NaN."""
    rates = mean_rates(model, y, names)
    start, unravel = ravel_pytree(State({name: y[name] for name in names}))

    def field(x: Array) -> Array:
        return ravel_pytree(rates(unravel(x)))[0]

    def step(x: Array, h: Array | float) -> Array:
        return x + factorised(jnp.eye(x.size, dtype=x.dtype) / h - jax.jacfwd(field)(x))(field(x))

    def lengthen(carry: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        x, h, count = carry
        moved = step(x, h)
        change = jnp.max(jnp.abs(moved - x) / (jnp.abs(x) + 1e-6))
        return lax.stop_gradient((moved, h * jnp.clip(0.3 / change, 0.5, 4), count + 1))

    seeded = lax.stop_gradient(jnp.where(start.any(), start, 1e-3))  # no mosquitoes is an equilibrium too
    first = (seeded, jnp.asarray(0.1, start.dtype), 0)
    x, h, _ = lax.while_loop(lambda carry: (carry[1] < _SETTLED) & (carry[2] < 2000), lengthen, first)
    return unravel(jnp.where(h >= _SETTLED, step(x, _SETTLED), jnp.nan))  # the last step carries the gradient
