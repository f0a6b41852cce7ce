"""The unknowns of a fit, and their priors.

An unknown is a parameter or an initial state: a constant, or a function of time. It is given by a vector of
coefficients, on a link scale, and the coefficients have a Gaussian prior.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array

from dengue_jax.analysis.fit.rainfall import RAIN_MEMORY_DAYS
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.pytree import Pytree, static

VAGUE_SD = 3.0  # the prior SD of an unknown on its link scale: a factor of 20 either way
YEAR = 365.25
_HARMONICS = 3
_MAX_KNOTS = 600

Values = TypeVar("Values", np.ndarray, Array)


@dataclasses.dataclass(frozen=True)
class Link:
    """The scale on which an unknown is fitted, so that it cannot leave its domain: "log", "logit" or "identity"."""

    name: str

    @classmethod
    def of(cls, parameter: Parameter) -> Self:
        return cls({"probability": "logit", "real": "identity"}.get(parameter.domain, "log"))

    def forward(self, value: float | np.ndarray) -> np.ndarray:
        if self.name == "identity":
            return np.asarray(value)
        with np.errstate(divide="ignore"):
            return np.log(np.divide(value, 1 - value) if self.name == "logit" else value)

    def inverse(self, linear: Values) -> Values:
        if self.name == "identity":
            return linear
        maths = jnp if isinstance(linear, Array) else np
        if self.name == "logit":
            return (1 + maths.tanh(linear / 2)) / 2
        return maths.exp(maths.minimum(linear, 200))


class Penalty(NamedTuple):
    """A quadratic smoothness penalty, whose weight is estimated from the counts."""

    matrix: np.ndarray
    rank: int


@dataclasses.dataclass(frozen=True)
class Prior:
    """A Gaussian prior around the initial guess. Its precision is `precision` plus each penalty times its weight."""

    precision: np.ndarray
    penalties: tuple[Penalty, ...] = ()

    @classmethod
    def joint(cls, priors: Sequence["Prior"]) -> Self:
        """Return the prior of independent blocks of coefficients, one after another."""
        precision = scipy.linalg.block_diag(*(prior.precision for prior in priors))
        penalties = []
        before = 0
        for prior in priors:
            after = len(precision) - before - len(prior.precision)
            penalties += [Penalty(np.pad(matrix, (before, after)), rank) for matrix, rank in prior.penalties]
            before += len(prior.precision)
        return cls(precision, tuple(penalties))


class Unknown(Pytree):
    """The base of all unknowns. `name` is that of the model's parameter or state."""

    name: str = static()
    link: Link = static()

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        raise NotImplementedError

    def prior(self) -> Prior:
        raise NotImplementedError

    def coefficients_at(self, value: float) -> np.ndarray:
        """Return coefficients at which the unknown is about `value`."""
        raise NotImplementedError

    def linear(self, coefficients: Array) -> Array:
        """Return the unknown on its link scale: one number, or (days,)."""
        raise NotImplementedError

    def log_derived(self, coefficients: Array) -> dict[str, Array]:
        """Return the logarithms of any further quantities to report."""
        return {}


class Constant(Unknown):
    """One number, with a vague prior."""

    size = 1

    def prior(self) -> Prior:
        return Prior(np.eye(1) / VAGUE_SD**2)

    def coefficients_at(self, value: float) -> np.ndarray:
        return np.array([self.link.forward(value)])

    def linear(self, coefficients: Array) -> Array:
        return coefficients[0]


def fourier_basis(days: int, harmonics: int) -> np.ndarray:
    """Return the cosines and then the sines of the yearly harmonics at each midday: (days, 2 * harmonics)."""
    angles = 2 * np.pi / YEAR * np.outer(np.arange(days) + 0.5, np.arange(1, harmonics + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


class Seasonal(Unknown):
    """A curve that is the same every year: a level and two harmonics."""

    size = 5
    fourier: np.ndarray

    @classmethod
    def over(cls, name: str, link: Link, days: int) -> Self:
        return cls(name=name, link=link, fourier=fourier_basis(days, 2))

    def prior(self) -> Prior:
        return Prior(np.diag([VAGUE_SD**-2, 1, 1, 1, 1]))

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
    def over(cls, name: str, link: Link, days: int, period: float) -> Self:
        """Return a curve for `days` of counts that are `period` days apart."""
        spacing = max(min(14, days / 12), period, days / _MAX_KNOTS)
        spans = int(np.ceil(days / spacing))
        span, u = np.divmod((np.arange(days) + 0.5) * spans / days, 1)
        values = np.array([(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]) / 6
        index = (span + np.arange(4)[:, None]).astype(np.int32)
        fourier = fourier_basis(days, _HARMONICS if days >= 2 * 365 and period < 60 else 0)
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
        # The penalties leave the level and the trend free, so those get the vague prior.
        precision = np.diag(np.append(np.full(self.knots, 1 / self.knots), np.ones(waves))) / VAGUE_SD**2
        return Prior(precision, tuple(penalties))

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
        return Prior(np.diag(np.array([VAGUE_SD, VAGUE_SD, 1.5, 0.5, 1.5, 1.0]) ** -2))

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
