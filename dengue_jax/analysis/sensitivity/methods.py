"""The global methods, each with its design and its estimator: Sobol indices, Morris's effects and PRCC."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from dengue_jax.analysis.sensitivity.streaming import GroupSums, Screen, Statistics
from dengue_jax.formatting import Z_95
from dengue_jax.study.design import ListedDraws, Rows, UnitSample, inverse_cdf
from dengue_jax.study.schema import Distribution, Range


@dataclasses.dataclass(frozen=True)
class SaltelliDesign:
    """The design of Saltelli (2002), made as its rows are needed.

    Each base sample is two points, A and B. Its runs are A; A with each input in turn from B; for `second_order`, B
    with each input in turn from A; and B.
    """

    unit: UnitSample  # with two dimensions for each name
    ranges: Mapping[str, Range | Distribution]
    discrete: tuple[str, ...]
    second_order: bool

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    @property
    def runs_per_sample(self) -> int:
        return len(self.ranges) * (2 if self.second_order else 1) + 2

    @property
    def count(self) -> int:
        return self.unit.count * self.runs_per_sample

    def rows(self, start: int, stop: int) -> Rows:
        size = len(self.ranges)
        first_sample, skipped = divmod(start, self.runs_per_sample)
        points = self.unit.points(first_sample, math.ceil(stop / self.runs_per_sample))
        swaps = np.eye(size, dtype=bool)
        if self.second_order:
            swaps = np.vstack([swaps, ~swaps])
        is_from_b = np.vstack([np.zeros(size, bool), swaps, np.ones(size, bool)])
        runs = np.where(is_from_b, points[:, None, size:], points[:, None, :size]).reshape(-1, size)
        columns = zip(self.ranges.items(), runs[skipped : skipped + stop - start].T, strict=True)
        return {name: inverse_cdf(unit, span, name in self.discrete) for (name, span), unit in columns}


def sobol_indices(blocks: Iterable[np.ndarray], screen: Screen, sums: GroupSums) -> Statistics:
    """Return `S1`, `ST` and any `S2`, with their intervals, from the outputs of a `SaltelliDesign`.

    The estimators are those of Saltelli and others (2010) for first order, Jansen (1999) for total order, and
    Saltelli (2002) for second order.
    """
    for block in blocks:
        is_complete, runs = screen.clean(block)
        a, ab, ba, b = _split_runs(runs, screen.parameters)
        change = ab - a
        screen.note_effects(change, a)
        terms = {"runs": runs, "squares": (a**2 + b**2) / 2, "first": b * change, "total": change**2 / 2}
        if len(ba):
            terms["pairs"] = ba[:, None] * ab - a * b
        sums.add(is_complete, **terms)
    indices = sums.estimate(_sobol_from_means)
    screen.varies &= np.isfinite(indices["ST"]).all(0)  # an output may differ only in the mixed runs
    return {name: screen.mask(index) for name, index in indices.items()}


def _split_runs(runs: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the outputs at A, at A with each input from B, at B with each from A (perhaps none), and at B."""
    return runs[0], runs[1 : size + 1], runs[size + 1 : -1], runs[-1]


def _sobol_from_means(means: Statistics) -> Statistics:
    size = len(means["first"])
    a, ab, ba, b = _split_runs(means["runs"], size)
    overall_mean = means["runs"].mean(0)  # centring the outputs on it makes the estimators far less noisy
    variance = means["squares"] - ((a + b) / 2) ** 2
    variance = np.where(variance > 0, variance, np.nan)
    first = (means["first"] - overall_mean * (ab - a)) / variance
    indices = {"S1": first, "ST": means["total"] / variance}
    if "pairs" in means:
        closed = (means["pairs"] - overall_mean * (ba[:, None] + ab - a - b)) / variance
        second = closed - first[:, None] - first
        is_upper = np.triu(np.ones((size, size), bool), 1)[..., None]
        indices["S2"] = np.select([is_upper, is_upper.swapaxes(0, 1)], [second, second.swapaxes(0, 1)], np.nan)
    return indices


def morris_trajectories(count: int, size: int, levels: int, seed: int) -> np.ndarray:
    """Return walks on a grid in the unit cube that move each of `size` inputs once: (count, size + 1, size)."""
    generator = np.random.default_rng(seed)
    start = generator.integers(levels, size=(count, 1, size))
    turn = generator.permuted(np.tile(np.arange(size), (count, 1, 1)), axis=2)
    has_moved = np.arange(size + 1)[:, None] > turn
    return np.where(has_moved, (start + levels // 2) % levels, start) / (levels - 1)


def morris_design(
    trajectories: np.ndarray, levels: int, ranges: Mapping[str, Range | Distribution], discrete: tuple[str, ...]
) -> ListedDraws:
    """Return the runs along `trajectories`, in the inputs' own units."""
    columns = {}
    for (name, span), unit in zip(ranges.items(), trajectories.reshape(-1, len(ranges)).T, strict=True):
        if isinstance(span, Distribution):  # whose ends may be infinite, so each level is the middle of its share
            unit = (unit * (levels - 1) + 0.5) / levels
        columns[name] = inverse_cdf(unit, span, name in discrete)
    return ListedDraws(columns)


def elementary_effects(
    blocks: Iterable[np.ndarray], trajectories: np.ndarray, screen: Screen, sums: GroupSums
) -> Statistics:
    """Return `mu` and `sigma` (Morris, 1991), and `mu_star` (Campolongo and others, 2007) with its interval.

    `blocks` hold the outputs along `trajectories`. An effect is the change in an output per whole range of an input.
    """
    done = 0
    for block in blocks:
        is_complete, runs = screen.clean(block)
        moves = np.diff(trajectories[done : done + len(is_complete)], axis=1)
        step_of_input = np.abs(moves).argmax(1).T[..., None]
        changes = np.take_along_axis(np.diff(runs, axis=0), step_of_input, 0)
        screen.note_effects(changes, np.take_along_axis(runs, step_of_input, 0))
        effects = changes / moves.sum(1).T[..., None]
        sums.add(is_complete, effects=effects, magnitudes=np.abs(effects), squares=effects**2)
        done += len(is_complete)

    def from_means(means: Statistics) -> Statistics:
        variance = np.maximum(means["squares"] - means["effects"] ** 2, 0) * screen.used / (screen.used - 1)
        return {"mu": means["effects"], "mu_star": means["magnitudes"], "sigma": np.sqrt(variance)}

    indices = sums.estimate(from_means)
    return {name: screen.mask(indices[name]) for name in ("mu_star", "mu_star_conf", "mu", "sigma")}


class RunBlock(NamedTuple):
    """The inputs and the outputs of some runs, with a row for each run."""

    inputs: np.ndarray
    outputs: np.ndarray


def partial_rank_correlation(reference: RunBlock, blocks: Iterable[RunBlock], screen: Screen) -> Statistics:
    """Return `prcc` (see Marino and others, 2008), with its interval by Fisher's z transformation.

    Ranks are positions among the runs in `reference`: exact if that is all of them, and close if it is many.
    """
    sorted_inputs, sorted_outputs = map(_sorted_columns, reference)
    size = len(sorted_inputs)
    moments = np.zeros((len(sorted_outputs), size + 2, size + 2))  # of 1, the inputs' ranks, and the output's
    for inputs, outputs in blocks:
        is_complete, _ = screen.clean(outputs[None])
        input_ranks = _mid_ranks(sorted_inputs, inputs)
        for column, output_ranks in enumerate(_mid_ranks(sorted_outputs, outputs).T):
            ranks = np.column_stack([np.ones(len(inputs)), input_ranks, output_ranks])[is_complete[:, column]]
            moments[column] += ranks.T @ ranks

    correlation = np.full((size, len(moments)), np.nan)
    for column in np.flatnonzero(screen.varies & (screen.used > size + 3)).tolist():
        totals = moments[column, 0, 1:]
        covariance = moments[column, 1:, 1:] - np.outer(totals, totals) / moments[column, 0, 0]
        precision = np.linalg.inv(covariance + 1e-12 * np.trace(covariance) * np.eye(size + 1))
        correlation[:, column] = -precision[:-1, -1] / np.sqrt(np.diag(precision)[:-1] * precision[-1, -1])
    z = np.arctanh(correlation.clip(-1 + 1e-15, 1 - 1e-15))
    z_error = Z_95 / np.sqrt(np.maximum(screen.used - size - 2, 1))
    half_width = np.maximum(np.tanh(z + z_error) - correlation, correlation - np.tanh(z - z_error))
    screen.has_effect[:] = True  # no two runs differ in one input alone, so none can be ruled out
    return {"prcc": screen.mask(correlation), "prcc_conf": screen.mask(half_width)}


def _sorted_columns(values: np.ndarray) -> list[np.ndarray]:
    return [np.sort(column[np.isfinite(column)]) for column in values.T]


def _mid_ranks(sorted_columns: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Return the rank of each of `values` within its sorted column, scaled to run from -0.5 to 0.5."""
    ranks = []
    for ordered, column in zip(sorted_columns, values.T, strict=True):
        twice_rank = ordered.searchsorted(column, "left") + ordered.searchsorted(column, "right")
        ranks.append(twice_rank / (2 * len(ordered) or 1) - 0.5)
    return np.column_stack(ranks)
