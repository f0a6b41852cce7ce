"""The forecast and its two baselines. Each gives quantiles on (origin, quantile) for one lead.

Every origin is computed at once by running sums, so a backtest runs the very code of a forecast.
"""

import numpy as np
from scipy.special import stdtrit

from dengue_jax.analysis.forecast.features import (
    YEAR,
    Features,
    History,
    delayed,
    fading_mean,
    running_ridge,
)

# The 23 levels of the epidemic forecast hubs: a median and 11 central intervals.
QUANTILES = np.round([0.01, 0.025, *np.arange(0.05, 0.951, 0.05), 0.975, 0.99], 3)
LOWER, MEDIAN, UPPER = 1, 11, 21
FEWEST_COUNTS = 4
# Student's t with 5 degrees of freedom, scaled to a mean absolute value of 1.
SHAPE = stdtrit(5, QUANTILES) / 0.949
PRIOR_SD = np.array([0.3, 0.3, 0.2, 0.2, 0.2, 0.1, 0.2])
# Errors of neighbouring origins overlap, so each tells less than an independent one would.
OVERLAP_WEEKS = 10.0


def prior(weeks: float) -> np.ndarray:
    """The coefficients of `Features.predictors` for a place with no history."""
    rising = 1 - np.exp(-weeks / 6)
    momentum = (1 - np.exp(-weeks)) * np.exp(-weeks / 26)
    excess = 1 - np.exp(-((weeks / 20) ** 1.2))
    return np.array([1.0 * momentum, -0.7, 0.2 * momentum, -0.3 * rising, 0.8, -excess, -0.5 * rising])


def usual_error(weeks: float) -> float:
    """The mean absolute error of a log count, without count noise, for a place with no history."""
    return float(0.7 * np.sqrt(1 - np.exp(-weeks / 20)))


def regression(history: History, features: Features, lead: int) -> np.ndarray:
    """Regress the change over `lead` periods on the predictors, shrunk toward the prior."""
    weeks, x = lead * history.step / 7, features.predictors(lead)
    guess = features.level + x @ prior(weeks)
    weekday = features.weekdays[:, lead % 7]
    missed = np.log1p(delayed(history.counts, -lead) / weekday) - guess
    variance = _expected_error(guess, features, weeks) ** 2 * np.pi / 2
    # Huber weights keep one freak report from steering the coefficients.
    weights = 1 / np.maximum(variance, np.abs(missed) * np.sqrt(variance) / 1.5)
    weights /= OVERLAP_WEEKS * 7 / history.step * np.sqrt(max(weeks, 1))
    # An origin's outcome is known only `lead` periods later.
    learned = delayed(running_ridge(x, missed, weights, PRIOR_SD**-2), lead, 0.0)
    centre = guess + (x * learned).sum(axis=1)
    return _spread(history, features, lead, np.clip(centre, 0, np.log1p(history.population)))


def last_value(history: History, features: Features, lead: int) -> np.ndarray:
    """The latest count, moved to the right weekday, with a spread found as the regression's is."""
    return _spread(history, features, lead, np.log1p(history.counts / features.weekdays[:, 0]))


def seasonal_median(history: History, features: Features, lead: int) -> np.ndarray:
    """Quantiles of the known counts within two weeks of the same date in earlier years."""
    size, days = len(history.counts), history.days
    years = np.arange(1, int((days[-1] - days[0]) / YEAR) + 2)
    wanted = days[lead : lead + size, None] - YEAR * years
    nearest = np.where(
        wanted < days[0] - history.step / 2,
        np.round((wanted - days[0]) / history.step),
        np.searchsorted(days, wanted - history.step / 2),
    ).astype(int)
    reach = int(14 / history.step)
    rows = (nearest[:, :, None] + np.arange(-reach, reach + 1)).reshape(size, -1)
    known = (rows >= 0) & (rows <= np.arange(size)[:, None])
    counts = history.counts[np.clip(rows, 0, size - 1)]
    if history.period == "day":
        known &= (np.arange(size)[:, None] + lead - rows) % 7 == 0
    ordered = np.sort(np.where(known, counts, np.nan), axis=1)
    # np.nanquantile loops over rows in Python, and is a hundred times slower.
    at = np.maximum(np.isfinite(ordered).sum(axis=1) - 1, 0)[:, None] * QUANTILES
    below, above = (np.take_along_axis(ordered, side(at).astype(int), axis=1) for side in (np.floor, np.ceil))
    return below + (above - below) * (at % 1)


def _count_noise(log_count: np.ndarray) -> np.ndarray:
    """About the variance of log(1 + a Poisson count), kept above zero where no case is expected."""
    mean = np.expm1(np.maximum(log_count, 0)) + 0.1
    return mean / (mean + 1) ** 2


def _expected_error(centre: np.ndarray, features: Features, weeks: float) -> np.ndarray:
    noise = _count_noise(centre) + 0.5 * _count_noise(features.level)
    # Near zero, a given relative change in cases moves log(1 + cases) less.
    reach = 1 - 0.7 * np.exp(-np.maximum(centre, features.earlier))
    return np.sqrt((reach * usual_error(weeks)) ** 2 + noise)


def _spread(history: History, features: Features, lead: int, centre: np.ndarray) -> np.ndarray:
    """Quantiles around a log count, as wide as the errors already known at each origin suggest."""
    weekday, year = features.weekdays[:, lead % 7], YEAR / history.step
    expected = _expected_error(centre, features, lead * history.step / 7)
    outcome = delayed(history.counts, -lead) / weekday
    # A long run of zeros says nothing of the errors in an outbreak.
    outcome[features.earlier < 0.1] = np.nan
    ratio = delayed(np.abs(np.log1p(outcome) - centre) / expected, lead)
    ratio = (fading_mean(ratio, 5 * year, 1.0, year / 2) + fading_mean(ratio, year / 2, 1.0, year / 12)) / 2
    scale = np.maximum(ratio * expected, 0.75 * np.sqrt(_count_noise(centre)))
    counts = np.expm1(centre[:, None] + scale[:, None] * SHAPE) * weekday[:, None]
    return np.round(np.clip(counts, 0, np.floor(history.population)))


METHODS = {"forecast": regression, "last_value": last_value, "seasonal_median": seasonal_median}
