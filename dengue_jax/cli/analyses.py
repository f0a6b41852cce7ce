"""`dengue-jax sensitivity` and `dengue-jax optimise`."""

from pathlib import Path
from typing import Annotated

import typer

from dengue_jax.api import analyses as api
from dengue_jax.cli.options import Device, Output, Quiet, Scheduler, Workers, beside
from dengue_jax.cli.studies import StudyFile
from dengue_jax.reporting.summaries import optimise as plans
from dengue_jax.reporting.summaries import sensitivity as indices


def sensitivity(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="A study, or the .nc result of a sweep.")],
    output: Output = None,
    method: Annotated[
        str | None, typer.Option(help="sobol, morris, prcc or elasticity; by default, the study's.")
    ] = None,
    device: Device = "auto",
    scheduler: Scheduler = None,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Find which parameters matter."""
    output = output or beside(study, "-sensitivity.nc")
    print(
        indices.summarise(
            api.sensitivity(
                study, output, method=method, progress=not quiet, device=device, scheduler=scheduler, workers=workers
            )
        )
    )
    print(f"Wrote {output}.")


def optimise(study: StudyFile, output: Output = None, device: Device = "auto") -> None:
    """Find the best control plan."""
    output = output or beside(study, "-best.nc")
    print(plans.summarise(api.optimise(study, output, device=device)))
    print(f"Wrote {output}.")
