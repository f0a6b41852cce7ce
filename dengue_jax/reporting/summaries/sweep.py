"""The outcome of a sweep, and the spread of each metric."""

import numpy as np

from dengue_jax.engine.digest import KEPT, Digest
from dengue_jax.formatting import columns, number
from dengue_jax.solve.settings import Status

_MOST_SCENARIOS = 8


def summarise(digest: Digest) -> str:
    outcomes = ", ".join(f"{count:,} {Status(code).name}" for code, count in enumerate(digest.statuses) if count)
    heading = f"{digest.runs:,} run{'s' * (digest.runs > 1)} {digest.title}: {outcomes}"
    units = ["" if unit == "1" else unit for unit in digest.units.values()]
    if digest.scenarios:
        return "\n".join([heading, _by_scenario(digest, units)])
    if digest.runs == 1:
        return "\n".join([heading, columns(list(zip(digest.units, map(number, digest.low), units, strict=True)))])
    rows = [("", "min", "median" if digest.runs <= KEPT else "~median", "max", "unit", "missing")]
    for index, (name, kept) in enumerate(zip(digest.units, np.hstack(digest.kept), strict=True)):
        middle = np.nan if np.isnan(kept).all() else np.nanmedian(kept)
        low, median, high = map(number, (digest.low[index], middle, digest.high[index]))
        rows.append((name, low, median, high, units[index], f"{digest.missing[index]:,}"))
    return "\n".join([heading, columns(rows)])


def _by_scenario(digest: Digest, units: list[str]) -> str:
    means = digest.sums / np.where(digest.known > 0, digest.known, np.nan)
    names = ["".join(c if c.isprintable() else " " for c in name) for name in digest.scenarios[:_MOST_SCENARIOS]]
    rows = [("mean" * (digest.runs > len(digest.scenarios)), *names, "unit")]
    rows += [
        (name, *map(number, values[: len(names)]), unit)
        for name, values, unit in zip(digest.units, means, units, strict=True)
    ]
    more = len(digest.scenarios) - len(names)
    return columns(rows) + f"\nThe result has {more:,} more scenarios." * bool(more)
