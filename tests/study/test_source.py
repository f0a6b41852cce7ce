"""Study files and files of draws, as editors save them."""

import json
import tomllib

import pytest

from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import load_study
from tests.studies import SWEEPS, study_text

NOTEPAD = [
    ("", "utf-8"),
    ("\ufeff", "utf-8"),
    ("\ufeff", "utf-16-le"),
    ("\ufeff", "utf-16-be"),
    ("", "utf-16-le"),
    ("", "cp1252"),
]


@pytest.mark.parametrize(("mark", "encoding"), NOTEPAD)
def test_a_study_saved_by_notepad_reads_the_same(tmp_path, mark, encoding):
    path = tmp_path / "study.toml"
    path.write_bytes((mark + study_text().replace("\n", "\r\n")).encode(encoding))
    assert json.loads(load_study(path).text) == tomllib.loads(study_text())


@pytest.mark.parametrize(("mark", "encoding"), NOTEPAD)
def test_draws_saved_by_notepad_are_found_beside_their_study(tmp_path, mark, encoding):
    (tmp_path / "draws.csv").write_bytes(f"{mark}eta,I_h\r\n0.1,5\r\n0.2,6\r\n\r\n".encode(encoding))
    (tmp_path / "study.toml").write_text('model = "sir_si"\n[sample]\nfile = "draws.csv"')
    rows = build_problem(load_study(tmp_path / "study.toml"))[0].design.rows(0, 2)
    assert {name: list(column) for name, column in rows.items()} == {"eta": [0.1, 0.2], "I_h": [5, 6]}


@pytest.mark.parametrize(("name", "runs"), [("madeira.toml", 1_048_576), ("two_serotypes.toml", 24 * 11)])
def test_the_shipped_studies_are_valid(name, runs):
    assert build_problem(load_study(SWEEPS / name))[0].design.size == runs
