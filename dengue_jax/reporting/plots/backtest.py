"""The scores of past forecasts by lead, beside the baselines'."""

import xarray as xr

from dengue_jax.formatting import number
from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.summaries.backtest import by_series, pooled, summarise

_SCORES = {
    "wis": ("Interval score", "Lower is better.", None),
    "absolute_error": ("Absolute error", "Lower is better.", None),
    "coverage": ("Counts inside the 95 % interval", "The dashed line is the aim.", 95),
    "coverage_50": ("Counts inside the 50 % interval", "The dashed line is the aim.", 50),
}


def describe(result: xr.Dataset) -> Content:
    content = Content(marks.first_line(summarise(result)))
    if "by" in result.attrs:
        headings, *series = by_series(result)
        content.table("Interval score by series", headings, series, "The figures pool all the series.")
        result = pooled(result)
    names = [str(name).replace("_", " ") for name in result["forecaster"].values]
    for score, (title, caption, aim) in _SCORES.items():
        axes = content.axes(score, title, caption)
        for name, values, marker in zip(names, result[score].values, "os^", strict=False):
            axes.plot(result["lead"].values, values * (100 if aim else 1), marker=marker, markersize=3, label=name)
        if aim:
            marks.threshold(axes, aim)
            axes.set_ylim(0, 103)
        axes.margins(x=0.03)
        axes.set_xlabel(f"{result.attrs['period']}s ahead")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        marks.value_axis(axes, "share of counts (%)" if aim else marks.label(result[score], title.lower()))
        marks.legend(axes)
    means = zip(names, *(result[score].mean("lead").values for score in _SCORES), strict=True)
    rows = [(n, number(a), number(b), f"{100 * c:.0f} %", f"{100 * d:.0f} %") for n, a, b, c, d in means]
    note = f"From {result['origins'].values.max():,} origins."
    content.table("Over all leads", ("", "interval score", "absolute error", "in 95 %", "in 50 %"), rows, note)
    return content
