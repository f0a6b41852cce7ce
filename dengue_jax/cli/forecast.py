"""The command that forecasts cases."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dengue_jax.api import forecast as api
from dengue_jax.cli.incomplete import Incomplete
from dengue_jax.cli.options import Output, beside
from dengue_jax.cli.tables import reads_table
from dengue_jax.reporting.summaries import backtest as backtest_summary
from dengue_jax.reporting.summaries import forecast as forecast_summary


def _option(metavar: str, words: str) -> Any:
    return typer.Option(metavar=metavar, help=words)


@reads_table
def forecast(
    cases: Annotated[Path, typer.Argument(metavar="CASES", help="Daily, weekly or monthly counts.")],
    population: Annotated[str, typer.Option(metavar="N", help="The people in the area, or a column of them.")],
    start: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first date to use.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Use only periods that start on or before this date.")
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="STEPS", help="Periods ahead. By default, 28 days, 8 weeks or 3 months.")
    ] = None,
    backtest: Annotated[
        bool, typer.Option("--backtest", help="Score forecasts from every past origin, beside two baselines.")
    ] = False,
    incomplete: Incomplete = 0,
    by: Annotated[str | None, _option("COLUMN", "Forecast each value of this column apart.")] = None,
    samples: Annotated[int | None, _option("N", "Draw N paths, each with its total and peak.")] = None,
    seed: Annotated[int, _option("N", "For the paths.")] = 0,
    season: Annotated[str | None, _option("DATE", "Take the total and the peak from this date.")] = None,
    format: Annotated[str | None, _option("hubverse|mosqlimate", "Write a table to hand in.")] = None,
    location: Annotated[str | None, _option("NAME", "For a hubverse table, without --by.")] = None,
    target: Annotated[str | None, _option("NAME", "For a hubverse table: the hub's name for cases.")] = None,
    reference_date: Annotated[str | None, _option("DATE", "For a hubverse table: horizon 0 ends.")] = None,
    output: Output = None,
    *,
    options: dict[str, Any],
) -> None:
    """Forecast cases, with 95 % intervals, or score such forecasts on the past."""
    ending = "-backtest.nc" if backtest else f"-{format}.csv" if format else "-forecast.nc"
    output = output or beside(cases, ending)
    try:
        people: float | str = float(population)
    except ValueError:
        people = population
    result = api.forecast(
        cases,
        output,
        population=people,
        start=start,
        until=until,
        horizon=horizon,
        backtest=backtest,
        incomplete=incomplete,
        by=by,
        samples=samples,
        seed=seed,
        season=season,
        format=format,
        location=location,
        target=target,
        reference_date=reference_date,
        **options,
    )
    print((backtest_summary if backtest else forecast_summary).summarise(result))
    print(f"Wrote {output}.")
