"""A season's total and peak, in each sample path."""

import dataclasses
from typing import Any

import numpy as np

from dengue_jax.errors import InputError, warn


@dataclasses.dataclass(frozen=True)
class Sampling:
    """How many paths to draw, and the date from which their total and peak are taken."""

    samples: int
    seed: tuple[int, ...]
    season: np.datetime64 | None


def first_period(starts: np.ndarray, season: np.datetime64) -> int:
    """The first period that starts on or after the day `season`."""
    if not starts[0] <= season <= starts[-1]:
        raise InputError(
            f"has counts and forecasts from {starts[0]} to {starts[-1]}, and --season {season} is outside "
            "them. Give a date within them, or a longer --horizon."
        )
    return int(np.searchsorted(starts, season))


def season_variables(
    counts: np.ndarray, paths: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    """`total`, `peak` and `peak_time` on `sample`, of the `counts` so far and then each of the `paths`."""
    if gaps := int(np.isnan(counts).sum()):
        warn(f"the season so far lacks {gaps} of its {len(counts)} counts, which add nothing to its total.")
    whole = np.hstack([np.tile(np.nan_to_num(counts), (len(paths), 1)), paths])
    # Small counts tie often, and the first of the ties would make every peak early.
    highest = np.argmax(whole + rng.uniform(0, 1e-3, whole.shape), axis=1)
    unit = {} if times.dtype.kind == "M" else {"units": "1"}
    return {
        "total": ("sample", whole.sum(axis=1), {"units": "cases", "long_name": "cases in the season"}),
        "peak": ("sample", whole.max(axis=1), {"units": "cases", "long_name": "the season's highest count"}),
        "peak_time": ("sample", times[highest], {"long_name": "the period of the season's peak", **unit}),
    }
