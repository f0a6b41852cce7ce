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
    (
        r"content\.xml",
        rb"<table:table-cell(?![^<>]*value-type)(?=[^<>]*(?<!/)>)",
        rb'\g<0> office:value-type="string"',
    ),
)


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
            if page.visible == calamine.SheetVisibleEnum.Visible
            and page.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        grids = {
            title: _sheet(book.get_sheet_by_name(title), title if sheet else f"{name} {title}")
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


def _sheet(page: Any, title: str) -> Grid:
    if page.start is None:
        return Grid([], [], title)
    margin = [""] * page.start[1]  # calamine keeps empty rows above, but not empty columns to the left
    return from_values((margin + row if any(x != "" for x in row) else () for row in page.iter_rows()), title)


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
