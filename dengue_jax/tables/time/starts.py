"""The day on which each row starts: from a date, from its parts, or from the number of a week or a step."""

import dataclasses
import datetime
import functools
import itertools
import re

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.spelling import option
from dengue_jax.tables import words
from dengue_jax.tables.dates import (
    gregorian_year,
    make_date,
    parse_days,
    parse_integer,
    parse_minute,
    parse_range,
    parse_season,
    parse_serial,
    parse_stamp,
)
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.series import DAY
from dengue_jax.tables.table import Table
from dengue_jax.tables.time.roles import TimeColumns
from dengue_jax.tables.time.seasons import calendar_years
from dengue_jax.tables.words import has_term, is_term

_FIRST_STEP = np.datetime64("2000-01-01")
_TOTALS_LEFT_OUT = "Rows of totals over time are left out."
_Label = tuple[int | None, int]  # a cell's year, if it has one, and the number of its week, month or day in the year


@dataclasses.dataclass(frozen=True)
class RowTimes:
    """What the cells say of each row's time. The arrays have the shape (rows,).

    Attributes:
        starts: NaT for a blank row whose date does not exist.
        period: None where only the spacing can tell.
        ends: each row's last day, if the table gives it.
        dated: False if the rows have only step numbers.
        closing: whether the heading says that `starts` are in fact the periods' last days.
        week_0: whether the days before a year's week 1 have a row of their own, which starts on 1 January.
    """

    starts: np.ndarray
    period: str | None = None
    ends: np.ndarray | None = None
    dated: bool = True
    closing: bool = False
    week_0: bool = False


def drop_undated_rows(table: Table, time: TimeColumns, value: str) -> Table:
    """Return the table without totals over time and footnotes, and with a year that is given once carried down."""
    if len(time.roles) > 1 and "year" in time.roles and "" in table.cells[time.roles["year"]]:
        years = table.cells[time.roles["year"]].copy()
        for index in range(1, len(years)):
            years[index] = years[index] or years[index - 1]
        table = table.with_column(time.roles["year"], years)
    kept = np.ones(len(table.row_numbers), bool)
    if _ends_in_sum(table, time, value):
        warn(_TOTALS_LEFT_OUT)
        kept[-1] = False
    for name in time.required():
        undated = {cell for cell in set(table.cells[name]) if not _may_tell_time(cell)}
        for index, cell in enumerate(table.cells[name]):
            if cell in undated and kept[index]:
                _check_may_be_dropped(table, index, name, value)
                kept[index] = False
    if not kept.any():
        raise InputError(f"no row has a date. Name the column of dates with {option('date')}.")
    return table.keep(kept)


def _may_tell_time(cell: str) -> bool:
    return bool(parse_stamp(cell) or parse_serial(cell) or parse_season(cell)) or parse_integer(cell) is not None


def _ends_in_sum(table: Table, time: TimeColumns, value: str) -> bool:
    """Return whether the last row is the only total, with a period of its own: a spreadsheet sums the weeks too."""
    is_only_total = any(words.is_total(cells[-1]) and cells.count(cells[-1]) == 1 for cells in table.cells.values())
    if len(table.row_numbers) < 3 or not is_only_total:
        return False
    periods = list(zip(*(table.cells[name] for name in time.roles.values()), strict=True))
    whole_digits = (re.sub(r"[.,]\d\d?$|\D", "", cell)[:18] for cell in table.cells[value])
    *others, last = (int("0" + digits) for digits in whole_digits)
    return last >= sum(others) > 0 and (not periods or periods.count(periods[-1]) == 1)


def _check_may_be_dropped(table: Table, index: int, name: str, value: str) -> None:
    """Refuse a row that has a value and no date in the column `name`, unless it is a total."""
    cell = table.cells[name][index]
    labels = [cell] if cell else [column[index] for column in table.cells.values()]
    amount = table.cells[value][index]
    if any(is_term(f"{words.TOTAL}|{words.SUMMARY}", label) for label in labels):
        warn(_TOTALS_LEFT_OUT)
    elif re.search(r"^\W*\d", amount):
        raise InputError(
            f'row {table.row_numbers[index]}: {name} = "{cell[:60]}" is not a date, but the row has a value '
            f"({amount}). Correct it, or leave it out with {option('where', {f'{name}!=': cell[:60]})}."
        )


def read_minutes(table: Table, time: TimeColumns) -> np.ndarray | None:
    """Return each row's time of day in minutes, if the rows have several."""
    name = time.roles.get("hour") or time.roles.get("date")
    if not name:
        return None
    minute_of = {cell: parse_minute(cell) for cell in set(table.cells[name])}
    if "hour" in time.roles:
        numbers = {cell: number for cell in minute_of if (number := parse_integer(cell)) is not None}
        is_hhmm = max(numbers.values(), default=0) > 24
        for cell, number in numbers.items():
            minute_of[cell] = number // 100 * 60 + number % 100 if is_hhmm else number * 60
    minutes = np.array([minute_of[cell] or 0 for cell in table.cells[name]])
    return minutes if np.ptp(minutes) else None


def read_times(table: Table, time: TimeColumns, value: str, options: TableOptions) -> RowTimes:
    """Return when each row starts. A row may have a date that does not exist if its column `value` is blank."""
    roles = {role: name for role, name in time.roles.items() if role != "hour"}
    first_cells = [table.cells[name][0] for role, name in roles.items() if role != "step"]
    if any(re.search(r"(?<![\d.])25\d\d(?!\d)", cell) for cell in first_cells):
        warn("The years are taken as Buddhist: 2566 is 2023.")
    if "date" in roles:
        return _read_dates(table, roles, options.date_order)
    if roles.keys() <= {"step", "day"}:
        if options.period is None and "day" not in roles:
            warn(f"The table has no dates, so each step is taken as a day. If it is not, give {option('period')}.")
        numbers = _read_integers(table, next(iter(roles.values()))) if roles else table.row_numbers
        return _as_steps(numbers, options.period or "day")
    if roles.keys() == {"year"}:
        if parse_season(first_cells[0]):
            raise InputError(
                f'row {table.row_numbers[0]}: "{first_cells[0]}" seems to be a season over two years, and no column '
                f"has its weeks or months. Name one with {option('date')}, or write each season's first day."
            )
        return RowTimes(_new_years_days(_read_years(table, roles["year"])), "year")
    return _read_parts_of_years(table, roles, value, options)


def step_starts(numbers: np.ndarray, period: str) -> np.ndarray:
    """Return stand-in dates for numbered steps, of which the lowest starts on 2000-01-01."""
    steps = numbers - numbers.min()
    if period in ("month", "year"):
        unit = period[0].upper()
        return (_FIRST_STEP.astype(f"M8[{unit}]") + steps.astype(f"m8[{unit}]")).astype("M8[D]")
    return _FIRST_STEP + steps * DAY * (7 if period == "week" else 1)


def _as_steps(numbers: list[int], period: str) -> RowTimes:
    return RowTimes(step_starts(np.array(numbers), period), period, dated=False)


def _new_years_days(years: list[int]) -> np.ndarray:
    return (np.array(years) - 1970).astype("M8[Y]").astype("M8[D]")


def _read_dates(table: Table, roles: dict[str, str], order: str | None) -> RowTimes:
    name = roles["date"]
    ranges = [parse_range(cell) for cell in table.cells[name]]
    if all(ranges):
        both_ends = [day for days in ranges for day in days or ()]
        days = parse_days(both_ends, np.repeat(table.row_numbers, 2).tolist(), order)
        return RowTimes(days[::2], ends=days[1::2])
    starts = parse_days(table.cells[name], table.row_numbers, order)
    if "end" in roles:
        return RowTimes(starts, ends=parse_days(table.cells[roles["end"]], table.row_numbers, order))
    return RowTimes(starts, closing=has_term(words.END, name) and not has_term(words.START, name))


def _read_integers(table: Table, name: str, low: int = -100_000, high: int = 1_000_000) -> list[int]:
    parsed = {}
    for cell in dict.fromkeys(table.cells[name]):
        number = parse_integer(cell)
        if number is None or not low <= number <= high:
            row = table.row_of(name, cell)
            raise InputError(f'row {row}: {name} = "{cell}" must be a whole number from {low} to {high}.')
        parsed[cell] = number
    return [parsed[cell] for cell in table.cells[name]]


def _read_years(table: Table, name: str) -> list[int]:
    first = parse_integer(table.cells[name][0]) or 0
    bounds = (1800, 2199) if gregorian_year(first) == first else (2500, 2599)
    return list(map(gregorian_year, _read_integers(table, name, *bounds)))


def _read_parts_of_years(table: Table, roles: dict[str, str], value: str, options: TableOptions) -> RowTimes:
    """Return the times of rows that have a day of the year, a week, or a month with or without a day."""
    role = next(role for role in ("doy", "week", "month") if role in roles)
    name = roles[role]
    labels = _read_labels(table, name)
    has_letters = any(map(words.has_letter, table.sample(name)))
    if role == "month" and has_letters:
        _check_years_are_not_days(table, name, labels)
    elif role == "month" and labels[0][0] and not has_term(words.MONTH, name):  # as in 1/2025
        beyond_december = {number for _, number in labels if number > 12}
        if options.period == "week" or len(beyond_december) > 1:
            role = "week"

    years = _read_calendar_years(table, roles["year"], role, labels, options.season_start) if "year" in roles else None
    if years is None and not all(year for year, _ in labels):
        stated = _find_stated_year(table, options)
        if stated is None:
            return _steps_without_year(table, name, role, labels, needs_year=has_letters or "day" in roles)
        if not (table.across or options.count_rows):
            _check_one_year(role, [number for _, number in labels])
        years = [stated] * len(labels)
    defaults = years or [0] * len(labels)
    pairs = [
        (gregorian_year(year or default), number) for (year, number), default in zip(labels, defaults, strict=True)
    ]

    blank = [words.is_missing(cell) or cell == "0" for cell in table.cells[value]]
    if role == "week":
        system = options.weeks or ("iso" if has_term("iso|isoweek", name) else None)
        if any(week == 0 and not is_blank for (_, week), is_blank in zip(pairs, blank, strict=True)):
            return _read_weeks_from_0(table, name, pairs, system, blank)
        return RowTimes(_week_starts(pairs, table.row_numbers, system, blank), "week")
    if role == "doy":
        days = np.array(_read_integers(table, name, 1, 366))
        return RowTimes(_new_years_days([year for year, _ in pairs]) + (days - 1) * DAY, "day")
    return _read_months(table, pairs, roles.get("day"), blank)


def _read_calendar_years(table: Table, name: str, role: str, labels: list[_Label], start: int | None) -> list[int]:
    """Return the calendar year of each row, whose year or season is in the column `name`."""
    if not parse_season(table.cells[name][0]):
        return _read_years(table, name)
    first_years = []
    for cell, row in zip(table.cells[name], table.row_numbers, strict=True):
        if (year := parse_season(cell)) is None:
            raise InputError(f'row {row}: {name} = "{cell}" is not a season like the others. Correct it.')
        first_years.append(year)
    if all(year for year, _ in labels):  # each has a year of its own, which is used
        return first_years
    return calendar_years(first_years, [number for _, number in labels], role, start)


def _read_labels(table: Table, name: str) -> list[_Label]:
    parsed: dict[str, _Label] = {}
    for cell in dict.fromkeys(table.cells[name]):
        stamp = parse_stamp(cell)
        number = parse_integer(cell) or 0
        if stamp is None:
            parsed[cell] = divmod(number, 100) if 180000 <= number < 220000 else (None, number)
        elif stamp.kind in ("week", "month"):
            parsed[cell] = (stamp.year, stamp.first)
        else:
            row = table.row_of(name, cell)
            raise InputError(f'row {row}: {name} = "{cell}" is a day among longer periods. Correct it.')
    return [parsed[cell] for cell in table.cells[name]]


def _check_years_are_not_days(table: Table, name: str, labels: list[_Label]) -> None:
    """Refuse Jan-13 if Jan-14 or Jan-20 follows it, which makes it a day. If Feb-13 follows, it is a month."""
    first = table.cells[name][0]
    if not all(year and 2000 < year < 2032 for year, _ in labels) or re.search(r"\d{4}", first):
        return
    months = [month for _, month in dict.fromkeys(labels)]
    repeats = sum(month == following for month, following in itertools.pairwise(months))
    if 2 * repeats > len(months) - 1:
        raise InputError(f'row {table.row_numbers[0]}: "{first}" may be a day or a month. Write years in four digits.')


def _check_one_year(role: str, numbers: list[int]) -> None:
    if numbers[-1] < numbers[0] < max(numbers):
        raise InputError(f"the {role}s start again part-way, so they span years. Add a column of years.")


def _find_stated_year(table: Table, options: TableOptions) -> int | None:
    """Return the year that the user gave, or else the one in the table's title or the file's name."""
    if options.year is not None:
        return int(options.year)
    for place, text in (("title", " ".join(table.titles)), ("name", table.name)):
        without_dates = re.sub(r"\d+[-/.]\d+[-/.]\d+", "", text)
        mentions = re.findall(r"(?<!\d)(?:19\d|20\d|25[4-7])\d(?!\d)", without_dates)
        years = {gregorian_year(int(year)) for year in mentions}
        if len(years) > 1:
            raise InputError(f"the rows have no year, and the {place} has several. Give {option('year')}.")
        if years:
            warn(f"The year {min(years)} is taken from the file's {place}. If it is wrong, give {option('year')}.")
            return min(years)
    return None


def _steps_without_year(table: Table, name: str, role: str, labels: list[_Label], needs_year: bool) -> RowTimes:
    """Return bare numbers of weeks, months or days as undated steps. Anything more is refused for want of a year."""
    years = [year for year, _ in labels]
    numbers = [number for _, number in labels]
    if needs_year or table.across or any(years):
        index = years.index(None)
        row = table.row_numbers[index]
        cell = table.cells[name][index]
        if numbers[index] > 366:
            leave_out = option("where", {f"{name}!=": cell})
            raise InputError(f'row {row}: "{cell}" is no {role}. If it is a total, give {leave_out}.')
        raise InputError(f'row {row}: "{cell}" has no year. Give {option("year")}.')
    warn(f"The {name} numbers have no year, so they are taken as steps. To date them, give {option('year')}.")
    return _as_steps(numbers, "day" if role == "doy" else role)


def _read_months(table: Table, months: list[tuple[int, int]], day_column: str | None, blank: list[bool]) -> RowTimes:
    days = _read_integers(table, day_column, 1, 31) if day_column else [1] * len(months)
    dates: list[datetime.date | None] = []
    for (year, month), day, row, is_blank in zip(months, days, table.row_numbers, blank, strict=True):
        try:
            dates.append(make_date(year, month, day, row, f"{year}-{month:02}-{day:02}"))
        except InputError:
            if not (is_blank and day > 28):  # a printed form has 31 rows for every month
                raise
            dates.append(None)
    return RowTimes(np.array(dates, "datetime64[D]"), None if day_column else "month")


@functools.cache
def _week_calendar(year: int, system: str) -> dict[int, datetime.date]:
    """Return the first day of each numbered week of a year.

    Week 1 holds 4 January, and starts on a Sunday in the system "epi" (MMWR weeks) or on a Monday in "iso". In
    "january" it starts on 1 January. So does "january-iso", but each week bears the ISO number of its first day.
    "sunday" and "monday" are strftime's %U and %W: week 1 starts on the first such day, and week 0 is what precedes it.
    """
    if system in ("sunday", "monday"):
        days = [datetime.date(year, 1, 1) + datetime.timedelta(day) for day in range(366)]
        code = "%U" if system == "sunday" else "%W"
        return {int(day.strftime(code)): day for day in reversed(days) if day.year == year}
    if system.startswith("january"):
        days = [datetime.date(year, 1, 1) + datetime.timedelta(7 * week) for week in range(53)]
        if system == "january-iso":  # so a year may open with week 53
            return {day.isocalendar().week: day for day in days[:52]}
        return dict(enumerate(days, 1))

    def first_day(year: int) -> datetime.date:
        fourth = datetime.date(year, 1, 4)
        days_into_week = fourth.isoweekday() % 7 if system == "epi" else fourth.weekday()
        return fourth - datetime.timedelta(days_into_week)

    count = (first_day(year + 1) - first_day(year)).days // 7
    return {week + 1: first_day(year) + datetime.timedelta(7 * week) for week in range(count)}


def _read_weeks_from_0(
    table: Table, name: str, weeks: list[tuple[int, int]], system: str | None, blank: list[bool]
) -> RowTimes:
    """Return the times of (year, week) pairs among which is a week 0."""
    if system == "january":
        following = [(year, week + 1) for year, week in weeks]
        return RowTimes(_week_starts(following, table.row_numbers, system, blank), "week")
    needed = {week for week, is_blank in zip(weeks, blank, strict=True) if not is_blank}
    weekdays = {"epi": ["sunday"], "iso": ["monday"], None: ["sunday", "monday"]}[system]
    fitting = [day for day in weekdays if all(week in _week_calendar(year, day) for year, week in needed)]
    cell = table.cells[name][[week for _, week in weeks].index(0)]
    remedies = (
        f"If week 0 is a whole week from 1 January, give {option('weeks', 'january')}; "
        f"if it means an unknown week, give {option('where', {f'{name}!=': cell})}."
    )
    if not fitting:
        year, week = min(pair for pair in needed if pair[1] not in _week_calendar(pair[0], weekdays[0]))
        raise InputError(
            f"row {table.row_numbers[weeks.index((year, week))]}: {year} has no week {week}, if its week 1 starts on "
            f"its first {weekdays[0].title()}. {remedies}"
        )
    monday = f" For Monday, give {option('weeks', 'iso')}." if len(fitting) > 1 else ""
    warn(
        f"Week 0 is taken as the days before a year's first {fitting[0].title()}, and is joined to the last week of "
        f"the year before.{monday} {remedies}"
    )
    starts = [_week_calendar(year, fitting[0]).get(week) for year, week in weeks]
    return RowTimes(np.array(starts, "datetime64[D]"), "week", week_0=True)


def _week_starts(
    weeks: list[tuple[int, int]], row_numbers: list[int], system: str | None, blank: list[bool]
) -> np.ndarray:
    """Return the first day of each (year, week). A week that its year lacks is NaT if its value is `blank`."""
    system = _choose_week_system(weeks, system, blank)
    starts = [_week_calendar(year, system).get(week) for year, week in weeks]
    for start, (year, week), row, is_blank in zip(starts, weeks, row_numbers, blank, strict=True):
        if start is None and not is_blank:
            raise InputError(
                f"row {row}: {year} has no week {week} in {system} weeks. Correct it, or say how weeks are "
                f"numbered with {option('weeks', 'epi')}, iso or january."
            )
    return np.array(starts, "datetime64[D]")


def _choose_week_system(weeks: list[tuple[int, int]], system: str | None, blank: list[bool]) -> str:
    needed = {week for week, is_blank in zip(weeks, blank, strict=True) if not is_blank}

    def fits(system: str) -> bool:
        return all(week in _week_calendar(year, system) for year, week in needed)

    distinct = list(dict.fromkeys(weeks))
    years = [year for year, _ in distinct]
    is_year_by_year = np.count_nonzero(np.diff(years)) <= 2 * len(set(years))  # unlike a table with years across it
    opens_with_late_week = is_year_by_year and any(
        before[0] + 1 == opening[0] == after[0] and before[1] > 50 and opening[1] > 51 and after[1] == 1
        for before, opening, after in zip(distinct, distinct[1:], distinct[2:], strict=False)
    )
    has_lone_week_53 = any(week == 53 and (year, 52) not in distinct for year, week in needed)
    nothing_else_fits = has_lone_week_53 and not fits("epi") and not fits("iso")
    is_january_iso = fits("january-iso") and (opens_with_late_week or nothing_else_fits)
    if system is None:
        if is_january_iso:
            system = "january"
            note = "Weeks restart on each 1 January, as their numbers show; a year's last has 8 or 9 days."
        elif fits("iso") and not fits("epi"):
            system = "iso"
            note = "Weeks are taken as ISO weeks, from Monday."
        else:
            system = "epi"
            remedy = f"If they are not, give {option('weeks', 'iso')} or {option('weeks', 'january')}."
            note = f"Weeks are taken as epidemiological, from Sunday. {remedy}"
        if fits(system):
            warn(note)
    return "january-iso" if system == "january" and is_january_iso else system
