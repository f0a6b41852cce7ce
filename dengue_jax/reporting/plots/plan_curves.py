"""Plans at one setting: over time, along a model's own axes, and by patch."""

import functools
import itertools
from typing import Any

import numpy as np

from dengue_jax.reporting.comparison import Comparison, averted, mean
from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.plots.patches import by_patch
from dengue_jax.reporting.plots.series import curve, saved_series
from dengue_jax.reporting.style import PALETTE, plain
from dengue_jax.reporting.wording import listed

_MOST_BANDS, _MOST_FIGURES = 4, 6


def plan_lines(axes: Any, plans: Comparison, x: np.ndarray, y: np.ndarray, first: int = 0) -> None:
    """A line for each drawn plan from `first` on. `y` is (x, plans)."""
    dots = {"marker": "o", "markersize": 3} if x.size < 16 else {}
    for order, at in list(enumerate(plans.drawn))[first:]:
        wide = {"linewidth": 2.6} if order == 0 else {}  # so that it shows under a plan that changes nothing
        marks.line(axes, x, y[:, at], plain(plans.plans[at]), **marks.plan_look(order), **wide, **dots)
    if first or (y < 0).any():
        axes.axhline(0, color=marks.GREY, linewidth=0.8, zorder=1.8)
    marks.legend(axes, 4)


def _interval(axes: Any, x: np.ndarray, values: np.ndarray, colour: str, alpha: float = 0.12) -> None:
    """`values` is (x, draws)."""
    low, high = marks.quantiles(values.T, (0.025, 0.975))
    marks.band(axes, x, low, high, None, alpha, colour)


def over_time(content: Content, plans: Comparison) -> None:
    result = plans.result
    for name, caption in saved_series(plans.survey).items():
        values, about = plans.read(name, functools.partial(curve, plans.survey, name)), result[name]
        if np.isnan(values).all():
            continue
        time, baseline = result["time"].values, mean(values)[:, 0]
        counts_up = f"total_{name}" in result or (baseline[0] == 0 and (np.diff(baseline) >= 0).all())
        paired = int(counts_up and baseline[-1] > 0)
        if paired:
            values = averted(values)
            caption += f"The value under {listed(plans.plans[:1])} less the plan's own; below 0, the plan adds. "
        banded = values.shape[1] > 1 and len(plans.drawn) - paired <= _MOST_BANDS
        caption += plans.source(read=values.shape[1]) + " Bands hold 95 % of draws on each day." * banded
        title = f"{'Averted so far' if paired else 'Over time'}: {marks.meaning(about).removesuffix(' so far')}"
        axes = content.axes(f"curve-{name}", title, caption)
        plan_lines(axes, plans, time, mean(values), paired)
        for order, at in list(enumerate(plans.drawn))[paired:] * banded:
            _interval(axes, time, values[..., at], marks.plan_look(order)["color"])
        marks.time_axis(axes, result["time"])
        marks.value_axis(axes, marks.label(about, f"{name} averted" if paired else name))


def _whole(plans: Comparison, name: str) -> np.ndarray:
    return plans.read(name, lambda run: plans.survey.read(name, run).values)


def along_axes(content: Content, plans: Comparison) -> None:
    """Each plan's own values, not what it averts: a plan may move people from one label to another."""
    result = plans.result
    own = {
        str(name): [str(dim) for dim in x.dims if dim not in plans.survey.sizes] for name, x in result.data_vars.items()
    }
    names = [name for name, dims in own.items() if dims and not {"time", "patch"} & {*dims}]
    for name in names[:_MOST_FIGURES]:
        dims, values, about = own[name], _whole(plans, name), result[name]
        longest = max(dims, key=lambda dim: result.sizes[dim])
        others, labels = [dim for dim in dims if dim != longest], result[longest].values
        if not (np.abs(values) > 0).any():
            continue
        values = np.moveaxis(values, dims.index(longest), 0).reshape(labels.size, -1, *values.shape[-2:])
        used = np.flatnonzero((np.abs(values) > 0).any(axis=(1, 2, 3)))
        kept = slice(max(0, used[0] - 1), used[-1] + 2)
        values, labels = values[kept], labels[kept]
        means, active = mean(values), (np.abs(values) > 0).any(axis=2)
        worded = labels.dtype.kind not in "iuf"
        x = np.arange(labels.size) if worded else labels
        title = f"{name} by {' and '.join(dims)}"
        caption = f"{name}: {marks.meaning(about)}. {plans.source(read=values.shape[-2])}"
        caption += f" All is 0 at the rest of {longest}." * (labels.size < result.sizes[longest])
        banded = values.shape[-2] > 1 and (bool(others) or len(plans.drawn) <= _MOST_BANDS)
        caption += " Bands hold 95 % of draws." * banded
        if others:
            shown = [at for at in plans.drawn if active[..., at].any()]
            caption += " Plans and lines that have only zeros are left out." * (not active.any(axis=0).all())
            lines = np.argsort(-np.nansum(np.abs(means), axis=(0, 2)), kind="stable")[: len(PALETTE)]
            caption += f" The {lines.size} largest lines are drawn." * (lines.size < means.shape[1])
            panels = content.panels(f"by-{name}", title, caption, [plans.plans[at] for at in shown])
            groups = [", ".join(map(str, p)) for p in itertools.product(*(result[d].values for d in others))]
            _groups(panels, x, values[..., shown], {int(line): groups[line] for line in sorted(lines)})
        else:
            panels = [content.axes(f"by-{name}", title, caption)]
            plan_lines(panels[0], plans, x, means[:, 0])
            for order, at in list(enumerate(plans.drawn)) * banded:
                _interval(panels[0], x, values[:, 0, :, at], marks.plan_look(order)["color"])
        for axes in panels:
            axes.margins(x=0.02)
            marks.numbers(axes.yaxis, 5)
            if worded:
                step = -(-labels.size * axes.get_gridspec().ncols // 16)
                axes.set_xticks(x[::step], [plain(text, 12) for text in labels[::step]], rotation=45, ha="right")
            elif labels.dtype.kind != "f":
                axes.locator_params("x", integer=True)
        marks.shared_labels(panels, marks.label(result[longest]), marks.label(about))


def _groups(panels: list[Any], x: np.ndarray, values: np.ndarray, names: dict[int, str]) -> None:
    """`values` is (x, groups, draws, panels)."""
    for order, (group, name) in enumerate(names.items()):
        look = {"color": PALETTE[order], "linestyle": marks.DASHES[order % 3]}
        active = np.flatnonzero((np.abs(values[:, group]) > 0).any(axis=(0, 1)))
        for at in active:
            marks.line(panels[at], x, mean(values[:, group])[:, at], **look)
            if values.shape[2] > 1:
                _interval(panels[at], x, values[:, group, :, at], PALETTE[order], 0.22)
        if active.size:
            panels[0].plot([], [], label=plain(name), **look)
    for axes in panels:
        axes.axhline(0, color=marks.GREY, linewidth=0.8, zorder=1.8)
    marks.legend(panels[0])


def by_patches(content: Content, plans: Comparison) -> None:
    name, result = "patch_total_cases", plans.result
    if name not in result:
        return
    values = _whole(plans, name)
    gains, caption = mean(averted(values)), plans.source(read=values.shape[-2])
    for at in plans.drawn[1 : 1 + _MOST_FIGURES]:
        about = result[name].assign_attrs(long_name=f"cases averted by {listed([plans.plans[at]])}")
        key = f"averted by {plans.plans[at]}"
        by_patch(content, about.to_dataset(name=key), key, gains[:, at], caption)
