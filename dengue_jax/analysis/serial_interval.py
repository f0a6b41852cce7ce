"""Serial intervals: the share of secondary cases at each lag."""

import dataclasses
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dengue_jax.errors import InputError, located, warn
from dengue_jax.lazy import scipy
from dengue_jax.tables.columns import read_columns

DRAWS = 200
LONGEST_LAG = 3650
_LAG_UNITS = {"k": "step", "lag": "step", "step": "step", "day": "day", "week": "week", "month": "month"}


@dataclasses.dataclass(frozen=True)
class SerialInterval:
    """`weights[draw, lag]` from lag 0; one draw, unless uncertain. `unit` is "step" or a period's name."""

    weights: np.ndarray
    unit: str
    description: str


def shifted_gamma(mean: float, sd: float) -> np.ndarray:
    """Daily weights for one day plus a gamma delay, each delay being shared between the two nearest days."""
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    longest = min(scipy.special.gammainccinv(shape, 1e-16) * scale, LONGEST_LAG)
    x = np.arange(-2, np.ceil(longest) + 3)
    z = np.maximum(x, 0) / scale
    # The weights are second differences of E[max(delay - x, 0)], which stays accurate far into the tail.
    excess = (mean - 1) * scipy.special.gammaincc(shape + 1, z) - x * scipy.special.gammaincc(shape, z)
    return np.concatenate([[0.0], np.maximum(np.diff(excess, 2)[1:], 0)])


def parametric(mean: float, sd: float, mean_sd: float = 0, sd_sd: float = 0, seed: int = 0) -> SerialInterval:
    """A shifted gamma in days. `mean_sd` and `sd_sd` are the uncertainty of its mean and of its SD."""
    description = f"mean {mean:g} days, SD {sd:g}"
    if not (mean_sd or sd_sd):
        return SerialInterval(shifted_gamma(mean, sd)[None], "day", description)
    rng = np.random.default_rng(seed)
    means, sds = 1 + _draw(mean - 1, mean_sd, rng), _draw(sd, sd_sd, rng)
    draws = [shifted_gamma(*pair) for pair in zip(means, sds, strict=True)]
    lags = max(map(len, draws))
    weights = np.array([np.pad(draw, (0, lags - draw.size)) for draw in draws])
    return SerialInterval(weights, "day", f"mean {mean:g} ± {mean_sd:g} days, SD {sd:g} ± {sd_sd:g}")


def _draw(mean: float, sd: float, rng: np.random.Generator) -> np.ndarray:
    """Gamma draws, which are positive. One from each of equally likely strata, so the seed matters little."""
    levels = (rng.permutation(DRAWS) + 0.5) / DRAWS
    return scipy.special.gammaincinv((mean / sd) ** 2, levels) * sd**2 / mean if sd else np.full(DRAWS, mean)


def from_weights(given: ArrayLike) -> SerialInterval:
    """Weights at lags of 0, 1, 2... steps."""
    with located("si:"):
        try:
            weights = np.asarray(given, float)
        except (TypeError, ValueError):
            raise InputError("it must be a file's path, or a list of numbers.") from None
        if weights.ndim != 1 or not weights.size:
            raise InputError(f"its shape is {weights.shape}. Give one weight for each lag, from 0.")
        _check_weights(weights, [f"lag {lag}" for lag in range(weights.size)], has_lags=False)
    return SerialInterval(_summing_to_one(weights, "si")[None], "step", "as given")


def from_file(path: Path) -> SerialInterval:
    """A table of lags and weights, whose first heading names the unit; or weights alone, from lag 0."""
    table = read_columns(path)
    names, rows = list(table.cells), [f"row {row}" for row in table.rows]
    with located(f"{path}:"):
        unit = _LAG_UNITS.get(names[0].casefold().removesuffix("s")) if len(names) == 2 else "step"
        if len(names) > 2 or unit is None or not any(c.isalpha() for c in names[-1]):
            raise InputError(
                f'its header is "{",".join(names)}". A serial interval needs "day,weight" or "step,weight".'
            )
        given = table.numbers(names[-1])
        _check_weights(given, rows, has_lags=len(names) == 2)
        lags = table.numbers(names[0]) if len(names) == 2 else np.arange(given.size)
        seen = set()
        for row, lag in zip(rows, lags, strict=True):
            if not 0 <= lag <= LONGEST_LAG or lag % 1 or lag in seen:
                raise InputError(f"{row}: the lag is {lag:g}. Give whole lags, 0 to {LONGEST_LAG}, once each.")
            seen.add(lag)
    weights = np.bincount(lags.astype(int), given)
    return SerialInterval(_summing_to_one(weights, str(path))[None], unit, f"from {path.name}")


def _check_weights(weights: np.ndarray, places: list[str], has_lags: bool) -> None:
    for place, weight in zip(places, weights, strict=True):
        if not 0 <= weight < np.inf:
            raise InputError(f"{place}: the weight is {weight:g}. It must be a number, 0 or more.")
    if not weights.any():
        raise InputError("every weight is 0. They should sum to 1.")
    if weights[0] and not has_lags:
        raise InputError(
            f"{places[0]}: the first weight is {weights[0]:g}, but it is for lag 0. Begin with a 0, "
            'or give a file with the columns "step,weight".'
        )


def _summing_to_one(weights: np.ndarray, source: str) -> np.ndarray:
    # Rounded weights are used as they stand, as in EpiEstim.
    if abs(weights.sum() - 1) <= 0.01:
        return weights
    warn(f"{source}: the serial interval's weights sum to {weights.sum():g}, so they were scaled to sum to 1.")
    return weights / weights.sum()
