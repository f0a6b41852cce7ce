"""Cells that name a day, week, month or year."""

import datetime
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dengue_jax.errors import InputError
from dengue_jax.tables.formats.cells import Typed
from dengue_jax.tables.words import MONTHS, THAI_MONTHS, WEEK, fold

_TIME = r"(\d{1,2}):(\d\d)(?::\d\d(?:\.\d+)?)?\s*(?:([ap])\.?\s?m\.?)?\s*(?:[-+]\d\d(?::?\d\d)?)? ?(?:Z|UTC|GMT)?$"
_ISO = re.compile(r"(19\d\d|20\d\d)-(\d\d)-(\d\d)")
_CLOCK = re.compile(rf"[T\s,]+{_TIME}", re.I)
_DAY = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d{8}"
_SPAN = re.compile(rf"(?:.*[ (])?({_DAY})\s*(?:[-/_~\u2013]+|to|al?|s[./]?d\.?)\s*({_DAY})\)?", re.I)
SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?")  # Excel's days, with any fraction of one
_WEEKDAY = r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)? |^(senin|selasa|rabu|kamis|jumat|sabtu) "
_WEEK = rf"(?:epi |iso )?(?:{WEEK}|w|s|m(?= ke))(?: ke| epidemiologica)?"
YEAR = r"((?:1[89]|2[015])\d\d)"


class Stamp(NamedTuple):
    """What a cell says. `kind` is "day", "either" (day and month in unknown order), "week" or "month"."""

    kind: str
    year: int | None
    first: int
    second: int = 1


def common_year(year: int) -> int:
    """Thailand counts years from 543 BC."""
    return year - 543 if 2500 <= year < 2600 else year


def _full_year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def span(cell: str) -> tuple[str, str] | None:
    """The first and last day in a cell such as 2023-01-02/2023-01-08."""
    found = _SPAN.fullmatch(cell) if 16 < len(cell) < 60 else None
    return (found[1], found[2]) if found else None


def minute_of(cell: str) -> int | None:
    """The time of day that a cell is, or ends with."""
    if SERIAL.fullmatch(cell):
        return round(1440 * (float(cell.replace(",", ".")) % 1))
    if found := re.search(rf"(?:^|[T\s,]){_TIME}", cell, re.I) or re.fullmatch(r"(\d\d)(\d\d) ?(UTC|Z)", cell):
        hour, half = int(found[1]), (found[3] or "").lower()
        return 60 * (hour % 12 + 12 * (half == "p") if half in ("a", "p") else hour) + int(found[2])
    return None


@functools.lru_cache(maxsize=65536)
def stamp(cell: str) -> Stamp | None:
    """The date or period in a cell, if it is more than a bare number. Its year is as written."""
    if found := _ISO.fullmatch(cell):  # by far the commonest, so found without the work below
        return Stamp("day", *map(int, found.groups()))
    if days := span(cell):
        return stamp(days[0]) or serial(days[0])
    if len(cell) > 45 or re.fullmatch(r"[-+]?\d*[.,]?\d*([eE][-+]?\d+)?", cell):
        return None
    thai = not cell.isascii() and re.fullmatch(rf"(\D+?) ?{YEAR}?", cell.replace(".", ""))
    if thai and thai[1] in THAI_MONTHS:
        return Stamp("month", int(thai[2]) if thai[2] else None, THAI_MONTHS[thai[1]])
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(de|del|of)\b", " ", fold(_CLOCK.sub("", cell)))
    text = re.sub(_WEEKDAY, "", " ".join(re.findall(r"\d+|[^\W\d]+", text)))
    if found := re.fullmatch(rf"{YEAR} (\d\d?) (\d\d?)", text):
        return Stamp("day", int(found[1]), int(found[2]), int(found[3]))
    if found := re.fullmatch(r"(\d\d?) (\d\d?) (\d{4}|\d\d)", text):
        return Stamp("either", _full_year(found[3]), int(found[1]), int(found[2]))
    if found := re.fullmatch(rf"(?:{YEAR} )?{_WEEK} (\d\d?)(?: {YEAR})?", text):
        return Stamp("week", int(year) if (year := found[1] or found[3]) else None, int(found[2]))
    if found := re.fullmatch(rf"{YEAR} (?:m )?(\d\d?)|(\d\d?) {YEAR}", text):
        return Stamp("month", int(found[1] or found[4]), int(found[2] or found[3]))
    if found := re.fullmatch(rf"{YEAR} 年 (\d\d?) 月份?(?: (\d\d?) 日)?", text):
        return Stamp("day" if found[3] else "month", int(found[1]), int(found[2]), int(found[3] or 1))
    if found := re.fullmatch(r"(\d\d?) 月份?|thang (\d\d?)", text):
        return Stamp("month", None, int(found[1] or found[2]))
    parts = text.split()
    months, digits = [MONTHS[p] for p in parts if p in MONTHS], [p for p in parts if p.isdecimal()]
    if len(months) != 1 or len(parts) != len(digits) + 1 or len(digits) > 2:
        return None
    if len(digits) == 2:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        return Stamp("day", _full_year(year), months[0], int(day)) if len(year) in (2, 4) else None
    if digits and len(digits[0]) not in (2, 4):
        return None
    return Stamp("month", _full_year(digits[0]) if digits else None, months[0])


def integer(cell: str) -> int | None:
    if re.fullmatch(r"1[\s,.]9\d\d|2[\s,.]0\d\d", cell):  # a year with a thousands mark
        return int(cell[0] + cell[2:])
    found = re.fullmatch(r"(-?\d{1,9})([.,]0{1,2}|(?<=\d{4}) ?\*+)?", cell)  # a star marks a year provisional
    return int(found[1]) if found else None


def serial(cell: str) -> Stamp | None:
    """A day written as one number: 20240131, or Excel's count of days."""
    number = integer(cell[:5] if SERIAL.fullmatch(cell) else cell) or 0
    if 18000101 <= number <= 21991231:
        return Stamp("day", number // 10000, number // 100 % 100, number % 100)
    if 20000 <= number < 80000:
        day = datetime.date(1899, 12, 30) + datetime.timedelta(number)
        return Stamp("day", day.year, day.month, day.day)
    return None


def day_of(year: int, month: int, day: int, row: int, cell: str) -> datetime.date:
    year = common_year(year)
    try:
        if 1800 <= year < 2200:
            return datetime.date(year, month, day)
    except ValueError:
        pass
    raise InputError(f'row {row}: "{cell}" is not a date from 1800 to 2199. Correct it.')


def parse_days(cells: Sequence[str], rows: Sequence[int], order: str | None) -> np.ndarray:
    """A column of days. The order of day and month must be given, or proved by a day above 12."""
    first_row = dict(zip(reversed(cells), reversed(rows), strict=True))
    stamps = {}
    for cell in dict.fromkeys(cells):
        found = stamp(cell) or serial(cell)
        if found is None or found.kind not in ("day", "either"):
            raise InputError(f'row {first_row[cell]}: "{cell[:60]}" is not a date like the others. Correct it.')
        stamps[cell] = found
    either = {cell: found for cell, found in stamps.items() if found.kind == "either"}
    order = order or _order(either, first_row)
    days = {}
    for cell, (kind, year, month, day) in stamps.items():
        if kind == "either" and order == "dmy":
            month, day = day, month
        days[cell] = np.datetime64(day_of(year or 0, month, day, first_row[cell], cell))
        if (year or 0) > 2045 and not re.search(r"\d{4}", cell):
            raise InputError(
                f'row {first_row[cell]}: the year in "{cell}" may be of last century, or Buddhist. Write it in full.'
            )
    if either and all(max(found[2:]) > 12 for found in either.values()):
        _check_not_swapped(days, first_row)
    return np.array([days[cell] for cell in cells], "datetime64[D]")


def _order(either: dict[str, Stamp], rows: dict[str, int]) -> str:
    day_first = next((cell for cell, found in either.items() if found.first > 12 >= found.second), None)
    month_first = next((cell for cell, found in either.items() if found.second > 12 >= found.first), None)
    if day_first and month_first:
        raise InputError(
            f'row {rows[day_first]} has the day first ("{day_first}") and row {rows[month_first]} the month '
            f'("{month_first}"). Write every date one way.'
        )
    if not day_first and not month_first:
        for cell in (cell for cell, found in either.items() if found.first != found.second):
            raise InputError(
                f'row {rows[cell]}: in "{cell}", day and month cannot be told apart. '
                "Give --date-order dmy or --date-order mdy."
            )
    return "mdy" if month_first else "dmy"


def _check_not_swapped(days: dict[str, np.datetime64], rows: dict[str, int]) -> None:
    """Excel in another locale turns 03/01 into 1 March and leaves 13/01 as text."""
    typed = {cell: day.item() for cell, day in days.items() if isinstance(cell, Typed)}
    if not typed or any(day.day > 12 for day in typed.values()):
        return
    swapped = days | {c: np.datetime64(d.replace(month=d.day, day=d.month)) for c, d in typed.items()}

    def roughness(dates: dict[str, np.datetime64]) -> int:
        return int(np.abs(np.diff(np.array(list(dates.values())).astype(int))).sum())

    if roughness(swapped) < roughness(days):
        cell = next(cell for cell in typed if swapped[cell] != days[cell])
        raise InputError(
            f"row {rows[cell]}: the spreadsheet seems to have swapped day and month in {cell}, as in every "
            "date whose day is 12 or less. Import the dates again as text."
        )
