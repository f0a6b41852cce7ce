"""Gridded weather in NetCDF, at a point or over an area: a column of dates, and one for each variable."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.lazy import pd, xr
from dengue_jax.tables.formats.cells import Grid, check_size, from_frame
from dengue_jax.tables.formats.position import cells_at
from dengue_jax.tables.hdf5 import for_reading

SIGNS = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_AT_ONCE = 1 << 23  # values
_FLUX = r"kg[ ./]*m[-*^]*2[ ./]*s(ec)?[-*^1]*|mm[ /]*s(ec)?[-*^1]*"


def from_netcdf(paths: Sequence[Path], name: str, at: str | None) -> Grid:
    """Several files are joined, as archives split a request by variable or by year."""
    frames = [_frame(path, name, at) for path in paths]
    if len({tuple(frame.index.names) for frame in frames}) > 1 or any(
        one.columns.intersection(other.columns).size and one.index.intersection(other.index).size
        for number, one in enumerate(frames)
        for other in frames[:number]
    ):
        raise InputError("its NetCDF files overlap or differ in shape. Choose one with --sheet.")
    return from_frame(functools.reduce(lambda one, other: one.combine_first(other), frames), name)


def _frame(path: Path, name: str, at: str | None) -> "pd.DataFrame":
    try:
        with for_reading(path) as file:
            store = xr.backends.NetCDF4DataStore(file)
            return _series(xr.open_dataset(store, decode_times=False, decode_timedelta=False), name, at)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"the NetCDF file cannot be read ({str(error)[:80]}). Download it again.") from None


def _series(data: "xr.Dataset", name: str, at: str | None) -> "pd.DataFrame":
    clocks = [str(n) for n, x in data.variables.items() if x.ndim == 1 and " since " in str(x.attrs.get("units"))]
    clocks += [n for n in ("date", "time") if n in data.dims and n in data.variables and data[n].min() > 1e7]
    if not clocks:
        raise InputError("the NetCDF file has no axis of dates, with units such as days since 2000-01-01.")
    clock = data[min(clocks, key=lambda n: (n != "valid_time", n not in data.dims))]
    time, (dates, hours) = clock.dims[0], _dates(clock)
    window, weights = cells_at(data, at, name)
    bounds = {x.attrs.get("bounds") for x in data.variables.values()}
    columns = {}
    for key, variable in data.isel(window).data_vars.items():
        wanted = {time, *weights.dims} <= {*variable.dims} and variable.dtype.kind in "fiu"
        if wanted and key not in (*bounds, *clocks) and not re.search("_b(ou)?nds$", str(key)):
            values = _mean(variable.reset_coords(drop=True), time, weights)
            values = values.assign_coords({time: dates}).rename({time: "date"})
            unit, values = _with_unit(variable, values, hours, name)
            columns[f"{key} ({unit})" if unit else str(key)] = values
    if not columns:
        raise InputError("the NetCDF file has no variable that changes in time.")
    table = xr.Dataset(columns)
    check_size(int(np.prod([*table.sizes.values(), len(columns)])))
    frame = table.to_dataframe(["date", *(dim for dim in table.dims if dim != "date")])
    if frame.isna().all(axis=None):
        raise InputError("it has no values there, as over the sea. Move --at, or give an area.")
    # Whatever else has several values, such as a level or a member of an ensemble, is a column of labels.
    return frame.round(10)


def _dates(clock: "xr.DataArray") -> tuple[np.ndarray, float]:
    """Each step's date, and the hours in the shortest. A month or day is named by its start, not its middle."""
    import netCDF4

    units, calendar = str(clock.attrs.get("units", "")), str(clock.attrs.get("calendar", "standard"))
    try:
        if " since " not in units:
            dates = pd.to_datetime(clock.values.astype(int).astype(str), format="%Y%m%d").values
        elif monthly := re.match(r"months since (\d{4})-(\d+)", units):
            dates = np.datetime64(f"{monthly[1]}-{monthly[2]:0>2}") + np.floor(clock.values).astype(int)
        else:
            dates = np.array(
                [x.isoformat() for x in np.asarray(netCDF4.num2date(clock.values, units, calendar))], "M8[ms]"
            )
    except (ValueError, OverflowError, AttributeError):
        raise InputError(f'its times, in "{units}" of the calendar "{calendar}", are not real dates.') from None
    dates = (dates.astype("M8[s]") + np.timedelta64(30, "s")).astype("M8[m]")
    steps = np.diff(np.unique(dates)).astype(float) / 60
    hours = steps.min() if steps.size else 24.0
    by_month = 28 * 24 <= hours <= 31 * 24 and len(np.unique(dates.astype("M8[M]"))) == steps.size + 1
    return dates.astype("M8[M]" if by_month else "M8[D]" if hours >= 24 else "M8[m]").astype("M8[s]"), hours


def _mean(variable: "xr.DataArray", time: Any, weights: "xr.DataArray") -> "xr.DataArray":
    steps = max(1, _AT_ONCE * variable.sizes[time] // max(variable.size, 1))
    parts = []
    for start in range(0, variable.sizes[time], steps):
        part = variable.isel({time: slice(start, start + steps)}).astype(float)
        parts.append(
            (part * weights).sum(weights.dims) / weights.where(part.notnull()).sum(weights.dims, min_count=1)
            if weights.dims
            else part
        )
    mean = xr.concat(parts, time)
    if "expver" in mean.dims:  # ERA5's final and provisional records, of which each time has one
        mean = mean.mean("expver")
    return mean.squeeze([dim for dim in mean.dims if dim != time and mean.sizes[dim] == 1], drop=True)


def _with_unit(variable: "xr.DataArray", values: "xr.DataArray", hours: float, name: str) -> tuple[str, "xr.DataArray"]:
    """The whole unit, where the file's own leaves out the time in which rain fell."""
    unit = str(variable.attrs.get("units", "")).strip()
    if re.fullmatch(_FLUX, unit):
        return "mm/day", values * 86400
    if (variable.name, unit) != ("tp", "m"):
        return unit, values
    if hours >= 28 * 24 or str(variable.attrs.get("GRIB_stepType")) in ("avgad", "avgas"):
        return "m/day", values
    if hours >= 24:
        warn(f"{name}: tp is taken as each whole day's rain. If it is one hour's or a mean, give --unit m/hour.")
        return unit, values
    # ERA5 has the rain of the last hour. ERA5-Land has that since midnight, up to the next midnight.
    rises = values - values.shift(date=1)
    fresh = (values["date"] - np.timedelta64(1, "m")).dt.floor("D")
    fresh = fresh != fresh.shift(date=1)
    within, noise = rises.where(~fresh), 1e-4 * float(values.max())
    if (within > noise).sum() > 2 and not (within < -noise).any() and values.sizes["date"] * hours > 24:
        warn(f"{name}: tp adds up through each day, as in ERA5-Land, so its rises are taken.")
        begun = values.where(values["date"].dt.hour > 0)  # a first midnight holds the day before
        return unit, rises.where(~fresh, values.where(rises.notnull(), begun.fillna(0 * values))).clip(0)
    return unit if hours <= 1 else "m/hour", values.clip(0)
