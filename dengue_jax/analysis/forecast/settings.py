"""What a user asks of a forecast, and the checks of it: first alone, and then against each series."""

import dataclasses
import datetime
import math
import numbers

import numpy as np

from dengue_jax.analysis.checks import check_whole_number
from dengue_jax.analysis.forecast.features import STEP_DAYS, period_label
from dengue_jax.analysis.forecast.methods import FEWEST_COUNTS
from dengue_jax.errors import InputError
from dengue_jax.spelling import option
from dengue_jax.store.submissions import Submission
from dengue_jax.tables.series import Series, parse_date

DEFAULT_HORIZON = {"day": 28, "week": 8, "month": 3}
LONGEST_HORIZON = {"day": 546, "week": 78, "month": 18}
SEASON_SAMPLES = 1000  # the paths that `season` draws by default


@dataclasses.dataclass(frozen=True, kw_only=True)
class ForecastSettings:
    """The checked arguments of `dengue_jax.forecast`, which describes them."""

    population: float | str
    start: np.datetime64 | None
    until: np.datetime64 | None
    horizon: int | None
    backtest: bool
    incomplete: int
    by: str | None
    samples: int | None
    seed: int
    season: np.datetime64 | None
    layout: Submission
    writes_csv: bool

    def __post_init__(self) -> None:
        if not isinstance(self.population, str):
            check_population(self.population, option("population"))
        for name, least in ("horizon", 1), ("samples", 1), ("seed", 0):
            if getattr(self, name) is not None:
                check_whole_number(name, getattr(self, name), least)
        format = self.layout.format
        if self.backtest and (self.paths or format):
            raise InputError(
                f"{option('backtest')} makes no forecast, so leave out "
                f"{option('samples')}, {option('season')} and {option('format')}."
            )
        if format and not self.writes_csv:
            raise InputError(f"{option('format', format)} is a table. Give an output whose name ends in .csv.")
        if format == "mosqlimate" and self.paths:
            raise InputError(
                "a Mosqlimate table has no place for sample paths. "
                f"Leave out {option('samples')} and {option('season')}."
            )
        if self.by and self.layout.location is not None:
            raise InputError(f"{option('by')} names each location, so leave out {option('location')}.")

    @property
    def paths(self) -> int:
        """The number of sample paths to draw, which may be 0."""
        if self.samples:
            return int(self.samples)
        return 0 if self.season is None else SEASON_SAMPLES

    def horizon_for(self, series: Series) -> int:
        """Return the number of periods to forecast, for a series that has passed `check_series`."""
        if self.horizon is None:
            return DEFAULT_HORIZON[series.period]
        longest = LONGEST_HORIZON[series.period]
        if self.horizon > longest:
            raise InputError(
                f"has a count for each {series.period}, so {option('horizon', self.horizon)} is over 18 months. "
                f"Give at most {longest}."
            )
        return int(self.horizon)


def optional_date(name: str, value: datetime.date | str | None) -> np.datetime64 | None:
    """Return the day that the option `name` gives, if it is set."""
    return None if value is None else parse_date(value, option(name))


def check_population(people: object, subject: str) -> None:
    """Refuse what cannot be a number of people. `subject` says where it came from."""
    if not isinstance(people, numbers.Real) or not 1 <= float(people) < math.inf:
        raise InputError(f"{subject} is {people!r}; it must be the number of people, such as 400000.")


def check_series(series: Series, population: float) -> None:
    """Refuse a series that cannot be forecast. A message is to follow the name of the table or of the series."""
    period = series.period
    if period not in STEP_DAYS:
        raise InputError(f"has a count for each {period}; a forecast needs daily, weekly or monthly counts.")
    counted = np.isfinite(series.values).sum()
    if counted < FEWEST_COUNTS:
        periods = period if counted == 1 else f"{period}s"
        raise InputError(
            f"has {counted} {periods} with a count; a forecast needs {FEWEST_COUNTS}. "
            f"Give a longer series, or a later {option('until')}."
        )
    peak = int(np.nanargmax(series.values))
    if series.values[peak] > population:
        raise InputError(
            f"has {series.values[peak]:,.0f} cases at {period_label(series, peak)}, more than "
            f"{option('population')} {population:,g}. Give the number of people in the whole area."
        )
