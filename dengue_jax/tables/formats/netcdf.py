"""Gridded weather in NetCDF, at a point or over an area: a column of dates, and one for each variable."""

from __future__ import annotations

import contextlib
import functools
import itertools
import re
import tempfile
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.lazy import pd, xr
from dengue_jax.spelling import option
from dengue_jax.tables.formats.file import File
from dengue_jax.tables.hdf5 import for_reading
from dengue_jax.tables.stored import grid_from_result, is_result
from dengue_jax.tables.table import Grid, check_size

_SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_VALUES_AT_ONCE = 1 << 23
_FLUX = r"kg[ ./]*m[-*^]*2[ ./]*s(ec)?[-*^1]*|mm[ /]*s(ec)?[-*^1]*"
_LATITUDE = "(nav_|x)?lat(itude)?|degrees?_?n(orth)?"
_LONGITUDE = "(nav_|x)?lon(g|gitude)?|degrees?_?e(ast)?"
_KM_PER_DEGREE = 111.2


def is_netcdf(file: File) -> bool:
    """Return whether a file has the signature of NetCDF 3 or 4."""
    return file.data.startswith(_SIGNATURES)


def read_netcdf(file: File) -> Grid:
    """Return the weather in a NetCDF file that came out of an archive or a pipe."""
    return read_contents([file.data], file.name, file.at)


def read_contents(contents: list[bytes], name: str, at: str | None) -> Grid:
    """Return `read_paths` of files that are in memory."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.nc") for number in range(len(contents))]
        for path, data in zip(paths, contents, strict=True):
            path.write_bytes(data)
        return read_paths(paths, name, at)


def read_paths(paths: Sequence[Path], name: str, at: str | None) -> Grid:
    """Return the weather `at` a place. Several files are joined, as archives split a request by variable or year."""
    frames = []
    for path in paths:
        with _open(path) as data:
            if is_result(data) and len(paths) == 1 and at is None:
                return grid_from_result(xr.decode_cf(data, decode_timedelta=False), name)
            frames.append(_extract_frame(data, name, at))
    overlap = any(
        first.columns.intersection(second.columns).size and first.index.intersection(second.index).size
        for first, second in itertools.combinations(frames, 2)
    )
    if len({tuple(frame.index.names) for frame in frames}) > 1 or overlap:
        raise InputError(f"its NetCDF files overlap or differ in shape. Choose one with {option('sheet')}.")
    return Grid.from_frame(functools.reduce(pd.DataFrame.combine_first, frames), name)


@contextlib.contextmanager
def _open(path: Path) -> Iterator[xr.Dataset]:
    """Yield a file's data with its times undecoded. It is read lazily, so damage may show anywhere in the block."""
    try:
        with for_reading(path) as file:
            yield xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_times=False, decode_timedelta=False)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"the NetCDF file cannot be read ({str(error)[:80]}). Download it again.") from None


def _extract_frame(data: xr.Dataset, name: str, at: str | None) -> pd.DataFrame:
    """Return each variable by date. Any other dimension, such as a level or an ensemble's member, labels the rows."""
    time_names = _find_time_coordinates(data)
    coordinate = data[min(time_names, key=lambda key: (key != "valid_time", key not in data.dims))]
    time = coordinate.dims[0]
    dates, step_hours = _decode_dates(coordinate)
    window, weights = _select_cells(data, at, name)
    auxiliary = {*time_names, *(variable.attrs.get("bounds") for variable in data.variables.values())}
    columns = {}
    for key, variable in data.isel(window).data_vars.items():
        is_field = {time, *weights.dims} <= set(variable.dims) and variable.dtype.kind in "fiu"
        if is_field and key not in auxiliary and not re.search("_b(ou)?nds$", str(key)):
            values = _spatial_mean(variable.reset_coords(drop=True), time, weights)
            values = values.assign_coords({time: dates}).rename({time: "date"})
            unit, values = _complete_unit(variable, values, step_hours, name)
            columns[f"{key} ({unit})" if unit else str(key)] = values
    if not columns:
        raise InputError("the NetCDF file has no variable that changes in time.")
    table = xr.Dataset(columns)
    check_size(int(np.prod([*table.sizes.values(), len(columns)])))
    frame = table.to_dataframe(["date", *(dim for dim in table.dims if dim != "date")])
    if frame.isna().all(axis=None):
        raise InputError(f"it has no values there, as over the sea. Move {option('at')}, or give an area.")
    return frame.round(10)


def _find_time_coordinates(data: xr.Dataset) -> list[str]:
    """Return the variables that count time since a date, or that hold days written as 20240131."""
    names = [
        str(name)
        for name, variable in data.variables.items()
        if variable.ndim == 1 and " since " in str(variable.attrs.get("units"))
    ]
    names += [
        name for name in ("date", "time") if name in data.dims and name in data.variables and data[name].min() > 1e7
    ]
    if not names:
        raise InputError("the NetCDF file has no axis of dates, with units such as days since 2000-01-01.")
    return names


def _decode_dates(time: xr.DataArray) -> tuple[np.ndarray, float]:
    """Return each step's date, and the hours in the shortest. A month or day is named by its start, not its middle."""
    import netCDF4

    units = str(time.attrs.get("units", ""))
    calendar = str(time.attrs.get("calendar", "standard"))
    try:
        if " since " not in units:
            dates = pd.to_datetime(time.values.astype(int).astype(str), format="%Y%m%d").values
        elif epoch := re.match(r"months since (\d{4})-(\d+)", units):
            dates = np.datetime64(f"{epoch[1]}-{epoch[2]:0>2}") + np.floor(time.values).astype(int)
        else:
            instants = np.asarray(netCDF4.num2date(time.values, units, calendar))
            dates = np.array([instant.isoformat() for instant in instants], "M8[ms]")
    except (ValueError, OverflowError, AttributeError):
        raise InputError(f'its times, in "{units}" of the calendar "{calendar}", are not real dates.') from None
    dates = (dates.astype("M8[s]") + np.timedelta64(30, "s")).astype("M8[m]")  # to the nearest minute
    steps = np.diff(np.unique(dates)).astype(float) / 60
    step_hours = steps.min() if steps.size else 24.0
    if 28 * 24 <= step_hours <= 31 * 24 and len(np.unique(dates.astype("M8[M]"))) == steps.size + 1:
        dates = dates.astype("M8[M]")
    elif step_hours >= 24:
        dates = dates.astype("M8[D]")
    return dates.astype("M8[s]"), step_hours


def _spatial_mean(variable: xr.DataArray, time: Hashable, weights: xr.DataArray) -> xr.DataArray:
    """Return the weighted mean over the cells that have a value, reading a block of times at once."""
    block_length = max(1, _VALUES_AT_ONCE * variable.sizes[time] // max(variable.size, 1))
    blocks = []
    for start in range(0, variable.sizes[time], block_length):
        block = variable.isel({time: slice(start, start + block_length)}).astype(float)
        if weights.dims:
            total_weight = weights.where(block.notnull()).sum(weights.dims, min_count=1)
            block = (block * weights).sum(weights.dims) / total_weight
        blocks.append(block)
    mean = xr.concat(blocks, time)
    if "expver" in mean.dims:  # ERA5's final and provisional records, of which each time has one
        mean = mean.mean("expver")
    return mean.squeeze([dim for dim in mean.dims if dim != time and mean.sizes[dim] == 1], drop=True)


def _complete_unit(
    variable: xr.DataArray, values: xr.DataArray, step_hours: float, name: str
) -> tuple[str, xr.DataArray]:
    """Return the whole unit and the values in it, where the file's own leaves out the time in which rain fell."""
    unit = str(variable.attrs.get("units", "")).strip()
    if re.fullmatch(_FLUX, unit):
        return "mm/day", values * 86400
    if (variable.name, unit) != ("tp", "m"):
        return unit, values
    if step_hours >= 28 * 24 or str(variable.attrs.get("GRIB_stepType")) in ("avgad", "avgas"):
        return "m/day", values
    if step_hours >= 24:
        remedy = f"If it is one hour's or a mean, give {option('unit', 'm/hour')}."
        warn(f"{name}: tp is taken as each whole day's rain. {remedy}")
        return unit, values
    # ERA5 has the rain of the last hour. ERA5-Land has that since midnight, up to the next midnight.
    rises = values - values.shift(date=1)
    day = (values["date"] - np.timedelta64(1, "m")).dt.floor("D")
    opens_day = day != day.shift(date=1)
    within_day = rises.where(~opens_day)
    noise = 1e-4 * float(values.max())
    if (within_day > noise).sum() > 2 and not (within_day < -noise).any() and values.sizes["date"] * step_hours > 24:
        warn(f"{name}: tp adds up through each day, as in ERA5-Land, so its rises are taken.")
        first = values.where(values["date"].dt.hour > 0).fillna(0 * values)  # a first midnight holds the day before
        return unit, rises.where(~opens_day, values.where(rises.notnull(), first)).clip(0)
    return unit if step_hours <= 1 else "m/hour", values.clip(0)


def _select_cells(data: xr.Dataset, at: str | None, name: str) -> tuple[dict[Hashable, np.ndarray], xr.DataArray]:
    """Return the indices to read along each dimension of space, and the weight of each cell among them."""
    latitude = _find_coordinate(data, _LATITUDE)
    longitude = _find_coordinate(data, _LONGITUDE)
    if latitude is None or longitude is None:
        if at is not None:
            raise InputError(f"it has no latitude and longitude, so {option('at')} cannot be used. Leave it out.")
        return {}, xr.DataArray(1.0)
    is_regular = latitude.dims != longitude.dims
    latitude, longitude = xr.broadcast(latitude, longitude)
    latitudes = latitude.values.astype(float)
    selected = _cells_at(latitudes, longitude.values.astype(float), at, name)
    window = [np.unique(indices) for indices in np.nonzero(selected)] if latitude.dims else []
    areas = np.cos(np.radians(latitudes)) if is_regular else 1.0
    weights = np.asarray(selected * areas)[np.ix_(*window)]
    return dict(zip(latitude.dims, window, strict=True)), xr.DataArray(weights, dims=latitude.dims)


def _find_coordinate(data: xr.Dataset, pattern: str) -> xr.DataArray | None:
    for name, variable in data.variables.items():
        labels = (name, variable.attrs.get("standard_name"), variable.attrs.get("units"))
        is_bound = re.search("b(ou)?nds|vert", str(name))
        if not is_bound and any(re.fullmatch(pattern, str(label), re.I) for label in labels):
            return xr.DataArray(variable)
    return None


def _cells_at(latitudes: np.ndarray, longitudes: np.ndarray, at: str | None, name: str) -> np.ndarray:
    """Return a mask of the cell nearest to a point, or of those in an area. All three arrays have one shape."""
    extent = (
        f"latitudes {np.nanmin(latitudes):g} to {np.nanmax(latitudes):g} "
        f"and longitudes {np.nanmin(longitudes):g} to {np.nanmax(longitudes):g}"
    )
    if at is None:
        if latitudes.size > 1:
            raise InputError(f"it has {latitudes.size:,} points, at {extent}. {_ask_for_place()}")
        return np.ones(latitudes.shape, bool)
    place = _parse_place(at)
    if len(place) == 4:
        south, west, north, east = place
        width = east - west if east >= west else (east - west) % 360
        inside = (latitudes >= south - 1e-4) & (latitudes <= north + 1e-4)
        inside &= (longitudes - west + 1e-4) % 360 <= width + 2e-4
        if not inside.any() or (east < west and width > 180):
            raise InputError(f"{option('at', at)} holds none of its points, which are at {extent}. {_ask_for_place()}")
        return inside

    def degrees_from(latitude: float, longitude: float) -> np.ndarray:
        eastward = (longitudes - longitude + 180) % 360 - 180
        return np.hypot(latitudes - latitude, eastward * np.cos(np.radians(latitude)))

    distances = degrees_from(*place)
    nearest = np.nanargmin(distances)
    distance = distances.flat[nearest]
    point = (latitudes.flat[nearest], longitudes.flat[nearest])
    to_others = degrees_from(*point)
    spacing = np.sort(to_others[to_others > 1e-6])[:4].max(initial=0.5)
    if distance > min(spacing, 3):
        raise InputError(f"{option('at', at)} is far from its points, which are at {extent}. Latitude comes first.")
    if distance > 1e-3:
        warn(f"{name}: the nearest point is {point[0]:g},{point[1]:g}, {_KM_PER_DEGREE * distance:.0f} km away.")
    return (np.arange(latitudes.size) == nearest).reshape(latitudes.shape)


def _parse_place(at: str) -> list[float]:
    try:
        degrees = [float(part) for part in at.replace("\u2212", "-").split(",")]
    except ValueError:
        degrees = []
    in_range = all(abs(value) <= limit for value, limit in zip(degrees, itertools.cycle((90, 360))))
    if not in_range or len(degrees) not in (2, 4) or degrees[0] > degrees[-2]:
        raise InputError(f'{option("at")} is "{at}", which is no place in degrees. {_ask_for_place()}')
    return degrees


def _ask_for_place() -> str:
    point = option("at", "LAT,LON")
    return f"Give {point} for the nearest point, or {option('at', 'SOUTH,WEST,NORTH,EAST')} for an area's mean."
