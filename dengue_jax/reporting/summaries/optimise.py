"""The best plan, beside doing nothing."""

import json

import numpy as np

from dengue_jax.formatting import columns, number
from dengue_jax.lazy import xr


def _shown(variable: "xr.DataArray") -> str:
    if "patch" in variable.dims and len(np.unique(variable)) == 2:
        chosen = variable["patch"].values[variable.values == variable.values.max()]
        return f"{number(float(variable.max()))} in {', '.join(chosen[:12])}{', ...' * (len(chosen) > 12)}"
    return ", ".join(map(number, variable.values.ravel()[:24])) + ", ..." * (variable.size > 24)


def summarise(result: "xr.Dataset") -> str:
    metric, chosen, statistic = (
        result.attrs["objective"],
        json.loads(result.attrs["chosen"]),
        result.attrs["statistic"],
    )
    best, idle = (number(float(result[name])) for name in (metric, f"unplanned_{metric}"))
    plan = ", ".join(f"{name} = {_shown(result[name])}" for name in chosen if not result[name].dims)
    aim = f"the {statistic} of {metric}" if statistic else metric
    found = f"The best of {result.attrs['plans']:,} plans" + f" ({plan})" * bool(plan)
    if "enough" in result.attrs:
        found = found.replace("The best of", f"The least effort that reaches {result.attrs['enough']:g}, of")
    lines = [f"{found} brings {aim} to {best}, against {idle} for doing nothing."]
    names = [*chosen, *(str(name) for name, x in result.data_vars.items() if not x.dims and name not in chosen)]
    lines.append(columns([(name, _shown(result[name])) for name in names if not name.startswith("unplanned")]))
    if "tradeoff" in result.dims:
        pairs = zip(result["tradeoff_effort"].values, result["tradeoff_value"].values, strict=True)
        lines += ["", columns([("effort", f"best {metric}"), *((number(a), number(b)) for a, b in pairs)])]
    return "\n".join(lines)
