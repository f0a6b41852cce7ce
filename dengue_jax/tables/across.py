"""Whether a row's cells are periods that head columns."""

import itertools
import re

from dengue_jax.errors import InputError
from dengue_jax.tables import words
from dengue_jax.tables.dates import YEAR, integer, stamp
from dengue_jax.tables.numbers import is_number
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.words import fold, has, is_

Periods = tuple[str, dict[int, str]]
_DRESSED = rf"(?:(?:x|y|{words.YEAR}|{words.CASES}|dengue) ?)*{YEAR}(?: (?:yr\d+|[a-z]|{words.CASES}))?"


def _years(row: list[str]) -> dict[int, str]:
    """The year in each heading such as 2023, 2023* or "Cases 2023"."""
    cells = (str(integer(cell) or "") if is_number(cell) else fold(cell) for cell in row)
    return {i: found[1] for i, cell in enumerate(cells) if (found := re.fullmatch(_DRESSED, cell))}


def stated_across(row: list[str], kind: str) -> Periods:
    """The columns that are periods of the `kind` that the user named."""
    labels = {i: cell for i, cell in enumerate(row) if stamp(cell) or integer(cell) is not None}
    if not (labels := _years(row) if kind == "year" else labels):
        raise InputError(f"--across is {kind}, but no heading is one. Give the headings' row with --header.")
    return kind, labels


def periods_across(row: list[str], title: str, topmost: bool, headed: bool, selection: TableOptions) -> Periods | None:
    """The kind of period that heads a row's columns, and the label of each such column.

    The row is `topmost` if nothing like a table is above it, and `headed` if the row just above is as full.
    """
    stamps = {i: found for i, cell in enumerate(row) if cell and (found := stamp(cell))}
    numbers = {i: integer(cell) or 0 for i, cell in enumerate(row) if is_number(cell)}
    undated = all(found.year is None for found in stamps.values())
    if len(set(stamps.values())) >= 3 - undated and not numbers:
        kind, labels = next(iter(stamps.values())).kind, {i: row[i] for i in stamps}
        if kind == "month" and not re.search(r"[^\W\d]", "".join(labels.values())):
            kind = _weeks_or_months([found.first for found in stamps.values()], row, title, selection)
        return kind if kind in ("week", "month") else "date", labels
    if stamps:
        return None
    alone = topmost and not is_number(row[0])
    years, run = _years(row), list(numbers.values())
    if len(years) >= 3 - alone and numbers.keys() <= years.keys():
        steps = {int(b) - int(a) for a, b in itertools.pairwise(years.values())}
        dated = not numbers and any(is_(f"{words.DATE}|{words.YEAR}", cell) for cell in row)
        if not dated and (steps in ({1}, {-1}) or (alone and (steps <= {1, 2, 3} or steps <= {-1, -2, -3}))):
            return "year", years
    labels = {i: row[i] for i in numbers}
    if len(run) < 3 - alone or headed:
        return None
    if alone and run == sorted(set(run)) and all(190000 < n < 210000 and 0 < n % 100 < 54 for n in run):
        return _weeks_or_months([n % 100 for n in run], row, title, selection), labels
    if run != list(range(1, len(run) + 1)):
        return None
    if len(run) in (52, 53) or (has(words.WEEK, f"{title} {' '.join(row)}") and len(run) > 3):
        return "week", labels
    if len(run) in (12, 31):
        return "month" if len(run) == 12 else "day", labels
    return (selection.period, labels) if alone and selection.period in ("week", "month") else None


def _weeks_or_months(numbers: list[int], row: list[str], title: str, selection: TableOptions) -> str:
    """What 1/2025 or 202501 is."""
    if selection.period in ("week", "month"):
        return selection.period
    titled = has(r"week\w*|seman\w+|minggu\w*", title) and not has(rf"{words.MONTH}|monthly|mens\w+", title)
    return "week" if max(numbers) > 12 or titled or has(words.WEEK, " ".join(row)) else "month"
