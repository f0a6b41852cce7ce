"""Scores of quantile forecasts from rolling origins."""

import numpy as np

from dengue_jax.analysis.forecast.features import YEAR, Features, History, delayed
from dengue_jax.analysis.forecast.methods import METHODS, seasonal_median, usual_season
from dengue_jax.analysis.forecast.spread import LOWER, MEDIAN, QUANTILES, UPPER

LEAST_SKILL = 0.05
SCORES = {
    "wis": ("cases", "mean weighted interval score"),
    "absolute_error": ("cases", "mean absolute error of the median"),
    "coverage": ("1", "share of counts inside the 95 % interval"),
    "coverage_50": ("1", "share of counts inside the 50 % interval"),
}


def weighted_interval_score(quantiles: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Twice the mean pinball loss, which for symmetric levels is the weighted interval score."""
    miss = outcome[..., None] - quantiles
    return 2 * np.maximum(QUANTILES * miss, (QUANTILES - 1) * miss).mean(axis=-1)


def first_origin(history: History) -> int:
    """The seasonal baseline needs a year, and deserves two where the series can spare them."""
    year, lead_in = int(YEAR / history.step), int(np.argmax(np.isfinite(history.counts)))
    return lead_in + year * (2 if len(history.counts) - lead_in >= 4 * year else 1)


def skill(history: History, features: Features, lead: int, quantiles: np.ndarray) -> tuple[float, float]:
    """The share by which past `quantiles` beat the better forecast from the season alone, and the least that counts.

    The least is twice the share's standard error, from half years of origins, or LEAST_SKILL if that is more.
    Both are NaN with under a year of origins.
    """
    rivals = [method(history, features, lead) for method in (seasonal_median, usual_season)]
    scores = weighted_interval_score(np.stack([quantiles, *rivals]), delayed(history.counts, -lead))
    scores = scores[:, first_origin(history) :]
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    halves = scores.shape[1] // round(YEAR / history.step / 2)
    if halves < 2:
        return np.nan, np.nan
    ours, *others = np.stack([part.sum(axis=1) for part in np.array_split(scores, halves, axis=1)], axis=1)
    theirs = min(others, key=np.sum)
    if not theirs.any():
        return 0.0, LEAST_SKILL
    ratio = ours.sum() / theirs.sum()
    error = np.std(ours - ratio * theirs, ddof=1) / np.sqrt(halves) / theirs.mean()
    return 1 - ratio, max(2 * error, LEAST_SKILL)


def score(history: History, horizon: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each score on (method, lead), and the origins scored on (lead, origin): the same for every method."""
    features, first = Features(history), first_origin(history)
    table = np.full((len(SCORES), len(METHODS), horizon), np.nan)
    scored = np.zeros((horizon, len(history.counts)), bool)
    for at in range(horizon):
        quantiles = np.stack([method(history, features, at + 1) for method in METHODS.values()])
        outcome = delayed(history.counts, -at - 1)
        scored[at, first:] = (np.isfinite(outcome) & np.isfinite(quantiles).all(axis=(0, 2)))[first:]
        if scored[at].any():
            table[:, :, at] = _means(quantiles[:, scored[at]], outcome[scored[at]])
    return dict(zip(SCORES, table, strict=True)), scored


def _means(quantiles: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    inside = [
        (quantiles[..., low] <= outcome) & (outcome <= quantiles[..., high])
        for low, high in ((LOWER, UPPER), np.searchsorted(QUANTILES, [0.25, 0.75]))
    ]
    errors = weighted_interval_score(quantiles, outcome), np.abs(quantiles[..., MEDIAN] - outcome)
    return np.mean([*errors, *inside], axis=-1)
