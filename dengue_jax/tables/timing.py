"""Which columns tell the time, and when each row starts."""

import dataclasses
import itertools
import re
from collections import Counter

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables import words
from dengue_jax.tables.dates import day_of, integer, parse_days, serial, stamp
from dengue_jax.tables.series import DAY, Selection
from dengue_jax.tables.table import Table
from dengue_jax.tables.weeks import week_starts
from dengue_jax.tables.words import has, is_

ORIGIN = np.datetime64("2000-01-01")
_PARTS = {"year": words.YEAR, "month": words.MONTH, "week": words.WEEK, "day": words.DAY, "doy": "doy"}
_NOT_A_PART = "cases|casos|kasus|previous|accum|per|ndvi|mm|rain|hujan|temp|total|of week"


@dataclasses.dataclass(frozen=True)
class Times:
    """`period` is None where only the spacing can tell. `closing` dates are their periods' last days."""

    starts: np.ndarray
    period: str | None = None
    ends: np.ndarray | None = None
    dated: bool = True
    closing: bool = False


def _role(table: Table, name: str, chosen: bool) -> str | None:
    sample = table.sample(name)
    if not sample:
        return None
    kinds = Counter(found.kind for cell in sample if (found := stamp(cell)))
    if 2 * kinds.total() >= len(sample):
        if (kind := kinds.most_common(1)[0][0]) in ("day", "either"):
            return "date"
        return "week" if has(words.WEEK, name) and not any(c[0].isalpha() for c in sample) else kind
    numbers = [number for cell in sample if (number := integer(cell)) is not None]
    if 2 * len(numbers) < len(sample) or (has(_NOT_A_PART, name) and not chosen):
        return None
    part = next((part for part in ("doy", "week", "month", "day", "year") if has(_PARTS[part], name)), None)
    if not (part or chosen or has(words.DATE, name) or is_(words.STEP, name)):
        return None
    middle = sorted(numbers)[len(numbers) // 2]
    if serial(str(middle)):
        return "date"
    if 180001 <= middle <= 219953:
        return (
            part if part in ("week", "month") else "week" if max(n % 100 for n in numbers) > 12 else "month"
        )
    if part is None and min(numbers) >= 1900 and max(numbers) < 2200:
        return "year"
    return "doy" if has("day of year", name) else part or "step"


def time_columns(table: Table, wanted: str | None) -> tuple[dict[str, str], set[str]]:
    """The columns to date rows by, under their roles; and every column that is about time."""
    chosen = wanted and table.column(wanted, "--date")
    found: dict[str, list[str]] = {}
    for name in table.cells:
        if role := _role(table, name, name in (chosen, table.across)):
            found.setdefault(role, []).append(name)
    every = {name for names in found.values() for name in names}
    if chosen and chosen not in every:
        raise InputError(
            f'--date: "{chosen}" holds no dates; row {table.rows[0]} has "{table.cells[chosen][0]}".'
        )
    lead = next((role for role, names in found.items() if chosen in names), None)
    dates = found.pop("date", [])
    varied = [name for name in dates if len(set(table.sample(name))) > 1]
    dates = varied or ([] if found.keys() - {"year"} and lead != "date" else dates)
    if lead == "date" or (dates and not lead):
        ends = [name for name in dates if has(words.END, name) and name != chosen]
        others = [chosen] if chosen else [name for name in dates if name not in ends] or ends
        plain = [name for name in others if has(words.START, name) or is_(words.DATE, name)]
        start = _only(plain or others)
        paired = len(ends) == 1 and start != ends[0]
        return {"date": start} | ({"end": ends[0]} if paired else {}), every
    for group in (("month", "day"), ("doy",), ("week",), ("month",), ("step",), ("day",), ("year",)):
        if all(role in found for role in group) and (lead in (None, "year", *group)):
            roles = [*group, *["year"] * ("year" in found and group[0] not in ("step", "day"))]
            return {role: chosen if chosen and role == lead else _only(found[role]) for role in roles}, every
    if len(table.cells) > 1:
        raise InputError(
            f"no column of dates was found among {', '.join(list(table.cells)[:12])}. Give --date."
        )
    return {}, every


def _only(names: list[str]) -> str:
    if len(names) > 1:
        raise InputError(f'both "{names[0]}" and "{names[1]}" could date the rows. Choose one with --date.')
    return names[0]


def dated_rows(table: Table, roles: dict[str, str], value: str) -> Table:
    """The table without totals over time and footnotes, and with a year given once carried down."""
    if len(roles) > 1 and "year" in roles and "" in (years := table.cells[roles["year"]]):
        last = ""
        table = dataclasses.replace(
            table, cells=table.cells | {roles["year"]: [last := y or last for y in years]}
        )
    kept = np.ones(len(table.rows), bool)
    for name in (name for role, name in roles.items() if role != "end"):
        odd = {cell for cell in set(table.cells[name]) if not stamp(cell) and integer(cell) is None}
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
                    f"({amount}). Correct or remove it."
                )
            if total:
                warn("Rows of totals over time are left out.")
            kept[index] = False
    if not kept.any():
        raise InputError("no row has a date. Name the column of dates with --date.")
    return table.keep(kept)


def _stated_year(table: Table, selection: Selection) -> int | None:
    if selection.year is not None:
        return int(selection.year)
    for place, text in (("title", " ".join(table.above)), ("name", table.name)):
        years = set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", re.sub(r"\d+[-/.]\d+[-/.]\d+", "", text)))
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


def _labels(table: Table, name: str) -> list[tuple[int | None, int]]:
    """The year, if any, and the week or month in each cell."""
    known: dict[str, tuple[int | None, int]] = {}
    for cell in dict.fromkeys(table.cells[name]):
        found, number = stamp(cell), integer(cell) or 0
        if found and found.kind not in ("week", "month"):
            row = table.rows[table.cells[name].index(cell)]
            raise InputError(f'row {row}: {name} = "{cell}" is a day among longer periods. Correct it.')
        known[cell] = (
            found[1:3] if found else divmod(number, 100) if 180000 < number < 220000 else (None, number)
        )
    return [known[cell] for cell in table.cells[name]]


def _check_years_are_not_days(table: Table, name: str, labels: list[tuple[int | None, int]]) -> None:
    """Jan-13 is a month if Feb-13 follows it, but a day if Jan-14 or Jan-20 does."""
    if not all(year and 2000 < year < 2032 for year, _ in labels) or re.search(
        r"\d{4}", table.cells[name][0]
    ):
        return
    pairs = list(itertools.pairwise(dict.fromkeys(labels)))
    if 2 * sum(a[1] == b[1] for a, b in pairs) > len(pairs):
        raise InputError(
            f'row {table.rows[0]}: "{table.cells[name][0]}" may be a day or a month. Write years in four digits.'
        )


def _steps(numbers: list[int], period: str) -> Times:
    steps = np.array(numbers) - min(numbers)
    if period in ("month", "year"):
        unit = f"8[{period[0].upper()}]"
        starts = ORIGIN.astype(f"M{unit}") + steps.astype(f"m{unit}")
        return Times(starts.astype("M8[D]"), period, dated=False)
    return Times(ORIGIN + steps * DAY * (7 if period == "week" else 1), period, dated=False)


def read_times(table: Table, roles: dict[str, str], value: str, selection: Selection) -> Times:
    if "date" in roles:
        starts = parse_days(table.cells[roles["date"]], table.rows, selection.date_order)
        if "end" in roles:
            return Times(starts, ends=parse_days(table.cells[roles["end"]], table.rows, selection.date_order))
        return Times(starts, closing=has(words.END, roles["date"]) and not has(words.START, roles["date"]))
    if roles.keys() <= {"step", "day"}:
        if selection.period is None and "day" not in roles:
            warn("The table has no dates, so each step is taken as a day. If it is not, give --period.")
        numbers = _integers(table, *roles.values()) if roles else table.rows  # type: ignore[arg-type]
        return _steps(numbers, selection.period or "day")
    years = _integers(table, roles["year"], 1800, 2199) if "year" in roles else None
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
    if years is None:
        stated = None if all(year for year, _ in labels) else _stated_year(table, selection)
        if stated is None and not all(year for year, _ in labels):
            if lettered or table.across or "day" in roles or any(year for year, _ in labels):
                raise InputError(f'row {table.rows[0]}: "{table.cells[name][0]}" has no year. Give --year.')
            warn(f"The {name} numbers have no year, so they are taken as steps. To date them, give --year.")
            return _steps([number for _, number in labels], "day" if period == "doy" else period)
        years = [stated or 0] * len(labels)
        if (
            stated
            and not table.across
            and labels[0][1] > labels[-1][1]
            and labels[0][1] < max(n for _, n in labels)
        ):
            raise InputError(
                f"the {period}s start again part-way, so they span years. Add a column of years."
            )
    pairs = [(own or year, number) for (own, number), year in zip(labels, years, strict=True)]
    empty = [words.is_missing(cell) or cell == "0" for cell in table.cells[value]]
    if period == "week":
        system = selection.weeks or ("iso" if has("iso|isoweek", name) else None)
        return Times(week_starts(pairs, table.rows, system, empty), "week")
    if period == "doy":
        days = np.array(_integers(table, name, 1, 366)) - 1
        return Times((np.array(years) - 1970).astype("M8[Y]").astype("M8[D]") + days * DAY, "day")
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
