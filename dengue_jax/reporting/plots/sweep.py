"""A sweep: its curves, how its outcome depends on each input, and its failures."""

import itertools

import numpy as np
import xarray as xr

from dengue_jax.formatting import number
from dengue_jax.reporting.comparison import APPRAISAL
from dengue_jax.reporting.content import Content, Table
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.plots.chance import weigh_chances
from dengue_jax.reporting.plots.heat import heat_maps
from dengue_jax.reporting.plots.patches import patch_plots
from dengue_jax.reporting.plots.plans import compare_plans
from dengue_jax.reporting.plots.series import curve, saved_series
from dengue_jax.reporting.survey import Survey

_FIRST = ("total_cases", "attack_rate", "peak", "R0")
_MOST_INPUTS, _BINS = 6, 30


def describe(result: xr.Dataset) -> Content:
    if "scenario" in result.dims:
        # Both follow from the totals, and would pass for metrics of a run.
        averted = [f"{name}_averted" for name in result.data_vars if str(name).startswith("total_")]
        result = result.drop_vars([*averted, *APPRAISAL], errors="ignore")
        if result.sizes["scenario"] == 1:
            result = result.isel(scenario=0, drop=True)
    survey = Survey(result)
    if "replicates" in result.attrs and survey.known.get("outbreak"):
        content = weigh_chances(survey)
    elif "scenario" in survey.sizes and survey.ok and "replicate" not in survey.sizes:
        content = compare_plans(survey)
    else:
        content = _explore(survey)
    _failures(content, survey)
    return content


def _explore(survey: Survey) -> Content:
    known = [name for name in dict.fromkeys((*_FIRST, *survey.metrics)) if survey.known.get(name)]
    varied = [name for name in known if survey.low[name] < survey.high[name]]
    lead = next(iter(varied or known), None)
    inputs = _by_influence(survey, varied[0]) if varied else []
    content = Content(_finding(survey, lead, inputs))
    if survey.ok:
        also = [name for name in ("share_prevented", "R0") if name in varied[1:]]
        heat_maps(content, survey, inputs, varied[:1] + also)
        _curves(content, survey)
        patch_plots(content, survey)
        for name in inputs[:_MOST_INPUTS]:
            for metric in varied[:1] + also * (len(inputs) == 1):
                _response(content, survey, name, metric)
        if len(inputs) > 1 or survey.uncertain:
            for metric in varied[:1] + also:
                _histogram(content, survey, metric)
    _metrics(content, survey)
    _metrics_along_axes(content, survey)
    return content


def _groups(x: np.ndarray) -> list[np.ndarray]:
    """Positions that share a value of `x`, or else equal shares of them in its order."""
    order = np.argsort(x, kind="stable")
    steps = np.flatnonzero(np.diff(x[order])) + 1
    if steps.size < min(400, x.size / 2):
        return np.split(order, steps)
    return np.array_split(order, int(np.clip(x.size // 10, 1, _BINS)))


def _by_influence(survey: Survey, metric: str) -> list[str]:
    """The inputs, by how much of the metric's variance each explains alone."""
    used = np.isfinite(survey.sample[metric])
    if not used.any():
        return []
    centred = survey.sample[metric][used] - survey.sample[metric][used].mean()
    explained = {
        name: sum(centred[group].sum() ** 2 / group.size for group in _groups(survey.sample[name][used]))
        for name in survey.inputs
    }
    return sorted(explained, key=lambda name: -explained[name])


def _finding(survey: Survey, lead: str | None, inputs: list[str]) -> str:
    result, total = survey.result, survey.size
    model = f"of {result.attrs['model']} over {survey.span}"
    if not survey.ok:
        outcome = "has finished yet" if survey.pending == total else "has a result"
        return f"No run {model} {outcome}, out of {total:,}."
    runs = f"{survey.ok:,}{f' of {total:,}' * (survey.ok < total)} run{'s' * (total > 1)} {model}"
    if lead is None:
        return f"In {runs}, no metric has a value."
    low, high, what = survey.low[lead], survey.high[lead], f"{lead} ({marks.meaning(result[lead])})"
    if low == high:
        text = f"In {runs}, {what} is {marks.with_unit(low, result[lead])}."
    else:
        median = number(float(marks.quantiles(survey.sample[lead], 0.5)))
        text = (
            f"In {runs}, {what} ranges from {number(low)} to {marks.with_unit(high, result[lead])}, "
            f"with a median of {'about ' * (survey.picked.size < survey.ok)}{median}."
        )
    more = []
    if known := survey.known.get("R0"):
        if survey.low["R0"] == survey.high["R0"]:
            more += [f"R0 is {number(survey.low['R0'])}"] * (lead != "R0")
        else:
            share = f"{np.clip(100 * survey.above_one / known, 0.1, 99.9):.3g} %"
            share = {0: "none", known: "all"}.get(survey.above_one, share)
            more.append(f"R0 is above 1 in {share} of {'them' if known == survey.ok else 'those that have one'}")
    if len(inputs) > 1 and survey.picked.size >= 20 * len(inputs):
        more.append(f"{lead} varies most with {inputs[0]}")
    return f"{text} {', and '.join(more)}." if more else text


def _curves(content: Content, survey: Survey) -> None:
    result = survey.result
    for name, caption in saved_series(survey).items():
        series, runs = result[name], survey.few(name)
        curves = np.array([curve(survey, name, run) for run in runs])
        caption += "The bands hold each day's values, so the median is no one run's curve. " * (len(runs) > 1)
        axes = content.axes(f"curve-{name}", f"Over time: {marks.meaning(series)}", caption + survey.source(len(runs)))
        marks.fan(axes, result["time"].values, marks.quantiles(curves), " of runs")
        marks.time_axis(axes, result["time"])
        marks.value_axis(axes, marks.label(series))


def _response(content: Content, survey: Survey, name: str, metric: str) -> None:
    result, x, y = survey.result, survey.sample[name], survey.sample[metric]
    others = ["the other inputs"] * (len(survey.inputs) > 1) + ["the fit's draws"] * ("draw" in survey.uncertain)
    caption = f"{name}: {marks.meaning(result[name])}. "
    caption += f"The bands come from {' and '.join(others)}. " * bool(others)
    axes = content.axes(f"{metric}-by-{name}", f"{metric} against {name}", caption + survey.source(x.size))
    if not others:
        order = np.argsort(x)
        marks.line(axes, x[order], y[order], None, **({"marker": "o", "markersize": 3} if x.size < 40 else {}))
    elif x.size < 100 and name not in survey.sizes:
        marks.counts(axes, x, y, "runs")
    else:
        groups = _groups(x)
        levels = np.array([marks.quantiles(y[group]) for group in groups]).T
        marks.fan(axes, np.array([np.median(x[group]) for group in groups]), levels, " of runs")
    if metric == "R0":
        marks.threshold(axes)
    axes.margins(x=0.02)
    marks.input_axis(axes, "x", result[name], x)
    marks.value_axis(axes, marks.label(result[metric]))


def _histogram(content: Content, survey: Survey, metric: str) -> None:
    values = survey.sample[metric][np.isfinite(survey.sample[metric])]
    if values.size < 20 or np.ptp(values) <= 1e-9 * np.abs(values).max():
        return
    about = survey.result[metric]
    caption = f"{metric}: {marks.meaning(about)}. {survey.source(survey.picked.size)}"
    axes = content.axes(f"spread-{metric}", f"The spread of {metric}", caption)
    heights, edges = np.histogram(values, min(40, values.size // 4))
    axes.stairs(100 * heights / values.size, edges, fill=True, color=marks.BLUE)
    axes.set_xlabel(marks.label(about))
    marks.numbers(axes.xaxis, 5)
    marks.value_axis(axes, "share of runs (%)")


def _metrics(content: Content, survey: Survey) -> None:
    rows = []
    for name in survey.metrics:
        about, median = survey.result[name], float(marks.quantiles(survey.sample[name], 0.5))
        values = [median] if survey.size == 1 else [survey.low[name], median, survey.high[name]]
        missing = [f"{survey.size - survey.known[name]:,}"] * (survey.size > 1)
        rows.append((name, *map(number, values), marks.unit(about), *missing, marks.meaning(about)))
    middle = ("value", "unit") if survey.size == 1 else ("min", "median", "max", "unit", "missing")
    sampled = survey.picked.size < survey.ok
    note = f"Medians are from a random sample of {survey.picked.size:,} runs; the rest is exact." * sampled
    content.table("Metrics", ("metric", *middle, "meaning"), rows, note)


def _metrics_along_axes(content: Content, survey: Survey) -> None:
    """A table for each metric that has a model's own axes, such as age."""
    for name, about in survey.result.data_vars.items():
        dims = [str(dim) for dim in about.dims if dim not in survey.sizes]
        if not dims or {"time", "patch"} & {*dims} or not survey.ok:
            continue
        runs = survey.few(str(name))
        values = np.array([survey.read(str(name), run).values.ravel() for run in runs])
        places = itertools.product(*(survey.result[dim].values for dim in dims))
        levels = zip(values.min(0), np.median(values, 0), values.max(0), strict=True)
        rows = [(*map(str, place), *map(number, level)) for place, level in zip(places, levels, strict=True)]
        note = f"{marks.label(about)}. {survey.source(len(runs))}"
        content.table(f"{name} by {' and '.join(dims)}", (*dims, "min", "median", "max"), rows, note)


def _failures(content: Content, survey: Survey) -> None:
    failed = {word: n for word, n in survey.counts.items() if n and word not in ("ok", "pending")}
    total, sentences = sum(failed.values()), []
    if failed:
        causes = ", ".join(f"{count:,} {word}" for word, count in failed.items())
        sentences.append(f"{total:,} of {survey.size:,} runs failed ({causes}); the plots leave them out.")
        rows = []
        for run, word in survey.failed:
            at, axes = survey.position(run), [survey.result.variables[name] for name in survey.inputs]
            values = (x[at[x.dims[0]]].values.item() for x in axes)
            rows.append((str(run), word, *(x if isinstance(x, str) else f"{x:.6g}" for x in values)))
        note = f"The first {len(rows)} of {total:,}." * (total > len(rows))
        content.failed_runs = Table("Failed runs", ("position", "status", *survey.inputs), rows, note)
    if survey.pending:
        sentences.append(
            f"The sweep is unfinished: {survey.pending:,} of {survey.size:,} runs are pending, "
            "and those that are done may not be typical of them."
        )
    content.failures = " ".join(sentences)
