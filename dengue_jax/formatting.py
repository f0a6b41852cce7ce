"""Format numbers, sizes, durations and tables for the terminal."""

import math
from collections.abc import Sequence
from typing import Final

Z_95 = 1.959963984540054  # standard deviations on each side of a 95 % interval

# NumPy's name for the quantile p at rank p (n + 1) of n draws, at which an interval contains a new draw with its stated
# probability. With NumPy's default, a 90 % interval of 40 draws would contain it 86 % of the time.
INTERVAL_METHOD: Final = "weibull"


def number(value: float) -> str:
    """Format `value` to four significant digits, or as a whole number from a thousand up. NaN is "-"."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def byte_size(count: float) -> str:
    """Format a number of bytes in decimal units, as in "1.5 GB"."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.0f} PB"


def duration(seconds: float) -> str:
    """Format a duration in the longest unit of which it has at least two."""
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Return `rows` as lines of left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
