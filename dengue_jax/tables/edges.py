"""Patch tables and travel tables."""

import dataclasses
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dengue_jax.errors import InputError, located, suggest
from dengue_jax.tables.columns import Columns, read_columns
from dengue_jax.tables.headings import Named, find_column, is_heading, listed

_TOTALS = ("total", "totals", "sum", "jumlah")


def _name(cell: str) -> str:
    """An accent or a space is the same, however it was typed."""
    return unicodedata.normalize("NFC", cell).replace("\xa0", " ")


def patch_names(table: Columns, column: str) -> tuple[str, ...]:
    seen: dict[str, int] = {}
    for row, cell in zip(table.rows, table.cells[column], strict=True):
        if not cell:
            raise InputError(f"row {row}: the patch has no name.")
        if (name := _name(cell)) in seen:
            raise InputError(
                f'row {row}: the patch "{name}" is repeated from row {seen[name]}. Name each once, or '
                "choose rows with --where."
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
    heading: str = ""  # of an edge list's rates


def read_travel(path: Path, names: Sequence[str] | None) -> Edges:
    table = read_columns(path, expected=is_heading)
    with located(f"{path}:"):
        return edges_of(table, names, {})


def edges_of(table: Columns, names: Sequence[str] | None, named: Named, add_repeats: bool = False) -> Edges:
    """An edge list, or a square matrix with a row for each origin. Without `names`, it names the patches."""
    origin, destination = find_column(table, "from", named), find_column(table, "to", named)
    if origin is not None and destination is not None:
        edges = _edge_list(table, origin, destination, find_column(table, "rate", named), names)
    else:
        edges = _matrix(table, names, origin if "from" in named else None)
    for bad in np.flatnonzero(~(np.isfinite(edges.rates) & (edges.rates >= 0)))[:1]:
        fault = f"negative ({edges.rates[bad]:g})" if edges.rates[bad] < 0 else "missing or not finite"
        raise InputError(f"row {edges.rows[bad]}: the rate {_ends(edges, bad)} is {fault}; it must be zero or more.")
    pairs = edges.origins * len(edges.names) + edges.destinations
    _, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
    if add_repeats:
        origins, destinations, rows = (x[firsts] for x in (edges.origins, edges.destinations, edges.rows))
        return Edges(edges.names, origins, destinations, np.bincount(which, edges.rates), rows, edges.heading)
    for again in np.flatnonzero(firsts[which] != np.arange(len(which)))[:1]:
        raise InputError(
            f"row {edges.rows[again]}: travel {_ends(edges, again)} is repeated from row "
            f"{edges.rows[firsts[which[again]]]}. Give each pair once, or give --where or --repeats sum."
        )
    return edges


def _ends(edges: Edges, index: int) -> str:
    return f'from "{edges.names[edges.origins[index]]}" to "{edges.names[edges.destinations[index]]}"'


def _numbered(cells: Sequence[str], rows: Sequence[int], numbers: Mapping[str, int]) -> np.ndarray:
    found = np.array([numbers.get(_name(cell), -1) for cell in cells], int)
    for bad in np.flatnonzero(found < 0)[:1]:
        raise InputError(f'row {rows[bad]}: unknown patch "{cells[bad]}". {suggest(cells[bad], numbers)}')
    return found


def _edge_list(table: Columns, origin: str, destination: str, rate: str | None, names: Sequence[str] | None) -> Edges:
    if rate is None:
        raise _unknown_headings(table)
    ends = table.cells[origin], table.cells[destination]
    names = tuple(names or dict.fromkeys(_name(cell) for pair in zip(*ends, strict=True) for cell in pair if cell))
    numbers = {name: number for number, name in enumerate(names)}
    origins, destinations = (_numbered(cells, table.rows, numbers) for cells in ends)
    return Edges(names, origins, destinations, table.numbers(rate), np.array(table.rows), rate)


def _unknown_headings(table: Columns) -> InputError:
    return InputError(
        f'an edge list needs the columns "from", "to" and "rate", but it has {listed([*table.cells], "and")}. '
        'Say which they are with --columns, as in columns = { from = "...", to = "...", rate = "..." }. '
        "A matrix needs the same names across the top as down the side."
    )


def _matrix(table: Columns, names: Sequence[str] | None, side: str | None) -> Edges:
    corner = next(iter(table.cells)) if side is None else side
    heads = [head for head in table.cells if head != corner]
    if heads and not {*map(_name, heads)} & {*map(_name, table.cells[corner]), *(names or ())}:
        raise _unknown_headings(table)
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
            'columns of rates. Name the patches down the side and across the top, or use "from,to,rate". '
            "--ignore and --skip leave out other columns and rows."
        )
    rows = table.rows[: len(labels)]
    own = patch_names(Columns({corner: labels}, rows), corner)
    numbers = {name: number for number, name in enumerate(names or own)}
    origins, destinations = (_numbered(labels, rows, numbers), _numbered(heads, [rows[0] - 1] * len(heads), numbers))
    down, across = np.nonzero(values)
    return Edges(tuple(numbers), origins[down], destinations[across], values[down, across], np.array(rows)[down])


def _is_total(label: Sequence[str], lines: np.ndarray, names: Sequence[str] | None) -> bool:
    """Whether the last of `lines` is their total: by its `label`, or as the sum of many that is no patch."""
    if not label or (names and _name(label[0]) in names):
        return False
    summed = len(lines) > 4 and lines[-1].any() and np.allclose(lines[:-1].sum(0), lines[-1], rtol=1e-6)
    return label[0].casefold() in _TOTALS or bool(summed)
