"""A user's file as each format receives it: its bytes, and its text whatever editor saved it."""

import codecs
import dataclasses
import functools
import re
from pathlib import Path, PurePosixPath

from dengue_jax.errors import InputError, suggest, warn
from dengue_jax.spelling import option

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALIASES = {"windows-874": "cp874", "874": "cp874", "big5": "cp950"}
_CODE_PAGES = "cp1252 cp850 mac_roman cp950 gb18030 cp932 euc_jp cp949 cp874 cp1258 cp1251 cp1256"
_WESTERN = "ÀÁÂÃÄÇÈÉÊËÌÍÎÏÑÒÓÔÕÖÙÚÛÜßàáâãäåçèéêëìíîïñòóôõöøùúûüœ°ºª²³µ±×\u2013\u2014\u2018\u2019“”…€\xa0©®·¿¡«»"


@dataclasses.dataclass(frozen=True)
class File:
    """A file's `name` and `data`, with what the user says about it.

    Attributes:
        sheet: one of several sheets, tables of a page or files of a zip.
        encoding, delimiter: of text.
        at: a place in gridded data: "LAT,LON", or "SOUTH,WEST,NORTH,EAST" for an area's mean.
    """

    name: str
    data: bytes
    sheet: str | None = None
    encoding: str | None = None
    at: str | None = None
    delimiter: str | None = None

    @functools.cached_property
    def text(self) -> str:
        """The data, decoded."""
        return decode(self.data, self.encoding, self.name).lstrip("\ufeff")


def choose_sheet(names: list[str], wanted: str | None, plural: str) -> str:
    """Return the one of `names` that the user asked for. `plural` says what they are: sheets, tables or files."""
    if wanted is None:
        raise InputError(
            f"it holds {len(names)} {plural} ({', '.join(names[:12])}). Choose one with {option('sheet')}."
        )
    for name in names:
        if str(wanted).casefold() in (name.casefold(), PurePosixPath(name).name.casefold()):
            return name
    raise InputError(f"{option('sheet', wanted)} is not among its {plural}. {suggest(wanted, names)}")


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the contents of a user's file, which may hold `limit` bytes at most."""
    try:
        with path.open("rb") as stream:
            size = path.stat().st_size  # which is 0 for a pipe
            data = b"" if size > limit else stream.read(limit + 1)
    except FileNotFoundError:
        siblings = [other.name for other in path.parent.glob(f"*{path.suffix}")] if path.suffix.isascii() else []
        raise InputError(f"{path}: there is no such file. {suggest(path.name, siblings) if siblings else ''}") from None
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}).") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: it is larger than the limit of {limit / 1e6:,.0f} MB.")
    return data


def decode(data: bytes, encoding: str | None = None, name: str | None = None) -> str:
    """Return text by its byte-order mark; or in the `encoding` given; or as UTF-8; or by a guess, with a warning.

    A `name` is that of a table, which has an option for its encoding.
    """
    evident = next((codec for mark, codec in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is not None and not evident:
        return _decode_as(data, encoding)
    head = data[:400]
    if not evident and head.count(0) > len(head) / 4:  # UTF-16 with no mark
        evident = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(evident or "utf-8")
    except UnicodeDecodeError:
        if evident:
            raise InputError(
                f"it begins as {evident} text but is cut short or damaged. Save it again as UTF-8."
            ) from None
    return _decode_by_guess(data, name)


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(_ALIASES.get(encoding.lower(), encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {encoding} text. Give another {option('encoding')}, or none.") from None
    except (LookupError, ValueError):
        raise InputError(
            f'{option("encoding")} is "{encoding}"; it must be a name such as cp1252, big5 or gbk.'
        ) from None


def _decode_by_guess(data: bytes, name: str | None) -> str:
    remedy = f"If that is wrong, give {option('encoding')}." if name else "If that is wrong, save it as UTF-8."
    text = data.decode("utf-8", "replace")
    mostly_utf8 = 4 * text.count("\ufffd") <= len(re.findall(r"[^\0-\x7f]", text))
    if mostly_utf8 and "\0" not in text:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        warn(f"{name or 'A file'} is read as UTF-8, but line {line} has a byte that is not. {remedy}")
        return text
    encoding = _guess_code_page(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        encoding = "latin-1"
        text = data.decode(encoding)
    if "\0" not in text.rstrip("\0"):  # or else it is no text at all
        word = re.search(r"\w{0,12}[^\0-\x7f]+\w{0,12}", text)
        example = word[0][:30] if word else ""
        warn(f'{name or "A file"} is not UTF-8, and is read as {encoding}, as in "{example}". {remedy}')
    return text


def _guess_code_page(data: bytes) -> str:
    """Return the likeliest code page. A few accents are too little for statistics, so text that looks Western is."""
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:500])
    runs = re.findall(r"[^\0-\x7f]+", sample.decode("cp1252", "replace"))
    western = sum(letter in _WESTERN for run in runs if len(run) < 3 for letter in run)
    if western >= 0.9 * sum(map(len, runs)) or b"\0" in sample:
        return "cp1252"
    from charset_normalizer import from_bytes

    for match in from_bytes(sample, cp_isolation=_CODE_PAGES.split()):
        chinese_as_korean = match.encoding == "cp949" and re.search("[\u4e00-\u9fff]", str(match))
        if not chinese_as_korean:
            return match.encoding
    return "cp1252"
