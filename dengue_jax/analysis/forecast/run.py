"""From a series of counts to a forecast or a backtest, as a Dataset."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from dengue_jax.analysis.forecast.dates import calendar, label
from dengue_jax.analysis.forecast.features import STEP_DAYS, YEAR, Features, History
from dengue_jax.analysis.forecast.methods import FEWEST_COUNTS, METHODS, predict
from dengue_jax.analysis.forecast.paths import sample_paths
from dengue_jax.analysis.forecast.scores import SCORES, score, skill
from dengue_jax.analysis.forecast.season import Sampling, first_period, season_variables
from dengue_jax.analysis.forecast.spread import LOWER, MEDIAN, NEAR, QUANTILES, UPPER
from dengue_jax.errors import InputError, warn
from dengue_jax.store.results import provenance
from dengue_jax.tables.series import DAY, Series

DEFAULT_HORIZON = {"day": 28, "week": 8, "month": 3}
LONGEST_HORIZON = {"day": 546, "week": 78, "month": 18}
LONGEST_SILENCE = {"day": 366, "week": 53, "month": 12}
MOST_SAMPLED = 50_000_000  # counts in all the paths of a series


def run_forecast(
    series: Series,
    population: float,
    horizon: int | None,
    *,
    incomplete: int = 0,
    sampling: Sampling | None = None,
    **facts: Any,
) -> xr.Dataset:
    """The `horizon` periods after the series, from its counts less the last `incomplete`."""
    size, period = len(series.values), series.period
    used = dataclasses.replace(series, values=series.values[: size - incomplete])
    horizon = _checked(used, population, horizon)
    known = _known(used)
    starts = calendar(series, horizon + 1)
    history = History(series.values[:known], starts, period, population)
    features, leads = Features(history), np.arange(size - known, size - known + horizon) + 1
    spreads = [predict(history, features, lead) for lead in range(1, leads[-1] + 1)]
    quantiles, skills = np.empty((horizon, len(QUANTILES))), np.empty((horizon, 2))
    for at, lead in enumerate(leads.tolist()):
        from_each_origin = spreads[lead - 1].quantiles()
        quantiles[at], skills[at] = from_each_origin[-1], skill(history, features, lead, from_each_origin)
    _warn_of_skill(dataclasses.replace(series, starts=starts[: size + horizon]), skills, leads)

    def cases(dims: Any, values: np.ndarray, words: str) -> tuple[Any, ...]:
        return dims, values, {"units": "cases", "long_name": words}

    times = starts[:-1].astype("datetime64[ns]") if series.dated else np.arange(1, len(starts))
    what, unit = ("first day", {}) if series.dated else ("number", {"units": "1"})
    gain = "share by which past forecasts at this lead beat the season alone"
    facts |= {"last_day": str(starts[-1] - DAY)} if series.dated else {}
    result = xr.Dataset(
        {
            "median": cases("time", quantiles[:, MEDIAN], f"median forecast of cases in the {period}"),
            "lower": cases("time", quantiles[:, LOWER], "lower end of the 95 % prediction interval"),
            "upper": cases("time", quantiles[:, UPPER], "upper end of the 95 % prediction interval"),
            "quantiles": cases(("time", "quantile"), quantiles, "quantiles of the forecast"),
            "observed": cases("past", series.values, f"reported cases in the {period}"),
            "skill": ("time", skills[:, 0], {"units": "1", "long_name": gain}),
            "least_skill": ("time", skills[:, 1], {"units": "1", "long_name": "the least skill that counts"}),
        },
        {
            "time": ("time", times[size:], {"long_name": f"{what} of the {period} forecast", **unit}),
            "past": ("past", times[:size], {"long_name": f"{what} of the {period} observed", **unit}),
            "quantile": ("quantile", QUANTILES, {"units": "1", "long_name": "probability level"}),
        },
        provenance("forecast", period=period, population=population, horizon=horizon, incomplete=incomplete, **facts),
    )
    if sampling is None:
        return result
    first = size if sampling.season is None else first_period(starts[:-1], sampling.season)
    if sampling.samples > (most := MOST_SAMPLED // (len(times) - min(first, known))):
        raise InputError(f"would have too many counts in {sampling.samples:,} paths. Give at most {most:,}.")
    rng = np.random.default_rng(sampling.seed)
    paths = sample_paths(history, spreads, sampling.samples, rng)
    result["samples"] = cases(("sample", "time"), paths[:, -horizon:], "sample paths of the forecast")
    result.coords["sample"] = ("sample", np.arange(len(paths)) + 1, {"units": "1", "long_name": "path"})
    result.attrs |= {"seed": str(sampling.seed[0])} | ({"season": str(starts[first])} if series.dated else {})
    ahead = paths[:, max(first - known, 0) :]
    return result.assign(season_variables(history.counts[first:], ahead, times[first:], rng))


def _known(series: Series) -> int:
    """How many periods there are up to the last count, with a warning if they are old or few."""
    known, period = int(np.flatnonzero(np.isfinite(series.values))[-1]) + 1, series.period
    if silent := len(series.values) - known:
        latest = label(series, known - 1)
        if silent > LONGEST_SILENCE[period]:
            raise InputError(
                f"has no count in the last {silent} {period}s, which is over a year. "
                f"Give --until {latest}, or --gaps zero."
            )
        gap = f"the last {silent} {period}{'s have' if silent > 1 else ' has'} no count"
        warn(f"{gap}, so the forecast rests on the counts up to {latest}.")
    if np.isfinite(series.values).sum() * STEP_DAYS[period] < 1.5 * YEAR:
        warn("there are under 18 months of counts, so the forecast knows little or nothing of the season.")
    return known


def _warn_of_skill(extended: Series, skills: np.ndarray, leads: np.ndarray) -> None:
    """`extended` has the dates of the forecast after those of its counts."""
    none, untried = skills[:, 0] < skills[:, 1], np.isnan(skills[:, 0]) & (leads > NEAR[extended.period])
    findings = {
        "has no skill over the season alone": (none, "On this series' past, it was not clearly better."),
        "may have no skill over the season alone": (untried, "The series is too short to test those leads."),
    }
    for finding, (marked, reason) in findings.items():
        if marked.any():
            first = label(extended, len(extended.values) + int(np.argmax(marked)))
            warn(
                f"the forecast {finding} in {marked.sum()} of {len(leads)} {extended.period}s, "
                f"first at {first}. {reason}"
            )


def run_backtest(series: Series, population: float, horizon: int | None, **facts: Any) -> xr.Dataset:
    horizon = _checked(series, population, horizon)
    period = series.period
    history = History(series.values, calendar(series, horizon), period, population)
    scores, scored = score(history, horizon)
    if not scored.any(axis=1).all():
        raise InputError(
            f"has {np.isfinite(series.values).sum()} {period}s with a count, too few for --backtest, which "
            f"needs a year and then more than --horizon ({horizon}). Give a longer series or shorter horizon."
        )
    origins = np.flatnonzero(scored.any(axis=0))
    facts |= {"first_origin": label(series, origins[0]), "last_origin": label(series, origins[-1])}
    variables: dict[str, Any] = {
        name: (("forecaster", "lead"), scores[name], {"units": unit, "long_name": words})
        for name, (unit, words) in SCORES.items()
    }
    variables["origins"] = ("lead", scored.sum(axis=1), {"units": "1", "long_name": "forecasts scored"})
    return xr.Dataset(
        variables,
        {
            "forecaster": ("forecaster", list(METHODS), {"units": "1", "long_name": "forecast or baseline"}),
            "lead": ("lead", np.arange(1, horizon + 1), {"units": "1", "long_name": f"{period}s ahead"}),
        },
        provenance("backtest", period=period, population=population, horizon=horizon, **facts),
    )


def _checked(series: Series, population: float, horizon: int | None) -> int:
    """Refuse what cannot be forecast, and return the horizon."""
    period = series.period
    if period not in STEP_DAYS:
        raise InputError(f"has a count for each {period}; a forecast needs daily, weekly or monthly counts.")
    if (count := np.isfinite(series.values).sum()) < FEWEST_COUNTS:
        raise InputError(
            f"has {count} {period}{'s' * int(count != 1)} with a count; "
            f"a forecast needs {FEWEST_COUNTS}. Give a longer series, or a later --until."
        )
    if series.values[peak := int(np.nanargmax(series.values))] > population:
        raise InputError(
            f"has {series.values[peak]:,.0f} cases at {label(series, peak)}, more than --population "
            f"{population:,g}. Give the number of people in the whole area."
        )
    if horizon is not None and horizon > LONGEST_HORIZON[period]:
        raise InputError(
            f"has a count for each {period}, so --horizon {horizon} is over 18 months. "
            f"Give at most {LONGEST_HORIZON[period]}."
        )
    return DEFAULT_HORIZON[period] if horizon is None else int(horizon)
