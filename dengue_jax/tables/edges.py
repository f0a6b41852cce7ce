"""Patch tables and travel tables."""

import dataclasses
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dengue_jax.errors import InputError, located, suggest
from dengue_jax.tables.columns import Columns, read_columns

_OTHER_NAMES = {
    "population": r"pop|(population|populacao|poblacion|penduduk)([ _]?\d{4})?",
    "latitude": r"lat|latitud",
    "longitude": r"lon|lng|long|longitud",
    "from": r"origin|source",
    "to": r"destination|target",
    "rate": r"share|trips|flow|people|weight",
}
_TOTALS = ("total", "totals", "sum", "jumlah")


def _name(cell: str) -> str:
    return unicodedata.normalize("NFC", cell)  # an accent is the same accent, however it was typed


def find_column(table: Columns, wanted: str) -> str | None:
    """The column that goes by the name `wanted`, in any letter case, or else by a usual other name."""
    for pattern in (re.escape(wanted), _OTHER_NAMES.get(wanted, "(?!)")):
        found = [name for name in table.cells if re.fullmatch(pattern, name, re.IGNORECASE)]
        if len(found) > 1:
            raise InputError(
                f'both "{found[0]}" and "{found[1]}" could be the column "{wanted}". Rename one.'
            )
        if found:
            return found[0]
    return None


def patch_names(table: Columns, column: str) -> tuple[str, ...]:
    seen: dict[str, int] = {}
    for row, cell in zip(table.rows, table.cells[column], strict=True):
        if not cell:
            raise InputError(f"row {row}: the patch has no name.")
        if (name := _name(cell)) in seen:
            raise InputError(
                f'row {row}: the patch "{name}" is repeated from row {seen[name]}. Name each once.'
            )
        seen[name] = row
    return tuple(seen)


@dataclasses.dataclass(frozen=True)
class Edges:
    """Travel as a table gives it. `origins` and `destinations` index `names`; `rows` are the file's."""

    names: tuple[str, ...]
    origins: np.ndarray
    destinations: np.ndarray
    rates: np.ndarray
    rows: np.ndarray


def read_travel(path: Path, names: Sequence[str] | None) -> Edges:
    """An edge list, or a square matrix with a row for each origin. Without `names`, it names the patches."""
    table = read_columns(path)
    with located(f"{path}:"):
        origin, destination = find_column(table, "from"), find_column(table, "to")
        edges = (
            _edge_list(table, origin, destination, names) if origin and destination else _matrix(table, names)
        )
        for bad in np.flatnonzero(~(np.isfinite(edges.rates) & (edges.rates >= 0)))[:1]:
            ends = f'"{edges.names[edges.origins[bad]]}" to "{edges.names[edges.destinations[bad]]}"'
            fault = f"negative ({edges.rates[bad]:g})" if edges.rates[bad] < 0 else "missing or not finite"
            raise InputError(
                f"row {edges.rows[bad]}: the rate from {ends} is {fault}; it must be zero or more."
            )
        return edges


def _numbered(cells: Sequence[str], rows: Sequence[int], numbers: Mapping[str, int]) -> np.ndarray:
    found = np.array([numbers.get(_name(cell), -1) for cell in cells], int)
    for bad in np.flatnonzero(found < 0)[:1]:
        raise InputError(f'row {rows[bad]}: unknown patch "{cells[bad]}". {suggest(cells[bad], numbers)}')
    return found


def _edge_list(table: Columns, origin: str, destination: str, names: Sequence[str] | None) -> Edges:
    if (rate := find_column(table, "rate")) is None:
        raise InputError('an edge list needs the columns "from", "to" and "rate".')
    ends = table.cells[origin], table.cells[destination]
    names = tuple(
        names or dict.fromkeys(_name(cell) for pair in zip(*ends, strict=True) for cell in pair if cell)
    )
    numbers = {name: number for number, name in enumerate(names)}
    origins, destinations = (_numbered(cells, table.rows, numbers) for cells in ends)
    _, firsts, which = np.unique(origins * len(names) + destinations, return_index=True, return_inverse=True)
    for again in np.flatnonzero(firsts[which] != np.arange(len(which)))[:1]:
        raise InputError(
            f'row {table.rows[again]}: travel from "{ends[0][again]}" to "{ends[1][again]}" is repeated from '
            f"row {table.rows[firsts[which[again]]]}. Give each pair once."
        )
    return Edges(names, origins, destinations, table.numbers(rate), np.array(table.rows))


def _matrix(table: Columns, names: Sequence[str] | None) -> Edges:
    corner, *heads = table.cells
    if names and len(table.cells) == len(table.rows) and _name(corner) in names:  # named across the top only
        heads = labels = list(table.cells)
    else:
        labels = table.cells[corner]
    values = np.column_stack([table.numbers(head) for head in heads]) if heads else np.empty((len(labels), 0))
    for column, head in enumerate(heads):
        values[[not cell for cell in table.cells[head]], column] = 0  # an empty cell is no travel
    if _is_total(heads[-1:], values.T, names):
        heads, values = heads[:-1], values[:, :-1]
    if _is_total(labels[-1:], values, names):
        labels, values = labels[:-1], values[:-1]
    if len(labels) != len(heads):
        raise InputError(
            f"the matrix is not square: it has {len(labels)} rows (to row {table.rows[-1]}) and {len(heads)} "
            'columns of rates. Name the patches down the side and across the top, or use "from,to,rate".'
        )
    rows = table.rows[: len(labels)]
    own = patch_names(Columns({corner: labels}, rows), corner)
    numbers = {name: number for number, name in enumerate(names or own)}
    origins, destinations = (
        _numbered(labels, rows, numbers),
        _numbered(heads, [rows[0] - 1] * len(heads), numbers),
    )
    down, across = np.nonzero(values)
    return Edges(
        tuple(numbers), origins[down], destinations[across], values[down, across], np.array(rows)[down]
    )


def _is_total(label: Sequence[str], lines: np.ndarray, names: Sequence[str] | None) -> bool:
    """Whether the last of `lines` is their total: by its `label`, or as the sum of many that is no patch."""
    if not label or (names and _name(label[0]) in names):
        return False
    summed = len(lines) > 4 and lines[-1].any() and np.allclose(lines[:-1].sum(0), lines[-1], rtol=1e-6)
    return label[0].casefold() in _TOTALS or bool(summed)
