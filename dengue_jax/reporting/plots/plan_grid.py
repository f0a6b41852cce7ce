"""Plans across a grid: what each averts at each setting, and which is best where."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from dengue_jax.engine.appraisal import NOISE
from dengue_jax.formatting import number
from dengue_jax.reporting.comparison import COST, DALYS, Comparison, mean, share_averted
from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.plots.heat import cells, r0_contour
from dengue_jax.reporting.plots.plan_curves import plan_lines
from dengue_jax.reporting.plots.value import Value
from dengue_jax.reporting.style import plain
from dengue_jax.reporting.wording import listed, per_cent

_MOST_AXES, _MOST_NAMED = 6, 4
_FEWEST_CELLS = 100  # with fewer, the edges of bands of R0 are too rough to quote
# The plans' own colours, lighter once those are used up.
_FILLS = ["#BBBBBB", *marks.PALETTE[:-1], "#99C7E0", "#EEBF99", "#99D8C7", "#EBC9DC", "#F5D999"]


def _outcome(plans: Comparison) -> str:
    varied = (name for name in plans.metrics if plans.survey.low[name] < plans.survey.high[name])
    return plans.lead or next(varied, "")


def _by_influence(plans: Comparison) -> list[str]:
    """The grid's axes, by how far the plans' outcomes move along each."""

    def reach(axis: str) -> float:
        values = plans.values(_outcome(plans), [axis])
        lines = share_averted(values) if plans.lead else mean(values)
        return float(np.nansum(np.fmax.reduce(lines) - np.fmin.reduce(lines)))

    return sorted(plans.axes, key=reach, reverse=True) if _outcome(plans) else []


def responses(content: Content, plans: Comparison) -> None:
    name = _outcome(plans)
    for axis in _by_influence(plans)[:_MOST_AXES]:
        about = plans.result[axis]
        x, order = np.unique(about.values, return_index=True)
        values = plans.values(name, [axis])[order]
        y = 100 * share_averted(values) if plans.lead else mean(values)
        if np.isnan(y).all():
            continue
        title = f"Share of {name} averted, against {axis}" if plans.lead else f"{name} against {axis}"
        axes = content.axes(f"{name}-by-{axis}", title, f"{axis}: {marks.meaning(about)}. {plans.source([axis])}")
        plan_lines(axes, plans, x, y, int(bool(plans.lead)))
        axes.margins(x=0.02)
        marks.input_axis(axes, "x", about, x)
        marks.value_axis(axes, "share averted (%)" if plans.lead else marks.label(plans.result[name]))


def maps(content: Content, plans: Comparison, value: Value | None) -> tuple[str, str]:
    """Gives sentences on where each plan is the best value, and on a plan that averts the most everywhere."""
    leading = _by_influence(plans)[:2]
    if len(leading) < 2:
        return "", ""
    plane, name = _Plane(content, plans, *(axis for axis in plans.axes if axis in leading)), _outcome(plans)
    values, about, baseline = plane.values(name), plans.result[name], listed(plans.plans[:1])
    if min(plane.x.size, plane.y.size) < 2:
        return "", ""
    if not plans.lead:
        caption = f"{name}: {marks.meaning(about)}."
        plane.panels(f"map-{name}", f"{name} under each plan", caption, mean(values), 0, marks.label(about))
        return "", ""
    where_value, where_most = _value_map(plane, value) if value else "", ""
    shares = share_averted(values)
    caption = f"{name}: {marks.meaning(about)}. Against {baseline} at the same setting."
    plane.panels("map-averted", f"Share of {name} averted", caption, 100 * shares, 1, "share averted (%)")
    if len(plans.plans) > 2:
        winner = _winner(shares, NOISE)
        caption = "Of plans that avert the same, the first is shown."
        plane.best("map-best", f"The plan that averts the most {name}", caption, winner)
        if len(winners := _winners(winner)) == 1:
            only = listed([plans.plans[winners[0]]])
            where_most = f"No plan averts more than {only} at any of {plane.settings(winner)}."
    outcome = mean(values)[..., 0]
    if np.isfinite(outcome).any():
        axes = content.axes(f"map-{name}", f"{name} under {baseline}", plane.caption("", outcome), 3.6)
        marks.colour_scale(axes, cells(axes, plane.x, plane.y, outcome), marks.label(about))
        r0_contour(axes, plane.x, plane.y, plane.r0)
        plane.label([axes])
    return (where_value, where_most) if "map-value" in content.figures else ("", f"{where_most} {where_value}".strip())


def _winner(scores: np.ndarray, margin: float) -> np.ndarray:
    """The first plan within `margin` of the top score. Where a plan has no score, none is called the best."""
    top = scores.max(axis=-1, keepdims=True)
    return np.where(np.isfinite(top[..., 0]), np.argmax(scores >= top - margin, axis=-1), np.nan)


def _winners(winner: np.ndarray) -> list[int]:
    return np.unique(winner[np.isfinite(winner)]).astype(int).tolist()


def _value_map(plane: "_Plane", value: Value) -> str:
    price, names = f"{number(value.price)} {value.currency}", plane.plans.plans
    loss = plane.values(COST) + value.price * plane.values(DALYS)
    winner = _winner(-mean(np.where(np.isfinite(loss).all(axis=-1, keepdims=True), loss, np.nan)), 0)
    caption = f"The plan with the highest net benefit, if a DALY averted is worth {price}."
    plane.best("map-value", f"The best value at {price} a DALY", caption, winner)
    opening, winners = f"If a DALY averted is worth {price},", _winners(winner)
    if not winners:
        return ""
    if len(winners) == 1:
        return f"{opening} the best value is {listed([names[winners[0]]])} at all {plane.settings(winner)}."
    if bands := _bands(winner, plane.r0):
        edges = [number(float(f"{start:.2g}")) for _, start in bands]
        parts = [f"{listed([names[at]])} from {edge}" for (at, _), edge in zip(bands, edges, strict=True)]
        parts[:2] = (
            f"{listed([names[bands[0][0]]])} where R0 is under about {edges[1]}",
            f"{listed([names[bands[1][0]]])} above that",
        )
    else:
        common = sorted(winners, key=lambda at: -(winner == at).sum())[:_MOST_NAMED]
        parts = [f"{listed([names[at]])} at {per_cent(np.mean(winner[np.isfinite(winner)] == at))}" for at in common]
        parts += ["other plans at the rest"] * (len(winners) > _MOST_NAMED)
    return f"{opening} then over {plane.settings(winner)} the best value is {', '.join(parts[:-1])}, and {parts[-1]}."


def _bands(winner: np.ndarray, r0: np.ndarray) -> list[tuple[int, float]]:
    """The winners in order of R0, each with the R0 at which it starts, if a few bands fit 95 % of the cells."""
    known = np.isfinite(winner + r0)
    order = np.argsort(r0[known], kind="stable")
    won, r0 = winner[known][order].astype(int), r0[known][order]
    if won.size < _FEWEST_CELLS:
        return []
    parts = np.array_split(won, min(won.size, 100))
    usual = np.concatenate([np.full(part.size, np.bincount(part).argmax()) for part in parts])
    starts = np.flatnonzero(np.diff(usual, prepend=-1))
    apart = len({f"{start:.2g}" for start in r0[starts]}) == starts.size
    fits = apart and starts.size <= _MOST_NAMED + 2 and {*usual} == {*won} and np.mean(usual == won) >= 0.95
    return [(int(usual[at]), float(r0[at])) for at in starts] if fits and starts.size > 1 else []


class _Plane:
    """Two axes of the grid, each in rising order."""

    def __init__(self, content: Content, plans: Comparison, across: str, up: str) -> None:
        self.content, self.plans, self.across, self.up = content, plans, across, up
        self.x, self.columns = np.unique(plans.result[across].values, return_index=True)
        self.y, self.rows = np.unique(plans.result[up].values, return_index=True)
        known = "R0" in plans.metrics
        self.r0 = mean(self.values("R0"))[..., 0] if known else np.full((self.y.size, self.x.size), np.nan)

    def values(self, name: str) -> np.ndarray:
        return self.plans.values(name, [self.up, self.across])[np.ix_(self.rows, self.columns)]

    def settings(self, winner: np.ndarray) -> str:
        held = self.plans.where([self.up, self.across])
        notes = [f"with {held}"] * bool(held) + ["where every plan has a result"] * bool(np.isnan(winner).any())
        return " ".join([f"{np.isfinite(winner).sum():,} settings of {self.across} and {self.up}", *notes])

    def caption(self, opening: str, values: np.ndarray) -> str:
        gaps = "Hatched cells have no value." * bool(np.isnan(values).any())
        return " ".join(filter(None, [opening, self.plans.source([self.up, self.across]), gaps]))

    def label(self, panels: list[Any]) -> None:
        across, up = self.plans.result[self.across], self.plans.result[self.up]
        marks.input_axis(panels[0], "x", across, self.x)
        marks.input_axis(panels[0], "y", up, self.y)
        if len(panels) > 1 and panels[0].get_gridspec().ncols > 1:
            if not marks.logarithmic(self.x) and "origin" not in across.attrs:
                marks.numbers(panels[0].xaxis, 3)
            if marks.logarithmic(self.x) or np.abs(self.x).max() >= 1e5:
                for axes in panels:
                    axes.tick_params("x", labelrotation=90)
        marks.shared_labels(panels, marks.label(across), marks.label(up))

    def panels(self, key: str, title: str, caption: str, values: np.ndarray, first: int, unit: str) -> None:
        """A map for each drawn plan from `first` on, all on one scale."""
        shown = self.plans.drawn[first:]
        values = values[..., shown]
        if np.isnan(values).all():
            return
        low, high = np.nanmin(values), np.nanmax(values)
        look: dict[str, Any] = {"vmin": low, "vmax": high}
        if first and low < -0.01 * max(high, 1):  # harm must not look like a small gain
            reach = max(high, min(-low, 100))
            look = {"cmap": "RdBu", "vmin": -reach, "vmax": reach}
            caption += f" In red, the plan does harm{', in places beyond the scale' * bool(low < -reach)}."
        elif first:
            look = {"cmap": "Blues", "vmin": 0, "vmax": max(high, 1)}
        names = [self.plans.plans[at] for at in shown]
        panels = self.content.panels(key, title, self.caption(caption, values), names, 1.0)
        meshes = [cells(axes, self.x, self.y, values[..., at], **look) for at, axes in enumerate(panels)]
        marks.colour_scale(panels, meshes[0], unit)
        self.label(panels)

    def best(self, key: str, title: str, caption: str, winner: np.ndarray) -> None:
        """A map of one colour is left out."""
        winners = _winners(winner)
        if len(winners) < 2:
            return
        drawn = self.plans.drawn
        fills = [_FILLS[drawn.index(at)] if at in drawn else "black" for at in range(len(self.plans.plans))]
        caption += " Black is a plan that is not drawn." * bool({*winners} - {*drawn})
        axes = self.content.axes(key, title, self.caption(caption, winner), 3.6)
        cells(axes, self.x, self.y, winner, cmap=ListedColormap(fills), vmin=-0.5, vmax=len(fills) - 0.5)
        for at in (at for at in drawn if at in winners):
            axes.plot([], [], "s", markersize=8, color=fills[at], label=plain(self.plans.plans[at]))
        r0_contour(axes, self.x, self.y, self.r0, "black")
        marks.legend(axes)
        self.label([axes])
