"""From a text file, workbook, zip or DataFrame to rows of cells."""

import csv
import dataclasses
import datetime
import gc
import io
import os
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any

from dengue_jax.errors import InputError, located, suggest
from dengue_jax.lazy import pd
from dengue_jax.tables.text import decode, read_bytes

MAX_BYTES = 500_000_000
MAX_WORKBOOK_BYTES = 200_000_000
MAX_WORKBOOK_CELLS = 20_000_000
_DAMAGED_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


class Typed(str):
    """A number or date that its file stored as one, so that its spelling is ours and leaves no doubt."""


@dataclasses.dataclass(frozen=True)
class Grid:
    """The rows that are not empty, and their `numbers` in the file. Only a text file has a `delimiter`."""

    rows: list[list[str]]
    numbers: list[int]
    name: str = ""
    delimiter: str = ""


def describe(source: Any) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the table"


def read_grid(
    source: Any, sheet: str | None = None, *, encoding: str | None = None, at: str | None = None
) -> Grid:
    collecting = gc.isenabled()
    gc.disable()  # a million small lists would set off one collection after another
    try:
        if isinstance(source, str | os.PathLike):
            data = read_bytes(Path(source), MAX_BYTES)
            with located(f"{describe(source)}:"):
                return _from_bytes(data, Path(source).name, sheet)
        return _from_frame(source)
    finally:
        if collecting:
            gc.enable()


def _from_bytes(data: bytes, name: str, sheet: str | None, zipped: bool = False) -> Grid:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _from_text(decode(data), name)
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGED_ZIP:
        raise InputError("the zip or workbook is cut short or damaged. Download or save it again.") from None
    workbook = "xl/workbook.xml" in archive.namelist()
    limit = MAX_WORKBOOK_BYTES if workbook else MAX_BYTES
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise InputError(f"unpacked, it is larger than the limit of {limit / 1e6:,.0f} MB.")
    if workbook:
        return _from_workbook(data, name, sheet)
    members = [
        member
        for member in archive.namelist()
        if re.search(r"\.(csv|tsv|txt|xlsx)$", member, re.I)
        and not re.search(r"(^|/)(__MACOSX|\.|readme|licen[cs]e)", member, re.I)
    ]
    if zipped or not members:
        raise InputError("it holds no .csv, .tsv, .txt or .xlsx file. Save the table as one of those.")
    only = len(members) == 1
    member = members[0] if only else _pick(members, sheet, "files")
    try:
        with archive.open(member) as file:
            data = file.read(archive.getinfo(member).file_size)
    except _DAMAGED_ZIP:
        raise InputError(f'"{member}" in it is damaged or has a password. Unpack it first.') from None
    return _from_bytes(data, PurePosixPath(member).name, sheet if only else None, zipped=True)


def _pick(names: list[str], wanted: str | None, what: str) -> str:
    if wanted is None:
        raise InputError(f"it holds {len(names)} {what} ({', '.join(names[:12])}). Choose one with --sheet.")
    for name in names:
        if str(wanted).casefold() in (name.casefold(), PurePosixPath(name).name.casefold()):
            return name
    raise InputError(f'--sheet "{wanted}" is not among its {what}. {suggest(wanted, names)}')


def _from_text(text: str, name: str) -> Grid:
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError("it is not a table. Give a CSV, TSV, xlsx or zip file.")
    declared = re.match(r'"?sep=(.)"?[,;]*(?=[\r\n])', text, re.I)
    text = text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text[:200_000])
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, numbers, line = [], [], 0
    padded = not text.isascii() or " " in text or "\t" in text or '"' in text
    try:
        for number, cells in enumerate(reader, 1):
            if reader.line_num > line + 1 and any(
                cell.count(delimiter) >= max(len(cells) - 1, 1) and re.search(r"[\r\n].*\d", cell)
                for cell in cells
            ):
                raise InputError(f"row {number}: a quotation mark is opened and not closed.")
            line = reader.line_num
            if padded:
                cells = [cell.strip().strip("\u200b\u200e\u200f") for cell in cells]
            if any(cells):
                rows.append(cells)
                numbers.append(number)
    except csv.Error:
        raise InputError(
            f"row {line + 1} is too long for a table, or has an unclosed quotation mark."
        ) from None
    return Grid(rows, numbers, name, delimiter)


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
    if best <= 0:
        return ";" if scores[","] < 0 else " " if agreement(" ") else ","
    # Commas also turn up inside numbers and names, so another mark that does nearly as well is the one.
    return next(mark for mark, score in scores.items() if score >= 0.7 * best)


def _cell(value: Any) -> str:
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, datetime.date):
        return Typed(value.isoformat()[:10])
    return Typed(str(value).removesuffix(".0"))


def _from_values(records: Iterable[Iterable[Any]], name: str) -> Grid:
    rows, numbers, size = [], [], 0
    for number, record in enumerate(records, 1):
        cells = [_cell(value) for value in record]
        if (size := size + len(cells) + 1) > MAX_WORKBOOK_CELLS:
            raise InputError(f"it has more than the limit of {MAX_WORKBOOK_CELLS:,} cells.")
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(cells)
            numbers.append(number)
    return Grid(rows, numbers, name)


def _from_workbook(data: bytes, name: str, sheet: str | None) -> Grid:
    import openpyxl

    grids = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            wanted = sheet and _pick(book.sheetnames, sheet, "sheets")
            for page in book.worksheets:
                if page.title == wanted or (not wanted and page.sheet_state == "visible"):
                    page.reset_dimensions()  # some programs state them wrongly
                    title = f"{name} {page.title}" if not wanted else page.title
                    grids[page.title] = _from_values(page.iter_rows(values_only=True), title)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML parser met
        raise InputError(f"the workbook is damaged ({type(error).__name__}). Save it again.") from None
    tables = [
        title
        for title, grid in grids.items()
        if sum(any(re.fullmatch(r"[-\d.,/ ]+", cell) for cell in row) for row in grid.rows[:300]) > 1
    ] or [title for title, grid in grids.items() if grid.rows]
    if not tables:
        return Grid([], [], name)
    grid = grids[tables[0] if len(tables) == 1 else _pick(tables, None, "sheets")]
    return grid if re.search(r"\d{4}", grid.name) else dataclasses.replace(grid, name=name)


def _from_frame(source: Any) -> Grid:

    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"a table must be a path or a pandas object, not a {type(source).__name__}.")
    if isinstance(source.index, pd.PeriodIndex):
        source = source.set_axis(source.index.to_timestamp())
    if any(source.index.names) or not pd.api.types.is_integer_dtype(source.index):
        source = source.reset_index(allow_duplicates=True)
    header = ["value" if name == 0 else name for name in source.columns]
    return _from_values([header, *source.itertuples(index=False, name=None)], "")
