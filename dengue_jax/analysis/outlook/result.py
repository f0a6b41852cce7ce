"""The counts, a fit, a forecast and a sweep of plans, joined as one labelled Dataset. Start at `assemble`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from dengue_jax.analysis.forecast.features import YEAR, extend_calendar
from dengue_jax.errors import InputError, warn
from dengue_jax.formatting import INTERVAL_METHOD
from dengue_jax.lazy import xr
from dengue_jax.spelling import option
from dengue_jax.tables.series import DAY, Series, weekday_of

RECENT_PERIODS = {"day": 28, "week": 4, "month": 3}  # the span over which the trend is judged
MOST_YEARS = 5  # earlier years that make the usual season
FEWEST_YEARS = 2
PATHS = 4000  # sample paths of the statistical forecast, for its total
NOISE_REPLICATES = 10  # noisy counts that are drawn for each draw of the fit

# A band is three variables: a centre and two bounds.
_SUFFIXES = ("", "_lower", "_upper")
_BOUNDS = (0.05, 0.95)
_INTERVAL_WORDS = ("", ", lower end of the 90 % interval", ", upper end of the 90 % interval")
_RANGE_WORDS = (", median", ", lowest", ", highest")
_FROM_FIT = [name + suffix for name in ("fitted", "R_eff", "susceptible") for suffix in _SUFFIXES]


def assemble(
    series: Series, whole: Series, fit: xr.Dataset, forecast: xr.Dataset, runs: xr.Dataset, totals_from: int
) -> xr.Dataset:
    """Return an outlook's variables.

    `series` is `whole` without the periods set aside. Totals begin on the day `totals_from` of the `runs`.
    """
    counted = len(series.values)
    days_ahead = int(runs.attrs["days"]) - int(runs.attrs["counted_days"])
    periods_ahead = len(whole.values) - counted + forecast.sizes["time"]
    edges = extend_calendar(series, max(days_ahead, periods_ahead) + 1)
    edges_run = np.searchsorted(edges, series.ends[-1] + days_ahead * DAY, side="right")
    last_shown = max(forecast["time"].values[-1].astype("M8[D]"), whole.starts[-1])
    edges_shown = np.searchsorted(edges, last_shown) + 2
    edges = edges[: max(edges_run, edges_shown)]

    runs = _drop_failed_draws(runs)
    levels = forecast["quantiles"].sel(quantile=[0.5, *_BOUNDS], method="nearest").transpose("quantile", "time")
    parts = [
        _counts_in_context(series, whole, edges),
        _fit_in_periods(fit, series),
        _on_dates("time", forecast["time"].values, _band("forecast", "time", levels.values, "statistical forecast")),
        _forecast_total(forecast, RECENT_PERIODS[series.period], series.period),
        _model_forecast(fit, runs, edges[counted:edges_run]),
    ]
    if runs.sizes["scenario"] > 1:
        parts.append(_effects_of_plans(runs, totals_from))
    result = xr.merge(parts, join="outer", combine_attrs="override")
    result["time"].attrs = {"long_name": "start of period"}
    return result


def _fit_in_periods(fit: xr.Dataset, series: Series) -> xr.Dataset:
    """Return the fit's curves in the periods of `series`. The fit is of days if the counts have changed period.

    The expected cases are then added up. Their bounds add up only over a period that lies within one reported count.
    """
    if "observed_span" not in fit or fit.attrs["period"] == series.period:
        return fit[_FROM_FIT]
    days = fit["time"].values.astype("M8[D]")
    covered = series.select(series.starts >= days[0])
    firsts = np.searchsorted(days, covered.starts)
    curves = fit[_FROM_FIT].isel(time=firsts)
    has_days = np.minimum.reduceat(fit["observed_span"].values, firsts) < np.minimum(covered.lengths, 7)
    for suffix in _SUFFIXES:
        totals = np.add.reduceat(fit[f"fitted{suffix}"].values, firsts)
        variable = curves[f"fitted{suffix}"].copy(data=np.where(has_days, np.nan, totals) if suffix else totals)
        meaning = variable.attrs["long_name"].replace("per day", f"per {series.period}")
        curves[f"fitted{suffix}"] = variable.assign_attrs(long_name=meaning)
    return curves


def _drop_failed_draws(runs: xr.Dataset) -> xr.Dataset:
    """Return the draws that were solved under every plan, on (scenario, draw, ...)."""
    solved = (runs["status"] == 0).all("scenario").values
    if solved.mean() < 0.5:
        raise InputError(
            f"the model could be run in only {solved.sum()} of the fit's {solved.size} draws, so the counts do not "
            f"hold it down. Give a longer series, or a smaller {option('ahead')}."
        )
    if not solved.all():
        warn(f"{(~solved).sum()} of the fit's {solved.size} draws could not be run, and are left out.")
    return runs.isel(draw=solved).transpose("scenario", "draw", ...)


def _counts_in_context(series: Series, whole: Series, edges: np.ndarray) -> xr.Dataset:
    """Return the counts in the periods between `edges`, beside those just before and those of earlier years."""
    counted = len(series.values)
    observed, set_aside = np.full((2, len(edges) - 1), np.nan)
    observed[:counted] = series.values
    set_aside[counted : len(whole.values)] = whole.values[counted:]
    by_year = counts_in_earlier_years(series, edges[:-1], edges[1:])
    span = RECENT_PERIODS[series.period]
    recent = slice(max(counted - span, 0), counted)
    before = series.values[-2 * span : -span].sum() if counted >= 2 * span else np.nan
    usual_is = "cases at the same time in up to five earlier years"
    variables = {
        "observed": _variable("time", observed, f"reported cases per {series.period}"),
        "set_aside": _variable("time", set_aside, "counts that were set aside as incomplete"),
        **_band("usual", "time", median_and_range(by_year), usual_is, _RANGE_WORDS),
        "recent": _variable((), observed[recent].sum(), f"cases in the last {span} {series.period}s"),
        "before": _variable((), before, f"cases in the {span} {series.period}s before those"),
        **_band("recent_usual", (), median_and_range(by_year[:, recent].sum(1)), usual_is, _RANGE_WORDS),
    }
    return _on_dates("time", edges[:-1], variables)


def counts_in_earlier_years(series: Series, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return, on (year, period), the counts at the time of year of each given period in the years before it."""
    days_back = np.arange(1, MOST_YEARS + 1)[:, None] * YEAR
    # Daily counts go back to the same weekday.
    days_back = 7 * np.round(days_back / 7) if series.period == "day" else np.round(days_back)
    dates = starts + (ends - starts) // 2 - DAY * days_back.astype(int)
    rows = np.searchsorted(series.starts, dates, side="right") - 1
    return np.where((rows >= 0) & (dates < series.ends[-1]), series.values[rows], np.nan)


def median_and_range(by_year: np.ndarray) -> np.ndarray:
    """Return the median, the lowest and the highest over the first axis; NaN where too few years have a count."""
    enough = np.isfinite(by_year).sum(0) >= FEWEST_YEARS
    return np.where(enough, np.nanquantile(np.where(enough, by_year, 0), (0.5, 0, 1), axis=0), np.nan)


def _forecast_total(forecast: xr.Dataset, span: int, period: str) -> xr.Dataset:
    """Return the forecast of the total in the first `span` periods, from sample paths since quantiles do not add."""
    totals = forecast["samples"].isel(time=slice(span)).sum("time").values
    levels = np.quantile(totals, (0.5, *_BOUNDS))
    return xr.Dataset(
        _band("forecast_total", (), levels, f"statistical forecast of cases in the next {span} {period}s")
    )


def _model_forecast(fit: xr.Dataset, runs: xr.Dataset, edges: np.ndarray) -> xr.Dataset:
    """Return the counts that would be reported with no plan, with negative binomial noise, between `edges`."""
    days = (edges - np.datetime64(runs.attrs["start"])) / DAY
    cumulative = runs["cases"].isel(scenario=0).sel(time=days).values
    expected = runs.attrs["reporting"] * np.maximum(np.diff(cumulative), 0)
    if "weekday_effect" in fit and (np.diff(edges) == DAY).all():
        expected *= fit["weekday_effect"].values[weekday_of(edges[:-1])]
    rng = np.random.default_rng(0)
    dispersion = float(fit["dispersion"])
    counts = rng.poisson(expected * rng.gamma(dispersion, 1 / dispersion, (NOISE_REPLICATES, *expected.shape)))
    levels = np.quantile(np.concatenate(counts), (0.5, *_BOUNDS), axis=0)
    return _on_dates("time", edges[:-1], _band("model", "time", levels, "the model's forecast, with no plan"))


def _effects_of_plans(runs: xr.Dataset, totals_from: int) -> xr.Dataset:
    """Return what each plan averts and costs in each draw, against the first scenario, which is the baseline."""
    cumulative = runs["cases"].values
    reporting = runs.attrs["reporting"]
    baseline = cumulative[0, :, -1] - cumulative[0, :, totals_from]
    averted = cumulative[:1] - cumulative[1:]
    shown = averted[..., totals_from:]
    averted_band = [np.median(shown, 1), *np.quantile(shown, _BOUNDS, axis=1, method=INTERVAL_METHOD)]
    dims = ("plan", "draw")
    variables = {
        "infections": _variable("draw", baseline, "infections with no plan, over `day`"),
        "reported": _variable("draw", reporting * baseline, "reported cases with no plan, over `day`"),
        "infections_averted": _variable(dims, averted[..., -1], "infections averted"),
        "reported_averted": _variable(dims, reporting * averted[..., -1], "reported cases averted"),
        "most_averted": _variable(dims, averted.max(-1), "infections averted so far, at their highest"),
        **_band("averted_so_far", ("plan", "day"), averted_band, "infections averted before the day"),
    }
    if "spray_rounds" in runs:
        variables["rounds"] = _variable(dims, runs["spray_rounds"].values[1:], "rounds of spraying", "1")
    if "total_cost" in runs:
        cost = runs["total_cost"].values
        dalys = runs["total_dalys"].values
        currency = runs["total_cost"].attrs["units"]
        variables["added_cost"] = _variable(dims, cost[1:] - cost[:1], "cost, less what is saved", currency)
        variables["dalys_averted"] = _variable(dims, dalys[:1] - dalys[1:], "DALYs averted", "DALY")
    days = np.datetime64(runs.attrs["start"]) + DAY * np.arange(totals_from, cumulative.shape[-1])
    plans = _variable("plan", runs["scenario"].values[1:], "plan", "1")
    return _on_dates("day", days, variables).assign_coords(plan=plans, draw=runs["draw"].variable)


def _variable(
    dims: str | tuple[str, ...], values: np.ndarray | float, long_name: str, units: str = "people"
) -> xr.Variable:
    return xr.Variable(dims, values, {"units": units, "long_name": long_name})


def _band(
    name: str,
    dims: str | tuple[str, ...],
    levels: Iterable[np.ndarray],
    long_name: str,
    endings: tuple[str, ...] = _INTERVAL_WORDS,
) -> dict[str, xr.Variable]:
    """Return the variables `name`, `name_lower` and `name_upper`, from their three `levels`."""
    parts = zip(_SUFFIXES, levels, endings, strict=True)
    return {name + suffix: _variable(dims, values, long_name + ending) for suffix, values, ending in parts}


def _on_dates(dim: str, dates: np.ndarray, variables: Mapping[str, xr.Variable]) -> xr.Dataset:
    return xr.Dataset(variables, {dim: (dim, dates.astype("M8[ns]"), {"long_name": "date"})})
