"""Operations on `Rows`: named arrays, of swept values or of outputs, whose first axis is the runs."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from dengue_jax.study.design import Rows

if TYPE_CHECKING:
    import netCDF4

ResultArrays: TypeAlias = Mapping[str, "np.ndarray | netCDF4.Variable"]
"""The variables of a whole result in their final shapes, in memory or in an open file."""


class LabelledArray(NamedTuple):
    """A variable to add to a result, in the form that xarray takes."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, object]


def model_inputs(rows: Rows) -> Rows:
    """Return the parameters and initial states. Names that begin with @, such as "@replicate", are the engine's."""
    return {name: column for name, column in rows.items() if not name.startswith("@")}


def select(rows: Rows, runs: np.ndarray | slice | int) -> Rows:
    return {name: column[runs] for name, column in rows.items()}


def concatenate(parts: Sequence[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def assign(target: Rows, runs: np.ndarray | slice, source: Rows) -> None:
    """Overwrite the given `runs` of `target` with `source`."""
    for name, column in source.items():
        target[name][runs] = column


def merge_first_axes(rows: Rows) -> Rows:
    """Reshape each array from (a, b, ...) to (a * b, ...)."""
    return {name: column.reshape(-1, *column.shape[2:]) for name, column in rows.items()}


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """Return up to `most` indices, spread from 0 to `count` - 1."""
    return np.unique(np.linspace(0, count - 1, most).astype(int))


def distinct_rows(rows: Rows, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Group equal rows. Return the first run of each group, (groups,), and the group of each run, (count,)."""
    table = np.column_stack([np.zeros(count), *(column.reshape(count, -1) for column in rows.values())])
    order = np.lexsort(table.T)
    starts_group = np.append(True, (table[order[1:]] != table[order[:-1]]).any(1))
    group = np.empty(count, int)
    group[order] = np.cumsum(starts_group) - 1
    return order[starts_group], group
