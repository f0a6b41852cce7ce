"""From a series of counts to a forecast or a backtest, as a Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from dengue_jax.analysis.forecast.dates import calendar, label
from dengue_jax.analysis.forecast.features import STEP_DAYS, YEAR, Features, History
from dengue_jax.analysis.forecast.methods import (
    FEWEST_COUNTS,
    LOWER,
    MEDIAN,
    METHODS,
    QUANTILES,
    UPPER,
    regression,
)
from dengue_jax.analysis.forecast.scores import SCORES, score
from dengue_jax.errors import InputError, warn
from dengue_jax.store.results import provenance
from dengue_jax.tables.series import Series

DEFAULT_HORIZON = {"day": 28, "week": 8, "month": 3}
LONGEST_HORIZON = {"day": 366, "week": 53, "month": 12}


def run_forecast(series: Series, population: float, horizon: int | None, **facts: Any) -> xr.Dataset:
    horizon = _checked(series, population, horizon)
    size, period = len(series.values), series.period
    known = int(np.flatnonzero(np.isfinite(series.values))[-1]) + 1
    if silent := size - known:
        gap = f"the last {silent} {period}{'s have' if silent > 1 else ' has'} no count"
        latest = label(series, known - 1)
        if silent > LONGEST_HORIZON[period]:
            raise InputError(f"{gap}, which is over a year. Give --until {latest}, or --gaps zero.")
        warn(f"{gap}, so the forecast rests on the counts up to {latest}.")
    if np.isfinite(series.values).sum() * STEP_DAYS[period] < 1.5 * YEAR:
        warn("there are under 18 months of counts, so the forecast knows little or nothing of the season.")
    starts = calendar(series, horizon)
    history = History(series.values[:known], starts, period, population)
    features = Features(history)
    quantiles = np.stack([regression(history, features, silent + 1 + at)[-1] for at in range(horizon)])

    def cases(dims: Any, values: np.ndarray, words: str) -> tuple[Any, ...]:
        return dims, values, {"units": "cases", "long_name": words}

    times = starts.astype("datetime64[ns]") if series.dated else np.arange(1, len(starts) + 1)
    what, unit = ("first day", {}) if series.dated else ("number", {"units": "1"})
    return xr.Dataset(
        {
            "median": cases("time", quantiles[:, MEDIAN], f"median forecast of cases in the {period}"),
            "lower": cases("time", quantiles[:, LOWER], "lower end of the 95 % prediction interval"),
            "upper": cases("time", quantiles[:, UPPER], "upper end of the 95 % prediction interval"),
            "quantiles": cases(("time", "quantile"), quantiles, "quantiles of the forecast"),
            "observed": cases("past", series.values, f"reported cases in the {period}"),
        },
        {
            "time": ("time", times[size:], {"long_name": f"{what} of the {period} forecast", **unit}),
            "past": ("past", times[:size], {"long_name": f"{what} of the {period} observed", **unit}),
            "quantile": ("quantile", QUANTILES, {"units": "1", "long_name": "probability level"}),
        },
        provenance("forecast", period=period, population=population, horizon=horizon, **facts),
    )


def run_backtest(series: Series, population: float, horizon: int | None, **facts: Any) -> xr.Dataset:
    horizon = _checked(series, population, horizon)
    period, year = series.period, int(YEAR / STEP_DAYS[series.period])
    lead_in = int(np.argmax(np.isfinite(series.values)))
    # The seasonal baseline needs a year, and deserves two where the series can spare them.
    first = lead_in + year * (2 if len(series.values) - lead_in >= 4 * year else 1)
    history = History(series.values, calendar(series, horizon), period, population)
    scores, scored = score(history, horizon, first)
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
            f"has a count for each {period}, so --horizon {horizon} is over a year. "
            f"Give at most {LONGEST_HORIZON[period]}."
        )
    return DEFAULT_HORIZON[period] if horizon is None else int(horizon)
