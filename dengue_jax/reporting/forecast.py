"""A forecast: where cases are heading, in words, as a table and as a fan after the counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dengue_jax.formatting import columns
from dengue_jax.lazy import xr
from dengue_jax.reporting import marks
from dengue_jax.reporting.page import Content
from dengue_jax.reporting.style import GREY, ORANGE, safe_label
from dengue_jax.reporting.text import join_sentences, table_rows, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PRINTED_SERIES = 30
_MAX_PLOTTED_SERIES = 16


def summarise(result: xr.Dataset) -> str:
    """Return the finding, and a table by period or, if there are several series, by series."""
    if "by" not in result.attrs:
        return "\n".join(filter(None, [_finding(result), _season_totals(result), columns(_period_rows(result))]))
    headings, *rows = _series_rows(result)
    lines = [_finding(result), columns([headings, *rows[:_MAX_PRINTED_SERIES]])]
    if len(rows) > _MAX_PRINTED_SERIES:
        lines.append(f"{len(rows) - _MAX_PRINTED_SERIES:,} more are in the result.")
    return "\n".join(lines)


def describe(result: xr.Dataset) -> Content:
    """Return the report: the fan after the recent counts, and after all of them."""
    recent = max(12, 3 * result.sizes["time"])
    caption = f"Bands are prediction intervals for each {result.attrs['period']}'s count."
    if _lacks_skill(result).any():
        caption += " Where the median is grey, the forecast has no skill over the season alone."
    if by := result.attrs.get("by"):
        content = Content(_finding(result))
        for index, name in enumerate(result[by].values[:_MAX_PLOTTED_SERIES]):
            axes = content.add_figure(f"forecast-{name}", f"{safe_label(name, 40)}: the forecast", caption)
            _draw_forecast(axes, result.isel({by: index}), recent)
        headings, *rows = _series_rows(result)
        note = f"The first {_MAX_PLOTTED_SERIES} are drawn." if len(rows) > _MAX_PLOTTED_SERIES else ""
        content.add_table(f"Cases at {time_label(result['time'].values[-1])}", headings, rows, note)
        return content

    content = Content(join_sentences(_finding(result), _season_totals(result)))
    _draw_forecast(content.add_figure("forecast", "The forecast", caption), result, recent)
    if result.sizes["past"] > 2 * recent:
        axes = content.add_figure("history", "The forecast after the whole record", caption)
        _draw_forecast(axes, result, result.sizes["past"])
    headings, *rows = _period_rows(result)
    content.add_table("Cases ahead", headings, rows, "Lower and upper bound the 95 % interval.")
    return content


def _finding(result: xr.Dataset) -> str:
    end = time_label(result["time"].values[-1])
    if by := result.attrs.get("by"):
        return f"{result.sizes[by]:,} series are forecast to {end}, each with its own 95 % interval."
    latest = _latest_count(result)
    last = result.isel(time=-1)
    finding = (
        f"Cases a {result.attrs['period']} are forecast to go from {latest.values:,.0f} "
        f"({time_label(latest['past'].values.flat[0])}) to {last['forecast'].values:,.0f} "
        f"({end}), with a 95 % interval of {_format_interval(last)}."
    )
    if _lacks_skill(result)[-1]:
        finding += " That far ahead, it has no skill over the season alone."
    return finding


def _lacks_skill(result: xr.Dataset) -> np.ndarray:
    """Return a mask on `time`. Results of earlier releases have no skill recorded."""
    if "skill" not in result:
        return np.zeros(result.sizes["time"], bool)
    return result["skill"].values < result["least_skill"].values


def _season_totals(result: xr.Dataset) -> str:
    """Return a sentence on the total and the peak, or "" if no paths were sampled."""
    if "total" not in result:
        return ""
    total, peak, peak_time = (_format_samples(result[name].values) for name in ("total", "peak", "peak_time"))
    first = result.attrs.get("season") or time_label(result["time"].values[0])
    last = result.attrs.get("last_day") or time_label(result["time"].values[-1])
    return (
        f"From {first} to {last}, the total is {total}, and the peak is {peak} at {peak_time}: "
        f"medians and 95 % intervals of {result.sizes['sample']:,} paths."
    )


def _period_rows(result: xr.Dataset) -> list[tuple[str, ...]]:
    """Return headings, then a row for each period."""
    table = {result.attrs["period"]: list(map(time_label, result["time"].values))}
    for heading, name in {"median": "forecast", "lower": "forecast_lower", "upper": "forecast_upper"}.items():
        table[heading] = [f"{count:,.0f}" for count in result[name].values]
    if "skill" in result:
        table["skill over the season"] = _format_skills(result)
    return table_rows(table)


def _series_rows(result: xr.Dataset) -> list[tuple[str, ...]]:
    """Return headings, then a row for each series, with its last period's forecast."""
    by = result.attrs["by"]
    sampled = [name for name in ("total", "peak") if name in result]
    rows = [(by, "latest", "median", "95 % interval", "skill over the season", *sampled)]
    for index, label in enumerate(result[by].values):
        last = result.isel({by: index, "time": [-1]})
        counts = [f"{_latest_count(last).item():,.0f}", f"{last['forecast'].item():,.0f}", _format_interval(last)]
        totals = [_format_samples(last[name].values) for name in sampled]
        rows.append((str(label), *counts, *_format_skills(last), *totals))
    return rows


def _periods_used(result: xr.Dataset) -> int:
    return result.sizes["past"] - result.attrs.get("incomplete", 0)


def _latest_count(result: xr.Dataset) -> xr.DataArray:
    return result["observed"][: _periods_used(result)].dropna("past")[-1]


def _format_interval(period: xr.Dataset) -> str:
    return f"{period['forecast_lower'].item():,.0f} to {period['forecast_upper'].item():,.0f}"


def _format_skills(result: xr.Dataset) -> list[str]:
    cells = ["unknown" if np.isnan(skill) else f"{100 * skill:.0f} %" for skill in result["skill"].values]
    return ["none" if lacking else cell for cell, lacking in zip(cells, _lacks_skill(result), strict=True)]


def _format_samples(samples: np.ndarray) -> str:
    """Format the median and the 95 % interval of counts or dates. Each is the nearest sample, not interpolated."""
    ranks = np.round(np.array([0.5, *marks.INTERVAL_95]) * (len(samples) - 1)).astype(int)
    median, low, high = (
        f"{sample:,.0f}" if samples.dtype.kind == "f" else time_label(sample) for sample in np.sort(samples)[ranks]
    )
    return f"{median} ({low} to {high})"


def _draw_forecast(axes: Axes, result: xr.Dataset, past_periods: int) -> None:
    time = result["time"].values
    past = result["past"].values
    observed = result["observed"].values
    first = max(past.size - past_periods, 0)
    used = _periods_used(result)
    marks.points(axes, past[first:used], observed[first:used], "observed")
    if used < past.size:
        axes.plot(
            past[used:], observed[used:], "o", label="set aside", color=ORANGE, markerfacecolor="none", markersize=4
        )
    levels = result["quantiles"].sel(quantile=list(marks.FAN_LEVELS), method="nearest")
    marks.fan_or_line(axes, time, levels.transpose("quantile", "time").values)
    lacks_skill = _lacks_skill(result)
    if lacks_skill.any():
        median = np.where(lacks_skill, result["forecast"].values, np.nan)
        marks.line(axes, time, median, "no skill", color=GREY, linewidth=2.5, zorder=4)
    axes.margins(x=0.02)
    marks.label_time_series(axes, result["time"], f"cases per {result.attrs['period']}")
    marks.legend(axes, 4)
