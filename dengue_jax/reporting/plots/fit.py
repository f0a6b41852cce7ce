"""Counts against the fit, what varied over time, and its link to rain."""

import json
from typing import Any

import numpy as np
import xarray as xr

from dengue_jax.formatting import number
from dengue_jax.reporting.content import MOST_ROWS, Content
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.summaries.fit import summarise

_MOST_SERIES = 16
_QUALITY = ("explained", "coverage", "dispersion", "effective_parameters", "rain_skill")


def describe(result: xr.Dataset) -> Content:
    result = result.drop_dims(["draw", "draw_day"], errors="ignore")
    lines, varying = summarise(result).splitlines(), json.loads(result.attrs["varying"])
    content = Content(f"{lines[0]} {lines[-1]}")
    estimated = [str(n) for n, x in result.data_vars.items() if f"{n}_lower" in result]
    constants = [name for name in estimated if result[name].dims == result["converged"].dims]
    quality = [name for name in _QUALITY if name in result]
    if result["converged"].dims:
        _several(content, result, varying, constants + quality)
        return content

    _counts(content, result, "")
    for name in (*varying, "R_eff", "susceptible", "rain"):
        if name in result:
            _curve(content, result, name, "")
    if "rain" in result and varying:
        _against_rain(content, result, varying[0], "")
    if "weekday_effect" in result:
        axes = content.axes("weekdays", "Reporting by weekday", "Lines are 95 % intervals.")
        _with_intervals(axes, [day[:3] for day in result["weekday"].values], result, "weekday_effect")
        marks.threshold(axes)
        marks.value_axis(axes, "factor on the counts")
    rows = []
    for name in constants + quality:
        about, span = result[name], ""
        if name in constants:
            span = " to ".join(number(float(result[name + side])) for side in ("_lower", "_upper"))
        rows.append((name, number(float(about)), span, marks.unit(about), marks.meaning(about)))
    content.table("Estimates", ("name", "value", "95 % interval", "unit", "meaning"), rows)
    if not result["converged"]:
        content.failures = "The fit did not converge. Do not rely on it."
    return content


def _several(content: Content, result: xr.Dataset, varying: list[str], columns: list[str]) -> None:
    (by,) = result["converged"].dims
    cases, names = result["observed"].sum("time").values, [str(name) for name in result[by].values]
    order, converged = np.argsort(-cases, kind="stable"), result["converged"].values
    for at in order[:_MOST_SERIES]:
        one = result.isel({by: at})
        _counts(content, one, names[at])
        for name in varying[:1]:
            (_against_rain if "rain" in one else _curve)(content, one, name, names[at])
    values = [result[name].values for name in columns]
    rows = [
        (names[at], number(cases[at]), *(number(x[at]) for x in values), "yes" if converged[at] else "NO")
        for at in order
    ]
    note = f"The {_MOST_SERIES} series with the most cases are plotted." * (len(names) > _MOST_SERIES)
    content.table("Each series", (str(by), "cases", *columns, "converged"), rows, note)
    if lost := [name for name, good in zip(names, converged, strict=True) if not good]:
        content.failures = f"These did not converge: {', '.join(lost[:MOST_ROWS])}."


def _axes(content: Content, key: str, title: str, caption: str, series: str) -> Any:
    return content.axes(f"{key}-{series}", f"{series}: {title}" if series else title, caption)


def _counts(content: Content, result: xr.Dataset, series: str) -> None:
    caption = f"The 95 % predictive band holds {100 * float(result['coverage']):.0f} % of the counts."
    axes, time = _axes(content, "fit", "Counts and the fit", caption, series), result["time"].values
    marks.counts(axes, time, result["observed"].values, "observed")
    width = 1.3 if time.size < 600 else 0.5
    marks.line(axes, time, result["fitted"].values, "fitted", color=marks.BLUE, linewidth=width)
    marks.band(axes, time, result["fitted_lower"].values, result["fitted_upper"].values, "95 % band")
    marks.time_axis(axes, result["time"])
    marks.value_axis(axes, marks.meaning(result["observed"]).removeprefix("observed "))
    marks.legend(axes)


def _curve(content: Content, result: xr.Dataset, name: str, series: str) -> None:
    about, upper, time = result[name], result[f"{name}_upper"].values, result["time"].values
    top = _ceiling(result, name)
    caption = f"The band is a 95 % interval{', cut off at the top' * bool(top)}."
    axes = _axes(content, name, f"{name}, the {marks.meaning(about)}", caption, series)
    marks.line(axes, time, about.values, color=marks.BLUE)
    marks.band(axes, time, result[f"{name}_lower"].values, upper, "95 %")
    if name == "R_eff":
        marks.threshold(axes)
    marks.time_axis(axes, result["time"])
    marks.value_axis(axes, marks.label(about))
    axes.set_ylim(top=top)


def _ceiling(result: xr.Dataset, name: str) -> float | None:
    """Where to cut an interval that the counts do not hold down, which would flatten the estimate."""
    top = 2 * float(result[name].max())
    return top if 0 < top < np.inf and (result[f"{name}_upper"] > top).any() else None


def _with_intervals(axes: Any, x: Any, result: xr.Dataset, name: str) -> None:
    low, high, dense = result[f"{name}_lower"].values, result[f"{name}_upper"].values, marks.dense(x)
    axes.vlines(x, low, high, color=marks.BLUE, alpha=0.35, linewidth=1, rasterized=dense)
    axes.plot(x, result[name].values, "o", color=marks.BLUE, markersize=3, rasterized=dense)
    axes.margins(x=0.04)


def _against_rain(content: Content, result: xr.Dataset, name: str, series: str) -> None:
    caption = (
        f"One mark for each {result.attrs['period']}, with its 95 % interval. The fit makes {name} a function "
        "of rain, so this shows that link, and is no evidence for it."
    )
    top = _ceiling(result, name)
    caption += " Some intervals run off the top." * bool(top)
    axes = _axes(content, f"{name}-by-rain", f"{name} against rain", caption, series)
    _with_intervals(axes, result["rain"].values, result, name)
    axes.set_xlabel(marks.label(result["rain"], marks.meaning(result["rain"])))
    marks.value_axis(axes, marks.label(result[name]))
    axes.set_ylim(top=top)
