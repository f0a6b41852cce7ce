"""Outputs of any shape as the columns of one table, and indices as a labelled dataset with its warnings."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dengue_jax.analysis.sensitivity.screen import MOST_MISSING, Screen
from dengue_jax.errors import warn
from dengue_jax.study.design import Rows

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


class OutputTable:
    """`shapes` has the dimensions of each output: none for a metric, or time and patch."""

    def __init__(self, shapes: Mapping[str, Mapping[str, int]]) -> None:
        self.shapes, self.columns, self.width = shapes, {}, 0
        for name, sizes in shapes.items():
            self.columns[name] = slice(self.width, self.width + math.prod(sizes.values()))
            self.width = self.columns[name].stop
        self.metrics = [name for name, sizes in shapes.items() if not sizes]

    def flat(self, results: Rows) -> np.ndarray:
        for name in (name for name in self.shapes if name.removesuffix("_averted") in self.shapes.keys() - {name}):
            # A plan that changes nothing averts only solver noise, which has no causes to rank.
            noise = np.abs(results[name]) < 1e-6 * np.abs(results[name.removesuffix("_averted")])
            results = results | {name: np.where(noise, 0, results[name])}
        return np.hstack([results[n].reshape(-1, x.stop - x.start) for n, x in self.columns.items()], dtype=float)

    def in_groups(self, chunks: Iterable[Rows], group: int) -> Iterator[np.ndarray]:
        """Whole groups of consecutive runs, as (run of the group, groups, columns)."""
        left, most = np.empty((0, self.width)), max(1, 4_000_000 // (self.width * group**2)) * group
        for results in chunks:
            runs = np.vstack([left, self.flat(results)])
            whole = len(runs) // group * group
            for start in range(0, whole, most):
                block = runs[start : min(start + most, whole)].reshape(-1, group, self.width)
                yield np.ascontiguousarray(block.swapaxes(0, 1))
            left = runs[whole:]

    def dataset(self, indices: Rows, parameters: Sequence[str], coords: Mapping[str, Any]) -> xr.Dataset:
        """Each index has its parameter axes first and the columns last."""
        named = {"metric": self.metrics, "parameter": parameters} | ({"other": parameters} if "S2" in indices else {})
        axes = {dim: (dim, np.array(names, object), {"units": "1", "long_name": dim}) for dim, names in named.items()}
        result = xr.Dataset(coords={**axes, **coords})
        for index, values in indices.items():
            values, dims = np.moveaxis(values, -1, 0), ("parameter", "other")[: values.ndim - 1]
            plain = index.removesuffix("_conf")
            meaning = _MEANINGS[plain] + (", half-width of its 95 % interval" if plain != index else "")
            rows = [self.columns[name].start for name in self.metrics]
            result[index] = (("metric", *dims), values[rows], {"units": "1", "long_name": meaning})
            for name, sizes in self.shapes.items():
                if sizes:
                    shaped = values[self.columns[name]].reshape(*sizes.values(), *values.shape[1:])
                    result[f"{index}_{name}"] = (
                        (*sizes, *dims),
                        shaped,
                        {"units": "1", "long_name": f"{name}: {meaning}"},
                    )
        return result

    def warn_of_gaps(self, screen: Screen) -> None:
        for name, columns in self.columns.items():
            used, constant = screen.share_used[columns], ~screen.varies[columns] & (screen.used[columns] > 0)
            where = f" at {constant.sum()} of its {constant.size} points" if self.shapes[name] else ""
            if name.endswith("_averted"):  # the baseline averts nothing, which is no news
                constant[: constant.size // self.shapes[name].get("scenario", constant.size + 1)] = False
            if constant.any():
                warn(f"{name} is constant{where}, so it has no indices{' there' if where else ''}.")
            if (lost := 1 - used.min()) > MOST_MISSING:
                warn(
                    f"{name} is missing in {lost:.0%} of the samples, too many to leave out, so it has no "
                    f"indices{' at those points' if self.shapes[name] else ''}."
                )
            elif lost:
                warn(f"{name} is missing in {lost:.2%} of the samples. Its indices leave those out, and may be biased.")


def warn_if_unranked(result: xr.Dataset, index: str) -> None:
    """Say for which metrics two parameters that both matter, or might, cannot be put in order."""
    doubts = []
    for metric in result["metric"].values:
        size, error = (np.abs(result[name].sel(metric=metric).values) for name in (index, f"{index}_conf"))
        error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)  # too few runs for an interval
        order = np.argsort(-size)
        for first, second in itertools.pairwise(order):
            margin = np.hypot(error[first], error[second])
            # Two that are known to be about equal are ranked as well as they can be.
            if size[first] - size[second] < margin and margin > 0.1 * size.max():
                doubts.append(f"{metric} ({' and '.join(result['parameter'].values[[first, second]])})")
                break
    if doubts:
        warn(f"the sample is too small to rank the parameters for {', '.join(doubts)}. Raise count.")
