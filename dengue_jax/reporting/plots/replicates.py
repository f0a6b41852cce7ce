"""What the replicates of a stochastic sweep look like at one setting: their curves, sizes, ends and arrivals."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker

from dengue_jax.reporting.comparison import MOST_DRAWN, mean
from dengue_jax.reporting.content import Content
from dengue_jax.reporting.ensemble import Ensemble
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.plots.patches import by_patch
from dengue_jax.reporting.plots.series import saved_series
from dengue_jax.reporting.style import plain
from dengue_jax.reporting.wording import listed

_MOST_CURVES, _PATHS = 4000, 6
_FEWEST_OUTBREAKS = 10  # for bands of their own


def show_replicates(content: Content, runs: Ensemble) -> None:
    for order, (name, caption) in enumerate(saved_series(runs.survey).items()):
        _curves(content, runs, name, caption, apart=order == 0)
    if runs.kept:
        _sizes(content, runs)
        _extinction(content, runs)
    else:
        _ranges(content, runs, "total_cases", "The spread of final sizes")
        _ranges(content, runs, "extinction_day", "The day of extinction, where it comes")
    _arrivals(content, runs)


def by_plan(content: Content, runs: Ensemble, key: str, title: str, caption: str) -> dict[int, Any]:
    """A panel for each of the first plans."""
    if len(runs.plans) == 1:
        return {0: content.axes(key, title, caption)}
    caption += f" {len(runs.panels)} of {len(runs.plans)} plans." * (len(runs.panels) < len(runs.plans))
    panels = content.panels(key, title, caption, [runs.plans[at] for at in runs.panels])
    return dict(zip(runs.panels, panels, strict=True))


def meaning(about: xr.DataArray) -> str:
    return marks.meaning(about).removesuffix(": mean of the replicates")


def percent(share: float) -> str:
    digits = 2 if share < 0.1 else 3 if share < 0.999 else 6  # nearly always must not read as always
    return np.format_float_positional(round(100 * float(share), 6), digits, fractional=False, trim="-")


def look(runs: Ensemble, plan: int) -> dict[str, Any]:
    return marks.plan_look(plan if len(runs.plans) > 1 else 1)


def _count_scale(axes: Any, side: str, top: float) -> None:
    """Logarithmic, but with a place for 0."""
    getattr(axes, f"set_{side}scale")("symlog", linthresh=1, linscale=0.4)
    axis, powers = getattr(axes, f"{side}axis"), int(np.log10(max(top, 1))) + 1
    room = 8 if side == "y" else 6 // axes.get_gridspec().ncols
    axis.set_major_locator(ticker.FixedLocator([0, *10.0 ** np.arange(powers)[:: -(-powers // room)]]))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    axis.set_minor_locator(ticker.NullLocator())


def _curves(content: Content, runs: Ensemble, name: str, caption: str, apart: bool) -> None:
    """With `apart`, the outbreaks also get a figure of their own, since those that die out flatten the bands."""
    about, result = runs.result[name], runs.result
    gather = np.sum if marks.unit(about) else np.mean

    def whole(values: np.ndarray, lead: int) -> np.ndarray:
        return gather(values.reshape(*values.shape[: lead + 1], -1), axis=-1)

    def saved(end: str, lead: int) -> np.ndarray | None:
        return whole(runs.summary(name + end), lead) if name + end in result else None

    def draw(key: str, title: str, caption: str, levels: Any, middle: Any, paths: Any) -> None:
        panels, time = (by_plan(content, runs, key, f"{title}: {meaning(about)}", caption), result["time"].values)
        for at, axes in panels.items():
            if levels is not None:
                marks.line(axes, time, levels[at][2], "median", color=marks.BLUE, zorder=3)
                marks.band(axes, time, levels[at][1], levels[at][3], "50 % of replicates", 0.35)
                marks.band(axes, time, levels[at][0], levels[at][4], "95 % of replicates", 0.15)
            if middle is not None:
                marks.line(axes, time, middle[at], "mean", color=marks.BLUE, linestyle=":", zorder=3)
            for order, path in enumerate([] if paths is None else paths[at]):
                marks.line(axes, time, path, None if order else "single replicates", color="#333333", linewidth=0.5)
            if fixed is not None:
                marks.line(axes, time, fixed[at], "without chance", color=marks.ORANGE, linestyle="--", zorder=4)
            marks.time_axis(axes, result["time"])
        shown = [*panels.values()]
        top = max(axes.dataLim.y1 for axes in shown)
        # On a linear scale, replicates that die out would lie along the axis.
        if middle is not None and marks.unit(about) and top > 50 and 0 <= min(x.dataLim.y0 for x in shown) <= 1:
            _count_scale(shown[0], "y", top)
            shown[0].set_ylim(-0.1, 1.5 * top)
            content.captions[next(reversed(content.captions))] += " The scale is logarithmic above 1."
        else:
            marks.numbers(shown[0].yaxis, 5)
        marks.shared_labels(shown, shown[0].get_xlabel(), marks.label(about))
        marks.legend(shown[0])

    fixed = saved("_deterministic", 1)
    if not runs.kept:
        alone = runs.summary(name)[0].size == result.sizes["time"]
        caption += "Quantiles of the parts do not add up, so there are no bands. " * (not alone)
        levels = saved("_quantiles", 2) if alone else None
        draw(f"curve-{name}", "Over time", caption + runs.source(), levels, saved("", 1), saved("_paths", 2))
        return
    curves = whole(runs.read(name, _MOST_CURVES), 2).swapaxes(0, 1)
    if np.isnan(curves).all():
        return
    outbreak = runs.read("outbreak", _MOST_CURVES, like=name).T
    large, small = ([x[flag == kind] for x, flag in zip(curves, outbreak, strict=True)] for kind in (1, 0))
    caption += runs.source(curves.swapaxes(0, 1))
    caption += f" The run without chance is of draw {runs.typical}." * (runs.draws > 1 and fixed is not None)
    paths = [[*a[: _PATHS // 2], *b[: _PATHS // 2]] for a, b in zip(large, small, strict=True)]
    note = f" The single replicates are up to {_PATHS // 2} outbreaks and {_PATHS // 2} others."
    draw(f"curve-{name}", "Over time", caption + note, [*map(marks.quantiles, curves)], mean(curves), paths)
    if apart and any(len(large[at]) >= _FEWEST_OUTBREAKS and len(small[at]) for at in runs.panels):
        note = f" Only the outbreaks among them are shown: {', '.join(f'{len(large[at]):,}' for at in runs.panels)}."
        paths = [x[:_PATHS] for x in large]
        draw(f"outbreaks-{name}", "In outbreaks", caption + note, [*map(marks.quantiles, large)], None, paths)


def _sizes(content: Content, runs: Ensemble) -> None:
    if "total_cases" not in runs.result or np.isnan(sizes := runs.read("total_cases")).all():
        return
    size = runs.result.attrs["outbreak"]
    top = max(np.nanmax(sizes), size, 10) + 1
    # Edges between whole numbers, one of them at the outbreak's size, and each bin about 1.5 times the last.
    edges = np.unique(np.floor([-1, 0, *(size + 0.5) * 1.5 ** np.arange(-60.0, 60)])) + 0.5
    edges = edges[: np.searchsorted(edges, top) + 1]
    caption = f"The scale is logarithmic above 1. Outbreaks are right of the dashed line. {runs.source(sizes)}"
    panels = by_plan(content, runs, "spread-total_cases", "The spread of final sizes", caption)
    for at, axes in panels.items():
        known = sizes[np.isfinite(sizes[:, at]), at]
        shares = 100 * np.histogram(known, edges)[0] / max(known.size, 1)
        axes.stairs(shares, edges, fill=True, color=look(runs, at)["color"])
        axes.axvline(size + 0.5, color="black", linestyle="--", linewidth=1)
        _count_scale(axes, "x", edges[-1])
    axes.set_xlim(-0.5, 1.3 * edges[-1])
    marks.shared_labels([*panels.values()], marks.label(runs.result["total_cases"]), "share of replicates (%)")


def _extinction(content: Content, runs: Ensemble) -> None:
    if not runs.survey.known.get("extinction_day"):
        return
    days, ended = runs.read("extinction_day"), runs.read("outbreak")
    x = np.linspace(0, np.fmax(runs.result.attrs["days"], np.fmax.reduce(days, None)), 1001)
    caption = f"The rest still have infection on the last day. {runs.source(ended)}"
    axes = content.axes("extinction", "The chance that infection has died out", caption)
    for at, plan in enumerate(runs.plans[:MOST_DRAWN]):
        gone = np.searchsorted(np.sort(days[:, at]), x, "right") / (np.isfinite(ended[:, at]).sum() or np.nan)
        marks.line(axes, x, 100 * gone, plain(plan) or None, **look(runs, at))
    axes.set(xlabel="time (day)", ylabel="share of replicates (%)", ylim=(-2, 102))
    marks.numbers(axes.xaxis, 5)
    if start := runs.result.attrs.get("start"):
        axes.set_xlabel(f"days from {start}")
    marks.legend(axes)


def _ranges(content: Content, runs: Ensemble, name: str, title: str) -> None:
    if f"{name}_quantiles" not in runs.result:
        return
    levels, means = (runs.summary(n)[:MOST_DRAWN] for n in (f"{name}_quantiles", name))
    if np.isnan(levels).all():
        return
    caption, places = runs.source(), np.arange(len(levels))
    if name == "total_cases":
        caption = f"The scale is logarithmic above 1. Outbreaks are right of the dashed line. {caption}"
    elif "extinction_chance" in runs.result:
        shares = ", ".join(f"{percent(x)} %" for x in runs.summary("extinction_chance")[:MOST_DRAWN])
        caption = f"Only replicates in which infection dies out by the last day count: {shares}. {caption}"
    axes = content.axes(f"spread-{name}", title, caption, 1.7 + 0.3 * places.size)
    axes.hlines(places, *levels.T[[0, 4]], color=marks.BLUE, alpha=0.3, linewidth=7, label="95 %")
    axes.hlines(places, *levels.T[[1, 3]], color=marks.BLUE, linewidth=7, label="50 %")
    axes.plot(levels[:, 2], places, "|", color="black", markersize=14, markeredgewidth=2, label="median")
    axes.plot(means, places, "D", color=marks.ORANGE, markersize=5, label="mean")
    marks.numbers(axes.xaxis, 5)
    if name == "total_cases":
        axes.axvline(runs.result.attrs["outbreak"], color="black", linestyle="--", linewidth=1)
        top = 1.5 * max(axes.dataLim.x1, runs.result.attrs["outbreak"], 10)
        _count_scale(axes, "x", top)
        axes.set_xlim(-0.2, top)
    else:
        axes.set_xlim(0, 1.04 * axes.dataLim.x1 or 1)
    axes.set_xlabel(marks.label(runs.result[name]))
    marks.names_down(axes, runs.plans[:MOST_DRAWN])
    marks.legend(axes, 4)


def _arrivals(content: Content, runs: Ensemble) -> None:
    result = runs.result
    if "arrival_day" not in result or "patch" not in result["arrival_day"].dims:
        return
    days, ended = runs.read("arrival_day"), runs.read("outbreak", like="arrival_day")
    if "arrival_chance" in result:
        each = runs.read("arrival_chance", like="arrival_day" * (not runs.kept))
    else:  # an unfinished result, in which summaries do not tell the chance
        each = np.where(np.isfinite(ended)[..., None] & runs.kept, np.isfinite(days), np.nan)
    chance = mean(each.swapaxes(0, 1))
    if runs.kept:
        day, kind, source = marks.quantiles(days, 0.5), "median", runs.source(ended)
    else:
        day, kind, source = runs.summary("arrival_day"), "mean", runs.source()
    pooled = runs.at() + f"The mean over {runs.draws:,} draws. " * (runs.draws > 1)
    for at in runs.panels:
        under = f", under {listed([runs.plans[at]])}" * (len(runs.plans) > 1)
        for name, title, units, values, caption in (
            ("arrival_chance", "chance", "%", 100 * chance[at], f"{pooled}The share of replicates that reach it."),
            ("arrival_day", "day", "day", day[at], f"The {kind} of the replicates that reach it. {source}"),
        ):
            attrs = {"long_name": f"the {title} of arrival in each patch{under}", "units": units}
            about = xr.Dataset({name: ("patch", values, attrs)}, result["patch"].coords)
            by_patch(content, about, name, values, caption)
