"""What is fitted. A term turns a block of coefficients into one quantity, and carries their prior."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dengue_jax.analysis.fit.rainfall import MEMORY
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.pytree import Pytree, static

VAGUE = 3.0  # the prior SD of a quantity on its link scale: a factor of 20 either way
YEAR = 365.25
_HARMONICS = 3
_MOST_KNOTS = 600


@dataclasses.dataclass(frozen=True)
class Link:
    """The scale on which a quantity is fitted, so that it cannot leave its domain."""

    name: str

    @staticmethod
    def of(about: Parameter) -> "Link":
        return Link({"probability": "logit", "real": "identity"}.get(about.domain, "log"))

    def forward(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            odds = np.divide(value, 1 - value) if self.name == "logit" else value
            return value if self.name == "identity" else np.log(odds)

    def inverse(self, x: Any) -> Any:
        maths = jnp if isinstance(x, Array) else np
        if self.name == "logit":
            return (1 + maths.tanh(x / 2)) / 2
        return x if self.name == "identity" else maths.exp(maths.minimum(x, 200))


@dataclasses.dataclass(frozen=True)
class Prior:
    """A Gaussian of fixed `precision` around the start, times one for each penalty, whose weight is fitted."""

    precision: np.ndarray
    penalties: tuple[tuple[np.ndarray, int], ...] = ()  # each matrix, and its rank


class Term(Pytree):
    name: str = static()
    link: Link = static()

    def prior(self) -> Prior:
        raise NotImplementedError

    def start(self, value: float) -> np.ndarray:
        """The coefficients at which the quantity is about `value`."""
        raise NotImplementedError

    def linear(self, coefficients: Array) -> Array:
        """The quantity on its link scale: one number, or one for each day."""
        raise NotImplementedError

    def logs(self, coefficients: Array) -> dict[str, Array]:
        """The logarithms of any further quantities to report."""
        return {}


class Constant(Term):
    def prior(self) -> Prior:
        return Prior(np.eye(1) / VAGUE**2)

    def start(self, value: float) -> np.ndarray:
        return np.array([self.link.forward(value)])

    def linear(self, coefficients: Array) -> Array:
        return coefficients[0]


def waves(days: int, harmonics: int) -> np.ndarray:
    angles = 2 * np.pi / YEAR * np.outer(np.arange(days) + 0.5, np.arange(1, harmonics + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


class Seasonal(Term):
    """The same every year: a level and two harmonics."""

    waves: Any

    @staticmethod
    def over(name: str, link: Link, days: int) -> "Seasonal":
        return Seasonal(name=name, link=link, waves=waves(days, 2))

    def prior(self) -> Prior:
        return Prior(np.diag([VAGUE**-2, 1, 1, 1, 1]))

    def start(self, value: float) -> np.ndarray:
        return np.array([self.link.forward(value), 0, 0, 0, 0])

    def linear(self, coefficients: Array) -> Array:
        return coefficients[0] + self.waves @ coefficients[1:]


class Curve(Term):
    """A cubic spline whose second differences are penalised, plus yearly waves if there are two years or more.

    The data decide the weight of each penalty, so waves that are not there shrink away.
    """

    knots: int = static()
    index: Any  # each day's four coefficients of the spline
    weights: Any
    waves: Any

    @staticmethod
    def over(name: str, link: Link, days: int, period: float) -> "Curve":
        """A curve for `days` of counts that are `period` days apart."""
        spacing = max(min(14, days / 12), period, days / _MOST_KNOTS)
        spans = int(np.ceil(days / spacing))
        span, x = np.divmod((np.arange(days) + 0.5) * spans / days, 1)
        weights = np.array([(1 - x) ** 3, 3 * x**3 - 6 * x**2 + 4, -3 * x**3 + 3 * x**2 + 3 * x + 1, x**3]) / 6
        index = (span + np.arange(4)[:, None]).astype(np.int32)
        yearly = waves(days, _HARMONICS if days >= 730 and period < 60 else 0)
        return Curve(name=name, link=link, knots=spans + 3, index=index, weights=weights, waves=yearly)

    def prior(self) -> Prior:
        waves = self.waves.shape[1]
        bends = np.pad(np.diff(np.eye(self.knots), 2, axis=0), ((0, 0), (0, waves)))
        penalties = [(bends.T @ bends, self.knots - 2)]
        if waves:
            orders = np.tile(np.arange(1.0, _HARMONICS + 1), 2)
            penalties.append((np.diag(np.append(np.zeros(self.knots), orders**4)), waves))
        # The penalties leave the level and the trend free, so those get the vague prior.
        return Prior(np.diag(np.append(np.full(self.knots, 1 / self.knots), np.ones(waves))) / VAGUE**2, (*penalties,))

    def start(self, value: float) -> np.ndarray:
        return np.append(np.full(self.knots, self.link.forward(value)), np.zeros(self.waves.shape[1]))

    def linear(self, coefficients: Array) -> Array:
        spline = sum(coefficients[index] * weight for index, weight in zip(self.index, self.weights, strict=True))
        return spline + self.waves @ coefficients[self.knots :]


class RainDriven(Term):
    """A saturating function of lagged, accumulated rain.

    With x the mean of past rain under gamma-shaped weights whose mean is `rain_lag` days, the quantity
    goes from its dry value to its wet one as x^h / (x^h + half^h).
    """

    rain: Any  # mm a day, from MEMORY days before the start

    def prior(self) -> Prior:  # dry, wet, half, h, lag, and the shape of the weights
        return Prior(np.diag(np.array([VAGUE, VAGUE, 1.5, 0.5, 1.5, 1.0]) ** -2))

    def start(self, value: float, lag: float = 35.0) -> np.ndarray:
        level = self.link.forward(value)
        return np.array([level - 0.1, level + 0.1, np.log(np.mean(self.rain)), 0, np.log(lag), np.log(4)])

    def _weights(self, coefficients: Array) -> Array:
        lags, shape = jnp.arange(MEMORY + 1.0) + 0.5, 1 + jnp.exp(coefficients[5])
        return jax.nn.softmax((shape - 1) * jnp.log(lags) - shape * lags * jnp.exp(-coefficients[4]))

    def accumulated(self, coefficients: Array) -> Array:
        return jnp.convolve(self.rain, self._weights(coefficients), "valid")

    def linear(self, coefficients: Array) -> Array:
        dry, wet, half, steepness = coefficients[:4]
        share = jax.nn.sigmoid(jnp.exp(steepness) * (jnp.log(self.accumulated(coefficients) + 1e-6) - half))
        if self.link.name != "log":
            return dry + (wet - dry) * share
        return jnp.log(jnp.exp(dry) * (1 - share) + jnp.exp(wet) * share)

    def logs(self, coefficients: Array) -> dict[str, Array]:
        weights, lags = self._weights(coefficients), jnp.arange(MEMORY + 1.0)
        lag = weights @ lags
        return {
            "rain_lag": jnp.log(lag),
            "rain_spread": jnp.log(weights @ (lags - lag) ** 2) / 2,
            "rain_half": coefficients[2],
            "rain": jnp.log(self.accumulated(coefficients) + 1e-6),
        }
