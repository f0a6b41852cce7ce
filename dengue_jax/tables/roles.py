"""Which columns tell the time, and in what role."""

import re
from collections import Counter

from dengue_jax.errors import InputError
from dengue_jax.tables import words
from dengue_jax.tables.dates import SERIAL, common_year, integer, minute_of, serial, stamp
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.table import Table
from dengue_jax.tables.words import has, is_

_PARTS = {"year": words.YEAR, "month": words.MONTH, "week": words.WEEK, "day": words.DAY, "doy": "doy"}
_NOT_A_PART = "cases|casos|kasus|previous|accum|per|ndvi|mm|rain|hujan|temp|total|of week|age|edad|idade"
_ROLES = ("date", "end", "year", "month", "week", "day", "doy", "hour", "step")
_BY_ROLE = 'as in --date "year=COLUMN,week=COLUMN"'


def _is_clock(name: str, numbers: list[int]) -> bool:
    """Whether numbers are hours, or hours and minutes as in 1330. "Sunshine hours" and "time" are no clock."""
    named = is_(rf"(obs |local )?({words.HOUR})( (utc|local|lst|medicao|of day))?", name) and not is_("time", name)
    return named and all(0 <= n <= 24 or (n <= 2400 and n % 100 < 60) for n in numbers)


def _role(table: Table, name: str, chosen: bool) -> str | None:
    sample = table.sample(name)
    if not sample:
        return None
    if all(map(SERIAL.fullmatch, sample)) and (chosen or has(words.DATE, name)):
        return "date"
    if all(minute_of(cell) is not None and not stamp(cell) and not serial(cell) for cell in sample):
        return "hour"
    kinds = Counter(found.kind for cell in sample if (found := stamp(cell)))
    if 2 * kinds.total() >= len(sample):
        if (kind := kinds.most_common(1)[0][0]) in ("day", "either"):
            return "date"
        return "week" if has(words.WEEK, name) and not any(c[0].isalpha() for c in sample) else kind
    numbers = [number for cell in sample if (number := integer(cell)) is not None]
    if 2 * len(numbers) < len(sample) or (has(_NOT_A_PART, name) and not chosen):
        return None
    if _is_clock(name, numbers):
        return "hour"
    if all(19000101 <= n <= 21001231 and 0 < n // 100 % 100 < 13 and 0 < n % 100 < 32 for n in numbers) and (
        name.startswith("column ")
    ):
        return "date"
    part = next((part for part in ("doy", "week", "month", "day", "year") if has(_PARTS[part], name)), None)
    if not (part or chosen or has(words.DATE, name) or is_(words.STEP, name)):
        return None
    middle = sorted(numbers)[len(numbers) // 2]
    if serial(str(middle)):
        return "date"
    if 180001 <= middle <= 219953:
        return part if part in ("week", "month") else "week" if max(n % 100 for n in numbers) > 12 else "month"
    if part is None and all(1900 <= common_year(n) < 2200 for n in numbers):
        return "year"
    return "doy" if has("day of year", name) else part or "step"


def time_columns(table: Table, selection: TableOptions) -> tuple[dict[str, str], set[str]]:
    """The columns to date rows by, under their roles; and every column that is about time."""
    told = _told(table, selection.date)
    chosen = table.column(selection.date, "--date") if selection.date and not told else None
    found: dict[str, list[str]] = {}
    for name in table.cells:
        if role := _role(table, name, name in (chosen, table.across)):
            found.setdefault(role, []).append(name)
    for role, names in found.items():  # "Dengue, current week" counts cases, if another column numbers the weeks
        found[role] = [name for name in names if name == chosen or not has("dengue", name)] or names
    every = {name for names in found.values() for name in names}
    if chosen and chosen not in every:
        raise InputError(
            f'--date: "{chosen}" holds no dates; row {table.rows[0]} has "{table.cells[chosen][0]}". Name one '
            f"column, or several, {_BY_ROLE}."
        )
    if told:
        return told, every | set(told.values())
    if chosen in found.get("step", ()) and ("year" in found or selection.year):  # numbers within a year
        if selection.period in ("week", "month"):
            found.setdefault(selection.period, []).append(found["step"].pop(found["step"].index(chosen or "")))
        elif table.across:
            raise InputError(f'--date: say whether "{chosen}" numbers weeks or months, with --period.')
    clocks = found.pop("hour", []) + [name for name in found.get("step", ()) if has(words.HOUR, name)]
    roles = _usual_roles(table, {role: names for role, names in found.items() if names}, chosen)
    own_clock = "date" in roles and len(set(map(minute_of, table.cells[roles["date"]][:300]))) > 1
    if clocks and roles.keys() & {"date", "day", "doy"} and not own_clock:
        roles["hour"] = max(clocks, key=lambda name: has(words.HOUR, name))
    return roles, every


def _told(table: Table, wanted: str | None) -> dict[str, str]:
    """The roles in a --date such as "year=A,month=B"."""
    named = rf"\s*({'|'.join(_ROLES)})\s*="
    if not wanted or wanted in table.cells or not re.match(named, str(wanted)):
        return {}
    parts = re.split(rf"(?:^|,){named}", wanted)[1:]
    roles = {role: table.column(name.strip(), "--date") for role, name in zip(parts[::2], parts[1::2], strict=True)}
    whole: tuple[set[str], ...] = (
        {"date"},
        {"date", "end"},
        {"step"},
        {"month", "day"},
        {"doy"},
        {"week"},
        {"month"},
        set(),
    )
    if roles.keys() - {"hour", "year"} not in whole or roles.keys() == {"hour"}:
        raise InputError(
            f'--date "{wanted}" makes no date. Give date, or year with month, week, doy, or month and day.'
        )
    return roles


def _usual_roles(table: Table, found: dict[str, list[str]], chosen: str | None) -> dict[str, str]:
    lead = next((role for role, names in found.items() if chosen in names), None)
    dates = found.pop("date", [])
    varied = [name for name in dates if len({c for c in table.sample(name) if stamp(c) or serial(c)}) > 1]
    dates = varied or ([] if found.keys() - {"year"} and lead != "date" else dates)
    if lead == "date" or (dates and not lead):
        ends = [name for name in dates if has(words.END, name) and name != chosen]
        others = [chosen] if chosen else [name for name in dates if name not in ends] or ends
        plain = [name for name in others if has(words.START, name) or is_(words.DATE, name)]
        start = _only(table, plain or others)
        paired = len(ends) == 1 and start != ends[0]
        return {"date": start} | ({"end": ends[0]} if paired else {})
    if "month" in found and "week" in found and lead != "week":
        weeks, months = (table.cells[found[role][0]] for role in ("week", "month"))
        seconds = {month for week, month in zip(weeks, months, strict=True) if week.endswith("2")}
        if len(seconds) > 1 and all(re.fullmatch(r"\D*0?[1-6]", week) for week in set(weeks)):
            del found["week"]  # they are numbered within each month
    for group in (("month", "day"), ("doy",), ("week",), ("month",), ("step",), ("day",), ("year",)):
        if all(role in found for role in group) and (lead in (None, "year", *group)):
            roles = [*group, *["year"] * ("year" in found and group[0] not in ("step", "day"))]
            return {role: chosen if chosen and role == lead else _only(table, found[role]) for role in roles}
    if len(table.cells) > 1:
        raise InputError(
            f"no column of dates was found among {', '.join(list(table.cells)[:12])}. Give --date with one "
            f"column, or with several, {_BY_ROLE}."
        )
    return {}


def _only(table: Table, names: list[str]) -> str:
    """The one column for a role. Several will do if they say the same."""
    if table.across in names:
        return table.across

    def said(name: str) -> list[object]:
        return [(stamp(c) or ())[1:3] if not c.isdecimal() else divmod(int(c), 100) for c in table.sample(name)]

    for other in names[1:]:
        alike = table.cells[other] == table.cells[names[0]] or (
            any(c.isdecimal() for name in names for c in table.sample(name)[:1]) and said(other) == said(names[0])
        )
        if not alike:
            listed = " or ".join(f'"{name}"' for name in names[:8])
            raise InputError(f"{listed} could date the rows. Choose one with --date.")
    return next((name for name in names if stamp(table.sample(name)[0])), names[0])
