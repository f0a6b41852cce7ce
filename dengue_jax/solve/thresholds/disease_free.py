"""The disease-free equilibrium at which R0 is taken: everybody susceptible, and the mosquitoes in balance."""

from collections.abc import Callable, Iterable, Mapping

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from dengue_jax.core.state import State
from dengue_jax.core.system import BaseSystem, System
from dengue_jax.solve.dependence import dependents
from dengue_jax.solve.linalg import factorised
from dengue_jax.tracing.dependence import reads

SEED_SHARE = 1e-12
"""The infected are linearised at this share of the population, since at 0 a clamp would hide half their slope."""

_NEGLIGIBLE_RATE = 1e-9  # per day
_FIRST_STEP = 0.1  # days
_NEWTON_STEP = 1e9  # an implicit step of this many days is a step of Newton's method
_MOST_STEPS = 2000
_TARGET_CHANGE = 0.3  # relative, in one step


def select(y: Mapping[str, Array], names: Iterable[str]) -> State:
    """Return the states `names` of `y`. Flattened, they come in alphabetical order."""
    return State({name: y[name] for name in names})


def zeroed(y: State, names: Iterable[str]) -> State:
    """Return `y` with the states `names` at zero."""
    return y | {name: jnp.zeros_like(y[name]) for name in names}


def mean_rates(system: System, y: State, names: Iterable[str], t: Array | None = None) -> Callable[[State], State]:
    """Return the rates of `names` as a function of some states that replace those of `y`.

    They are the rates at time `t` or, by default, their mean over a year.
    """
    dtype = jnp.result_type(*y.values())

    def rates_at(t: Array, replaced: State) -> State:
        rates = system.vector_field(t, system.with_steady_past(t, y | replaced))
        return State({name: jnp.broadcast_to(rates[name], y[name].shape).astype(dtype) for name in names})

    days = jnp.arange(365, dtype=dtype) + 0.5

    def yearly_mean(replaced: State) -> State:
        daily = jax.vmap(rates_at, (0, None))(days, replaced)
        return jax.tree.map(lambda rate: rate.mean(0), daily)

    if t is None and reads(lambda t: rates_at(t, State()), days[0]):
        return yearly_mean
    return lambda replaced: rates_at(days[0] if t is None else t, replaced)


def susceptible_states(system: System) -> list[str]:
    """Return the human states that may hold the never infected: those named S..., or else every uninfected one.

    There are none if the model counts its own population and names no such state, as its susceptibles are implicit.
    """
    uninfected = [name for name in system.humans if name not in system.infected]
    named = [name for name in uninfected if name[0] in "Ss"]
    return named if named or system.base.overrides("population") else uninfected


def disease_free_equilibrium(system: System) -> State:
    """Return each patch's initial population all susceptible, and its mosquitoes at their positive equilibrium."""
    return system.per_patch(_equilibrium_of_patch, system.initial_state())


def _equilibrium_of_patch(system: BaseSystem, start: State) -> State:
    def with_values(y: State, values: Mapping[str, Array]) -> State:
        return y | {name: value + jnp.zeros_like(y[name]) for name, value in values.items()}

    y = zeroed(start, (*system.humans, *system.infected))
    y |= _all_susceptible(system, start, y)
    if "S_m" in y and all(y[name].shape == y.S_m.shape for name in system.mosquitoes):
        y |= {"S_m": sum(start[name] for name in system.mosquitoes)}
    declared = system.equilibrium() or {}
    y = with_values(y, declared)
    if declared.keys() - set(system.humans):
        return y
    states = system.states().keys()
    read_by = dependents(system, y)
    unknown = [name for name in states if name not in (*system.humans, *system.infected)]
    unknown = [name for name in unknown if read_by[name] & states]  # a tally, which nothing reads, need never settle
    return with_values(y, _steady_state(system, y, unknown)) if unknown else y


def _all_susceptible(system: System, start: State, empty: State) -> dict[str, Array]:
    """Return the whole population, shared among the fully susceptible classes as it is in `start`."""
    names = susceptible_states(system)
    people = system.population(start)
    if len(names) <= 1 and all(start[name].shape == jnp.shape(people) for name in names):
        return dict.fromkeys(names, jnp.asarray(people))
    is_naive = _fully_susceptible(system, names, empty, people)
    others = [name for name in system.humans if name not in names]
    weights = {}
    for name in names:
        # Each class takes back its own ill and immune: I2_h and R2_h for S2_h.
        returning = [other for other in others if len(names) == 1 or other[1:] == name[1:]]
        weight = start[name] + sum(_sum_onto(system, other, start[other], name) for other in returning) + 1e-30
        for axis in range(weight.ndim):  # along an axis of past infections, everybody goes back to having none
            is_history = (is_naive[name].min(axis) < is_naive[name].max(axis)).any()
            weight = jnp.where(is_history, weight.sum(axis, keepdims=True), weight)
        weights[name] = is_naive[name] * weight
    total = sum(map(jnp.sum, weights.values()))
    return {name: people * weight / total for name, weight in weights.items()}


def _sum_onto(system: System, name: str, value: Array, target: str) -> Array | float:
    """Return the `value` of the state `name` summed onto the axes of `target`, or 0 if it lacks one of them."""
    axes = system.axes.get(name, ())
    target_axes = system.axes.get(target, ())
    if not set(target_axes) <= set(axes):
        return 0.0
    return jnp.einsum(value, [*range(len(axes))], [axes.index(axis) for axis in target_axes]) if axes else value


def _fully_susceptible(system: System, names: list[str], empty: State, people: Array) -> State:
    """Return 1 for each element of the states `names` that is open to as many strains as any, and 0 for the rest.

    An element is open to a strain if a little of that strain depletes it.
    """
    size = sum(empty[name].size for name in names)
    y = empty | {name: empty[name] + people / size for name in names}
    y |= {name: y[name] + people for name in system.mosquitoes if name not in system.infected}
    seeds = State({name: y[name] + SEED_SHARE * people for name in system.infected})
    _, jacobian = jax.linearize(mean_rates(system, y, (*names, *seeds)), seeds)
    flat_seeds, unflatten_seeds = ravel_pytree(seeds)

    def column(unit_vector: Array) -> tuple[Array, Array]:
        rates = jacobian(unflatten_seeds(unit_vector))
        return ravel_pytree(select(rates, names))[0], ravel_pytree(select(rates, seeds))[0]

    identity = jnp.eye(flat_seeds.size, dtype=flat_seeds.dtype)
    on_susceptible, among_infected = lax.stop_gradient(jax.vmap(column, out_axes=1)(identity))
    same_strain = (jnp.abs(among_infected) + jnp.abs(among_infected.T) > _NEGLIGIBLE_RATE) + identity
    for _ in range((flat_seeds.size - 1).bit_length()):  # the transitive closure, by squaring
        same_strain = jnp.minimum(same_strain @ same_strain, 1)
    is_depleted = on_susceptible < -_NEGLIGIBLE_RATE / size
    openness = ((is_depleted @ same_strain) > 0).sum(1)
    # A class named S... that nothing infects, such as one that is never bitten, still holds its people.
    is_naive = (openness == openness.max()) | ((openness == 0) & (names[0][0] in "Ss"))
    _, unflatten = ravel_pytree(select(y, names))
    return unflatten(is_naive.astype(flat_seeds.dtype))


def _steady_state(system: System, y: State, names: list[str]) -> State:
    """Return the stable equilibrium of the states `names`, with the others held at `y`, or NaN if none is found.

    This is pseudo-transient continuation (Kelley and Keyes 1998): linearly implicit Euler steps follow the dynamics,
    and lengthen until they are steps of Newton's method.
    """
    rates = mean_rates(system, y, names)
    start, unflatten = ravel_pytree(select(y, names))

    def flat_rates(x: Array) -> Array:
        return ravel_pytree(rates(unflatten(x)))[0]

    def implicit_step(x: Array, length: Array | float) -> Array:
        solve = factorised(jnp.eye(x.size, dtype=x.dtype) / length - jax.jacfwd(flat_rates)(x))
        return x + solve(flat_rates(x))

    def advance(carry: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        x, length, steps = carry
        moved = implicit_step(x, length)
        change = jnp.max(jnp.abs(moved - x) / (jnp.abs(x) + 1e-6))
        return lax.stop_gradient((moved, length * jnp.clip(_TARGET_CHANGE / change, 0.5, 4), steps + 1))

    def goes_on(carry: tuple[Array, Array, int]) -> Array:
        _, length, steps = carry
        return (length < _NEWTON_STEP) & (steps < _MOST_STEPS)

    seeded = lax.stop_gradient(jnp.where(start.any(), start, 1e-3))  # no mosquitoes is an equilibrium too
    x, length, _ = lax.while_loop(goes_on, advance, (seeded, jnp.asarray(_FIRST_STEP, start.dtype), 0))
    # One more step, outside the loop, carries the gradient.
    return unflatten(jnp.where(length >= _NEWTON_STEP, implicit_step(x, _NEWTON_STEP), jnp.nan))
