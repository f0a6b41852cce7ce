"""What a model may declare beyond its parameters: kinds of compartment, and read-outs."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from dengue_jax.core.axis import Axes, Axis, as_axes
from dengue_jax.core.parameter import Parameter

T = TypeVar("T")
Method = TypeVar("Method", bound=Callable[..., Any])


class Compartment(str):
    """A few words on what a state counts, and what else is known of it."""

    axes: Axes = ()
    unit: str | None = None
    signed = False
    counter = False


def compartment(doc: str, *, axes: Axis | Sequence[Axis] = (), signed: bool = False, unit: str | None = None) -> str:
    """An entry of `compartments` for a state that is an array along `axes`, or that may be negative."""
    about = Compartment(doc)
    about.axes, about.signed, about.unit = as_axes(axes), signed, unit
    return about


def counter(doc: str, *, axes: Axis | Sequence[Axis] = (), unit: str = "people") -> str:
    """An entry of `compartments` that adds something up from 0, as `cases` does. It is nobody's state.

    A counter named `x` gives the series `x` and the metric `total_x`.
    """
    about = Compartment(doc)
    about.axes, about.signed, about.unit, about.counter = as_axes(axes), True, unit, True
    return about


def marking(about: Any) -> Callable[[Method], Method]:
    def mark(method: Method) -> Method:
        method._declares = about  # type: ignore[attr-defined]
        return method

    return mark


def readout(*, unit: str, doc: str, axes: Axis | Sequence[Axis] = ()) -> Callable[[Method], Method]:
    """Mark a method `x(self, y)` as a series, worked out from the state. It gives the metric `last_x` too.

    On a network, metrics add it up over the patches; one with the unit "1" is averaged over their people.
    """
    return marking(Parameter(unit, doc, "real", axes=as_axes(axes)))


def marked(cls: type, kind: type[T]) -> dict[str, T]:
    """The methods of `cls` that declare a `kind`, in the order in which they are written."""
    return {name: about for name, about in _marks(cls).items() if isinstance(about, kind)}


@functools.cache
def _marks(cls: Any) -> dict[str, Any]:
    members = {name: x for parent in reversed(cls.__mro__) for name, x in vars(parent).items()}
    return {name: member._declares for name, member in members.items() if hasattr(member, "_declares")}
