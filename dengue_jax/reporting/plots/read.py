"""A table of cases or weather, as it was understood."""

import numpy as np
import xarray as xr

from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks


def describe(result: xr.Dataset) -> Content:
    name = next((name for name in ("rain", "temperature") if name in result), "cases")
    series, time, period = result[name], result["time"].values, result.attrs["period"]
    values, gaps = series.values, int(series.isnull().sum())
    content = Content(
        f"The table has {time.size:,} {period}{'s' * (time.size > 1)} of {name}, from {marks.moment(time[0])} "
        f"to {marks.moment(time[-1])}, with {f'{gaps:,}' if gaps else 'none'} missing."
    )
    if gaps < time.size:
        top = int(np.nanargmax(values))
        content.finding += f" The highest is {marks.with_unit(values[top], series)}, at {marks.moment(time[top])}."
        axes = content.axes(name, f"{name.capitalize()} by {period}", "A break in the line is a gap." * bool(gaps))
        marks.line(axes, time, values, linewidth=1)
        marks.time_axis(axes, result["time"])
        marks.value_axis(axes, marks.label(series, marks.meaning(series)), from_zero=name != "temperature")
    return content
