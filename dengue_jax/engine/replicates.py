"""Statistics of stochastic replicates: summaries that are made as they come, and the probabilities of outcomes."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dengue_jax.engine.rows import LabelledArray, ResultArrays, concatenate, merge_first_axes, select
from dengue_jax.formatting import Z_95
from dengue_jax.store.layout import PATHS, QUANTILES, Layout, probability_specs
from dengue_jax.store.netcdf import slabs
from dengue_jax.study.design import Chunk, Rows

# Quantiles are taken from the first replicates of each cell, up to these limits.
_QUANTILE_SAMPLE = 65_536
_QUANTILE_SAMPLE_BYTES = 64e6
_VALUES_PER_READ = 2_000_000


def outcome_probabilities(
    outbreaks: np.ndarray, extinct: np.ndarray, arrived: np.ndarray | None, runs: np.ndarray
) -> Rows:
    """Return the probability of each outcome, from its count among the `runs` that did not fail.

    `arrived` has a last axis of patches. The interval is the score interval of Wilson (1927).
    """
    runs = np.where(runs > 0, runs, np.nan)
    estimate = outbreaks / runs
    centre = (outbreaks + Z_95**2 / 2) / (runs + Z_95**2)
    half_width = Z_95 * np.sqrt(outbreaks * (runs - outbreaks) / runs + Z_95**2 / 4) / (runs + Z_95**2)
    probabilities = {
        "outbreak_chance": estimate,
        "outbreak_chance_low": np.clip(centre - half_width, 0, estimate),
        "outbreak_chance_high": np.clip(centre + half_width, estimate, 1),
        "extinction_chance": extinct / runs,
    }
    if arrived is not None:
        probabilities["arrival_chance"] = arrived / runs[..., None]
    return probabilities


def probability_variables(layout: Layout, results: ResultArrays) -> dict[str, LabelledArray]:
    """Return the `outcome_probabilities` of a result that keeps its replicates, which is read in pieces."""
    if not layout.design.replicates:
        return {}
    axis = list(layout.sizes).index("replicate")
    dims = tuple(dim for dim in layout.sizes if dim != "replicate")

    def count(name: str, condition: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        shape = results[name].shape
        total = np.zeros(shape[:axis] + shape[axis + 1 :], int)
        runs_per_read = max(1, _VALUES_PER_READ // math.prod(shape[len(layout.sizes) :]))
        for slab in slabs(dict(layout.sizes.items()), runs_per_read):
            total[tuple(slab[dim] for dim in dims)] += condition(results[name][tuple(slab.values())]).sum(axis)
        return total

    probabilities = outcome_probabilities(
        outbreaks=count("outbreak", lambda outbreak: outbreak > 0),
        extinct=count("extinction_day", np.isfinite),
        arrived=count("arrival_day", np.isfinite) if "arrival_day" in results else None,
        runs=count("outbreak", np.isfinite),
    )
    variables = probability_specs(layout.problem, layout.variables)
    return {
        name: LabelledArray((*dims, *variables[name].sizes), np.asarray(values), variables[name].attrs)
        for name, values in probabilities.items()
    }


class ReplicateSummariser:
    """Summarises the replicates of each cell (row of swept values), so that any number takes the same memory."""

    def __init__(self, layout: Layout, batch: int) -> None:
        """`batch` is about the number of replicates that are solved together."""
        self._variables = layout.variables
        self._replicates = layout.problem.summarised_replicates
        self._scenarios = layout.design.runs_per_row
        self._batch = batch
        fit_in_memory = _QUANTILE_SAMPLE_BYTES / (layout.replicate_bytes * self._scenarios)
        self._sample_size = max(PATHS, int(min(_QUANTILE_SAMPLE, fit_in_memory)))

    def solve(self, rows: Rows, count: int, solve_all: Callable[[Iterable[Chunk]], Iterator[Rows]]) -> Rows:
        """Return the summaries of `count` cells in every scenario. `solve_all` solves batches of replicates."""
        cell_groups = _split(count, max(1, self._batch // self._replicates))
        replicate_groups = _split(self._replicates, self._batch)

        def batches() -> Iterator[Chunk]:
            for cells in cell_groups:
                for replicates in replicate_groups:
                    values = select(rows, np.repeat(cells, len(replicates)))
                    values["@replicate"] = np.tile(np.arange(replicates.start, replicates.stop), len(cells))
                    yield values, len(cells) * len(replicates)

        solved = solve_all(batches())
        summaries = [self._summarise(len(cells), (next(solved) for _ in replicate_groups)) for cells in cell_groups]
        return merge_first_axes(concatenate(summaries))

    def _summarise(self, cells: int, batches: Iterable[Rows]) -> Rows:
        """Return summaries as (cells, scenarios, ...). If a replicate failed, its cell has that status and NaN."""
        sums: Rows = {}
        counts: Rows = {}  # of the values that are not NaN
        samples: dict[str, list[np.ndarray]] = defaultdict(list)
        status = np.zeros((cells, self._scenarios), np.int8)
        seen = 0
        for batch in batches:
            by_cell = {name: runs.reshape(cells, -1, self._scenarios, *runs.shape[1:]) for name, runs in batch.items()}
            statuses = by_cell.pop("status")
            status = np.maximum(status, statuses.max(1))
            for name, values in by_cell.items():
                sums[name] = sums.get(name, 0) + np.nansum(values, 1)
                counts[name] = counts.get(name, 0) + (~np.isnan(values)).sum(1)
                if seen < self._sample_size and f"{name}_quantiles" in self._variables:
                    samples[name].append(values[:, : self._sample_size - seen].copy())
            seen += statuses.shape[1]

        summary = {name: total / np.where(counts[name] > 0, counts[name], np.nan) for name, total in sums.items()}
        summary |= outcome_probabilities(
            sums["outbreak"], counts["extinction_day"], counts.get("arrival_day"), counts["outbreak"]
        )
        for name in list(samples):
            sample = np.concatenate(samples.pop(name), 1)
            summary[f"{name}_paths"] = np.moveaxis(sample[:, :PATHS], 1, 2).copy()
            summary[f"{name}_quantiles"] = np.moveaxis(_quantiles(sample), 0, 2)
        for values in summary.values():
            values[status > 0] = np.nan
        return {name: status if name == "status" else summary[name] for name in self._variables}


def _split(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def _quantiles(sample: np.ndarray) -> np.ndarray:
    """Return the `QUANTILES` over axis 1 as a new first axis. This reorders `sample`."""
    quantile = np.nanquantile if np.isnan(sample).any() else np.quantile
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where no replicate has a value
        return quantile(sample, QUANTILES, 1, overwrite_input=True)
