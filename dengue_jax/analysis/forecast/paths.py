"""Sample paths: each lead keeps its own distribution, and leads err together as they did in the past."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from dengue_jax.analysis.forecast.features import YEAR, History, delayed
from dengue_jax.analysis.forecast.spread import Spread, count_noise, usual_error

# Student's t on a log scale has no mean, so its far tails are cut.
TAIL = 0.001


def sample_paths(history: History, spreads: Sequence[Spread], samples: int, rng: np.random.Generator) -> np.ndarray:
    """Counts on (sample, lead) from the last origin, joined by a Gaussian copula. `spreads` start at lead 1."""
    factor = np.linalg.cholesky(_correlation(history, spreads))
    levels = np.clip(ndtr(factor @ rng.standard_normal((samples, len(spreads))).T), TAIL, 1 - TAIL)
    last = slice(-1, None)
    return np.column_stack([one.quantiles(at, last)[0] for one, at in zip(spreads, levels, strict=True)])


def _correlation(history: History, spreads: Sequence[Spread]) -> np.ndarray:
    """Between the leads' past errors, with a year's weight on a level that wanders under count noise."""
    weeks = np.arange(1, len(spreads) + 1) * history.step / 7
    wandered = np.array([usual_error(week) ** 2 for week in weeks])
    # The variance of usual_error settles in 20 weeks, so the level itself forgets in 40.
    prior = np.minimum.outer(wandered, wandered) * np.exp(-np.abs(np.subtract.outer(weeks, weeks)) / 40)
    prior += np.diag(count_noise(np.array([one.centre[-1] for one in spreads])))
    errors = np.stack([one.errors(delayed(history.counts, -1 - at)) for at, one in enumerate(spreads)])
    errors = np.clip(np.nan_to_num(errors), -3, 3)
    return _unit_diagonal(errors @ errors.T + YEAR / history.step * _unit_diagonal(prior))


def _unit_diagonal(covariance: np.ndarray) -> np.ndarray:
    sd = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sd, sd)
