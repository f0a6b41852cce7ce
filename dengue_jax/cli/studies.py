"""The commands that list models and examples, and run a study."""

import time
from pathlib import Path
from typing import Annotated

import typer

from dengue_jax.api import examples as example_api
from dengue_jax.api import studies, sweeps
from dengue_jax.cli.options import Device, Output, Quiet, Scheduler, Workers, beside
from dengue_jax.reporting.summaries.sweep import summarise

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]


def models(name: Annotated[str | None, typer.Argument(help="A built-in, or file.py:Class.")] = None) -> None:
    """List the models, or one model's parameters, units, ranges and presets. A model file is checked too."""
    print(studies.models(name))


def examples(folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if need be.")]) -> None:
    """Write out the example studies."""
    written = example_api.examples(folder)
    print(f"Wrote {len(written)} files. Try: dengue-jax sweep {folder / 'madeira.toml'}")


def sweep(
    study: StudyFile,
    output: Output = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the runs, size and estimated time only.")] = False,
    device: Device = "auto",
    scheduler: Scheduler = None,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Run every scenario of a study. If it is stopped, the same command resumes it."""
    output, began = output or beside(study), time.perf_counter()
    if dry_run:
        print(sweeps.dry_run(study, output, device=device))
        return
    print(summarise(sweeps.write_sweep(study, output, not quiet, device, scheduler, workers)))
    print(f"Wrote {output} in {time.perf_counter() - began:.1f} s.")


def peek(
    unfinished: Annotated[Path, typer.Argument(metavar="RESULT.nc", help="The output of a running or stopped sweep.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="By default, RESULT-partial.nc.")] = None,
) -> None:
    """Write what an unfinished sweep has done so far."""
    output = output or beside(unfinished, "-partial.nc")
    sweeps.peek(unfinished, output).close()
    print(f"Wrote {output}.")
