"""What the trace of a function shows without running it."""

from collections.abc import Callable
from typing import Any

from dengue_jax.lazy import jax


def sources(function: Callable[[Any], Any], example: Any) -> Any:
    """For each leaf of the result, the positions of the argument's leaves that it can depend on."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    found = {variable: frozenset([index]) for index, variable in enumerate(closed.jaxpr.invars)}

    def read(atom: Any) -> frozenset[int]:
        return frozenset() if hasattr(atom, "val") else found.get(atom, frozenset())

    for equation in closed.jaxpr.eqns:
        found |= dict.fromkeys(equation.outvars, frozenset().union(*map(read, equation.invars)))
    return jax.tree.unflatten(jax.tree.structure(shapes), map(read, closed.jaxpr.outvars))


def reads(function: Callable[[Any], Any], example: Any) -> Any:
    """For each leaf of the argument, whether the result of `function` can depend on it."""
    used, structure = set().union(*jax.tree.leaves(sources(function, example))), jax.tree.structure(example)
    return jax.tree.unflatten(structure, [index in used for index in range(len(jax.tree.leaves(example)))])
