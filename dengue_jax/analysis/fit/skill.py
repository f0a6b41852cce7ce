"""Whether rain predicts held-out counts better than the season alone."""

import dataclasses

import numpy as np

from dengue_jax.analysis.fit.counts import poisson_deviance
from dengue_jax.analysis.fit.newton import Estimate
from dengue_jax.lazy import scipy

_BLOCK_DAYS = 56
_WORTHWHILE = 0.02


@dataclasses.dataclass(frozen=True)
class Skill:
    rain: float  # the mean Poisson deviance of each model on the held-out counts
    seasonal: float
    chance: float  # of so large a gain by luck

    @property
    def score(self) -> float:
        return 1 - self.rain / max(self.seasonal, 1e-12)

    @property
    def rain_helps(self) -> bool:
        return bool(self.score > _WORTHWHILE and self.chance < 0.1)


def first_held_out(edges: np.ndarray) -> int:
    """The first period of the last quarter of the time, or of the last year if three years allow more."""
    held = max(edges[-1] / 4, 365 if edges[-1] >= 3 * 365 else 0)
    return int(np.searchsorted(edges, edges[-1] - held))


def compare(observed: np.ndarray, edges: np.ndarray, rain: Estimate, seasonal: Estimate) -> Skill:
    """Score two fits of the earlier counts on the held-out ones, in blocks of eight weeks.

    A small error in beta compounds, and over a year would swamp the comparison. So each block is predicted
    at the level that the block before it showed: no count of its own, nor any later one, is used.
    """
    length = max(2, round(_BLOCK_DAYS * len(observed) / edges[-1]))
    known, scores = np.isfinite(observed), []
    for start in range(first_held_out(edges), len(observed), length):
        before, block = (np.flatnonzero(known[max(a, 0) : a + length]) + max(a, 0) for a in (start - length, start))
        if len(before) and len(block):
            means = [np.exp(estimate.evaluation.outputs["fitted"]) for estimate in (rain, seasonal)]
            levels = [(observed[before].sum() + 0.5) / mean[before].sum() for mean in means]
            scores.append(
                [poisson_deviance(observed[block], m[block] * x).mean() for m, x in zip(means, levels, strict=True)]
            )
    if len(scores) < 2:
        return Skill(np.nan, np.nan, np.nan)
    gains = np.diff(np.log(np.array(scores) + 1e-9))[:, 0]
    chance = scipy.stats.t.sf(gains.mean() / (scipy.stats.sem(gains) + 1e-12), len(gains) - 1)
    with_rain, without = np.mean(scores, 0)
    return Skill(with_rain, without, float(chance))
