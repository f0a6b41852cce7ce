"""Which cells of a gridded file a point or an area means."""

import re
from typing import Any

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.lazy import xr

_NAMES = {
    "latitude": "(nav_|x)?lat(itude)?|degrees?_?n(orth)?",
    "longitude": "(nav_|x)?lon(g|gitude)?|degrees?_?e(ast)?",
}
_HOW = "Give --at LAT,LON for the nearest point, or --at SOUTH,WEST,NORTH,EAST for an area's mean."


def cells_at(data: "xr.Dataset", at: str | None, name: str) -> tuple[dict[Any, np.ndarray], "xr.DataArray"]:
    """The indices to read along each dimension of space, and the weight of each cell among them."""
    north, east = (_coordinate(data, pattern) for pattern in _NAMES.values())
    if north is None or east is None:
        if at is not None:
            raise InputError("it has no latitude and longitude, so --at cannot be used. Leave it out.")
        return {}, xr.DataArray(1.0)
    regular = north.dims != east.dims
    north, east = xr.broadcast(north, east)
    dims, y, x = north.dims, north.values.astype(float), east.values.astype(float)
    extent = f"latitudes {np.nanmin(y):g} to {np.nanmax(y):g} and longitudes {np.nanmin(x):g} to {np.nanmax(x):g}"
    if at is None and y.size > 1:
        raise InputError(f"it has {y.size:,} points, at {extent}. {_HOW}")
    if at is None:
        inside = np.ones(y.shape, bool)
    elif len(numbers := _numbers(at)) == 4:
        south, west, top, far = numbers
        span = far - west if far >= west else (far - west) % 360
        inside = (y >= south - 1e-4) & (y <= top + 1e-4) & ((x - west + 1e-4) % 360 <= span + 2e-4)
        if not inside.any() or (far < west and span > 180):
            raise InputError(f"--at {at} holds none of its points, which are at {extent}. {_HOW}")
    else:
        nearest = np.nanargmin(away := _degrees(y, x, *numbers))
        here = y.flat[nearest], x.flat[nearest]
        apart = _degrees(y, x, *here)
        spacing = np.sort(apart[apart > 1e-6])[:4].max(initial=0.5)
        if away.flat[nearest] > min(spacing, 3):
            raise InputError(f"--at {at} is far from its points, which are at {extent}. Latitude comes first.")
        if away.flat[nearest] > 1e-3:
            warn(f"{name}: the nearest point is {here[0]:g},{here[1]:g}, {111.2 * away.flat[nearest]:.0f} km away.")
        inside = (np.arange(y.size) == nearest).reshape(y.shape)
    window = [np.unique(along) for along in np.nonzero(inside)] if dims else []
    weights = np.asarray(inside * (np.cos(np.radians(y)) if regular else 1.0))[np.ix_(*window)]
    return dict(zip(dims, window, strict=True)), xr.DataArray(weights, dims=dims)


def _coordinate(data: "xr.Dataset", pattern: str) -> "xr.DataArray | None":
    for name, variable in data.variables.items():
        said = (name, variable.attrs.get("standard_name"), variable.attrs.get("units"))
        if any(re.fullmatch(pattern, str(x), re.I) for x in said) and not re.search("b(ou)?nds|vert", str(name)):
            return xr.DataArray(variable)
    return None


def _numbers(at: str) -> list[float]:
    try:
        numbers = [float(part) for part in at.replace("\u2212", "-").split(",")]
    except ValueError:
        numbers = []
    in_range = all(abs(x) <= (360 if index % 2 else 90) for index, x in enumerate(numbers))
    if not in_range or len(numbers) not in (2, 4) or numbers[0] > numbers[-2]:
        raise InputError(f'--at is "{at}", which is no place in degrees. {_HOW}')
    return numbers


def _degrees(y: np.ndarray, x: np.ndarray, north: float, east: float) -> np.ndarray:
    return np.hypot(y - north, ((x - east + 180) % 360 - 180) * np.cos(np.radians(north)))
