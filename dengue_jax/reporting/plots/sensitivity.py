"""Indices as bars with their intervals, and over time."""

import numpy as np
import xarray as xr

from dengue_jax.analysis.sensitivity.plan import LEADING
from dengue_jax.formatting import number
from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.style import PALETTE, plain, wrapped
from dengue_jax.reporting.summaries.sensitivity import plans_as_metrics, summarise
from dengue_jax.reporting.survey import spread

_BARS = {"ST": ("ST", "S1"), "mu_star": ("mu_star", "sigma")}
_WORDS = {"ST": "total", "S1": "first order", "mu_star": "mean size (mu_star)", "sigma": "spread (sigma)"}
_AXES = {
    "ST": "Sobol index (share of variance)",
    "mu_star": "elementary effect, in the output's unit",
    "prcc": "partial rank correlation",
    "elasticity": "elasticity (% for 1 % in the parameter)",
}
_MOST_BARS, _MOST_PATCHES, _MOST_FIGURES, _MOST_PLANS = 20, 50, 12, 4


def describe(result: xr.Dataset) -> Content:
    result = plans_as_metrics(result)
    content, index = Content(marks.first_line(summarise(result))), LEADING[result.attrs["method"]]
    metrics = [str(m) for m in result["metric"].values if np.isfinite(result[index].sel(metric=m)).any()]
    metrics.sort(key=lambda metric: metric != "total_cases")
    for metric in metrics[: _MOST_FIGURES if "scenario" in result.dims else None]:
        _bars(content, result, index, metric)
    if "S2" in result and metrics:
        _pairs(content, result, metrics[0])
    for name, variable in result.data_vars.items():
        output = str(name).removeprefix(f"{index}_")
        if output != name and "time" in variable.dims and not output.startswith("conf_"):
            if "scenario" not in variable.dims:
                _over_time(content, result, index, output, output)
                continue
            for at, plan in enumerate(result["scenario"].values[:_MOST_PLANS]):
                _over_time(content, result.isel(scenario=at), index, output, f"{output} ({plan})")

    values = result[index].sel(metric=metrics).transpose("parameter", "metric")
    errors = result.get(f"{index}_conf", np.nan * values).sel(metric=metrics).transpose(*values.dims)
    rows = [
        (str(name), *map(_cell, row, error))
        for name, row, error in zip(result["parameter"].values, values.values, errors.values, strict=True)
    ]
    lacking = [str(metric) for metric in result["metric"].values if metric not in metrics]
    note = f"{index}: {marks.meaning(result[index])}." + f" No indices for {', '.join(lacking)}." * bool(lacking)
    content.table("Indices", ("parameter", *metrics), rows * bool(metrics), note)
    if failed := int(result.attrs["failed"]):
        content.failures = f"{failed:,} of {result.attrs['runs']:,} runs failed."
    return content


def _cell(value: float, error: float) -> str:
    middle, margin = number(float(f"{value:.3g}")), number(float(f"{error:.2g}"))
    return f"{middle} ± {margin}" if error > 0 else middle


def _bars(content: Content, result: xr.Dataset, index: str, metric: str) -> None:
    shown, leading = _BARS.get(index, (index,)), result[index].sel(metric=metric).values
    order = np.argsort(-np.abs(leading), kind="stable")[:_MOST_BARS]
    caption = "Lines are 95 % intervals." if f"{index}_conf" in result else "At the study's own values."
    caption += f" The {order.size} largest of {leading.size}." * (order.size < leading.size)
    height = max(2.4, 1.4 + 0.3 * order.size)
    axes, width = (content.axes(f"indices-{metric}", f"What drives {metric}", caption, height), 0.76 / len(shown))
    for at, name in enumerate(shown):
        values, errors = (
            result[n].sel(metric=metric).values[order] if n in result else None for n in (name, f"{name}_conf")
        )
        places = np.arange(order.size) + width * (at - (len(shown) - 1) / 2)
        look = {"color": (marks.BLUE, PALETTE[4])[at], "error_kw": {"elinewidth": 1, "capsize": 2}}
        axes.barh(places, values, width, xerr=errors, label=_WORDS.get(name), **look)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.margins(x=0.04)
    axes.set_xlabel(_AXES[index])
    marks.numbers(axes.xaxis, 5)
    marks.names_down(axes, result["parameter"].values[order])
    marks.legend(axes)


def _pairs(content: Content, result: xr.Dataset, metric: str) -> None:
    order = np.argsort(-result["ST"].sel(metric=metric).values)[:12]
    values = result["S2"].sel(metric=metric).values[np.ix_(order, order)]
    values, names = np.fmax(values, values.T), result["parameter"].values[order]
    if not np.isfinite(values).any():
        return
    caption = "The share of the variance that a pair explains together, beyond what each does alone."
    axes = content.axes(f"pairs-{metric}", f"Interactions in {metric}", caption, 3.6)
    marks.colour_scale(axes, axes.imshow(values, aspect="auto"), "second-order Sobol index")
    axes.set_xticks(range(len(names)), [plain(name, 16) for name in names], rotation=45, ha="right")
    marks.names_down(axes, names)
    axes.grid(False)


def _over_time(content: Content, result: xr.Dataset, index: str, output: str, title: str) -> None:
    variable, errors = result[f"{index}_{output}"], result.get(f"{index}_conf_{output}")
    caption = "A line stops where the series has no index."
    if own := [str(dim) for dim in variable.dims if dim not in ("time", "patch", "parameter")]:
        caption += f" The median over {' and '.join(own)}."

    def lines(part: xr.DataArray) -> np.ndarray:
        return part.transpose(..., "time", "parameter").values.reshape(-1, part.sizes["time"], part.shape[-1])

    if "patch" in variable.dims:
        patches, errors = spread(result.sizes["patch"], _MOST_PATCHES), None
        values = marks.quantiles(np.concatenate([lines(variable.isel(patch=at)) for at in patches]), 0.5)
        sampled = f"a random sample of {patches.size} of " * (patches.size < result.sizes["patch"])
        caption += f" The median over {sampled}the {result.sizes['patch']:,} patches."
    else:
        values, errors = marks.quantiles(lines(variable), 0.5), None if own else errors
    if not np.isfinite(values).any():
        return
    order = np.argsort(-np.nansum(np.abs(values), axis=0))[: len(PALETTE)]
    caption += " Bands are 95 % intervals." * (errors is not None)
    caption += f" The {order.size} largest of {values.shape[1]} parameters." * (order.size < values.shape[1])
    axes, time = (content.axes(f"over-time-{title}", f"What drives {title}, over time", caption), result["time"])
    for rank, at in enumerate(order):
        name, y = plain(result["parameter"].values[at], 20), values[:, at]
        marks.line(axes, time.values, y, name, color=PALETTE[rank], linestyle=marks.DASHES[rank % 3])
        if errors is not None:
            error = errors.isel(parameter=at).values
            axes.fill_between(time.values, y - error, y + error, color=PALETTE[rank], alpha=0.15, linewidth=0)
    marks.time_axis(axes, time)
    marks.value_axis(axes, wrapped("total Sobol index" if index == "ST" else _AXES[index], 32))
    marks.legend(axes, 4)
