"""Numbers with either decimal mark, and with thousands marks."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables.formats.cells import Typed
from dengue_jax.tables.words import is_missing

_LOOKS = re.compile(r"[-+\u2212]?(\d[\d.,'\u2019\s]*|[.,]\d+)([eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED = re.compile(r"(?<=\d)['\u2019\s](?=\d{3}(?!\d))")
_FORMS = {
    point: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}(\{group}\d\d)*(\{group}\d{{3}})+)(\{point}\d*)?|\{point}\d+)([eE][-+]?\d+)?"
    )
    for point, group in (".,", ",.")
}


def is_number(cell: str) -> bool:
    return _LOOKS.fullmatch(cell) is not None


def _tidy(cell: str) -> str:
    return _SPACED.sub("", cell.replace("\u2212", "-").removeprefix("'"))


def marks_shown(cells: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some cell proves, with that cell."""
    shown: dict[str, str] = {}
    for cell in cells:
        if not isinstance(cell, Typed) and ("." in cell or "," in cell):
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(_tidy(cell))]
            if len(fits) == 1:
                shown.setdefault(fits[0], cell)
    return shown


def parse_numbers(
    cells: Sequence[str],
    rows: Sequence[int],
    name: str,
    *,
    decimal: str | None = None,
    delimiter: str = "",
    whole: bool = False,
    neighbours: Iterable[str] = (),
    remedy: str = 'Give --decimal "." or --decimal ",".',
) -> np.ndarray:
    """A column as floats, NaN where missing. Where 1.234 could be read two ways, the rest of the column
    decides, then whether the numbers should be `whole`, then the `neighbours`, then the `delimiter`."""
    if decimal != "," and (plain := _plain(cells, decided=decimal == ".")) is not None:
        return plain
    texts = list(dict.fromkeys(cell for cell in cells if not isinstance(cell, Typed)))
    mark = decimal or _decimal_mark(texts, name, delimiter, whole, neighbours)
    if mark is None:
        cell = next(cell for cell in texts if _EITHER.fullmatch(_tidy(cell)))
        raise InputError(
            f'row {rows[cells.index(cell)]}: {name} = "{cell}" may have a decimal mark or a thousands mark. ' + remedy
        )
    known = {}
    for cell in texts:
        if _FORMS[mark].fullmatch(text := _tidy(cell)):
            known[cell] = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        elif is_missing(cell):
            known[cell] = np.nan
        else:
            other = f' with the decimal mark "{mark}"' if marks_shown([cell]) else ""
            raise InputError(f'row {rows[cells.index(cell)]}: {name} = "{cell[:60]}" is not a number{other}.')
    for row, cell in zip(rows, cells, strict=True):
        if isinstance(cell, Typed) and not is_number(cell):
            raise InputError(f'row {row}: {name} = "{cell}" is not a number.')
    return np.array([float(cell) if isinstance(cell, Typed) else known[cell] for cell in cells])


def _plain(cells: Sequence[str], decided: bool) -> np.ndarray | None:
    """The quick way, for a column that Python reads as it stands and that proves its points decimal."""
    try:
        values = np.fromiter((float(cell or "nan") for cell in cells), float, len(cells))
    except ValueError:
        return None
    if "_" in "".join(cells):
        return None
    doubtful = False
    for cell in cells:
        if "." in cell and not isinstance(cell, Typed):
            if decided or not _EITHER.fullmatch(cell):
                return values
            doubtful = True
    return None if doubtful else values


def _decimal_mark(texts: list[str], name: str, delimiter: str, whole: bool, neighbours: Iterable[str]) -> str | None:
    if shown := marks_shown(texts):
        return next(iter(shown))
    numbers = [_tidy(cell) for cell in texts if is_number(cell)]
    doubtful = [cell for cell in numbers if _EITHER.fullmatch(cell)]
    if not doubtful:
        return "."
    if len({cell[-4] for cell in doubtful}) > 1:
        return None
    mark = doubtful[0][-4]
    other = "," if mark == "." else "."
    round_only = all(cell.endswith("000") for cell in doubtful)
    if whole and not round_only and not any(cell.isdigit() and len(cell) > 3 for cell in numbers):
        warn(f'{name}: "{doubtful[0]}" is read as {doubtful[0].replace(mark, "")}, with a thousands mark.')
        return other
    if len(beside := marks_shown(neighbours)) == 1:
        return next(iter(beside))
    if whole:
        return other if mark == delimiter else None
    return mark if (mark, delimiter) in ((".", ","), (".", "\t"), (".", " "), (",", ";")) else None
