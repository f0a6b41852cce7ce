"""The one place where a source is opened: a file is unpacked, and handed to the format that recognises it."""

from __future__ import annotations

import dataclasses
import gc
import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import TypeAlias

from dengue_jax.errors import InputError, located, warn
from dengue_jax.lazy import pd, xr
from dengue_jax.spelling import option
from dengue_jax.tables.formats import FORMATS, netcdf, workbooks
from dengue_jax.tables.formats.file import File, choose_sheet, read_bytes
from dengue_jax.tables.stored import grid_from_result
from dengue_jax.tables.table import Grid

TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray"

MAX_BYTES = 500_000_000
MAX_WORKBOOK_BYTES = 200_000_000
_HEAD_BYTES = 32
_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)
_UNSUPPORTED = {
    b"%PDF-": "a PDF. Copy its table into a workbook",
    b"GRIB\0": "GRIB. Download or convert it as NetCDF",
    b"\0\0\x27\x0a": "a shapefile. Export it as GeoJSON, or give its .dbf",
    b"SQLite format 3": "a database or GeoPackage. Export it as CSV or GeoJSON",
    b"Rar!": "a RAR archive. Unpack it first",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
}


def describe(source: object) -> str:
    """Return what messages call a source."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the table"


def read_grid(
    source: TableSource,
    sheet: str | None = None,
    *,
    encoding: str | None = None,
    at: str | None = None,
    delimiter: str | None = None,
) -> Grid:
    """Return the cells of a file, a pandas object or a result of `read`. `File` describes the options."""
    was_collecting = gc.isenabled()
    gc.disable()  # a million small lists would set off one collection after another
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(source)
            with located(f"{path}:"):
                return _read_path(path, File(path.name, _read_head(path), sheet, encoding, at, delimiter))
        if isinstance(source, pd.Series):
            return Grid.from_frame(source.to_frame("value" if source.name is None else source.name))
        if isinstance(source, pd.DataFrame):
            return Grid.from_frame(source)
        if isinstance(source, xr.Dataset | xr.DataArray):
            with located(f"{describe(source)}:"):
                return grid_from_result(source)
        raise InputError(f"a table must be a path or a pandas object, not a {type(source).__name__}.")
    finally:
        if was_collecting:
            gc.enable()


def _read_head(path: Path) -> bytes:
    """Return a file's first bytes, or none if it is absent or is a pipe, which can be read only once."""
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as stream:
            return stream.read(_HEAD_BYTES)
    except OSError:
        return b""


def _read_path(path: Path, head: File) -> Grid:
    if netcdf.is_netcdf(head):  # of any size, since only a part is read
        return netcdf.read_paths([path], head.name, head.at)
    file = dataclasses.replace(head, data=read_bytes(path, MAX_BYTES))
    if path.suffix.lower() == ".dbf":
        file = _with_code_page(file, _read_head(path.with_suffix(".cpg")))
    return _read_file(file)


def _read_file(file: File, unpacked: bool = False) -> Grid:
    """Return a file's cells. One that was `unpacked` from an archive may not be an archive itself."""
    if file.data.startswith(_GZIP) and not unpacked:
        return _read_file(_gunzip(file), unpacked=True)
    if file.data.startswith(_ZIP):
        try:
            archive = zipfile.ZipFile(io.BytesIO(file.data))
        except _DAMAGED:
            raise InputError("the zip or workbook is cut short or damaged. Download or save it again.") from None
        is_workbook = workbooks.is_zipped_workbook(archive)
        size = sum(member.file_size for member in archive.infolist())
        _check_unpacked_size(size, MAX_WORKBOOK_BYTES if is_workbook else MAX_BYTES)
        if not is_workbook:
            return _read_zip(archive, [] if unpacked else _list_tables(archive), file)
    if file.at is not None and not netcdf.is_netcdf(file):
        raise InputError(
            f"{option('at')} is for NetCDF, which this is not. Choose a place's rows with {option('where')}."
        )
    for signature, description in _UNSUPPORTED.items():
        if file.data.startswith(signature):
            raise InputError(f"it is {description}.")
    file_format = next(file_format for file_format in FORMATS if file_format.recognises(file))
    return file_format.read(file)


def _with_code_page(file: File, cpg: bytes) -> File:
    """Return a shapefile's DBF with the encoding that is stated in `cpg`, the file beside it."""
    stated = re.search(r"utf-?8|big5|gbk|\b(874|9\d\d|125\d)\b", cpg.decode("latin-1"), re.I)
    return dataclasses.replace(file, encoding=file.encoding or (stated[0] if stated else None))


def _check_unpacked_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"unpacked, it is larger than the limit of {limit / 1e6:,.0f} MB.")


def _gunzip(file: File) -> File:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(file.data)).read(MAX_BYTES + 1)
    except _DAMAGED:
        raise InputError("it is cut short or damaged. Download it again.") from None
    _check_unpacked_size(len(data), MAX_BYTES)
    return dataclasses.replace(file, name=file.name.removesuffix(".gz"), data=data)


def _list_tables(archive: zipfile.ZipFile) -> list[str]:
    suffixes = tuple(suffix for file_format in FORMATS for suffix in file_format.suffixes)
    clutter = re.compile(r"(^|/)(__MACOSX|\.|readme|licen[cs]e)", re.I)
    return [member for member in archive.namelist() if member.lower().endswith(suffixes) and not clutter.search(member)]


def _unzip(archive: zipfile.ZipFile, member: str) -> bytes:
    try:
        with archive.open(member) as stream:
            return stream.read(archive.getinfo(member).file_size)
    except _DAMAGED:
        raise InputError(f'"{member}" in it is damaged or has a password. Unpack it first.') from None


def _read_zip(archive: zipfile.ZipFile, members: list[str], file: File) -> Grid:
    """Return the cells of one of `members`, or of all if they are NetCDF."""
    if not members:
        raise InputError("it holds no table, such as a .csv, .xlsx, .dbf or .nc file. Unpack it first.")
    if not file.sheet and all(member.endswith(".nc") for member in members):
        return netcdf.read_contents([_unzip(archive, member) for member in members], file.name, file.at)
    usual = [member for member in members if member.lower().endswith((".csv", ".tsv", ".txt", ".xlsx"))]
    is_chosen = any(file.sheet in (member, PurePosixPath(member).name) for member in members)
    if len(usual) == 1 and not is_chosen:
        if others := [member for member in members if member not in usual]:
            warn(f'{file.name}: "{usual[0]}" is read. For another file, such as "{others[0]}", give {option("sheet")}.')
        members = usual
    member = members[0]
    if len(members) > 1:
        member = choose_sheet(members, file.sheet, "files")
        file = dataclasses.replace(file, sheet=None)
    cpg = str(PurePosixPath(member).with_suffix(".cpg"))
    if cpg in archive.namelist():
        file = _with_code_page(file, _unzip(archive, cpg)[:_HEAD_BYTES])
    file = dataclasses.replace(file, name=PurePosixPath(member).name, data=_unzip(archive, member))
    return _read_file(file, unpacked=True)
