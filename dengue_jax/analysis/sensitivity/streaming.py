"""Statistics of runs that are seen once, a block at a time, and not kept.

A block has the shape (runs of a base sample, base samples, columns), and its columns are those of an `OutputTable`.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from dengue_jax.formatting import Z_95

MAX_MISSING_SHARE = 0.05
_RESAMPLES = 200
_MIN_GROUPS = 8  # the resamples of fewer are too alike to give an interval

Statistics = dict[str, np.ndarray]
"""Means or indices by name. Any axes of parameters come first, and the columns last."""


class Screen:
    """Keeps failed runs, missing metrics and solver noise from turning into indices.

    `noise` is the relative difference between two runs that the solver alone can make.
    """

    def __init__(self, parameters: int, columns: int, noise: float) -> None:
        self.parameters = parameters
        self.noise = noise
        self.seen = 0  # base samples
        self.used = np.zeros(columns)  # those that have a value in all their runs
        self.offset = np.full(columns, np.nan)  # the first such value, which is subtracted to keep sums accurate
        self.varies = np.zeros(columns, bool)
        self.has_effect = np.zeros((parameters, columns), bool)

    @property
    def share_used(self) -> np.ndarray:
        return self.used / self.seen

    def clean(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which base samples are complete; and the block less the offset, with 0 in all the others."""
        is_complete = np.isfinite(block).all(0)
        first_values = block[0, is_complete.argmax(0), np.arange(block.shape[2])]
        self.offset = np.where(np.isnan(self.offset) & is_complete.any(0), first_values, self.offset)
        shifted = np.where(is_complete, block - self.offset, 0)
        self.seen += len(is_complete)
        self.used += is_complete.sum(0)
        self.varies |= np.abs(shifted).max(0).max(0) > self.noise * np.abs(self.offset)
        return is_complete, shifted

    def note_effects(self, changes: np.ndarray, shifted: np.ndarray) -> None:
        """Note which parameters' `changes` exceed the noise in the `shifted` outputs that they started from."""
        self.has_effect |= (np.abs(changes) > self.noise * np.abs(shifted + self.offset)).any(1)

    def mask(self, index: np.ndarray) -> np.ndarray:
        """Return `index` with 0 where a parameter has no effect, and NaN in the columns where it means nothing."""
        keep = self.has_effect
        if index.ndim == 3:  # of pairs of parameters, whose diagonal stays NaN
            keep = (keep[:, None] & keep) | np.isnan(index)
        is_meaningful = self.varies & (self.share_used >= 1 - MAX_MISSING_SHARE)
        return np.where(is_meaningful, np.where(keep, index, 0), np.nan)


class GroupSums:
    """Sums over random groups of base samples, for means and their bootstrap (Efron, 1979).

    Resampling the groups has the same spread as resampling the samples, in memory that does not grow with them.
    """

    def __init__(self, samples: int, columns: int, seed: int) -> None:
        self.groups = min(samples, 256 if columns < 2000 else 32)
        self.generator = np.random.default_rng(seed)
        self.counts = np.zeros((self.groups, columns))
        self.sums: Statistics = {}

    def add(self, is_complete: np.ndarray, **terms: np.ndarray) -> None:
        """Add `terms`, whose last axes are (base samples, columns), and which are 0 where a sample is not complete."""
        samples = len(is_complete)
        group = (self.generator.permutation(samples) + self.generator.integers(self.groups)) % self.groups
        membership = scipy.sparse.csr_array((np.ones(samples), (group, np.arange(samples))), (self.groups, samples))
        self.counts += membership @ is_complete.astype(float)
        for name, values in terms.items():
            layers = [membership @ layer for layer in values.reshape(-1, *is_complete.shape)]
            sums = np.stack(layers, 1).reshape(self.groups, *values.shape[:-2], -1)
            self.sums[name] = self.sums.get(name, 0) + sums

    def estimate(self, from_means: Callable[[Statistics], Statistics]) -> Statistics:
        """Return each statistic of the terms' means, and as `<name>_conf` the half-width of its 95 % interval."""

        def weighted(weights: np.ndarray) -> Statistics:
            count = weights @ self.counts
            return from_means({name: np.tensordot(weights, sums, 1) / count for name, sums in self.sums.items()})

        with np.errstate(divide="ignore", invalid="ignore"):
            estimates = weighted(np.ones(self.groups))
            squares = dict.fromkeys(estimates, np.array(0.0 if self.groups >= _MIN_GROUPS else np.nan))
            for weights in self.generator.multinomial(self.groups, np.full(self.groups, 1 / self.groups), _RESAMPLES):
                resampled = weighted(weights.astype(float))
                squares = {name: squares[name] + (resampled[name] - estimates[name]) ** 2 for name in estimates}
        return estimates | {f"{name}_conf": Z_95 * np.sqrt(total / _RESAMPLES) for name, total in squares.items()}
