"""The forecast and its baselines. Each gives quantiles on (origin, quantile) for one lead.

Every origin is computed at once by running sums, so a backtest runs the very code of a forecast.
"""

import dataclasses

import numpy as np

from dengue_jax.analysis.forecast.features import YEAR, Features, History, delayed, running_ridge
from dengue_jax.analysis.forecast.spread import QUANTILES, Spread, around, expected_error

FEWEST_COUNTS = 4
PRIOR_SD = np.array([0.3, 0.3, 0.2, 0.2, 0.2, 0.1, 0.2])
# Errors of neighbouring origins overlap, so each tells less than an independent one would.
OVERLAP_WEEKS = 10.0


def prior(weeks: float) -> np.ndarray:
    """The coefficients of `Features.predictors` for a place with no history."""
    rising = 1 - np.exp(-weeks / 6)
    momentum = (1 - np.exp(-weeks)) * np.exp(-weeks / 26)
    excess = 1 - np.exp(-((weeks / 20) ** 1.2))
    return np.array([1.0 * momentum, -0.7, 0.2 * momentum, -0.3 * rising, 0.8, -excess, -0.5 * rising])


def regression(history: History, features: Features, lead: int) -> np.ndarray:
    return predict(history, features, lead).quantiles()


def predict(history: History, features: Features, lead: int) -> Spread:
    """Regress the change over `lead` periods on the predictors, shrunk toward the prior."""
    weeks, x = lead * history.step / 7, features.predictors(lead)
    guess = features.level + x @ prior(weeks)
    weekday = features.weekdays[:, lead % 7]
    missed = np.log1p(delayed(history.counts, -lead) / weekday) - guess
    variance = expected_error(guess, features, weeks) ** 2 * np.pi / 2
    # Huber weights keep one freak report from steering the coefficients.
    weights = 1 / np.maximum(variance, np.abs(missed) * np.sqrt(variance) / 1.5)
    weights /= OVERLAP_WEEKS * 7 / history.step * np.sqrt(max(weeks, 1))
    # An origin's outcome is known only `lead` periods later.
    learned = delayed(running_ridge(x, missed, weights, PRIOR_SD**-2), lead, 0.0)
    centre = guess + (x * learned).sum(axis=1)
    return around(history, features, lead, np.clip(centre, 0, np.log1p(history.population)))


def last_value(history: History, features: Features, lead: int) -> np.ndarray:
    """The latest count, moved to the right weekday, with a spread found as the regression's is."""
    spread = around(history, features, lead, np.log1p(history.counts / features.weekdays[:, 0]))
    return dataclasses.replace(spread, restraint=np.zeros_like(spread.restraint)).quantiles()


def usual_season(history: History, features: Features, lead: int) -> np.ndarray:
    """The forecast's own seasonal curve, with nothing of the present level."""
    return around(history, features, lead, np.maximum(features.normal(lead), 0)).quantiles()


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


METHODS = {"forecast": regression, "last_value": last_value, "seasonal_median": seasonal_median}
