"""R_t: where it stands, its interval over time, and the cases behind it."""

from __future__ import annotations

import numpy as np

from dengue_jax.formatting import columns, number
from dengue_jax.lazy import xr
from dengue_jax.reporting import marks
from dengue_jax.reporting.page import Content
from dengue_jax.reporting.style import BLUE, INK, ORANGE
from dengue_jax.reporting.text import plural, time_label

_COLUMNS = {"mean": "R_t", "lower": "R_t_lower", "upper": "R_t_upper", "cases": "cases"}  # heading: variable
_CAVEATS = {
    "early": "it is too high if there were cases before the series began",
    "few_cases": "there are too few cases to trust it",
    "mostly_prior": "that is mostly the prior",
}


def summarise(result: xr.Dataset) -> str:
    """Return the finding, the number of windows with each flag, and the latest windows."""
    flags = _flags(result).tolist()
    meanings = result["flag"].attrs["flag_meanings"].split()
    counts = ", ".join(f"{flags.count(flag):,} {flag}" for flag in meanings if flag in flags)
    windows = (
        f"{len(flags):,} {plural('window', len(flags))} of {_window_length(result)}: "
        f"{counts}. Serial interval: {result.attrs['serial_interval']}."
    )
    table = columns([("window ending", *_COLUMNS, "flag"), *_latest_rows(result, 5)])
    return "\n".join([_finding(result), windows, table])


def describe(result: xr.Dataset) -> Content:
    """Return the report: R_t over time, and the two series whose ratio it is."""
    content = Content(_finding(result))
    if np.isfinite(result["R_t"].values).any():
        _plot_rt(content, result)
    time = result["time"].values
    axes = content.add_figure("cases", "The cases behind it", "R_t is about the ratio of the two lines.")
    marks.line(axes, time, result["cases"].values, "local cases", color=INK, linewidth=1)
    marks.line(axes, time, result["infectiousness"].values, "expected if R_t were 1", color=ORANGE)
    marks.label_time_series(axes, result["time"], f"cases in {_window_length(result)}")
    marks.legend(axes)
    content.add_table("The latest windows", ("ending", *_COLUMNS, "flag"), _latest_rows(result, 8))
    return content


def _flags(result: xr.Dataset) -> np.ndarray:
    """Return each window's flag as a word."""
    return np.array(result["flag"].attrs["flag_meanings"].split())[result["flag"].values]


def _window_length(result: xr.Dataset) -> str:
    return f"{result.attrs['window']} {plural(result.attrs['period'], result.attrs['window'])}"


def _latest_rows(result: xr.Dataset, count: int) -> list[tuple[str, ...]]:
    latest = result.isel(time=slice(-count, None))
    times = map(time_label, latest["time"].values)
    cells = [map(number, latest[name].values) for name in _COLUMNS.values()]
    return list(zip(times, *cells, _flags(latest).tolist(), strict=True))


def _finding(result: xr.Dataset) -> str:
    estimated = np.flatnonzero(~np.isnan(result["R_t"].values))
    if not estimated.size:
        return "R_t could not be estimated: every window holds or closely follows a missing period."
    last = estimated[-1]
    time, mean, lower, upper = (result[name].values[last] for name in ("time", "R_t", "R_t_lower", "R_t_upper"))
    estimate = f"The latest R_t, at {time_label(time)}, is {mean:.2f} (95 % interval {lower:.2f} to {upper:.2f})"
    flag = _flags(result)[last]
    if flag != "ok":
        return f"{estimate}, but {_CAVEATS[flag]}."
    trend = "growing" if lower > 1 else "declining" if upper < 1 else "neither clearly growing nor declining"
    return f"{estimate}: transmission is {trend}."


def _plot_rt(content: Content, result: xr.Dataset) -> None:
    time, mean, lower, upper = (result[name].values for name in ("time", "R_t", "R_t_lower", "R_t_upper"))
    reliable = _flags(result) == "ok"
    # Flagged windows can be far above the rest, and must not set the scale.
    top = max(1.5, 1.1 * np.nanmax(upper[reliable] if reliable.any() else upper))
    caption = "Cases grow while R_t is above the dashed line."
    if (~reliable & np.isfinite(mean)).any():
        caption += " Flagged windows are early, or have few cases."
    if (upper > top).any():
        caption += " Some run off the top."
    axes = content.add_figure("rt", "The reproduction number R_t", caption)
    marks.line(axes, time, np.where(reliable, mean, np.nan), "mean", color=BLUE, linewidth=1.1, zorder=3)
    marks.band(axes, time, lower, upper, "95 % interval", 0.25)
    if not reliable.all():
        marks.line(axes, time, np.where(reliable, np.nan, mean), "flagged", color=ORANGE, linewidth=1.1)
    marks.threshold(axes)
    axes.set(ylim=(0, top), ylabel="R_t (cases for each case)")
    marks.time_axis(axes, result["time"])
    marks.legend(axes)
