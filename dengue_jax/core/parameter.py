"""The declarations that a model is written with: parameters, presets, kinds of compartment, and read-outs."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeVar

import numpy as np

from dengue_jax.core.axis import Axes, Axis, array_name, as_axes, index_of, shape_of
from dengue_jax.core.state import Scalar
from dengue_jax.errors import InputError, checks_keywords

Domain = Literal["nonnegative", "positive", "probability", "whole", "switch", "real"]
Role = Literal["population", "delay", "timing", "treatment"]
Method = TypeVar("Method", bound=Callable[..., object])
Declaration = TypeVar("Declaration")

_DOMAINS: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "nonnegative": ("zero or more", lambda x: x >= 0),
    "positive": ("above zero", lambda x: x > 0),
    "probability": ("between 0 and 1", lambda x: (x >= 0) & (x <= 1)),
    "whole": ("a whole number, zero or more", lambda x: (x >= 0) & (x == np.round(x))),
    "switch": ("0 or 1", lambda x: (x == 0) | (x == 1)),
    "real": ("a finite number", np.isfinite),
}


@dataclasses.dataclass(frozen=True)
class Parameter:
    """The description of a parameter, a state or an output. `parameter` explains the fields."""

    unit: str
    doc: str
    domain: Domain = "nonnegative"
    published: tuple[float, float] | None = None
    role: Role | None = None
    scales: int = 0
    axes: Axes = ()

    @property
    def discrete(self) -> bool:
        return self.domain in ("whole", "switch")

    def check(self, name: str, values: Scalar, rows: Sequence[int] | None = None) -> None:
        """Refuse the first of `values` that is outside the domain, naming its row if `rows` are given."""
        numbers = np.ravel(np.asarray(values, float))
        requirement, allows = _DOMAINS[self.domain]
        refused = np.flatnonzero(~(np.isfinite(numbers) & allows(numbers)))
        if not refused.size:
            return
        value = numbers[refused[0]]
        where = "" if rows is None else f"row {rows[refused[0]]}: "
        shown = "NaN" if np.isnan(value) else f"{value:.12g}"
        subject = "it is a probability or share, so it" if self.domain == "probability" else "it"
        requirement = requirement if np.isfinite(value) else "a finite number"
        raise InputError(f"{where}{name} = {shown}, but {subject} must be {requirement}.")


class Parameters(dict[str, Parameter]):
    """Descriptions by name. Each element of an array, such as "exposure[child]", can be looked up too."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(array_name(str(name)))

    def __missing__(self, name: str) -> Parameter:
        if name not in self:
            raise KeyError(name)
        array = self[array_name(name)]
        positions = zip(array.axes, index_of(name, array.axes), strict=True)
        where = ", ".join(f"{axis.name} {axis.words[position]}" for axis, position in positions)
        return dataclasses.replace(array, axes=(), doc=f"{array.doc}, at {where}")


@checks_keywords
def parameter(
    default: Scalar,
    *,
    unit: str,
    doc: str,
    domain: Domain = "nonnegative",
    published: tuple[float, float] | None = None,
    role: Role | None = None,
    scales: int = 0,
    axes: Axis | Sequence[Axis] = (),
) -> Any:
    """Declare a parameter of a model.

    Args:
        default: its value unless set; None if the model works it out from others.
        unit: such as "1/day"; "1" if it has none.
        doc: a few words, which become its long name in results.
        domain: the values that have a meaning. Others are refused.
        published: the range in the literature, for information. Values outside it are allowed.
        role: "population" for the number of humans, which a network replaces by the live population;
            "delay" for the lag of a delay equation; "timing" if it moves the model's breaks; "treatment"
            if it is the strength of a pulse, against whose absence `cases_prevented` is counted.
        scales: the power of a patch's population that it grows with: 1 for a number of mosquitoes.
        axes: if it is an array. One number as its default then fills them.
    """
    if domain not in _DOMAINS:
        raise ValueError(f"domain {domain!r} is not one of {', '.join(_DOMAINS)}")
    axes = as_axes(axes)
    shape = shape_of(axes)
    if axes and role in ("population", "delay"):
        raise ValueError(f'a parameter with role="{role}" is one number, so it takes no axes')
    if axes and default is not None and np.shape(default) not in ((), shape):
        raise ValueError(f"the default has the shape {np.shape(default)}, but its axes have {shape}")
    metadata = {"parameter": Parameter(unit, doc, domain, published, role, 1 if role == "population" else scales, axes)}
    if np.ndim(default) or (axes and default is not None):
        values = np.broadcast_to(np.asarray(default, float), shape or np.shape(default))
        return dataclasses.field(default_factory=values.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class Preset:
    """A named scenario: `values` of parameters and initial states, and its own horizon in `days`.

    With `travel`, a square matrix of migration rates with a row for each origin, it is a network, and each
    value may be a list with one number for each patch.
    """

    doc: str
    values: Mapping[str, Scalar] = dataclasses.field(default_factory=dict)
    days: int | None = None
    travel: Sequence[Sequence[float]] | None = None


class Compartment(str):
    """An entry of `Model.compartments`: a few words on what a state counts, with what else is declared of it."""

    axes: Axes = ()
    unit: str | None = None
    signed = False
    counter = False


@checks_keywords
def compartment(doc: str, *, axes: Axis | Sequence[Axis] = (), signed: bool = False, unit: str | None = None) -> str:
    """An entry of `compartments` for a state that is an array along `axes`, or that may be negative."""
    entry = Compartment(doc)
    vars(entry).update(axes=as_axes(axes), unit=unit, signed=signed)
    return entry


@checks_keywords
def counter(doc: str, *, axes: Axis | Sequence[Axis] = (), unit: str = "people") -> str:
    """An entry of `compartments` that adds something up from 0, as `cases` does. It is nobody's state.

    A counter named `x` gives the series `x` and the metric `total_x`.
    """
    entry = Compartment(doc)
    vars(entry).update(axes=as_axes(axes), unit=unit, signed=True, counter=True)
    return entry


@checks_keywords
def readout(*, unit: str, doc: str, axes: Axis | Sequence[Axis] = ()) -> Callable[[Method], Method]:
    """Mark a method `x(self, y)` as a series, worked out from the state. It gives the metric `last_x` too.

    On a network, metrics add it up over the patches; one with the unit "1" is averaged over their people.
    """
    return declaring(Parameter(unit, doc, "real", axes=as_axes(axes)))


def declaring(declaration: object) -> Callable[[Method], Method]:
    """Return a decorator that attaches `declaration` to a method, for `declared_methods` to find."""

    def attach(method: Method) -> Method:
        method.__declaration__ = declaration  # type: ignore[attr-defined]
        return method

    return attach


def declared_methods(cls: type, kind: type[Declaration]) -> dict[str, Declaration]:
    """Return the declarations of one `kind` on the methods of `cls`, by method and in the order written."""
    return {name: entry for name, entry in _every_declaration(cls).items() if isinstance(entry, kind)}


@functools.cache
def _every_declaration(cls: type) -> dict[str, object]:
    """An override keeps the place of the declaration that it replaces, but not that of a plain member of its name."""
    declarations: dict[str, object] = {}
    for parent in reversed(cls.__mro__):
        for name, member in vars(parent).items():
            if name in declarations or hasattr(member, "__declaration__"):
                declarations[name] = getattr(member, "__declaration__", None)
    return {name: entry for name, entry in declarations.items() if entry is not None}
