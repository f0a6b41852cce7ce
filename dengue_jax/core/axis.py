"""Named, labelled axes, such as age, and the names of single elements along them."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dengue_jax.errors import InputError, suggest
from dengue_jax.lazy import jnp

_ELEMENT = re.compile(r"(\w+)\[(.*)\]")


@dataclasses.dataclass(frozen=True)
class Axis:
    """An axis of states and parameters, which becomes a dimension of results: `Axis("age", [0, 15, 50])`."""

    name: str
    labels: Sequence[str | float]
    unit: str = "1"

    def __post_init__(self) -> None:
        labels = tuple(getattr(label, "item", lambda label=label: label)() for label in self.labels)
        object.__setattr__(self, "labels", labels)
        if not self.name.isidentifier():
            raise ValueError(f'an axis needs a name such as "age", not "{self.name}"')
        if not labels or len(set(self.words)) < len(labels) or any({*",[]/"} & {*word} for word in self.words):
            raise ValueError(f"the axis {self.name} needs labels that differ, and have none of , [ ] /")

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def words(self) -> list[str]:
        return [label if isinstance(label, str) else f"{label:.12g}" for label in self.labels]

    def place(self, label: str) -> int:
        if label.strip() not in self.words:
            raise InputError(f'the axis {self.name} has no label "{label}". {suggest(label, self.words)}')
        return self.words.index(label.strip())


Axes = tuple[Axis, ...]


def as_axes(axes: Axis | Sequence[Axis]) -> Axes:
    found = (axes,) if isinstance(axes, Axis) else tuple(axes)
    if not all(isinstance(axis, Axis) for axis in found) or len({axis.name for axis in found}) < len(found):
        raise ValueError('axes takes an Axis, as in Axis("age", ["young", "old"]), or several with different names')
    return found


def unnamed(shape: Sequence[int]) -> Axes:
    """Axes for an array that declares none."""
    names = (f"axis_{size}" + "_again" * shape[:n].count(size) for n, size in enumerate(shape))
    return tuple(Axis(name, range(size)) for name, size in zip(names, shape, strict=True))


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(map(len, axes))


def array_name(name: str) -> str:
    """ "exposure" of "exposure[child]"; any other name as it is."""
    return found[1] if (found := _ELEMENT.fullmatch(name)) else name


def index_of(name: str, axes: Axes) -> tuple[int, ...]:
    """Where an element such as "contact[child,adult]" is."""
    whole, labels = name[:-1].split("[", 1)
    if len(labels.split(",")) != len(axes):
        have = f"a label for each of: {', '.join(axis.name for axis in axes)}" if axes else "no label: it is one number"
        raise InputError(f'"{name}": {whole} takes {have}.')
    return tuple(axis.place(label) for axis, label in zip(axes, labels.split(","), strict=True))


def elements(name: str, axes: Axes, values: Any) -> Iterator[tuple[str, Any]]:
    """The name and value of each element of an array, or of the one number."""
    for words, value in zip(itertools.product(*(axis.words for axis in axes)), np.ravel(values), strict=True):
        yield f"{name}[{','.join(words)}]" if axes else name, value


def filled(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    """`value` as an array of `shape`, or as one of those for each patch."""
    value = value if hasattr(value, "shape") else np.asarray(value, float)
    if value.shape and shape not in (value.shape, value.shape[1:]):
        raise InputError(f"{name} takes one number, or an array of the shape {shape}, not {value.shape}.")
    return value + np.zeros(shape, value.dtype) if not value.shape else value


def with_element(whole: Any, rank: int, index: tuple[int, ...], value: Any) -> Any:
    """`value`, and so the result, may have one for each patch."""
    chosen = np.zeros(np.shape(whole)[-rank:], bool)
    chosen[index] = True
    numbers = np if all(isinstance(x, np.ndarray | int | float) for x in (whole, value)) else jnp
    return numbers.where(chosen, numbers.reshape(value, np.shape(value) + (1,) * rank), whole)


def expand_like(value: Any, like: Any) -> Any:
    """`value`, which is one number or one for each patch, ready to combine with `like`, which has more axes."""
    return (
        jnp.reshape(value, jnp.shape(value) + (1,) * (jnp.ndim(like) - jnp.ndim(value))) if jnp.ndim(value) else value
    )
