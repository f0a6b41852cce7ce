"""Replicates summed up as they come, so that any number of them takes the same memory."""

import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dengue_jax.formatting import Z_95
from dengue_jax.store.layout import PATHS, QUANTILES, Layout
from dengue_jax.study.design import Chunk, Rows

_RANKED, _RANKED_BYTES = 65_536, 64e6  # of each cell's replicates, from which the quantiles are taken


def chances(outbreaks: np.ndarray, extinct: np.ndarray, arrived: np.ndarray | None, runs: np.ndarray) -> Rows:
    """From the number of `runs` that ended well, and those among them of each kind. The interval is Wilson's."""
    runs, z = np.where(runs > 0, runs, np.nan), Z_95
    middle = (outbreaks + z**2 / 2) / (runs + z**2)
    half = z * np.sqrt(outbreaks * (runs - outbreaks) / runs + z**2 / 4) / (runs + z**2)
    found = {
        "outbreak_chance": outbreaks / runs,
        "outbreak_chance_low": np.clip(middle - half, 0, outbreaks / runs),
        "outbreak_chance_high": np.clip(middle + half, outbreaks / runs, 1),
        "extinction_chance": extinct / runs,
    }
    return found | ({} if arrived is None else {"arrival_chance": arrived / runs[..., None]})


class Summariser:
    """Turns rows of values into summaries of their replicates, which are solved about `batch` at a time."""

    def __init__(self, layout: Layout, batch: int) -> None:
        self.wanted, self.replicates = layout.variables, layout.problem.summarised
        self.plans, self.batch = layout.design.runs_a_row, batch
        self.ranked = max(PATHS, int(min(_RANKED, _RANKED_BYTES / (layout.replicate_bytes * self.plans))))

    def solve(self, rows: Rows, count: int, solve_all: Callable[[Iterable[Chunk]], Iterator[Rows]]) -> Rows:
        some, each = max(1, self.batch // self.replicates), min(self.batch, self.replicates)
        cells = [np.arange(first, min(first + some, count)) for first in range(0, count, some)]
        starts = range(0, self.replicates, each)

        def batches() -> Iterator[Chunk]:
            for cell in cells:
                for start in starts:
                    numbers = np.arange(start, min(start + each, self.replicates))
                    values = {name: x[cell.repeat(len(numbers))] for name, x in rows.items()}
                    yield values | {"@replicate": np.tile(numbers, len(cell))}, len(cell) * len(numbers)

        solved = solve_all(batches())
        parts = [self._summary(len(cell), (next(solved) for _ in starts)) for cell in cells]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in self.wanted}
        return {name: x.reshape(-1, *x.shape[2:]) for name, x in joined.items()}

    def _summary(self, cells: int, batches: Iterable[Rows]) -> Rows:
        """As (cells, scenarios, ...). If a replicate failed, its cell has that status and no values."""
        sums: Rows = {}
        known: Rows = {}
        first: dict[str, list[np.ndarray]] = {}
        status, seen = np.zeros((cells, self.plans), np.int8), 0
        for batch in batches:
            shaped = {name: x.reshape(cells, -1, self.plans, *x.shape[1:]) for name, x in batch.items()}
            status = np.maximum(status, (codes := shaped.pop("status")).max(1))
            for name, x in shaped.items():
                sums[name] = sums.get(name, 0) + np.nansum(x, 1)
                known[name] = known.get(name, 0) + (~np.isnan(x)).sum(1)
                if seen < self.ranked and f"{name}_quantiles" in self.wanted:
                    first.setdefault(name, []).append(x[:, : self.ranked - seen].copy())
            seen += codes.shape[1]
        found = {name: x / np.where(known[name] > 0, known[name], np.nan) for name, x in sums.items()}
        found |= chances(sums["outbreak"], known["extinction_day"], known.get("arrival_day"), known["outbreak"])
        for name in list(first):
            sample = np.concatenate(first.pop(name), 1)
            found[f"{name}_paths"] = np.moveaxis(sample[:, :PATHS], 1, 2).copy()
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where none has a value
                rank = np.nanquantile if np.isnan(sample).any() else np.quantile
                found[f"{name}_quantiles"] = np.moveaxis(rank(sample, QUANTILES, 1, overwrite_input=True), 0, 2)
        for x in found.values():
            x[status > 0] = np.nan
        return found | {"status": status}
