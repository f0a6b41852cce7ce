"""Files of typed columns: DBF and Parquet."""

import io
import struct
import tempfile
from pathlib import Path
from typing import Any

from dengue_jax.errors import InputError
from dengue_jax.tables.formats.cells import Grid, check_size, from_frame, from_values
from dengue_jax.tables.text import decode

_DBF_VERSIONS = b"\x03\x04\x05\x30\x31\x32\x43\x63\x83\x8b\xcb\xf5\xfb"
_UNRELIABLE = ("ascii", "cp437", "cp850", "cp1252")  # what programs declare whatever they write


def is_dbf(data: bytes) -> bool:
    return len(data) > 64 and data[0] in _DBF_VERSIONS and data[2] <= 12 and data[3] <= 31 and data[42] == 0


def from_dbf(data: bytes, name: str, encoding: str | None) -> Grid:
    import dbfread

    class Lenient(dbfread.FieldParser):
        def parse(self, field: Any, data: bytes) -> Any:
            try:
                # dBase writes stars for a number that did not fit, and GIS programs for none.
                return "NA" if field.type in "NF" and b"*" in data else super().parse(field, data)
            except ValueError:  # a bad cell matters only if its column is used
                return data.decode("latin-1").strip("\0 ")

    count, start, length = struct.unpack_from("<IHH", data, 4)
    if len(data) < start + count * length:
        raise InputError("the DBF file is cut short, or is a compressed .dbc. Download it again, or unpack it.")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table.dbf")).write_bytes(data)
        try:
            table = dbfread.DBF(
                path, "latin-1", False, parserclass=Lenient, recfactory=None, ignore_missing_memofile=True
            )
            check_size(count * len(table.fields))
            records = [table.field_names, *([value for _, value in record] for record in table)]
        except InputError:
            raise
        except (ValueError, struct.error) as error:
            raise InputError(f"the DBF file is damaged ({str(error)[:80]}). Save it again.") from None
    if texts := list(dict.fromkeys(x for row in records for x in row if isinstance(x, str) and not x.isascii())):
        declared = dbfread.codepages.codepages.get(data[29], ["ascii"])[0]
        joined = "\n".join(text.replace("\n", " ") for text in texts).encode("latin-1")
        text = decode(joined, encoding or (None if declared in _UNRELIABLE else declared), name)
        decoded = dict(zip(texts, text.split("\n"), strict=False))
        records = [[decoded.get(value, value) for value in row] for row in records]
    return from_values(records, name, headed=True)


def from_parquet(data: bytes, name: str) -> Grid:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet needs PyArrow: run `pip install pyarrow` (the `parquet` extra).") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        check_size(file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas(integer_object_nulls=True)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError):
        raise InputError("the Parquet file is cut short or damaged. Download or save it again.") from None
    for heading in frame.select_dtypes("float32"):  # 0.1, and not 0.10000000149
        frame[heading] = frame[heading].astype(str).astype(float)
    return from_frame(frame, name)
