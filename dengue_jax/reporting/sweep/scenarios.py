"""A sweep of named scenarios: what each averts, in words and tables, and then over time, by stratum and by patch."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from dengue_jax.engine.cost_effectiveness import NOISE
from dengue_jax.reporting import marks
from dengue_jax.reporting.page import Content, Table
from dengue_jax.reporting.style import PALETTE, safe_label
from dengue_jax.reporting.sweep.comparison import Comparison, averted, mean_over_draws, share_averted
from dengue_jax.reporting.sweep.cost_effectiveness import CostEffectiveness
from dengue_jax.reporting.sweep.patches import plot_by_patch
from dengue_jax.reporting.sweep.scan import SweepScan
from dengue_jax.reporting.sweep.scenario_grid import plot_maps, plot_responses
from dengue_jax.reporting.text import (
    Term,
    capitalised,
    join_sentences,
    long_name,
    mean_and_interval,
    percentage,
    quoted,
    rounded,
    unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_TOTALS = 3  # in the leading table
_MAX_FIGURES = 6  # by stratum, and by patch
_MAX_TICK_LABELS = 16  # across a figure


def describe_scenarios(scan: SweepScan) -> Content:
    """Return the report of a sweep with two or more scenarios, and at least one run that ended well."""
    comparison = Comparison(scan)
    economics = CostEffectiveness(comparison) if comparison.is_priced else None
    content = Content(_finding(comparison, economics))
    best_value, most_averted = plot_maps(content, comparison, economics)
    if best_value and "map-value" in content.figures:  # the grid is the answer, and one setting of it only a detail
        content.detail = join_sentences(content.finding, most_averted)
        content.finding = best_value
    else:
        content.finding = join_sentences(content.finding, most_averted, best_value)
    _add_tables(content, comparison, economics)
    for name, caption in scan.series_to_plot().items():
        _plot_over_time(content, comparison, name, caption)
    if economics:
        economics.plot_plane(content)
        economics.plot_acceptability(content)
    plot_responses(content, comparison)
    if comparison.lead_total:
        _plot_averted(content, comparison)
    for name, dims in list(scan.stratified_metrics().items())[:_MAX_FIGURES]:
        _plot_by_stratum(content, comparison, name, dims)
    if "patch_total_cases" in scan.result:
        _plot_averted_by_patch(content, comparison)
    return content


def _finding(comparison: Comparison, economics: CostEffectiveness | None) -> str:
    scan = comparison.scan
    names = comparison.scenarios
    total = comparison.lead_total
    baseline = quoted(names[0])
    if not total:
        return (
            f"{len(names)} plans were run on {scan.result.attrs['model']} over {scan.duration_label()}. "
            f"No total was saved, so what they avert against {baseline} is not known."
        )
    values = comparison.values(total)
    if np.isnan(averted(values)[:, 1:]).all():
        return f"No plan can be compared with {baseline}, because no two runs that belong together ended well."
    shares = share_averted(values)
    best = int(np.nanargmax(shares)) if (shares > NOISE).any() else None
    outcome = scan.term(total)
    text = f"At {comparison.setting_label()}, over" if scan.axes else "Over"
    text += f" {scan.duration_label()} and against {baseline}, "
    if best is None:
        text += f"no plan lowers {outcome}."
    else:
        amount, _, interval = mean_and_interval(averted(values)[:, best]).partition("\n")
        text += f"{quoted(names[best])} averts {'the most, ' if len(names) > 2 else ''}{percentage(shares[best])}"
        text += f" of {outcome}: {amount} {unit(scan.result[total])}".rstrip()
        text += f" (95 % interval {interval})." if interval else "."
    if harmful := list(itertools.compress(names, shares < -NOISE)):
        text += f" It is raised by {quoted(*harmful)}."
    return join_sentences(text, economics.finding() if economics else "", _range_across_grid(comparison, best))


def _range_across_grid(comparison: Comparison, scenario: int | None) -> str:
    """Return a sentence on the shares that `scenario`, or else each setting's best, averts across any grid."""
    if not comparison.scan.axes:
        return ""
    values = comparison.values(comparison.lead_total, comparison.scan.grid)
    by_setting = share_averted(values).reshape(-1, len(comparison.scenarios))
    shares = np.fmax.reduce(by_setting, axis=1) if scenario is None else by_setting[:, scenario]
    if not np.isfinite(shares).any():
        return ""
    name = "the best plan" if scenario is None else quoted(comparison.scenarios[scenario])
    low = percentage(np.nanmin(shares))
    high = percentage(np.nanmax(shares))
    outcome = comparison.scan.term(comparison.lead_total).meaning
    return f"Across the grid, {name} averts {low if low == high else f'{low} to {high}'} of {outcome}."


def _add_tables(content: Content, comparison: Comparison, economics: CostEffectiveness | None) -> None:
    names = [name.replace("\n", " ") for name in comparison.scenarios]
    metrics = _metrics_table(comparison, names)
    if comparison.lead_total:
        row_names = [f"{names[0]}\nthe baseline", *names[1:]]
        content.lead_tables.append(_averted_table(comparison, row_names))
        if economics:
            content.lead_tables.append(economics.table(row_names))
        content.tables.append(metrics)
    elif metrics.rows:
        content.lead_tables.append(metrics)


def _averted_table(comparison: Comparison, row_names: list[str]) -> Table:
    scan = comparison.scan
    columns = {"plan": row_names}
    for name in comparison.lowered[:_MAX_TOTALS] or [
        name for name in comparison.totals if name == comparison.lead_total
    ]:
        values = comparison.values(name)
        baseline = f"{rounded(mean_over_draws(values)[0])} {unit(scan.result[name])}".strip()
        cells = map(_averted_cell, averted(values).T[1:], share_averted(values)[1:])
        columns[f"averted: {scan.term(name).meaning}\n{name}, of {baseline}"] = ["-", *cells]
    notes = []
    if scan.axes:
        place = "the middle of the grid" if comparison.is_central else "the nearest to the grid's middle with results"
        notes.append(f"At {comparison.setting_label()}, {place}.")
    if scan.draws > 1:
        notes.append(
            f"Means over {scan.draws:,} draws, each plan against the baseline on the same draw, with the interval "
            "that holds 95 % of draws. Shares and ratios are of the means."
        )
    return Table("What each plan averts", list(columns), list(zip(*columns.values(), strict=True)), " ".join(notes))


def _averted_cell(draws: np.ndarray, share: float) -> str:
    if abs(share) <= NOISE:
        return "about 0"
    amount, line_break, interval = mean_and_interval(draws).partition("\n")
    if np.isfinite(share):
        amount += f" ({percentage(share)})"
    return amount + line_break + interval


def _metrics_table(comparison: Comparison, names: list[str]) -> Table:
    rows = []
    for metric in comparison.metrics:
        variable = comparison.result[metric]
        rows.append((Term.of(variable).cell(), *map(mean_and_interval, comparison.values(metric).T), unit(variable)))
    note = f"At {comparison.setting_label()}. " if comparison.scan.axes else ""
    if comparison.scan.draws > 1:
        note += "Means, and the interval that holds 95 %, of the draws that have a value."
    return Table("Metrics by plan", ("metric", *names, "unit"), rows, note)


def _plot_averted(content: Content, comparison: Comparison) -> None:
    total = comparison.lead_total
    variable = comparison.result[total]
    shown = comparison.plotted[1:]
    gains = averted(comparison.values(total))[:, shown]
    if np.isnan(gains).all():
        return
    caption = f"{Term.of(variable).opening()}. {comparison.source_note()}"
    if comparison.scan.draws > 1:
        caption += " Lines hold 95 % of draws."
    title = f"Averted by each plan: {Term.of(variable)}"
    axes = content.add_figure(f"averted-{total}", title, caption, 1.4 + 0.35 * len(shown))
    names = [comparison.scenarios[scenario] for scenario in shown]
    marks.scenario_bars(axes, names, mean_over_draws(gains), marks.interval(gains))
    marks.number_ticks(axes.xaxis, 4, marks.axis_label(variable, "averted"))


def _draw_band(axes: Axes, x: np.ndarray, values: np.ndarray, colour: str, alpha: float) -> None:
    """Shade the interval that holds 95 % of `values`, which are (x, draws)."""
    low, high = marks.interval(values.T)
    marks.band(axes, x, low, high, None, alpha, colour)


def _draw_scenario_bands(axes: Axes, comparison: Comparison, x: np.ndarray, values: np.ndarray, first: int = 0) -> None:
    """Shade a band for each plotted scenario from `first` on, from `values` as (x, draws, scenarios)."""
    for order, scenario in enumerate(comparison.plotted[first:], start=first):
        _draw_band(axes, x, values[..., scenario], marks.scenario_style(order)["color"], 0.12)


def _plot_over_time(content: Content, comparison: Comparison, name: str, caption: str) -> None:
    """Plot each scenario's mean of a series or, if the series is cumulative, what each has averted so far."""
    result = comparison.result
    values = comparison.read_curves(name)
    if np.isnan(values).all():
        return
    baseline = mean_over_draws(values)[:, 0]
    is_cumulative = f"total_{name}" in result or (baseline[0] == 0 and (np.diff(baseline) >= 0).all())
    as_averted = is_cumulative and baseline[-1] > 0
    if as_averted:
        values = averted(values)
        caption += f"The value under {quoted(comparison.scenarios[0])} less the plan's own; below 0, the plan adds. "
    first = 1 if as_averted else 0
    draws = values.shape[1]
    banded = draws > 1 and len(comparison.plotted[first:]) <= marks.MAX_BANDS
    caption += comparison.source_note(draws_read=draws)
    if banded:
        caption += " Bands hold 95 % of draws on each day."
    meaning = long_name(result[name]).removesuffix(" so far")
    title = f"{'Averted so far' if as_averted else 'Over time'}: {Term(name, meaning)}"
    axes = content.add_figure(f"curve-{name}", title, caption)
    comparison.draw_lines(axes, result["time"].values, mean_over_draws(values), baseline=not as_averted)
    if banded:
        _draw_scenario_bands(axes, comparison, result["time"].values, values, first)
    label = marks.axis_label(result[name], "averted" if as_averted else None)
    marks.label_time_series(axes, result["time"], label)


def _is_nonzero(values: np.ndarray) -> np.ndarray:
    return np.abs(values) > 0  # unlike `!= 0`, this is false for NaN


def _plot_by_stratum(content: Content, comparison: Comparison, name: str, dims: list[str]) -> None:
    """Plot a metric along the longest of its own axes, such as age, with a line for each group on any others.

    These are each scenario's own values, not what it averts, since it may move people from one stratum to another.
    """
    result = comparison.result
    values = comparison.read_strata(name)
    if not _is_nonzero(values).any():
        return
    x_dim = max(dims, key=lambda dim: result.sizes[dim])
    group_dims = [dim for dim in dims if dim != x_dim]
    values = np.moveaxis(values, dims.index(x_dim), 0).reshape(result.sizes[x_dim], -1, *values.shape[-2:])
    occupied = np.flatnonzero(_is_nonzero(values).any(axis=(1, 2, 3)))
    trimmed = slice(max(0, occupied[0] - 1), occupied[-1] + 2)
    values = values[trimmed]  # (x, groups, draws, scenarios)
    labels = result[x_dim].values[trimmed]
    x = labels if labels.dtype.kind in "iuf" else np.arange(labels.size)

    draws = values.shape[2]
    banded = draws > 1 and (bool(group_dims) or len(comparison.plotted) <= marks.MAX_BANDS)
    title = f"{capitalised(long_name(result[name]))}, by {' and '.join(dims)}"
    caption = f"{Term.of(result[name]).opening()}. {comparison.source_note(draws_read=draws)}"
    if labels.size < result.sizes[x_dim]:
        caption += f" All is 0 at the rest of {x_dim}."
    if banded:
        caption += " Bands hold 95 % of draws."
    if group_dims:
        shown, groups, note = _choose_groups(comparison, values, group_dims)
        panel_titles = [comparison.scenarios[scenario] for scenario in shown]
        panels = content.add_panels(f"by-{name}", title, caption + note, panel_titles)
        _draw_groups(panels, x, values[..., shown], groups)
    else:
        panels = [content.add_figure(f"by-{name}", title, caption)]
        comparison.draw_lines(panels[0], x, mean_over_draws(values)[:, 0])
        if banded:
            _draw_scenario_bands(panels[0], comparison, x, values[:, 0])
    for axes in panels:
        _set_stratum_ticks(axes, x, labels)
    marks.label_panels(panels, marks.axis_label(result[x_dim]), marks.axis_label(result[name]))


def _choose_groups(
    comparison: Comparison, values: np.ndarray, group_dims: list[str]
) -> tuple[list[int], dict[int, str], str]:
    """Return the scenarios to give a panel, the names of the groups to give a line, and a note on what is left out."""
    active = _is_nonzero(values).any(axis=(0, 2))  # (groups, scenarios)
    shown = [scenario for scenario in comparison.plotted if active[:, scenario].any()]
    magnitudes = np.nansum(np.abs(mean_over_draws(values)), axis=(0, 2))
    largest = np.argsort(-magnitudes, kind="stable")[: len(PALETTE)]
    strata = list(itertools.product(*(comparison.result[dim].values for dim in group_dims)))
    note = "" if active.all() else " Plans and lines that have only zeros are left out."
    if largest.size < magnitudes.size:
        note += f" The {largest.size} largest lines are drawn."
    return shown, {int(group): ", ".join(map(str, strata[group])) for group in sorted(largest)}, note


def _draw_groups(panels: list[Axes], x: np.ndarray, values: np.ndarray, groups: dict[int, str]) -> None:
    """Draw a line for each of the named `groups`, from `values` as (x, groups, draws, panels)."""
    for order, (group, name) in enumerate(groups.items()):
        style = marks.series_style(order)
        active = np.flatnonzero(_is_nonzero(values[:, group]).any(axis=(0, 1)))
        for panel in active:
            marks.line(panels[panel], x, mean_over_draws(values[:, group])[:, panel], **style)
            if values.shape[2] > 1:
                _draw_band(panels[panel], x, values[:, group, :, panel], style["color"], 0.22)
        if active.size:
            panels[0].plot([], [], label=safe_label(name), **style)
    for axes in panels:
        marks.zero_line(axes)
    marks.legend(panels[0])


def _set_stratum_ticks(axes: Axes, x: np.ndarray, labels: np.ndarray) -> None:
    axes.margins(x=0.02)
    marks.number_ticks(axes.yaxis)
    if labels.dtype.kind in "iu":
        axes.locator_params("x", integer=True)
    elif labels.dtype.kind != "f":
        step = math.ceil(labels.size * marks.panel_columns(axes) / _MAX_TICK_LABELS)
        axes.set_xticks(x[::step], [safe_label(label, 12) for label in labels[::step]], rotation=45, ha="right")


def _plot_averted_by_patch(content: Content, comparison: Comparison) -> None:
    cases = comparison.read_strata("patch_total_cases")
    gains = mean_over_draws(averted(cases))
    caption = comparison.source_note(draws_read=cases.shape[-2])
    for scenario in comparison.plotted[1 : 1 + _MAX_FIGURES]:
        name = comparison.scenarios[scenario]
        key = f"averted by {name}"
        variable = comparison.result["patch_total_cases"].assign_attrs(long_name=f"cases averted by {quoted(name)}")
        plot_by_patch(content, variable.to_dataset(name=key), key, gains[:, scenario], caption, "cases averted")
