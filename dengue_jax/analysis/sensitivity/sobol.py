"""Sobol indices: Saltelli's (2010) estimator of first order, Jansen's of total order, Saltelli's (2002) of second."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np

from dengue_jax.analysis.sensitivity.screen import Screen
from dengue_jax.analysis.sensitivity.sums import GroupSums, Means
from dengue_jax.study.design import Rows
from dengue_jax.study.forms import Distribution, Range
from dengue_jax.study.sampling import UnitSample, stretch


@dataclasses.dataclass(frozen=True)
class Saltelli:
    """For each base sample, the runs A, A with each column from B, perhaps B with each from A, and B."""

    unit: UnitSample  # with two dimensions for each name
    ranges: Mapping[str, Range | Distribution]
    discrete: tuple[str, ...]
    second_order: bool

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    @property
    def group(self) -> int:
        return len(self.ranges) * (1 + self.second_order) + 2

    @property
    def count(self) -> int:
        return self.unit.count * self.group

    def rows(self, start: int, stop: int) -> Rows:
        first, size = start // self.group, len(self.ranges)
        points, one = self.unit.points(first, -(-stop // self.group)), np.eye(size, dtype=bool)
        from_b = np.vstack([np.zeros(size, bool), one, *[~one] * self.second_order, np.ones(size, bool)])
        units = np.where(from_b, points[:, None, size:], points[:, None, :size]).reshape(-1, size)
        columns = zip(self.ranges.items(), units[start - first * self.group : stop - first * self.group].T, strict=True)
        return {name: stretch(unit, span, name in self.discrete) for (name, span), unit in columns}


def sobol_indices(blocks: Iterable[np.ndarray], screen: Screen, sums: GroupSums) -> Means:
    """`blocks` hold the outputs of `Saltelli` runs, as (runs of a base sample, base samples, outputs)."""
    size = len(screen.matters)
    for block in blocks:
        valid, y = screen.clean(block)
        a, mixed, mirrored, b = y[0], y[1 : size + 1], y[size + 1 : -1], y[-1]
        change = mixed - a
        screen.watch(change, a)
        pairs = {"pairs": mirrored[:, None] * mixed - a * b} if len(mirrored) else {}
        sums.add(valid, runs=y, squares=(a**2 + b**2) / 2, first=b * change, total=change**2 / 2, **pairs)
    found = sums.estimate(_from_means)
    screen.varies &= np.isfinite(found["ST"]).all(0)  # an output may differ only in the mixed runs
    return {name: screen.applied(index) for name, index in found.items()}


def _from_means(means: Means) -> Means:
    runs, size = means["runs"], len(means["first"])
    a, mixed, mirrored, b = runs[0], runs[1 : size + 1], runs[size + 1 : -1], runs[-1]
    # Centring the outputs on their mean makes the estimators far less noisy.
    centre, variance = runs.mean(0), means["squares"] - ((a + b) / 2) ** 2
    variance = np.where(variance > 0, variance, np.nan)
    first = (means["first"] - centre * (mixed - a)) / variance
    found = {"S1": first, "ST": means["total"] / variance}
    if "pairs" in means:
        closed = (means["pairs"] - centre * (mirrored[:, None] + mixed - a - b)) / variance
        upper = np.triu(np.ones((size, size), bool), 1)[..., None]
        second = closed - first[:, None] - first
        found["S2"] = np.where(upper, second, np.where(upper.swapaxes(0, 1), second.swapaxes(0, 1), np.nan))
    return found
