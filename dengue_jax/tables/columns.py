"""Tables with one header row and one record a row: draws, patches and travel."""

import dataclasses
import operator
import re
from collections import Counter
from pathlib import Path

import numpy as np

from dengue_jax.errors import InputError, located, warn
from dengue_jax.tables.grid import Grid, read_grid
from dengue_jax.tables.layout import NOTE, filled, header_row, is_record
from dengue_jax.tables.numbers import parse_numbers
from dengue_jax.tables.words import POPULATION, has, is_


@dataclasses.dataclass(frozen=True)
class Columns:
    """`cells[name]` is a column as text, and `rows` has each record's row number in the file."""

    cells: dict[str, list[str]]
    rows: list[int]
    delimiter: str = ","

    def numbers(self, name: str) -> np.ndarray:
        """A column as floats; an empty cell is NaN."""
        return parse_numbers(
            self.cells[name],
            self.rows,
            name,
            delimiter=self.delimiter,
            whole=has(POPULATION, name),
            neighbours=(cell for column in self.cells.values() for cell in column[:300]),
            remedy="Save the table without thousands marks, with commas between cells and decimal points.",
        )


def read_columns(path: Path) -> Columns:
    grid = read_grid(path)
    with located(f"{path}:"):
        top = _header(grid.rows) if grid.rows else 0
        end = _end(grid, top)
        if end < top + 2:
            raise InputError("it needs a header row and at least one row of values.")
        header, records, rows = grid.rows[top], grid.rows[top + 1 : end], grid.numbers[top + 1 : end]
        width = len(header) if grid.delimiter else max(map(len, grid.rows[top:end]))
        header = header + [""] * (width - len(header))
        named = max(i for i, name in enumerate(header, 1) if name)
        if set(map(len, records)) != {width}:
            for row, cells in zip(rows, records, strict=True):
                if any(cells[width:]) or (grid.delimiter and len(cells) < named):
                    raise InputError(f"row {row} has {len(cells)} cells, but the header has {width}.")
                cells.extend([""] * (width - len(cells)))
        columns: dict[str, list[str]] = {}
        for index, name in enumerate(header):
            column = list(map(operator.itemgetter(index), records))
            if name or any(column):
                if name in columns:
                    raise InputError(f'the column "{name}" appears twice.')
                columns[name] = column
        return Columns(columns, rows, grid.delimiter)


def _header(rows: list[list[str]]) -> int:
    """The header's place below any titles. A matrix may be headed by numbers, and have an empty corner."""
    usual = Counter(map(filled, rows[:300])).most_common(1)[0][0]
    wide = next(i for i, row in enumerate(rows) if filled(row) >= max(usual - 1, min(usual, 2)))
    worded = header_row(rows)
    if worded is None or worded < wide or any(map(is_record, rows[wide:worded][1:])):
        return wide
    titled = all(filled(row) < filled(rows[worded]) or not is_record(row) for row in rows[:worded])
    return worded if titled and filled(rows[wide]) <= filled(rows[worded]) else wide


def _end(grid: Grid, top: int) -> int:
    """Where the records end, before any footnotes and a row of totals."""
    rows, end = grid.rows, len(grid.rows)
    if end < top + 2:
        return end
    lone = end
    while lone > top + 2 and filled(rows[lone - 1]) <= 2 and not is_record(rows[lone - 1]):
        lone -= 1
    for index in range(lone, end):
        apart = grid.numbers[index] > grid.numbers[index - 1] + 1 and is_record(rows[index - 1])
        text = " ".join(filter(None, rows[index]))
        if re.match(NOTE, text, re.I) or (apart and " " in text and filled(rows[index]) == 1):
            end = index
            break
    if end > top + 3 and is_("(grand )?totals?|jumlah", next(filter(None, rows[end - 1]))):
        if len(rows[top]) < end - top - 1:  # in a square matrix, totals are to be expected
            warn(f"Row {grid.numbers[end - 1]} holds totals, and is left out.")
        return end - 1
    return end
