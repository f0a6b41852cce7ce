"""Several readings a day, combined into days."""

import dataclasses

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables.table import Table

_NOISE = 1e-3  # mm, from the packing of gridded files


@dataclasses.dataclass(frozen=True)
class Readings:
    """For each row, the number of its `place` and `day`, and its `minute` in the day."""

    place: np.ndarray
    day: np.ndarray
    minute: np.ndarray


def into_days(
    table: Table, readings: Readings, values: np.ndarray, add: bool, cumulative: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows stand for a place's day, and their values: the day's sum if `add`, or else its mean."""
    order = np.lexsort((readings.minute, readings.day, readings.place))
    place, day, minute, values = (a[order] for a in (readings.place, readings.day, readings.minute, values))
    opens = np.append(True, (np.diff(place) != 0) | (np.diff(day) != 0))
    again = ~opens & np.append(False, np.diff(minute) == 0)
    same = again & np.append(False, np.diff(values) == 0)
    clash = again & np.append(False, np.abs(np.diff(values)) > 0)
    if clash.mean() > 0.01:  # an hour comes twice when the clocks go back
        one, other = (table.rows[order[np.argmax(clash) + step]] for step in (-1, 0))
        raise InputError(f"rows {one} and {other} differ for one time and place. Choose rows with --where.")
    values = np.where(same, np.nan, values)
    if add:
        values = _fallen_between(values, place, minute, cumulative)
    which, known = opens.cumsum() - 1, ~np.isnan(values)
    counts, sums = np.bincount(which, known), np.bincount(which, np.nan_to_num(values))
    usual = int(np.quantile(counts[counts > 0], 0.75, method="higher"))
    warn(f"The {usual} readings of each day are {'added up' if add else 'averaged'}.")
    if add and 1 < usual < 23:
        warn("Each is taken as all the rain since the last. If it is an hour's, add /hr to --unit, as in mm/hr.")
    if short := int(((counts > 0) & (counts < usual)).sum()):
        fate = "the sum is of the others" if add else "those with under half are taken as missing"
        warn(f"{short:,} days lack some readings; {fate}.")
    enough = counts >= (1 if add else usual / 2)
    combined = np.full(len(order), np.nan)
    combined[order[opens]] = np.where(enough, sums if add else sums / np.maximum(counts, 1), np.nan)
    kept = np.isin(np.arange(len(order)), order[opens])
    return kept, combined[kept]


def _fallen_between(rain: np.ndarray, place: np.ndarray, minute: np.ndarray, cumulative: str | None) -> np.ndarray:
    """The rain since the reading before, where a gauge or model adds it up and starts again each day."""
    known = np.flatnonzero(~np.isnan(rain))
    steps = np.diff(rain[known], prepend=0)
    first = np.diff(place[known], prepend=-1) != 0
    falls = minute[known][(steps < -_NOISE) & ~first]
    restart = np.bincount(falls).argmax() if len(falls) else -1
    regular = (falls == restart).sum() >= 0.95 * len(falls)
    if cumulative is None and regular and (steps > _NOISE).sum() >= max(8, 3 * len(falls)):
        raise InputError(
            "the rain never falls within a day, so it seems to be a running total. Give --cumulative yes or no."
        )
    if cumulative == "yes":
        anew = (steps < -_NOISE) | (regular & (minute[known] == restart))
        rain = rain.copy()
        rain[known] = np.where(anew, rain[known], np.where(first, 0, np.maximum(steps, 0)))
    return rain
