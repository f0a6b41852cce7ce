"""A sweep's summary in the terminal. It needs no Dataset, so that the command loads neither xarray nor pandas."""

import numpy as np

from dengue_jax.engine.digest import KEPT, Digest
from dengue_jax.formatting import columns, number
from dengue_jax.reporting.text import plural, printable
from dengue_jax.solve.settings import Status

_MAX_SCENARIOS = 8


def summarise(digest: Digest) -> str:
    """Return the count of each status, and a table of the metrics."""
    outcomes = ", ".join(f"{count:,} {Status(code).name}" for code, count in enumerate(digest.statuses) if count)
    units = ["" if unit == "1" else unit for unit in digest.units.values()]
    if digest.scenarios:
        table = _means_by_scenario(digest, units)
    elif digest.runs == 1:
        table = columns(list(zip(digest.units, map(number, digest.low), units, strict=True)))
    else:
        table = _ranges(digest, units)
    return f"{digest.runs:,} {plural('run', digest.runs)} {digest.title}: {outcomes}\n{table}"


def _ranges(digest: Digest, units: list[str]) -> str:
    rows = [("", "min", "median" if digest.runs <= KEPT else "~median", "max", "unit", "missing")]
    for index, (name, sample) in enumerate(zip(digest.units, np.hstack(digest.kept), strict=True)):
        median = np.nan if np.isnan(sample).all() else np.nanmedian(sample)
        low, middle, high = map(number, (digest.low[index], median, digest.high[index]))
        rows.append((name, low, middle, high, units[index], f"{digest.missing[index]:,}"))
    return columns(rows)


def _means_by_scenario(digest: Digest, units: list[str]) -> str:
    means = digest.sums / np.where(digest.known > 0, digest.known, np.nan)
    names = list(map(printable, digest.scenarios[:_MAX_SCENARIOS]))
    rows = [("mean" if digest.runs > len(digest.scenarios) else "", *names, "unit")]
    for metric, values, unit in zip(digest.units, means, units, strict=True):
        rows.append((metric, *map(number, values[: len(names)]), unit))
    omitted = len(digest.scenarios) - len(names)
    return columns(rows) + (f"\nThe result has {omitted:,} more scenarios." if omitted else "")
