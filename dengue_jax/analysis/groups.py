"""One analysis of each of several series, with one warning for those that share a doubt."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence

from dengue_jax.errors import DengueWarning, InputError, collecting_warnings, warn
from dengue_jax.lazy import xr

_MOST_NAMED = 5


def among(findings: Mapping[str, str], total: int) -> str:
    """Which of `total` series have a finding, and the first one's words. A lone series has the name ""."""
    name, finding = next(iter(findings.items()))
    if len(findings) == 1:
        return f"{name}: {finding}" if name else finding
    names = ", ".join(list(findings)[:_MOST_NAMED]) + ", ..." * (len(findings) > _MOST_NAMED)
    return f"{len(findings):,} of {total:,} series ({names}) have a finding like this. {name}: {finding}"


def each(names: Sequence[str], by: str, run: Callable[[str], "xr.Dataset"]) -> "xr.Dataset":
    """The results of `run` along a new dimension, named in the attribute `by`. A refused series is left out."""
    parts, refused = {}, {}
    doubts: dict[str, dict[str, str]] = {}
    for name in names:
        with warnings.catch_warnings(), collecting_warnings(apart=True) as messages:
            warnings.simplefilter("ignore", DengueWarning)
            try:
                parts[name] = run(name)
            except InputError as error:
                refused[name] = str(error)
                messages[:] = [f"it is left out, as it {error}"]
        for message in messages:
            doubts.setdefault(re.sub(r"[\d,]+", "", message), {})[name] = message
    if not parts:
        raise InputError(among(refused, len(names)))
    for findings in doubts.values():
        warn(among(findings, len(names)))
    first = next(iter(parts.values()))
    dim = "series" if by in first.variables or by == "population" or not re.fullmatch(r"\w[^/]*", by) else by
    result = xr.concat(list(parts.values()), dim, data_vars="all", coords="minimal", compat="override")
    for key, widest in ("first_origin", min), ("last_origin", max):
        if key in result.attrs:
            result.attrs[key] = widest((one.attrs[key] for one in parts.values()), key=lambda x: (len(x), x))
    result.coords[dim] = (dim, list(parts), {"units": "1", "long_name": by})
    return result.assign_attrs(by=dim)
