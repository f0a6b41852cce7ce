"""Text whose cells are split by commas, semicolons, bars, tabs or spaces."""

import csv
import io
import re
from collections import Counter

from dengue_jax.errors import InputError
from dengue_jax.tables.formats.file import File
from dengue_jax.tables.table import SAMPLE_ROWS, Grid

_SPACED_RECORD = re.compile(r" *(\d{4}[-/]?\d\d[-/]?\d\d|\d{4,}( +-?[\d.]+){2})( +-?[\d.]+)+ *")
_LONE_NUMBER = re.compile(r"\s*-?[\d.]+(,\d+)?([eE][-+]?\d+)?\s*")
_QUOTED = re.compile(r'(?<![^,;|\t\r\n]) *"(?:[^"]|"")*+" *(?![^,;|\t\r\n])')  # a whole cell, as RFC 4180 has it
_INVISIBLE = "\u200b\u200e\u200f"


def read_delimited(file: File) -> Grid:
    """Return the cells of a text file, split as the user says, as its `sep=` line says, or as its lines agree."""
    text = file.text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError("it is not a table. Give text, a workbook, DBF, Parquet, NetCDF or GeoJSON.")
    declared = re.match(r'"?sep=(.)"?[,;]*(?=[\r\n])', text, re.I)
    if declared:
        text = text[declared.end() :]
    delimiter = file.delimiter or (declared[1] if declared else _infer_delimiter(text[:200_000]))
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    rows, row_numbers = _split(text, delimiter)
    if delimiter == "\t":
        _drop_alignment_tabs(rows)
    return Grid(rows, row_numbers, file.name, delimiter)


def _split(text: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Return the rows that are not empty, and their numbers."""
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    may_be_padded = not text.isascii() or " " in text or "\t" in text or '"' in text
    rows = []
    row_numbers = []
    line = 0
    try:
        for number, cells in enumerate(reader, 1):
            if reader.line_num > line + 1 and _swallows_records(lines[line : reader.line_num], cells, delimiter):
                raise InputError(f"row {number}: a quotation mark is opened and not closed.")
            line = reader.line_num
            if may_be_padded:
                cells = [cell.strip().strip(_INVISIBLE) for cell in cells]
            if any(cells):
                rows.append(cells)
                row_numbers.append(number)
    except csv.Error:
        raise InputError(f"row {line + 1} is too long for a table, or has an unclosed quotation mark.") from None
    return rows, row_numbers


def _swallows_records(lines: list[str], cells: list[str], delimiter: str) -> bool:
    """Return whether the `cells` of a row of several `lines` are in fact several records, joined by a stray quote."""
    if '"' in _QUOTED.sub("", "".join(lines)):  # the quoting is not valid
        delimiters = max(len(cells) - 1, 1)
        return any(cell.count(delimiter) >= delimiters and re.search(r"[\r\n].*\d", cell) for cell in cells)
    # Two stray quotes, such as ditto marks, make a valid cell. But then each line is by itself a record like the rest.
    records = [line.replace('"', "").split(delimiter) for line in lines if line.strip()]
    patterns = {tuple(map(_numeric_kind, record)) for record in records}
    pattern = patterns.pop()
    return len(records) > 1 and not patterns and len(pattern) == len(cells) and any(pattern)


def _numeric_kind(cell: str) -> str:
    """Return whether a cell opens with a "date" or another "number". Text gives ""."""
    if re.match(r" *\d+[-/.]\d+[-/.]\d+", cell):
        return "date"
    return "number" if cell.strip()[:1].isdecimal() else ""


def _drop_alignment_tabs(rows: list[list[str]]) -> None:
    """Drop, in place, the extra tabs that line headings up on a screen with records that have none."""
    first_record = next((index for index, row in enumerate(rows) if row[0][:1].isdecimal()), 0)
    width = max(map(len, rows[first_record:]), default=0)
    for row in rows[:first_record]:
        tight = [row[0], *filter(None, row[1:])]
        if len(row) > len(tight) == width and row[-1]:
            row[:] = tight


def _infer_delimiter(text: str) -> str:
    """Return the mark that splits most lines, a header among them, into the same number of cells."""
    text = _QUOTED.sub(lambda cell: re.sub(r"[\r\n]", " ", cell[0]), text)
    lines = [line[:50_000] for line in text.splitlines()[:SAMPLE_ROWS] if line.strip()]
    scores = {mark: _count_agreeing_lines(lines, mark) for mark in "\t;|,"}
    decimal_commas = scores[","] and "," not in lines[0] and all(map(_LONE_NUMBER.fullmatch, lines[1:]))
    if decimal_commas:  # in a single column
        scores[","] = 0
    best = max(scores.values())
    # Columns of numbers lined up with spaces, under titles that may have any marks.
    if sum(bool(_SPACED_RECORD.fullmatch(line)) for line in lines) > max(2 * best, len(lines) / 2):
        return " "
    if best:
        # Commas also turn up inside numbers and names, so another mark that does nearly as well is the one.
        return next(mark for mark, score in scores.items() if score >= 0.7 * best)
    if decimal_commas:
        return ";"
    return " " if _count_agreeing_lines(lines, " ") == len(lines) > 1 else ","


def _count_agreeing_lines(lines: list[str], mark: str) -> int:
    """Return the most lines that `mark` splits into one same number of cells, above one."""
    rows = (next(csv.reader([line.strip(" ")], delimiter=mark, skipinitialspace=True)) for line in lines)
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
