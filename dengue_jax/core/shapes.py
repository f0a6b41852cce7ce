"""The axes of each parameter and state of a model: those declared, or else those that its arrays turn out to have."""

import functools
from typing import Any

import numpy as np

from dengue_jax.core.axis import Axes, unnamed
from dengue_jax.core.state import State
from dengue_jax.lazy import jax, jnp


@functools.cache
def axes_of(kind: Any) -> dict[str, Axes]:
    """Only names that have axes are listed."""
    declared = {name: about.axes for name, about in kind.own_parameters().items()}
    declared |= {name: getattr(about, "axes", ()) for name, about in kind.compartments.items()}
    declared = {name: axes for name, axes in declared.items() if axes}
    if kind.__module__.startswith("dengue_jax."):  # ours declare theirs, so that a refusal needs no JAX
        return declared
    try:
        shapes = _shapes(kind(), declared)
    except Exception:  # whatever is wrong with the model, its check says so
        return declared
    by_size = {len(axis): axis for axes in declared.values() for axis in axes}
    unique = len(by_size) == len({axis for axes in declared.values() for axis in axes})

    def guessed(shape: tuple[int, ...]) -> Axes:
        known = unique and len(set(shape)) == len(shape) and all(size in by_size for size in shape)
        return tuple(by_size[size] for size in shape) if known else unnamed(shape)

    return {name: guessed(shape) for name, shape in shapes.items() if shape} | declared


def _shapes(model: Any, declared: dict[str, Axes]) -> dict[str, tuple[int, ...]]:
    if model.patches is not None:  # its arrays are along its own patches
        return {}
    given = jax.eval_shape(lambda: dict(model.initial()))
    states = {name: tuple(map(len, declared.get(name, ()))) for name in [*model.compartments, "cases"]}
    states |= {name: x.shape for name, x in given.items() if x.shape}
    lists = {name: np.shape(getattr(model, name)) for name in model.own_parameters()}

    def rates() -> dict[str, Any]:
        y = State({name: jnp.zeros(shape) for name, shape in states.items()})
        return dict(model.rates(jnp.zeros(()), model._with_past(y, lambda _: model.remember(0.0, y))))

    try:
        found = {name: x.shape for name, x in jax.eval_shape(rates).items() if name != "cases"}
    except Exception:
        found = {}
    if not any(states.values()) and any(found.values()):  # its lists have a value for each patch of a network
        return {}
    return lists | states | {name: shape for name, shape in found.items() if name not in given and shape}
