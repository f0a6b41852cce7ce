"""The header and the records of a grid, among its titles, units, footnotes and merged cells."""

import dataclasses
import itertools
import re

from dengue_jax.errors import InputError, suggest, warn
from dengue_jax.spelling import option
from dengue_jax.tables import words
from dengue_jax.tables.dates import parse_stamp
from dengue_jax.tables.numbers import is_number
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.table import SAMPLE_ROWS, Grid, Table
from dengue_jax.tables.words import fold, has_term, is_term

NOTE = r"#|\*|(sources?|fonte|fuente|sumber|not[ae]s?|catatan|keterangan)\s*:"  # how one opens
_UNIT = r"mm|cm|in|inch(es)?|(deg |o)?[cfk]|kg|units?|mm day|m s|n|count|persons?|people|orang|yyyy mm dd|dd mm yyyy|"
_TIME = "|".join((words.DATE, words.WEEK, words.MONTH, words.YEAR, words.DAY))
_HXL_TAG = re.compile(r"#[a-z]\w*( *\+\w+)*", re.I)
_HOUSE_OR_CASE_NUMBER = re.compile(r"#(\d+$|\d{1,3}(-?[A-Z]|-\d+)?,? \w)")
_MERGEABLE_COLUMNS = 3  # how many, from the left, are looked at for merged cells


def count_filled(row: list[str]) -> int:
    """Return how many of a row's cells are not empty."""
    return len(row) - row.count("")


def row_text(row: list[str]) -> str:
    """Return a row as one line of text."""
    return " ".join(filter(None, row))


def pad(row: list[str], width: int) -> list[str]:
    """Return a row cut or padded to `width` cells."""
    return row if len(row) == width else (row + [""] * width)[:width]


def is_record(row: list[str]) -> bool:
    """Return whether a row has a number or a date, as no title or heading does."""
    return any(is_number(cell) or ((stamp := parse_stamp(cell)) and stamp.year) for cell in row if cell)


def is_bracketed(row: list[str]) -> bool:
    """Return whether each cell of a row is empty or in brackets, as units are."""
    return all(re.fullmatch(r"[(\[].*[)\]]|", cell) for cell in row)


def find_header(rows: list[list[str]]) -> int | None:
    """Return the index of the row of words that heads the largest block of records."""
    records = [is_record(row) for row in rows[:SAMPLE_ROWS]]
    widths = [count_filled(row) for row in rows[:SAMPLE_ROWS]]
    best = None
    best_score = 0
    for index in range(len(records) - 1):
        if records[index] or not records[index + 1]:
            continue
        block = itertools.takewhile(lambda below: records[below] or widths[below] < 2, range(index + 1, len(records)))
        score = sum(min(widths[index], widths[below]) ** 2 for below in block if records[below])
        follows_record = index > 1 and records[index - 1]
        if score > best_score and (best is None or not _belongs_under(rows[best], rows[index], follows_record)):
            best = index
            best_score = score
    return best


def _belongs_under(header: list[str], row: list[str], follows_record: bool) -> bool:
    """Return whether a row of words repeats `header`, or is a remark within its table."""
    if list(map(fold, row)) == list(map(fold, header)):
        return True
    only_header_names_time = has_term(_TIME, " ".join(header)) and not has_term(_TIME, " ".join(row))
    return follows_record and count_filled(header) >= count_filled(row) and only_header_names_time


def drop_hxl_tags(grid: Grid) -> Grid:
    """Return the grid without a row of Humanitarian Exchange Language tags, such as #affected+infected."""
    for index, row in enumerate(grid.rows[1:25], 1):
        tags = sum(bool(_HXL_TAG.fullmatch(cell)) for cell in row)
        if max(1, count_filled(row) / 2) < tags <= count_filled(grid.rows[index - 1]):
            return _drop_row(grid, index)
    return grid


def join_units(grid: Grid) -> Grid:
    """Return the grid with a row of units, just above the first record, made part of the headings."""
    first = next(index for index, row in enumerate(grid.rows) if is_record(row))
    if first < 2:
        return grid
    names, units = grid.rows[first - 2 : first]
    if count_filled(names) < count_filled(grid.rows[first]) or not (is_bracketed(units) or _are_units(units)):
        return grid
    grid = _drop_row(grid, first - 1)
    grid.rows[first - 2] = _join_rows(names, units)
    return grid


def _drop_row(grid: Grid, index: int) -> Grid:
    rows = grid.rows[:index] + grid.rows[index + 1 :]
    return dataclasses.replace(grid, rows=rows, row_numbers=grid.row_numbers[:index] + grid.row_numbers[index + 1 :])


def _are_units(row: list[str]) -> bool:
    return all(is_term(_UNIT, cell) for cell in row)


def _join_rows(upper: list[str], lower: list[str]) -> list[str]:
    return [" ".join(pair).strip() for pair in itertools.zip_longest(upper, lower, fillvalue="")]


def read_long_table(grid: Grid, header: int | None, options: TableOptions) -> Table:
    """Return a table that already has one record a row, under the row at index `header`, if any."""
    if header is None:
        names = [""] * max(map(len, grid.rows[:SAMPLE_ROWS]))
        first_record = title_count = 0
    else:
        names = grid.rows[header]
        if count_filled(names) == 1 and count_filled(grid.rows[header + 1]) > 2:
            raise InputError(
                f"row {grid.row_numbers[header]}: the header has fewer cells than the rows below it. Give the right "
                f"row with {option('header')}, or 0 for none."
            )
        first_record = header + 1
        title_count = header
        if not options.header and _spans_two_rows(grid, header):
            names = _join_rows(grid.rows[header - 1], names)
            title_count -= 1
    records, row_numbers, notes = split_records(grid, first_record, names)
    headings = unique_headings(names)
    fill = options.fill or ("none" if options.count_rows else None)  # a line list has many gaps
    columns = zip(*fill_down(headings, records, fill), strict=True)
    cells = {
        heading: list(column)
        for heading, name, column in zip(headings, names, columns, strict=True)
        if name or any(column)
    }
    return Table(cells, row_numbers, grid.name, grid.delimiter, list(map(row_text, grid.rows[:title_count])), notes)


def _spans_two_rows(grid: Grid, header: int) -> bool:
    """Return whether the row just above the header has headings too: over its units, or over its empty cells."""
    if header == 0 or grid.row_numbers[header - 1] + 1 != grid.row_numbers[header]:
        return False
    upper, lower = grid.rows[header - 1 : header + 1]
    if count_filled(upper) < 2 or is_record(upper):
        return False
    return _are_units(lower) or any(above and not below for above, below in itertools.zip_longest(upper, lower))


def unique_headings(names: list[str]) -> list[str]:
    """Return tidy headings, of which an empty or a repeated one is told by its column's number."""
    headings: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        name = " ".join(name.lstrip("# ").split()) or f"column {number}"
        headings[f"{name} (column {number})" if name in headings else name] = None
    return list(headings)


def split_records(grid: Grid, first: int, header: list[str]) -> tuple[list[list[str]], list[int], list[str]]:
    """Return the records from index `first` on, each as wide as the header; their row numbers; and the notes."""
    width = len(header)
    end = len(grid.rows)
    while end > first and not _may_be_last_record(grid.rows[end - 1]):
        end -= 1
    records = []
    row_numbers = []
    notes = grid.rows[end:]
    doubtful = []  # notes that have the cells of a record
    unmarked = [row[:1] for row in grid.rows[first : first + SAMPLE_ROWS] if not re.match(NOTE, row[0], re.I)]
    first_column_is_text = sum(map(is_record, unmarked)) <= len(unmarked) / 2
    for row, number in zip(grid.rows[first:end], grid.row_numbers[first:end], strict=True):
        if row == header:
            continue
        if _is_note(row, header, first_column_is_text):
            notes.append(row)
            if len(row) == width and _may_be_record(row):
                doubtful.append((number, row[0]))
        elif any(row[width:]) and grid.delimiter:
            raise InputError(
                f"row {number} has {len(row)} cells, but the header has {width}. Put quotation marks around "
                f'any value that holds "{grid.delimiter}".'
            )
        else:
            records.append(pad(row, width))
            row_numbers.append(number)
    if doubtful:
        number, opening = doubtful[0]
        others = f", and {len(doubtful) - 1:,} more like it" if len(doubtful) > 1 else ""
        warn(
            f'Row {number} opens with "{opening[:40]}" and is left out as a comment{others}. If it is a record, '
            "change how it opens."
        )
    if not records:
        raise InputError("it has a header and no rows of values.")
    return records, row_numbers, list(map(row_text, notes))


def _has_date(cells: list[str]) -> bool:
    return any(not is_number(cell) and (stamp := parse_stamp(cell)) and stamp.year for cell in cells if cell)


def _may_be_record(note: list[str]) -> bool:
    """Return whether a note has a date or several numbers. A sentence with commas may end in one, such as a year."""
    return _has_date([note[0].lstrip("#* "), *note[1:]]) or sum(map(is_number, note[1:])) > 1


def _may_be_last_record(row: list[str]) -> bool:
    return is_record(row) or any(map(parse_stamp, row[:3])) or any(map(words.is_error, row[1:]))


def _is_note(row: list[str], header: list[str], first_column_is_text: bool) -> bool:
    if count_filled(row) == 1 < count_filled(header) and not is_record(row) and not any(map(parse_stamp, row)):
        return True
    if not re.match(NOTE, row[0], re.I):
        return False
    if first_column_is_text and _HOUSE_OR_CASE_NUMBER.match(row[0]) and _has_date(row[1:]):
        return False
    # A starred name, or a spreadsheet's error, may open a record as well as a note.
    return not ((row[0].startswith("*") or words.is_error(row[0])) and any(map(is_number, row[1:])))


def fill_down(headings: list[str], records: list[list[str]], fill: str | None) -> list[list[str]]:
    """Return the records, with the empty cells of merged columns repeating the cell above.

    `fill` names those columns, joined by +, or is "none". Without it they are inferred, with a warning.
    """
    columns = []
    if fill is None:
        for column, heading in enumerate(headings[:-1][:_MERGEABLE_COLUMNS]):
            if _is_merged(heading, [record[column] for record in records]):
                remedy = f"If it does not, give {option('fill', 'none')}."
                warn(f'An empty cell in "{heading}" is taken to repeat the one above. {remedy}')
                columns.append(column)
    elif fill.lower() != "none":
        columns = [_column_to_fill(headings, wanted) for wanted in fill.split("+")]
    if not columns:
        return records
    records = [record.copy() for record in records]
    for above, record in itertools.pairwise(records):
        for column in columns:
            record[column] = record[column] or above[column]
    return records


def _column_to_fill(headings: list[str], wanted: str) -> int:
    folded = list(map(fold, headings))
    if fold(wanted) not in folded:
        raise InputError(f'{option("fill")}: there is no column "{wanted}". {suggest(wanted, headings)}')
    return folded.index(fold(wanted))


def _is_merged(heading: str, cells: list[str]) -> bool:
    """Return whether names head runs of empty cells: each name once, or runs of one length. Rare remarks do neither."""
    starts = [index for index, cell in enumerate(cells) if cell]
    if not cells[0] or not 2 <= len(starts) <= len(cells) / 2 or has_term(words.REMARK, heading):
        return False
    labels = [cells[index] for index in starts]
    if any(map(is_number, labels)) or words.is_total(labels[0]) or (words.is_total(labels[-1]) and len(labels) == 2):
        return False
    run_lengths = {end - start for start, end in itertools.pairwise([*starts, len(cells)])}
    return len(set(labels)) == len(labels) or (len(run_lengths) == 1 and len(set(labels)) > 1)
