"""Run the papers' studies, judge their claims, and draw their figures."""

import contextvars
import json
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from dengue_jax.analysis.reproduce import abello, goetz, miorelli, rodrigues, santos
from dengue_jax.analysis.reproduce.claim import Claim, claim_table
from dengue_jax.errors import DengueWarning, InputError, suggest, warn
from dengue_jax.lazy import xr
from dengue_jax.progress import Progress
from dengue_jax.store.results import provenance
from dengue_jax.study.examples import examples_folder

PAPERS = {"rodrigues": rodrigues, "goetz": goetz, "santos": santos, "abello": abello, "miorelli": miorelli}


Solve = Callable[[Path], "xr.Dataset"]
Draw = Callable[[str, dict[str, "xr.Dataset"]], Iterable[Path]]


def find_papers(asked: Sequence[str]) -> list[str]:
    for name in asked:
        if name.lower() not in PAPERS:
            raise InputError(f'there is no paper "{name}". {suggest(name, PAPERS)}')
    return list(dict.fromkeys(name.lower() for name in asked) or PAPERS)


def run_papers(papers: list[str], sweep: Solve, draw: Draw, progress: Progress) -> "xr.Dataset":
    claims: list[tuple[str, Claim]] = []
    studies, drawn = {}, []
    with progress(sum(len(PAPERS[paper].STUDIES) for paper in papers), "studies", 0) as advance:
        for paper in papers:
            runs = {}
            for name in PAPERS[paper].STUDIES:
                runs[name] = _run_study(sweep, study_file(paper, name))
                studies[f"{paper}-{name}"] = json.loads(runs[name].attrs["study"])
                advance(1)
            claims += [(paper, claim) for claim in PAPERS[paper].claims(runs)]
            drawn += [path.name for path in draw(paper, runs)]
    return claim_table(claims, provenance("reproduce", papers=papers, studies=studies, figures=drawn))


def study_file(paper: str, name: str) -> Path:
    return examples_folder() / "papers" / f"{paper}-{name}.toml"


def _run_study(sweep: Solve, path: Path) -> "xr.Dataset":
    """A sweep whose warnings name their study. The empty context keeps the unnamed ones out of the record."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DengueWarning)
        result = contextvars.Context().run(sweep, path)
    for message in json.loads(result.attrs["warnings"]):
        warn(f"{path.name}: {message}")
    return result
