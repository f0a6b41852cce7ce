"""How a model declares its parameters and presets, and which values they may take."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from dengue_jax.core.axis import Axes, Axis, array_name, as_axes, index_of, shape_of
from dengue_jax.errors import InputError

Domain = Literal["nonnegative", "positive", "probability", "whole", "switch", "real"]

Role = Literal["population", "delay", "timing", "treatment"]

_DOMAINS: dict[str, tuple[str, Any]] = {
    "nonnegative": ("zero or more", lambda x: x >= 0),
    "positive": ("above zero", lambda x: x > 0),
    "probability": ("between 0 and 1", lambda x: (x >= 0) & (x <= 1)),
    "whole": ("a whole number, zero or more", lambda x: (x >= 0) & (x == np.round(x))),
    "switch": ("0 or 1", lambda x: (x == 0) | (x == 1)),
    "real": ("a finite number", np.isfinite),
}


@dataclasses.dataclass(frozen=True)
class Parameter:
    """What is known of a parameter, or of the initial value of a state. See `parameter`."""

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

    def check(self, name: str, values: Any, rows: Sequence[int] | None = None) -> None:
        """Refuse the first of `values` that has no meaning, naming its row if `rows` are given."""
        numbers = np.ravel(np.asarray(values, float))
        wanted, allows = _DOMAINS[self.domain]
        for index in np.flatnonzero(~(np.isfinite(numbers) & allows(numbers)))[:1]:
            where = "" if rows is None else f"row {rows[index]}: "
            value = numbers[index]
            need = wanted if np.isfinite(value) else "a finite number"
            shown = "NaN" if np.isnan(value) else f"{value:.12g}"
            reason = "it is a probability or share, so it" if self.domain == "probability" else "it"
            raise InputError(f"{where}{name} = {shown}, but {reason} must be {need}.")


def parameter(
    default: Any,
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
    power, shape = 1 if role == "population" else scales, shape_of(axes := as_axes(axes))
    about = {"parameter": Parameter(unit, doc, domain, published, role, power, axes)}
    if axes and role in ("population", "delay"):
        raise ValueError(f'a parameter with role="{role}" is one number, so it takes no axes')
    if axes and default is not None and np.shape(default) not in ((), shape):
        raise ValueError(f"the default has the shape {np.shape(default)}, but its axes have {shape}")
    if np.ndim(default) or (axes and default is not None):
        values = np.broadcast_to(np.asarray(default, float), shape or np.shape(default))
        return dataclasses.field(default_factory=values.copy, metadata=about)
    return dataclasses.field(default=default, metadata=about)


class Parameters(dict[str, Parameter]):
    """Parameters or states by name. It also knows each element of an array, as "exposure[child]"."""

    def __contains__(self, name: Any) -> bool:
        return super().__contains__(array_name(name))

    def __missing__(self, name: str) -> Parameter:
        if name not in self:
            raise KeyError(name)
        about = self[array_name(name)]
        place = zip(about.axes, index_of(name, about.axes), strict=True)
        where = ", ".join(f"{axis.name} {axis.words[n]}" for axis, n in place)
        return dataclasses.replace(about, axes=(), doc=f"{about.doc}, at {where}")


@dataclasses.dataclass(frozen=True)
class Preset:
    """A named scenario: `values` of parameters and initial states, and its own horizon in `days`.

    With `travel`, a square matrix of migration rates with a row for each origin, it is a network, and each
    value may be a list with one number for each patch.
    """

    doc: str
    values: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    days: int | None = None
    travel: Sequence[Sequence[float]] | None = None
