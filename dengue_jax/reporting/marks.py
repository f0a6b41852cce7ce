"""The lines, bands, axes, legends and colour bars that all figures share."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, cast

import numpy as np

from dengue_jax.formatting import INTERVAL_METHOD
from dengue_jax.lazy import xr
from dengue_jax.reporting.style import BLUE, GREY, INK, PALETTE, safe_label
from dengue_jax.reporting.text import Term, unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

FAN_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
INTERVAL_95 = (0.025, 0.975)
MAX_SCENARIOS = 12  # in one figure
MAX_BANDS = 4  # more would hide each other
MAX_DATED_DAYS = 36_525  # beyond a century, the calendar tells a reader nothing
_MIN_DATED_DAYS = 3
_MAX_VECTOR_POINTS = 2000  # more are drawn as pixels, which keeps an SVG small
_MAX_LABEL = 200  # characters, before it is wrapped
_LEGEND_WIDTH = 54  # characters
_DASHES = ("-", "--", "-.", ":")


class LineStyle(TypedDict, total=False):
    """The keywords of `Axes.plot` that figures vary."""

    color: str
    linestyle: str
    linewidth: float
    zorder: float
    marker: str
    markersize: float
    markevery: np.ndarray


def quantiles(
    values: np.ndarray, levels: float | Sequence[float] = FAN_LEVELS, method: Literal["linear", "weibull"] = "linear"
) -> np.ndarray:
    """Return quantiles of the finite values over the first axis, and NaN where there are none."""
    finite = np.isfinite(values)
    if not finite.any():
        return np.full((*np.shape(levels), *values.shape[1:]), np.nan)
    if finite.all():
        return np.quantile(values, levels, axis=0, method=method)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        return np.nanquantile(np.where(finite, values, np.nan), levels, axis=0, method=method)


def interval(draws: np.ndarray, levels: Sequence[float] = INTERVAL_95) -> np.ndarray:
    """Return the bounds of an interval of the finite draws, which lie along the first axis."""
    return quantiles(draws, levels, INTERVAL_METHOD)


def sample_indices(size: int, limit: int) -> np.ndarray:
    """Return all the indices below `size`, or a seeded random sample of `limit` of them, in order."""
    if size <= limit:
        return np.arange(size)
    return np.sort(np.random.default_rng(0).choice(size, limit, replace=False))


def scenario_style(order: int) -> LineStyle:
    """Return the colour and dashes of a scenario, the same in every figure. The baseline, at 0, is grey."""
    if order == 0:
        return {"color": GREY, "linestyle": "-"}
    cycle, colour = divmod(order - 1, len(PALETTE) - 1)
    return {"color": PALETTE[colour], "linestyle": _DASHES[(colour + cycle) % len(_DASHES)]}


def series_style(order: int) -> LineStyle:
    """Return the colour and dashes for one of up to `len(PALETTE)` lines that are not scenarios."""
    return {"color": PALETTE[order], "linestyle": _DASHES[order % 3]}


def is_dense(values: np.ndarray) -> bool:
    """Return whether so many points should be rasterised."""
    return values.size > _MAX_VECTOR_POINTS


def line(
    axes: Axes, x: np.ndarray, y: np.ndarray, label: str | None = None, dots: bool = False, **style: Unpack[LineStyle]
) -> None:
    """Draw a line, with a dot on each point that stands alone between gaps. If none does, `dots` marks them all."""
    finite = np.pad(np.isfinite(np.asarray(y, float)), 1)
    isolated = finite[1:-1] & ~finite[:-2] & ~finite[2:]
    if dots or isolated.any():
        style.update({"marker": "o", "markersize": 3})
    if isolated.any():
        style["markevery"] = isolated
    axes.plot(x, y, label=label, rasterized=is_dense(y), **style)


def band(
    axes: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray, label: str | None, alpha: float, color: str = BLUE
) -> None:
    """Shade an interval along `x`, or draw it as a bar if there is only one point."""
    if x.size == 1:
        axes.vlines(x, low, high, linewidth=8, color=color, alpha=alpha, label=label or "")
    else:
        axes.fill_between(x, low, high, linewidth=0, rasterized=is_dense(x), color=color, alpha=alpha, label=label)


def fan(axes: Axes, x: np.ndarray, levels: np.ndarray, label_suffix: str = "") -> None:
    """Draw a median with 50 % and 95 % bands, from the quantiles at FAN_LEVELS as (5, x)."""
    lowest, low, median, high, highest = levels
    line(axes, x, median, "median", color=BLUE, zorder=3)
    band(axes, x, low, high, f"50 %{label_suffix}", 0.35)
    band(axes, x, lowest, highest, f"95 %{label_suffix}", 0.15)


def fan_or_line(axes: Axes, x: np.ndarray, levels: np.ndarray, label_suffix: str = "") -> None:
    """Draw a `fan` with its legend, or only the median if the bands have no width."""
    if (levels[0] < levels[-1]).any():
        fan(axes, x, levels, label_suffix)
        legend(axes)
    else:
        line(axes, x, levels[2], "median", color=BLUE, zorder=3)


def points(axes: Axes, x: np.ndarray, y: np.ndarray, label: str) -> None:
    size = 3.5 if y.size < 300 else 1.6
    axes.plot(x, y, "o", label=label, rasterized=is_dense(y), color=INK, markersize=size, markeredgewidth=0, zorder=2.5)
    axes.margins(x=0.01)  # so that the first and the last are drawn whole


def scenario_bars(axes: Axes, names: Sequence[str], means: np.ndarray, intervals: np.ndarray) -> None:
    """Draw a bar for each scenario after the baseline, and across it a line for its interval, given as (2, bars)."""
    rows = range(len(names))
    axes.barh(rows, means, 0.6, color=[scenario_style(row + 1)["color"] for row in rows])
    axes.hlines(rows, *intervals, color="black", linewidth=1.2)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.margins(x=0.04)
    name_rows(axes, names)


def threshold(axes: Axes, level: float = 1) -> None:
    axes.axhline(level, color=GREY, linestyle="--", linewidth=1)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=1.8)


def legend(axes: Axes, max_columns: int = 3) -> None:
    """Put the legend under the plot, where it hides nothing, in place of any that the figure has."""
    figure = cast("Figure", axes.figure)  # never a subfigure
    for previous in list(figure.legends):
        previous.remove()
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return
    column_width = max(map(len, labels)) + 4
    columns = max(1, min(max_columns, _LEGEND_WIDTH // column_width))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)
    extra_rows = max(0, (len(labels) - 1) // columns - 1)
    figure.set_figheight(figure.get_figheight() + 0.19 * extra_rows)


def colour_bar(panels: Axes | list[Axes], mappable: ScalarMappable, label: str) -> None:
    from matplotlib.ticker import FuncFormatter

    figure = (panels[0] if isinstance(panels, list) else panels).figure
    bar = figure.colorbar(mappable, ax=panels, label=label, aspect=25, format=FuncFormatter(_format_tick))
    bar.ax.spines["outline"].set_visible(False)


def axis_label(variable: xr.DataArray, words: str | None = None, with_unit: bool = True) -> str:
    """Return a variable's meaning, then its name and unit in brackets. Any `words` replace the meaning and the name.

    The brackets follow a line break, which `fit_labels` removes if the axis has room.
    """
    term = Term(words, words) if words else Term.of(variable)
    details = [term.name] if term.name != term.meaning else []
    if with_unit and unit(variable):
        details.append(unit(variable))
    lines = [term.meaning, f"({', '.join(details)})"] if details else [term.meaning]
    return "\n".join(safe_label(line, _MAX_LABEL) for line in lines)


def _format_tick(value: float, _position: object = None) -> str:
    return f"{value:,.10g}" if value == 0 or 1e-4 <= abs(value) < 1e9 else f"{value:.3g}"


def number_ticks(axis: Axis, max_intervals: int = 5, label: str | None = None) -> None:
    """Give a linear axis ticks at round numbers, and any `label`."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(max_intervals, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(_format_tick)
    if label is not None:
        axis.set_label_text(label)


def value_axis(axes: Axes, label: str, from_zero: bool = True) -> None:
    """Label the y axis, and start it at 0 unless something is drawn below that. Call this after drawing."""
    number_ticks(axes.yaxis, 6, label)
    if from_zero and axes.dataLim.y0 >= 0:
        axes.set_ylim(0, 1.05 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)


def time_axis(axes: Axes, time: xr.DataArray, max_ticks: int = 7) -> None:
    from matplotlib import dates

    if time.dtype.kind != "M":
        axes.set_xlabel(axis_label(time, "time") if unit(time) else "step")
        return
    locator = dates.AutoDateLocator(minticks=max_ticks // 2 if max_ticks > 4 else 1, maxticks=max_ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def label_time_series(axes: Axes, time: xr.DataArray, label: str, from_zero: bool = True) -> None:
    """Set up both axes of a plot against time. Call this after drawing."""
    time_axis(axes, time)
    value_axis(axes, label, from_zero)


def suits_log_scale(values: np.ndarray) -> bool:
    """Return whether the values span a decade, and their median is nearer the middle on a log scale."""
    values = np.unique(values[np.isfinite(values)])
    if values.size < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    median = np.median(values)
    linear_position = (median - values[0]) / (values[-1] - values[0])
    log_position = np.log(median / values[0]) / np.log(values[-1] / values[0])
    return bool(abs(log_position - 0.5) < abs(linear_position - 0.5))


def input_axis(axes: Axes, side: Literal["x", "y"], variable: xr.DataArray, values: np.ndarray) -> None:
    """Set up an axis for a sweep's input: with dates, logarithmic or linear, as suits the `values` drawn."""
    from matplotlib import ticker

    axis = axes.xaxis if side == "x" else axes.yaxis
    if "origin" in variable.attrs and _MIN_DATED_DAYS <= np.ptp(values) <= MAX_DATED_DAYS:
        axis.set_label_text(axis_label(variable, with_unit=False))
        _date_ticks(axis, np.datetime64(variable.attrs["origin"]), values)
        return
    axis.set_label_text(axis_label(variable))
    if not suits_log_scale(values):
        number_ticks(axis)
        return
    axes.set(**{f"{side}scale": "log"})
    narrow = np.nanmax(values) < 300 * np.nanmin(values)
    multiples = (1, 3) if side == "x" and np.nanmax(values) >= 1e5 else (1, 2, 5)  # long labels need room
    axis.set_major_locator(ticker.LogLocator(subs=multiples if narrow else (1,), numticks=7))
    axis.set_major_formatter(_format_tick)
    axis.set_minor_formatter(ticker.NullFormatter())


def _date_ticks(axis: Axis, origin: np.datetime64, days: np.ndarray) -> None:
    """Mark with dates an axis that counts days from `origin`."""
    from matplotlib import dates

    zero = dates.date2num(origin)
    first = zero + days.min()
    last = zero + days.max()
    candidates = dates.AutoDateLocator(minticks=2, maxticks=5).tick_values(dates.num2date(first), dates.num2date(last))
    ticks = [tick for tick in candidates if first <= tick <= last]
    axis.set_ticks(np.subtract(ticks, zero), [f"{day.day} {day:%b}\n{day.year}" for day in dates.num2date(ticks)])


def panel_columns(axes: Axes) -> int:
    """Return the number of panels across the figure that `axes` is in."""
    grid = axes.get_gridspec()
    return grid.ncols if grid else 1


def label_panels(panels: Sequence[Axes], x_label: str, y_label: str) -> None:
    """Label a figure's panels along its foot, and once up its side."""
    first_at_foot = len(panels) - panel_columns(panels[0])
    for index, axes in enumerate(panels):
        axes.set(xlabel=x_label if index >= first_at_foot else "", ylabel="")
    if len(panels) > 2:
        panels[0].figure.supylabel(y_label, fontsize=9)
    else:
        panels[0].set_ylabel(y_label)


def name_terms(axes: Axes, terms: Sequence[Term]) -> None:
    """Name the rows of a horizontal bar chart by their meanings, each on up to two lines and with its name."""
    name_rows(axes, [term.name for term in terms])
    axes.set_yticklabels([term_label(term, 26) for term in terms], fontsize=8)


def term_label(term: Term, width: int) -> str:
    """Return a term on up to two lines of `width` characters. Its meaning may be cut short, to leave its name room."""
    lines = textwrap.wrap(str(term), width)
    if len(lines) > 2 and term.name != term.meaning:
        name = f" ({term.name})"
        room = width - len(name) - 1
        lines = [lines[0], f"{lines[1][:room].rstrip()}…{name}" if room > 0 else f"…{name}"]
    elif len(lines) > 2:
        lines = [lines[0], " ".join(lines[1:])]
    return "\n".join(safe_label(line, width) for line in lines)


def name_rows(axes: Axes, names: Sequence[object] | np.ndarray) -> None:
    """Name the rows of a horizontal bar chart, from the top down."""
    axes.set_yticks(range(len(names)), [safe_label(name, 22) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(False, axis="y")
