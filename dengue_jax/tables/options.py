"""The options that say how to read a table."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from dengue_jax.errors import InputError
from dengue_jax.tables import units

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


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableOptions:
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
