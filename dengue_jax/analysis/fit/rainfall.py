"""Lines a rain series up with the counts."""

from collections.abc import Mapping

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables.series import DAY, Series

MEMORY = 180  # days of rain that can weigh on today's transmission
AHEAD = 546  # days that a fit's curves go on after the last count
_MOST_MISSING = 0.25


def align_rain(series: Mapping[str, Series], rain: Series) -> tuple[dict[str, Series], np.ndarray]:
    """The counts that the rain covers, and the rain of each day from MEMORY days before they begin.

    It goes on for `AHEAD` days after they end: as given, and then as usual for the month.
    """
    counts = next(iter(series.values()))
    if not (counts.dated and rain.dated) or rain.period == "year" or not np.nansum(rain.values):
        raise InputError("--rain needs dated counts, and daily, weekly or monthly rain that is not all zero.")
    known = np.flatnonzero(np.isfinite(rain.values))
    first, end = rain.starts[known[0]], rain.ends[known[-1]]
    covered = np.flatnonzero((counts.starts >= first) & (counts.ends <= end))
    span = f"the rain runs from {first} to {end - DAY}"
    if not len(covered) or counts.ends[covered[-1]] - counts.starts[covered[0]] < np.timedelta64(365, "D"):
        raise InputError(
            f"{span} and the counts from {counts.starts[0]} to {counts.ends[-1] - DAY}. A link to rain needs a "
            "year or more of both."
        )
    if len(covered) < len(counts.starts):
        warn(f"{span}, so only the {len(covered):,} periods of counts within that time are fitted.")
        ends = str(counts.starts[covered[0]]), str(counts.starts[covered[-1]])
        series = {label: one.between(*ends) for label, one in series.items()}

    days = np.arange(counts.starts[covered[0]] - MEMORY * DAY, counts.ends[covered[-1]] + AHEAD * DAY)
    daily = rain.daily(days[0], len(days))
    missing = np.isnan(daily[:-AHEAD])
    if missing[MEMORY:].mean() > _MOST_MISSING:
        raise InputError(
            f"rain is missing on {missing[MEMORY:].mean():.0%} of the days; the limit is {_MOST_MISSING:.0%}."
        )
    months = days.astype("M8[M]").astype(int) % 12
    totals, counted = (np.bincount(months[:-AHEAD], x, 12) for x in (np.nan_to_num(daily[:-AHEAD]), ~missing))
    usual = np.where(counted > 0, totals / np.maximum(counted, 1), np.nanmean(daily))
    daily = np.where(np.isnan(daily), usual[months], daily)
    if missing.any():
        warn(
            f"rain is missing on {missing[MEMORY:].sum():,} days of the counts and {missing[:MEMORY].sum()} of the "
            f"{MEMORY} days before them. Each takes the mean of its calendar month."
        )
    return dict(series), daily
