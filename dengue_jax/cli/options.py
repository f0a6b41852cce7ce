"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dengue_jax.runtime import keep_off_gpus


def _placed(choice: Any) -> Any:
    """On the CPU, or with workers to solve, the command's own process has no use for a GPU."""
    if choice not in (None, "auto", "gpu"):
        keep_off_gpus()
    return choice


Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="A .nc or .csv file. By default, a .nc named after the input, here."),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress bar.")]
Device = Annotated[str, typer.Option(help="auto, cpu or gpu.", callback=_placed)]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.", callback=_placed)]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Solve on this many local Dask workers.", callback=_placed)
]


def beside(source: Path, ending: str = ".nc") -> Path:
    """The default output for `source`, in the working folder."""
    return Path(source.stem + ending)
