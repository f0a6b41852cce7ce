"""A file of any format, a pandas object or a result, to a `Grid` of text cells. Start at `sources.py`.

To add a format, write two functions of a `File` in a module of this folder, and list them in `FORMATS`:

    def is_mine(file: File) -> bool:      # by `file.data` or `file.text`, since a download may have any name
    def read_mine(file: File) -> Grid:    # most simply by `Grid.from_values` or `Grid.from_frame`

Import any library inside the reading function, so that other formats do not wait for it, and turn its errors into
an `InputError` with a remedy. Every command then reads the format, also in a zip or gzip. Add a sample to `FILES` in
tests/tables/formats/test_sources.py, and the format's name to docs/tables.md. A signature in `_UNSUPPORTED`, in
`sources.py`, is refused before any format sees the file, so take yours out if it is there.
"""

from collections.abc import Callable
from typing import NamedTuple

from dengue_jax.tables.formats import databases, delimited, geojson, netcdf, workbooks
from dengue_jax.tables.formats.file import File
from dengue_jax.tables.table import Grid


class Format(NamedTuple):
    """How a format is recognised and read. Its `suffixes` only tell tables from other files in a zip."""

    recognises: Callable[[File], bool]
    read: Callable[[File], Grid]
    suffixes: tuple[str, ...] = ()


# The first that recognises a file reads it. Binary formats come first, since asking for `file.text` may warn or refuse.
FORMATS = [
    Format(netcdf.is_netcdf, netcdf.read_netcdf, (".nc", ".nc4")),
    Format(workbooks.is_workbook, workbooks.read_workbook, (".xls", ".xlsx", ".xlsm", ".xlsb", ".ods")),
    Format(databases.is_parquet, databases.read_parquet, (".parquet",)),
    Format(databases.is_dbf, databases.read_dbf, (".dbf",)),
    Format(geojson.is_json, geojson.read_json, (".geojson",)),
    Format(workbooks.is_markup, workbooks.read_markup),
    Format(lambda file: True, delimited.read_delimited, (".csv", ".tsv", ".txt")),
]
