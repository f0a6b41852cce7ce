"""Workbooks: xlsx, xlsb, xls and ods."""

import dataclasses
import io
import re
import zipfile
from typing import Any

from dengue_jax.errors import InputError
from dengue_jax.tables.formats.cells import Grid, from_values, pick

# Calamine reads a cell such as #DIV/0!, or one of no stated type, as empty, which may mean zero. These make it text.
_AS_TEXT = (
    (r"xl/worksheets/[^/]*\.xml", rb' t="e"(?=[^<>]*><)', b' t="str"'),
    (r"content\.xml", rb' office:string-value=""', b""),
    (r"content\.xml", rb"<table:table-cell(?![^<>]*value-type)(?=[^<>]*(?<!/)>)", rb'\g<0> office:value-type="string"'),
)
# In .xls, an error as a constant and as a formula's result. Each is rewritten as a truth value of the same size.
_ERROR = rb"([\x00\x07\x0f\x17\x1d\x24\x2a])"
_CONSTANT = re.compile(rb"(\x05\x02\x08\x00.{6})" + _ERROR + rb"\x01", re.S)
_FORMULA = re.compile(rb"(\x06\x00.{8})\x02." + _ERROR + rb".{3}\xff\xff", re.S)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = set(archive.namelist())
    return bool(names & {"xl/workbook.xml", "xl/workbook.bin"}) or names >= {"mimetype", "content.xml"}


def from_workbook(data: bytes, name: str, sheet: str | None) -> Grid:
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(data)))
        shown = [
            page.name
            for page in book.sheets_metadata
            if page.visible == calamine.SheetVisibleEnum.Visible and page.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        marked = _with_errors_as_truths(data)
        twin = calamine.CalamineWorkbook.from_filelike(io.BytesIO(marked)) if marked != data else None
        grids = {
            title: _sheet(book, twin, title, title if sheet else f"{name} {title}")
            for title in ([pick(book.sheet_names, sheet, "sheets")] if sheet else shown)
        }
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise InputError(
            f"the workbook is damaged, too large or has a password ({str(error)[:80]}). Save it again as plain "
            ".xlsx or CSV."
        ) from None
    tables = [
        title
        for title, grid in grids.items()
        if sum(any(re.fullmatch(r"[-\d.,/: ]+", cell) for cell in row) for row in grid.rows[:300]) > 1
    ] or [title for title, grid in grids.items() if grid.rows]
    if not tables:
        return Grid([], [], name)
    grid = grids[tables[0] if len(tables) == 1 else pick(tables, None, "sheets")]
    return grid if re.search(r"\d{4}", grid.name) else dataclasses.replace(grid, name=name)


def _sheet(book: Any, twin: Any, title: str, name: str) -> Grid:
    """A cell that is empty, but has a truth value in the `twin` book, is an error."""
    page = book.get_sheet_by_name(title)
    if page.start is None:
        return Grid([], [], name)
    rows = page.iter_rows()
    if twin is not None:
        rows = (
            [
                ("#ERROR!" if mark else "#N/A") if value == "" and isinstance(mark, bool) else value
                for value, mark in zip(row, marks, strict=True)
            ]
            for row, marks in zip(rows, twin.get_sheet_by_name(title).iter_rows(), strict=True)
        )
    margin = [""] * page.start[1]  # calamine keeps empty rows above, but not empty columns to the left
    return from_values((margin + row if any(x != "" for x in row) else () for row in rows), name)


def _with_errors_as_truths(data: bytes) -> bytes:
    """An .xls with false for each #N/A, and true for each other error."""
    if data.startswith(b"PK"):
        return data
    data = _CONSTANT.sub(lambda found: found[1] + bytes([found[2] != b"\x2a", 0]), data)
    return _FORMULA.sub(lambda found: found[1] + bytes([1, 0, found[2] != b"\x2a", 0, 0, 0, 255, 255]), data)


def _with_errors_as_text(data: bytes) -> bytes:
    if not data.startswith(b"PK"):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    mended: dict[str, bytes] = {}
    for member in archive.namelist():
        for names, old, new in _AS_TEXT:
            if re.fullmatch(names, member):
                text, count = re.subn(old, new, mended.get(member) or archive.read(member))
                mended |= {member: text} if count else {}
    if not mended:
        return data
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as other:
        for member in archive.namelist():
            other.writestr(member, mended.get(member) or archive.read(member))
    return copy.getvalue()
