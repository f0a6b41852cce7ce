"""The latest counts, beside those just before and those of the same time in earlier years."""

import numpy as np

from dengue_jax.tables.series import DAY, Series

RECENT = {"day": 28, "week": 4, "month": 3}
MOST_YEARS, FEWEST_YEARS = 5, 2


def earlier_years(series: Series, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """As (years, periods), the counts at the time of year of each given period, in the years before it."""
    years = np.arange(1, MOST_YEARS + 1)[:, None] * 365.25
    back = 7 * np.round(years / 7) if series.period == "day" else np.round(years)  # to the same weekday
    then = starts + (ends - starts) // 2 - DAY * back.astype(int)
    at = np.searchsorted(series.starts, then, side="right") - 1
    return np.where((at >= 0) & (then < series.ends[-1]), series.values[at], np.nan)


def usual(years: np.ndarray) -> np.ndarray:
    """The median, the lowest and the highest over the first axis; NaN where too few years have a count."""
    enough = np.isfinite(years).sum(0) >= FEWEST_YEARS
    return np.where(enough, np.nanquantile(np.where(enough, years, 0), (0.5, 0, 1), axis=0), np.nan)
