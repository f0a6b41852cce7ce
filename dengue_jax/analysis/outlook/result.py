"""A fit, a forecast and a sweep of plans, as one labelled dataset."""

from typing import Any

import numpy as np
import xarray as xr

from dengue_jax.analysis.forecast.dates import calendar
from dengue_jax.analysis.outlook.season import RECENT, earlier_years, usual
from dengue_jax.errors import InputError, warn
from dengue_jax.tables.series import DAY, Series

_SIDES, _ENDS = ("", "_lower", "_upper"), (0.05, 0.95)
_INTERVAL = ("", ", lower end of the 90 % interval", ", upper end of the 90 % interval")
_RANGE = (", median", ", lowest", ", highest")


def assemble(
    series: Series, whole: Series, fit: xr.Dataset, forecast: xr.Dataset, runs: xr.Dataset, first: int
) -> xr.Dataset:
    """`series` is `whole` without the periods set aside. Totals begin on day `first` of the runs."""
    ahead = int(runs.attrs["days"]) - int(runs.attrs["counted_days"])
    edges = calendar(series, max(ahead, len(whole.values) - len(series.values) + forecast.sizes["time"]) + 1)
    covered = np.searchsorted(edges, series.ends[-1] + ahead * DAY, side="right")
    shown = np.searchsorted(edges, max(forecast["time"].values[-1].astype("M8[D]"), whole.starts[-1])) + 2
    runs = _ended_well(runs)
    edges, counted = edges[: max(covered, shown)], len(series.values)
    levels = forecast["quantiles"].sel(quantile=[0.5, *_ENDS], method="nearest").transpose("quantile", "time")
    parts = [
        _counts(series, whole, edges),
        fit[[name + side for name in ("fitted", "R_eff", "susceptible") for side in _SIDES]],
        _on("time", forecast["time"].values, _three("forecast", "time", levels.values, "statistical forecast")),
        _model(fit, runs, edges[counted:covered]),
    ]
    if runs.sizes["scenario"] > 1:
        parts.append(_averted(runs, first))
    result = xr.merge(parts, join="outer", combine_attrs="override")
    result["time"].attrs = {"long_name": "start of period"}
    return result


def _about(words: str, units: str = "people") -> dict[str, str]:
    return {"units": units, "long_name": words}


def _three(name: str, dims: Any, values: Any, words: str, kinds: tuple[str, ...] = _INTERVAL) -> dict[str, Any]:
    rows = zip(_SIDES, values, kinds, strict=True)
    return {name + side: (dims, x, _about(words + kind)) for side, x, kind in rows}


def _on(dim: str, dates: np.ndarray, variables: dict[str, Any]) -> xr.Dataset:
    return xr.Dataset(variables, {dim: (dim, dates.astype("M8[ns]"), {"long_name": "date"})})


def _ended_well(runs: xr.Dataset) -> xr.Dataset:
    good = (runs["status"] == 0).all("scenario").values
    if good.mean() < 0.5:
        raise InputError(
            f"the model could be run in only {good.sum()} of the fit's {good.size} draws, so the counts do not "
            "hold it down. Give a longer series, or a smaller --ahead."
        )
    if not good.all():
        warn(f"{(~good).sum()} of the fit's {good.size} draws could not be run, and are left out.")
    return runs.isel(draw=good).transpose("scenario", "draw", ...)


def _counts(series: Series, whole: Series, edges: np.ndarray) -> xr.Dataset:
    size, counted = len(edges) - 1, len(series.values)
    observed, aside = np.full((2, size), np.nan)
    observed[:counted], aside[counted : len(whole.values)] = series.values, whole.values[counted:]
    years, span = earlier_years(series, edges[:-1], edges[1:]), RECENT[series.period]
    recent = slice(max(counted - span, 0), counted)
    before = series.values[-2 * span : -span].sum() if counted >= 2 * span else np.nan
    words = "cases at the same time in up to five earlier years"
    variables = {
        "observed": ("time", observed, _about(f"reported cases per {series.period}")),
        "set_aside": ("time", aside, _about("counts that were set aside as incomplete")),
        **_three("usual", "time", usual(years), words, _RANGE),
        "recent": ((), observed[recent].sum(), _about(f"cases in the last {span} {series.period}s")),
        "before": ((), before, _about(f"cases in the {span} {series.period}s before those")),
        **_three("recent_usual", (), usual(years[:, recent].sum(1)), words, _RANGE),
    }
    return _on("time", edges[:-1], variables)


def _model(fit: xr.Dataset, runs: xr.Dataset, edges: np.ndarray) -> xr.Dataset:
    """The counts that would be reported with no plan, noise included, in the periods between `edges`."""
    days = (edges - np.datetime64(runs.attrs["start"])) / DAY
    so_far = runs["cases"].isel(scenario=0).sel(time=days).values
    expected = runs.attrs["reporting"] * np.maximum(np.diff(so_far), 0)
    if "weekday_effect" in fit:
        expected *= fit["weekday_effect"].values[(edges[:-1].astype(int) + 3) % 7]  # 1970 began on a Thursday
    random, shape = np.random.default_rng(0), float(fit["dispersion"])
    counts = random.poisson(expected * random.gamma(shape, 1 / shape, (10, *expected.shape)))
    levels = np.quantile(np.concatenate(counts), (0.5, *_ENDS), axis=0)
    return _on("time", edges[:-1], _three("model", "time", levels, "the model's forecast, with no plan"))


def _averted(runs: xr.Dataset, first: int) -> xr.Dataset:
    cases, dims = runs["cases"].values, ("plan", "draw")
    gain, reporting = cases[:1] - cases[1:], runs.attrs["reporting"]
    baseline = cases[0, :, -1] - cases[0, :, first]
    so_far = [np.median(gain[..., first:], 1), *np.quantile(gain[..., first:], _ENDS, axis=1)]
    variables: dict[str, Any] = {
        "infections": ("draw", baseline, _about("infections with no plan, over `day`")),
        "reported": ("draw", reporting * baseline, _about("reported cases with no plan, over `day`")),
        "infections_averted": (dims, gain[..., -1], _about("infections averted")),
        "reported_averted": (dims, reporting * gain[..., -1], _about("reported cases averted")),
        "most_averted": (dims, gain.max(-1), _about("infections averted so far, at their highest")),
        **_three("averted_so_far", ("plan", "day"), so_far, "infections averted before the day"),
    }
    if "total_cost" in runs:
        cost, dalys = (runs[name].values for name in ("total_cost", "total_dalys"))
        currency = runs["total_cost"].attrs["units"]
        variables["added_cost"] = (dims, cost[1:] - cost[:1], _about("cost, less what is saved", currency))
        variables["dalys_averted"] = (dims, dalys[:1] - dalys[1:], _about("DALYs averted", "DALY"))
    days = np.datetime64(runs.attrs["start"]) + DAY * np.arange(first, cases.shape[-1])
    return _on("day", days, variables).assign_coords(
        plan=("plan", runs["scenario"].values[1:], _about("plan", "1")), draw=runs["draw"].variable
    )
