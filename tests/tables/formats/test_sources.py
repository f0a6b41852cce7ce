"""Every format gives the same cells, and a damaged file one line."""

import datetime
import gzip
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import dengue_jax
from dengue_jax import InputError
from dengue_jax.tables import formats
from dengue_jax.tables.formats import sources
from dengue_jax.tables.formats.sources import read_grid
from dengue_jax.tables.table import Grid

SAMPLES = Path(__file__).parent / "samples"
MONTHS = [datetime.date(2023, month, 1) for month in range(1, 7)]
CASES = list(range(10, 16))
ROWS = [["date", "cases"], *([str(day), str(count)] for day, count in zip(MONTHS, CASES, strict=True))]
TEXT = "\n".join(map(",".join, ROWS))


def dbf(fields, records, driver=0):
    """`fields` are (name, type, width). A record begins with a space, or with a star if it is deleted."""
    sizes = len(records), 33 + 32 * len(fields), 1 + sum(width for *_, width in fields)
    head = struct.pack("<4BIHH17xB2x", 3, 124, 1, 1, *sizes, driver)
    return head + b"".join(struct.pack("<11sc4xB15x", *x) for x in fields) + b"\r" + b"".join(records) + b"\x1a"


def tagged(row, cell):
    return "".join(row % "".join(cell % text for text in cells) for cells in ROWS)


FILES = {
    "a.xls": lambda: (SAMPLES / "old_excel.xls").read_bytes(),
    "a.ods": lambda: (SAMPLES / "cases.ods").read_bytes(),
    "a.parquet": lambda: pd.DataFrame({"cases": CASES}, pd.Index(MONTHS, name="date")).to_parquet(),
    "a.dbf": lambda: dbf(
        [(b"date", b"D", 8), (b"cases", b"N", 4)],
        [b"*20230101  99", *(f" {day.replace('-', '')}{count:>4}".encode() for day, count in ROWS[1:])],
    ),
    "a.csv.gz": lambda: gzip.compress(TEXT.encode()),
    "a.json": lambda: pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_json(orient="records").encode(),
    "page.xls": lambda: f"<html><table>{tagged('<tr>%s</tr>', '<td> <b>%s</b></td>')}</table>".encode(),
    "xml.xls": lambda: (
        f"<?xml version='1.0'?><Workbook><Table>{tagged('<Row>%s</Row>', '<Cell><Data>%s</Data></Cell>')}"
    ).encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_cells_under_any_name(tmp_path, name):
    (tmp_path / "download").write_bytes(FILES[name]())
    assert read_grid(tmp_path / "download").rows == ROWS
    assert list(dengue_jax.read(tmp_path / "download").cases) == CASES


@pytest.mark.parametrize("name", list(FILES)[:4])
def test_each_format_may_be_zipped(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(f"folder/{name}", FILES[name]())
    assert read_grid(tmp_path / "a.zip").rows == ROWS


@pytest.mark.parametrize("name", list(FILES)[:6])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    data = FILES[name]()
    (tmp_path / name).write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(InputError, match="cut short|damaged|not valid"):
        read_grid(tmp_path / name)


def test_a_workbook_keeps_its_errors_hours_and_row_numbers(tmp_path):
    book = openpyxl.Workbook()
    book.active["B3"] = "#DIV/0!"
    book.active["C3"] = datetime.datetime(2024, 1, 2, 3)
    book.create_sheet("empty")
    book.save(tmp_path / "a.xlsx")
    grid = read_grid(tmp_path / "a.xlsx")
    assert (grid.rows, grid.row_numbers) == ([["", "#DIV/0!", "2024-01-02 03:00:00"]], [3])


def test_merged_cells_of_a_page_keep_the_columns_in_line(tmp_path):
    (tmp_path / "a.xls").write_text("<table><tr><th rowspan=2>a<th colspan=2>b<tr><td>c<td>d&amp;e</table>")
    assert read_grid(tmp_path / "a.xls").rows == [["a", "b", ""], ["", "c", "d&e"]]


def test_parquet_without_its_library_names_the_extra(tmp_path, monkeypatch):
    (tmp_path / "a.parquet").write_bytes(FILES["a.parquet"]())
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="`parquet` extra"):
        read_grid(tmp_path / "a.parquet")


def test_a_dbf_takes_its_encoding_from_the_file_beside_it(tmp_path, recwarn):
    (tmp_path / "a.dbf").write_bytes(dbf([(b"name", b"C", 4), (b"n", b"N", 2)], [" Київ**".encode("cp1251")]))
    (tmp_path / "a.cpg").write_text("ANSI 1251")
    assert read_grid(tmp_path / "a.dbf").rows[1] == ["Київ", "NA"] and not recwarn


def test_plain_text_loads_no_library_of_another_format(tmp_path):
    (tmp_path / "a.csv").write_text(TEXT)
    heavy = {"pandas", "xarray", "netCDF4", "pyarrow", "python_calamine", "dbfread", "charset_normalizer"}
    code = "import sys; from dengue_jax.tables.formats.sources import read_grid; read_grid('a.csv')"
    code += f"; assert not {heavy} & {{*sys.modules}}"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_errors_in_an_old_workbook_are_not_empty_cells():
    rows = read_grid(SAMPLES / "errors.xls").rows
    assert [row[1] for row in rows[1:]] == ["5", "#ERROR!", "#N/A", "#ERROR!", "#N/A", "True"]


@pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
def test_a_last_row_of_errors_is_no_footnote(tmp_path):
    book = openpyxl.Workbook()
    for row in (["place", 2021, 2022], ["a", 1, 2], ["b", "#REF!", "#REF!"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="row 3.*#REF!"):
        dengue_jax.read(tmp_path / "a.xlsx", gaps="zero")


def test_a_zip_is_read_up_to_the_limit(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", TEXT + "\n" * 5000)
    assert dengue_jax.read(tmp_path / "a.zip").cases.sum() == sum(CASES)
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    with pytest.raises(dengue_jax.InputError, match="unpacked.*limit"):
        dengue_jax.read(tmp_path / "a.zip")


def test_a_format_is_added_by_listing_it(tmp_path, monkeypatch):
    def read_reversed(file):
        lines = file.text.splitlines()[:0:-1]
        return Grid.from_values([line.split(",") for line in lines], file.name)

    added = formats.Format(lambda file: file.data.startswith(b"REVERSED"), read_reversed, (".rev",))
    monkeypatch.setattr(sources, "FORMATS", [added, *formats.FORMATS])
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.rev", "\n".join(["REVERSED", *reversed(TEXT.splitlines())]))
    assert list(dengue_jax.read(tmp_path / "a.zip").cases) == CASES
