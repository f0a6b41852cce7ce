"""R0: the spectral radius of the human-to-human next-generation matrix, by automatic differentiation.

Linearised at the disease-free state, the infected states follow `x' = (F - V) x`. F holds the new human
infections: what the infected human states would not gain if nobody were susceptible. Everything else, the
infection of mosquitoes too, is in V, so a generation runs from human to human.

R0 is NaN unless V lets every infection end, and R0 is above 1 exactly if the linearised model grows.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import bicgstab

from dengue_jax.core.axis import expand_like
from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.dependence import readers
from dengue_jax.solve.linalg import dominant, inverse_of_m_matrix, perron, product
from dengue_jax.solve.settings import in_precision
from dengue_jax.solve.thresholds.disease_free import TRACE, disease_free, mean_rates, susceptible_states

Operator = Callable[[State], State]
_MOST_CHECKED = 200  # states in the check of growth, beyond which it keeps to the infected


def reproduction_number(model: System) -> Array:
    model = in_precision(model, "float64").unforced()  # it is a small part of the work, in any precision
    if model.patches is None or model.base.patches is not None:
        return _checked(model, disease_free(model))
    alone = lax.stop_gradient(model.per_patch(_checked, y := disease_free(model)))
    return jnp.where((jnp.isnan(alone) & (model.population(y) > 0)).any(), jnp.nan, _by_iteration(model))


def effective_reproduction_number(model: System, t: Array, y: State) -> Array:
    """The same for a model without patches, at time `t` and among the uninfected states `y`."""
    start = model.initial_state()
    return _unchecked(model, y | {name: jnp.zeros_like(start[name]) for name in model.infected}, t)[0]


def _checked(model: System, y: State) -> Array:
    value, ends = _unchecked(model, y)
    agrees = (_grows(model, y) == (value > 1)) | (jnp.abs(value - 1) < 1e-5)
    return jnp.where(ends & agrees & (value > -1e-9), value, jnp.nan)


def _unchecked(model: System, y: State, t: Array | None = None) -> tuple[Array, Array]:
    """The spectral radius, and whether every infection ends."""
    infected = model.infected
    infections, transitions = (_matrix(operator, y, infected) for operator in _linearised(model, y, t))
    inverse, ends = inverse_of_m_matrix(transitions)
    humans = np.flatnonzero(np.concatenate([[name in model.humans] * y[name].size for name in sorted(infected)]))
    generation = product(infections[humans], inverse[:, humans])
    return generation[0, 0] if len(humans) == 1 else perron(generation)[0], ends


def _grows(model: System, y: State) -> Array:
    """Whether the linearised model grows, in any states that are empty without the disease: listed or not."""
    model, y = lax.stop_gradient((model, y))
    names, read = list(model.infected), readers(model, y)
    unlisted = [n for n in model.states() if read[n] and n not in (*names, *susceptible_states(model), "S_m")]
    names += unlisted * (sum(y[name].size for name in names + unlisted) <= _MOST_CHECKED)
    empty = ravel_pytree(State({name: y[name] == 0 for name in names}))[0]
    slopes = _matrix(_slopes(model, y, names, None, TRACE * model.population(y)), y, names)
    least = 1e-9 * jnp.eye(len(slopes))  # the recovered neither grow nor decay
    return ~inverse_of_m_matrix(least - jnp.where(empty & empty[:, None], slopes, 0))[1]


def _matrix(operator: Operator, y: State, names: Sequence[str]) -> Array:
    """On the elements of the states `names`, in the order of their names."""
    flat, unravel = ravel_pytree(State({name: y[name] for name in names}))
    return jax.vmap(lambda x: ravel_pytree(operator(unravel(x)))[0], out_axes=1)(jnp.eye(flat.size, dtype=flat.dtype))


def _slopes(model: System, y: State, names: Sequence[str], t: Array | None, trace: Array) -> Operator:
    """The Jacobian among `names`, with a `trace` of infection."""
    y |= {name: y[name] + expand_like(trace, y[name]) for name in model.infected}
    return jax.linearize(mean_rates(model, y, names, t), State({name: y[name] for name in names}))[1]


def _linearised(model: System, y: State, t: Array | None = None) -> tuple[Operator, Operator]:
    """F and V."""
    infected, people = model.infected, model.population(y)
    trace, healthy = (lax.stop_gradient(TRACE * people), [name for name in model.humans if name not in infected])
    change = _slopes(model, y, infected, t, trace)
    immune = y | {name: jnp.zeros_like(y[name]) for name in healthy}
    named = susceptible_states(model)
    if _reads_any(model, y, named):
        spared = _slopes(model, immune, infected, t, trace)
    elif others := [name for name in healthy if name not in named]:  # the susceptible are whoever is in no state
        everybody = immune[others[0]] + expand_like(people, y[others[0]]) * (jnp.size(people) / y[others[0]].size)
        spared = _slopes(model, immune | {others[0]: everybody}, infected, t, trace)
    else:
        spared = _without_cases(model, y, t, trace)

    def infections(x: State) -> State:
        total, rest = change(x), spared(x)
        return State({n: total[n] - rest[n] if n in model.humans else jnp.zeros_like(x[n]) for n in infected})

    def transitions(x: State) -> State:
        total, rest = change(x), spared(x)
        return State({name: -(rest if name in model.humans else total)[name] for name in infected})

    return infections, transitions


def _reads_any(model: System, y: State, names: Sequence[str]) -> bool:
    """Whether the infected states of one patch depend on any of `names`."""
    found: list[dict[str, set[str]]] = []
    model.per_patch(lambda model, y: found.append(readers(model, y)), y)
    return any(found[0][name].intersection(model.infected) for name in names)


def _without_cases(model: System, y: State, t: Array | None, trace: Array) -> Operator:
    """For a model whose only humans are infected, the rise in `cases` has to stand for the new infections."""
    infected = model.infected
    first = "I_h" if "I_h" in infected else next(name for name in infected if name in model.humans)
    change = _slopes(model, y, (*infected, "cases"), t, trace)

    def spared(x: State) -> State:
        found = change(x | {"cases": jnp.zeros_like(y.cases)})
        return found | {first: found[first] - found.cases}

    return spared


def _next_generation(model: System) -> tuple[Callable[[Array], Array], Array]:
    """F V^-1 as a function of the infected humans of all patches, and their populations in the same order."""
    y, infected = disease_free(model), model.infected
    infections, transitions = _linearised(model, y)
    local = model.per_patch(lambda model, y: inverse_of_m_matrix(_matrix(_linearised(model, y)[1], y, infected))[0], y)
    zero = State({name: jnp.zeros_like(y[name]) for name in infected})
    humans = [name for name in infected if name in model.humans]
    people, unravel = ravel_pytree(
        State({name: zero[name] + expand_like(model.population(y), y[name]) for name in humans})
    )

    @jax.vmap
    def ignoring_travel(inverse: Array, x: State) -> State:
        flat, unflatten = ravel_pytree(x)
        return unflatten((inverse * flat).sum(1))

    def apply(x: Array) -> Array:
        near = functools.partial(ignoring_travel, jnp.nan_to_num(local))
        spent, _ = bicgstab(transitions, zero | unravel(x), M=near, tol=1e-11, maxiter=2000)
        new = infections(spent)
        return ravel_pytree(State({name: new[name] for name in humans}))[0]

    return apply, people + 1e-9 * (people.max() + 1)


@jax.custom_jvp
def _by_iteration(model: System) -> Array:
    return dominant(*_next_generation(model))[0]


@_by_iteration.defjvp
def _eigenvalue_slope(primals: tuple[System], tangents: tuple[System]) -> tuple[Array, Array]:
    """With left and right eigenvectors u and v, the eigenvalue of K moves as u K v / u v does."""
    apply, start = _next_generation(*primals)
    value, right = dominant(apply, start)
    transposed = jax.vjp(apply, start)[1]
    _, left = dominant(lambda x: transposed(x)[0], jnp.ones_like(start))
    moved = jax.jvp(lambda model: left @ _next_generation(model)[0](right), primals, tangents)[1]
    return value, moved / (left @ right)
