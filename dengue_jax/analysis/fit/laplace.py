"""The Laplace approximation to the posterior, and joint draws of all the unknowns from it."""

import dataclasses
import functools
from typing import NamedTuple, Self

import jax
import numpy as np

from dengue_jax.analysis.fit.mode import Estimate, Observations
from dengue_jax.analysis.fit.predictor import Predictor, call_compiled, predict_draws

DRAWS = 200
_MAX_ITERATIONS = 25


@dataclasses.dataclass(frozen=True)
class Laplace:
    """A Gaussian around the posterior mode. Its covariance is the estimate's, times `inflation`.

    Counts that miss on the same side for long stretches say less than as many independent ones. So if neighbouring
    residuals have a clear `autocorrelation` r, the inflation is that of an AR(1) process, (1 + r) / (1 - r).
    """

    estimate: Estimate
    observations: Observations
    autocorrelation: float
    inflation: float

    @classmethod
    def around(cls, estimate: Estimate, observations: Observations) -> Self:
        likelihood = observations.likelihood
        r = min(likelihood.residual_autocorrelation(estimate.mode.log_mean, estimate.dispersion), 0.95)
        is_negligible = r < max(0.2, 2 / np.sqrt(likelihood.used.sum()))
        return cls(estimate, observations, r, 1.0 if is_negligible else (1 + r) / (1 - r))

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        return self.estimate.covariance * self.inflation

    def sd(self, name: str) -> np.ndarray:
        """Return the standard deviation of the output `name` on its link scale, by the delta method."""
        jacobian = self.estimate.mode.jacobians[name]
        return np.sqrt(np.maximum(((jacobian @ self.covariance) * jacobian).sum(-1), 0))

    def sample_coefficients(self) -> np.ndarray:
        """Return (DRAWS, coefficients), in antithetic pairs. The seed is fixed, so that a fit can be repeated."""
        variances, directions = np.linalg.eigh(self.covariance)
        standard = np.random.default_rng(0).standard_normal((DRAWS // 2, len(variances)))
        deviations = standard * np.sqrt(variances.clip(0)) @ directions.T
        return self.estimate.mode.coefficients + np.stack([deviations, -deviations], axis=1).reshape(DRAWS, -1)


class PosteriorDraws(NamedTuple):
    """Joint draws, each solved through the model. Every array has a first axis of draws."""

    coefficients: np.ndarray
    values: dict[str, np.ndarray]  # each constant, and each curve by day
    daily_counts: np.ndarray  # those expected on each day
    final_state: dict[str, np.ndarray]  # when the counts end
    population: np.ndarray  # on that day


def draw_posterior(predictor: Predictor, laplace: Laplace) -> tuple[PosteriorDraws, int]:
    """Return DRAWS draws, and how many of them are distinct: one that strays from its counts gives way to another."""
    draws, misfits = _corrected_draws(predictor, laplace)
    is_good = misfits < max(4 + laplace.estimate.effective_parameters, np.sort(misfits)[DRAWS // 10])
    replacements = np.resize(np.flatnonzero(is_good) if is_good.any() else 0, DRAWS)
    kept = np.where(is_good, np.arange(DRAWS), replacements)
    return jax.tree.map(lambda rows: rows[kept], draws), int(is_good.sum())


def _corrected_draws(predictor: Predictor, laplace: Laplace) -> tuple[PosteriorDraws, np.ndarray]:
    """Draw from `laplace`, and move each draw until it gives the counts that it would if the model were linear.

    Growth compounds, so the curvature that a draw ignores adds up to a drift over years. Return the best that each draw
    reached, and its misfit: the weighted sum of squares by which its log counts still miss their target.
    """
    estimate = laplace.estimate
    mode = estimate.mode
    weights = laplace.observations.likelihood.derivatives(mode.log_mean, estimate.dispersion).expected_information
    fixed = {name: np.float64(value) for name, value in laplace.observations.fixed.items()}
    sampled = laplace.sample_coefficients()
    targets = mode.log_mean + (sampled - mode.coefficients) @ mode.jacobian.T
    gain = (weights[:, None] * mode.jacobian) @ estimate.covariance
    unobserved = np.eye(len(mode.coefficients)) - mode.jacobian.T @ gain  # the part of a change that no count shows

    coefficients = sampled
    best = previous = None
    least_misfits = np.full(DRAWS, np.inf)
    arrived = [0, 0]  # how many draws were near their targets after each iteration
    for _ in range(_MAX_ITERATIONS):
        log_means, *solved = call_compiled(predict_draws, predictor, coefficients, fixed)
        draws = PosteriorDraws(coefficients, *solved)
        misfits = np.nan_to_num((log_means - targets) ** 2 @ weights, nan=np.inf, posinf=np.inf)
        best = jax.tree.map(functools.partial(_select_rows, misfits < least_misfits), draws, best or draws)
        least_misfits = np.minimum(least_misfits, misfits)
        arrived.append(int(np.sum(least_misfits < 1 + estimate.effective_parameters / 10)))
        has_stalled = DRAWS / 2 < arrived[-1] < arrived[-3] + 2
        if arrived[-1] >= 0.95 * DRAWS or has_stalled:
            break
        steps = (sampled - coefficients) @ unobserved - (log_means - targets) @ gain
        steps = _select_rows(np.isfinite(misfits), steps, (best.coefficients - coefficients) / 2)
        following = _anderson_step(coefficients, steps, *previous) if previous else coefficients + steps
        previous = coefficients, steps
        coefficients = following
    assert best is not None
    return best, least_misfits


def _anderson_step(
    points: np.ndarray, steps: np.ndarray, previous_points: np.ndarray, previous_steps: np.ndarray
) -> np.ndarray:
    """Return each row's next iterate toward a step of 0, by Anderson (1965) acceleration with a memory of one."""
    change = steps - previous_steps
    mixing = (change * steps).sum(1, keepdims=True) / ((change**2).sum(1, keepdims=True) + 1e-30)
    return points + steps - mixing * (points - previous_points + change)


def _select_rows(condition: np.ndarray, if_true: np.ndarray, if_false: np.ndarray) -> np.ndarray:
    return np.where(condition.reshape(-1, *[1] * (if_true.ndim - 1)), if_true, if_false)
