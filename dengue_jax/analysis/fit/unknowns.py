"""The unknowns of a fit, and their priors.

An unknown is a parameter or an initial state, as a constant or a function of time. It is given by a vector of
coefficients, on a link scale, and the coefficients have a Gaussian prior.
"""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array

from dengue_jax.analysis.fit.links import Link
from dengue_jax.analysis.fit.priors import Penalty, Prior
from dengue_jax.analysis.fit.rainfall import RAIN_MEMORY_DAYS
from dengue_jax.core.pytree import Pytree, static
from dengue_jax.core.state import Scalar
from dengue_jax.solve.likelihood.families import module_of

YEAR = 365.25
_HARMONICS = 3
_MAX_KNOTS = 600
_WEEKDAY_CONTRASTS = scipy.linalg.null_space(np.ones((1, 7)))  # six free coefficients give seven effects that sum to 0


class Unknown(Pytree):
    """The base of all unknowns. `name` is that of a parameter or state of the observed system."""

    varies: ClassVar[bool] = True  # in time

    name: str = static()
    link: Link
    is_common: bool = static(False)  # whether pooled places must all have the same value

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        raise NotImplementedError

    def prior(self) -> Prior:
        raise NotImplementedError

    def local_prior(self) -> Prior:
        """Return the prior of one place's departure from the shared coefficients. By default each has its own SD."""
        penalties = (Penalty(np.diag(unit), rank=1, first_weight=4) for unit in np.eye(self.size))
        return Prior(self.prior().precision, tuple(penalties))

    def coefficients_at(self, value: float) -> np.ndarray:
        """Return coefficients at which the unknown is about `value`."""
        raise NotImplementedError

    def linear(self, coefficients: Scalar) -> Scalar:
        """Return the unknown on its link scale. If it varies, that has the shape (days,)."""
        raise NotImplementedError

    def log_derived(self, coefficients: Array) -> dict[str, Array]:
        """Return the logarithms of any further quantities to report."""
        return {}


class Constant(Unknown):
    """One number. `linear` takes NumPy arrays too, with any further axes."""

    varies = False
    size = 1

    def prior(self) -> Prior:
        return Prior(np.eye(1) / self.link.prior_sd**2)

    def coefficients_at(self, value: float) -> np.ndarray:
        return np.array([self.link.forward(value)])

    def linear(self, coefficients: Scalar) -> Scalar:
        return coefficients[0]


class Weekdays(Unknown):
    """Seven factors on daily counts, whose mean is 1. `linear` is as that of `Constant`.

    Weekdays that are nearly always reported together cannot be told apart, and so share one factor.
    """

    varies = False
    size = 6

    reported_on: tuple[int, ...] = static(tuple(range(7)))  # the weekday whose count holds each one's cases

    def prior(self) -> Prior:
        return Prior(np.eye(6))

    def coefficients_at(self, value: float) -> np.ndarray:
        return np.zeros(6)

    def linear(self, coefficients: Scalar) -> Scalar:
        maths = module_of(coefficients)
        effects = _WEEKDAY_CONTRASTS[list(self.reported_on)] @ coefficients
        return effects - maths.log(maths.exp(effects).mean(0))


def fourier_basis(times: np.ndarray, harmonics: int) -> np.ndarray:
    """Return the cosines and then the sines of the yearly harmonics: (times, 2 * harmonics)."""
    angles = 2 * np.pi / YEAR * np.outer(times, np.arange(1, harmonics + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


class Seasonal(Unknown):
    """A curve that is the same every year: a level and two harmonics."""

    size = 5
    fourier: np.ndarray

    @classmethod
    def over(cls, name: str, link: Link, times: np.ndarray) -> Self:
        return cls(name=name, link=link, fourier=fourier_basis(times, 2))

    def prior(self) -> Prior:
        return Prior(np.diag([self.link.prior_sd**-2, 1, 1, 1, 1]))

    def coefficients_at(self, value: float) -> np.ndarray:
        return np.array([self.link.forward(value), 0, 0, 0, 0])

    def linear(self, coefficients: Array) -> Array:
        return coefficients[0] + self.fourier @ coefficients[1:]


class Curve(Unknown):
    """A cubic P-spline (Eilers and Marx, 1996), plus yearly harmonics if there are two years of counts or more.

    The harmonics have a penalty of their own, so they shrink away if the counts show no season.
    """

    knots: int = static()
    spline_index: np.ndarray  # (4, days): the four B-splines that are not 0 on each day
    spline_values: np.ndarray  # (4, days): their values
    fourier: np.ndarray

    @classmethod
    def over(cls, name: str, link: Link, times: np.ndarray, period: float) -> Self:
        """Return a curve for counts that are `period` days apart. Each day has its value at one of `times`."""
        days = len(times)
        spacing = max(min(14, days / 12), period, days / _MAX_KNOTS)
        spans = int(np.ceil(days / spacing))
        span, u = np.divmod(times * spans / days, 1)
        values = np.array([(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]) / 6
        index = (span + np.arange(4)[:, None]).astype(np.int32)
        fourier = fourier_basis(times, _HARMONICS if days >= 2 * 365 and period < 60 else 0)
        return cls(name=name, link=link, knots=spans + 3, spline_index=index, spline_values=values, fourier=fourier)

    @property
    def size(self) -> int:
        return self.knots + self.fourier.shape[1]

    def prior(self) -> Prior:
        waves = self.fourier.shape[1]
        second_differences = np.pad(np.diff(np.eye(self.knots), 2, axis=0), ((0, 0), (0, waves)))
        penalties = [Penalty(second_differences.T @ second_differences, self.knots - 2)]
        if waves:
            orders = np.tile(np.arange(1.0, _HARMONICS + 1), 2)
            penalties.append(Penalty(np.diag(np.append(np.zeros(self.knots), orders**4)), waves))
        # The penalties leave the level and the trend free, so those get the link's prior.
        precision = np.diag(np.append(np.full(self.knots, 1 / self.knots), np.ones(waves))) / self.link.prior_sd**2
        return Prior(precision, tuple(penalties))

    def local_prior(self) -> Prior:
        """A place has a level, and a deviation from it. Three penalties on that decide how long its swings last."""
        knots = self.knots
        waves = self.fourier.shape[1]
        level = np.full((1, knots), 1 / knots)
        deviation = np.eye(knots) - level
        running_sum = np.cumsum(deviation, 0)  # as of growth, which sets a place's share of the cases
        first_weights = [(level, 1e3), (deviation, 1e2), (np.diff(deviation, axis=0), 1e2), (running_sum, 1.0)]
        penalties = [Penalty(np.pad(rows.T @ rows, (0, waves)), len(rows), weight) for rows, weight in first_weights]
        if waves:
            penalties.append(Penalty(np.diag(np.append(np.zeros(knots), np.ones(waves))), waves, 1e3))
        return Prior(self.prior().precision, tuple(penalties))

    def coefficients_at(self, value: float) -> np.ndarray:
        return np.append(np.full(self.knots, self.link.forward(value)), np.zeros(self.fourier.shape[1]))

    def linear(self, coefficients: Array) -> Array:
        basis = zip(self.spline_index, self.spline_values, strict=True)
        spline = sum(coefficients[index] * values for index, values in basis)
        return spline + self.fourier @ coefficients[self.knots :]


class RainDriven(Unknown):
    """A Hill function of past rain, under a gamma-shaped distributed lag.

    With x the weighted mean of past rain, the unknown goes from a dry value to a wet one as x^h / (x^h + half^h).
    The coefficients are those two values on the link scale, and the logarithms of half, h, the mean lag, and the
    shape of the gamma less 1.
    """

    size = 6
    rain: np.ndarray  # mm a day, from RAIN_MEMORY_DAYS before day 0

    def prior(self) -> Prior:
        return Prior(np.diag(np.array([self.link.prior_sd, self.link.prior_sd, 1.5, 0.5, 1.5, 1.0]) ** -2))

    def coefficients_at(self, value: float, lag: float = 35.0) -> np.ndarray:
        level = self.link.forward(value)
        return np.array([level - 0.1, level + 0.1, np.log(np.mean(self.rain)), 0, np.log(lag), np.log(4)])

    def linear(self, coefficients: Array) -> Array:
        dry, wet, log_half, log_exponent = coefficients[:4]
        saturation = jax.nn.sigmoid(jnp.exp(log_exponent) * (self._log_lagged_rain(coefficients) - log_half))
        if self.link.name != "log":
            return dry + (wet - dry) * saturation
        return jnp.log(jnp.exp(dry) * (1 - saturation) + jnp.exp(wet) * saturation)

    def log_derived(self, coefficients: Array) -> dict[str, Array]:
        weights = self._lag_weights(coefficients)
        lags = jnp.arange(RAIN_MEMORY_DAYS + 1.0)
        mean_lag = weights @ lags
        return {
            "rain_lag": jnp.log(mean_lag),
            "rain_spread": jnp.log(weights @ (lags - mean_lag) ** 2) / 2,
            "rain_half": coefficients[2],
            "rain": self._log_lagged_rain(coefficients),
        }

    def _lag_weights(self, coefficients: Array) -> Array:
        lags = jnp.arange(RAIN_MEMORY_DAYS + 1.0) + 0.5
        shape = 1 + jnp.exp(coefficients[5])
        return jax.nn.softmax((shape - 1) * jnp.log(lags) - shape * lags * jnp.exp(-coefficients[4]))

    def _log_lagged_rain(self, coefficients: Array) -> Array:
        return jnp.log(jnp.convolve(self.rain, self._lag_weights(coefficients), "valid") + 1e-6)
