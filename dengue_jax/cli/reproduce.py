"""The command that checks the papers' claims."""

import json
from pathlib import Path
from typing import Annotated

import typer

from dengue_jax.analysis.reproduce.claim import VERDICTS
from dengue_jax.api import studies as api
from dengue_jax.cli.options import Quiet
from dengue_jax.formatting import columns, number
from dengue_jax.lazy import xr

Papers = Annotated[
    list[str] | None,
    typer.Argument(metavar="[PAPER]...", help="rodrigues, goetz, santos, abello or miorelli. By default, all."),
]


def reproduce(
    papers: Papers = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A .nc or .csv file.")] = None,
    figures: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the figures.")] = Path("figures"),
    quiet: Quiet = False,
) -> None:
    """Check each paper's claims against our runs, and redraw its figures."""
    result = api.reproduce(papers, output, figures=figures, progress=not quiet)
    print(_table(result))
    count = len(json.loads(result.attrs["figures"]))
    print(f"Wrote {f'{output}, and ' if output else ''}{count} figure{'s' * (count > 1)} in {figures}.")


def _table(result: "xr.Dataset") -> str:
    claims, blocks = result.to_dataframe(), []
    for paper, own in claims.groupby("paper", sort=False):
        rows = [("", str(paper), "paper", "ours", "verdict")]
        notes: dict[str, list[str]] = {}
        for index, claim in own.iterrows():
            bound = f"{claim.rule} " if claim.rule in ("above", "below") else ""
            values = bound + number(claim.published), number(claim.computed)
            rows.append((str(index), claim.statement, *values, claim.verdict))
            if claim.note:
                notes.setdefault(claim.note, []).append(str(index))
        blocks.append("\n".join([columns(rows), *(f"  ({', '.join(at)}) {n}" for n, at in notes.items())]))
    counts = ", ".join(f"{(claims.verdict == verdict).sum()} {verdict}" for verdict in VERDICTS)
    return "\n\n".join([*blocks, f"{len(claims)} claims: {counts}."])
