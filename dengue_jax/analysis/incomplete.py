"""Last counts that are not yet fully reported: set aside when asked, warned of when low, and never scaled up."""

import dataclasses
import numbers
from collections.abc import Mapping

import numpy as np

from dengue_jax.analysis.forecast.dates import calendar, label
from dengue_jax.analysis.forecast.features import Features, History, delayed
from dengue_jax.analysis.groups import among
from dengue_jax.errors import InputError, warn
from dengue_jax.tables.series import Series

LONGEST_RUN = {"day": 7, "week": 4, "month": 2}


def set_aside(series: Mapping[str, Series], incomplete: int) -> dict[str, Series]:
    """Each series without its last `incomplete` periods. Warns if those that are then last look incomplete."""
    if isinstance(incomplete, bool) or not isinstance(incomplete, numbers.Integral) or incomplete < 0:
        raise InputError(f"--incomplete is {incomplete!r}; it must be a whole number of periods, 0 or more.")
    kept = {name: _shortened(one, incomplete) for name, one in series.items()}
    low = {name: run for name, one in kept.items() if (run := _low_run(one))}
    if not low:
        return kept
    longest_first = sorted(low, key=lambda name: -low[name][0])
    periods, period = low[longest_first[0]][0], kept[longest_first[0]].period
    finding = among({name: low[name][1] for name in longest_first}, len(kept))
    warn(
        f"{finding} If reports are still coming in, set the last "
        f"{_counted(incomplete + periods, period)} aside with --incomplete {incomplete + periods}."
    )
    return kept


def shortfalls(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """On (k - 1, t): the cases of the k periods that end at t, and the least that would be no surprise.

    That is the sum of their quantiles, as forecast before the first of them: at 5 % for the last period alone,
    and at 2.5 % for longer runs, each of which is one more chance of a false alarm.
    """
    from dengue_jax.analysis.forecast.methods import FEWEST_COUNTS, regression
    from dengue_jax.analysis.forecast.spread import LOWER, QUANTILES

    longest, counts = LONGEST_RUN[series.period], np.maximum(series.values, 0)
    # With no population, so that every command gives the same verdict.
    history = History(counts, calendar(series, longest), series.period, np.inf)
    features, leads = Features(history), range(1, longest + 1)
    sums = np.cumsum([regression(history, features, k) for k in leads], axis=0)
    least = sums[..., LOWER]
    least[0] = sums[0, :, np.searchsorted(QUANTILES, 0.05)]
    least[:, np.cumsum(np.isfinite(counts)) < FEWEST_COUNTS] = np.nan
    found = np.cumsum([delayed(counts, k - 1) for k in leads], axis=0)
    return found, np.stack([delayed(least[k - 1], k) for k in leads])


def _low_run(series: Series) -> tuple[int, str] | None:
    """How many periods reach back over the run of last counts that falls shortest, and that in words."""
    known = np.flatnonzero(np.isfinite(series.values))
    if series.period not in LONGEST_RUN or not known.size:
        return None
    found, least = (side[:, known[-1]] for side in shortfalls(series))
    if not (low := np.flatnonzero(found < least)).size:
        return None
    # In standard deviations of a count, so that a longer run wins only if its earlier periods are low too.
    at = low[np.argmax((least - found)[low] / np.sqrt(least[low]))]
    return len(series.values) - known[-1] + at, (
        f"the {_counted(at + 1, series.period)} from {label(series, known[-1] - at)} may be incomplete: "
        f"{found[at]:,.0f} case{'s' * int(found[at] != 1)}, where earlier counts made "
        f"{least[at]:,.0f} or more likely."
    )


def _shortened(series: Series, periods: int) -> Series:
    size = len(series.values) - periods
    if size < 1:
        raise InputError(
            f"--incomplete {periods} leaves none of the {len(series.values)} {series.period}s. "
            "Give the number of last periods that are not yet fully reported."
        )
    return dataclasses.replace(
        series, starts=series.starts[:size], ends=series.ends[:size], values=series.values[:size]
    )


def _counted(count: int, period: str) -> str:
    return f"{count} {period}s" if count > 1 else period
