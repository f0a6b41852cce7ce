"""The posterior of a series' coefficients, and its mode. Start at `find_modes`.

The steps are Gauss-Newton steps with the damping of Levenberg (1944) and Marquardt (1963). Between steps, the
hyperparameters, which are the penalties' weights and the dispersion, move toward the maximum of the Laplace
approximation to the marginal likelihood.

A search is a generator: it yields coefficients, and is sent the `Linearisation` of the model there. That lets many
searches share each vmapped solve, while each takes its own steps.
"""

import dataclasses
import operator
from collections.abc import Generator, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
import scipy.linalg
import scipy.optimize
from jax import Array

from dengue_jax.analysis.fit.likelihood import DISPERSION_BOUNDS, Derivatives, NegativeBinomial
from dengue_jax.analysis.fit.predictor import Predictor, call_compiled, linearise
from dengue_jax.analysis.fit.unknowns import Constant, Curve, Prior, RainDriven, Unknown
from dengue_jax.core.axis import array_name
from dengue_jax.errors import InputError
from dengue_jax.tracing.trace import PyTree

_MAX_SOLVES = 400
_MAX_DAMPING = 1e12
_MAX_CORRECTIONS = 3
_TOLERANCE = 0.005  # a search has converged when neither a step nor the hyperparameters gain this much log probability
_LOSS_NOISE = 1e-7
_WEIGHT_BOUNDS = (1e-2, 1e8)

_START_LAGS = (10, 25, 45, 70, 100)  # days from rain to transmission
_START_OFFSETS = (0, -0.7, 0.7, 0, 0)  # of the constants, on their link scale
_MAX_LANES = 16
_MAX_JACOBIAN_VALUES = 2e7  # held at once, over all lanes


@dataclasses.dataclass(frozen=True)
class Observations:
    """One series to fit: the likelihood of its counts, and its `fixed` values, such as its population."""

    likelihood: NegativeBinomial
    fixed: Mapping[str, float]


class Linearisation(NamedTuple):
    """The forward model at one vector of coefficients. `Prediction` describes the outputs."""

    coefficients: np.ndarray
    outputs: dict[str, np.ndarray]
    jacobians: dict[str, np.ndarray]  # of each output, with a last axis of coefficients
    curves: dict[str, np.ndarray]  # each varying unknown: (days,)

    @property
    def log_mean(self) -> np.ndarray:
        """The logarithms of the expected counts: (periods,)."""
        return self.outputs["fitted"]

    @property
    def jacobian(self) -> np.ndarray:
        """The Jacobian of `log_mean`: (periods, coefficients)."""
        return self.jacobians["fitted"]


@dataclasses.dataclass(frozen=True)
class Estimate:
    """The posterior mode, and the covariance of the Laplace approximation around it."""

    mode: Linearisation
    covariance: np.ndarray
    dispersion: float
    effective_parameters: float
    log_posterior: float
    converged: bool
    solves: int


Search = Generator[np.ndarray, Linearisation, Estimate | None]


class Posterior:
    """The posterior of the coefficients, at hyperparameters that `update_hyperparameters` changes."""

    def __init__(self, likelihood: NegativeBinomial, prior: Prior, prior_mean: np.ndarray) -> None:
        self.likelihood = likelihood
        self.prior = prior
        self.prior_mean = prior_mean
        self.penalty_weights = np.full(len(prior.penalties), 30.0)
        self.dispersion = 10.0

    @property
    def prior_precision(self) -> np.ndarray:
        penalties = zip(self.penalty_weights, self.prior.penalties, strict=True)
        return sum((weight * penalty.matrix for weight, penalty in penalties), self.prior.precision)

    def loss(self, point: Linearisation) -> float:
        """Return minus the log posterior, up to a constant; or infinity if the solve failed."""
        if not (np.isfinite(point.log_mean).all() and np.isfinite(point.jacobian).all()):
            return np.inf
        deviation = point.coefficients - self.prior_mean
        log_likelihood = self.likelihood.log_likelihoods(point.log_mean, self.dispersion).sum()
        return deviation @ self.prior_precision @ deviation / 2 - log_likelihood

    def derivatives(self, point: Linearisation) -> Derivatives:
        return self.likelihood.derivatives(point.log_mean, self.dispersion)

    def gradient(self, point: Linearisation) -> np.ndarray:
        """Return the gradient of the loss."""
        of_prior = self.prior_precision @ (point.coefficients - self.prior_mean)
        return of_prior - point.jacobian.T @ self.derivatives(point).score

    def hessian_factor(self, point: Linearisation, information: np.ndarray, damping: float = 0) -> np.ndarray:
        """Return a lower triangular L for which L L' is the damped Gauss-Newton Hessian, given each count's weight.

        It comes from QR: early values weigh on all later counts, and squaring the Jacobian would lose half the digits.
        """
        size = len(self.prior_mean)
        prior_factor = scipy.linalg.cholesky(self.prior_precision + damping * np.eye(size))
        stacked = np.vstack([np.sqrt(information)[:, None] * point.jacobian, prior_factor])
        return np.tril(scipy.linalg.lapack.dgeqrt(min(32, size), stacked)[0][:size].T)

    def covariance_and_leverage(self, point: Linearisation) -> tuple[np.ndarray, np.ndarray]:
        """Return the Laplace covariance of the coefficients, and the leverage of each count."""
        information = self.derivatives(point).expected_information
        factor = self.hessian_factor(point, information)
        inverse = scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        return inverse.T @ inverse, information * ((point.jacobian @ inverse.T) ** 2).sum(1)

    def update_hyperparameters(self, point: Linearisation) -> float:
        """Update the penalties' weights and the dispersion. Return about how much log marginal likelihood it gains."""
        covariance, leverage = self.covariance_and_leverage(point)
        gain = self._update_penalty_weights(point.coefficients - self.prior_mean, covariance)
        return gain + self._update_dispersion(point.log_mean, leverage)

    def _update_penalty_weights(self, deviation: np.ndarray, covariance: np.ndarray) -> float:
        """Take one generalised Fellner-Schall step (Wood and Fasiolo, 2017), of at most a factor of 10."""
        gain = 0.0
        for index, (matrix, rank) in enumerate(self.prior.penalties):
            weight = self.penalty_weights[index]
            degrees_of_freedom = max(rank - weight * (covariance * matrix).sum(), 1e-9)
            roughness = weight * (deviation @ matrix @ deviation)
            factor = np.clip(degrees_of_freedom / (roughness + 1e-12), 0.1, 10)
            self.penalty_weights[index] = np.clip(weight * factor, *_WEIGHT_BOUNDS)
            gain += abs((degrees_of_freedom - roughness) * np.log(self.penalty_weights[index] / weight)) / 2
        return gain

    def _update_dispersion(self, log_mean: np.ndarray, leverage: np.ndarray) -> float:
        """Maximise the profile likelihood, with Cox and Reid's (1987) adjustment for the fitted coefficients."""

        def adjusted_loss(log_k: float) -> float:
            log_likelihood = self.likelihood.log_likelihoods(log_mean, np.exp(log_k)).sum()
            return -log_likelihood - leverage @ np.logaddexp(0, log_mean - log_k) / 2

        current = np.log(self.dispersion)
        bounds = np.clip([current - 2, current + 2], *np.log(DISPERSION_BOUNDS))
        minimum = scipy.optimize.minimize_scalar(adjusted_loss, bounds=bounds)
        self.dispersion = float(np.exp(minimum.x))
        return max(adjusted_loss(current) - minimum.fun, 0)


def find_modes(predictor: Predictor, guesses: Mapping[str, float], series: Sequence[Observations]) -> list[Estimate]:
    """Return the estimate of each of `series`: the best of its searches, which start near the values in `guesses`."""
    starts = _count_starts(predictor.unknowns)
    searches = [_search(predictor, each.likelihood, guesses, start) for each in series for start in range(starts)]
    fixed = [each.fixed for each in series for _ in range(starts)]
    outcomes = _run_in_lanes(predictor, searches, fixed)
    best = []
    for first in range(0, len(outcomes), starts):
        estimates = [estimate for estimate in outcomes[first : first + starts] if estimate]
        if not estimates:
            raise InputError("the model cannot be solved at its starting values. Check them with `dengue-jax sweep`.")
        best.append(max(estimates, key=lambda estimate: estimate.log_posterior + estimate.converged))
    return best


def _count_starts(unknowns: Sequence[Unknown]) -> int:
    """A free curve can reach the data from anywhere. A rigid model can have several modes."""
    if any(isinstance(unknown, RainDriven) for unknown in unknowns):
        return len(_START_LAGS)
    return 1 if any(isinstance(unknown, Curve) for unknown in unknowns) else 3


def _run_in_lanes(
    predictor: Predictor, searches: Sequence[Search], fixed: Sequence[Mapping[str, float]]
) -> list[Estimate | None]:
    """Run the searches to their ends, several in each vmapped solve. One that ends makes room for the next."""
    jacobian_values = predictor.days * sum(unknown.size for unknown in predictor.unknowns)
    lanes = int(np.clip(_MAX_JACOBIAN_VALUES // jacobian_values, 1, min(len(searches), _MAX_LANES)))
    outcomes: list[Estimate | None] = [None] * len(searches)
    waiting = list(range(len(searches)))
    requests: dict[int, np.ndarray] = {}  # the coefficients that each running search has yielded
    while waiting or requests:
        while waiting and len(requests) < lanes:
            index = waiting.pop(0)
            requests[index] = next(searches[index])
        padded = np.resize(list(requests), lanes)  # so that one program serves throughout
        coefficients = np.stack([requests[index] for index in padded])
        values = {name: np.array([fixed[index][name] for index in padded], float) for name in fixed[0]}
        solved = call_compiled(linearise, predictor, coefficients, values)
        for lane, index in enumerate(list(requests)):
            of_lane = jax.tree.map(np.array, jax.tree.map(operator.itemgetter(lane), solved))  # copies free the batch
            try:
                requests[index] = searches[index].send(Linearisation(requests[index], *of_lane))
            except StopIteration as ended:
                outcomes[index] = ended.value
                del requests[index]
    return outcomes


def _search(predictor: Predictor, likelihood: NegativeBinomial, guesses: Mapping[str, float], start: int) -> Search:
    """Centre the prior on the improved guesses, and search from the starting point with the number `start`."""
    guesses = yield from _improve_guesses(predictor, likelihood, guesses)
    prior_mean = predictor.coefficients_at(guesses)
    coefficients = prior_mean.copy()
    for unknown, block in predictor.split(coefficients):
        if isinstance(unknown, RainDriven):
            block[:] = unknown.coefficients_at(guesses[unknown.name], _START_LAGS[start])
        elif isinstance(unknown, Constant):
            block += _START_OFFSETS[start]
    return (yield from _gauss_newton(Posterior(likelihood, predictor.prior(), prior_mean), coefficients))


def _improve_guesses(
    predictor: Predictor, likelihood: NegativeBinomial, guesses: Mapping[str, float]
) -> Generator[np.ndarray, Linearisation, Mapping[str, float]]:
    """Scale the first varying rate until R is about 1, and then the initial infections to match the total count.

    Over years, any R but 1 infects nobody or everyone, and leaves no slope to follow.
    """
    varying = [unknown for unknown in predictor.unknowns if not isinstance(unknown, Constant)]
    rate = next((unknown for unknown in varying if unknown.link.name == "log"), None)
    if rate is None:
        return guesses
    infections = [name for name in guesses if array_name(name) in predictor.system.infected]
    guesses = {**guesses, **{name: min(guesses[name], 1.0) for name in infections}}

    for _ in range(2):
        point = yield predictor.coefficients_at(guesses)
        if "R_eff" in point.outputs and np.isfinite(point.outputs["R_eff"][0]):
            slopes = dict(predictor.split(point.jacobians["R_eff"][0]))[rate]
            elasticity = slopes @ (rate.coefficients_at(np.exp(1)) - rate.coefficients_at(1))
            if abs(elasticity) > 0.2:
                guesses[rate.name] *= np.exp(np.clip(-point.outputs["R_eff"][0] / elasticity, -5, 5))
    if infections:
        point = yield predictor.coefficients_at(guesses)
        ratio = (likelihood.counts[likelihood.used].sum() + 0.5) / np.exp(point.log_mean[likelihood.used]).sum()
        for name in infections:
            guesses[name] *= np.clip(np.nan_to_num(ratio, nan=1), 1e-3, 1e6)
    return guesses


class _Step(NamedTuple):
    """A trial step, with the fall in the loss that the quadratic model predicted, and the actual one."""

    end: Linearisation
    predicted: float
    actual: float
    solves: int

    @property
    def is_good(self) -> bool:
        return self.actual > 0.25 * self.predicted - _LOSS_NOISE


def _gauss_newton(posterior: Posterior, start: np.ndarray) -> Search:
    """Search for the mode from `start`. The outcome is None if the model cannot be solved there."""
    point = yield start
    if not np.isfinite(posterior.loss(point)):
        return None
    solves = 1
    damping = 10.0
    decrement = np.inf  # the fall in the loss that is still to be had, once that is small
    hyperparameter_gain = np.inf
    converged = False
    while solves < _MAX_SOLVES and damping < _MAX_DAMPING:
        _, observed, expected = posterior.derivatives(point)
        # Far from the mode, the larger curvature keeps a step from overshooting in either direction.
        information = np.maximum(observed, expected) if decrement > 1 else observed
        gradient = posterior.gradient(point)
        decrement = _predicted_fall(posterior.hessian_factor(point, information), gradient) if decrement < 5 else np.inf
        converged = decrement < _TOLERANCE and hyperparameter_gain < _TOLERANCE
        if converged:
            break
        step = yield from _try_step(posterior, point, gradient, information, damping)
        solves += step.solves
        if step.actual > -_LOSS_NOISE:
            point = step.end
            decrement = min(decrement, step.predicted)
            damping *= 0.2 if step.is_good else 2
            if step.predicted < 0.05 * posterior.likelihood.used.sum():
                hyperparameter_gain = posterior.update_hyperparameters(point)
        else:
            damping = max(10 * damping, 1)
    covariance, leverage = posterior.covariance_and_leverage(point)
    return Estimate(point, covariance, posterior.dispersion, leverage.sum(), -posterior.loss(point), converged, solves)


def _try_step(
    posterior: Posterior, point: Linearisation, gradient: np.ndarray, information: np.ndarray, damping: float
) -> Generator[np.ndarray, Linearisation, _Step]:
    """Take a damped step from `point`, with second-order corrections if it gains too little.

    Growth compounds, so a step's second-order effects add up to a drift over the whole series. Correcting back to the
    counts that the linear model aimed at lets the step be many times longer.
    """
    loss = posterior.loss(point)
    factor = posterior.hessian_factor(point, information, damping)
    predicted = _predicted_fall(factor, gradient)
    end = yield _newton_step(point.coefficients, gradient, factor)
    target = point.log_mean + point.jacobian @ (end.coefficients - point.coefficients)
    step = _Step(end, predicted, loss - posterior.loss(end), 1)
    while not step.is_good and np.isfinite(step.actual) and step.solves <= _MAX_CORRECTIONS:
        drift = end.jacobian.T @ (information * (end.log_mean - target))
        end = yield _newton_step(end.coefficients, drift, posterior.hessian_factor(end, information, damping))
        step = _Step(end, predicted, loss - posterior.loss(end), step.solves + 1)
    return step


def _predicted_fall(factor: np.ndarray, gradient: np.ndarray) -> float:
    """Return the fall in the loss that a Newton step would give if the loss were quadratic."""
    return float((scipy.linalg.solve_triangular(factor, gradient, lower=True) ** 2).sum() / 2)


def _newton_step(coefficients: np.ndarray, gradient: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return `coefficients` less H^-1 `gradient`, where `factor` is the triangular factor of H."""
    inverse_factor, _ = scipy.linalg.lapack.dtrtri(factor, lower=1)
    return call_compiled(_preconditioned_descent, coefficients, gradient, inverse_factor)


def _preconditioned_descent(coefficients: Array, gradient: Array, inverse_factor: Array) -> PyTree:
    import optax  # slow to import, and needed only if the program is not in the cache

    precondition = optax.stateless(lambda updates, _: inverse_factor @ updates @ inverse_factor)
    optimiser = optax.chain(precondition, optax.scale_by_learning_rate(1.0))
    updates, _ = optimiser.update(gradient, optimiser.init(coefficients), coefficients)
    return optax.apply_updates(coefficients, updates)
