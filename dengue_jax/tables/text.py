"""Bytes to text, whatever editor saved them."""

import codecs
from pathlib import Path

from dengue_jax.errors import InputError, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a user's file, which may hold `limit` bytes at most."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
        if max(path.stat().st_size, len(data)) > limit:
            raise InputError(f"{path}: it is larger than the limit of {limit / 1e6:,.0f} MB.")
    except FileNotFoundError:
        beside = (
            [other.name for other in path.parent.glob(f"*{path.suffix}")] if path.suffix.isascii() else []
        )
        raise InputError(
            f"{path}: there is no such file. {suggest(path.name, beside) if beside else ''}"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}).") from None
    return data


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32 by their marks; then UTF-8, or else Windows' Latin-1."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    head = data[:400]
    if not encodings and head.count(0) > len(head) / 4:  # UTF-16 with no mark
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError(f"it begins as {encodings[0]} text but is cut short or damaged. Save it again as UTF-8.")
