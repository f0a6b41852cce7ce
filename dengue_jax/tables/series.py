"""Case counts and weather over time, from the tables that people really have."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dengue_jax.errors import InputError
from dengue_jax.tables import units

DAY = np.timedelta64(1, "D")
CHOICES = {
    "gaps": ("missing", "zero"),
    "date_order": ("dmy", "mdy"),
    "decimal": (".", ","),
    "period": ("day", "week", "month", "year"),
    "weeks": ("epi", "iso", "january"),
    "repeats": ("sum", "once"),
    "negative": ("keep", "zero", "missing"),
    "variable": ("cases", "rain", "temperature"),
    "across": ("none", "date", "day", "week", "month", "year"),
    "cumulative": ("yes", "no"),
    "places": ("sum",),
}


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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Selection:
    """What a user says about a table. docs/tables.md describes each field."""

    date: str | None = None
    value: str | None = None
    where: Mapping[str, str] | Sequence[str] = ()
    year: int | None = None
    gaps: str = "missing"
    date_order: str | None = None
    decimal: str | None = None
    period: str | None = None
    weeks: str | None = None
    unit: str | None = None
    sheet: str | None = None
    count_rows: bool = False
    repeats: str | None = None
    negative: str | None = None
    encoding: str | None = None
    at: str | None = None
    variable: str | None = None
    header: int | None = None
    across: str | None = None
    cumulative: str | None = None
    places: str | None = None
    missing: str | None = None
    trace: str | None = None
    delimiter: str | None = None
    fill: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.cumulative, bool):
            object.__setattr__(self, "cumulative", "yes" if self.cumulative else "no")
        for name, known in CHOICES.items():
            if (given := getattr(self, name)) is not None:
                matches = [choice for choice in known if choice.lower() == str(given).lower()]
                if not matches:
                    listed = ", ".join(f'"{choice}"' for choice in known)
                    raise InputError(f'--{name.replace("_", "-")} is "{given}"; it must be one of {listed}.')
                object.__setattr__(self, name, matches[0])
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", delimiter_given(self.delimiter))
        if self.unit is not None:
            units.given(str(self.unit))
        if self.header is not None and self.header not in range(10**9):
            raise InputError(f"--header is {self.header!r}; it must be a row's number, or 0 for none.")
        if self.year is not None and self.year not in (*range(1800, 2200), *range(2500, 2600)):
            raise InputError(f"--year is {self.year!r}; it must be a year of four digits, such as 2023.")
        self.conditions()

    def conditions(self) -> dict[str, list[str]]:
        """The values that `where` allows in each column, or bars if the column's name ends in "!"."""
        if isinstance(self.where, Mapping):
            return {str(column): [str(value)] for column, value in self.where.items()}
        allowed: dict[str, list[str]] = {}
        for condition in [self.where] if isinstance(self.where, str) else self.where:
            column, equals, value = str(condition).partition("=")
            if not equals or not column.strip():
                raise InputError(f'--where is "{condition}"; write COLUMN=VALUE, as in --where city=sj.')
            allowed.setdefault(column.strip(), []).append(value.strip())
        return allowed


def delimiter_given(text: Any) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(text).lower(), str(text))
    if len(mark) != 1 or mark in '"\r\n':
        raise InputError(f'--delimiter is "{text}"; it must be one character, "tab" or "space".')
    return mark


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
