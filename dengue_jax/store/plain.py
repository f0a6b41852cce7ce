"""A result in NumPy alone. A command that only writes one is spared importing xarray and pandas."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dengue_jax.lazy import xr


class Labelled(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]


@dataclasses.dataclass
class Plain:
    """As in xarray, a variable that is named after its dimension is that dimension's coordinate."""

    variables: dict[str, Labelled] = dataclasses.field(default_factory=dict)
    attrs: dict[str, Any] = dataclasses.field(default_factory=dict)

    def add(self, name: str, dims: Sequence[str], values: Any, attrs: Mapping[str, Any]) -> None:
        self.variables[name] = Labelled(tuple(dims), np.asarray(values), dict(attrs))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[name].values

    def dataset(self) -> "xr.Dataset":
        return xr.Dataset(self.variables, attrs=self.attrs)

    def encoded(self) -> dict[str, Labelled]:
        """The variables as NetCDF holds them. Dates must be whole days."""
        variables = {}
        for name, (dims, values, attrs) in self.variables.items():
            if values.dtype.kind == "M":
                days = values.astype("M8[D]")
                values = (days - days.flat[0]).astype(np.int64)
                attrs = attrs | {"units": f"days since {days.flat[0]} 00:00:00", "calendar": "proleptic_gregorian"}
            elif values.dtype.kind == "f":
                attrs = attrs | {"_FillValue": np.nan}
            variables[name] = Labelled(dims, values, attrs)
        return variables


def stacked(parts: Sequence[Plain], dim: str) -> Plain:
    """`parts`, which have the same coordinates, along a new first dimension."""
    whole = Plain()
    for name, (dims, values, attrs) in parts[0].variables.items():
        if dims != (name,):
            dims, values = (dim, *dims), np.stack([part[name] for part in parts])
        whole.add(name, dims, values, attrs)
    return whole
