"""A table of cases or weather, as it was read."""

from __future__ import annotations

import numpy as np

from dengue_jax.lazy import xr
from dengue_jax.reporting import marks
from dengue_jax.reporting.page import Content
from dengue_jax.reporting.text import long_name, plural, time_label, with_unit


def describe(result: xr.Dataset) -> Content:
    """Return the report: the series' extent, its gaps, its peak and its plot."""
    name = next((name for name in ("rain", "temperature") if name in result), "cases")
    series = result[name]
    time = result["time"].values
    period = result.attrs["period"]
    gaps = int(series.isnull().sum())
    missing = f"{gaps:,}" if gaps else "none"
    content = Content(
        f"The table has {time.size:,} {plural(period, time.size)} of {name}, from {time_label(time[0])} "
        f"to {time_label(time[-1])}, with {missing} missing."
    )
    if gaps == time.size:
        return content
    peak = int(np.nanargmax(series.values))
    content.finding += f" The highest is {with_unit(series.values[peak], series)}, at {time_label(time[peak])}."
    axes = content.add_figure(name, f"{name.capitalize()} by {period}", "A break in the line is a gap." if gaps else "")
    marks.line(axes, time, series.values, linewidth=1)
    label = marks.axis_label(series, long_name(series))
    marks.label_time_series(axes, result["time"], label, from_zero=name != "temperature")
    return content
