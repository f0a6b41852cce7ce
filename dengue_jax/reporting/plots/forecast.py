"""The forecast as a fan, after the recent counts and after all of them."""

from typing import Any

import numpy as np
import xarray as xr

from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.style import GREY, plain
from dengue_jax.reporting.summaries.forecast import by_period, by_series, season, summarise, unskilled

_MOST_SERIES = 16


def describe(result: xr.Dataset) -> Content:
    finding, recent = marks.first_line(summarise(result)), max(12, 3 * result.sizes["time"])
    caption = f"Bands are prediction intervals for each {result.attrs['period']}'s count."
    if unskilled(result).any():
        caption += " Where the median is grey, the forecast has no skill over the season alone."
    if by := result.attrs.get("by"):
        content, (headings, *rows) = Content(finding), by_series(result)
        for at, name in enumerate(result[by].values[:_MOST_SERIES]):
            axes = content.axes(f"forecast-{name}", f"{plain(name, 40)}: the forecast", caption)
            _fan(axes, result.isel({by: at}), recent)
        note = f"The first {_MOST_SERIES} are drawn." * (len(rows) > _MOST_SERIES)
        content.table(f"Cases at {marks.moment(result['time'].values[-1])}", headings, rows, note)
        return content
    content = Content(" ".join([finding, *season(result)]))
    _fan(content.axes("forecast", "The forecast", caption), result, recent)
    if (whole := result.sizes["past"]) > 2 * recent:
        _fan(content.axes("history", "The forecast after the whole record", caption), result, whole)
    headings, *rows = by_period(result)
    content.table("Cases ahead", headings, rows, "Lower and upper bound the 95 % interval.")
    return content


def _fan(axes: Any, result: xr.Dataset, periods: int) -> None:
    time, past, observed = result["time"].values, result["past"].values, result["observed"].values
    first, used = max(past.size - periods, 0), past.size - result.attrs.get("incomplete", 0)
    marks.counts(axes, past[first:used], observed[first:used], "observed")
    if used < past.size:
        look = {"color": marks.ORANGE, "markerfacecolor": "none", "markersize": 4}
        axes.plot(past[used:], observed[used:], "o", label="set aside", **look)
    levels = result["quantiles"].sel(quantile=list(marks.LEVELS), method="nearest")
    marks.fan(axes, time, np.asarray(levels.transpose("quantile", "time")))
    if (none := unskilled(result)).any():
        median = np.where(none, result["median"].values, np.nan)
        marks.line(axes, time, median, "no skill", color=GREY, linewidth=2.5, zorder=4)
    axes.margins(x=0.02)
    marks.time_axis(axes, result["time"])
    marks.value_axis(axes, f"cases per {result.attrs['period']}")
    marks.legend(axes, 4)
