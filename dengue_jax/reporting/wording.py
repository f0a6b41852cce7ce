"""Estimates and names, as a comparison of plans words them."""

from collections.abc import Sequence

import numpy as np

from dengue_jax.formatting import number
from dengue_jax.lazy import xr

_MOST_NAMED = 4


def rounded(value: float) -> str:
    return number(float(f"{value:.3g}") + 0.0)  # adding 0 drops the sign of -0


def value_of(one: "xr.DataArray") -> str:
    """One value of an input: a date, if it is a whole day of the calendar."""
    value = float(one)
    if "origin" in one.attrs and value.is_integer():
        return str(np.datetime64(one.attrs["origin"]) + np.timedelta64(int(value), "D"))
    return number(value)


def per_cent(share: float) -> str:
    return f"{rounded(round(100 * share, 2))} %"


def estimate(draws: np.ndarray) -> str:
    """The mean of the draws that have a value, and on a second line the interval that holds 95 % of them."""
    draws = draws[np.isfinite(draws)]
    if not draws.size:
        return "-"
    low, high = map(rounded, np.quantile(draws, (0.025, 0.975)))
    return rounded(draws.mean()) + f"\n{low} to {high}" * (low != high)


def listed(names: Sequence[str], last: str = "and") -> str:
    quoted = [f"“{name}”" for name in names]
    if len(quoted) > _MOST_NAMED:
        quoted[_MOST_NAMED - 1 :] = [f"{len(quoted) - _MOST_NAMED + 1} others"]
    return f" {last} ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))
