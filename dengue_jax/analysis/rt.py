"""The reproduction number R_t, by the method of Cori et al. (2013), with imported cases as in Thompson et al. (2019).

A step's local cases are Poisson, with mean R times the infectiousness of all cases. With R constant over a window and
a gamma prior, the posterior is a gamma whose shape gains the window's local cases and whose rate gains its
infectiousness. Start at `run_rt`.
"""

from __future__ import annotations

import dataclasses
import datetime
import enum
import re
from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dengue_jax.analysis.checks import check_range, check_whole_number
from dengue_jax.analysis.forecast.features import period_label
from dengue_jax.analysis.forecast.incomplete import set_aside
from dengue_jax.analysis.serial_interval import SerialInterval
from dengue_jax.errors import InputError, located, warn
from dengue_jax.lazy import scipy, xr
from dengue_jax.spelling import option
from dengue_jax.store.results import provenance
from dengue_jax.tables.formats.sources import TableSource, describe
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_series, read_table
from dengue_jax.tables.series import Series

DEFAULT_WINDOWS = {"day": 7, "week": 3, "month": 1, "year": 1}
FEWEST_CASES = 12  # with fewer, counting noise alone is 30 % of the estimate or more
LEAST_INFECTIOUSNESS = 3

# Shares of the serial interval.
MOST_ON_GAPS = 0.01
NEGLIGIBLE_ON_GAPS = 1e-6
MOST_BEFORE_SERIES = 0.05
WITHIN_STEP_WARNED = 0.1
WITHIN_STEP_REFUSED = 0.8

_LOCAL = re.compile(r"(?<![a-z])(local|locales|locais|lokal|aut[oó]cton[eo]s?)(?![a-z])", re.IGNORECASE)
_IMPORTED = re.compile(r"(?<![a-z])(imported|importados?|impor)(?![a-z])", re.IGNORECASE)
_VARIABLES = {
    "R_t": ("1", "posterior mean of R_t"),
    "R_t_sd": ("1", "posterior standard deviation of R_t"),
    "R_t_median": ("1", "posterior median of R_t"),
    "R_t_lower": ("1", "2.5 % quantile of R_t"),
    "R_t_upper": ("1", "97.5 % quantile of R_t"),
    "cases": ("people", "local cases in the window"),
    "infectiousness": ("people", "local cases expected in the window if R_t were 1"),
}


class Flag(enum.IntEnum):
    """Why a window needs care. Where several apply, the highest is given."""

    ok = 0
    early = 1
    few_cases = 2
    mostly_prior = 3
    missing = 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class RtSettings:
    """The checked arguments of `dengue_jax.rt`, which describes them. `seed` is the one that drew `interval`."""

    interval: SerialInterval
    seed: int
    window: int | None
    imported: str | None
    prior_mean: float
    prior_sd: float
    start: datetime.date | str | None
    until: datetime.date | str | None
    incomplete: int

    def __post_init__(self) -> None:
        if self.window is not None:
            check_whole_number("window", self.window, 1)
        check_range("prior_mean", self.prior_mean, 1e-3, 1e3)
        check_range("prior_sd", self.prior_sd, 1e-3, 1e3)


def run_rt(table: TableSource, options: Mapping[str, object], settings: RtSettings) -> xr.Dataset:
    """Read the counts in `table` with the table `options`, and return R_t for each window."""
    source = describe(table)
    cases, imported = _read_cases(table, TableOptions.from_keywords(options), settings.imported)
    with located(f"{source}:"):
        first = cases.between(settings.start, settings.until).starts[0]
        cases = set_aside({"": cases.between(None, settings.until)}, settings.incomplete)[""]
        if first > cases.starts[-1]:
            raise InputError(
                f"{option('incomplete', settings.incomplete)} sets aside every {cases.period} from {first}."
            )
        window = settings.window or DEFAULT_WINDOWS[cases.period]
        _check_counts(cases, window)
        result = _estimate(cases, imported[: cases.values.size], window, first, settings)
    _warn_of_flags(result)
    result.attrs = provenance(
        "rt",
        period=cases.period,
        window=window,
        serial_interval=settings.interval.description,
        prior_mean=settings.prior_mean,
        prior_sd=settings.prior_sd,
        source=source,
        options={**options, "imported": settings.imported} if settings.imported else dict(options),
        seed=str(settings.seed),
        incomplete=int(settings.incomplete),
    )
    return result


def _read_cases(table: TableSource, options: TableOptions, imported_column: str | None) -> tuple[Series, np.ndarray]:
    """Return all cases, and how many of each step's were imported."""
    headings = list(read_table(table, options).cells)
    local_headings = list(filter(_LOCAL.search, headings))
    imported_headings = list(filter(_IMPORTED.search, headings))
    column = options.value
    one_of_each = len(local_headings) == len(imported_headings) == 1
    if imported_column is None and one_of_each and (column is None or _LOCAL.search(column)):
        imported_column = imported_headings[0]

    if imported_column is None:
        cases = read_series(table, "cases", options)
        if imported_headings:
            remedy = option("imported", imported_headings[0])
            warn(f"{describe(table)}: every case was taken as local. To set imports apart, give {remedy}.")
        return cases, np.zeros(cases.values.size)

    if column is None and len(local_headings) == 1:
        column = local_headings[0]
    imported = read_series(table, "cases", dataclasses.replace(options, value=imported_column))
    cases = read_series(table, "cases", dataclasses.replace(options, value=column))
    return _total_cases(cases, column, imported, imported_column, describe(table)), imported.values


def _total_cases(cases: Series, column: str | None, imported: Series, imported_column: str, source: str) -> Series:
    """Return local and imported cases together. `cases` is that total already, unless its `column` says "local"."""
    if cases.origin and cases.origin == imported.origin:
        raise InputError(
            f'{source}: "{imported_column}" is also the column of cases. Name another with {option("value")}.'
        )
    if not np.array_equal(imported.starts, cases.starts):
        raise InputError(f'{source}: "{imported_column}" and the cases cover different dates. Fill its blanks with 0.')
    if column is not None and _LOCAL.search(column):
        warn(f'{source}: "{column}" was taken as local cases, and "{imported_column}" as imported ones.')
        return dataclasses.replace(cases, values=cases.values + imported.values)
    too_many = imported.values > cases.values
    if too_many.any():
        row = int(np.argmax(too_many))
        raise InputError(
            f"{source}: at {period_label(cases, row)}, {imported_column} is {imported.values[row]:g}, above the "
            f'total of {cases.values[row]:g}. If the other column holds only local cases, name it "local".'
        )
    warn(f'{source}: the cases were taken as a total that includes those in "{imported_column}".')
    return cases


def _check_counts(cases: Series, window: int) -> None:
    steps = cases.values.size
    if window >= steps:
        periods = f"{cases.period}s" if steps > 1 else cases.period
        raise InputError(
            f"it has {steps} {periods}, and a window of {window} needs {window + 1}. "
            f"Give a longer series or a shorter {option('window')}."
        )
    if np.isnan(cases.values).all():
        raise InputError(
            f"every count in these dates is missing. Choose others with {option('start')} and {option('until')}."
        )


def _estimate(
    cases: Series, imported: np.ndarray, window: int, first: np.datetime64, settings: RtSettings
) -> xr.Dataset:
    """Return R_t for each window that ends in a step from `first` on. `cases` includes the `imported`."""
    interval = settings.interval
    lengths = _lags_per_step(cases, interval)
    _check_resolution(cases, interval, lengths)
    reported = cases.starts[window:] >= first

    def window_sums(values: np.ndarray) -> np.ndarray:
        # The first step's cases have no known source, so no window holds it.
        return sliding_window_view(values[..., 1:], window, axis=-1).sum(-1)[..., reported]

    def share_on(marked: np.ndarray) -> np.ndarray:
        """Return the share of each window's serial interval that falls on the marked steps."""
        typical = interval.weights.mean(0)
        return window_sums(_infectiousness(marked * lengths, lengths, typical / typical.sum())) / window_sums(lengths)

    steps = np.arange(cases.values.size)
    gaps = np.isnan(cases.values)
    interpolated = np.interp(steps, steps[~gaps], cases.values[~gaps])
    local = window_sums(cases.values - imported)
    by_draw = window_sums(np.array([_infectiousness(interpolated, lengths, draw) for draw in interval.weights]))
    on_gaps = share_on(gaps)
    missing = np.isnan(local) | (on_gaps > MOST_ON_GAPS)
    if (on_gaps[~missing] > NEGLIGIBLE_ON_GAPS).any():
        warn(
            f"Where missing periods carry under {MOST_ON_GAPS:.0%} of the serial interval, "
            "their cases were interpolated."
        )

    prior_shape = (settings.prior_mean / settings.prior_sd) ** 2
    prior_rate = settings.prior_mean / settings.prior_sd**2
    posterior = _summarise_mixture(prior_shape + np.where(missing, np.nan, local), prior_rate + by_draw)
    infectiousness = np.where(missing, np.nan, by_draw.mean(0))
    conditions = {
        Flag.missing: missing,
        Flag.mostly_prior: infectiousness < prior_rate,
        Flag.few_cases: (local < FEWEST_CASES) | (infectiousness < LEAST_INFECTIOUSNESS),
        Flag.early: 1 - share_on(np.ones(steps.size)) > MOST_BEFORE_SERIES,
    }
    flags = np.select(list(conditions.values()), list(conditions), Flag.ok).astype(np.int8)
    values = posterior | {"cases": local, "infectiousness": infectiousness}
    return _as_dataset(values, flags, cases, steps[window:][reported])


def _lags_per_step(cases: Series, interval: SerialInterval) -> np.ndarray:
    """Return how many of the serial interval's lags each step spans."""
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
    """Warn of, or refuse, steps so long that many secondary cases fall in the step of their source."""
    weights = interval.weights.mean(0)
    within_step = weights @ np.maximum(1 - np.arange(weights.size) / lengths.mean(), 0)
    finding = f"{within_step:.0%} of secondary cases fall in the same {cases.period} as their source"
    if within_step > WITHIN_STEP_REFUSED:
        raise InputError(f"{finding}, so R_t cannot be told. Give counts for shorter periods.")
    if within_step > WITHIN_STEP_WARNED:
        warn(f"{finding}, so R_t is drawn towards 1 and its interval is a rough guide. Finer counts do better.")


def _infectiousness(counts: np.ndarray, lengths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the cases that each step would get if R were 1. A step's cases are spread evenly over its lags."""
    per_lag = np.repeat(counts / lengths, lengths)
    secondary = np.convolve(per_lag, weights)[: per_lag.size]
    return np.add.reduceat(secondary, np.cumsum(lengths) - lengths)


def _summarise_mixture(shape: np.ndarray, rates: np.ndarray) -> dict[str, np.ndarray]:
    """Return moments and quantiles of an equal mixture of gammas: `shape` on (window,), `rates` on (draw, window)."""
    means = shape / rates
    return {
        "R_t": means.mean(0),
        "R_t_sd": np.sqrt((means / rates).mean(0) + means.var(0)),
        "R_t_median": _mixture_quantile(0.5, shape, rates),
        "R_t_lower": _mixture_quantile(0.025, shape, rates),
        "R_t_upper": _mixture_quantile(0.975, shape, rates),
    }


def _mixture_quantile(level: float, shape: np.ndarray, rates: np.ndarray) -> np.ndarray:
    by_draw = scipy.special.gammaincinv(shape, level) / rates
    if len(rates) == 1:
        return by_draw[0]
    from scipy.optimize.elementwise import find_root  # slow to import, and only an uncertain interval needs it

    def cdf_less_level(r: np.ndarray, windows: np.ndarray) -> np.ndarray:
        return scipy.special.gammainc(shape[windows], r * rates[:, windows]).mean(0) - level

    bracket = 0.999 * by_draw.min(0), 1.001 * by_draw.max(0) + 1e-300  # a vague prior's quantile may underflow
    root = find_root(cdf_less_level, bracket, args=(np.arange(shape.size),), tolerances={"xrtol": 1e-10})
    return np.where(root.success, root.x, by_draw.min(0))


def _as_dataset(values: dict[str, np.ndarray], flags: np.ndarray, cases: Series, last_steps: np.ndarray) -> xr.Dataset:
    """Label each window's `values` and `flags`. `last_steps` has the row of `cases` at which each window ends."""
    variables = {
        name: ("time", values[name], {"units": units, "long_name": meaning})
        for name, (units, meaning) in _VARIABLES.items()
    }
    flag_attrs = {
        "units": "1",
        "long_name": "why the window needs care",
        "flag_values": np.array(list(Flag), np.int8),
        "flag_meanings": " ".join(flag.name for flag in Flag),
    }
    if cases.dated:
        times = cases.starts[last_steps].astype("datetime64[s]")
        time_attrs = {"long_name": f"start of the window's last {cases.period}"}
    else:
        times = last_steps + 1
        time_attrs = {"units": "1", "long_name": "the window's last step, counting from 1"}
    return xr.Dataset({**variables, "flag": ("time", flags, flag_attrs)}, {"time": ("time", times, time_attrs)})


def _warn_of_flags(result: xr.Dataset) -> None:
    advice = {
        Flag.early: "are so early that R_t is too high if there were cases before the series began",
        Flag.few_cases: f"have too few cases, in them or before them, to trust R_t. A longer {option('window')} helps",
        Flag.mostly_prior: "follow so few cases that R_t is mostly the prior, and says little about the data",
        Flag.missing: "hold or closely follow a missing period, and have no estimate. "
        f"If a gap means no cases, use {option('gaps', 'zero')}",
    }
    flags = result["flag"].values
    for flag, words in advice.items():
        times = result["time"].values[flags == flag]
        if times.size:
            first = str(times[0]).partition("T")[0]
            warn(f'{times.size:,} of {flags.size:,} windows (flag "{flag.name}", first at {first}) {words}.')
