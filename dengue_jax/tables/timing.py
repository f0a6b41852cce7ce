"""When each row starts."""

import dataclasses
import itertools
import re

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables import words
from dengue_jax.tables.dates import common_year, day_of, integer, minute_of, parse_days, serial, span, stamp
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.series import DAY
from dengue_jax.tables.table import Table
from dengue_jax.tables.weeks import week_starts
from dengue_jax.tables.words import has, is_

ORIGIN = np.datetime64("2000-01-01")


@dataclasses.dataclass(frozen=True)
class Times:
    """`period` is None where only the spacing can tell. `closing` dates are their periods' last days."""

    starts: np.ndarray
    period: str | None = None
    ends: np.ndarray | None = None
    dated: bool = True
    closing: bool = False


def _closes_with_sum(table: Table, roles: dict[str, str], value: str) -> bool:
    """Whether the last row is the only total, with a period of its own: a spreadsheet sums the weeks too."""
    if len(table.rows) < 3 or not any(
        is_(words.TOTAL, cells[-1]) and cells.count(cells[-1]) == 1 for cells in table.cells.values()
    ):
        return False
    periods = list(zip(*(table.cells[name] for name in roles.values()), strict=True))
    *others, last = (int("0" + re.sub(r"[.,]\d\d?$|\D", "", cell)[:18]) for cell in table.cells[value])
    return last >= sum(others) > 0 and (not periods or periods.count(periods[-1]) == 1)


def dated_rows(table: Table, roles: dict[str, str], value: str) -> Table:
    """The table without totals over time and footnotes, and with a year given once carried down."""
    if len(roles) > 1 and "year" in roles and "" in (years := table.cells[roles["year"]]):
        last = ""
        table = dataclasses.replace(table, cells=table.cells | {roles["year"]: [last := y or last for y in years]})
    kept = np.ones(len(table.rows), bool)
    if _closes_with_sum(table, roles, value):
        warn("Rows of totals over time are left out.")
        kept[-1] = False
    for name in (name for role, name in roles.items() if role not in ("end", "hour")):
        odd = {cell for cell in set(table.cells[name]) if not (stamp(cell) or serial(cell)) and integer(cell) is None}
        for index in (i for i, cell in enumerate(table.cells[name]) if cell in odd and kept[i]):
            row, cell = table.rows[index], table.cells[name][index]
            total = any(
                is_(f"{words.TOTAL}|{words.SUMMARY}", c[index])
                for c in table.cells.values()
                if not cell or c[index] == cell
            )
            amount = table.cells[value][index]
            if not total and re.search(r"^\W*\d", amount):
                raise InputError(
                    f'row {row}: {name} = "{cell[:60]}" is not a date, but the row has a value '
                    f'({amount}). Correct it, or leave it out with --where "{name}!={cell[:60]}".'
                )
            if total:
                warn("Rows of totals over time are left out.")
            kept[index] = False
    if not kept.any():
        raise InputError("no row has a date. Name the column of dates with --date.")
    return table.keep(kept)


def _stated_year(table: Table, selection: TableOptions) -> int | None:
    if selection.year is not None:
        return int(selection.year)
    for place, text in (("title", " ".join(table.above)), ("name", table.name)):
        years = set(re.findall(r"(?<!\d)(?:19\d|20\d|25[4-7])\d(?!\d)", re.sub(r"\d+[-/.]\d+[-/.]\d+", "", text)))
        years = {str(common_year(int(year))) for year in years}
        if len(years) > 1:
            raise InputError(f"the rows have no year, and the {place} has several. Give --year.")
        if years:
            warn(f"The year {min(years)} is taken from the file's {place}. If it is wrong, give --year.")
            return int(min(years))
    return None


def _integers(table: Table, name: str, low: int = -100_000, high: int = 1_000_000) -> list[int]:
    known = {}
    for cell in dict.fromkeys(table.cells[name]):
        if (number := integer(cell)) is None or not low <= number <= high:
            row = table.rows[table.cells[name].index(cell)]
            raise InputError(f'row {row}: {name} = "{cell}" must be a whole number from {low} to {high}.')
        known[cell] = number
    return [known[cell] for cell in table.cells[name]]


def _years(table: Table, name: str) -> list[int]:
    buddhist = common_year(first := integer(table.cells[name][0]) or 0) != first
    return [common_year(year) for year in _integers(table, name, *((2500, 2599) if buddhist else (1800, 2199)))]


def _labels(table: Table, name: str) -> list[tuple[int | None, int]]:
    """The year, if any, and the week or month in each cell."""
    known: dict[str, tuple[int | None, int]] = {}
    for cell in dict.fromkeys(table.cells[name]):
        found, number = stamp(cell), integer(cell) or 0
        if found and found.kind not in ("week", "month"):
            row = table.rows[table.cells[name].index(cell)]
            raise InputError(f'row {row}: {name} = "{cell}" is a day among longer periods. Correct it.')
        known[cell] = found[1:3] if found else divmod(number, 100) if 180000 < number < 220000 else (None, number)
    return [known[cell] for cell in table.cells[name]]


def _check_years_are_not_days(table: Table, name: str, labels: list[tuple[int | None, int]]) -> None:
    """Jan-13 is a month if Feb-13 follows it, but a day if Jan-14 or Jan-20 does."""
    if not all(year and 2000 < year < 2032 for year, _ in labels) or re.search(r"\d{4}", table.cells[name][0]):
        return
    pairs = list(itertools.pairwise(dict.fromkeys(labels)))
    if 2 * sum(a[1] == b[1] for a, b in pairs) > len(pairs):
        raise InputError(
            f'row {table.rows[0]}: "{table.cells[name][0]}" may be a day or a month. Write years in four digits.'
        )


def _steps(numbers: list[int], period: str) -> Times:
    return Times(step_starts(np.array(numbers), period), period, dated=False)


def step_starts(numbers: np.ndarray, period: str) -> np.ndarray:
    steps = np.array(numbers) - min(numbers)
    if period in ("month", "year"):
        unit = f"8[{period[0].upper()}]"
        starts = ORIGIN.astype(f"M{unit}") + steps.astype(f"m{unit}")
        return starts.astype("M8[D]")
    return ORIGIN + steps * DAY * (7 if period == "week" else 1)


def read_minutes(table: Table, roles: dict[str, str]) -> np.ndarray | None:
    """Each row's time of day, if the rows have several."""
    if not (name := roles.get("hour") or roles.get("date")):
        return None
    known = {cell: minute_of(cell) for cell in set(table.cells[name])}
    numbers = {cell: number for cell in known if "hour" in roles and (number := integer(cell)) is not None}
    hhmm = max(numbers.values(), default=0) > 24
    known |= {cell: n // 100 * 60 + n % 100 if hhmm else n * 60 for cell, n in numbers.items()}
    minutes = np.array([known[cell] or 0 for cell in table.cells[name]])
    return minutes if np.ptp(minutes) else None


def read_times(table: Table, roles: dict[str, str], value: str, selection: TableOptions) -> Times:
    roles = {role: name for role, name in roles.items() if role != "hour"}
    for role in roles.keys() - {"step"}:
        if re.search(r"(?<![\d.])25\d\d(?!\d)", table.cells[roles[role]][0]):
            warn("The years are taken as Buddhist: 2566 is 2023.")
    if "date" in roles:
        if all(spans := [span(cell) for cell in table.cells[roles["date"]]]):
            both = [day for days in spans for day in days or ()]
            days = parse_days(both, np.repeat(table.rows, 2).tolist(), selection.date_order)
            return Times(days[::2], ends=days[1::2])
        starts = parse_days(table.cells[roles["date"]], table.rows, selection.date_order)
        if "end" in roles:
            return Times(starts, ends=parse_days(table.cells[roles["end"]], table.rows, selection.date_order))
        return Times(starts, closing=has(words.END, roles["date"]) and not has(words.START, roles["date"]))
    if roles.keys() <= {"step", "day"}:
        if selection.period is None and "day" not in roles:
            warn("The table has no dates, so each step is taken as a day. If it is not, give --period.")
        numbers = _integers(table, *roles.values()) if roles else table.rows  # type: ignore[arg-type]
        return _steps(numbers, selection.period or "day")
    years = _years(table, roles["year"]) if "year" in roles else None
    if years and len(roles) == 1:
        return Times((np.array(years) - 1970).astype("M8[Y]").astype("M8[D]"), "year")
    period = next(role for role in ("doy", "week", "month") if role in roles)
    name = roles[period]
    labels = _labels(table, name)
    lettered = any(re.search(r"[^\W\d]", cell) for cell in table.sample(name))
    if period == "month" and lettered:
        _check_years_are_not_days(table, name, labels)
    if period == "month" and not lettered and not has(words.MONTH, name) and labels[0][0]:
        beyond = len({number for _, number in labels if number > 12}) > 1
        period = "week" if beyond or selection.period == "week" else period
    seasons = len(set(labels)) > 1 and all(year and (year + 1) % 100 == number for year, number in labels)
    if seasons and not lettered and has(words.YEAR, name):
        raise InputError(
            f'row {table.rows[0]}: "{table.cells[name][0]}" seems to be a season over two years. Write its first day.'
        )
    if years is None:
        stated = None if all(year for year, _ in labels) else _stated_year(table, selection)
        if stated is None and not all(year for year, _ in labels):
            if lettered or table.across or "day" in roles or any(year for year, _ in labels):
                at = [year for year, _ in labels].index(None)
                row, cell = table.rows[at], table.cells[name][at]
                if labels[at][1] > 366:
                    raise InputError(
                        f'row {row}: "{cell}" is no {period}. If it is a total, give --where "{name}!={cell}".'
                    )
                raise InputError(f'row {row}: "{cell}" has no year. Give --year.')
            warn(f"The {name} numbers have no year, so they are taken as steps. To date them, give --year.")
            return _steps([number for _, number in labels], "day" if period == "doy" else period)
        years = [stated or 0] * len(labels)
        if (
            stated
            and not (table.across or selection.count_rows)
            and labels[0][1] > labels[-1][1]
            and labels[0][1] < max(n for _, n in labels)
        ):
            raise InputError(f"the {period}s start again part-way, so they span years. Add a column of years.")
    pairs = [(common_year(own or year), number) for (own, number), year in zip(labels, years, strict=True)]
    empty = [words.is_missing(cell) or cell == "0" for cell in table.cells[value]]
    if period == "week":
        system = selection.weeks or ("iso" if has("iso|isoweek", name) else None)
        return Times(week_starts(pairs, table.rows, system, empty), "week")
    if period == "doy":
        firsts = (np.array([year for year, _ in pairs]) - 1970).astype("M8[Y]").astype("M8[D]")
        return Times(firsts + (np.array(_integers(table, name, 1, 366)) - 1) * DAY, "day")
    numbers = _integers(table, roles["day"], 1, 31) if "day" in roles else [1] * len(pairs)
    dates = []
    for (year, month), day, row, blank in zip(pairs, numbers, table.rows, empty, strict=True):
        try:
            dates.append(day_of(year, month, day, row, f"{year}-{month:02}-{day:02}"))
        except InputError:
            if not (blank and day > 28):  # a printed form has 31 rows for every month
                raise
            dates.append(None)  # type: ignore[arg-type]
    return Times(np.array(dates, "datetime64[D]"), None if "day" in roles else "month")
