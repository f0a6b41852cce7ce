"""The command that shows how a table is understood."""

import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from dengue_jax.cli.tables import reads_table
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_series
from dengue_jax.tables.series import DAY, Series


@reads_table
def read(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of cases or weather.")],
    *,
    options: dict[str, Any],
) -> None:
    """Print a table of cases or weather as it is understood."""
    series = read_series(file, None, TableOptions(**options))
    cells = ("" if np.isnan(value) else f"{value + 0:.12g}" for value in series.values)
    lines = (f"{start},{cell}" for start, cell in zip(series.starts, cells, strict=True))
    print(f"date,{series.name}", *lines, sep="\n")
    print("".join(c if c.isprintable() else " " for c in _understood(series)), file=sys.stderr)


def _understood(series: Series) -> str:
    total = f"{np.nansum(series.values):,.2f}".removesuffix(".00")
    amount = {
        "cases": f"{total} cases",
        "rain": f"{total} mm of rain",
        "temperature": f"a mean of {np.nanmean(series.values):.1f} °C",
    }[series.name]
    count = len(series.values)
    span = (
        f"from {series.starts[0]} to {series.ends[-1] - DAY}"
        if series.dated
        else "with no dates, shown from 2000-01-01"
    )
    return f"Read {series.origin}: {amount} in {count:,} {series.period}{'s' * (count > 1)} {span}."
