"""The names in a table of patches, and the edges in a table of travel between them."""

import dataclasses
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from dengue_jax.errors import InputError, located, suggest
from dengue_jax.spelling import option
from dengue_jax.tables.columns import Columns, read_columns
from dengue_jax.tables.formats.sources import TableSource, describe
from dengue_jax.tables.headings import NamedColumns, find_column, is_heading, quote_list

_TOTALS = ("total", "totals", "sum", "jumlah")


@dataclasses.dataclass(frozen=True)
class Edges:
    """Travel as a table gives it. Each array has the shape (edges,).

    `origins` and `destinations` index `names`, and `rows` are the file's. `heading` is that of an edge list's rates.
    """

    names: tuple[str, ...]
    origins: np.ndarray
    destinations: np.ndarray
    rates: np.ndarray
    rows: np.ndarray
    heading: str = ""


def patch_names(table: Columns, column: str) -> tuple[str, ...]:
    """Return the names in `column`, refusing an empty or a repeated one."""
    first_rows: dict[str, int] = {}
    for row, cell in zip(table.rows, table.cells[column], strict=True):
        name = _normalise(cell)
        if not name:
            raise InputError(f"row {row}: the patch has no name.")
        if name in first_rows:
            raise InputError(
                f'row {row}: the patch "{name}" is repeated from row {first_rows[name]}. Name each once, or '
                f"choose rows with {option('where')}."
            )
        first_rows[name] = row
    return tuple(first_rows)


def read_travel(source: TableSource, names: Sequence[str] | None) -> Edges:
    """Return the edges of a table that needs no options. See `edges_of`."""
    table = read_columns(source, expected=is_heading)
    with located(f"{describe(source)}:"):
        return edges_of(table, names, {})


def edges_of(table: Columns, names: Sequence[str] | None, named: NamedColumns, add_repeats: bool = False) -> Edges:
    """Return the edges of an edge list, or of a square matrix with a row for each origin.

    Without `names`, the table names the patches. A pair that comes twice is refused, unless `add_repeats`.
    """
    origin = find_column(table, "from", named)
    destination = find_column(table, "to", named)
    if origin is not None and destination is not None:
        edges = _read_edge_list(table, origin, destination, find_column(table, "rate", named), names)
    else:
        edges = _read_matrix(table, names, origin if "from" in named else None)
    invalid = ~(np.isfinite(edges.rates) & (edges.rates >= 0))
    if invalid.any():
        edge = int(invalid.argmax())
        fault = f"negative ({edges.rates[edge]:g})" if edges.rates[edge] < 0 else "missing or not finite"
        raise InputError(f"row {edges.rows[edge]}: the rate {_route(edges, edge)} is {fault}; it must be zero or more.")
    pairs = edges.origins * len(edges.names) + edges.destinations
    _, firsts, pair_of_edge = np.unique(pairs, return_index=True, return_inverse=True)
    if add_repeats:
        rates = np.bincount(pair_of_edge, edges.rates)
        return Edges(
            edges.names, edges.origins[firsts], edges.destinations[firsts], rates, edges.rows[firsts], edges.heading
        )
    originals = firsts[pair_of_edge]
    repeated = originals != np.arange(len(pairs))
    if repeated.any():
        edge = int(repeated.argmax())
        raise InputError(
            f"row {edges.rows[edge]}: travel {_route(edges, edge)} is repeated from row {edges.rows[originals[edge]]}. "
            f"Give each pair once, or give {option('where')} or {option('repeats', 'sum')}."
        )
    return edges


def _normalise(name: str) -> str:
    """Return a name in which an accent or a space is the same, however it was typed."""
    return unicodedata.normalize("NFC", name).replace("\xa0", " ")


def _route(edges: Edges, edge: int) -> str:
    return f'from "{edges.names[edges.origins[edge]]}" to "{edges.names[edges.destinations[edge]]}"'


def _patch_indices(cells: Sequence[str], rows: Sequence[int], index_of: Mapping[str, int]) -> np.ndarray:
    indices = np.array([index_of.get(_normalise(cell), -1) for cell in cells], int)
    if (indices < 0).any():
        first = int(indices.argmin())
        raise InputError(f'row {rows[first]}: unknown patch "{cells[first]}". {suggest(cells[first], index_of)}')
    return indices


def _unknown_headings(table: Columns) -> InputError:
    return InputError(
        f'an edge list needs the columns "from", "to" and "rate", but it has {quote_list([*table.cells], "and")}. '
        f'Say which they are with {option("columns")}, as in columns = {{ from = "...", to = "...", rate = "..." }}. '
        "A matrix needs the same names across the top as down the side."
    )


def _read_edge_list(
    table: Columns, origin: str, destination: str, rate: str | None, names: Sequence[str] | None
) -> Edges:
    if rate is None:
        raise _unknown_headings(table)
    if not names:
        pairs = zip(table.cells[origin], table.cells[destination], strict=True)
        names = list(dict.fromkeys(_normalise(cell) for pair in pairs for cell in pair if cell))
    index_of = {name: index for index, name in enumerate(names)}
    origins = _patch_indices(table.cells[origin], table.rows, index_of)
    destinations = _patch_indices(table.cells[destination], table.rows, index_of)
    return Edges(tuple(names), origins, destinations, table.numbers(rate), np.array(table.rows), rate)


def _read_matrix(table: Columns, names: Sequence[str] | None, side: str | None) -> Edges:
    """Return the edges of a matrix whose origins are in the column `side`, or else in the first."""
    if side is None:
        side = next(iter(table.cells))
    headings = [heading for heading in table.cells if heading != side]
    labels = table.cells[side]
    if headings and {*map(_normalise, labels), *(names or ())}.isdisjoint(map(_normalise, headings)):
        raise _unknown_headings(table)
    if names and len(table.cells) == len(table.rows) and _normalise(side) in names:  # named across the top only
        headings = labels = list(table.cells)
    rates = np.empty((len(labels), len(headings)))
    for column, heading in enumerate(headings):
        rates[:, column] = table.numbers(heading)
        rates[[not cell for cell in table.cells[heading]], column] = 0  # an empty cell is no travel
    if _ends_in_total(headings, rates.T, names):
        headings = headings[:-1]
        rates = rates[:, :-1]
    if _ends_in_total(labels, rates, names):
        labels = labels[:-1]
        rates = rates[:-1]
    if len(labels) != len(headings):
        raise InputError(
            f"the matrix is not square: it has {len(labels)} rows (to row {table.rows[-1]}) and {len(headings)} "
            'columns of rates. Name the patches down the side and across the top, or use "from,to,rate". '
            f"{option('ignore')} and {option('skip')} leave out other columns and rows."
        )
    rows = table.rows[: len(labels)]
    side_names = patch_names(Columns({side: labels}, rows), side)
    index_of = {name: index for index, name in enumerate(names or side_names)}
    origins = _patch_indices(labels, rows, index_of)
    destinations = _patch_indices(headings, [rows[0] - 1] * len(headings), index_of)
    down, across = np.nonzero(rates)
    return Edges(tuple(index_of), origins[down], destinations[across], rates[down, across], np.array(rows)[down])


def _ends_in_total(labels: Sequence[str], lines: np.ndarray, names: Sequence[str] | None) -> bool:
    """Return whether the last of `lines` is their total: by its label, or as the sum of many that is no patch."""
    if not labels or (names and _normalise(labels[-1]) in names):
        return False
    is_sum = len(lines) > 4 and lines[-1].any() and np.allclose(lines[:-1].sum(0), lines[-1], rtol=1e-6)
    return labels[-1].casefold() in _TOTALS or bool(is_sum)
