"""The options that say how to read a table.

Each field of `TableOptions` is the one declaration of an option: the keywords of the public functions, the flags of
the commands and the keys of a study's `[weather]` are derived from it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from dengue_jax.errors import InputError, check_keywords
from dengue_jax.spelling import option, without_equals
from dengue_jax.tables import units

_Default = TypeVar("_Default")

_YEARS = (*range(1800, 2200), *range(2500, 2600))  # Gregorian, and Buddhist
_HEADER_ROWS = range(10**9)
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


def _field(default: _Default, metavar: str | None, help: str) -> _Default:
    """Declare an option. `metavar` stands for its value in help."""
    return dataclasses.field(default=default, metadata={"metavar": metavar, "help": help})


def _choice(default: _Default, choices: str, help: str) -> _Default:
    """Declare an option whose value is one of `choices`, which are separated by "|"."""
    metadata = {"metavar": choices, "help": help, "choices": tuple(choices.split("|"))}
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableOptions:
    """What a user says about a table. None leaves the matter to the reader. docs/tables.md has the details."""

    date: str | None = _field(None, "COLUMN", "The column of dates, or several, as in year=A,week=B.")
    value: str | None = _field(
        None, "COLUMN", "The column or code of the values; A+B or A* for several; or rain or temperature."
    )
    where: Mapping[str, str | Sequence[str]] | Sequence[str] = _field(
        (),
        "COLUMN=VALUE",
        "Keep only these rows; write !=, >= or <= for others. May be repeated.\nA list of those, or a dict.",
    )
    year: int | None = _field(None, "YEAR", "The year, if the table has only months or weeks.")
    gaps: str = _choice(
        "missing",
        "missing|zero|accumulate",
        "An absent period is missing (the default), or zero, or the next row holds its cases.",
    )
    date_order: str | None = _choice(None, "dmy|mdy", "Whether the day or the month comes first in 01/02/2024.")
    decimal: str | None = _choice(None, ".|,", "The decimal mark, if 1.234 could be read two ways.")
    period: str | None = _choice(None, "day|week|month|year", "What one row covers.")
    weeks: str | None = _choice(None, "epi|iso|january", "Numbered weeks start on Sunday, Monday or 1 January.")
    unit: str | None = _field(None, "UNIT", "Of weather, such as mm, 0.1mm, in, m/day, mm/hr, C, 0.1C, F or K.")
    sheet: str | None = _field(None, "NAME", "The sheet of a workbook, or the file in a zip.")
    count_rows: bool = _field(False, None, "Each row is one case, as in a line list.")
    repeats: str | None = _choice(None, "sum|once", "Add up rows of one period and place, or count equal ones once.")
    negative: str | None = _choice(None, "keep|zero|missing", "What a negative count becomes.")
    encoding: str | None = _field(None, "NAME", "The encoding of a text file, such as big5 or cp1252.")
    at: str | None = _field(None, "LAT,LON", "Of NetCDF weather: a point, or the area SOUTH,WEST,NORTH,EAST.")
    variable: str | None = _choice(None, "cases|rain|temperature", "What the values are, whatever their heading says.")
    header: int | None = _field(None, "ROW", "The row of the headings, or 0 if there is none.")
    across: str | None = _choice(None, "none|date|day|week|month|year", "The periods that run across the top.")
    cumulative: str | None = _choice(None, "yes|no", "Whether the values are running totals.")
    places: str | None = _choice(None, "sum", "Add up every place: none is a total or a part of another.")
    missing: str | None = _field(None, "CODE", "What the file writes for a missing value. Commas separate several.")
    trace: str | None = _field(None, "CODE", "What the file writes for a trace of rain, which is read as 0 mm.")
    delimiter: str | None = _field(None, "MARK", "What splits the cells of a text file: one character, tab or space.")
    fill: str | None = _field(
        None, "COLUMN|none", "The column whose empty cells repeat the one above; A+B for several."
    )
    season_start: int | None = _field(None, "NUMBER", "The week or month in which a season such as 2012/2013 begins.")

    def __post_init__(self) -> None:
        if isinstance(self.cumulative, bool):
            object.__setattr__(self, "cumulative", "yes" if self.cumulative else "no")
        for name in CHOICES:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _match_choice(name, getattr(self, name)))
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", parse_delimiter(self.delimiter))
        if self.unit is not None:
            units.parse_unit(str(self.unit))
        if self.header is not None and self.header not in _HEADER_ROWS:
            raise InputError(f"{option('header')} is {self.header!r}; it must be a row's number, or 0 for none.")
        if self.year is not None and self.year not in _YEARS:
            raise InputError(f"{option('year')} is {self.year!r}; it must be a year of four digits, such as 2023.")
        if self.season_start is not None and self.season_start not in range(1, 54):
            raise InputError(f"{option('season_start')} is {self.season_start!r}; it must be from 1 to 53.")
        self.conditions()  # refuses a malformed `where`

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, object], owner: str = "a table") -> TableOptions:
        """Return the options that a user gave by name. `owner` is what they were given to, for a message."""
        check_keywords(keywords, FIELDS, owner)
        return cls(**keywords)  # type: ignore[arg-type]

    def conditions(self) -> dict[str, list[str]]:
        """Return the values that `where` gives for each column, whose name keeps any "!", ">" or "<"."""
        if isinstance(self.where, Mapping):
            return {without_equals(str(column)): _as_texts(value) for column, value in self.where.items()}
        conditions = [self.where] if isinstance(self.where, str) else self.where
        allowed: dict[str, list[str]] = {}
        for condition in conditions:
            column, equals, value = str(condition).partition("=")
            if not equals or not column.strip():
                example = option("where", "city=sj")
                raise InputError(f'{option("where")} is "{condition}"; write COLUMN=VALUE, as in {example}.')
            allowed.setdefault(column.strip(), []).append(value.strip())
        return allowed


def _as_texts(value: object) -> list[str]:
    return list(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else [str(value)]


FIELDS = {field.name: field for field in dataclasses.fields(TableOptions)}
CHOICES: dict[str, tuple[str, ...]] = {
    name: field.metadata["choices"] for name, field in FIELDS.items() if "choices" in field.metadata
}


def _match_choice(name: str, given: object) -> str:
    """Return the choice of the option `name` that `given` spells, in any letter case."""
    choice = str(given).lower()
    if choice not in CHOICES[name]:
        listed = ", ".join(f'"{known}"' for known in CHOICES[name])
        raise InputError(f'{option(name)} is "{given}"; it must be one of {listed}.')
    return choice


def parse_delimiter(given: object) -> str:
    """Return the one character that the option `delimiter` gives or names."""
    mark = _NAMED_DELIMITERS.get(str(given).lower(), str(given))
    if len(mark) != 1 or mark in '"\r\n':
        raise InputError(f'{option("delimiter")} is "{given}"; it must be one character, "tab" or "space".')
    return mark
