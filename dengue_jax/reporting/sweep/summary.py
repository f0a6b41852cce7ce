"""A sweep's summary in the terminal. It needs no Dataset, so that the command loads neither xarray nor pandas."""

import numpy as np

from dengue_jax.engine.outcomes import MEDIAN_SAMPLE, SweepSummary
from dengue_jax.formatting import columns, number
from dengue_jax.reporting.text import plural, printable
from dengue_jax.solve.settings import Status

_MAX_SCENARIOS = 8


def summarise(summary: SweepSummary) -> str:
    """Return the count of each status, and a table of the metrics."""
    outcomes = ", ".join(f"{count:,} {Status(code).name}" for code, count in enumerate(summary.statuses) if count)
    units = ["" if unit == "1" else unit for unit in summary.units.values()]
    if summary.scenarios:
        table = _means_by_scenario(summary, units)
    elif summary.runs == 1:
        table = columns(list(zip(summary.units, map(number, summary.low), units, strict=True)))
    else:
        table = _ranges(summary, units)
    return f"{summary.runs:,} {plural('run', summary.runs)} {summary.title}: {outcomes}\n{table}"


def _ranges(summary: SweepSummary, units: list[str]) -> str:
    rows = [("", "min", "median" if summary.runs <= MEDIAN_SAMPLE else "~median", "max", "unit", "missing")]
    for index, (name, sample) in enumerate(zip(summary.units, np.hstack(summary.sample), strict=True)):
        median = np.nan if np.isnan(sample).all() else np.nanmedian(sample)
        low, middle, high = map(number, (summary.low[index], median, summary.high[index]))
        rows.append((name, low, middle, high, units[index], f"{summary.missing[index]:,}"))
    return columns(rows)


def _means_by_scenario(summary: SweepSummary, units: list[str]) -> str:
    means = summary.sums / np.where(summary.counts > 0, summary.counts, np.nan)
    names = list(map(printable, summary.scenarios[:_MAX_SCENARIOS]))
    rows = [("mean" if summary.runs > len(summary.scenarios) else "", *names, "unit")]
    for metric, values, unit in zip(summary.units, means, units, strict=True):
        rows.append((metric, *map(number, values[: len(names)]), unit))
    omitted = len(summary.scenarios) - len(names)
    return columns(rows) + (f"\nThe result has {omitted:,} more scenarios." if omitted else "")
