"""The outcome of a sweep, and the spread of each metric."""

import numpy as np

from dengue_jax.solve.status import Status
from dengue_jax.sweep.digest import KEPT, Digest
from dengue_jax.words import columns, number


def summarise(digest: Digest) -> str:
    outcomes = ", ".join(
        f"{count:,} {Status(code).name}" for code, count in enumerate(digest.statuses) if count
    )
    heading = f"{digest.runs:,} run{'s' * (digest.runs > 1)} {digest.title}: {outcomes}"
    units = ["" if unit == "1" else unit for unit in digest.units.values()]
    if digest.runs == 1:
        return "\n".join(
            [heading, columns(list(zip(digest.units, map(number, digest.low), units, strict=True)))]
        )
    rows = [("", "min", "median" if digest.runs <= KEPT else "~median", "max", "unit", "missing")]
    for index, (name, kept) in enumerate(zip(digest.units, np.hstack(digest.kept), strict=True)):
        middle = np.nan if np.isnan(kept).all() else np.nanmedian(kept)
        low, median, high = map(number, (digest.low[index], middle, digest.high[index]))
        rows.append((name, low, median, high, units[index], f"{digest.missing[index]:,}"))
    return "\n".join([heading, columns(rows)])
