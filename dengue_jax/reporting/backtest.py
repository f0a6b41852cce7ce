"""A backtest: how forecasts scored on the past, beside their two baselines."""

from __future__ import annotations

from dengue_jax.formatting import columns, number
from dengue_jax.lazy import xr
from dengue_jax.reporting import marks
from dengue_jax.reporting.page import Content
from dengue_jax.reporting.text import first_line

_SCORE_TITLES = {
    "wis": "Interval score",
    "absolute_error": "Absolute error",
    "coverage": "Counts inside the 95 % interval",
    "coverage_50": "Counts inside the 50 % interval",
}
_NOMINAL_COVERAGE = {"coverage": 95, "coverage_50": 50}  # per cent


def summarise(result: xr.Dataset) -> str:
    """Return the finding, and the scores over all leads, by lead and by series."""
    pooled = _pool_series(result)
    origins = (
        f"{pooled['origins'].values.max():,} origins, "
        f"from {result.attrs['first_origin']} to {result.attrs['last_origin']}. Lower scores are better."
    )
    by_lead = [(f"{result.attrs['period']}s ahead", *_forecasters(result))]
    by_lead += [(str(lead), *map(number, scores)) for lead, scores in enumerate(pooled["wis"].values.T, start=1)]
    lines = [_finding(pooled), origins, columns(_overall_rows(pooled)), "", "Interval score by lead:", columns(by_lead)]
    if "by" in result.attrs:
        lines += ["", "Interval score by series:", columns(_series_rows(result))]
    return "\n".join(lines)


def describe(result: xr.Dataset) -> Content:
    """Return the report: each score against the lead."""
    content = Content(first_line(summarise(result)))
    if "by" in result.attrs:
        headings, *rows = _series_rows(result)
        content.add_table("Interval score by series", headings, rows, "The figures pool all the series.")
    pooled = _pool_series(result)
    for score in _SCORE_TITLES:
        _plot_score(content, pooled, score)
    headings, *rows = _overall_rows(pooled)
    content.add_table("Over all leads", headings, rows, f"From {pooled['origins'].values.max():,} origins.")
    return content


def _pool_series(result: xr.Dataset) -> xr.Dataset:
    """Return the scores of all the series together, each origin counting once."""
    by = result.attrs.get("by")
    if not by:
        return result
    scores = result.drop_vars(["origins", "population"]).weighted(result["origins"]).mean(by, keep_attrs=True)
    return scores.assign(origins=result["origins"].sum(by))


def _forecasters(result: xr.Dataset) -> list[str]:
    """Return the names of the forecast and then of its baselines."""
    return [str(name).replace("_", " ") for name in result["forecaster"].values]


def _finding(result: xr.Dataset) -> str:
    means = result.mean("lead")
    wis = means["wis"].values
    error = means["absolute_error"].values
    names = _forecasters(result)
    unbeaten = [names[baseline] for baseline in (1, 2) if not (wis[0] < wis[baseline] and error[0] < error[baseline])]
    verdict = f"does not beat the {' or the '.join(unbeaten)}" if unbeaten else "beats both baselines"
    period = result.attrs["period"]
    leads = f"Over 1 to {result.sizes['lead']} {period}s" if result.sizes["lead"] > 1 else f"One {period}"
    return (
        f"{leads} ahead the forecast {verdict} on interval score and absolute error together, "
        f"and its 95 % intervals hold {100 * means['coverage'].values[0]:.0f} % of counts."
    )


def _overall_rows(result: xr.Dataset) -> list[tuple[str, ...]]:
    """Return headings, then each forecaster's mean scores over the leads."""
    means = [result[score].mean("lead").values for score in _SCORE_TITLES]
    rows: list[tuple[str, ...]] = [("", "interval score", "absolute error", "in 95 %", "in 50 %")]
    for name, wis, error, in_95, in_50 in zip(_forecasters(result), *means, strict=True):
        rows.append((name, number(wis), number(error), f"{100 * in_95:.0f} %", f"{100 * in_50:.0f} %"))
    return rows


def _series_rows(result: xr.Dataset) -> list[tuple[str, ...]]:
    """Return headings, then each series' interval scores and the forecast's coverage."""
    by = result.attrs["by"]
    means = result.mean("lead")
    rows = [(by, *_forecasters(result), "in 95 %")]
    for name, wis, coverage in zip(result[by].values, means["wis"].values, means["coverage"].values, strict=True):
        rows.append((str(name), *map(number, wis), f"{100 * coverage[0]:.0f} %"))
    return rows


def _plot_score(content: Content, result: xr.Dataset, score: str) -> None:
    title = _SCORE_TITLES[score]
    nominal = _NOMINAL_COVERAGE.get(score)
    axes = content.add_figure(score, title, "The dashed line is the aim." if nominal else "Lower is better.")
    for name, values, marker in zip(_forecasters(result), result[score].values, "os^", strict=False):
        axes.plot(result["lead"].values, 100 * values if nominal else values, marker=marker, markersize=3, label=name)
    if nominal:
        marks.threshold(axes, nominal)
        axes.set_ylim(0, 103)
    axes.margins(x=0.03)
    axes.set_xlabel(f"{result.attrs['period']}s ahead")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    marks.value_axis(axes, "share of counts (%)" if nominal else marks.axis_label(result[score], title.lower()))
    marks.legend(axes)
