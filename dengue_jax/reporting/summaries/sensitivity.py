"""Which parameter matters most, and the table of the leading index."""

import numpy as np

from dengue_jax.analysis.sensitivity.plan import LEADING
from dengue_jax.formatting import columns, number
from dengue_jax.lazy import xr

_MOST_COLUMNS = 4


def plans_as_metrics(result: "xr.Dataset") -> "xr.Dataset":
    """The result with a metric such as `total_cases (spray)` for each plan of each output that has no other axis."""
    indices = [str(name) for name, x in result.data_vars.items() if "metric" in x.dims]
    lead = LEADING[result.attrs["method"]]
    outputs = [
        name.removeprefix(f"{lead}_")
        for name in map(str, result.data_vars)
        if name.startswith(f"{lead}_") and result[name].dims == ("scenario", "parameter")
    ]
    outputs = [name for name in outputs if all(f"{index}_{name}" in result for index in indices)]
    if not outputs:
        return result
    # What a plan averts is the question asked, and the baseline averts nothing.
    outputs.sort(key=lambda name: (not name.endswith("_averted"), not name.startswith("total_cases")))
    plans = list(enumerate(result["scenario"].values))
    rows = [(name, at, plan) for name in outputs for at, plan in plans[name.endswith("_averted") :]]
    stacked = {}
    for index in indices:
        values = [result[f"{index}_{name}"].values[at] for name, at, _ in rows]
        stacked[index] = (result[index].dims, np.array([*result[index].values, *values]), result[index].attrs)
    metrics = [*result["metric"].values, *(f"{name} ({plan})" for name, _, plan in rows)]
    folded = [f"{index}_{name}" for index in indices for name in outputs]
    return result.drop_vars(folded).drop_dims("metric").assign_coords(metric=metrics).assign(stacked)


def summarise(result: "xr.Dataset") -> str:
    result = plans_as_metrics(result)
    name = LEADING[result.attrs["method"]]
    index, errors = result[name], result.get(f"{name}_conf")
    metrics = [str(metric) for metric in result["metric"].values]
    usable = [
        metric for metric in ("total_cases", *metrics) if metric in metrics and index.sel(metric=metric).notnull().any()
    ]
    finding = "No metric has indices; see the warnings."
    if usable:
        row = index.sel(metric=usable[0])
        top = row[int(np.nanargmax(np.abs(row.values)))]
        finding = f"{top['parameter'].item()} matters most for {usable[0]} ({name} = {number(float(top))})."

    def cell(metric: str, parameter: str) -> str:
        value = float(index.loc[metric, parameter])
        error = np.nan if errors is None else float(errors.loc[metric, parameter])
        return f"{value:.3g} ± {error:.2g}" if error > 0 else f"{value:.3g}" if np.isfinite(value) else "-"

    shown = [metric for metric in metrics if metric in usable]
    # A column for each plan of each metric would not fit a screen.
    hidden = shown[_MOST_COLUMNS:] if "scenario" in result.dims else []
    shown = shown[: len(shown) - len(hidden)]
    rows = [(name, *shown), *((p, *(cell(metric, p) for metric in shown)) for p in result["parameter"].values)]
    runs = f"{result.attrs['runs']:,} run{'s' * int(result.attrs['runs'] > 1)} of {result.attrs['model']}"
    return "\n".join(
        [
            finding,
            f"{index.attrs['long_name']}, from {runs}; {result.attrs['failed']:,} failed:",
            columns(rows),
            *[f"The report has {len(hidden)} more."] * bool(hidden),
        ]
    )
