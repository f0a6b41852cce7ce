"""Bytes to text, whatever editor saved them."""

import codecs
import re
from pathlib import Path

from dengue_jax.errors import InputError, suggest, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = "cp1252 cp850 mac_roman cp950 gb18030 cp932 euc_jp cp949 cp874 cp1258 cp1251 cp1256"
_WESTERN = "ÀÁÂÃÄÇÈÉÊËÌÍÎÏÑÒÓÔÕÖÙÚÛÜßàáâãäåçèéêëìíîïñòóôõöøùúûüœ°ºª²³µ±×\u2013\u2014\u2018\u2019“”…€\xa0©®·¿¡«»"


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a user's file, which may hold `limit` bytes at most."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
        if max(path.stat().st_size, len(data)) > limit:
            raise InputError(f"{path}: it is larger than the limit of {limit / 1e6:,.0f} MB.")
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob(f"*{path.suffix}")] if path.suffix.isascii() else []
        raise InputError(f"{path}: there is no such file. {suggest(path.name, beside) if beside else ''}") from None
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}).") from None
    return data


def decode(data: bytes, encoding: str | None = None, name: str | None = None) -> str:
    """In the `encoding` given; or by a byte-order mark; or as UTF-8; or else by a guess, with a warning.

    A `name` is that of a table, which has an option for its encoding.
    """
    marked = next((found for mark, found in _MARKS if data.startswith(mark)), None)
    if encoding is not None and not marked:
        return _as_told(data, encoding)
    head = data[:400]
    if not marked and head.count(0) > len(head) / 4:  # UTF-16 with no mark
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if marked:
            raise InputError(
                f"it begins as {marked} text but is cut short or damaged. Save it again as UTF-8."
            ) from None
    remedy = f"If that is wrong, {'give --encoding' if name else 'save it as UTF-8'}."
    text = data.decode("utf-8", "replace")
    if 4 * text.count("\ufffd") <= len(re.findall(r"[^\0-\x7f]", text)) and "\0" not in text:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        warn(f"{name or 'A file'} is read as UTF-8, but line {line} has a byte that is not. {remedy}")
        return text
    guess = _guess(data)
    try:
        text = data.decode(guess)
    except UnicodeDecodeError:
        text = data.decode(guess := "latin-1")
    if "\0" not in text.rstrip("\0"):  # or else it is no text at all
        word = re.search(r"\w{0,12}[^\0-\x7f]+\w{0,12}", text)
        warn(
            f'{name or "A file"} is not UTF-8, and is read as {guess}, as in "{word[0][:30] if word else ""}". '
            + remedy
        )
    return text


def _as_told(data: bytes, encoding: str) -> str:
    try:
        return data.decode({"windows-874": "cp874", "874": "cp874", "big5": "cp950"}.get(encoding.lower(), encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {encoding} text. Give another --encoding, or none.") from None
    except (LookupError, ValueError):
        raise InputError(f'--encoding is "{encoding}"; it must be a name such as cp1252, big5 or gbk.') from None


def _guess(data: bytes) -> str:
    """A few accents are too little for statistics, so text that looks Western is taken as such."""
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(line for line in list(lines)[:500])
    runs = re.findall(r"[^\0-\x7f]+", sample.decode("cp1252", "replace"))
    usual = sum(letter in _WESTERN for run in runs if len(run) < 3 for letter in run)
    if usual >= 0.9 * sum(map(len, runs)) or b"\0" in sample:
        return "cp1252"
    from charset_normalizer import from_bytes

    matches = [
        match
        for match in from_bytes(sample, cp_isolation=_CODE_PAGES.split())
        if match.encoding != "cp949" or not re.search("[\u4e00-\u9fff]", str(match))  # that is Chinese, misread
    ]
    return matches[0].encoding if matches else "cp1252"
