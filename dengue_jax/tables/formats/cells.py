"""Rows of cells, which every format becomes."""

import dataclasses
import datetime
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import Any

from dengue_jax.errors import InputError, suggest
from dengue_jax.tables.series import Series

MAX_CELLS = 20_000_000
Outline = list[list[list[list[float]]]]  # polygons, of rings, of points, as in a GeoJSON MultiPolygon


class Typed(str):
    """A number or date that its file stored as one, so that its spelling is ours and leaves no doubt."""


@dataclasses.dataclass(frozen=True)
class Grid:
    """The rows that are not empty, and their `numbers` in the file. Only a text file has a `delimiter`.

    It is `headed` if its format makes the first row the headings. A map has `outlines`, by row number.
    """

    rows: list[list[str]]
    numbers: list[int]
    name: str = ""
    delimiter: str = ""
    headed: bool = False
    outlines: dict[int, Outline] = dataclasses.field(default_factory=dict)
    series: dict[str, Series] = dataclasses.field(default_factory=dict)


def cell(value: Any) -> str:
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if (text := str(value)) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, datetime.date):
        return Typed(text[:19].removesuffix(" 00:00:00"))
    return Typed(text.removesuffix(".0"))


def from_values(records: Iterable[Iterable[Any]], name: str, headed: bool = False) -> Grid:
    rows, numbers, size = [], [], 0
    for number, record in enumerate(records, 1):
        cells = list(map(cell, record))
        while cells and not cells[-1]:
            cells.pop()
        check_size(size := size + len(cells) + 1)
        if cells:
            rows.append(cells)
            numbers.append(number)
    return Grid(rows, numbers, name, headed=headed)


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells.")


def from_frame(frame: Any, name: str = "") -> Grid:
    """A pandas DataFrame, with its index if that says anything."""
    if hasattr(frame.index, "to_timestamp"):
        frame = frame.set_axis(frame.index.to_timestamp())
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    header = ["value" if heading == 0 else heading for heading in frame.columns]
    return from_values([header, *frame.itertuples(index=False, name=None)], name, headed=True)


def pick(names: list[str], wanted: str | None, what: str) -> str:
    """The sheet, or the file in a zip, that the user asked for."""
    if wanted is None:
        raise InputError(f"it holds {len(names)} {what} ({', '.join(names[:12])}). Choose one with --sheet.")
    for name in names:
        if str(wanted).casefold() in (name.casefold(), PurePosixPath(name).name.casefold()):
            return name
    raise InputError(f'--sheet "{wanted}" is not among its {what}. {suggest(wanted, names)}')
