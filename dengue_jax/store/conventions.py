"""The CF conventions: the labels that they ask for, and whether a result may declare them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dengue_jax.lazy import xr

Variables = Mapping[str, tuple[tuple[Any, ...], Any, dict[str, Any]]]  # dimensions, values, attributes

CONVENTIONS = "CF-1.10"
# The units in use here that UDUNITS knows. It has no people, cases or money.
_UNIT = r"(1|day|week|month|year|mm|K|degC|degrees_north|degrees_east)"
_PLACES = {"degrees_north": "latitude", "degrees_east": "longitude"}
_AT_ONCE = 1 << 20


def label_result(result: "xr.Dataset") -> None:
    variables = {str(name): (x.dims, x.values, x.attrs) for name, x in result.variables.items()}
    for name, (dims, values, attrs) in variables.items():
        attrs |= _standard_name(dims == (name,), values, attrs)
    result.attrs.pop("Conventions", None)
    if _conform(variables):
        result.attrs["Conventions"] = CONVENTIONS


def label_file(file: Any) -> None:
    """`label_result` for an open NetCDF file."""
    variables = {name: (x.dimensions, x, x.__dict__) for name, x in file.variables.items()}
    for name, (dims, values, attrs) in variables.items():
        values.setncatts(_standard_name(dims == (name,), values, attrs))
    if "Conventions" in file.ncattrs():
        file.delncattr("Conventions")
    if _conform(variables):
        file.Conventions = CONVENTIONS


def _dated(values: Any) -> bool:
    return np.dtype(values.dtype).kind == "M"


def _standard_name(is_axis: bool, values: Any, attrs: Mapping[str, Any]) -> dict[str, str]:
    name = "time" if is_axis and _dated(values) else _PLACES.get(attrs.get("units", ""))
    return {"standard_name": name} if name else {}


def _conform(variables: Variables) -> bool:
    return len({name.lower() for name in variables}) == len(variables) and all(
        re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)
        and "long_name" in attrs
        and (_dated(values) or (name != "time" and re.fullmatch(f"{_UNIT}(/{_UNIT})*", attrs.get("units", ""))))
        and (dims != (name,) or _is_ordered(values))
        for name, (dims, values, attrs) in variables.items()
    )


def _is_ordered(axis: Any) -> bool:
    """Whether it holds numbers or dates that only rise or only fall."""
    if np.dtype(axis.dtype).kind not in "iufM":
        return False
    rises = falls = True
    for start in range(0, len(axis), _AT_ONCE):
        part = np.asarray(axis[start : start + _AT_ONCE + 1])
        rises &= bool((part[1:] > part[:-1]).all())
        falls &= bool((part[1:] < part[:-1]).all())
    return rises or falls
