"""`dengue-jax outlook`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dengue_jax.api import outlook as api
from dengue_jax.cli.incomplete import Incomplete
from dengue_jax.cli.options import Device, beside
from dengue_jax.cli.tables import reads_table
from dengue_jax.reporting.summaries.outlook import summarise

_OUTPUT = "A .html page or a .nc file. By default, a page named after the counts, here."
_IMMUNE = "The share that is immune at the start. By default half, or 0 with under two years of counts."
_FROM = "The first date to use. By default, the model is fitted to the last six years."
_AHEAD = "Days to run past the last count. By default, to about six months after the last round."


@reads_table
def outlook(
    cases: Annotated[Path, typer.Argument(metavar="CASES", help="Daily, weekly or monthly counts.")],
    population: Annotated[float, typer.Option(metavar="N", help="The people that the counts come from.")],
    plans: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file with a [scenarios.NAME] for each plan.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help=_OUTPUT)] = None,
    immune: Annotated[float | None, typer.Option(metavar="SHARE", help=_IMMUNE)] = None,
    reporting: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The share of infections that is recorded. By default all.")
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="DATE", help=_FROM)] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="The last date to use.")] = None,
    incomplete: Incomplete = 0,
    ahead: Annotated[int | None, typer.Option(metavar="DAYS", help=_AHEAD)] = None,
    device: Device = "auto",
    *,
    options: dict[str, Any],
) -> None:
    """One page: what is happening, what is likely next, and what each plan would avert."""
    output = output or beside(cases, "-outlook.html")
    result = api.outlook(
        cases,
        output,
        population=population,
        plans=plans,
        immune=immune,
        reporting=reporting,
        start=start,
        until=until,
        incomplete=incomplete,
        ahead=ahead,
        device=device,
        **options,
    )
    print(summarise(result))
    print(f"Wrote {output}.")
