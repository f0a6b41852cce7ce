"""The disease-free state at which R0 is taken."""

from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from dengue_jax.models.base import Model
from dengue_jax.models.state import State
from dengue_jax.solve.linear import factorised
from dengue_jax.solve.tracing import reads

_SETTLED = 1e9  # an implicit step of this many days is a step of Newton's method


def mean_rates(
    model: Model, y: State, names: Iterable[str], at: Array | None = None
) -> Callable[[State], State]:
    """The rates of `names` as a function of changes to `y`, `at` a time or else averaged over a year."""
    dtype = jnp.result_type(*y.values())

    def rates(t: Array, changes: State) -> State:
        found = model.rates(t, model.with_steady_past(t, y | changes))
        return State({name: jnp.broadcast_to(found[name], y[name].shape).astype(dtype) for name in names})

    days = jnp.arange(365, dtype=dtype) + 0.5
    if at is not None or not reads(lambda t: rates(t, State()), days[0]):
        return lambda changes: rates(days[0] if at is None else at, changes)
    return lambda changes: jax.tree.map(lambda x: x.mean(0), jax.vmap(rates, (0, None))(days, changes))


def disease_free(model: Model) -> State:
    """Each patch's initial population all susceptible, and its mosquitoes at their positive equilibrium."""
    return model.per_patch(_in_one_patch, model.start())


def _in_one_patch(model: Model, start: State) -> State:
    infected = model.base.infected
    y = start | {name: jnp.zeros_like(start[name]) for name in (*model.humans, *infected)}
    if "S_h" in y:
        y |= {"S_h": model.population(start)}
    if "S_m" in y:
        y |= {"S_m": sum(start[name] for name in model.mosquitoes)}
    vectors = [name for name in model.base.compartments if name not in (*model.humans, *infected)]
    known = model.equilibrium() if vectors else {}
    found = _settle(model, y, vectors) if known is None else known
    return y | {name: value + jnp.zeros_like(y[name]) for name, value in found.items()}


def _settle(model: Model, y: State, names: list[str]) -> State:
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
