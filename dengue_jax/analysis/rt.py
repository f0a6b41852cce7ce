"""R_t by Cori's method: a step's local cases are Poisson, with mean R times the infectiousness of all cases.

With R constant over a window and a gamma prior, the posterior is a gamma whose shape gains the window's
local cases and whose rate gains its infectiousness.
"""

import enum
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from dengue_jax.analysis.serial_interval import SerialInterval
from dengue_jax.errors import InputError, warn
from dengue_jax.store.results import provenance
from dengue_jax.tables.series import Series

DEFAULT_WINDOWS = {"day": 7, "week": 3, "month": 1, "year": 1}
FEWEST_CASES = 12  # with fewer, counting noise alone is 30 % of the estimate or more
LEAST_INFECTIOUSNESS = 3
MOST_MISSING, MOST_UNSEEN = 0.01, 0.05  # shares of the serial interval: on gaps; before the series


class Flag(enum.IntEnum):
    """Why a window needs care. Where several apply, the highest is given."""

    ok = 0
    early = 1
    few_cases = 2
    mostly_prior = 3
    missing = 4


_ADVICE = {
    Flag.early: "are so early that R_t is too high if there were cases before the series began",
    Flag.few_cases: "have too few cases, in them or before them, to trust R_t. A longer --window helps",
    Flag.mostly_prior: "follow so few cases that R_t is mostly the prior, and says little about the data",
    Flag.missing: "hold or closely follow a missing period, and have no estimate. "
    "If a gap means no cases, use --gaps zero",
}


def estimate_rt(
    cases: Series,
    imported: np.ndarray,
    interval: SerialInterval,
    *,
    window: int | None,
    prior_mean: float,
    prior_sd: float,
    first: np.datetime64,
    **facts: Any,
) -> xr.Dataset:
    """R_t for each window that ends in a step from `first` on. `cases` includes the `imported`."""
    window, steps = window or DEFAULT_WINDOWS[cases.period], cases.values.size
    if window >= steps:
        raise InputError(
            f"it has {steps} {cases.period}{'s' * (steps > 1)}, and a window of {window} needs {window + 1}. "
            "Give a longer series or a shorter --window."
        )
    gaps = np.isnan(cases.values)
    if gaps.all():
        raise InputError("every count in these dates is missing. Choose others with --from and --until.")
    lengths = _cells_per_step(cases, interval)
    _check_resolution(cases, interval, lengths)
    kept = cases.starts[window:] >= first

    def windows(values: np.ndarray) -> np.ndarray:
        # The first step's cases have no known source, so no window holds it.
        return sliding_window_view(values[..., 1:], window, axis=-1).sum(-1)[..., kept]

    def weight_on(marked: np.ndarray) -> np.ndarray:
        """The share of each window's serial interval that falls on the marked steps."""
        typical = interval.weights.mean(0)
        return windows(_infectiousness(marked * lengths, lengths, typical / typical.sum())) / windows(lengths)

    filled = np.interp(np.arange(steps), np.flatnonzero(~gaps), cases.values[~gaps])
    local = windows(cases.values - imported)
    pressure = windows(np.array([_infectiousness(filled, lengths, draw) for draw in interval.weights]))
    on_gaps = weight_on(gaps)
    missing = np.isnan(local) | (on_gaps > MOST_MISSING)
    if (on_gaps[~missing] > 1e-6).any():
        warn(
            f"Where missing periods carry under {MOST_MISSING:.0%} of the serial interval, "
            "their cases were interpolated."
        )
    prior_shape, prior_rate = (prior_mean / prior_sd) ** 2, prior_mean / prior_sd**2
    estimates = _posterior(prior_shape + np.where(missing, np.nan, local), prior_rate + pressure)
    infectiousness = np.where(missing, np.nan, pressure.mean(0))
    reasons = {
        Flag.missing: missing,
        Flag.mostly_prior: infectiousness < prior_rate,
        Flag.few_cases: (local < FEWEST_CASES) | (infectiousness < LEAST_INFECTIOUSNESS),
        Flag.early: 1 - weight_on(np.ones(steps)) > MOST_UNSEEN,
    }
    flags = np.select(list(reasons.values()), list(reasons), Flag.ok).astype(np.int8)
    times = cases.starts.astype("datetime64[s]") if cases.dated else np.arange(1, steps + 1)
    result = _dataset(estimates | {"cases": local, "infectiousness": infectiousness}, flags)
    result = result.assign_coords(time=_time(times[window:][kept], cases))
    _warn_of(flags, result["time"].values)
    result.attrs = provenance(
        "rt",
        period=cases.period,
        window=window,
        serial_interval=interval.description,
        prior_mean=prior_mean,
        prior_sd=prior_sd,
        **facts,
    )
    return result


def _cells_per_step(cases: Series, interval: SerialInterval) -> np.ndarray:
    """How many of the serial interval's lags each step spans."""
    if interval.unit == "day":
        return (cases.ends - cases.starts).astype(int)
    if interval.unit not in ("step", cases.period):
        raise InputError(
            f"it has a count for each {cases.period}, but the serial interval is in {interval.unit}s. "
            'Give the interval in days, as "day,weight".'
        )
    if interval.unit == "step" and cases.period != "day":
        warn(
            f"The serial interval's lags were taken as {cases.period}s, like the cases. "
            'If they are days, give a file with the columns "day,weight".'
        )
    return np.ones(cases.values.size, int)


def _check_resolution(cases: Series, interval: SerialInterval, lengths: np.ndarray) -> None:
    weights = interval.weights.mean(0)
    within = weights @ np.maximum(1 - np.arange(weights.size) / lengths.mean(), 0)
    finding = f"{within:.0%} of secondary cases fall in the same {cases.period} as their source"
    if within > 0.8:
        raise InputError(f"{finding}, so R_t cannot be told. Give counts for shorter periods.")
    if within > 0.1:
        warn(f"{finding}, so R_t is drawn towards 1 and its interval is a rough guide. Finer counts do better.")


def _infectiousness(counts: np.ndarray, lengths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The cases that each step would get if R were 1. A step's cases are spread evenly over its days."""
    spread = np.repeat(counts / lengths, lengths)
    return np.add.reduceat(np.convolve(spread, weights)[: spread.size], np.cumsum(lengths) - lengths)


def _posterior(shape: np.ndarray, rates: np.ndarray) -> dict[str, np.ndarray]:
    """Moments and quantiles of an equal mixture of gammas, from `shape[window]` and `rates[draw, window]`."""
    means = shape / rates
    return {
        "mean": means.mean(0),
        "sd": np.sqrt((means / rates).mean(0) + means.var(0)),
        "median": _quantile(0.5, shape, rates),
        "lower": _quantile(0.025, shape, rates),
        "upper": _quantile(0.975, shape, rates),
    }


def _quantile(level: float, shape: np.ndarray, rates: np.ndarray) -> np.ndarray:
    each = special.gammaincinv(shape, level) / rates
    if len(rates) == 1:
        return each[0]
    from scipy.optimize.elementwise import find_root

    def excess(r: np.ndarray, at: np.ndarray) -> np.ndarray:
        return special.gammainc(shape[at], r * rates[:, at]).mean(0) - level

    bracket = 0.999 * each.min(0), 1.001 * each.max(0) + 1e-300  # a vague prior's quantile may underflow
    root = find_root(excess, bracket, args=(np.arange(shape.size),), tolerances={"xrtol": 1e-10})
    return np.where(root.success, root.x, each.min(0))


def _dataset(values: dict[str, np.ndarray], flags: np.ndarray) -> xr.Dataset:
    meanings = {
        "mean": ("1", "posterior mean of R_t"),
        "sd": ("1", "posterior standard deviation of R_t"),
        "median": ("1", "posterior median of R_t"),
        "lower": ("1", "2.5 % quantile of R_t"),
        "upper": ("1", "97.5 % quantile of R_t"),
        "cases": ("people", "local cases in the window"),
        "infectiousness": ("people", "local cases expected in the window if R_t were 1"),
    }
    variables: dict[str, Any] = {
        name: ("time", values[name], {"units": unit, "long_name": meaning})
        for name, (unit, meaning) in meanings.items()
    }
    flag = {
        "units": "1",
        "long_name": "why the window needs care",
        "flag_values": np.array(list(Flag), np.int8),
        "flag_meanings": " ".join(flag.name for flag in Flag),
    }
    return xr.Dataset(variables | {"flag": ("time", flags, flag)})


def _time(times: np.ndarray, cases: Series) -> tuple[str, np.ndarray, dict[str, str]]:
    if cases.dated:
        return "time", times, {"long_name": f"start of the window's last {cases.period}"}
    return "time", times, {"units": "1", "long_name": "the window's last step, counting from 1"}


def _warn_of(flags: np.ndarray, times: np.ndarray) -> None:
    for flag, advice in _ADVICE.items():
        if (marked := times[flags == flag]).size:
            start = str(marked[0])[:10]
            warn(f'{marked.size:,} of {flags.size:,} windows (flag "{flag.name}", first at {start}) {advice}.')
