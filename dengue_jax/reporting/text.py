"""Put a result's names, units and estimates into words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dengue_jax.formatting import INTERVAL_METHOD, number
from dengue_jax.lazy import xr

BOUNDS = ("", "_lower", "_upper")  # the suffixes of an estimate's variable and of its interval's
_MAX_QUOTED = 4
_UNIT_SYMBOLS = {"1": "", "degC": "°C", "degrees_north": "°N", "degrees_east": "°E"}


def with_bounds(result: xr.Dataset, name: str) -> list[np.ndarray]:
    """Return the values of the estimate `name`, and of its lower and upper bounds."""
    return [result[name + suffix].values for suffix in BOUNDS]


def unit(variable: xr.DataArray) -> str:
    """Return the variable's unit as people write it, or "" if it is dimensionless."""
    units = str(variable.attrs.get("units", "1"))
    return _UNIT_SYMBOLS.get(units, units)


class Term(NamedTuple):
    """A variable as every report words it: its plain meaning first, and beside that the name that a study uses."""

    name: str
    meaning: str  # the name again, if nothing better is known

    @classmethod
    def of(cls, variable: xr.DataArray) -> Term:
        return cls(str(variable.name), long_name(variable))

    def __str__(self) -> str:
        """Return the form for a sentence, such as "cases by the last day (total_cases)"."""
        return self.name if self.meaning == self.name else f"{self.meaning} ({self.name})"

    def cell(self) -> str:
        """Return the form for a table, with the name on a second line."""
        return self.name if self.meaning == self.name else f"{self.meaning}\n{self.name}"

    def opening(self) -> str:
        """Return the form that starts a sentence or a title. A name keeps its case."""
        return self.name if self.meaning == self.name else capitalised(str(self))


def long_name(variable: xr.DataArray) -> str:
    return printable(variable.attrs.get("long_name") or variable.name)


def capitalised(text: str) -> str:
    """Return `text` with a capital, unless its first word is a symbol such as beta_mh or pH."""
    first_word = text.partition(" ")[0].rstrip(",:").replace("-", "").replace("'", "")
    return text[0].upper() + text[1:] if first_word.isalpha() and first_word.islower() else text


def with_unit(value: float, variable: xr.DataArray) -> str:
    return f"{number(value)} {unit(variable)}".strip()


def time_label(time: np.generic) -> str:
    """Return an ISO date, or "step N" for a series without dates."""
    return str(time)[:10] if isinstance(time, np.datetime64) else f"step {time}"


def input_label(scalar: xr.DataArray) -> str:
    """Format one value of a sweep's input: as a date if it counts whole days from an `origin` attribute."""
    value = float(scalar)
    if "origin" in scalar.attrs and value.is_integer():
        return str(np.datetime64(scalar.attrs["origin"]) + np.timedelta64(int(value), "D"))
    return number(value)


def rounded(value: float) -> str:
    """Format `value` to three significant digits."""
    return number(float(f"{value:.3g}") + 0.0)  # adding 0 drops the sign of -0


def percentage(share: float) -> str:
    return f"{rounded(round(100 * share, 2))} %"


def mean_and_interval(draws: np.ndarray) -> str:
    """Format the mean of the finite draws and, on a second line, the interval that holds 95 % of them."""
    draws = draws[np.isfinite(draws)]
    if not draws.size:
        return "-"
    mean = rounded(draws.mean())
    low, high = map(rounded, np.quantile(draws, (0.025, 0.975), method=INTERVAL_METHOD))
    return mean if low == high else f"{mean}\n{low} to {high}"


def quoted(*names: str, conjunction: str = "and") -> str:
    """List names in quotation marks, as in “a”, “b” and “c”. A long list ends in "N others"."""
    items = [f"“{name}”" for name in names]
    if len(items) > _MAX_QUOTED:
        items[_MAX_QUOTED - 1 :] = [f"{len(items) - _MAX_QUOTED + 1} others"]
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} {conjunction} {items[-1]}"


def plural(noun: str, count: float) -> str:
    return noun if count == 1 else f"{noun}s"


def printable(name: object) -> str:
    """Return a user's name for something, with spaces in place of line breaks and other control characters."""
    return "".join(character if character.isprintable() else " " for character in str(name))


def join_sentences(*sentences: str) -> str:
    """Join with spaces those sentences that are not empty."""
    return " ".join(filter(None, sentences))


def first_line(summary: str) -> str:
    return summary.partition("\n")[0]


def table_rows(table: dict[str, list[str]]) -> list[tuple[str, ...]]:
    """Return the headings and then the rows of a table that is given as columns by heading."""
    return [tuple(table), *zip(*table.values(), strict=True)]
