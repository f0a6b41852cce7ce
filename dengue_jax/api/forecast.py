"""Forecasts of case counts."""

import datetime
import math
import numbers
import os
from pathlib import Path
from typing import Any

from dengue_jax.api.delivery import PathLike, delivered
from dengue_jax.errors import InputError, located, warn
from dengue_jax.lazy import pd, xr
from dengue_jax.store.atomic import check_writable
from dengue_jax.store.results import SUFFIXES, write_result
from dengue_jax.tables.reader import read_series
from dengue_jax.tables.series import Selection, Series, parse_date


def forecast(
    cases: "PathLike | pd.DataFrame | pd.Series",
    output: PathLike | None = None,
    *,
    population: float,
    start: datetime.date | str | None = None,
    until: datetime.date | str | None = None,
    horizon: int | None = None,
    backtest: bool = False,
    **options: Any,
) -> "xr.Dataset":
    """Forecast daily, weekly or monthly cases: `median`, `lower` and `upper` (95 %) on the future `time`.

    Args:
        cases: a table of counts, as a path or a pandas object.
        output: a .nc or .csv file to write as well. A forecast's CSV has the median and the interval.
        population: the number of people in the area.
        start, until: use only the periods that start on or between these dates; by default, all.
        horizon: how many periods to forecast; by default 28 days, 8 weeks or 3 months.
        backtest: in place of a forecast, score those from every past origin, beside two baselines.
        options: how to read the table, as for `read`: `date`, `value`, `where`, `gaps` and the rest.

    Raises:
        InputError: if the table, an argument or the output cannot be used.
    """

    if not isinstance(population, numbers.Real) or not 1 <= float(population) < math.inf:
        raise InputError(f"--population is {population!r}; it must be the number of people, such as 400000.")
    if horizon is not None and (not isinstance(horizon, numbers.Integral) or horizon < 1):
        raise InputError(f"--horizon is {horizon!r}; it must be a whole number of periods, 1 or more.")
    first = None if start is None else str(parse_date(start, "--from"))
    last = None if until is None else str(parse_date(until, "--until"))
    source = os.fspath(cases) if isinstance(cases, str | os.PathLike) else "the table"

    def compute() -> "xr.Dataset":
        series = read_series(cases, "cases", Selection(**options))
        from dengue_jax.analysis.forecast.run import run_backtest, run_forecast

        with located(f"{source}:"):
            series = series.between(first, last)
        if last is not None:
            _note_cutoff(series, last)
        facts = {"source": source, "selection": options, "from": first or "", "until": last or ""}
        with located(f"{source}:"):
            return (run_backtest if backtest else run_forecast)(series, float(population), horizon, **facts)

    if backtest or output is None or Path(output).suffix.lower() != ".csv":
        return delivered(compute, output)
    check_writable(Path(output), SUFFIXES)
    result = delivered(compute, None)
    write_result(result[["median", "lower", "upper"]], Path(output))  # one row a period
    return result


def _note_cutoff(series: Series, until: str) -> None:
    first, last = str(series.starts[-1]), str(series.ends[-1].item() - datetime.timedelta(days=1))
    if until > last:
        warn(f"the counts end on {last}, before --until {until}, so the forecast follows {last}.")
    elif first < until < last:
        warn(f"--until {until} is inside the {series.period} from {first} to {last}, which is used whole.")
