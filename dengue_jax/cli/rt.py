"""The command that estimates R_t."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dengue_jax.api import rt as api
from dengue_jax.cli.incomplete import Incomplete
from dengue_jax.cli.options import Output, beside
from dengue_jax.cli.tables import reads_table
from dengue_jax.reporting.summaries.rt import summarise


def _option(metavar: str, words: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=words)


@reads_table
def rt(
    cases: Annotated[Path, typer.Argument(metavar="CASES", help="A table of case counts.")],
    output: Output = None,
    window: Annotated[int | None, _option("STEPS", "By default 7 days, 3 weeks or 1 month.")] = None,
    si: Annotated[Path | None, _option("FILE", "A serial interval: day,weight or step,weight.")] = None,
    si_mean: Annotated[float | None, _option("DAYS", "The serial interval's mean. By default 21.")] = None,
    si_sd: Annotated[float | None, _option("DAYS", "The serial interval's SD. By default 7.")] = None,
    si_mean_sd: Annotated[float, _option("DAYS", "The uncertainty of --si-mean, as an SD.")] = 0,
    si_sd_sd: Annotated[float, _option("DAYS", "The uncertainty of --si-sd, as an SD.")] = 0,
    seed: Annotated[int, _option("N", "For the draws of an uncertain serial interval.")] = 0,
    imported: Annotated[str | None, _option("COLUMN", "The column of imported cases.")] = None,
    prior_mean: Annotated[float, _option("R", "The mean of the gamma prior on R.")] = 5,
    prior_sd: Annotated[float, _option("R", "The SD of that prior.")] = 5,
    start: Annotated[str | None, _option("DATE", "The first date to report.", "--from")] = None,
    until: Annotated[str | None, _option("DATE", "The last date to use.")] = None,
    incomplete: Incomplete = 0,
    *,
    options: dict[str, Any],
) -> None:
    """Estimate the reproduction number R_t from case counts, by Cori's method."""
    output = output or beside(cases, "-rt.nc")
    result = api.rt(
        cases,
        output,
        window=window,
        si=si,
        si_mean=si_mean,
        si_sd=si_sd,
        si_mean_sd=si_mean_sd,
        si_sd_sd=si_sd_sd,
        seed=seed,
        imported=imported,
        prior_mean=prior_mean,
        prior_sd=prior_sd,
        start=start,
        until=until,
        incomplete=incomplete,
        **options,
    )
    print(summarise(result))
    print(f"Wrote {output}.")
