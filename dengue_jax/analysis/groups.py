"""Run one analysis on each of several series, with one warning for all those that share a finding."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence

from dengue_jax.errors import InputError, warn, withholding_warnings
from dengue_jax.lazy import xr
from dengue_jax.store.names import RELEASED_NAMES

_MOST_NAMED = 5


def summarise_findings(findings: Mapping[str, str], total: int) -> str:
    """Return a message that says which of `total` series have a finding, and quotes the first.

    `findings` is keyed by the series' names. A lone series has the name "".
    """
    name, finding = next(iter(findings.items()))
    if len(findings) == 1:
        return f"{name}: {finding}" if name else finding
    names = ", ".join(list(findings)[:_MOST_NAMED])
    if len(findings) > _MOST_NAMED:
        names += ", ..."
    return f"{len(findings):,} of {total:,} series ({names}) have a finding like this. {name}: {finding}"


def analyse_each(names: Sequence[str], analyse: Callable[[str], xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return the result of `analyse` for each name. A series that is refused is left out, unless all are."""
    results = {}
    refusals = {}
    by_wording: dict[str, dict[str, str]] = {}
    for name in names:
        with withholding_warnings() as messages:
            try:
                results[name] = analyse(name)
            except InputError as error:
                refusals[name] = str(error)
                messages[:] = [f"it is left out, as it {error}"]
        for message in messages:
            without_numbers = re.sub(r"[\d,]+", "", message)
            by_wording.setdefault(without_numbers, {})[name] = message
    if not results:
        raise InputError(summarise_findings(refusals, len(names)))
    for findings in by_wording.values():
        warn(summarise_findings(findings, len(names)))
    return results


def stack_results(results: Mapping[str, xr.Dataset], by: str) -> xr.Dataset:
    """Return `results` along a new dimension, whose name is put in the attribute `by`.

    The dimension is named after the column `by`, or "series" if that name is taken or NetCDF cannot store it.
    """
    first = next(iter(results.values()))
    released = {name for names in RELEASED_NAMES.values() for name in names.values()}
    taken = by in first.variables or by in released or by == "population"
    dim = by if not taken and re.fullmatch(r"\w[^/]*", by) else "series"
    stacked = xr.concat(list(results.values()), dim, data_vars="all", coords="minimal", compat="override")
    stacked.coords[dim] = (dim, list(results), {"units": "1", "long_name": by})
    return stacked.assign_attrs(by=dim)
