"""From a predicted log count to a distribution of counts."""

import dataclasses

import numpy as np
from scipy.special import stdtrit

from dengue_jax.analysis.forecast.features import YEAR, Features, History, delayed, fading_mean

# The 23 levels of the epidemic forecast hubs: a median and 11 central intervals.
QUANTILES = np.round([0.01, 0.025, *np.arange(0.05, 0.951, 0.05), 0.975, 0.99], 3)
LOWER, MEDIAN, UPPER = 1, 11, 21
# Beyond these leads, counts above the record are drawn in toward CEILING times it, more each FADE_WEEKS.
NEAR = {"day": 56, "week": 8, "month": 3}
CEILING, FADE_WEEKS = 3.0, 4.0


@dataclasses.dataclass(frozen=True)
class Spread:
    """The distribution of one lead's count, from each origin. The first three are of log(1 + cases)."""

    centre: np.ndarray
    scale: np.ndarray
    record: np.ndarray
    restraint: np.ndarray  # 0 where the record is no bound, and 1 where CEILING times it is
    weekday: np.ndarray
    population: float

    def quantiles(self, levels: np.ndarray = QUANTILES, origins: slice = slice(None)) -> np.ndarray:
        """Counts on (origin, level)."""
        # Student's t with 5 degrees of freedom, scaled to a mean absolute value of 1.
        logs = self.centre[origins, None] + self.scale[origins, None] * (stdtrit(5, levels) / 0.949)
        if self.restraint.any():
            excess, room = np.maximum(logs - self.record[origins, None], 0), np.log(CEILING)
            logs -= self.restraint[origins, None] * (excess - room * np.tanh(excess / room))
        return np.round(np.clip(np.expm1(logs) * self.weekday[origins, None], 0, np.floor(self.population)))

    def errors(self, outcome: np.ndarray) -> np.ndarray:
        """How far each origin's outcome fell from its centre, in units of its scale."""
        return (np.log1p(outcome / self.weekday) - self.centre) / self.scale


def usual_error(weeks: float) -> float:
    """The mean absolute error of a log count, without count noise, for a place with no history."""
    return float(0.7 * np.sqrt(1 - np.exp(-weeks / 20)))


def count_noise(log_count: np.ndarray) -> np.ndarray:
    """About the variance of log(1 + a Poisson count), kept above zero where no case is expected."""
    mean = np.expm1(np.maximum(log_count, 0)) + 0.1
    return mean / (mean + 1) ** 2


def expected_error(centre: np.ndarray, features: Features, weeks: float) -> np.ndarray:
    noise = count_noise(centre) + 0.5 * count_noise(features.level)
    # Near zero, a given relative change in cases moves log(1 + cases) less.
    reach = 1 - 0.7 * np.exp(-np.maximum(centre, features.earlier))
    return np.sqrt((reach * usual_error(weeks)) ** 2 + noise)


def around(history: History, features: Features, lead: int, centre: np.ndarray) -> Spread:
    """A spread around a log count, as wide as the errors already known at each origin suggest."""
    weekday, year = features.weekdays[:, lead % 7], YEAR / history.step
    expected = expected_error(centre, features, lead * history.step / 7)
    outcome = delayed(history.counts, -lead) / weekday
    # A long run of zeros says nothing of the errors in an outbreak.
    outcome[features.earlier < 0.1] = np.nan
    ratio = delayed(np.abs(np.log1p(outcome) - centre) / expected, lead)
    ratio = (fading_mean(ratio, 5 * year, 1.0, year / 2) + fading_mean(ratio, year / 2, 1.0, year / 12)) / 2
    scale = np.maximum(ratio * expected, 0.75 * np.sqrt(count_noise(centre)))
    weeks_beyond = max(lead - NEAR[history.period], 0) * history.step / 7
    # A record means little until it spans a season.
    restraint = features.trust * -np.expm1(-weeks_beyond / FADE_WEEKS)
    record = np.log1p(np.fmax.accumulate(history.counts))
    return Spread(centre, scale, record, restraint, weekday, history.population)
