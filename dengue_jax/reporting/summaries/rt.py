"""Where R_t stands, and how many windows need care."""

import numpy as np

from dengue_jax.formatting import columns, number
from dengue_jax.lazy import xr

_DOUBTS = {
    "early": "it is too high if there were cases before the series began",
    "few_cases": "there are too few cases to trust it",
    "mostly_prior": "that is mostly the prior",
}


def summarise(result: "xr.Dataset") -> str:
    meanings = result["flag"].attrs["flag_meanings"].split()
    flags = [meanings[code] for code in result["flag"].values]
    dated = result["time"].dtype.kind == "M"
    times = [str(time)[:10] if dated else f"step {time}" for time in result["time"].values]
    counts = ", ".join(f"{flags.count(flag):,} {flag}" for flag in meanings if flag in flags)
    window, period = result.attrs["window"], result.attrs["period"]
    rows: list[tuple[str, ...]] = [("window ending", "mean", "lower", "upper", "cases", "flag")]
    for at in range(len(times))[-5:]:
        values = (number(result[name].values[at]) for name in ("mean", "lower", "upper", "cases"))
        rows.append((times[at], *values, flags[at]))
    return "\n".join(
        [
            _finding(result, times, flags),
            f"{len(times):,} window{'s' * (len(times) > 1)} of {window} {period}{'s' * int(window > 1)}: "
            f"{counts}. Serial interval: {result.attrs['serial_interval']}.",
            columns(rows),
        ]
    )


def _finding(result: "xr.Dataset", times: list[str], flags: list[str]) -> str:
    known = np.flatnonzero(~np.isnan(result["mean"].values))
    if not known.size:
        return "R_t could not be estimated: every window holds or closely follows a missing period."
    at = known[-1]
    mean, lower, upper = (result[name].values[at] for name in ("mean", "lower", "upper"))
    estimate = f"The latest R_t, at {times[at]}, is {mean:.2f} (95 % interval {lower:.2f} to {upper:.2f})"
    if flags[at] != "ok":
        return f"{estimate}, but {_DOUBTS[flags[at]]}."
    trend = "growing" if lower > 1 else "declining" if upper < 1 else "neither clearly growing nor declining"
    return f"{estimate}: transmission is {trend}."
