"""Workbooks: xlsx, xlsb, xls and ods; and tables in HTML or Excel's XML, which many sites export as .xls."""

from __future__ import annotations

import dataclasses
import io
import re
import zipfile
from collections.abc import Sequence
from html.parser import HTMLParser
from typing import TYPE_CHECKING

from dengue_jax.errors import InputError
from dengue_jax.tables.formats.file import File, choose_sheet
from dengue_jax.tables.numbers import Typed
from dengue_jax.tables.table import SAMPLE_ROWS, Grid, check_size

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_ZIPPED = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
# Calamine reads a cell such as #DIV/0!, or one of no stated type, as empty, which may mean zero. These make it text.
_REWRITES = (
    (r"xl/worksheets/[^/]*\.xml", rb' t="e"(?=[^<>]*><)', b' t="str"'),
    (r"content\.xml", rb' office:string-value=""', b""),
    (r"content\.xml", rb"<table:table-cell(?![^<>]*value-type)(?=[^<>]*(?<!/)>)", rb'\g<0> office:value-type="string"'),
)
# In .xls, an error as a constant and as a formula's result. Each is rewritten as a boolean of the same size.
_XLS_ERROR = rb"([\x00\x07\x0f\x17\x1d\x24\x2a])"
_XLS_NOT_AVAILABLE = b"\x2a"
_XLS_CONSTANT = re.compile(rb"(\x05\x02\x08\x00.{6})" + _XLS_ERROR + rb"\x01", re.S)
_XLS_FORMULA = re.compile(rb"(\x06\x00.{8})\x02." + _XLS_ERROR + rb".{3}\xff\xff", re.S)
_MAX_SPAN = 20_000  # of a merged cell in markup


def is_workbook(file: File) -> bool:
    """Return whether a file is a workbook. Any other zip has been unpacked before a format sees it."""
    return file.data.startswith((_ZIPPED, _XLS))


def is_zipped_workbook(archive: zipfile.ZipFile) -> bool:
    """Return whether a zip is an xlsx, xlsb or ods."""
    names = set(archive.namelist())
    return bool(names & {"xl/workbook.xml", "xl/workbook.bin"}) or names >= {"mimetype", "content.xml"}


def read_workbook(file: File) -> Grid:
    """Return the sheet that the user chose, or else the only visible one with numbers or dates."""
    try:
        grids = _read_sheets(file)
    except (InputError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise InputError(
            f"the workbook is damaged, too large or has a password ({str(error)[:80]}). Save it again as plain "
            ".xlsx or CSV."
        ) from None
    titles = [title for title, grid in grids.items() if _has_records(grid)]
    titles = titles or [title for title, grid in grids.items() if grid.rows]
    if not titles:
        return Grid([], [], file.name)
    grid = grids[titles[0] if len(titles) == 1 else choose_sheet(titles, None, "sheets")]
    may_name_year = re.search(r"\d{4}", grid.name)
    return grid if may_name_year else dataclasses.replace(grid, name=file.name)


def _has_records(grid: Grid) -> bool:
    number_or_date = re.compile(r"[-\d.,/: ]+")
    return sum(any(map(number_or_date.fullmatch, row)) for row in grid.rows[:SAMPLE_ROWS]) > 1


def _read_sheets(file: File) -> dict[str, Grid]:
    """Return the chosen sheet, or else every visible one, by its title."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    is_xls = file.data.startswith(_XLS)
    book = CalamineWorkbook.from_filelike(io.BytesIO(file.data if is_xls else _with_errors_as_text(file.data)))
    marked = _with_errors_as_booleans(file.data) if is_xls else file.data
    errors = CalamineWorkbook.from_filelike(io.BytesIO(marked)) if marked != file.data else None
    if file.sheet:
        title = choose_sheet(book.sheet_names, file.sheet, "sheets")
        return {title: _read_sheet(book, errors, title, title)}
    return {
        sheet.name: _read_sheet(book, errors, sheet.name, f"{file.name} {sheet.name}")
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    }


def _read_sheet(book: CalamineWorkbook, errors: CalamineWorkbook | None, title: str, name: str) -> Grid:
    """Return a sheet's cells. One that is empty, but has a boolean in the book `errors`, is an error."""
    sheet = book.get_sheet_by_name(title)
    if sheet.start is None:
        return Grid([], [], name)
    rows = iter(sheet.iter_rows())
    if errors is not None:
        marks = errors.get_sheet_by_name(title).iter_rows()
        rows = (_restore_errors(*pair) for pair in zip(rows, marks, strict=True))
    margin = [""] * sheet.start[1]  # calamine keeps empty rows above, but not empty columns to the left
    return Grid.from_values(([*margin, *row] if any(value != "" for value in row) else () for row in rows), name)


def _restore_errors(row: list, marks: Sequence[object]) -> list:
    for index, mark in enumerate(marks):
        if isinstance(mark, bool) and row[index] == "":
            row[index] = "#ERROR!" if mark else "#N/A"
    return row


def _with_errors_as_booleans(xls: bytes) -> bytes:
    """Return an .xls with false for each #N/A, and true for each other error."""
    xls = _XLS_CONSTANT.sub(lambda cell: cell[1] + bytes([cell[2] != _XLS_NOT_AVAILABLE, 0]), xls)
    return _XLS_FORMULA.sub(lambda cell: cell[1] + bytes([1, 0, cell[2] != _XLS_NOT_AVAILABLE, 0, 0, 0, 255, 255]), xls)


def _with_errors_as_text(zipped: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(zipped))
    rewritten: dict[str, bytes] = {}
    for member in archive.namelist():
        for members, old, new in _REWRITES:
            if re.fullmatch(members, member):
                xml, count = re.subn(old, new, rewritten.get(member) or archive.read(member))
                if count:
                    rewritten[member] = xml
    if not rewritten:
        return zipped
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for member in archive.namelist():
            copy.writestr(member, rewritten.get(member) or archive.read(member))
    return buffer.getvalue()


def is_markup(file: File) -> bool:
    """Return whether a text opens as HTML or XML."""
    return bool(re.match(r"\s*<(!doctype|!--|\?xml|html|head|meta|body|div|style|table|workbook)\b", file.text, re.I))


def read_markup(file: File) -> Grid:
    """Return the table that the user chose, or else the only one with several rows."""
    parser = _TableParser()
    parser.feed(file.text)
    grids = {}
    for number, table in enumerate(parser.tables, 1):
        tidied = (list(map(_collapse_spaces, row)) for row in table)
        rows = {row_number: row for row_number, row in enumerate(tidied, 1) if any(row)}
        if len(rows) > 1:
            grids[f"table {number}"] = Grid(list(rows.values()), list(rows), file.name)
    if not grids:
        raise InputError("it is a web page or XML with no table. Download the file itself, and not its page.")
    return grids[next(iter(grids)) if len(grids) == 1 else choose_sheet(list(grids), file.sheet, "tables")]


def _collapse_spaces(cell: str) -> str:
    return cell if isinstance(cell, Typed) else " ".join(cell.split())


class _TableParser(HTMLParser):
    """Collects each table's rows. As in a workbook, a merged cell has its text in its first place."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[list[str]]] = []
        self._covered_until: dict[int, int] = {}  # the last row that a cell above covers in each column
        self._column: int | None = None  # of the cell that is open
        self._is_typed = False
        self._size = 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = {name.removeprefix("ss:"): value or "" for name, value in attrs}
        tag = tag.removeprefix("ss:")
        if tag == "table":
            self.tables.append([])
            self._covered_until = {}
            self._column = None
        elif tag in ("tr", "row") and self.tables:
            self.tables[-1].append([])
            self._column = None
        elif tag in ("td", "th", "cell") and self.tables and self.tables[-1]:
            self._open_cell(attributes)
        elif tag == "br":
            self.handle_data(" ")
        self._is_typed = attributes.get("type") in ("Number", "DateTime")

    def _open_cell(self, attributes: dict[str, str]) -> None:
        sizes = {
            name: min(int(text), _MAX_SPAN) for name, text in attributes.items() if re.fullmatch("[0-9]{1,9}", text)
        }
        rows = self.tables[-1]
        column = max(len(rows[-1]), sizes.get("index", 1) - 1)
        while self._covered_until.get(column, 0) >= len(rows):
            column += 1
        end = column + max(sizes.get("colspan", 1), sizes.get("mergeacross", 0) + 1)
        last_row = len(rows) + max(sizes.get("rowspan", 1) - 1, sizes.get("mergedown", 0))
        self._covered_until |= dict.fromkeys(range(column, end), last_row)
        self._size += end - len(rows[-1])
        check_size(self._size)
        rows[-1] += [""] * (end - len(rows[-1]))
        self._column = column

    def handle_endtag(self, tag: str) -> None:
        if tag.removeprefix("ss:") in ("td", "th", "cell", "data", "tr", "table"):
            self._column = None

    def handle_data(self, data: str) -> None:
        if self._column is None:
            return
        row = self.tables[-1][-1]
        if self._is_typed:
            row[self._column] = Typed(data.removesuffix(".000") if "T" in data else data)
        else:
            row[self._column] += data
