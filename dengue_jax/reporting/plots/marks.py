"""Labels, bands, legends and colour scales that the plots share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, ticker

from dengue_jax.formatting import number
from dengue_jax.reporting.style import GREY, PALETTE, plain, wrapped
from dengue_jax.reporting.survey import LEVELS as LEVELS
from dengue_jax.reporting.survey import quantiles as quantiles

BLUE, ORANGE = PALETTE[:2]
DASHES = ("-", "--", "-.", ":")
_DENSE = 2000  # marks beyond this are drawn as pixels, which keeps an SVG small
_DATED = (3, 36_525)  # the spans, in days, that an input's axis shows as dates
_UNITS = {"1": "", "degC": "°C", "degrees_north": "°N", "degrees_east": "°E"}


def unit(variable: xr.DataArray) -> str:
    units = str(variable.attrs.get("units", "1"))
    return _UNITS.get(units, units)


def meaning(variable: xr.DataArray) -> str:
    return str(variable.attrs.get("long_name") or variable.name)


def label(variable: xr.DataArray, name: str | None = None, width: int = 40) -> str:
    """An axis label: the name and its unit."""
    return wrapped(f"{name or variable.name}{f' ({unit(variable)})' * bool(unit(variable))}", width)


def moment(time: np.generic) -> str:
    return str(time)[:10] if isinstance(time, np.datetime64) else f"step {time}"


def dense(values: Any) -> bool:
    return bool(np.size(values) > _DENSE)


def line(axes: Any, x: Any, y: Any, name: str | None = None, **look: Any) -> None:
    """A line whose lone points, between gaps, still show."""
    known = np.pad(np.isfinite(np.asarray(y, float)), 1)
    lone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots = {"marker": "o", "markersize": 3, "markevery": lone} if lone.any() else {}
    axes.plot(x, y, label=name, rasterized=dense(y), **(dots | look))


def band(axes: Any, x: Any, low: Any, high: Any, name: str | None, alpha: float = 0.2, color: str = BLUE) -> None:
    look = {"color": color, "alpha": alpha, "label": name}
    if np.size(x) == 1:
        axes.vlines(x, low, high, linewidth=8, **look)
    else:
        axes.fill_between(x, low, high, linewidth=0, rasterized=dense(x), **look)


def fan(axes: Any, x: Any, levels: np.ndarray, of: str = "") -> None:
    """The rows of `levels` are the quantiles at LEVELS."""
    line(axes, x, levels[2], "median", color=BLUE, zorder=3)
    if (levels[0] < levels[4]).any():
        band(axes, x, levels[1], levels[3], f"50 %{of}", 0.35)
        band(axes, x, levels[0], levels[4], f"95 %{of}", 0.15)
        legend(axes)


def counts(axes: Any, x: Any, y: Any, name: str) -> None:
    size = 3.5 if np.size(y) < 300 else 1.6
    look = {"color": "#222222", "markersize": size, "markeredgewidth": 0, "zorder": 2.5}
    axes.plot(x, y, "o", label=name, rasterized=dense(y), **look)


def threshold(axes: Any, at: float = 1) -> None:
    axes.axhline(at, color=GREY, linestyle="--", linewidth=1)


def plan_look(order: int) -> dict[str, Any]:
    """The same colour and dashes for a plan in every figure. The baseline, at 0, is grey."""
    if order == 0:
        return {"color": GREY, "linestyle": "-"}
    turn, colour = divmod(order - 1, len(PALETTE) - 1)
    return {"color": PALETTE[colour], "linestyle": DASHES[(colour + turn) % len(DASHES)]}


def legend(axes: Any, columns: int = 3) -> None:
    """Under the plot, where it hides nothing."""
    for old in list(axes.figure.legends):
        old.remove()
    handles, names = axes.get_legend_handles_labels()
    if handles:
        columns = max(1, min(columns, 54 // (max(map(len, names)) + 4)))
        axes.figure.legend(handles, names, loc="outside lower center", ncols=columns, columnspacing=1.2)
        axes.figure.set_figheight(axes.figure.get_figheight() + 0.19 * max(0, (len(names) - 1) // columns - 1))


def _tick(value: float, _: object = None) -> str:
    return f"{value:,.10g}" if value == 0 or 1e-4 <= abs(value) < 1e9 else f"{value:.3g}"


def numbers(axis: Any, most: int = 6) -> None:
    axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.FuncFormatter(_tick))


def value_axis(axes: Any, text: str, from_zero: bool = True) -> None:
    axes.set_ylabel(text)
    numbers(axes.yaxis)
    if from_zero and axes.dataLim.y0 >= 0:
        axes.set_ylim(0, 1.05 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)


def time_axis(axes: Any, time: xr.DataArray) -> None:
    if time.dtype.kind != "M":
        axes.set_xlabel(label(time, "time") if unit(time) else "step")
        return
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def logarithmic(values: np.ndarray) -> bool:
    """Whether values lie more evenly on a log scale."""
    values = np.unique(values[np.isfinite(values)])
    if values.size < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    middle = np.median(values)
    straight = (middle - values[0]) / (values[-1] - values[0])
    return bool(abs(np.log(middle / values[0]) / np.log(values[-1] / values[0]) - 0.5) < abs(straight - 0.5))


def _dates(axis: Any, origin: np.datetime64, days: np.ndarray) -> None:
    """Mark with dates an axis that counts days from `origin`."""
    zero, locator = dates.date2num(origin), dates.AutoDateLocator(minticks=2, maxticks=5)
    low, high = zero + days.min(), zero + days.max()
    ticks = [x for x in locator.tick_values(dates.num2date(low), dates.num2date(high)) if low <= x <= high]
    texts = [f"{day.day} {day:%b}\n{day.year}" for day in dates.num2date(ticks)]
    axis.set_ticks(np.subtract(ticks, zero), texts)


def input_axis(axes: Any, side: str, variable: xr.DataArray, values: np.ndarray) -> None:
    axis = getattr(axes, f"{side}axis")
    if "origin" in variable.attrs and _DATED[0] <= np.ptp(values) <= _DATED[1]:
        axis.set_label_text(str(variable.name))
        _dates(axis, np.datetime64(variable.attrs["origin"]), values)
        return
    axis.set_label_text(label(variable))
    if not logarithmic(values):
        numbers(axis, 5)
        return
    axes.set(**{f"{side}scale": "log"})
    narrow = np.nanmax(values) < 300 * np.nanmin(values)
    steps = (1, 3) if side == "x" and np.nanmax(values) >= 1e5 else (1, 2, 5)  # long labels need room
    axis.set_major_locator(ticker.LogLocator(subs=steps if narrow else (1,), numticks=7))
    axis.set_major_formatter(ticker.FuncFormatter(_tick))
    axis.set_minor_formatter(ticker.NullFormatter())


def shared_labels(panels: Sequence[Any], across: str, up: str) -> None:
    """Label a figure's panels along its foot and once up its side."""
    columns = panels[0].get_gridspec().ncols
    for at, axes in enumerate(panels):
        axes.set(xlabel=across if at >= len(panels) - columns else "", ylabel="")
    if len(panels) > 2:
        panels[0].figure.supylabel(up, fontsize=9)
    else:
        panels[0].set_ylabel(up)


def names_down(axes: Any, names: Sequence[Any] | np.ndarray) -> None:
    axes.set_yticks(range(len(names)), [plain(name, 22) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(False, axis="y")


def colour_scale(axes: Any, marks: Any, text: str) -> None:
    """Beside `axes`, which may be a list of panels."""
    scale = marks.axes.figure.colorbar(marks, ax=axes, label=text, aspect=25, format=ticker.FuncFormatter(_tick))
    scale.outline.set_visible(False)


def with_unit(value: float, variable: xr.DataArray) -> str:
    return f"{number(value)} {unit(variable)}".strip()


def first_line(summary: str) -> str:
    return summary.partition("\n")[0]
