"""The figures of a fit's posterior: priors beside posteriors, a corner plot, further data, and many series at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dengue_jax.lazy import xr
from dengue_jax.reporting import marks
from dengue_jax.reporting.page import Content
from dengue_jax.reporting.style import BLUE, GREY, INK, safe_label
from dengue_jax.reporting.text import Term, long_name, unit, with_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SERIES = 24
_MAX_IN_CORNER = 7
_MAX_DRAWS = 2000  # in a corner plot
_KEY_WIDTH = 28  # characters
_BINS = 24
_MAX_DATES_AS_PANELS = 4


def _grid(content: Content, name: str, title: str, caption: str, count: int, columns: int, height: float) -> list[Axes]:
    """Add a figure of `count` panels with scales of their own, whose rows are `height` inches high."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    placeholder = content.add_figure(name, title, caption, 0.9 + height * rows)
    figure = placeholder.figure
    placeholder.remove()
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for spare in panels[count:]:
        spare.remove()
    for axes in panels[:count]:
        axes.tick_params(labelsize=7)
    return panels[:count]


def _is_logarithmic(draws: np.ndarray) -> bool:
    low, high = np.quantile(draws, (0.02, 0.98))
    return bool(draws.min() > 0 and high > 50 * low)


def _scale_axis(axes: Axes, side: str, limits: Sequence[float] | np.ndarray, is_log: bool, intervals: int) -> None:
    from matplotlib import ticker

    axes.set(**{f"{side}scale": "log" if is_log else "linear", f"{side}lim": limits})
    axis = axes.xaxis if side == "x" else axes.yaxis
    marks.number_ticks(axis, intervals)
    if is_log:
        multiples = (1, 3) if limits[1] < 300 * limits[0] else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=multiples, numticks=intervals + 2))
        axis.set_minor_locator(ticker.NullLocator())


def _limits(draws: np.ndarray) -> np.ndarray:
    low, high = np.quantile(draws, (0.003, 0.997))
    return np.array([low, high]) if high > low else low + (abs(low) or 1) * np.array([-0.01, 0.01])


def plot_priors(content: Content, result: xr.Dataset, names: Sequence[str]) -> None:
    """Add each constant's prior beside its posterior, as densities that are each scaled to their own height."""
    caption = "Each is scaled to its own height. A posterior that looks like its prior was not informed by the data."
    panels = _grid(content, "priors", "Priors and posteriors", caption, len(names), 2, 1.4)
    for axes, name in zip(panels, names, strict=True):
        prior, posterior = (result[f"{name}{suffix}_draws"].values for suffix in ("_prior", ""))
        ends = [*np.quantile(prior, (0.03, 0.97)), *_limits(posterior)]
        is_log = _is_logarithmic(prior) and posterior.min() > 0
        forward, back = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
        # The prior's draws are evenly spaced quantiles, so their gaps give its density.
        quantiles = forward(np.unique(np.quantile(prior, np.linspace(0.005, 0.995, 60))))
        density = 1 / np.maximum(np.diff(quantiles), 1e-300)
        centres = back((quantiles[1:] + quantiles[:-1]) / 2)
        axes.plot(centres, density / density.max(initial=1e-300), color=GREY, linewidth=1.2, label="prior")
        low, high = forward(_limits(posterior))
        heights, edges = np.histogram(forward(posterior), _BINS, (low, high))
        axes.stairs(heights / heights.max(), back(edges), fill=True, color=BLUE, alpha=0.7, label="posterior")
        axes.stairs(heights / heights.max(), back(edges), color=BLUE, linewidth=0.6)  # so that a narrow one shows
        _scale_axis(axes, "x", (min(ends), max(ends)), is_log, 4)
        axes.set(yticks=[], ylim=(0, 1.08))
        axes.set_title(marks.term_label(Term.of(result[name]), 32), loc="left", fontsize=8)
        axes.set_xlabel(safe_label(unit(result[name])), fontsize=7, labelpad=1)
    marks.legend(panels[0])


def plot_corner(content: Content, result: xr.Dataset, names: Sequence[str]) -> None:
    """Add the joint draws of each pair of constants, with each one's histogram on the diagonal."""
    shown = names[:_MAX_IN_CORNER]
    size = len(shown)
    caption = "Each mark is a draw. A narrow ridge means that the data fix a combination of the two, and not each."
    if len(names) > size:
        caption += f" These are the first {size} of {len(names)} constants."
    panels = np.reshape(
        np.array(_grid(content, "corner", "Joint posterior", caption, size**2, size, 4 / size)), (size, size)
    )
    draws = [result[f"{name}_draws"].values[:_MAX_DRAWS] for name in shown]
    for (row, column), axes in np.ndenumerate(panels):
        if (row, column) == (0, math.ceil(size / 2)):  # the top left of the quarter that no panel takes
            _write_key(axes, [Term.of(result[name]) for name in shown])
            continue
        if column > row:
            axes.remove()
            continue
        x, y = draws[column], draws[row]
        limits = _limits(x)
        if row == column:
            spaced = np.geomspace if _is_logarithmic(x) else np.linspace
            axes.hist(x, list(spaced(limits[0], limits[1], _BINS)), color=BLUE, alpha=0.7)
            axes.set_yticks([])
        else:
            axes.plot(x, y, "o", color=BLUE, markersize=1.5, markeredgewidth=0, alpha=0.4, rasterized=True)
            _scale_axis(axes, "y", _limits(y), _is_logarithmic(y), 3)
        _scale_axis(axes, "x", limits, _is_logarithmic(x), 3)
        axes.grid(False)
        axes.tick_params(labelsize=6, labelbottom=row == size - 1, labelleft=column == 0, length=2)
        axes.tick_params("x", labelrotation=90)
        axes.set_xlabel(safe_label(shown[column], 14) if row == size - 1 else "", fontsize=7)
        axes.set_ylabel(safe_label(shown[row], 14) if column == 0 < row else "", fontsize=7)
    panels[0, 0].figure.align_labels()


def _write_key(axes: Axes, terms: Sequence[Term]) -> None:
    """Say what each name means, downward from the top left of `axes`, which are hidden."""
    axes.set_axis_off()
    lines = [marks.term_label(term, _KEY_WIDTH).replace("\n", "\n    ") for term in terms]
    axes.text(0, 1, "\n".join(lines), va="top", fontsize=7, linespacing=1.3, transform=axes.transAxes, in_layout=False)


def plot_data(content: Content, result: xr.Dataset, name: str) -> None:
    """Add one `[fit.data]` against its predictive interval: over time, or over its groups if those are more."""
    observed, fitted, low, high = (
        result[f"{name}_{part}"].transpose(..., f"{name}_row").values.ravel()
        for part in ("observed", "fitted", "fitted_lower", "fitted_upper")
    )
    places = [str(label) for dim in result["converged"].dims for label in result[dim].values] or [""]
    dates = np.tile(result[f"{name}_date"].values, len(places))
    groups = np.array(
        [", ".join(filter(None, (place, group))) for place in places for group in result[f"{name}_group"].values]
    )
    is_known = np.isfinite(observed)
    is_by_date = len(set(dates[is_known])) <= min(_MAX_DATES_AS_PANELS, len(set(groups[is_known])))
    keys = dates.astype("M8[D]").astype(str) if is_by_date else groups
    titles = list(dict.fromkeys(keys[is_known]))
    held = np.mean(((low <= observed) & (observed <= high))[is_known])
    caption = f"The 95 % predictive intervals hold {100 * held:.0f} % of the values."
    if len(titles) > MAX_SERIES:
        caption += f" These are the first {MAX_SERIES} of {len(titles)} groups."
    titles = titles[:MAX_SERIES]
    title = Term(name, long_name(result[f"{name}_observed"]).removeprefix("observed ")).opening()
    panels = _grid(
        content, f"data-{name}", title, caption, len(titles), 1 if is_by_date else 2, 2.2 if len(titles) < 3 else 1.3
    )
    for axes, key in zip(panels, titles, strict=False):
        rows = is_known & (keys == key)
        x = np.arange(rows.sum()) if is_by_date else dates[rows]
        axes.vlines(
            x,
            low[rows],
            high[rows],
            color=BLUE,
            alpha=0.3,
            linewidth=5 if rows.sum() < 40 else 2,
            label="95 % interval",
        )
        axes.plot(x, fitted[rows], "_" if is_by_date else "-", color=BLUE, linewidth=1, markersize=9, label="fitted")
        marks.points(axes, x, observed[rows], "observed")
        axes.set_title(safe_label(key, 26), loc="left", fontsize=8)
        marks.value_axis(axes, "")
        if is_by_date:
            axes.set_xticks(x, [safe_label(group, 20) for group in groups[rows]], rotation=90 * (len(x) > 5))
            axes.set_xlim(-0.6, len(x) - 0.4)
        else:
            marks.time_axis(axes, result["time"], max_ticks=7 if len(titles) == 1 else 4)
            axes.xaxis.get_offset_text().set_fontsize(7)
            axes.margins(x=0.03)
    marks.legend(panels[0])


def plot_small_multiples(content: Content, result: xr.Dataset, name: str, order: np.ndarray) -> None:
    """Add a panel for each of the first series in `order`: of the curve `name`, or the counts if that is "fitted"."""
    (by,) = result["converged"].dims
    is_counts = name == "fitted"
    title = "Counts and the fit" if is_counts else Term.of(result[name]).opening()
    caption = (
        "Bands are 95 % predictive intervals. Each has its own scale." if is_counts else "Bands are 95 % intervals."
    )
    panels = _grid(content, f"all-{name}", title, caption, min(len(order), MAX_SERIES), 3, 0.95)
    time = result["time"].values
    estimates, lows, highs = with_bounds(result, name)
    top = min(np.nanmax(highs), 1.5 * np.nanmax(estimates))
    for position, (axes, index) in enumerate(zip(panels, order, strict=False)):
        marks.line(axes, time, estimates[index], color=BLUE, linewidth=0.9)
        marks.band(axes, time, lows[index], highs[index], None, 0.2)
        if is_counts:
            axes.plot(
                time,
                result["observed"].values[index],
                "o",
                color=INK,
                markersize=1.3,
                markeredgewidth=0,
                rasterized=True,
            )
        axes.set_ylim(0 if np.nanmin(lows) >= 0 else None, None if is_counts or top <= 0 else top)
        marks.number_ticks(axes.yaxis, 3)
        marks.time_axis(axes, result["time"], max_ticks=4)
        is_at_foot = position >= len(panels) - 3
        axes.xaxis.get_offset_text().set_visible(False)
        axes.tick_params(labelsize=6, labelbottom=is_at_foot, labelleft=is_counts or not position % 3)
        axes.set_title(safe_label(result[by].values[index], 18), loc="left", fontsize=7.5, pad=2)
