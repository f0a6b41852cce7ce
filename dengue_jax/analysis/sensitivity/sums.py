"""Means and their bootstrap, from rows that are seen once and not kept."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from dengue_jax.formatting import Z_95

_RESAMPLES = 200
_FEWEST = 8  # the resamples of fewer rows are too alike to give an interval
Means = dict[str, np.ndarray]


class GroupSums:
    """Sums of features for each of many outputs, in random groups of rows.

    Resampling the groups has the same spread as resampling the rows, in memory that does not grow with them.
    """

    def __init__(self, rows: int, outputs: int, seed: int) -> None:
        self.groups = min(rows, 256 if outputs < 2000 else 32)
        self.generator = np.random.default_rng(seed)
        self.counts = np.zeros((self.groups, outputs))
        self.sums: dict[str, np.ndarray] = {}

    def add(self, valid: np.ndarray, **features: np.ndarray) -> None:
        """`valid` has the shape (rows, outputs). So have the last two axes of each feature, which is 0 elsewhere."""
        rows = len(valid)
        groups = (self.generator.permutation(rows) + self.generator.integers(self.groups)) % self.groups
        member = scipy.sparse.csr_array((np.ones(rows), (groups, np.arange(rows))), (self.groups, rows))
        self.counts += member @ valid.astype(float)
        for name, values in features.items():
            summed = [member @ layer for layer in values.reshape(-1, *valid.shape)]
            total = np.stack(summed, 1).reshape(self.groups, *values.shape[:-2], -1)
            self.sums[name] = self.sums.get(name, 0) + total

    def estimate(self, statistic: Callable[[Means], Means]) -> Means:
        """Each result of `statistic(means)`, and as `<name>_conf` the half-width of its 95 % interval."""

        def weighted(weights: np.ndarray) -> Means:
            count = weights @ self.counts
            return statistic({name: np.tensordot(weights, x, 1) / count for name, x in self.sums.items()})

        with np.errstate(divide="ignore", invalid="ignore"):
            found = weighted(np.ones(self.groups))
            spread = dict.fromkeys(found, np.array(0.0 if self.groups >= _FEWEST else np.nan))
            for weights in self.generator.multinomial(self.groups, np.full(self.groups, 1 / self.groups), _RESAMPLES):
                again = weighted(weights.astype(float))
                spread = {name: spread[name] + (again[name] - found[name]) ** 2 for name in found}
        return found | {f"{name}_conf": Z_95 * np.sqrt(total / _RESAMPLES) for name, total in spread.items()}
