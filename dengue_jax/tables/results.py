"""A result of `read`, in memory or in its .nc file, taken back as the very series that was read."""

from __future__ import annotations

import dataclasses
import json
import re

import numpy as np

from dengue_jax.errors import InputError
from dengue_jax.lazy import pd, xr
from dengue_jax.spelling import option
from dengue_jax.tables.formats.cells import Grid, from_frame
from dengue_jax.tables.periods import period_edges
from dengue_jax.tables.series import DAY, Series
from dengue_jax.tables.stored import checked
from dengue_jax.tables.timing import step_starts

_ATTRIBUTES = {
    "cases": {"units": "1", "long_name": "cases in the period"},
    "rain": {"units": "mm", "long_name": "rain in the period"},
    "temperature": {"units": "degC", "long_name": "mean temperature"},
}
_HEADINGS = {"cases": "cases", "rain": "rain (mm)", "temperature": "temperature (degC)"}


def as_dataset(series: Series) -> xr.Dataset:
    """Return `series` as a variable on `time`.

    The attributes of `time` hold all that the dates alone do not say, since they survive slicing and the choice of
    one variable: the period, and the days in each week that does not have seven.
    """
    attrs = {"period": series.period}
    if series.dated:
        time = series.starts.astype("M8[ns]")
        attrs["long_name"] = f"first day of the {series.period}"
    else:
        time = np.arange(len(series.starts))
        attrs |= {"long_name": "step", "units": "1"}
    lengths = (series.ends - series.starts).astype(int).tolist()
    if series.period == "week" and set(lengths) != {7}:
        uneven = {str(start): days for start, days in zip(series.starts, lengths, strict=True) if days != 7}
        attrs["uneven_weeks"] = json.dumps(uneven)
    return xr.Dataset({series.name: ("time", series.values, _ATTRIBUTES[series.name])}, {"time": ("time", time, attrs)})


def is_result(data: xr.Dataset) -> bool:
    """Return whether dengue-jax made `data`."""
    return "kind" in data.attrs and "format_version" in data.attrs


def from_result(result: xr.Dataset | xr.DataArray, name: str = "") -> Grid:
    """Return a result of `read`, or any part of one, as a grid that also carries its exact series."""
    data = result.to_dataset(name=result.name or "value") if isinstance(result, xr.DataArray) else result
    if is_result(data) and checked(data).attrs["kind"] != "read":
        raise InputError(
            f"it is a result of {data.attrs['kind']}, and not a table. Give a file of cases or weather, "
            "a pandas object or a result of read."
        )
    variables = [kind for kind in _ATTRIBUTES if kind in data and data[kind].dims == ("time",)]
    if not variables or "time" not in data.coords:
        raise InputError(
            "it is not a result of read, which has cases, rain or temperature on time alone. "
            f"Give a pandas object, or a NetCDF file of weather with {option('at')}."
        )
    if not data.sizes["time"]:
        raise InputError("it has no times. Widen the slice.")
    index = pd.Index(data["time"].values, name="date" if data["time"].dtype.kind == "M" else "step")
    frame = pd.DataFrame({_HEADINGS[kind]: data[kind].values for kind in variables}, index)
    return dataclasses.replace(from_frame(frame, name), series=_exact_series(data, variables))


def _exact_series(data: xr.Dataset, variables: list[str]) -> dict[str, Series]:
    """Return each variable's series, or none if the times were thinned or resampled, and so must be read afresh."""
    time = data["time"]
    described = re.fullmatch("first day of the (day|week|dekad|month|year)", time.attrs.get("long_name", ""))
    period = described[1] if described else time.attrs.get("period", data.attrs.get("period"))
    dated = time.dtype.kind == "M"
    if period is None or not (np.diff(time.values).astype(int) > 0).all():
        return {}
    starts = time.values.astype("M8[D]") if dated else step_starts(time.values, period)
    if dated and (starts != time.values).any():
        return {}
    edges = period_edges(starts, period)
    if not np.array_equal(edges[:-1], starts) or (period == "week" and np.median(np.diff(edges).astype(int)) < 4):
        return {}
    if "uneven_weeks" in time.attrs:
        edges[-1] = starts[-1] + json.loads(time.attrs["uneven_weeks"]).get(str(starts[-1]), 7) * DAY
    series = {}
    for kind in variables:
        origin = data.attrs.get("columns", f'"{kind}" by "time"')
        series[kind] = Series(kind, starts, edges[1:], data[kind].values.astype(float), period, dated, origin)
    return series
