"""What a printed table says once for many rows: a merged cell, or the year over a block."""

import bisect
import itertools
import re

from dengue_jax.errors import InputError, suggest, warn
from dengue_jax.tables import words
from dengue_jax.tables.dates import YEAR
from dengue_jax.tables.grid import Grid
from dengue_jax.tables.numbers import is_number
from dengue_jax.tables.words import fold, has


def filled_down(names: list[str], records: list[list[str]], asked: str | None) -> list[list[str]]:
    """The records, with the empty cells of merged columns repeating the cell above."""
    if asked is None:
        columns = [i for i in range(min(3, len(names) - 1)) if _is_merged(names[i], [r[i] for r in records])]
        for name in (names[i] for i in columns):
            warn(f'An empty cell in "{name}" is taken to repeat the one above. If it does not, give --fill none.')
    else:
        columns = [] if asked.lower() == "none" else [_place(names, part) for part in asked.split("+")]
    if columns:
        records = [row.copy() for row in records]
    for column, (above, row) in itertools.product(columns, itertools.pairwise(records) if columns else ()):
        row[column] = row[column] or above[column]
    return records


def _place(names: list[str], wanted: str) -> int:
    folded = [fold(name) for name in names]
    if fold(wanted) not in folded:
        raise InputError(f'--fill: there is no column "{wanted}". {suggest(wanted, names)}')
    return folded.index(fold(wanted))


def _is_merged(name: str, cells: list[str]) -> bool:
    """Whether names head runs of empty cells: each name once, or runs of one length. A rare remark does neither."""
    starts = [index for index, cell in enumerate(cells) if cell]
    if not cells[0] or not 2 <= len(starts) <= len(cells) / 2 or has(words.REMARK, name):
        return False
    labels = [cells[index] for index in starts]
    if any(map(is_number, labels)):
        return False
    runs = [b - a for a, b in itertools.pairwise([*starts, len(cells)])]
    if words.is_(words.TOTAL, labels[0]) or (words.is_(words.TOTAL, labels[-1]) and len(runs) == 2):
        return False
    return len(set(labels)) == len(labels) or (len(set(runs)) == 1 and len(set(labels)) > 1)


def block_years(grid: Grid, head: list[str], numbers: list[int]) -> list[str] | None:
    """Each record's year, where the headings `head` come again under a title for each year."""
    titles: dict[int, str] = {}
    for index in (index for index, row in enumerate(grid.rows) if row == head):
        lone = itertools.takewhile(lambda row: sum(map(bool, row)) == 1, grid.rows[max(index - 3, 0) : index][::-1])
        years = next((found for row in lone if (found := re.findall(rf"\b{YEAR}\b", " ".join(row)))), [])
        if len(set(years)) != 1:
            return None
        titles[grid.numbers[index]] = years[0]
    if len(set(titles.values())) < 2:
        return None
    starts = list(titles)
    return [titles[starts[bisect.bisect(starts, number) - 1]] for number in numbers]
