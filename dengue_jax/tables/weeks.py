"""Numbered weeks: epidemiological, ISO, or restarting on 1 January."""

import datetime
import functools
import itertools
from collections.abc import Sequence

import numpy as np

from dengue_jax.errors import InputError, warn

_NOTES = {
    "epi": "Weeks are taken as epidemiological, from Sunday. If they are not, give --weeks iso or january.",
    "iso": "Weeks are taken as ISO weeks, from Monday.",
    "january": "Weeks restart on each 1 January, as their numbers show; a year's last has 8 or 9 days.",
}


@functools.cache
def _calendar(year: int, system: str) -> dict[int, datetime.date]:
    """The first day of each numbered week."""
    if system.startswith("january"):
        days = [datetime.date(year, 1, 1) + datetime.timedelta(7 * week) for week in range(53)]
        if system == "january-iso":  # each bears the ISO number of its first day, so a year may open with 53
            return {day.isocalendar().week: day for day in days[:52]}
        return dict(enumerate(days, 1))

    def opening(year: int) -> datetime.date:
        fourth = datetime.date(year, 1, 4)
        return fourth - datetime.timedelta((fourth.weekday() + (system == "epi")) % 7)

    count = (opening(year + 1) - opening(year)).days // 7
    return {week + 1: opening(year) + datetime.timedelta(7 * week) for week in range(count)}


def week_starts(
    labels: Sequence[tuple[int, int]], rows: Sequence[int], system: str | None, empty: Sequence[bool]
) -> np.ndarray:
    """The first day of each (year, week). A week that its year lacks is NaT if its value is `empty`."""
    needed = {label for label, blank in zip(labels, empty, strict=True) if not blank}

    def fits(system: str) -> bool:
        return all(week in _calendar(year, system) for year, week in needed)

    opens_late = any(
        a[0] + 1 == b[0] == c[0] and a[1] > 50 and b[1] > 51 and c[1] == 1
        for a, b, c in zip(*(itertools.islice(dict.fromkeys(labels), n, None) for n in range(3)), strict=False)
    )
    opens_with_53 = any(week == 53 and (year, 52) not in labels for year, week in needed)
    numbered_as_iso = fits("january-iso") and (opens_late or (opens_with_53 and not fits("epi") and not fits("iso")))
    if system is None:
        system = "january" if numbered_as_iso else "iso" if fits("iso") and not fits("epi") else "epi"
        if fits(system):
            warn(_NOTES[system])
    system = "january-iso" if system == "january" and numbered_as_iso else system
    starts = [_calendar(year, system).get(week) for year, week in labels]
    for start, (year, week), row, blank in zip(starts, labels, rows, empty, strict=True):
        if start is None and not blank:
            raise InputError(
                f"row {row}: {year} has no week {week} in {system} weeks. Correct it, or say how weeks are "
                "numbered with --weeks epi, iso or january."
            )
    return np.array(starts, "datetime64[D]")
