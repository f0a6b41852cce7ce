"""A sweep's metrics over two of its inputs, with the line where R0 is 1."""

import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.survey import SLAB, Survey
from dengue_jax.reporting.wording import value_of

_MOST_CELLS = 400  # along one side

Plane = tuple[np.ndarray, np.ndarray, Callable[[str], np.ndarray], str]
"""The values across and up, a metric's values on them as (up, across), and what to say of them."""


def heat_maps(content: Content, survey: Survey, inputs: list[str], metrics: list[str]) -> None:
    """`inputs` come in order of influence."""
    result, on_grid = survey.result, [name for name in inputs if name in survey.sizes]
    if len(on_grid) >= 2:
        across, up = on_grid[:2]
        x, y, plane, caption = _grid_plane(survey, across, up)
    elif len(inputs) >= 2 and survey.picked.size >= 250:
        across, up = inputs[:2]
        x, y, plane, caption = _binned_plane(survey, across, up)
    else:
        return
    if min(x.size, y.size) < 2:
        return
    r0 = np.ma.masked_invalid(plane("R0") if "R0" in survey.metrics else [np.nan])
    for metric in metrics:
        values = np.ma.masked_invalid(plane(metric))
        if not values.count():
            continue
        notes = [caption, "Hatched cells have no value." * bool(values.count() < values.size)]
        if r0.count() and not r0.min() < 1 < r0.max():
            notes.append(f"R0 is {'at least' if r0.min() >= 1 else 'at most'} 1 in every cell.")
        title = f"{metric} over {across} and {up}"
        axes = content.axes(f"map-{metric}", title, " ".join(filter(None, notes)), 3.6)
        marks.colour_scale(axes, cells(axes, x, y, values), marks.label(result[metric]))
        r0_contour(axes, x, y, r0)
        marks.input_axis(axes, "x", result[across], x)
        marks.input_axis(axes, "y", result[up], y)


def cells(axes: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, **look: Any) -> Any:
    """Colour a cell for each of `values`, which are (up, across), and hatch those that are missing."""
    masked = np.ma.masked_invalid(values)
    axes.grid(False)
    if masked.count() < masked.size:
        axes.patch.set(hatch="///", edgecolor="#BBBBBB")
    return axes.pcolormesh(_edges(x), _edges(y), masked, rasterized=True, **look)


def r0_contour(axes: Any, x: np.ndarray, y: np.ndarray, r0: np.ndarray, colour: str = marks.ORANGE) -> None:
    r0 = np.ma.masked_invalid(r0)
    if r0.count() and r0.min() < 1 < r0.max():
        axes.contour(x, y, r0, [1], colors="white", linewidths=3.5)
        axes.contour(x, y, r0, [1], colors=colour, linewidths=1.8)
        axes.plot([], [], color=colour, label="R0 = 1")
        marks.legend(axes)


def _edges(centres: np.ndarray) -> np.ndarray:
    log = marks.logarithmic(centres)
    x = np.log(centres) if log else centres.astype(float)
    edges = np.concatenate([[1.5 * x[0] - x[1] / 2], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - x[-2] / 2]])
    return np.exp(edges) if log else edges


def _grid_plane(survey: Survey, across: str, up: str) -> Plane:
    result, notes = survey.result, []
    strides = {name: math.ceil(survey.sizes[name] / _MOST_CELLS) for name in (across, up)}
    cut: dict[Hashable, slice | int] = {name: slice(None, None, step) for name, step in strides.items()}
    (x, columns), (y, rows) = (np.unique(result[n].values[cut[n]], return_index=True) for n in (across, up))
    notes += [f"One value of {name} in {step} is shown." for name, step in strides.items() if step > 1]
    held = []
    if survey.uncertain:
        first = survey.first_draws(2 * SLAB // (x.size * y.size))
        cut.update(first.items())
        draws, size = math.prod(piece.stop for piece in first.values()), survey.draws
        notes.append(f"Each cell is the median of {f'the first {draws:,} of ' * (draws < size)}{size:,} draws.")
    for name, size in survey.sizes.items():
        if name not in cut:
            cut[name] = middle = int(np.argsort(result[name].values)[(size - 1) // 2])
            held += [f"{name} = {value_of(result[name][middle])}"] * (size > 1)

    def plane(metric: str) -> np.ndarray:
        values, status = (result.variables[n][cut].load().transpose(..., up, across).values for n in (metric, "status"))
        values = np.where(status == 0, values, np.nan).reshape(-1, *values.shape[-2:])
        return (marks.quantiles(values, 0.5) if len(values) > 1 else values[0])[np.ix_(rows, columns)]

    notes += [f"At {', '.join(held)}."] * bool(held)
    return x, y, plane, " ".join(notes) or "Each cell is one run."


def _binned_plane(survey: Survey, across: str, up: str) -> Plane:
    most = int(np.clip(np.sqrt(survey.picked.size / 10), 5, 24))
    (x, columns), (y, rows) = (_bins(survey.sample[name], most) for name in (across, up))

    def plane(metric: str) -> np.ndarray:
        cells, medians = rows * x.size + columns, np.full(y.size * x.size, np.nan)
        for cell in np.unique(cells):
            medians[cell] = marks.quantiles(survey.sample[metric][cells == cell], 0.5)
        return medians.reshape(y.size, x.size)

    return x, y, plane, f"Each cell is the median of its runs. {survey.source(survey.picked.size)}"


def _bins(values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The centres of up to `most` bins, and the bin of each value."""
    centres, bins = np.unique(values, return_inverse=True)
    if centres.size <= most:
        return centres, bins
    space = np.geomspace if marks.logarithmic(values) else np.linspace
    points = space(centres[0], centres[-1], 2 * most + 1)
    return points[1::2], np.digitize(values, points[2:-1:2])
