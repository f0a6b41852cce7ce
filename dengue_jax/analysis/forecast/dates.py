"""The dates of the periods that follow a series."""

import numpy as np

from dengue_jax.analysis.forecast.features import STEP_DAYS
from dengue_jax.tables.series import Series


def calendar(series: Series, horizon: int) -> np.ndarray:
    """The first days of the series' periods, and of the `horizon` periods that follow."""
    starts, ahead = series.starts, np.arange(1, horizon + 1)
    if series.period == "month":
        future = (starts[-1].astype("datetime64[M]") + ahead.astype("m8[M]")).astype("datetime64[D]")
    elif series.period == "week" and _weeks_restart(starts):
        following = np.arange(horizon // 52 + 2).astype("m8[Y]")
        years = (starts[-1].astype("datetime64[Y]") + following).astype("datetime64[D]")
        weeks = (years[:, None] + np.arange(0, 364, 7).astype("m8[D]")).ravel()
        future = weeks[weeks > starts[-1]][:horizon]
    else:
        future = starts[-1] + (ahead * int(STEP_DAYS[series.period])).astype("m8[D]")
    return np.concatenate([starts, future])


def _weeks_restart(starts: np.ndarray) -> bool:
    into_year = (starts - starts.astype("datetime64[Y]")).astype(int)
    return bool((into_year % 7 == 0).all() and (np.diff(starts).astype(int) > 7).any())


def label(series: Series, row: int) -> str:
    return str(series.starts[row]) if series.dated else f"step {row + 1}"
