"""From a file of any format, or a DataFrame, to rows of cells. A file's first bytes tell its format."""

import dataclasses
import gc
import gzip
import io
import os
import re
import tempfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from dengue_jax.errors import InputError, located, warn
from dengue_jax.lazy import pd, xr
from dengue_jax.tables.formats import databases, delimited, geojson, markup, netcdf, workbook
from dengue_jax.tables.formats.cells import Grid, Typed, from_frame, pick
from dengue_jax.tables.results import from_result
from dengue_jax.tables.stored import open_result
from dengue_jax.tables.text import decode, read_bytes

__all__ = ["Grid", "Typed", "describe", "read_grid"]

MAX_BYTES = 500_000_000
MAX_WORKBOOK_BYTES = 200_000_000
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)
_SUFFIXES = r"\.(csv|tsv|txt|xls[xmb]?|ods|dbf|parquet|nc4?|geojson)$"
_NOT_READ = {
    b"%PDF-": "a PDF. Copy its table into a workbook",
    b"GRIB\0": "GRIB. Download or convert it as NetCDF",
    b"\0\0\x27\x0a": "a shapefile. Export it as GeoJSON, or give its .dbf",
    b"SQLite format 3": "a database or GeoPackage. Export it as CSV or GeoJSON",
    b"Rar!": "a RAR archive. Unpack it first",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
}


@dataclasses.dataclass(frozen=True)
class _Options:
    sheet: str | None
    encoding: str | None
    at: str | None
    delimiter: str | None


def describe(source: Any) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the table"


def read_grid(
    source: Any,
    sheet: str | None = None,
    *,
    encoding: str | None = None,
    at: str | None = None,
    delimiter: str | None = None,
) -> Grid:
    """`at` is a place in a NetCDF file: "LAT,LON", or "SOUTH,WEST,NORTH,EAST" for an area's mean."""
    collecting = gc.isenabled()
    gc.disable()  # a million small lists would set off one collection after another
    try:
        if isinstance(source, str | os.PathLike):
            with located(f"{Path(source)}:"):
                return _from_path(Path(source), _Options(sheet, encoding, at, delimiter))
        if isinstance(source, pd.Series):
            source = source.to_frame("value" if source.name is None else source.name)
        if not isinstance(source, pd.DataFrame):
            if isinstance(source, xr.Dataset | xr.DataArray):
                with located(f"{describe(source)}:"):
                    return from_result(source)
            raise InputError(f"a table must be a path or a pandas object, not a {type(source).__name__}.")
        return from_frame(source)
    finally:
        if collecting:
            gc.enable()


def _from_path(path: Path, options: _Options) -> Grid:
    if _start(path).startswith(netcdf.SIGNS):  # of any size, since only a part is read
        try:
            result = open_result(path)
        except InputError:
            pass
        else:
            with result:
                return from_result(result, path.name)
        return netcdf.from_netcdf([path], path.name, options.at)
    if path.suffix.lower() == ".dbf":
        options = _with_code_page(options, _start(path.with_suffix(".cpg")))
    return _from_bytes(read_bytes(path, MAX_BYTES), path.name, options)


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as file:  # a pipe can be read only once
            return file.read(32)
    except OSError:
        return b""


def _with_code_page(options: _Options, stated: bytes) -> _Options:
    """A shapefile's DBF has its encoding in a file beside it."""
    found = re.search(r"utf-?8|big5|gbk|\b(874|9\d\d|125\d)\b", stated.decode("latin-1"), re.I)
    return dataclasses.replace(options, encoding=options.encoding or (found[0] if found else None))


def _from_bytes(data: bytes, name: str, options: _Options, packed: bool = False) -> Grid:
    if data.startswith(netcdf.SIGNS):
        return _from_netcdfs([data], name, options)
    if data.startswith(b"\x1f\x8b") and not packed:
        return _from_bytes(_gunzipped(data), name.removesuffix(".gz"), options, packed=True)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
        except _DAMAGED:
            raise InputError("the zip or workbook is cut short or damaged. Download or save it again.") from None
        book = workbook.is_workbook(archive)
        _check_unpacked(sum(x.file_size for x in archive.infolist()), MAX_WORKBOOK_BYTES if book else MAX_BYTES)
        if not book:
            return _from_zip(archive, name, options, packed)
    if options.at is not None:
        raise InputError("--at is for NetCDF, which this is not. Choose a place's rows with --where.")
    for sign, what in _NOT_READ.items():
        if data.startswith(sign):
            raise InputError(f"it is {what}.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook.from_workbook(data, name, options.sheet)
    if data.startswith(b"PAR1\x15"):
        return databases.from_parquet(data, name)
    if databases.is_dbf(data):
        return databases.from_dbf(data, name, options.encoding)
    text = decode(data, options.encoding, name).lstrip("\ufeff")
    if geojson.is_json(text):
        return geojson.from_json(text, name)
    if markup.is_markup(text):
        return markup.from_markup(text, name, options.sheet)
    return delimited.from_text(text, name, options.delimiter)


def _check_unpacked(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"unpacked, it is larger than the limit of {limit / 1e6:,.0f} MB.")


def _gunzipped(data: bytes) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
    except _DAMAGED:
        raise InputError("it is cut short or damaged. Download it again.") from None
    _check_unpacked(len(data), MAX_BYTES)
    return data


def _from_zip(archive: zipfile.ZipFile, name: str, options: _Options, packed: bool) -> Grid:
    def unpacked(member: str) -> bytes:
        try:
            with archive.open(member) as file:
                return file.read(archive.getinfo(member).file_size)
        except _DAMAGED:
            raise InputError(f'"{member}" in it is damaged or has a password. Unpack it first.') from None

    members = [
        member
        for member in archive.namelist()
        if re.search(_SUFFIXES, member, re.I) and not re.search(r"(^|/)(__MACOSX|\.|readme|licen[cs]e)", member, re.I)
    ]
    if packed or not members:
        raise InputError("it holds no table, such as a .csv, .xlsx, .dbf or .nc file. Unpack it first.")
    if not options.sheet and all(member.endswith(".nc") for member in members):
        return _from_netcdfs(list(map(unpacked, members)), name, options)
    usual = [member for member in members if re.search(r"\.(csv|tsv|txt|xlsx)$", member, re.I)]
    if len(usual) == 1 and not any(options.sheet in (x, PurePosixPath(x).name) for x in members):
        if others := [member for member in members if member not in usual]:
            warn(f'{name}: "{usual[0]}" is read. For another file, such as "{others[0]}", give --sheet.')
        members = usual
    if len(members) > 1:
        members, options = [pick(members, options.sheet, "files")], dataclasses.replace(options, sheet=None)
    member = PurePosixPath(members[0])
    if (beside := str(member.with_suffix(".cpg"))) in archive.namelist():
        options = _with_code_page(options, unpacked(beside)[:32])
    return _from_bytes(unpacked(members[0]), member.name, options, packed=True)


def _from_netcdfs(contents: list[bytes], name: str, options: _Options) -> Grid:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.nc") for number in range(len(contents))]
        for path, data in zip(paths, contents, strict=True):
            path.write_bytes(data)
        return netcdf.from_netcdf(paths, name, options.at)
