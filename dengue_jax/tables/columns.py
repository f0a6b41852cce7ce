"""Tables with one header row and one record a row: draws, patches and travel."""

import dataclasses
import itertools
import operator
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.lazy import pd
from dengue_jax.tables.grid import Grid, describe, read_grid
from dengue_jax.tables.layout import NOTE, filled, header_row, is_record
from dengue_jax.tables.numbers import parse_numbers
from dengue_jax.tables.options import delimiter_given
from dengue_jax.tables.words import POPULATION, codes, fold, has, is_, is_missing

TOTAL = "(grand )?totals?|jumlah"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading:
    """What a study says about such a table. docs/studies.md describes each field."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    missing: str | None = None
    decimal: str | None = None
    header: int | None = None
    last: int | None = None
    skip: Sequence[int] = ()
    where: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    ignore: Sequence[str] = ()


@dataclasses.dataclass(frozen=True)
class Columns:
    """`cells[name]` is a column as text, and `rows` has each record's row number in the file."""

    cells: dict[str, list[str]]
    rows: list[int]
    delimiter: str = ","
    reading: Reading | None = None
    outlines: Mapping[int, Any] = dataclasses.field(default_factory=dict)

    def numbers(self, name: str, whole: bool = False) -> np.ndarray:
        """A column as floats; an empty cell is NaN."""
        return parse_numbers(
            self.cells[name],
            self.rows,
            name,
            decimal=self.reading.decimal if self.reading else None,
            delimiter=self.delimiter,
            whole=whole or has(POPULATION, name),
            neighbours=(cell for column in self.cells.values() for cell in column[:300]),
            remedy='Give --decimal "." or --decimal ",".'
            if self.reading
            else "Save the table without thousands marks, with commas between cells and decimal points.",
        )

    def find(self, wanted: str) -> str | None:
        """The heading `wanted`, in any letter case and spacing if that leaves no doubt."""
        for same in (str, str.casefold, fold):
            if len(alike := [name for name in self.cells if same(name) == same(wanted)]) == 1:
                return alike[0]
        return None

    def column(self, wanted: str) -> str:
        if (found := self.find(wanted)) is None:
            raise InputError(f'it has no column "{wanted}". {suggest(wanted, self.cells)}')
        return found

    def where(self, heading: str, allowed: Any) -> "Columns":
        barred = heading.endswith("!") and heading not in self.cells
        column, kept = self.cells[self.column(heading.removesuffix("!") if barred else heading)], set()
        for value in map(str, allowed if isinstance(allowed, list) else [allowed]):
            alike = {value} if value in column else {x for x in set(column) if x.casefold() == value.casefold()}
            if not alike:
                raise InputError(f'no row has {heading} = "{value}". {suggest(value, column)}')
            kept |= alike
        if not any(mask := [(cell in kept) != barred for cell in column]):
            raise InputError(f"--where leaves no row, after its condition on {heading}.")
        cells = {name: list(itertools.compress(each, mask)) for name, each in self.cells.items()}
        return dataclasses.replace(self, cells=cells, rows=list(itertools.compress(self.rows, mask)))


def read_columns(
    source: Any, reading: Reading | None = None, expected: Callable[[str], bool] = lambda heading: False
) -> Columns:
    """`expected` knows the headings that the caller looks for, which tell the header from titles and records."""
    said = reading or Reading()
    delimiter = said.delimiter and delimiter_given(said.delimiter)
    grid = read_grid(_with_index_as_column(source), said.sheet, encoding=said.encoding, delimiter=delimiter)
    with located(f"{Path(source) if isinstance(source, str) else describe(source)}:"):
        grid = _as_said(grid, said)
        top = 0 if grid.headed or not grid.rows else _header(grid.rows, expected)
        end = len(grid.rows) if said.last else _end(grid, top)
        if end < top + 2:
            raise InputError("it needs a header row and at least one row of values.")
        header, records, rows = grid.rows[top], grid.rows[top + 1 : end], grid.numbers[top + 1 : end]
        if said.header is None and len(records) > 1 and all(re.fullmatch(r"([(\[].*[)\]])?", x) for x in records[0]):
            warn(f"{Path(describe(source)).name}: row {rows[0]} holds units, and is left out. No value is converted.")
            records, rows = records[1:], rows[1:]
        if top and filled(grid.rows[top - 1]) >= filled(header) and is_record(grid.rows[top - 1]):
            remedy = " If the headings are in another row, give --header." * bool(reading)
            warn(f"{Path(describe(source)).name}: the rows above row {grid.numbers[top]} are taken as titles.{remedy}")
        width = len(header) if grid.delimiter else max(map(len, grid.rows[top:end]))
        header = [" ".join(name.splitlines()) for name in header] + [""] * (width - len(header))
        named = max(i for i, name in enumerate(header, 1) if name)
        if set(map(len, records)) != {width}:
            for row, cells in zip(rows, records, strict=True):
                if any(cells[width:]) or (grid.delimiter and len(cells) < named):
                    remedy = " Correct it, or give --skip, --header or --delimiter." * bool(reading)
                    raise InputError(f"row {row} has {len(cells)} cells, but the header has {width}.{remedy}")
                cells.extend([""] * (width - len(cells)))
        columns: dict[str, list[str]] = {}
        empty = codes(said.missing)
        for index, name in enumerate(header):
            column = list(map(operator.itemgetter(index), records))
            if name in columns and (name or any(column)):
                if name and said.header is None:
                    remedy = f' With --header {grid.numbers[top]}, this one is "column {index + 1}".'
                    raise InputError(f'the column "{name}" appears twice.{remedy * bool(reading)}')
                name = f"column {index + 1}"
            if name or any(column):
                columns[name] = ["" if cell in empty else cell for cell in column] if empty else column
        table = Columns(columns, rows, grid.delimiter, reading, grid.outlines)
        for heading, allowed in said.where.items():
            table = table.where(heading, allowed)
        ignored = {table.column(heading) for heading in said.ignore}
        if not table.cells.keys() - ignored:
            raise InputError("--ignore leaves no column.")
        return dataclasses.replace(table, cells={n: x for n, x in table.cells.items() if n not in ignored})


def _with_index_as_column(source: Any) -> Any:
    """Return a DataFrame with its index as a first column, unless that only numbers the rows."""
    if isinstance(source, str | os.PathLike) or not isinstance(source, pd.DataFrame | pd.Series):
        return source
    frame = source.to_frame("value" if source.name is None else source.name) if source.ndim == 1 else source
    index = frame.index
    if index.name is not None and index.name in frame.columns:
        return frame.reset_index(drop=True)
    if any(index.names) or index.dtype.kind not in "iu":
        return frame
    is_matrix = len(index) > 1 and set(map(str, index)) == set(map(str, frame.columns))
    all_numeric = all(dtype.kind in "iuf" for dtype in frame.dtypes)
    if is_matrix or (all_numeric and not index.equals(pd.RangeIndex(len(index)))):
        return frame.rename(columns=str).reset_index(names="")
    return frame


def _as_said(grid: Grid, said: Reading) -> Grid:
    """The grid from the row `header` to the row `last`, less those to `skip`."""
    if said.header is None and not said.last and not said.skip:
        return grid
    if said.header and said.header not in grid.numbers:
        raise InputError(f"--header is {said.header}, but that row is empty.")
    first, last, skip = said.header or 0, said.last or np.inf, {*said.skip}
    kept = {n: row for n, row in zip(grid.numbers, grid.rows, strict=True) if first <= n <= last and n not in skip}
    if said.header == 0 and kept:
        kept = {-1: [f"column {n + 1}" for n in range(max(map(len, kept.values())))]} | kept
    headed = grid.headed or said.header is not None
    return dataclasses.replace(grid, rows=list(kept.values()), numbers=list(kept), headed=headed)


def _header(rows: list[list[str]], expected: Callable[[str], bool]) -> int:
    """The header's place below any titles. A matrix may be headed by numbers, and have an empty corner."""
    usual = Counter(map(filled, rows[:300])).most_common(1)[0][0]
    wide = next(i for i, row in enumerate(rows) if filled(row) >= max(usual - 1, min(usual, 2)))
    worded = header_row(rows)
    if worded is None or worded < wide or any(map(is_record, rows[wide:worded][1:])):
        return wide
    # A first record whose number is missing or mistyped has only words, as a header does.
    known = [sum(map(expected, row)) * (filled(row) >= usual - 1) for row in rows[wide : worded + 1]]
    if max(known) > known[-1]:
        return wide + known.index(max(known))
    if any(cell and (is_missing(cell) or re.fullmatch(r"#.*[!?]", cell)) for cell in rows[worded][1:]):
        return next(i for i in range(wide, worded + 1) if filled(rows[i]) >= filled(rows[worded]) - 1)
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
        noted = re.match(NOTE, text, re.I) and not re.match(r"#(N/A|[A-Z/0]+[!?])", text)
        if noted or (apart and " " in text and filled(rows[index]) == 1):
            end = index
            break
    if end > top + 3 and is_(TOTAL, next(filter(None, rows[end - 1]))):
        if not is_(TOTAL, rows[top][-1]):  # in a matrix, totals are to be expected
            warn(f"Row {grid.numbers[end - 1]} holds totals, and is left out.")
        return end - 1
    return end
