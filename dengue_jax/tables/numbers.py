"""Numbers with either decimal mark, and with thousands marks."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.spelling import option
from dengue_jax.tables.words import is_missing

_ANY_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,'\u2019\s]*|[.,]\d+)([eE][-+]?\d+)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 may be near one, or above a thousand
_THOUSANDS_SPACE = re.compile(r"(?<=\d)['\u2019\s](?=\d{3}(?!\d))")
_THOUSANDS_MARK = {".": ",", ",": "."}  # that goes with each decimal mark
_NUMBER_WITH = {
    point: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}(\{group}\d\d)*(\{group}\d{{3}})+)(\{point}\d*)?|\{point}\d+)([eE][-+]?\d+)?"
    )
    for point, group in _THOUSANDS_MARK.items()
}


class Typed(str):
    """A number or date that its file stored as one, so that its spelling is ours and leaves no doubt."""


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number, in any convention."""
    return _ANY_NUMBER.fullmatch(cell) is not None


def parse_numbers(
    cells: Sequence[str],
    row_numbers: Sequence[int],
    name: str,
    *,
    decimal: str | None = None,
    delimiter: str = "",
    whole: bool = False,
    neighbours: Iterable[str] = (),
    mark_remedy: str | None = None,
    text_remedy: str = "",
) -> np.ndarray:
    """Return the column `name` as floats, NaN where missing.

    Where 1.234 could be read two ways, `decimal` decides, then the rest of the column, then whether the numbers
    should be `whole`, then the cells of its `neighbours`, then the file's `delimiter`. If none does, the refusal
    ends in `mark_remedy`. That of a cell which is no number at all ends in `text_remedy`.
    """
    plain = None if decimal == "," else _parse_plain(cells, point_is_decimal=decimal == ".")
    if plain is not None:
        return plain

    def locate(cell: str) -> str:
        return f'row {row_numbers[cells.index(cell)]}: {name} = "{cell[:60]}"'

    texts = list(dict.fromkeys(cell for cell in cells if not isinstance(cell, Typed)))
    mark = decimal or _infer_decimal_mark(texts, name, delimiter, whole, neighbours)
    if mark is None:
        cell = next(cell for cell in texts if _AMBIGUOUS.fullmatch(_tidy(cell)))
        remedy = mark_remedy or f"Give {option('decimal', '.')} or {option('decimal', ',')}."
        raise InputError(f"{locate(cell)} may have a decimal mark or a thousands mark. {remedy}")
    parsed = {}
    for cell in texts:
        text = _tidy(cell)
        if _NUMBER_WITH[mark].fullmatch(text):
            parsed[cell] = float(text.replace(_THOUSANDS_MARK[mark], "").replace(",", "."))
        elif is_missing(cell):
            parsed[cell] = np.nan
        elif _proven_marks([cell]):
            raise InputError(f'{locate(cell)} is not a number with the decimal mark "{mark}".')
        else:
            raise InputError(f"{locate(cell)} is not a number.{text_remedy}")
    for cell in cells:
        if isinstance(cell, Typed) and not is_number(cell):
            raise InputError(f"{locate(cell)} is not a number.{text_remedy}")
    return np.array([float(cell) if isinstance(cell, Typed) else parsed[cell] for cell in cells])


def _tidy(cell: str) -> str:
    """Return a cell with a plain minus, and without Excel's leading apostrophe or spaces between thousands."""
    return _THOUSANDS_SPACE.sub("", cell.replace("\u2212", "-").removeprefix("'"))


def _parse_plain(cells: Sequence[str], point_is_decimal: bool) -> np.ndarray | None:
    """Return a column quickly, if Python reads it as it stands and its points are proved decimal."""
    try:
        values = np.fromiter((float(cell or "nan") for cell in cells), float, len(cells))
    except ValueError:
        return None
    if "_" in "".join(cells):  # which Python takes for a thousands mark
        return None
    ambiguous = False
    for cell in cells:
        if "." in cell and not isinstance(cell, Typed):
            if point_is_decimal or not _AMBIGUOUS.fullmatch(cell):
                return values
            ambiguous = True
    return None if ambiguous else values


def _proven_marks(cells: Iterable[str]) -> list[str]:
    """Return each decimal mark that is the only way to read some cell, in the order that they turn up."""
    proven = []
    for cell in cells:
        if not isinstance(cell, Typed) and ("." in cell or "," in cell):
            marks = [mark for mark, pattern in _NUMBER_WITH.items() if pattern.fullmatch(_tidy(cell))]
            if len(marks) == 1 and marks[0] not in proven:
                proven.append(marks[0])
    return proven


def _infer_decimal_mark(
    texts: list[str], name: str, delimiter: str, whole: bool, neighbours: Iterable[str]
) -> str | None:
    if proven := _proven_marks(texts):
        return proven[0]
    numbers = [_tidy(cell) for cell in texts if is_number(cell)]
    ambiguous = [cell for cell in numbers if _AMBIGUOUS.fullmatch(cell)]
    if not ambiguous:
        return "."
    marks = {cell[-4] for cell in ambiguous}
    if len(marks) > 1:
        return None
    mark = marks.pop()
    other_mark = _THOUSANDS_MARK[mark]
    all_round = all(cell.endswith("000") for cell in ambiguous)
    unmarked_thousands = any(cell.isdigit() and len(cell) > 3 for cell in numbers)
    if whole and not all_round and not unmarked_thousands:
        warn(f'{name}: "{ambiguous[0]}" is read as {ambiguous[0].replace(mark, "")}, with a thousands mark.')
        return other_mark
    proven = _proven_marks(neighbours)
    if len(proven) == 1:
        return proven[0]
    if whole:
        return other_mark if mark == delimiter else None
    return mark if (mark, delimiter) in ((".", ","), (".", "\t"), (".", " "), (",", ";")) else None
