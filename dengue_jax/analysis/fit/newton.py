"""Finds the posterior mode of one series, with its smoothness and dispersion.

The steps are Gauss-Newton steps, written as an optax transformation. Between steps, each penalty's weight
and the dispersion move toward the maximum of the Laplace marginal likelihood (Fellner and Schall's update).

`search` is a generator: it yields coefficients and is sent their evaluation. That lets many series share
each vmapped solve while each keeps its own course.
"""

import dataclasses
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from dengue_jax.analysis.fit.counts import DISPERSIONS, Counts
from dengue_jax.analysis.fit.minimise import lowest_between
from dengue_jax.analysis.fit.predictor import run_program
from dengue_jax.analysis.fit.terms import Prior

MOST_EVALUATIONS = 400
_WEIGHTS = (1e-2, 1e8)


class Evaluation(NamedTuple):
    outputs: dict[str, np.ndarray]
    jacobians: dict[str, np.ndarray]
    tables: dict[str, np.ndarray]


@dataclasses.dataclass
class Estimate:
    coefficients: np.ndarray
    evaluation: Evaluation
    covariance: np.ndarray
    dispersion: float
    freedom: float  # the effective number of parameters
    log_posterior: float
    converged: bool
    evaluations: int
    weights: np.ndarray


def _descend(coefficients: np.ndarray, gradient: np.ndarray, factor: np.ndarray) -> np.ndarray:
    return run_program("descend", coefficients, gradient, scipy.linalg.lapack.dtrtri(factor, lower=1)[0])


class _Posterior:
    def __init__(self, counts: Counts, prior: Prior, centre: np.ndarray) -> None:
        self.counts, self.prior, self.centre = counts, prior, centre
        self.weights, self.dispersion = np.full(len(prior.penalties), 30.0), 10.0

    @property
    def precision(self) -> np.ndarray:
        penalties = zip(self.weights, self.prior.penalties, strict=True)
        return sum((weight * matrix for weight, (matrix, _) in penalties), self.prior.precision)

    def loss(self, coefficients: np.ndarray, at: Evaluation) -> float:
        if not (np.isfinite(at.outputs["fitted"]).all() and np.isfinite(at.jacobians["fitted"]).all()):
            return np.inf
        away = coefficients - self.centre
        return (
            away @ self.precision @ away / 2 - self.counts.log_likelihoods(at.outputs["fitted"], self.dispersion).sum()
        )

    def factor(self, at: Evaluation, curvature: np.ndarray, damping: float = 0) -> np.ndarray:
        """By QR: early values weigh on all later counts, and squaring the Jacobian would lose half the digits."""
        root = scipy.linalg.cholesky(self.precision + damping * np.eye(len(self.centre)))
        stacked = np.vstack([np.sqrt(curvature)[:, None] * at.jacobians["fitted"], root])
        return np.tril(scipy.linalg.lapack.dgeqrt(min(32, len(root)), stacked)[0][: len(root)].T)

    def spread(self, at: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of the coefficients, and each count's leverage."""
        expected = self.counts.slopes(at.outputs["fitted"], self.dispersion)[2]
        root = scipy.linalg.solve_triangular(self.factor(at, expected), np.eye(len(self.centre)), lower=True)
        return root.T @ root, expected * ((at.jacobians["fitted"] @ root.T) ** 2).sum(1)

    def retune(self, coefficients: np.ndarray, at: Evaluation) -> float:
        """Update the weights and the dispersion. Returns about how much marginal likelihood that gained."""
        (covariance, leverage), away, gain = self.spread(at), coefficients - self.centre, 0.0
        for index, (matrix, rank) in enumerate(self.prior.penalties):
            weight = self.weights[index]
            earned, spent = (max(rank - weight * (covariance * matrix).sum(), 1e-9), weight * (away @ matrix @ away))
            self.weights[index] = np.clip(weight * np.clip(earned / (spent + 1e-12), 0.1, 10), *_WEIGHTS)
            gain += abs((earned - spent) * np.log(self.weights[index] / weight)) / 2
        log_mean = at.outputs["fitted"]

        def adjusted(log_k: float) -> float:
            """With Cox and Reid's adjustment for the coefficients that were fitted."""
            fit = self.counts.log_likelihoods(log_mean, np.exp(log_k)).sum()
            return -fit - leverage @ np.logaddexp(0, log_mean - log_k) / 2

        before = np.log(self.dispersion)
        best, least = lowest_between(adjusted, *np.clip([before - 2, before + 2], *np.log(DISPERSIONS)))
        self.dispersion = float(np.exp(best))
        return gain + max(adjusted(before) - least, 0)


def search(
    counts: Counts, prior: Prior, centre: np.ndarray, start: np.ndarray
) -> Generator[np.ndarray, Evaluation, Estimate | None]:
    """The estimate from `start`, under a prior around `centre`; None if the model fails at the start."""
    posterior, coefficients = _Posterior(counts, prior, centre), start
    at, evaluations = (yield coefficients), 1
    if not np.isfinite(posterior.loss(coefficients, at)):
        return None
    damping, promised, gain, converged = 10.0, np.inf, np.inf, False
    while evaluations < MOST_EVALUATIONS and damping < 1e12:
        slope, observed, expected = counts.slopes(at.outputs["fitted"], posterior.dispersion)
        # Far from the mode, the larger curvature keeps a step from overshooting in either direction.
        curvature = np.maximum(observed, expected) if promised > 1 else observed
        jacobian, loss = at.jacobians["fitted"], posterior.loss(coefficients, at)
        gradient = posterior.precision @ (coefficients - centre) - jacobian.T @ slope
        promised = _promised(posterior.factor(at, curvature), gradient) if promised < 5 else np.inf
        if converged := promised < 0.005 and gain < 0.005:
            break
        factor = posterior.factor(at, curvature, damping)
        trial = _descend(coefficients, gradient, factor)
        hoped, aim = _promised(factor, gradient), at.outputs["fitted"] + jacobian @ (trial - coefficients)

        # Growth compounds, so a step's second-order effects add up to a drift over the whole series.
        # Steering back to the counts that the step aimed at lets it be many times longer.
        for correction in range(4):
            found, evaluations = (yield trial), evaluations + 1
            achieved = loss - posterior.loss(trial, found)
            if achieved > 0.25 * hoped - 1e-7 or not np.isfinite(achieved) or correction == 3:
                break
            drift = found.jacobians["fitted"].T @ (curvature * (found.outputs["fitted"] - aim))
            trial = _descend(trial, drift, posterior.factor(found, curvature, damping))

        if achieved > -1e-7:
            coefficients, at, promised = trial, found, min(promised, hoped)
            damping *= 0.2 if achieved > 0.25 * hoped - 1e-7 else 2
            if hoped < 0.05 * counts.used.sum():
                gain = posterior.retune(coefficients, at)
        else:
            damping = max(10 * damping, 1)
    covariance, leverage = posterior.spread(at)
    fit = -posterior.loss(coefficients, at)
    return Estimate(
        coefficients,
        at,
        covariance,
        posterior.dispersion,
        leverage.sum(),
        fit,
        converged,
        evaluations,
        posterior.weights,
    )


def _promised(factor: np.ndarray, gradient: np.ndarray) -> float:
    """The fall in the loss that a Newton step would give if the loss were quadratic."""
    return float((scipy.linalg.solve_triangular(factor, gradient, lower=True) ** 2).sum() / 2)
