"""Case counts and weather over time, from the tables that people really have."""

import dataclasses
import datetime
from typing import Any

import numpy as np

from dengue_jax.errors import InputError

DAY = np.timedelta64(1, "D")


@dataclasses.dataclass(frozen=True)
class Series:
    """Cases, mm of rain or mean °C in consecutive periods. A gap is a period whose value is NaN.

    `ends` has the day after each period. If the table had only step numbers, `dated` is False and `starts`
    count from 2000-01-01. `origin` says which cells were read.
    """

    name: str
    starts: np.ndarray
    ends: np.ndarray
    values: np.ndarray
    period: str
    dated: bool = True
    origin: str = ""

    def between(self, first: datetime.date | str | None, last: datetime.date | str | None) -> "Series":
        """The periods that start from `first` to `last`, both included."""
        if first is None and last is None:
            return self
        if not self.dated:
            raise InputError("the table has step numbers and no dates, so --from and --until cannot be used.")
        low = self.starts[0] if first is None else parse_date(first, "--from")
        high = self.starts[-1] if last is None else parse_date(last, "--until")
        if first is not None and last is not None and low > high:
            raise InputError(f"--from {low} is after --until {high}.")
        keep = (self.starts >= low) & (self.starts <= high)
        if not keep.any():
            asked = [f"from {low}"] * (first is not None) + [f"until {high}"] * (last is not None)
            raise InputError(
                f"no {self.period} starts {' '.join(asked)}: the {self.name} series runs from "
                f"{self.starts[0]} to {self.ends[-1] - DAY}."
            )
        return dataclasses.replace(self, starts=self.starts[keep], ends=self.ends[keep], values=self.values[keep])

    def daily(self, first: np.datetime64, days: int) -> np.ndarray:
        """A value for each day, NaN where there is none. Rain and cases are spread evenly over their period."""
        dates = np.datetime64(first, "D") + DAY * np.arange(days)
        lengths = (self.ends - self.starts).astype(int) if self.name in ("rain", "cases") else 1
        which = np.searchsorted(self.starts, dates, side="right") - 1
        return np.where((which >= 0) & (dates < self.ends[-1]), (self.values / lengths)[which], np.nan)


def parse_date(value: Any, option: str) -> np.datetime64:
    """A date that the user gave for `option`. Only year-first dates are taken: they cannot be misread."""
    text = str(value).strip().replace("/", "-")[:10] if not isinstance(value, str) else value.strip()
    try:
        year, month, day = text.replace("/", "-").replace("T", " ").split()[0].split("-")
        if len(year) == 4:
            return np.datetime64(datetime.date(int(year), int(month), int(day)), "D")
    except (ValueError, IndexError, OverflowError):
        pass
    raise InputError(f'{option} is "{value}", which is not a date. Write it as YYYY-MM-DD, as in 2022-01-31.')
