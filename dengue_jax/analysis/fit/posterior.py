"""Joint draws of everything that was fitted."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from dengue_jax.analysis.fit.counts import Counts
from dengue_jax.analysis.fit.newton import Estimate
from dengue_jax.analysis.fit.predictor import Predictor, run_program

DRAWS = 200
_MOST_PASSES = 25


class Draws(NamedTuple):
    coefficients: np.ndarray
    values: dict[str, np.ndarray]  # each constant, and each curve by day
    last: dict[str, np.ndarray]  # the state when the counts end
    counts: np.ndarray  # those expected on each day
    people: float
    distinct: int


def draw(
    predictor: Predictor,
    counts: Counts,
    fixed: Mapping[str, float],
    estimate: Estimate,
    covariance: np.ndarray,
) -> Draws:
    """From the Laplace approximation, each steered back to the counts that it would give if the model were linear.

    Growth compounds, so the curvature that a draw ignores adds up to a drift over years. A draw that cannot be
    brought near its counts gives way to another.
    """
    generator, (outputs, jacobians, _) = np.random.default_rng(0), estimate.evaluation
    jacobian, weights = jacobians["fitted"], counts.slopes(outputs["fitted"], estimate.dispersion)[2]
    sizes, directions = np.linalg.eigh(covariance)
    normal = generator.standard_normal((DRAWS // 2, len(sizes))) * np.sqrt(sizes.clip(0)) @ directions.T
    first = estimate.coefficients + np.vstack([normal, -normal])[np.arange(DRAWS).reshape(2, -1).T.ravel()]
    aim = outputs["fitted"] + (first - estimate.coefficients) @ jacobian.T
    gain, given = (
        (weights[:, None] * jacobian) @ estimate.covariance,
        {n: np.float64(x) for n, x in fixed.items()},
    )

    best, least, step, length = first, np.full(DRAWS, np.inf), np.zeros_like(first), np.ones(DRAWS)
    found = None
    for _ in range(_MOST_PASSES):
        trial = best + step * length[:, None]
        fitted, *rest = run_program("without_jacobian", predictor, trial, given)
        misses = np.nan_to_num((fitted - aim) ** 2 @ weights, nan=np.inf)
        better, onward = misses < least, first - (fitted - aim - (trial - first) @ jacobian.T) @ gain - trial
        chosen = functools.partial(_chosen, better)
        best, step, found = jax.tree.map(chosen, (trial, onward, rest), (best, step, found or rest))
        least, length = np.minimum(least, misses), np.where(better, np.minimum(1.5 * length, 1), length / 3)
        if np.quantile(least.clip(max=1e30), 0.95) < 1 + estimate.freedom / 10:
            break

    assert found is not None
    daily, values, last, people = found
    good = least < max(4 + estimate.freedom, np.sort(least)[DRAWS // 10])
    kept = np.where(good, np.arange(DRAWS), np.resize(np.flatnonzero(good) if good.any() else 0, DRAWS))
    values, last = ({name: x[kept] for name, x in part.items()} for part in (values, last))
    counted = np.maximum(daily[kept], 1e-6)
    return Draws(best[kept], values, last, counted, float(np.median(people[kept])), int(good.sum()))


def _chosen(better: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return np.where(better.reshape(-1, *[1] * (new.ndim - 1)), new, old)
