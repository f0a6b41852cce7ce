"""Tables with one header row and one record a row, which need no dates: draws, patches and travel."""

import dataclasses
import itertools
import operator
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.lazy import pd
from dengue_jax.spelling import option, without_equals
from dengue_jax.tables.formats.sources import TableSource, describe, read_grid
from dengue_jax.tables.layout.header import NOTE, count_filled, find_header, is_bracketed, is_record, row_text
from dengue_jax.tables.numbers import parse_numbers
from dengue_jax.tables.options import parse_delimiter
from dengue_jax.tables.table import SAMPLE_ROWS, Grid, Outline
from dengue_jax.tables.words import POPULATION, fold, has_term, is_missing, is_term, split_codes

TOTAL = "(grand )?totals?|jumlah"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading:
    """What a study says about how to read such a table. docs/studies.md describes each field."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    missing: str | None = None
    decimal: str | None = None
    header: int | None = None
    last: int | None = None
    skip: Sequence[int] = ()
    where: Mapping[str, object] = dataclasses.field(default_factory=dict)
    ignore: Sequence[str] = ()


@dataclasses.dataclass(frozen=True)
class Columns:
    """`cells[name]` is a column as text, and `rows` has each record's row number in the file.

    `reading` is None if the user has no options for this table, and then no message offers one.
    """

    cells: dict[str, list[str]]
    rows: list[int]
    delimiter: str = ","
    reading: Reading | None = None
    outlines: Mapping[int, Outline] = dataclasses.field(default_factory=dict)

    def numbers(self, name: str, whole: bool = False) -> np.ndarray:
        """Return a column as floats; an empty cell is NaN. See `parse_numbers`."""
        resave = "Save the table without thousands marks, with commas between cells and decimal points."
        return parse_numbers(
            self.cells[name],
            self.rows,
            name,
            decimal=self.reading.decimal if self.reading else None,
            delimiter=self.delimiter,
            whole=whole or has_term(POPULATION, name),
            neighbours=(cell for column in self.cells.values() for cell in column[:SAMPLE_ROWS]),
            mark_remedy=None if self.reading else resave,
        )

    def find(self, wanted: str) -> str | None:
        """Return the heading `wanted`, in any letter case and spacing if that leaves no doubt."""
        for normalise in (str, str.casefold, fold):
            matches = [name for name in self.cells if normalise(name) == normalise(wanted)]
            if len(matches) == 1:
                return matches[0]
        return None

    def column(self, wanted: str) -> str:
        """Return the heading `wanted`, or refuse the table."""
        name = self.find(wanted)
        if name is None:
            raise InputError(f'it has no column "{wanted}". {suggest(wanted, self.cells)}')
        return name

    def where(self, heading: str, allowed: object) -> "Columns":
        """Return the rows that have the value `allowed`, or one of a list; or the others if `heading` ends in "!="."""
        heading = without_equals(heading)
        negated = heading.endswith("!") and heading not in self.cells
        column = self.cells[self.column(heading.removesuffix("!") if negated else heading)]
        matched = set()
        for value in map(str, allowed if isinstance(allowed, list) else [allowed]):
            matches = {value} if value in column else {cell for cell in column if cell.casefold() == value.casefold()}
            if not matches:
                raise InputError(f'no row has {heading} = "{value}". {suggest(value, column)}')
            matched |= matches
        mask = [(cell in matched) != negated for cell in column]
        if not any(mask):
            raise InputError(f"{option('where')} leaves no row, after its condition on {heading}.")
        cells = {name: list(itertools.compress(column, mask)) for name, column in self.cells.items()}
        return dataclasses.replace(self, cells=cells, rows=list(itertools.compress(self.rows, mask)))


def read_columns(
    source: TableSource, reading: Reading | None = None, expected: Callable[[str], bool] = lambda heading: False
) -> Columns:
    """Return the columns of a file, a pandas object or a result of `read`.

    `expected` knows the headings that the caller looks for, which tell the header from titles and records.
    """
    options = reading or Reading()
    delimiter = options.delimiter and parse_delimiter(options.delimiter)
    grid = read_grid(_with_index_as_column(source), options.sheet, encoding=options.encoding, delimiter=delimiter)
    with located(f"{describe(source)}:"):
        grid = _crop(grid, options)
        grid = _header_and_records(grid, Path(describe(source)).name, reading, expected)
        table = Columns(_split_columns(grid, reading), grid.row_numbers[1:], grid.delimiter, reading, grid.outlines)
        for heading, allowed in options.where.items():
            table = table.where(heading, allowed)
        ignored = {table.column(heading) for heading in options.ignore}
        cells = {name: column for name, column in table.cells.items() if name not in ignored}
        if not cells:
            raise InputError(f"{option('ignore')} leaves no column.")
        return dataclasses.replace(table, cells=cells)


def _with_index_as_column(source: TableSource) -> TableSource:
    """Return a pandas object with an index of unnamed integers as a first column, if they label its rows.

    They do in a square matrix, or if they are not 0, 1, 2... and no column of text could. Otherwise they are what is
    left of row numbers after a filter. Any other index becomes a column in `Grid.from_frame`.
    """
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


def _crop(grid: Grid, options: Reading) -> Grid:
    """Return the grid from the row `header` to the row `last`, less those to `skip`."""
    if options.header is None and not options.last and not options.skip:
        return grid
    if options.header and options.header not in grid.row_numbers:
        raise InputError(f"{option('header')} is {options.header}, but that row is empty.")
    first = options.header or 0
    last = options.last or np.inf
    skipped = set(options.skip)
    numbered = zip(grid.row_numbers, grid.rows, strict=True)
    kept = {number: row for number, row in numbered if first <= number <= last and number not in skipped}
    if options.header == 0 and kept:
        width = max(map(len, kept.values()))
        kept = {-1: [f"column {index + 1}" for index in range(width)]} | kept
    has_header = grid.has_header or options.header is not None
    return dataclasses.replace(grid, rows=list(kept.values()), row_numbers=list(kept), has_header=has_header)


def _header_and_records(grid: Grid, name: str, reading: Reading | None, expected: Callable[[str], bool]) -> Grid:
    """Return the grid without its titles, row of units, totals and footnotes."""
    options = reading or Reading()
    top = 0 if grid.has_header or not grid.rows else _find_header(grid.rows, expected)
    end = len(grid.rows) if options.last else _find_end(grid, top)
    if end < top + 2:
        raise InputError("it needs a header row and at least one row of values.")
    rows = grid.rows[top:end]
    row_numbers = grid.row_numbers[top:end]
    if options.header is None and len(rows) > 2 and is_bracketed(rows[1]):
        warn(f"{name}: row {row_numbers[1]} holds units, and is left out. No value is converted.")
        del rows[1], row_numbers[1]
    if top and count_filled(grid.rows[top - 1]) >= count_filled(rows[0]) and is_record(grid.rows[top - 1]):
        remedy = f" If the headings are in another row, give {option('header')}." if reading else ""
        warn(f"{name}: the rows above row {row_numbers[0]} are taken as titles.{remedy}")
    return dataclasses.replace(grid, rows=rows, row_numbers=row_numbers)


def _find_header(rows: list[list[str]], expected: Callable[[str], bool]) -> int:
    """Return the header's index below any titles. A matrix may be headed by numbers, and have an empty corner."""
    widths = [count_filled(row) for row in rows[:SAMPLE_ROWS]]
    usual = Counter(widths).most_common(1)[0][0]
    first_wide = next(index for index, width in enumerate(widths) if width >= max(usual - 1, min(usual, 2)))
    worded = find_header(rows)
    if worded is None or worded < first_wide or any(map(is_record, rows[first_wide + 1 : worded])):
        return first_wide
    # A first record whose number is missing or mistyped has only words, as a header does.
    candidates = range(first_wide, worded + 1)
    scores = [sum(map(expected, rows[index])) if widths[index] >= usual - 1 else 0 for index in candidates]
    if max(scores) > scores[-1]:
        return first_wide + scores.index(max(scores))
    if any(cell and (is_missing(cell) or re.fullmatch(r"#.*[!?]", cell)) for cell in rows[worded][1:]):
        return next(index for index in candidates if widths[index] >= widths[worded] - 1)
    only_titles_above = all(widths[index] < widths[worded] or not is_record(rows[index]) for index in range(worded))
    return worded if only_titles_above and widths[first_wide] <= widths[worded] else first_wide


def _find_end(grid: Grid, top: int) -> int:
    """Return the index at which the records end, before any footnotes and a row of totals."""
    rows = grid.rows
    if len(rows) < top + 2:
        return len(rows)
    tail = len(rows)
    while tail > top + 2 and count_filled(rows[tail - 1]) <= 2 and not is_record(rows[tail - 1]):
        tail -= 1
    end = next((index for index in range(tail, len(rows)) if _is_footnote(grid, index)), len(rows))
    if end > top + 3 and is_term(TOTAL, next(filter(None, rows[end - 1]))):
        if not is_term(TOTAL, rows[top][-1]):  # in a matrix, totals are to be expected
            warn(f"Row {grid.row_numbers[end - 1]} holds totals, and is left out.")
        return end - 1
    return end


def _is_footnote(grid: Grid, index: int) -> bool:
    """Return whether a row is marked as a note, or is a lone sentence with a blank line between it and the records."""
    text = row_text(grid.rows[index])
    if re.match(NOTE, text, re.I) and not re.match(r"#(N/A|[A-Z/0]+[!?])", text):
        return True
    after_blank = grid.row_numbers[index] > grid.row_numbers[index - 1] + 1
    return after_blank and is_record(grid.rows[index - 1]) and " " in text and count_filled(grid.rows[index]) == 1


def _split_columns(grid: Grid, reading: Reading | None) -> dict[str, list[str]]:
    """Return the columns under the grid's first row, but for those with neither a heading nor a cell."""
    options = reading or Reading()
    header, *records = _pad_rows(grid, reading)
    missing = split_codes(options.missing)
    columns: dict[str, list[str]] = {}
    for index, heading in enumerate(header):
        name = " ".join(heading.splitlines())
        column = list(map(operator.itemgetter(index), records))
        if not name and not any(column):
            continue
        if name in columns:
            if name and options.header is None:
                remedy = f' With {option("header", grid.row_numbers[0])}, this one is "column {index + 1}".'
                raise InputError(f'the column "{name}" appears twice.{remedy if reading else ""}')
            name = f"column {index + 1}"
        columns[name] = ["" if cell in missing else cell for cell in column] if missing else column
    return columns


def _pad_rows(grid: Grid, reading: Reading | None) -> list[list[str]]:
    """Return the rows, none shorter than the header. In a text file, one of another length is refused."""
    header = grid.rows[0]
    width = len(header) if grid.delimiter else max(map(len, grid.rows))
    if set(map(len, grid.rows)) == {width}:
        return grid.rows
    last_named = max(number for number, name in enumerate(header, 1) if name)
    for number, row in zip(grid.row_numbers, grid.rows, strict=True):
        if any(row[width:]) or (grid.delimiter and len(row) < last_named):
            remedy = f" Correct it, or give {option('skip')}, {option('header')} or {option('delimiter')}."
            raise InputError(
                f"row {number} has {len(row)} cells, but the header has {width}.{remedy if reading else ''}"
            )
    return [row + [""] * (width - len(row)) for row in grid.rows]
