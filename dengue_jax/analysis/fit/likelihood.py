"""The likelihood of case counts: negative binomial, with mean mu and variance mu + mu^2 / k.

k is called the dispersion. Every array has one value for each period.
"""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from dengue_jax.lazy import scipy

DISPERSION_BOUNDS = (0.05, 1e5)  # at the upper end the counts are Poisson


class Derivatives(NamedTuple):
    """The first derivative of each count's log likelihood by log mu, and minus its second."""

    score: np.ndarray
    observed_information: np.ndarray
    expected_information: np.ndarray


@dataclasses.dataclass(frozen=True)
class NegativeBinomial:
    """The likelihood of those observed `counts` that are `used`. The others add 0 to everything."""

    counts: np.ndarray
    used: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, used: np.ndarray | bool = True) -> Self:
        """Return the likelihood of `counts`, leaving out those that are NaN."""
        return cls(np.nan_to_num(counts), np.isfinite(counts) & used)

    def log_likelihoods(self, log_mean: np.ndarray, k: float) -> np.ndarray:
        y = self.counts
        log_odds = log_mean - np.log(k)
        kernel = y * log_odds - (y + k) * np.logaddexp(0, log_odds)
        return self.used * (kernel - scipy.special.betaln(k, y + 1) - np.log(y + k))

    def derivatives(self, log_mean: np.ndarray, k: float) -> Derivatives:
        mean = np.exp(log_mean)
        weight = self.used * k / (mean + k)
        return Derivatives(
            score=weight * (self.counts - mean),
            observed_information=weight * mean * (self.counts + k) / (mean + k),
            expected_information=weight * mean,
        )

    def residual_autocorrelation(self, log_mean: np.ndarray, k: float) -> float:
        """Return the autocorrelation of the Pearson residuals at a lag of one period."""
        mean = np.exp(log_mean)
        residuals = self.used * (self.counts - mean) / np.sqrt(mean + mean**2 / k + 1e-3)
        return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-12))


def poisson_deviance(counts: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return 2 * (scipy.special.xlogy(counts, counts / mean) - counts + mean)


def predictive_interval(log_mean: np.ndarray, sd: np.ndarray, k: float) -> tuple[np.ndarray, np.ndarray]:
    """Return 95 % bounds on a count whose log mean has `sd`, from the negative binomial with the same two moments."""
    variance = np.minimum(sd, 2) ** 2
    mean = np.exp(log_mean + variance / 2)
    size = 1 / ((1 + 1 / k) * np.exp(variance) - 1)
    probability = size / (size + mean)

    def quantile(level: float) -> np.ndarray:
        return np.where(probability**size >= level, 0, np.ceil(scipy.special.nbdtrik(level, size, probability)))

    return quantile(0.025), quantile(0.975)
