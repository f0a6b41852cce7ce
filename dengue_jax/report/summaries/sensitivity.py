"""Which parameter matters most, and the table of the leading index."""

import numpy as np

from dengue_jax.analysis.sensitivity.plan import LEADING
from dengue_jax.lazy import xr
from dengue_jax.words import columns, number


def summarise(result: "xr.Dataset") -> str:
    name = LEADING[result.attrs["method"]]
    index, errors = result[name], result.get(f"{name}_conf")
    metrics = [str(metric) for metric in result["metric"].values]
    usable = [
        metric
        for metric in ("total_cases", *metrics)
        if metric in metrics and index.sel(metric=metric).notnull().any()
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
    rows = [
        (name, *shown),
        *((p, *(cell(metric, p) for metric in shown)) for p in result["parameter"].values),
    ]
    runs = f"{result.attrs['runs']:,} run{'s' * int(result.attrs['runs'] > 1)} of {result.attrs['model']}"
    return "\n".join(
        [
            finding,
            f"{index.attrs['long_name']}, from {runs}; {result.attrs['failed']:,} failed:",
            columns(rows),
        ]
    )
