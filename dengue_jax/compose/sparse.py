"""A sparse matrix that multiplies by gathering alone.

Scatter-adds are slow on a CPU, and on a GPU their order, and so their rounding, varies from run to run.
Here every row has the same number of entries, padded with zeros. Where a few hubs would make that wasteful,
long rows are cut into pieces, and a further layer adds the pieces up.
"""

from typing import Any

import numpy as np

from dengue_jax.lazy import jax, jnp, scipy
from dengue_jax.models.pytree import Pytree

_WIDEST = 64
_OUTGROWS_CACHE = 12_000  # rows


class Sparse(Pytree):
    layers: tuple[tuple[Any, Any], ...]  # columns and weights, each of shape (an even width, rows)

    @staticmethod
    def from_entries(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, size: int) -> "Sparse":
        if size < _OUTGROWS_CACHE:
            return Sparse._layered(rows, columns, weights, size)
        # Numbering neighbours close together keeps what is gathered in the cache.
        links = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(links)
        rank, everyone = np.argsort(order), np.arange(size)
        there, back = (Sparse._layered(everyone, source, np.ones(size), size) for source in (order, rank))
        within = Sparse._layered(rank[rows], rank[columns], weights, size)
        return Sparse(layers=there.layers + within.layers + back.layers)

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
            where = (place % width, (np.cumsum(pieces) - pieces)[rows] + place // width)
            layer = np.zeros((width, pieces.sum()), np.int32), np.zeros((width, pieces.sum()))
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
        x = jnp.stack(vectors, axis=1)
        for columns, weights in self.layers:
            x = _gathered(x, columns, weights)
        return [x[:, index] for index in range(len(vectors))]


def _gathered(x: Any, columns: Any, weights: Any) -> Any:
    """The weighted sum of rows of `x`, two entries a pass. XLA fuses a gather only if it keeps its axes."""
    axes = jax.lax.GatherDimensionNumbers(offset_dims=(1, 2), collapsed_slice_dims=(), start_index_map=(0,))

    def add(total: Any, entries: Any) -> tuple[Any, None]:
        for column, weight in entries:
            rows = jax.lax.gather(x, column, axes, (1, x.shape[1]), mode="promise_in_bounds")
            total += rows * weight[:, None, None]
        return total, None

    pairs = [(jnp.uint32(columns[half::2, :, None]), weights[half::2]) for half in (0, 1)]
    return jax.lax.scan(add, jnp.zeros((columns.shape[1], 1, x.shape[1]), x.dtype), pairs)[0][:, 0]


def _cheapest_width(lengths: np.ndarray) -> int:
    def cost(width: int) -> int:
        if width >= lengths.max():
            return width * len(lengths)
        pieces = -(-lengths // width)
        return (width + 2) * pieces.sum() + min(pieces.max(), 4) * len(lengths)

    return min(range(2, _WIDEST + 1, 2), key=cost)
