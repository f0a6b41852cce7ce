"""Which runs share a tile.

A tile takes the shortest step that any of its runs needs, so it wastes least when they are alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dengue_jax.core.system import System
from dengue_jax.study.design import Rows


class Tiles(NamedTuple):
    """Spare lanes repeat a run. A tile that is not `fresh` goes on from the tile before, as that stood on its day."""

    runs: np.ndarray  # (tiles, lanes)
    fresh: np.ndarray
    days: np.ndarray


def in_order(order: np.ndarray, lanes: int) -> Tiles:
    runs = np.pad(order, (0, -len(order) % lanes), "edge").reshape(-1, lanes)
    return Tiles(runs, np.ones(len(runs), bool), np.zeros(len(runs), np.int32))


def groups_of(rows: Rows, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first run of each distinct row, and each run's number among those."""
    table = np.column_stack([np.zeros(count), *(x.reshape(count, -1) for x in rows.values())])
    order = np.lexsort(table.T)
    new = np.append(True, (table[order[1:]] != table[order[:-1]]).any(1))
    group = np.empty(count, int)
    group[order] = np.cumsum(new) - 1
    return order[new], group


def timing_of(model: System) -> list[str]:
    """The parameters that move a model's breaks. A tile stops at the breaks of all its runs."""
    return [name for name, about in model.parameters().items() if about.role in ("timing", "delay")]


def like_runs_together(rows: Rows, count: int, lanes: int, timing: Sequence[str] = ()) -> np.ndarray:
    """An order of the runs: by their `timing` if that varies, or else as the leaves of a k-d tree."""
    rows = {name: column for name, column in rows.items() if column.ndim == 1}
    if varied := [rows[name] for name in timing if name in rows and np.ptp(rows[name])]:
        return np.lexsort(varied[::-1])
    columns = [column for column in rows.values() if np.ptp(column)]
    size = 1 << (count - 1).bit_length()
    halvings, order = max(0, (size // lanes).bit_length() - 1), np.arange(size, dtype=np.uint64)
    for turn, column in enumerate(columns[:halvings]):
        # Sorting numbers that hold a run's value above its own number is far quicker than sorting by key.
        key = np.full(size, 2**32 - 1, np.uint64)  # padding, which every sort sends to the end
        key[:count] = (column - column.min()).astype(np.float32).view(np.uint32)
        done = sum(len(range(earlier, halvings, len(columns))) for earlier in range(turn))
        packed = (key[order] << np.uint64(32) | order).reshape(2**done, -1)
        order = np.sort(packed).ravel() & np.uint64(2**32 - 1)
    return order[order < count].astype(np.intp)
