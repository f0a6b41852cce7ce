"""Immutable dataclasses that JAX can trace, and that can be declared before JAX is imported."""

import dataclasses
import functools
from typing import Any, Self, dataclass_transform

from dengue_jax.lazy import jax, with_jax


def static(default: Any = dataclasses.MISSING) -> Any:
    """A field that is part of the structure, so that a new value compiles anew."""
    return dataclasses.field(default=default, metadata={"static": True})


@functools.cache
def _field_names(cls: Any) -> tuple[list[str], list[str]]:
    """The static fields and the others. Asked late, since a class sent to a worker gets its fields last."""
    fields = dataclasses.fields(cls)
    fixed = [field.name for field in fields if field.metadata.get("static")]
    return fixed, [field.name for field in fields if field.name not in fixed]


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Pytree:
    """Subclasses become frozen, keyword-only dataclasses whose fields are leaves unless `static`."""

    def __init_subclass__(cls: Any) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)

        def flatten(node: Pytree) -> tuple[list[Any], tuple[Any, ...]]:
            fixed, traced = _field_names(cls)
            return [getattr(node, name) for name in traced], tuple(getattr(node, name) for name in fixed)

        def unflatten(structure: tuple[Any, ...], leaves: Any) -> Pytree:
            node, (fixed, traced) = object.__new__(cls), _field_names(cls)
            node.__dict__.update(zip(fixed + traced, (*structure, *leaves), strict=True))
            return node

        with_jax(lambda: jax.tree_util.register_pytree_node(cls, flatten, unflatten))

    def _with(self, **fields: Any) -> Self:
        node = object.__new__(type(self))
        node.__dict__.update(self.__dict__, **fields)
        return node
