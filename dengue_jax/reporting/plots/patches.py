"""Values by patch: within their outlines or on their coordinates if they have any, and otherwise as bars."""

import json
from typing import Any

import numpy as np
import xarray as xr

from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.style import PALETTE, plain
from dengue_jax.reporting.survey import Survey

_MOST_BARS, _MOST_NAMED = 20, 12
_SHOWN = ("patch_attack_rate", "patch_total_cases", "arrival_day")


def patch_plots(content: Content, survey: Survey) -> None:
    result = survey.result
    names = [str(n) for n, x in result.data_vars.items() if "patch" in x.dims and "time" not in x.dims]
    for name in [name for name in _SHOWN if name in names] or names[:2]:
        runs = survey.few(name)
        values = marks.quantiles(np.array([survey.read(name, run).values for run in runs]), 0.5)
        caption = "The median of the runs that have a value. " * (len(runs) > 1) + survey.source(len(runs))
        by_patch(content, result, name, values, caption)
    if "I_h" in result and "patch" in result["I_h"].dims:
        _curves(content, survey, mapped=bool(names))


def _curves(content: Content, survey: Survey, mapped: bool) -> None:
    result, runs = survey.result, survey.few("I_h")
    mean = sum(survey.read("I_h", run).transpose("time", "patch").values / len(runs) for run in runs)
    peaks, source = (np.max(mean, axis=0), "The mean of the runs. " * (len(runs) > 1) + survey.source(len(runs)))
    largest = np.argsort(-peaks)[: len(PALETTE) - 1]
    caption = f"The {largest.size} of {peaks.size:,} patches with the highest peaks. " * (largest.size < peaks.size)
    axes = content.axes("curve-patches", "Infectious humans, by patch", caption + source)
    for order, at in enumerate(largest):
        name, curve = plain(result["patch"].values[at], 20), np.asarray(mean)[:, at]
        marks.line(axes, result["time"].values, curve, name, linestyle=marks.DASHES[order % 3])
    marks.time_axis(axes, result["time"])
    marks.value_axis(axes, marks.label(result["I_h"]))
    marks.legend(axes)
    if not mapped:
        by_patch(content, result, "I_h", peaks, f"The peak of each patch's curve. {source}")


def by_patch(content: Content, result: xr.Dataset, name: str, values: np.ndarray, caption: str) -> None:
    known, about, patches = np.isfinite(values), result[name], result["patch"].values
    if not known.any():
        return
    title = marks.meaning(about).removesuffix(", by patch")
    title = title[0].upper() + title[1:]
    if outlines := _outlines(result["patch"]):
        caption += " Blank patches have no value." * (not known.all())
        _map(content.axes(f"patches-{name}", title, caption, 3.6), outlines, patches, values, marks.label(about))
        return
    if not ("latitude" in result.coords and "longitude" in result.coords):
        early = name == "arrival_day"
        order = np.argsort(values if early else -values, kind="stable")[: min(_MOST_BARS, known.sum())]
        if order.size < values.size:
            caption += f" The {order.size} {'earliest' if early else 'highest'} of {values.size:,} patches."
        axes = content.axes(f"patches-{name}", title, caption, max(2.4, 1.2 + 0.2 * order.size))
        axes.barh(range(order.size), values[order])
        marks.names_down(axes, patches[order])
        marks.numbers(axes.xaxis, 4)
        axes.set_xlabel(marks.label(about))
        return

    east, north = result["longitude"].values, result["latitude"].values
    if np.ptp(east % 360) < np.ptp(east) - 1:  # islands on both sides of the date line
        east = east % 360
    size = np.full(values.size, np.clip(9000 / values.size, 3, 220))
    if "population" in result.coords:
        size *= np.clip(result["population"].values / result["population"].values.max(), 0.15, 1)
        caption += " Larger marks have more people."
    axes = content.axes(f"patches-{name}", title, caption + " Crosses have no value." * (not known.all()), 3.6)
    many = values.size > 300
    look = {"edgecolors": "#333333", "linewidths": 0 if many else 0.5, "rasterized": many}
    dots = axes.scatter(east[known], north[known], size[known], values[known], **look)
    axes.scatter(east[~known], north[~known], size[~known] / 2, "#999999", marker="x", rasterized=many)
    marks.colour_scale(axes, dots, marks.label(about))
    if values.size <= _MOST_NAMED:
        for patch, x, y, area in zip(patches, east, north, size, strict=True):
            offset = (0, 3 + np.sqrt(area) / 2)
            axes.annotate(plain(patch, 16), (x, y), offset, textcoords="offset points", ha="center", size=8)
    _frame(axes, east, north, 0.53 if many else 0.68)


def _frame(axes: Any, east: np.ndarray, north: np.ndarray, margin: float) -> None:
    stretch = 1 / max(0.1, np.cos(np.radians(north.mean())))
    reach = margin * max(np.ptp(east) / stretch, np.ptp(north), 1e-3)
    x, y = (east.min() + east.max()) / 2, (north.min() + north.max()) / 2
    axes.set(xlim=(x - reach * stretch, x + reach * stretch), ylim=(y - reach, y + reach), aspect=stretch)
    axes.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
    marks.numbers(axes.xaxis, 4)


def _outlines(patch: xr.DataArray) -> list[list[np.ndarray]]:
    """Each patch's rings, unless a patch has none, since a map would then hide it."""
    given = json.loads(patch.attrs.get("outlines", "{}"))
    if not all(str(name) in given for name in patch.values):
        return []
    shapes = [[np.array(ring, float) for rings in given[str(name)] for ring in rings] for name in patch.values]
    east = np.concatenate([ring[:, 0] for rings in shapes for ring in rings])
    if np.ptp(east % 360) < min(np.ptp(east) - 1, 180):  # islands on both sides of the date line
        for ring in (ring for rings in shapes for ring in rings):
            ring[:, 0] %= 360
    return shapes


def _map(axes: Any, shapes: list[list[np.ndarray]], names: np.ndarray, values: np.ndarray, label: str) -> None:
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    paths = [Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)) for rings in shapes]
    points, known = np.concatenate([path.vertices for path in paths]), np.isfinite(values)
    look: dict[str, Any] = {
        "edgecolors": "#333333",
        "linewidths": 0.05 if len(paths) > 300 else 0.5,
        "rasterized": len(points) > 20_000,
    }
    filled = PathCollection([paths[n] for n in np.flatnonzero(known)], array=values[known], **look)
    empty = [paths[n] for n in np.flatnonzero(~known)]
    axes.add_collection(PathCollection(empty, facecolors="none", **look))
    marks.colour_scale(axes, axes.add_collection(filled), label)
    box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    for name, rings in zip(names, shapes, strict=True) if len(names) <= _MOST_NAMED else ():
        largest = max(rings, key=lambda ring: np.ptp(ring, axis=0).prod())
        middle = (largest.min(0) + largest.max(0)) / 2
        axes.annotate(plain(name, 16), middle, ha="center", va="center", size=8, bbox=box)
    axes.grid(False)
    _frame(axes, points[:, 0], points[:, 1], 0.53)
