"""The steps of a reproduction: run the papers' studies, judge their claims, and draw their figures."""

import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from dengue_jax.analysis.reproduce.claim import Claim, claim_table
from dengue_jax.analysis.reproduce.papers import PAPERS
from dengue_jax.errors import InputError, suggest, warn, withholding_warnings
from dengue_jax.lazy import xr
from dengue_jax.progress import Progress
from dengue_jax.store.results import provenance
from dengue_jax.study.source import examples_folder


def find_papers(asked: Sequence[str]) -> list[str]:
    """Return the keys in `PAPERS` of the papers `asked` for, or of all if none is."""
    for name in asked:
        if name.lower() not in PAPERS:
            raise InputError(f'there is no paper "{name}". {suggest(name, PAPERS)}')
    return list(dict.fromkeys(name.lower() for name in asked) or PAPERS)


def run_papers(
    papers: list[str],
    sweep: Callable[[Path], "xr.Dataset"],
    draw: Callable[[str, dict[str, "xr.Dataset"]], Iterable[Path]],
    progress: Progress,
) -> "xr.Dataset":
    """Return the table of the claims of `papers`. `sweep` runs a study file, and `draw` writes one paper's figures."""
    claims: list[tuple[str, Claim]] = []
    studies = {}
    figures = []
    with progress(sum(len(PAPERS[paper].studies) for paper in papers), "studies", 0) as advance:
        for paper in papers:
            runs = {}
            for name in PAPERS[paper].studies:
                path = study_file(paper, name)
                with withholding_warnings():  # they are given again below, with the name of their study
                    runs[name] = sweep(path)
                for message in json.loads(runs[name].attrs["warnings"]):
                    warn(f"{path.name}: {message}")
                studies[path.stem] = json.loads(runs[name].attrs["study"])
                advance(1)
            claims += [(paper, claim) for claim in PAPERS[paper].claims(runs)]
            figures += [path.name for path in draw(paper, runs)]
    return claim_table(claims, provenance("reproduce", papers=papers, studies=studies, figures=figures))


def study_file(paper: str, name: str) -> Path:
    return examples_folder() / "papers" / f"{paper}-{name}.toml"
