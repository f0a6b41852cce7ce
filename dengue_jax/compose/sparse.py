"""A sparse matrix that multiplies by gathering alone.

Scatter-adds are slow on a CPU, and on a GPU their order, and so their rounding, varies from run to run. Here every row
has the same number of entries, padded with zeros (the ELLPACK format). Where a few hubs would make that wasteful, long
rows are cut into pieces, and a further factor adds the pieces up.
"""

from typing import NamedTuple

import numpy as np

from dengue_jax.core.pytree import Pytree
from dengue_jax.core.state import Scalar
from dengue_jax.lazy import jax, jnp, scipy

_WIDEST_ROW = 32
_ROWS_IN_L1_CACHE = 1000
_ROWS_IN_L2_CACHE = 12_000


class Ellpack(NamedTuple):
    """A matrix as the columns and the weights of each row's entries, both (rows, width)."""

    columns: Scalar
    weights: Scalar


class Sparse(Pytree):
    """A square matrix, as `factors` that are applied one after another."""

    factors: tuple[Ellpack, ...]

    @staticmethod
    def from_entries(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, size: int) -> "Sparse":
        if size < _ROWS_IN_L1_CACHE:
            return Sparse(factors=tuple(_factorise(rows, columns, weights, size)))
        # Taking neighbours one after another (Cuthill and McKee 1969) keeps what is gathered in the cache.
        links = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(links)
        rank = np.argsort(order)
        factors = []
        if size >= _ROWS_IN_L2_CACHE:
            factors += _permutation(order)
            columns = rank[columns]
        *leading, last = _factorise(rank[rows], columns, weights, size)
        if leading:  # the factor that adds up the pieces can put them back in order too
            return Sparse(factors=(*factors, *leading, Ellpack(last.columns[rank], last.weights[rank])))
        return Sparse(factors=(*factors, last, *_permutation(rank)))

    def times(self, vectors: list[Scalar]) -> list[Scalar]:
        """Return the product with each of `vectors`, (size, ...). They are gathered together, to read an index once."""
        parts = [vector.reshape(len(vector), -1) for vector in vectors]
        ends = np.cumsum([part.shape[1] for part in parts])
        padding = -ends[-1] % 4 if ends[-1] > 2 else 0  # a row of four is one SIMD load
        block = jnp.concatenate([*parts, jnp.zeros((len(parts[0]), padding), parts[0].dtype)], axis=1)
        for columns, weights in self.factors:
            # The barrier keeps the entries as they lie. XLA would cut them into columns once, before any loop.
            block = jax.jit(_multiply)(*jax.lax.optimization_barrier((block, columns, weights)))
        products = jnp.split(jax.lax.optimization_barrier(block), ends, axis=1)
        return [product.reshape(vector.shape) for product, vector in zip(products, vectors, strict=False)]


def _permutation(sources: np.ndarray) -> list[Ellpack]:
    size = len(sources)
    return _factorise(np.arange(size), sources, np.ones(size), size)


def _factorise(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, size: int) -> list[Ellpack]:
    """Return one factor if no row need be cut; or else one with a row for each piece, and those that add them up."""
    order = np.lexsort((columns, rows))
    rows = rows[order]
    lengths = np.bincount(rows, minlength=size)
    width = min(range(1, _WIDEST_ROW + 1), key=lambda width: _cost(lengths, width))
    is_last = width >= lengths.max()
    pieces = np.ones(size, int) if is_last else -(-lengths // width)
    position = np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]  # of each entry in its row
    piece = (np.cumsum(pieces) - pieces)[rows] + position // width
    factor = Ellpack(np.zeros((pieces.sum(), width), np.int32), np.zeros((pieces.sum(), width)))
    factor.columns[piece, position % width] = columns[order]
    factor.weights[piece, position % width] = weights[order]
    if is_last:
        return [factor]
    row_of_piece = np.repeat(np.arange(size), pieces)
    return [factor, *_factorise(row_of_piece, np.arange(pieces.sum()), np.ones(pieces.sum()), size)]


def _cost(lengths: np.ndarray, width: int) -> float:
    """Return about how many entries a product reads, if rows of these `lengths` are cut to `width`."""
    if width >= lengths.max():
        return width * len(lengths)
    if width == 1:  # pieces of one would never get fewer
        return np.inf
    pieces = -(-lengths // width)
    return (width + 2) * pieces.sum() + min(pieces.max(), 4) * len(lengths)


def _multiply(block: Scalar, columns: Scalar, weights: Scalar) -> Scalar:
    """Return the weighted sums of rows of `block`, unrolled. XLA fuses a gather only if it keeps its axes."""
    axes = jax.lax.GatherDimensionNumbers(offset_dims=(1, 2), collapsed_slice_dims=(), start_index_map=(0,))

    def term(entry: int) -> Scalar:
        column = jnp.uint32(columns[:, entry : entry + 1])
        rows = jax.lax.gather(block, column, axes, (1, block.shape[1]), mode="promise_in_bounds")
        return rows * weights[:, entry, None, None]

    return sum(map(term, range(1, columns.shape[1])), term(0))[:, 0]
