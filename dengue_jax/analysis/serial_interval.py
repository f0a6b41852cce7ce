"""Serial intervals: the share of secondary cases at each lag. Start at `choose_serial_interval`."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dengue_jax.analysis.checks import check_range, check_whole_number
from dengue_jax.errors import InputError, located, warn
from dengue_jax.lazy import scipy
from dengue_jax.spelling import option
from dengue_jax.tables.columns import read_columns

DEFAULT_MEAN = 21.0  # days, as in InfoDengue
DEFAULT_SD = 7.0  # days; our own choice
DRAWS = 200  # of an uncertain interval
LONGEST_LAG = 3650
_NEGLIGIBLE_TAIL = 1e-16
_ROUNDING_TOLERANCE = 0.01  # weights whose sum is this near 1 are used as they stand, as in EpiEstim
_LAG_UNITS = {"k": "step", "lag": "step", "step": "step", "day": "day", "week": "week", "month": "month"}


@dataclasses.dataclass(frozen=True)
class SerialInterval:
    """`weights` is on (draw, lag), from lag 0, with one draw unless uncertain. `unit` is "step" or a period's name."""

    weights: np.ndarray
    unit: str
    description: str


def choose_serial_interval(
    weights: str | os.PathLike[str] | Sequence[float] | None,
    mean: float | None,
    sd: float | None,
    mean_sd: float,
    sd_sd: float,
    seed: int,
) -> SerialInterval:
    """Check a user's options, and return the interval that they give: as `weights`, or else by its moments."""
    check_whole_number("seed", seed, 0)
    if weights is not None:
        if mean is not None or sd is not None or mean_sd or sd_sd:
            raise InputError(
                f"{option('si')} gives the whole serial interval, so leave out the other {option('si')} options."
            )
        return _from_file(Path(weights)) if isinstance(weights, str | os.PathLike) else _from_weights(weights)
    mean = DEFAULT_MEAN if mean is None else mean
    sd = DEFAULT_SD if sd is None else sd
    check_range("si_mean", mean, 1.01, 365, "days")
    check_range("si_sd", sd, 0.01, 365, "days")
    check_range("si_mean_sd", mean_sd, 0, mean - 1, "days")
    check_range("si_sd_sd", sd_sd, 0, sd, "days")
    return from_moments(mean, sd, mean_sd, sd_sd, seed)


def from_moments(mean: float, sd: float, mean_sd: float = 0, sd_sd: float = 0, seed: int = 0) -> SerialInterval:
    """Return a shifted gamma in days. `mean_sd` and `sd_sd` are the uncertainty of its mean and of its SD."""
    if not (mean_sd or sd_sd):
        return SerialInterval(shifted_gamma(mean, sd)[None], "day", f"mean {mean:g} days, SD {sd:g}")
    rng = np.random.default_rng(seed)
    means = 1 + _stratified_gamma(mean - 1, mean_sd, rng)
    sds = _stratified_gamma(sd, sd_sd, rng)
    draws = [shifted_gamma(*moments) for moments in zip(means, sds, strict=True)]
    lags = max(map(len, draws))
    weights = np.array([np.pad(draw, (0, lags - draw.size)) for draw in draws])
    return SerialInterval(weights, "day", f"mean {mean:g} ± {mean_sd:g} days, SD {sd:g} ± {sd_sd:g}")


def shifted_gamma(mean: float, sd: float) -> np.ndarray:
    """Return daily weights for one day plus a gamma delay, each delay being shared between the two nearest days.

    This is the discretisation of Cori et al. (2013).
    """
    shape = ((mean - 1) / sd) ** 2
    scale = sd**2 / (mean - 1)
    longest = min(scipy.special.gammainccinv(shape, _NEGLIGIBLE_TAIL) * scale, LONGEST_LAG)
    days = np.arange(-2, np.ceil(longest) + 3)
    scaled = np.maximum(days, 0) / scale
    # The weights are second differences of E[max(delay - days, 0)], which stays accurate far into the tail.
    survival = scipy.special.gammaincc
    excess = (mean - 1) * survival(shape + 1, scaled) - days * survival(shape, scaled)
    return np.concatenate([[0.0], np.maximum(np.diff(excess, 2)[1:], 0)])


def _stratified_gamma(mean: float, sd: float, rng: np.random.Generator) -> np.ndarray:
    """Return positive draws, one from each of equally likely strata of a gamma, so that the seed matters little."""
    levels = (rng.permutation(DRAWS) + 0.5) / DRAWS
    if not sd:
        return np.full(DRAWS, mean)
    return scipy.special.gammaincinv((mean / sd) ** 2, levels) * sd**2 / mean


def _from_weights(given: Sequence[float]) -> SerialInterval:
    """Return the interval with these weights at lags of 0, 1, 2... steps."""
    with located("si:"):
        try:
            weights = np.asarray(given, float)
        except (TypeError, ValueError):
            raise InputError("it must be a file's path, or a list of numbers.") from None
        if weights.ndim != 1 or not weights.size:
            raise InputError(f"its shape is {weights.shape}. Give one weight for each lag, from 0.")
        _check_weights(weights, [f"lag {lag}" for lag in range(weights.size)], has_lags=False)
    return SerialInterval(_normalise(weights, "si")[None], "step", "as given")


def _from_file(path: Path) -> SerialInterval:
    """Read a table of lags and weights, whose first heading names the unit; or of weights alone, from lag 0."""
    table = read_columns(path)
    headings = list(table.cells)
    rows = [f"row {row}" for row in table.rows]
    has_lags = len(headings) == 2
    with located(f"{path}:"):
        unit = _LAG_UNITS.get(headings[0].casefold().removesuffix("s")) if has_lags else "step"
        if len(headings) > 2 or unit is None or not any(map(str.isalpha, headings[-1])):
            raise InputError(
                f'its header is "{",".join(headings)}". A serial interval needs "day,weight" or "step,weight".'
            )
        given = table.numbers(headings[-1])
        _check_weights(given, rows, has_lags)
        lags = table.numbers(headings[0]) if has_lags else np.arange(given.size)
        _check_lags(lags, rows)
    weights = np.bincount(lags.astype(int), given)
    return SerialInterval(_normalise(weights, str(path))[None], unit, f"from {path.name}")


def _check_lags(lags: np.ndarray, locations: list[str]) -> None:
    seen = set()
    for location, lag in zip(locations, lags, strict=True):
        if not 0 <= lag <= LONGEST_LAG or lag % 1 or lag in seen:
            raise InputError(f"{location}: the lag is {lag:g}. Give whole lags, 0 to {LONGEST_LAG}, once each.")
        seen.add(lag)


def _check_weights(weights: np.ndarray, locations: list[str], has_lags: bool) -> None:
    for location, weight in zip(locations, weights, strict=True):
        if not 0 <= weight < np.inf:
            raise InputError(f"{location}: the weight is {weight:g}. It must be a number, 0 or more.")
    if not weights.any():
        raise InputError("every weight is 0. They should sum to 1.")
    if weights[0] and not has_lags:
        raise InputError(
            f"{locations[0]}: the first weight is {weights[0]:g}, but it is for lag 0. Begin with a 0, "
            'or give a file with the columns "step,weight".'
        )


def _normalise(weights: np.ndarray, source: str) -> np.ndarray:
    if abs(weights.sum() - 1) <= _ROUNDING_TOLERANCE:
        return weights
    warn(f"{source}: the serial interval's weights sum to {weights.sum():g}, so they were scaled to sum to 1.")
    return weights / weights.sum()
