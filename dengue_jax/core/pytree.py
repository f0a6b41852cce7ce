"""Immutable dataclasses that JAX can trace, and that can be declared before JAX is imported."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, dataclass_transform

from dengue_jax.lazy import jax, with_jax

Node = TypeVar("Node", bound="Pytree")
Function = TypeVar("Function", bound=Callable[..., object])


def cache_by_class(function: Function) -> Function:
    """`functools.cache` for a function of a class, which keeps its signature for the type checker."""
    return functools.cache(function)  # type: ignore[return-value]


def static(default: object = dataclasses.MISSING) -> Any:
    """Declare a field that is part of the pytree's structure, so that a new value compiles anew."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Pytree:
    """Subclasses become frozen, keyword-only dataclasses whose fields are leaves unless they are `static`."""

    def __init_subclass__(cls) -> None:
        docstring = cls.__doc__
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
        cls.__doc__ = docstring  # where there was none, `dataclass` has put the whole signature
        with_jax(lambda: jax.tree_util.register_pytree_node(cls, _flatten, functools.partial(_unflatten, cls)))


def evolve(node: Node, /, **fields: object) -> Node:
    """Return a copy of `node` with other `fields`. Unlike `dataclasses.replace`, this runs no checks."""
    copy = object.__new__(type(node))
    vars(copy).update(vars(node) | fields)
    return copy


@cache_by_class
def _field_names(cls: type) -> tuple[list[str], list[str]]:
    """Return the static fields and the others. This is asked late: a class sent to a worker gets its fields last."""
    fields = dataclasses.fields(cls)
    static_names = [field.name for field in fields if field.metadata.get("static")]
    return static_names, [field.name for field in fields if field.name not in static_names]


def _flatten(node: object) -> tuple[list[object], tuple[object, ...]]:
    static_names, leaf_names = _field_names(node.__class__)
    return [getattr(node, name) for name in leaf_names], tuple(getattr(node, name) for name in static_names)


def _unflatten(cls: type[Node], structure: tuple[object, ...], leaves: Iterable[object]) -> Node:
    static_names, leaf_names = _field_names(cls)
    node = object.__new__(cls)
    vars(node).update(zip(static_names + leaf_names, (*structure, *leaves), strict=True))
    return node
