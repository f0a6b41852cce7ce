"""Which values each run of a sweep takes."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from dengue_jax.study.forms import Distribution, Range
from dengue_jax.study.sampling import UnitSample, stretch

Rows = dict[str, np.ndarray]
Chunk = tuple[Rows, int]  # the swept values, and the number of runs


class Draws(Protocol):
    """Rows of values along the dimension `run`."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def count(self) -> int: ...

    def rows(self, start: int, stop: int) -> Rows: ...


@dataclasses.dataclass(frozen=True)
class Sampled:
    """Draws from ranges, made as they are needed."""

    unit: UnitSample
    ranges: Mapping[str, Range | Distribution]
    discrete: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    @property
    def count(self) -> int:
        return self.unit.count

    def rows(self, start: int, stop: int) -> Rows:
        columns = zip(self.ranges.items(), self.unit.points(start, stop).T, strict=True)
        return {name: stretch(unit, span, name in self.discrete) for (name, span), unit in columns}


@dataclasses.dataclass(frozen=True)
class Listed:
    """Draws that are given outright."""

    columns: Rows

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def count(self) -> int:
        return len(next(iter(self.columns.values())))

    def rows(self, start: int, stop: int) -> Rows:
        return {name: column[start:stop] for name, column in self.columns.items()}


@dataclasses.dataclass(frozen=True)
class Design:
    """A grid crossed with draws, replicates and scenarios. Runs are numbered in the C order of `sizes`."""

    axes: Rows = dataclasses.field(default_factory=dict)
    draws: Draws | None = None
    scenarios: tuple[str, ...] = ()
    replicates: int = 0  # those that are a dimension
    streams: bool = False  # whether each cell, of the grid and the draws, has chance of its own

    @property
    def swept(self) -> dict[str, int]:
        """The dimensions along which values are swept. Each row of values is run once in each scenario."""
        return self.cells | ({"replicate": self.replicates} if self.replicates else {})

    @property
    def cells(self) -> dict[str, int]:
        return {name: len(axis) for name, axis in self.axes.items()} | ({"run": self.draws.count} if self.draws else {})

    @property
    def sizes(self) -> dict[str, int]:
        return self.swept | ({"scenario": len(self.scenarios)} if self.scenarios else {})

    @property
    def runs_a_row(self) -> int:
        return len(self.scenarios) or 1

    def along(self, dim: str) -> tuple[str, ...]:
        """The names that vary along one of the `swept` dimensions."""
        return self.draws.names if dim == "run" and self.draws else (dim,)

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.axes, *(self.draws.names if self.draws else ()))

    def rows(self, start: int, stop: int) -> Rows:
        """The values in rows `start` to `stop`. Names that begin with @ are the engine's."""
        if not self.replicates:
            return self._cells(start, stop)
        cell, replicate = np.divmod(np.arange(start, stop), self.replicates)
        rows = self._cells(cell[0], cell[-1] + 1)
        return {name: x[cell - cell[0]] for name, x in rows.items()} | {"@replicate": replicate}

    def _cells(self, start: int, stop: int) -> Rows:
        rows: Rows = {"@cell": np.arange(start, stop)} if self.streams else {}
        if self.axes:
            places = np.unravel_index(np.arange(start, stop), tuple(self.cells.values()))
            rows |= {name: axis[place] for (name, axis), place in zip(self.axes.items(), places, strict=False)}
        if self.draws:
            count, length = self.draws.count, stop - start
            first = start % count
            head = self.draws.rows(first, min(count, first + length))
            if first + length <= count:
                return rows | head
            again = self.draws.rows(0, min(count, first + length - count))  # the grid moves on; draws repeat
            rows |= {n: np.concatenate([head[n], np.resize(again[n], length - len(head[n]))]) for n in head}
        return rows
