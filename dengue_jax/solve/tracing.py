"""What the trace of a function shows without running it."""

from collections.abc import Callable
from typing import Any

import numpy as np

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


def never_negative(function: Callable[[Any], Any], example: Any, signs: Any) -> bool:
    """Whether `function` is provably zero or more. `signs` has, for each leaf of the argument, 0 if that is
    zero, 1 if it is zero or more, and -1 if it may be anything."""
    jaxpr = jax.make_jaxpr(function)(example).jaxpr
    known = dict(zip(jaxpr.invars, jax.tree.leaves(signs), strict=True))

    def read(atom: Any) -> int:
        return int(np.sign(atom.val)) if hasattr(atom, "val") else known.get(atom, -1)

    for equation in jaxpr.eqns:
        name, x = equation.primitive.name, [read(atom) for atom in equation.invars]
        if name in ("mul", "div") and 0 in x[: 1 + (name == "mul")]:
            known[equation.outvars[0]] = 0
        elif (name == "sub" and x[1] == 0) or (name == "neg" and x[0] == 0):
            known[equation.outvars[0]] = x[0]
        elif name in ("add", "mul", "div", "convert_element_type", "reduce_sum") and min(x) >= 0:
            known[equation.outvars[0]] = max(x)
    return all(read(atom) >= 0 for atom in jaxpr.outvars)
