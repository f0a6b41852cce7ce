"""A sparse matrix that multiplies by gathering alone.

Scatter-adds are slow on a CPU, and on a GPU their order, and so their rounding, varies from run to run.
Here every row has the same number of entries, padded with zeros. Where a few hubs would make that wasteful,
long rows are cut into pieces, and a further layer adds the pieces up.
"""

from typing import Any

import numpy as np

from dengue_jax.core.pytree import Pytree
from dengue_jax.lazy import jax, jnp, scipy

_WIDEST = 32
_OUTGROWS_FIRST_CACHE, _OUTGROWS_SECOND = 1000, 12_000  # rows


class Sparse(Pytree):
    layers: tuple[tuple[Any, Any], ...]  # columns and weights, each of shape (rows, width)

    @staticmethod
    def from_entries(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, size: int) -> "Sparse":
        if size < _OUTGROWS_FIRST_CACHE:
            return Sparse._layered(rows, columns, weights, size)
        # Taking neighbours one after another keeps what is gathered in the cache.
        links = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(links)
        rank, everyone = np.argsort(order), np.arange(size)
        layers: tuple[tuple[Any, Any], ...] = ()
        if size >= _OUTGROWS_SECOND:
            layers, columns = Sparse._layered(everyone, order, np.ones(size), size).layers, rank[columns]
        *inner, last = Sparse._layered(rank[rows], columns, weights, size).layers
        if inner:  # the layer that adds up the pieces can put them back in order too
            return Sparse(layers=(*layers, *inner, (last[0][rank], last[1][rank])))
        return Sparse(layers=(*layers, last, *Sparse._layered(everyone, rank, np.ones(size), size).layers))

    @staticmethod
    def _layered(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, size: int) -> "Sparse":
        order = np.lexsort((columns, rows))
        rows, columns, weights = rows[order], columns[order], weights[order]
        layers = []
        while True:
            lengths = np.bincount(rows, minlength=size)
            width = _cheapest_width(lengths)
            last = width >= lengths.max()
            pieces = np.ones(size, int) if last else -(-lengths // width)
            place = np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]
            where = ((np.cumsum(pieces) - pieces)[rows] + place // width, place % width)
            layer = np.zeros((pieces.sum(), width), np.int32), np.zeros((pieces.sum(), width))
            layer[0][where], layer[1][where] = columns, weights
            layers.append(layer)
            if last:
                return Sparse(layers=tuple(layers))
            rows, columns, weights = (
                np.repeat(np.arange(size), pieces),
                np.arange(pieces.sum()),
                np.ones(pieces.sum()),
            )

    def times(self, vectors: list[Any]) -> list[Any]:
        """The product with each of `vectors`. They are gathered together, so each index is read once."""
        parts = [vector.reshape(len(vector), -1) for vector in vectors]
        ends = np.cumsum([part.shape[1] for part in parts])
        spare = -ends[-1] % 4 if ends[-1] > 2 else 0  # a row of four is one SIMD load
        x = jnp.concatenate([*parts, jnp.zeros((len(parts[0]), spare), parts[0].dtype)], axis=1)
        for columns, weights in self.layers:
            # The barrier keeps the entries as they lie. XLA would cut them into columns once, before any loop.
            x = jax.jit(_gathered)(*jax.lax.optimization_barrier((x, columns, weights)))
        x = jax.lax.optimization_barrier(x)
        return [part.reshape(v.shape) for part, v in zip(jnp.split(x, ends, axis=1), vectors, strict=False)]


def _gathered(x: Any, columns: Any, weights: Any) -> Any:
    """The weighted sum of rows of `x`, written out. XLA fuses a gather only if it keeps its axes."""
    axes = jax.lax.GatherDimensionNumbers(offset_dims=(1, 2), collapsed_slice_dims=(), start_index_map=(0,))

    def term(entry: int) -> Any:
        column = jnp.uint32(columns[:, entry : entry + 1])
        rows = jax.lax.gather(x, column, axes, (1, x.shape[1]), mode="promise_in_bounds")
        return rows * weights[:, entry, None, None]

    return sum(map(term, range(1, columns.shape[1])), term(0))[:, 0]


def _cheapest_width(lengths: np.ndarray) -> int:
    def cost(width: int) -> float:
        if width >= lengths.max():
            return width * len(lengths)
        if width == 1:  # pieces of one would never get fewer
            return np.inf
        pieces = -(-lengths // width)
        return (width + 2) * pieces.sum() + min(pieces.max(), 4) * len(lengths)

    return min(range(1, _WIDEST + 1), key=cost)
