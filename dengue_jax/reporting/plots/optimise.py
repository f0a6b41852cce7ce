"""The best plan against doing nothing, and what more effort would buy."""

import json

import numpy as np
import xarray as xr

from dengue_jax.formatting import number
from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.plots.patches import by_patch
from dengue_jax.reporting.style import GREY
from dengue_jax.reporting.summaries.optimise import summarise


def describe(result: xr.Dataset) -> Content:
    content, chosen = Content(marks.first_line(summarise(result))), json.loads(result.attrs["chosen"])
    caption = "Infectious humans" + ", as the mean over the uncertain parameters" * bool(result.attrs["statistic"])
    axes = content.axes("plan", "The best plan against doing nothing", f"{caption}.")
    time = result["time"].values
    marks.line(axes, time, result["unplanned"].values, "doing nothing", color=GREY, linestyle="--")
    marks.line(axes, time, result["planned"].values, "best plan", color=marks.BLUE)
    marks.time_axis(axes, result["time"])
    marks.value_axis(axes, marks.label(result["planned"], "infectious humans"))
    marks.legend(axes)

    rows = []
    for name in chosen:
        variable = result[name]
        if not variable.dims:
            rows.append((name, "", marks.with_unit(float(variable), variable)))
            continue
        dim, values = variable.dims[0], variable.values
        places = [f"{'in' if dim == 'patch' else 'from day'} {place}" for place in result[dim].values]
        order = np.argsort(-values, kind="stable") if dim == "patch" else np.arange(values.size)
        rows += [(name, places[at], marks.with_unit(values[at], variable)) for at in order]
        if dim == "patch":
            by_patch(content, result, name, values, f"The plan's {name} in each patch.")
            continue
        axes = content.axes(f"schedule-{name}", f"The plan's {name}", f"{name}: {marks.meaning(variable)}.")
        axes.stairs(values, [*result[dim].values, time[-1]], fill=True, color=marks.BLUE, alpha=0.8)
        marks.time_axis(axes, result["time"])
        marks.value_axis(axes, marks.label(variable))
    if "tradeoff" in result.dims:
        _tradeoff(content, result)
    content.table("The plan", ("name", "where or when", "value"), rows)
    outcomes = [
        (str(n), number(float(x)), number(float(result.get(f"unplanned_{n}", np.nan))), marks.unit(x))
        for n, x in result.data_vars.items()
        if not x.dims and n not in chosen and not str(n).startswith("unplanned")
    ]
    content.table("Its outcome", ("metric", "best plan", "doing nothing", "unit"), outcomes)
    return content


def _tradeoff(content: Content, result: xr.Dataset) -> None:
    metric, effort = result.attrs["objective"], result["tradeoff_effort"]
    axes = content.axes("tradeoff", f"{metric} against effort", "The best plan found at each level of effort.")
    axes.plot(effort.values, result["tradeoff_value"].values, "o-", markersize=4, label="best found")
    axes.plot(float(result["effort"]), float(result[metric]), "D", color=marks.ORANGE, label="this plan")
    axes.margins(x=0.04)
    axes.set_xlabel(marks.label(effort, marks.meaning(effort)))
    marks.numbers(axes.xaxis, 5)
    marks.value_axis(axes, marks.label(result[metric]))
    marks.legend(axes)
