"""Lays outputs of any shape out as the columns of one table, and labels the indices of those columns."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from dengue_jax.analysis.sensitivity.streaming import MAX_MISSING_SHARE, Screen, Statistics
from dengue_jax.errors import warn
from dengue_jax.solve.observers.treatment import Ongoing
from dengue_jax.study.design import Rows

FLAGS = ("status", *Ongoing.metrics)  # they say how far a run can be trusted, and get no indices
_AVERTED = "_averted"  # ends the name of a total's difference from the baseline scenario
_MAX_BLOCK_VALUES = 4_000_000
_MEANINGS = {
    "S1": "first-order Sobol index",
    "ST": "total-order Sobol index",
    "S2": "second-order Sobol index",
    "mu_star": "mean size of the elementary effects, in the output's unit",
    "mu": "mean of the elementary effects, in the output's unit",
    "sigma": "standard deviation of the elementary effects, in the output's unit",
    "prcc": "partial rank correlation",
    "elasticity": "per cent change in the output for one per cent in the parameter",
    "share_used": "share of the samples that have a value",
}


def _labels(long_name: str) -> dict[str, str]:
    return {"units": "1", "long_name": long_name}


class OutputTable:
    """A column for each number in the outputs of a run. `shapes` has each output's dimensions: none for a scalar."""

    def __init__(self, shapes: Mapping[str, Mapping[str, int]]) -> None:
        self.shapes = {name: sizes for name, sizes in shapes.items() if name not in FLAGS}
        self.columns: dict[str, slice] = {}
        self.width = 0
        for name, sizes in self.shapes.items():
            self.columns[name] = slice(self.width, self.width + math.prod(sizes.values()))
            self.width = self.columns[name].stop

    def flatten(self, results: Rows) -> np.ndarray:
        """Return the outputs of some runs as (runs, columns)."""
        parts = []
        for name, columns in self.columns.items():
            values = results[name]
            total = name.removesuffix(_AVERTED)
            if total != name and total in self.columns:
                # A plan that changes nothing averts only solver noise, which has no causes to rank.
                values = np.where(np.abs(values) < 1e-6 * np.abs(results[total]), 0, values)
            parts.append(values.reshape(-1, columns.stop - columns.start))
        return np.hstack(parts, dtype=float)

    def in_groups(self, chunks: Iterable[Rows], runs_per_sample: int) -> Iterator[np.ndarray]:
        """Yield blocks of whole base samples, as (runs of a base sample, base samples, columns)."""
        max_samples = max(1, _MAX_BLOCK_VALUES // (self.width * runs_per_sample**2))
        left_over = np.empty((0, self.width))
        for results in chunks:
            runs = np.vstack([left_over, self.flatten(results)])
            whole, left_over = np.split(runs, [len(runs) - len(runs) % runs_per_sample])
            samples = whole.reshape(-1, runs_per_sample, self.width)
            for start in range(0, len(samples), max_samples):
                yield np.ascontiguousarray(samples[start : start + max_samples].swapaxes(0, 1))

    def dataset(self, indices: Statistics, parameters: Sequence[str], coords: Mapping[str, object]) -> xr.Dataset:
        """Return each index of the scalar outputs along `metric`, and of each other output as a variable of its own."""
        scalars = [name for name, sizes in self.shapes.items() if not sizes]
        axes = {"metric": scalars, "parameter": parameters}
        if "S2" in indices:
            axes["other"] = parameters
        own_coords = {dim: (dim, np.array(names, object), _labels(dim)) for dim, names in axes.items()}
        result = xr.Dataset(coords={**own_coords, **coords})
        for index, values in indices.items():
            by_column = np.moveaxis(values, -1, 0)
            dims = ("parameter", "other")[: values.ndim - 1]
            meaning = _MEANINGS[index.removesuffix("_conf")]
            if index.endswith("_conf"):
                meaning += ", half-width of its 95 % interval"
            of_scalars = by_column[[self.columns[name].start for name in scalars]]
            result[index] = (("metric", *dims), of_scalars, _labels(meaning))
            for name, sizes in self.shapes.items():
                if sizes:
                    shaped = by_column[self.columns[name]].reshape(*sizes.values(), *by_column.shape[1:])
                    result[f"{index}_{name}"] = ((*sizes, *dims), shaped, _labels(f"{name}: {meaning}"))
        return result

    def warn_of_gaps(self, screen: Screen) -> None:
        """Name the outputs that are constant, or missing in some of the samples."""
        for name, columns in self.columns.items():
            sizes = self.shapes[name]
            is_constant = ~screen.varies[columns] & (screen.used[columns] > 0)
            points = f" at {is_constant.sum()} of its {is_constant.size} points" if sizes else ""
            if name.endswith(_AVERTED) and "scenario" in sizes:  # the baseline averts nothing, which is no news
                is_constant[: is_constant.size // sizes["scenario"]] = False
            if is_constant.any():
                warn(f"{name} is constant{points}, so it has no indices{' there' if sizes else ''}.")
            missing = 1 - screen.share_used[columns].min()
            if missing > MAX_MISSING_SHARE:
                warn(
                    f"{name} is missing in {missing:.0%} of the samples, too many to leave out, so it has no "
                    f"indices{' at those points' if sizes else ''}."
                )
            elif missing:
                warn(
                    f"{name} is missing in {missing:.2%} of the samples. Its indices leave those out, and may be "
                    "biased."
                )


def warn_if_unranked(result: xr.Dataset, index: str) -> None:
    """Say for which metrics two parameters that both matter, or might, cannot be put in order."""
    doubts = []
    for metric in result["metric"].values:
        size = np.abs(result[index].sel(metric=metric).values)
        error = np.abs(result[f"{index}_conf"].sel(metric=metric).values)
        error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)  # too few runs for an interval
        for first, second in itertools.pairwise(np.argsort(-size)):
            margin = np.hypot(error[first], error[second])
            # Two that are known to be about equal are ranked as well as they can be.
            if size[first] - size[second] < margin and margin > 0.1 * size.max():
                doubts.append(f"{metric} ({' and '.join(result['parameter'].values[[first, second]])})")
                break
    if doubts:
        warn(f"the sample is too small to rank the parameters for {', '.join(doubts)}. Raise count.")
