"""The rules that judge a claim, and the papers' verdicts that are known independently."""

import json
import math

import numpy as np
import pytest
import xarray as xr

import dengue_jax
from dengue_jax.analysis.reproduce.claim import Claim
from dengue_jax.analysis.reproduce.papers import PAPERS
from dengue_jax.analysis.reproduce.run import study_file
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import examples_folder, load_study


def row(result, words):
    (index,) = [i for i, statement in enumerate(result.statement.values) if words in statement]
    return result.isel(claim=index)


@pytest.mark.parametrize(
    ("rule", "published", "inside", "outside"),
    [
        ("within 1 %", 200, 198.1, 202.1),
        ("within 1 day", 218, 219, 216),
        ("above", 1, 1.001, 1),
        ("below", 1, 0.999, 1),
    ],
)
def test_a_verdict_follows_from_the_numbers(rule, published, inside, outside):
    verdicts = [Claim("", value, rule, published).verdict for value in (inside, outside, math.nan)]
    assert verdicts == ["reproduced", "not reproduced", "not reproduced"]


def test_every_shipped_paper_study_is_valid_and_used():
    used = {study_file(paper, name) for paper in PAPERS for name in PAPERS[paper].studies}
    assert used == set((examples_folder() / "papers").glob("*.toml"))
    for path in used:
        build_problem(load_study(path))


def test_the_spraying_study_has_every_plan_from_every_day():
    problem = build_problem(load_study(examples_folder() / "spraying.toml"))[0]
    assert problem.design.size == 4 * 3 * 2 * 151


def test_madeira_peaks_earlier_than_its_paper_says_and_python_draws_nothing_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = dengue_jax.reproduce("rodrigues")
    peak = row(result, "Madeira peaks")
    total = row(result, "cases in madeira")
    # The day and the totals come from SciPy at 1e-11.
    assert (peak.computed, peak.published, peak.verdict) == (179, 200, "not reproduced")
    assert total.computed.item() == pytest.approx(48825 / 54961, rel=1e-4)
    assert row(result, "peak in madeira (ratio)").verdict == "reproduced"
    assert not list(tmp_path.iterdir())


def test_the_command_prints_writes_and_draws(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = cli("reproduce", "rodrigues", "-q", "-o", "claims.nc")
    assert outcome.code == 0
    assert "11 claims: 9 reproduced, 2 not reproduced, 0 cannot be checked" in outcome.stdout
    saved = xr.load_dataset("claims.nc")
    assert saved.attrs["kind"] == "reproduce"
    assert json.loads(saved.attrs["studies"])["rodrigues-cold"]["preset"] == "cold"
    assert (tmp_path / "figures" / "rodrigues-seasons.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_misprinted_threshold_fails_where_its_formula_holds():
    result = dengue_jax.reproduce(["goetz"])
    printed = row(result, "is 0.167")
    assert printed.computed.item() == pytest.approx(0.5 * (1 / 30 + 1 / (65 * 365)))
    assert printed.verdict == "not reproduced"
    assert row(result, "I_h settles at the endemic formula for beta = 0.02").verdict == "reproduced"
    rainfall = row(result, "rainfall")
    assert rainfall.verdict == "cannot be checked"
    assert np.isnan(rainfall.computed) and "not public" in rainfall.note.item()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["santoss"], 'Did you mean "santos"?'),
        (["-o", "claims.txt"], "must end in .nc or .csv"),
        (["--figures", "taken"], "taken cannot hold the figures"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    outcome = cli("reproduce", *arguments)
    assert outcome.code == 2
    assert words in outcome.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
