"""`dengue-jax fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dengue_jax.api import fit as api
from dengue_jax.cli.incomplete import Incomplete
from dengue_jax.cli.options import Device, Output, beside
from dengue_jax.cli.tables import reads_table
from dengue_jax.reporting.summaries.fit import summarise


@reads_table
def fit(
    cases: Annotated[Path, typer.Argument(metavar="CASES", help="A table of case counts.")],
    output: Output = None,
    population: Annotated[
        str | None, typer.Option(metavar="N", help="The people that the counts come from, or a column of them.")
    ] = None,
    immune: Annotated[float, typer.Option(help="The share that is immune at the start.")] = 0.0,
    reporting: Annotated[float, typer.Option(help="The share of infections that is recorded.")] = 1.0,
    observe: Annotated[
        str, typer.Option(help="incidence (new cases), or prevalence (people ill on the day).")
    ] = "incidence",
    start: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first date to use.")] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="The last date to use.")] = None,
    incomplete: Incomplete = 0,
    study: Annotated[Path | None, typer.Option(help="A study with another model, and what to fit in [fit].")] = None,
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="Fit each value of this column apart.")] = None,
    rain: Annotated[Path | None, typer.Option(help="A weather table: beta follows lagged, accumulated rain.")] = None,
    rain_value: Annotated[str | None, typer.Option(metavar="COLUMN", help="--value, for the rain table.")] = None,
    rain_date: Annotated[str | None, typer.Option(metavar="COLUMN", help="--date, for the rain table.")] = None,
    rain_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="--unit, for the rain table.")] = None,
    rain_where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="--where, for the rain table.")
    ] = None,
    device: Device = "auto",
    *,
    options: dict[str, Any],
) -> None:
    """Fit the transmission rate over time, and its link to rain, to case counts."""
    output = output or beside(cases, "-fit.nc")
    for_rain = {"value": rain_value, "date": rain_date, "unit": rain_unit, "where": rain_where}
    result = api.fit(
        cases,
        output,
        population=_number_or_column(population),
        immune=immune,
        reporting=reporting,
        observe=observe,
        start=start,
        until=until,
        incomplete=incomplete,
        study=study,
        by=by,
        rain=rain,
        rain_options={key: value for key, value in for_rain.items() if value},
        device=device,
        **options,
    )
    print(summarise(result))
    print(f"Wrote {output}.")


def _number_or_column(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
