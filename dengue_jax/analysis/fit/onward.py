"""How a fitted curve goes on after the last count."""

import numpy as np

from dengue_jax.analysis.fit.minimise import nonnegative_least_squares
from dengue_jax.analysis.fit.rainfall import AHEAD
from dengue_jax.analysis.fit.terms import waves
from dengue_jax.analysis.forecast.features import Features, History
from dengue_jax.analysis.forecast.methods import predict
from dengue_jax.analysis.forecast.paths import sample_paths
from dengue_jax.tables.series import DAY, Series

_MEMORY = 300  # days for which a case can go on causing others
_LAGS = np.arange(_MEMORY)
_INTERVALS = np.array(
    [_LAGS**n * np.exp(-_LAGS / days) * (_LAGS > 0) for n in (0, 1) for days in 2 ** np.arange(1, 6.5, 0.5)]
)
_CLOSE = 0.03


def toward_season(curves: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """The next days of `curves`, which are draws by day on their link scale.

    Each is the usual season plus a departure from it, which fades and is renewed as departures were in the past.
    """
    draws, days = curves.shape
    basis = np.column_stack([np.ones(days + AHEAD), waves(days + AHEAD, 2 if days >= 730 else 0)])
    usual, step = basis @ np.linalg.lstsq(basis[:days], curves.mean(0))[0], min(28, max(1, days // 12))
    past = curves - usual[:days]
    kept, path = np.sum(past[:, step:] * past[:, :-step]) / (np.sum(past**2) + 1e-300), [past[:, -1]]
    for _ in range(-(-AHEAD // step)):
        path.append(kept * path[-1] + np.sqrt((1 - kept**2) * np.mean(past**2)) * generator.standard_normal(draws))
    ahead = np.arange(1, AHEAD + 1) / step
    return usual[days:] + [np.interp(ahead, np.arange(len(path)), knots) for knots in np.transpose(path)]


def after_counts(
    rates: np.ndarray,
    counts: np.ndarray,
    share: np.ndarray,
    series: Series,
    people: float,
    generator: np.random.Generator,
) -> np.ndarray | None:
    """The next days of a transmission rate, or None if `rates` do not act as one. They and `counts` are draws by day.

    A spline's end is a poor guide to what follows, and the forecast of the counts a good one. So each draw takes the
    rate that would give one of the forecast's paths: cases are the rate, times the susceptible `share`, times a
    weighted sum of earlier cases, whose weights the draws' own past shows.
    """
    if series.period == "year":
        return None
    days, some = rates.shape[1], slice(0, 8)
    parts = np.stack([_earlier(counts[some], kernel) * rates[some] * share / counts[some] for kernel in _INTERVALS], -1)
    parts = parts[:, min(days // 3, 120) :: 3].reshape(-1, len(_INTERVALS))
    weights, miss = nonnegative_least_squares(parts / parts.mean(0), np.ones(len(parts)))
    if not miss < _CLOSE * np.sqrt(len(parts)):
        return None
    whole = np.hstack([counts[:, -_MEMORY - 7 :], _paths(counts[:, -1], series, people, generator)])
    needed = whole / _earlier(whole, weights / parts.mean(0) @ _INTERVALS)
    return needed[:, -AHEAD:] * (rates[:, -7:] / needed[:, -AHEAD - 7 : -AHEAD]).mean(1, keepdims=True)


def _earlier(counts: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Each day's weighted sum of the days before, which before the first are like it."""
    return np.array([np.convolve(x, kernel, "valid") for x in np.pad(counts, ((0, 0), (_MEMORY - 1, 0)), "edge")])


def _paths(last: np.ndarray, series: Series, people: float, generator: np.random.Generator) -> np.ndarray:
    """Expected counts by draw and day, from each draw's `last`. A draw that ends high takes a path that starts high."""
    values, starts, monthly = series.values, series.starts, series.period == "month"
    if series.period == "day":
        starts, weeks = starts[len(values) % 7 :: 7], values[len(values) % 7 :].reshape(-1, 7)
        known = np.isfinite(weeks).sum(1)
        values = 7 * np.nansum(weeks, 1) / np.where(known, known, np.nan)
    length = 365.25 / 12 if monthly else 7
    leads, known = int(AHEAD / length) + 2, np.flatnonzero(np.isfinite(values))[-1] + 1
    later = series.ends[-1] + DAY * np.round(length * np.arange(leads + 1)).astype(int)
    history = History(values[:known], np.append(starts, later), "month" if monthly else "week", people)
    features = Features(history)
    spreads = [predict(history, features, lead + 1) for lead in range(len(values) - known + leads)]
    paths = sample_paths(history, spreads, len(last), generator)[:, -leads:]
    paths = paths[np.argsort(paths[:, 0])][np.argsort(np.argsort(last))]
    knots = np.log(np.column_stack([last, np.maximum(paths, 0.5) / length]))
    if not monthly:  # a path has the noise of counts, which is no part of transmission
        knots[:, 1:-1] = (knots[:, :-2] + 2 * knots[:, 1:-1] + knots[:, 2:]) / 4
    middles = np.append(-1, length * (np.arange(leads) + 0.5) - 0.5)
    return np.exp([np.interp(np.arange(AHEAD), middles, x) for x in knots])
