"""Finding the header among titles and footnotes, and turning periods across the top into rows."""

import dataclasses
import itertools
import re

from dengue_jax.errors import InputError, warn
from dengue_jax.tables import merged, words
from dengue_jax.tables.across import periods_across, stated_across
from dengue_jax.tables.dates import YEAR, integer, stamp
from dengue_jax.tables.grid import Grid
from dengue_jax.tables.numbers import is_number
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.table import Table
from dengue_jax.tables.words import fold, has, is_

_LOOK = 300
NOTE = r"#|\*|(sources?|fonte|fuente|sumber|not[ae]s?|catatan|keterangan)\s*:"
_UNDATED = r"(ign\w*|em branco|unknown|sin dato|desconocid[oa])( .*)?"
_UNIT = r"mm|cm|in|inch(es)?|(deg |o)?[cfk]|kg|units?|mm day|m s|n|count|persons?|people|orang|yyyy mm dd|dd mm yyyy|"


def filled(row: list[str]) -> int:
    return len(row) - row.count("")


def is_record(row: list[str]) -> bool:
    """Whether a row has a number or a date, as no title or heading does."""
    return any(is_number(cell) or ((found := stamp(cell)) and found.year) for cell in row if cell)


def header_row(rows: list[list[str]]) -> int | None:
    """The row of words that heads the largest block of records."""
    records = [is_record(row) for row in rows[:_LOOK]]
    best, most = None, 0
    for index, row in enumerate(rows[: len(records) - 1]):
        if not records[index] and records[index + 1]:
            below = itertools.takewhile(lambda i: records[i] or filled(rows[i]) < 2, range(index + 1, len(records)))
            size = sum(min(filled(row), filled(rows[i])) ** 2 for i in below if records[i])
            # Records above a row of words make it a remark within the table, unless they are narrower.
            inside = index > 1 and records[index - 1] and best is not None
            inside = inside and filled(rows[best or 0]) >= filled(row) and has(_TIME, " ".join(rows[best or 0]))
            if size > most and not (inside and (row == rows[best or 0] or not has(_TIME, " ".join(row)))):
                if best is not None and list(map(fold, row)) == list(map(fold, rows[best])):
                    continue
                best, most = index, size
    return best


_TIME = "|".join((words.DATE, words.WEEK, words.MONTH, words.YEAR, words.DAY))


def lay_out(grid: Grid, selection: TableOptions | None = None) -> Table:
    selection = selection or TableOptions()
    if not any(map(is_record, grid.rows[: max(_LOOK, (selection.header or 0) + 2)])):
        raise InputError("it has no rows of dates and numbers.")
    grid = _without_tags(grid)
    if selection.header is None:
        grid = _with_units_joined(grid)
        header = header_row(grid.rows)
        # A narrow header, such as "Last updated" over its date, may belong to a preamble.
        narrow = header is None or 2 * filled(grid.rows[header]) < max(map(filled, grid.rows[header:][:10]))
        looked = range(min(_LOOK, len(grid.rows) - 1, (header or 0) + (_LOOK if narrow else 2)))
    elif selection.header == 0:
        header, looked = None, range(0)
    elif selection.header in grid.numbers[:-1]:
        header = grid.numbers.index(selection.header)
        looked = range(header, header + 1)
    else:
        raise InputError(f"--header is {selection.header}, but that row is empty or has no rows below it.")
    for index in looked if selection.across != "none" else ():
        row, above = grid.rows[index], grid.rows[max(index - 2, 0) : index]
        told = selection.header is not None
        topmost = told or not any(is_record(line) or filled(line) >= filled(row) for line in above)
        headed = not told and bool(above) and filled(above[-1]) >= filled(row)
        if selection.across and (told or (filled(row) > 1 and filled(row) >= filled(grid.rows[index + 1]) - 1)):
            return _wide(grid, index, *stated_across(row, selection.across), selection.fill)
        if not selection.across and (found := periods_across(row, " ".join(_lines(above)), topmost, headed, selection)):
            return _wide(grid, index, *found, selection.fill)
    if selection.across not in (None, "none"):
        raise InputError("--across: no row of headings was found. Give its number with --header.")
    if header is not None and filled(grid.rows[header]) == 1 < filled(grid.rows[header + 1]) - 1:
        raise InputError(
            f"row {grid.numbers[header]}: the header has fewer cells than the rows below it. Give the right row with "
            "--header, or 0 for none."
        )
    first = 0 if header is None else header + 1
    top = max(first - 1, 0)
    names = [""] * max(map(len, grid.rows[:_LOOK])) if header is None else list(grid.rows[header])
    touching = header and not selection.header and grid.numbers[header - 1] + 1 == grid.numbers[header]
    if header and touching and filled(upper := grid.rows[header - 1]) > 1 and not is_record(upper):
        pairs = list(itertools.zip_longest(upper, names, fillvalue=""))
        if all(is_(_UNIT, name) for name in names) or any(a and not b for a, b in pairs):
            names, top = [f"{a} {b}".strip() for a, b in pairs], top - 1
    records, numbers, below = _body(grid, first, names)
    fill = selection.fill or ("none" if selection.count_rows else None)  # a line list has many gaps
    records = merged.filled_down(_distinct(names), records, fill)
    cells = dict(zip(_distinct(names), map(list, zip(*records, strict=True)), strict=True))
    cells = {name: column for (name, column), given in zip(cells.items(), names, strict=True) if given or any(column)}
    return Table(cells, numbers, grid.name, grid.delimiter, _lines(grid.rows[:top]), below)


def _without_tags(grid: Grid) -> Grid:
    """The grid without a row of HXL tags, such as #affected+infected, under its headings."""
    for index, row in enumerate(grid.rows[1:25], 1):
        tags = sum(bool(re.fullmatch(r"#[a-z]\w*( *\+\w+)*", cell, re.I)) for cell in row)
        if max(1, filled(row) / 2) < tags <= filled(grid.rows[index - 1]):
            rows, numbers = grid.rows.copy(), grid.numbers.copy()
            del rows[index], numbers[index]
            return dataclasses.replace(grid, rows=rows, numbers=numbers)
    return grid


def _with_units_joined(grid: Grid) -> Grid:
    """The grid with a row of units, just above the first record, made part of the headings."""
    first = next(index for index, row in enumerate(grid.rows) if is_record(row))
    if first < 2:
        return grid
    names, units = grid.rows[first - 2 : first]
    bracketed = all(re.fullmatch(r"[(\[].*[)\]]|", cell) for cell in units)
    if filled(names) < filled(grid.rows[first]) or not (bracketed or all(is_(_UNIT, cell) for cell in units)):
        return grid
    joined = [f"{name} {unit}".strip() for name, unit in itertools.zip_longest(names, units, fillvalue="")]
    rows = [*grid.rows[: first - 2], joined, *grid.rows[first:]]
    return dataclasses.replace(grid, rows=rows, numbers=grid.numbers[: first - 1] + grid.numbers[first:])


def _lines(rows: list[list[str]]) -> list[str]:
    return [" ".join(filter(None, row)) for row in rows]


def _distinct(names: list[str]) -> list[str]:
    seen: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        name = " ".join(name.lstrip("# ").split()) or f"column {number}"
        seen[f"{name} (column {number})" if name in seen else name] = None
    return list(seen)


def _body(grid: Grid, first: int, header: list[str]) -> tuple[list[list[str]], list[int], list[str]]:
    """The records from row `first` on, each as wide as the header; their row numbers; and the notes."""
    rows, width = grid.rows, len(header)
    last = len(rows)
    while last > first and not (
        is_record(end := rows[last - 1]) or any(map(stamp, end[:3])) or any(map(words.is_error, end[1:]))
    ):
        last -= 1
    records, numbers, notes = [], [], rows[last:]
    for row, number in zip(rows[first:last], grid.numbers[first:last], strict=True):
        if row == header:
            continue
        lone = filled(row) == 1 < filled(header) and not is_record(row) and not any(map(stamp, row))
        # A starred name, or a spreadsheet's error, may open a record as well as a note.
        marked = (row[0].startswith("*") or words.is_error(row[0])) and any(map(is_number, row[1:]))
        if lone or (re.match(NOTE, row[0], re.I) and not marked):
            notes.append(row)
        elif any(row[width:]) and grid.delimiter:
            raise InputError(
                f"row {number} has {len(row)} cells, but the header has {width}. Put quotation marks around "
                f'any value that holds "{grid.delimiter}".'
            )
        else:
            records.append(row if len(row) == width else (row + [""] * width)[:width])
            numbers.append(number)
    if not records:
        raise InputError("it has a header and no rows of values.")
    return records, numbers, _lines(notes)


def _describes_row(name: str, cell: str, leading: bool) -> bool:
    """Whether a column beside the periods is about the place, and not a total or rate over time."""
    if has(words.POPULATION, name) or not (is_number(cell) or words.is_missing(cell)):
        return True
    return leading and not is_(f"{words.TOTAL}|{words.SUMMARY}|{_UNDATED}", name)


def _adds_up(records: list[list[str]], column: int, periods: dict[int, str]) -> bool:
    """Whether a column is each row's total over the periods, whatever its heading."""
    sums = [sum(integer(record[i]) or 0 for i in periods) for record in records[:_LOOK]]
    return any(sums) and sums == [integer(record[column]) or 0 for record in records[:_LOOK]]


def _wide(grid: Grid, index: int, kind: str, labels: dict[int, str], fill: str | None) -> Table:
    rows = grid.rows
    width = max(map(len, rows[max(index - 1, 0) : index + 2]))
    head, lower = ((row + [""] * width)[:width] for row in rows[index : index + 2])
    upper = (rows[index - 1] + [""] * width)[:width] if index and filled(rows[index - 1]) > 1 else [""] * width
    split = not is_record(lower) and all(lower[i] and not words.is_missing(lower[i]) for i in labels)
    if split:  # a period's merged cell covers the columns after it
        span = min(b - a for a, b in itertools.pairwise(labels))
        for start, offset in itertools.product(list(labels), range(1, span)):
            if start + offset < width and not head[start + offset] and lower[start + offset]:
                labels[start + offset] = labels[start]
    years, year = {}, ""
    for i in sorted(labels) if kind in ("week", "month") else ():
        above = rows[index - 1][i] if index and i < len(rows[index - 1]) else ""
        year = years[i] = above if re.fullmatch(YEAR, above) else year
    names = [head[i] or (lower[i] if split else "") or upper[i] for i in range(width)]
    sample = (rows[min(index + 1 + split, len(rows) - 1)] + [""] * width)[:width]
    side = [i for i in range(width) if i not in labels and _describes_row(names[i], sample[i], i < min(labels))]
    for name in (head[i] for i in range(width) if i not in labels and i not in side and not split):
        if name and not is_(f"{words.TOTAL}|{words.SUMMARY}", name):
            warn(f'The column "{name}" is no {kind}, and is left out.')
    periods: dict[tuple[str, str], dict[str, int]] = {}
    for i in sorted(labels):
        measures = periods.setdefault((years.get(i, ""), labels[i]), {})
        if measures.setdefault(lower[i] if split else "value", i) != i:
            raise InputError(f'row {grid.numbers[index]}: "{labels[i]}" heads two columns. Add its year to each.')
    records, numbers, below = _body(grid, index + 1 + split, head)
    records = merged.filled_down(_distinct(names[: min(labels) + 1]), records, fill)
    titled = merged.block_years(grid, rows[index], numbers) if kind in ("week", "month") else None
    side = [i for i in side if not _adds_up(records, i, labels)]
    measured = list(dict.fromkeys(name for measures in periods.values() for name in measures))
    dated = ["year"] * bool(titled or any(years.values()))
    *distinct, across = _distinct([*(names[i] for i in side), *measured, *dated, kind])
    measures_named = tuple(distinct[len(side) : len(side) + len(measured)])
    melted = [
        [
            *(record[i] for i in side),
            *(record[measures[name]] if name in measures else "" for name in measured),
            *[year or (titled[number] if titled else "")] * len(dated),
            label,
        ]
        for number, record in enumerate(records)
        for (year, label), measures in periods.items()
    ]
    cells = dict(zip([*distinct, across], map(list, zip(*melted, strict=True)), strict=True))
    numbers = [number for number in numbers for _ in periods]
    return Table(cells, numbers, grid.name, grid.delimiter, _lines(rows[:index]), below, across, measures_named)
