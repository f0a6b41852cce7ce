"""Forecasts of case counts."""

import datetime
import math
import numbers
import os
import zlib
from pathlib import Path
from typing import Any

from dengue_jax.analysis.forecast.season import Sampling
from dengue_jax.analysis.groups import each
from dengue_jax.analysis.incomplete import set_aside
from dengue_jax.api.delivery import PathLike, delivered
from dengue_jax.errors import InputError, located, warn
from dengue_jax.lazy import pd, xr
from dengue_jax.store.atomic import check_writable
from dengue_jax.store.results import SUFFIXES
from dengue_jax.store.submissions import Layout, write_forecast
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_attribute, read_groups, read_series
from dengue_jax.tables.series import Series, parse_date

SEASON_SAMPLES = 1000


def forecast(
    cases: "PathLike | pd.DataFrame | pd.Series",
    output: PathLike | None = None,
    *,
    population: float | str,
    start: datetime.date | str | None = None,
    until: datetime.date | str | None = None,
    horizon: int | None = None,
    backtest: bool = False,
    incomplete: int = 0,
    by: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    season: datetime.date | str | None = None,
    format: str | None = None,
    location: str | None = None,
    target: str | None = None,
    reference_date: datetime.date | str | None = None,
    **options: Any,
) -> "xr.Dataset":
    """Forecast daily, weekly or monthly cases: `median`, `lower` and `upper` (95 %) on the future `time`.

    Args:
        cases: a table of counts, as a path or a pandas object.
        output: a .nc or .csv file to write as well. A forecast's CSV has the median and the interval.
        population: the number of people in the area, or the column of `cases` that holds it.
        start, until: use only the periods that start on or between these dates; by default, all.
        horizon: how many periods to forecast; by default 28 days, 8 weeks or 3 months.
        backtest: in place of a forecast, score those from every past origin, beside two baselines.
        incomplete: how many of the last periods to set aside, as not yet fully reported.
        by: a column; each of its values is forecast as a series of its own.
        samples, seed: draw this many paths, each with its `total`, `peak` and `peak_time`.
        season: the date from which the total and peak are taken; by default, the first period forecast.
        format: write `output`, a .csv file, as a "hubverse" or a "mosqlimate" table.
        location, target, reference_date: for the hubverse's columns of those names.
        options: how to read the table, as for `read`: `date`, `value`, `where`, `gaps` and the rest.

    Raises:
        InputError: if the table, an argument or the output cannot be used.
    """
    if not isinstance(population, str):
        _check_population(population, "--population")
    for option, value, least in ("--horizon", horizon, 1), ("--samples", samples, 1), ("--seed", seed, 0):
        if value is not None and (not isinstance(value, numbers.Integral) or value < least):
            raise InputError(f"{option} is {value!r}; it must be a whole number, {least} or more.")
    first = None if start is None else str(parse_date(start, "--from"))
    last = None if until is None else str(parse_date(until, "--until"))
    opening = None if season is None else parse_date(season, "--season")
    reference = None if reference_date is None else parse_date(reference_date, "--reference-date")
    layout = Layout(format, location, target, reference)
    flat = output is not None and Path(output).suffix.lower() == ".csv"
    if backtest and (samples or season or format):
        raise InputError("--backtest makes no forecast, so leave out --samples, --season and --format.")
    if format and not flat:
        raise InputError(f"--format {format} is a table. Give an output whose name ends in .csv.")
    if format == "mosqlimate" and (samples or season):
        raise InputError("a Mosqlimate table has no place for sample paths. Leave out --samples and --season.")
    if by and location is not None:
        raise InputError("--by names each location, so leave out --location.")
    samples = samples or (SEASON_SAMPLES if season else None)
    source = os.fspath(cases) if isinstance(cases, str | os.PathLike) else "the table"
    facts: dict[str, Any] = {"source": source, "selection": options, "from": first or "", "until": last or ""}

    def compute() -> "xr.Dataset":
        selection = TableOptions(**options)
        series = read_groups(cases, by, selection) if by else {"": read_series(cases, "cases", selection)}
        people = _people(cases, population, by, selection, list(series))
        from dengue_jax.analysis.forecast.run import run_backtest, run_forecast

        def run(name: str) -> "xr.Dataset":
            if backtest:
                return run_backtest(kept[name], people[name], horizon, incomplete=int(incomplete), **facts)
            # A series draws the same paths whichever others are in the table.
            seeds = (int(seed), zlib.crc32(name.encode()))
            sampling = Sampling(int(samples), seeds, opening) if samples else None
            return run_forecast(
                series[name], people[name], horizon, incomplete=int(incomplete), sampling=sampling, **facts
            )

        with located(f"{source}:"):
            series = {name: one.between(first, last) for name, one in series.items()}
            calendar = next(iter(series.values()))
            if last is not None:
                _note_cutoff(calendar, last)
            if season and not calendar.dated:
                raise InputError("the table has step numbers and no dates, so --season cannot be used.")
            kept = set_aside(series, incomplete)
            if not by:
                return run("")
            result = each(list(series), by, run)
        dim, about = result.attrs["by"], {"units": "people", "long_name": "people in the area"}
        del result.attrs["population"]
        return result.assign(population=(dim, [people[name] for name in result[dim].values], about))

    if backtest or output is None or not flat:
        return delivered(compute, output)
    check_writable(Path(output), SUFFIXES)
    result = delivered(compute, None)
    write_forecast(result, Path(output), layout)
    return result


def _people(
    cases: Any, population: float | str, by: str | None, selection: TableOptions, names: list[str]
) -> dict[str, float]:
    if not isinstance(population, str):
        if len(names) > 1:
            warn(f"each series is given {population:,.0f} people. If they differ, name a column in --population.")
        return dict.fromkeys(names, float(population))
    with located("--population:"):
        people = read_attribute(cases, population, by, selection)
    for name in names:
        _check_population(people.get(name), f'--population "{population}"{f" for {name}" if name else ""}')
    return people


def _check_population(people: Any, what: str) -> None:
    if not isinstance(people, numbers.Real) or not 1 <= float(people) < math.inf:
        raise InputError(f"{what} is {people!r}; it must be the number of people, such as 400000.")


def _note_cutoff(series: Series, until: str) -> None:
    first, last = str(series.starts[-1]), str(series.ends[-1].item() - datetime.timedelta(days=1))
    if until > last:
        warn(f"the counts end on {last}, before --until {until}, so the forecast follows {last}.")
    elif first < until < last:
        warn(f"--until {until} is inside the {series.period} from {first} to {last}, which is used whole.")
