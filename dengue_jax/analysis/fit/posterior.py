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
    predictor: Predictor, counts: Counts, fixed: Mapping[str, float], estimate: Estimate, covariance: np.ndarray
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
    gain = (weights[:, None] * jacobian) @ estimate.covariance
    unseen = np.eye(len(sizes)) - jacobian.T @ gain  # the part of a change that the counts do not show
    given = {name: np.float64(x) for name, x in fixed.items()}

    trial, least, found, before, near = first, np.full(DRAWS, np.inf), None, None, [0, 0]
    for _ in range(_MOST_PASSES):
        fitted, *rest = run_program("without_jacobian", predictor, trial, given)
        misses = np.nan_to_num((fitted - aim) ** 2 @ weights, nan=np.inf, posinf=np.inf)
        now = trial, *rest
        found = jax.tree.map(functools.partial(_chosen, misses < least), now, found or now)
        least = np.minimum(least, misses)
        near.append(int(np.sum(least < 1 + estimate.freedom / 10)))
        if near[-1] >= 0.95 * DRAWS or DRAWS / 2 < near[-1] < near[-3] + 2:  # or the rest cannot get there
            break
        step = (first - trial) @ unseen - (fitted - aim) @ gain
        step = _chosen(np.isfinite(misses), step, (found[0] - trial) / 2)
        trial, before = _secant(trial, step, before), (trial, step)

    assert found is not None
    best, daily, values, last, people = found
    good = least < max(4 + estimate.freedom, np.sort(least)[DRAWS // 10])
    kept = np.where(good, np.arange(DRAWS), np.resize(np.flatnonzero(good) if good.any() else 0, DRAWS))
    values, last = ({name: x[kept] for name, x in part.items()} for part in (values, last))
    counted = np.maximum(daily[kept], 1e-6)
    return Draws(best[kept], values, last, counted, float(np.median(people[kept])), int(good.sum()))


def _secant(at: np.ndarray, step: np.ndarray, before: tuple[np.ndarray, np.ndarray] | None) -> np.ndarray:
    """Each row's next point on the way to a step of 0, by Anderson's mixing with the point and step `before`."""
    if before is None:
        return at + step
    change = step - before[1]
    share = (change * step).sum(1, keepdims=True) / ((change**2).sum(1, keepdims=True) + 1e-30)
    return at + step - share * (at - before[0] + change)


def _chosen(better: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return np.where(better.reshape(-1, *[1] * (new.ndim - 1)), new, old)
