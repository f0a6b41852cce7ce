"""Files of typed columns: DBF and Parquet."""

import io
import struct
import tempfile
from pathlib import Path
from types import SimpleNamespace

from dengue_jax.errors import InputError
from dengue_jax.tables.formats.file import File, decode
from dengue_jax.tables.table import Grid, check_size

_DBF_VERSIONS = b"\x03\x04\x05\x30\x31\x32\x43\x63\x83\x8b\xcb\xf5\xfb"
_DBF_CODE_PAGE = 29  # the byte that declares it
_UNRELIABLE = ("ascii", "cp437", "cp850", "cp1252")  # what programs declare whatever they write


def is_dbf(file: File) -> bool:
    """Return whether a file opens with dBase's version, a month and day, and the end of a field's name."""
    data = file.data
    return len(data) > 64 and data[0] in _DBF_VERSIONS and data[2] <= 12 and data[3] <= 31 and data[42] == 0


def read_dbf(file: File) -> Grid:
    """Return the cells of a dBase table, such as a shapefile's."""
    import dbfread

    class LenientParser(dbfread.FieldParser):
        def parse(self, field: SimpleNamespace, data: bytes) -> object:
            try:
                # dBase writes stars for a number that did not fit, and GIS programs for none.
                return "NA" if field.type in "NF" and b"*" in data else super().parse(field, data)
            except ValueError:  # a bad cell matters only if its column is used
                return data.decode("latin-1").strip("\0 ")

    count, header_length, record_length = struct.unpack_from("<IHH", file.data, 4)
    if len(file.data) < header_length + count * record_length:
        raise InputError("the DBF file is cut short, or is a compressed .dbc. Download it again, or unpack it.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.dbf")
        path.write_bytes(file.data)
        try:
            table = dbfread.DBF(
                path, "latin-1", False, parserclass=LenientParser, recfactory=None, ignore_missing_memofile=True
            )
            check_size(count * len(table.fields))
            records = [table.field_names, *([value for _, value in record] for record in table)]
        except InputError:
            raise
        except (ValueError, struct.error) as error:
            raise InputError(f"the DBF file is damaged ({str(error)[:80]}). Save it again.") from None
    declared = dbfread.codepages.codepages.get(file.data[_DBF_CODE_PAGE], ["ascii"])[0]
    encoding = file.encoding or (None if declared in _UNRELIABLE else declared)
    return Grid.from_values(_decode_texts(records, encoding, file.name), file.name, has_header=True)


def _decode_texts(records: list[list[object]], encoding: str | None, name: str) -> list[list[object]]:
    """Return records that were read as Latin-1 with their texts decoded all together, which helps a guess."""
    values = (value for record in records for value in record)
    texts = list(dict.fromkeys(value for value in values if isinstance(value, str) and not value.isascii()))
    if not texts:
        return records
    joined = "\n".join(text.replace("\n", " ") for text in texts).encode("latin-1")
    decoded: dict[object, str] = dict(zip(texts, decode(joined, encoding, name).split("\n"), strict=False))
    return [[decoded.get(value, value) for value in record] for record in records]


def is_parquet(file: File) -> bool:
    """Return whether a file has Parquet's signature."""
    return file.data.startswith(b"PAR1\x15")


def read_parquet(file: File) -> Grid:
    """Return the cells of a Parquet file."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet needs PyArrow: run `pip install pyarrow` (the `parquet` extra).") from None
    try:
        parquet = pyarrow.parquet.ParquetFile(io.BytesIO(file.data))
        check_size(parquet.metadata.num_rows * parquet.metadata.num_columns)
        frame = parquet.read().to_pandas(integer_object_nulls=True)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError):
        raise InputError("the Parquet file is cut short or damaged. Download or save it again.") from None
    for heading in frame.select_dtypes("float32"):  # 0.1, and not 0.10000000149
        frame[heading] = frame[heading].astype(str).astype(float)
    return Grid.from_frame(frame, file.name)
