"""Case counts or weather over time: what the reader returns, and the analyses take."""

import dataclasses
import datetime

import numpy as np

from dengue_jax.errors import InputError
from dengue_jax.spelling import option

DAY = np.timedelta64(1, "D")
KINDS = ("cases", "rain", "temperature")
LONGEST_DAYS = {"day": 1, "week": 10, "dekad": 11, "month": 31, "year": 366}  # a year's last week may be long
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def weekday_of(dates: np.ndarray) -> np.ndarray:
    """Return each date's day of the week, as an index of `WEEKDAYS`."""
    return (dates.astype(int) + 3) % 7  # 1970 began on a Thursday


@dataclasses.dataclass(frozen=True)
class Series:
    """Cases, mm of rain or mean °C in consecutive rows, each of which covers one period or a span of several.

    Attributes:
        name: one of `KINDS`, or "value" for any other column.
        starts, ends: each row's first day, and the day after its last. Shape (rows,).
        values: NaN in a row that has none. Shape (rows,).
        period: "day", "week", "dekad", "month" or "year". Every row covers a whole number of them.
        dated: False if the table had only step numbers. Then `starts` count from 2000-01-01.
        origin: which columns were read, in words.
        cuts_row: if cases were shared out among periods, whether each ends inside a row of the table. Shape (rows,).
    """

    name: str
    starts: np.ndarray
    ends: np.ndarray
    values: np.ndarray
    period: str
    dated: bool = True
    origin: str = ""
    cuts_row: np.ndarray | None = None

    @property
    def lengths(self) -> np.ndarray:
        """The days that each row covers."""
        return (self.ends - self.starts).astype(int)

    @property
    def has_spans(self) -> bool:
        """Whether any row covers several periods. `spans.py` has the functions for such series."""
        return bool((self.lengths > LONGEST_DAYS[self.period]).any())

    def select(self, rows: np.ndarray | slice) -> "Series":
        """Return the rows in a slice, or for which a mask is true."""
        cuts_row = None if self.cuts_row is None else self.cuts_row[rows]
        return dataclasses.replace(
            self, starts=self.starts[rows], ends=self.ends[rows], values=self.values[rows], cuts_row=cuts_row
        )

    def between(self, first: datetime.date | str | None, last: datetime.date | str | None) -> "Series":
        """Return the rows that start from `first` to `last`, both included, and any span that holds `first`."""
        if first is None and last is None:
            return self
        if not self.dated:
            raise InputError(
                f"the table has step numbers and no dates, so {option('start')} and {option('until')} cannot be used."
            )
        low = self.starts[0] if first is None else parse_date(first, option("start"))
        high = self.starts[-1] if last is None else parse_date(last, option("until"))
        if first is not None and last is not None and low > high:
            raise InputError(f"{option('start', str(low))} is after {option('until', str(high))}.")
        holds_first = (self.lengths > LONGEST_DAYS[self.period]) & (self.ends > low)
        kept = ((self.starts >= low) | holds_first) & (self.starts <= high)
        if not kept.any():
            since = "" if first is None else f" from {low}"
            until = "" if last is None else f" until {high}"
            raise InputError(
                f"no {self.period} starts{since}{until}: the {self.name} series runs from "
                f"{self.starts[0]} to {self.ends[-1] - DAY}."
            )
        return self.select(kept)

    def daily(self, first: np.datetime64, days: int) -> np.ndarray:
        """Return a value for each day, NaN where there is none. Rain and cases are spread evenly over their period."""
        dates = np.datetime64(first, "D") + DAY * np.arange(days)
        lengths = self.lengths if self.name in ("rain", "cases") else 1
        periods = np.searchsorted(self.starts, dates, side="right") - 1
        covered = (periods >= 0) & (dates < self.ends[-1])
        return np.where(covered, (self.values / lengths)[periods], np.nan)


def parse_date(value: object, option: str) -> np.datetime64:
    """Return a date that the user gave. Only year-first dates are taken, since they cannot be misread.

    `option` is what a message calls it.
    """
    text = value.strip() if isinstance(value, str) else str(value).strip()[:10]
    try:
        year, month, day = text.replace("/", "-").replace("T", " ").split()[0].split("-")
        if len(year) == 4:
            return np.datetime64(datetime.date(int(year), int(month), int(day)), "D")
    except (ValueError, IndexError, OverflowError):
        pass
    raise InputError(f'{option} is "{value}", which is not a date. Write it as YYYY-MM-DD, as in 2022-01-31.')
