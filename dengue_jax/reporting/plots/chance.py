"""A stochastic sweep: the chance of an outbreak, by setting and by plan."""

import dataclasses
import math

import numpy as np
import xarray as xr

from dengue_jax.formatting import number
from dengue_jax.reporting.comparison import MOST_DRAWN
from dengue_jax.reporting.content import Content, Table
from dengue_jax.reporting.ensemble import MOST_PANELS, Ensemble
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.plots.heat import cells
from dengue_jax.reporting.plots.plans import compare_plans
from dengue_jax.reporting.plots.replicates import by_plan, look, meaning, percent, show_replicates
from dengue_jax.reporting.style import plain
from dengue_jax.reporting.survey import Survey
from dengue_jax.reporting.wording import estimate, listed, rounded, value_of

_MOST_AXES, _MOST_SETTINGS = 6, 16
_CHANCE = "chance of an outbreak (%)"


def weigh_chances(survey: Survey) -> Content:
    runs = Ensemble(survey)
    content = Content(_finding(runs), leads=[_answer(runs)])
    reach = {x: np.nansum(np.fmax.reduce(y := runs.along(x)[..., 0]) - np.fmin.reduce(y)) for x in runs.axes}
    leading = sorted(runs.axes, key=lambda axis: -reach[axis])
    if len(leading) > 1:
        _map(content, runs, *(axis for axis in runs.axes if axis in leading[:2]))
    for axis in leading[:_MOST_AXES]:
        _response(content, runs, axis)
    show_replicates(content, runs)
    if len(runs.panels) > 1:
        _plans(content, runs)
    _metrics(content, runs)
    return content


def _cell(chance: np.ndarray) -> str:
    return "{} %\n{} to {} %".format(*map(percent, chance)) if np.isfinite(chance[0]) else "-"


def _outbreak(runs: Ensemble) -> str:
    size = float(runs.result.attrs["outbreak"])
    return f"an outbreak of more than {number(size)} case{'s' * (size != 1)}"


def _finding(runs: Ensemble) -> str:
    def told(plan: int) -> str:
        chance, low, high = map(percent, runs.here[plan])
        interval = "95 % interval" if runs.draws == 1 else "in 95 % of draws,"
        return f"{chance} % ({interval} {low} to {high} %)"

    def across(plan: int) -> str:
        low, high = (percent(end(runs.chance[..., plan, 0])) for end in (np.nanmin, np.nanmax))
        return f", and from {low} to {high} % across the grid" * (low != high)

    first = runs.panels[0]
    text = f"{'So far, the' if runs.survey.pending else 'The'} chance of {_outbreak(runs)} within {runs.survey.span}"
    text += f" under {listed([runs.plans[first]])}" * (len(runs.plans) > 1)
    low, high = np.nanmin(runs.chance[..., first, 0]), np.nanmax(runs.chance[..., first, 0])
    if runs.varies and high == runs.here[first, 0]:
        text += f" is highest at {runs.where()}: {told(first)}. Across the grid it falls to {percent(low)} %."
    else:
        text += f" is {told(first)}{f' at {runs.where()}' * bool(runs.axes)}{across(first)}."
    if others := runs.panels[1:]:
        best = first + 1 + int(np.nanargmin(runs.here[first + 1 :, 0]))
        text += f" Under {listed([runs.plans[best]])}{', the lowest of the other plans,' * (len(others) > 1)}"
        text += f" it is {told(best)}{' at that setting' * bool(runs.axes)}{across(best)}."
    return text


def _answer(runs: Ensemble) -> Table:
    title, shape, named = f"The chance of {_outbreak(runs)}", runs.chance.shape[:-2], len(runs.plans) > 1
    if runs.axes and math.prod(shape) <= _MOST_SETTINGS and len(runs.plans) <= MOST_PANELS:
        rows = []
        for place in np.ndindex(shape):
            values = (runs.result[dim][at] for dim, at in zip(runs.grid, place, strict=True) if dim in runs.axes)
            rows.append((*map(value_of, values), *map(_cell, runs.chance[place])))
        abouts = [runs.result[dim] for dim in runs.axes]
        axes = [f"{x.name}\n{marks.unit(x) * ('origin' not in x.attrs)}".strip() for x in abouts]
        return Table(title, (*axes, *(runs.plans if named else ["chance"])), rows, runs.interval)
    rows = [(*[plan] * named, *_cell(x).partition("\n")[::2]) for plan, x in zip(runs.plans, runs.here, strict=True)]
    return Table(title, (*["plan"] * named, "chance", "interval"), rows, runs.at() + runs.interval)


def _response(content: Content, runs: Ensemble, axis: str) -> None:
    about = runs.result[axis]
    x, order = np.unique(about.values, return_index=True)
    chance = 100 * runs.along(axis)[order]
    caption = f"{axis}: {marks.meaning(about)}. {runs.at(axis)}{runs.interval}"
    caption += f" The first {MOST_DRAWN} plans are drawn." * (len(runs.plans) > MOST_DRAWN)
    axes = content.axes(f"chance-by-{axis}", f"The chance of {_outbreak(runs)}, against {axis}", caption)
    dots = {"marker": "o", "markersize": 3} if x.size <= _MOST_SETTINGS else {}
    for at, plan in enumerate(runs.plans[:MOST_DRAWN]):
        marks.line(axes, x, chance[:, at, 0], plain(plan) or None, **look(runs, at), **dots)
        marks.band(axes, x, chance[:, at, 1], chance[:, at, 2], None, 0.18, look(runs, at)["color"])
    axes.margins(x=0.02)
    marks.input_axis(axes, "x", about, x)
    marks.value_axis(axes, _CHANCE)
    marks.legend(axes)


def _map(content: Content, runs: Ensemble, across: str, up: str) -> None:
    (x, columns), (y, rows) = (np.unique(runs.result[n].values, return_index=True) for n in (across, up))
    if min(x.size, y.size) < 2:
        return
    chance = 100 * runs.along(across, up)[np.ix_(columns, rows)][..., 0].T
    caption = runs.at(across, up) + f"Means over {runs.draws:,} draws. " * (runs.draws > 1)
    caption += f"Each cell has {runs.result.attrs['replicates']:,} replicates{' a draw' * (runs.draws > 1)}."
    caption += " Hatched cells have no value." * bool(np.isnan(chance).any())
    panels = by_plan(content, runs, "map-chance", f"The chance of {_outbreak(runs)}", caption)
    for at, axes in panels.items():
        mesh = cells(axes, x, y, chance[at], vmin=0, vmax=np.nanmax(chance) or 1)
        marks.input_axis(axes, "x", runs.result[across], x)
        marks.input_axis(axes, "y", runs.result[up], y)
    marks.colour_scale([*panels.values()], mesh, _CHANCE)
    marks.shared_labels([*panels.values()], marks.label(runs.result[across]), marks.label(runs.result[up]))


def _plans(content: Content, runs: Ensemble) -> None:
    """The report of plans, on the totals at this setting."""
    result, dims = runs.result, ("run", "scenario")
    totals = {n: (dims, runs.read(n), result[n].attrs) for n in runs.survey.metrics if n.startswith("total_")}
    ended = np.isfinite(runs.read("outbreak"))
    if not totals or not ended.any():
        return
    flags = {"flag_values": [0, 1], "flag_meanings": "ok pending"}
    labels = {name: result.variables[name] for name in ("scenario", "willingness_to_pay") if name in result.coords}
    table = xr.Dataset(totals | {"status": (dims, (~ended).astype(np.int8), flags)}, labels, result.attrs)
    plans = compare_plans(Survey(table.isel(run=ended.any(1))))
    note = runs.at() + (
        "Each replicate counts as a draw, so intervals are of single outcomes, not of the mean. "
        if runs.kept
        else "Totals are means over the replicates. "
    )
    content.leads += [dataclasses.replace(lead, note=note + lead.note) for lead in plans.leads]
    content.figures |= plans.figures
    content.captions |= {key: note + caption for key, caption in plans.captions.items()}
    if runs.kept and "acceptability" in plans.captions:
        content.captions["acceptability"] += (
            " A plan that pays only in outbreaks can seldom win, yet be best on average."
        )


def _metrics(content: Content, runs: Ensemble) -> None:
    def summed_up(name: str) -> list[str]:
        if runs.kept:
            return [*map(estimate, runs.read(name).T)]
        texts = [rounded(x) if np.isfinite(x) else "-" for x in runs.summary(name)]
        if f"{name}_quantiles" in runs.result:
            for at, (low, *_, high) in enumerate(runs.summary(f"{name}_quantiles")):
                texts[at] += f"\n{rounded(low)} to {rounded(high)}" * bool(low < high)
        return texts

    names = [name for name in runs.survey.metrics if name != "outbreak"]
    rows = [(n, *summed_up(n), marks.unit(runs.result[n]), meaning(runs.result[n])) for n in names]
    note = "Means, and the interval that holds 95 %, of the replicates that have a value. "
    headings = ("metric", *(plan or "mean" for plan in runs.plans), "unit", "meaning")
    content.table("Metrics", headings, rows, note + runs.source(runs.read("outbreak")))
