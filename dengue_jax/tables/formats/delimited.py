"""Text whose cells are split by commas, semicolons, bars, tabs or spaces."""

import csv
import io
import re
from collections import Counter

from dengue_jax.errors import InputError
from dengue_jax.tables.formats.cells import Grid

_SPACED = re.compile(r" *(\d{4}[-/]?\d\d[-/]?\d\d|\d{4,}( +-?[\d.]+){2})( +-?[\d.]+)+ *")


def from_text(text: str, name: str, delimiter: str | None = None) -> Grid:
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError("it is not a table. Give text, a workbook, DBF, Parquet, NetCDF or GeoJSON.")
    declared = re.match(r'"?sep=(.)"?[,;]*(?=[\r\n])', text, re.I)
    text = text[declared.end() :] if declared else text
    delimiter = delimiter or (declared[1] if declared else _delimiter(text[:200_000]))
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, numbers, line = [], [], 0
    padded = not text.isascii() or " " in text or "\t" in text or '"' in text
    try:
        for number, cells in enumerate(reader, 1):
            if reader.line_num > line + 1 and any(
                cell.count(delimiter) >= max(len(cells) - 1, 1) and re.search(r"[\r\n].*\d", cell) for cell in cells
            ):
                raise InputError(f"row {number}: a quotation mark is opened and not closed.")
            line = reader.line_num
            if padded:
                cells = [cell.strip().strip("\u200b\u200e\u200f") for cell in cells]
            if any(cells):
                rows.append(cells)
                numbers.append(number)
    except csv.Error:
        raise InputError(f"row {line + 1} is too long for a table, or has an unclosed quotation mark.") from None
    if delimiter == "\t":
        _align(rows)
    return Grid(rows, numbers, name, delimiter)


def _align(rows: list[list[str]]) -> None:
    """Drop the extra tabs that line headings up, on a screen, with records that have none."""
    first = next((index for index, row in enumerate(rows) if row[0][:1].isdecimal()), 0)
    width = max(map(len, rows[first:]), default=0)
    for row in rows[:first]:
        tight = [row[0], *filter(None, row[1:])]
        if len(row) > len(tight) == width and row[-1]:
            row[:] = tight


def _delimiter(text: str) -> str:
    """The mark that splits most lines, a header among them, into the same number of cells."""
    lines = [line[:50_000] for line in text.splitlines()[:300] if line.strip()]

    def agreement(mark: str) -> float:
        split = [next(csv.reader([line.strip(" ")], delimiter=mark, skipinitialspace=True)) for line in lines]
        widths = Counter(len(cells) for cells in split if len(cells) > 1)
        if not widths:
            return 0
        width, count = widths.most_common(1)[0]
        if (
            mark == ","
            and len(lines[0].split(",")) == 1
            and all(re.fullmatch(r"\s*-?[\d.]+(,\d+)?([eE][-+]?\d+)?\s*", line) for line in lines[1:])
        ):
            return -1  # one column of decimal commas
        return count if mark != " " or (count == len(lines) > 1 and width > 1) else 0

    scores = {mark: agreement(mark) for mark in "\t;|,"}
    best = max(scores.values())
    # Columns of numbers lined up with spaces, under titles that may have any marks.
    if sum(bool(_SPACED.fullmatch(line)) for line in lines) > max(2 * best, len(lines) / 2):
        return " "
    if best <= 0:
        return ";" if scores[","] < 0 else " " if agreement(" ") else ","
    # Commas also turn up inside numbers and names, so another mark that does nearly as well is the one.
    return next(mark for mark, score in scores.items() if score >= 0.7 * best)
