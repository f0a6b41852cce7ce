"""Where cases are heading, and the forecast for each period."""

import numpy as np

from dengue_jax.lazy import xr
from dengue_jax.words import columns


def summarise(result: "xr.Dataset") -> str:
    period, observed = result.attrs["period"], result["observed"].dropna("past")
    rows = [
        (_label(time), *(f"{result[name].values[at]:,.0f}" for name in ("median", "lower", "upper")))
        for at, time in enumerate(result["time"].values)
    ]
    time, median, lower, upper = rows[-1]
    finding = (
        f"Cases a {period} are forecast to go from {observed.values[-1]:,.0f} "
        f"({_label(observed['past'].values[-1])}) to {median} ({time}), "
        f"with a 95 % interval of {lower} to {upper}."
    )
    return "\n".join([finding, columns([(period, "median", "lower", "upper"), *rows])])


def _label(time: np.generic) -> str:
    return str(time)[:10] if isinstance(time, np.datetime64) else f"step {time}"
