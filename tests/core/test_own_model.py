"""A user's model in a .py file works like a built-in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dengue_jax
from tests.studies import SWEEPS

HUMANS = ["S_h", "I1_h", "I2_h", "C1_h", "C2_h", "S1_h", "S2_h", "J1_h", "J2_h", "R_h"]


@pytest.fixture(scope="module")
def result():
    return dengue_jax.sweep(
        {
            "model": f"{SWEEPS / 'two_serotypes.py'}:TwoSerotypes",
            "grid": {"beta_2": [0.1, 0.3499, 0.35, 0.6], "enhancement": [1, 2]},
            "output": {"series": [*HUMANS, "I_h"]},
        }
    )


@pytest.mark.slow
def test_it_runs_for_the_days_of_its_preset(result):
    assert (result.status == 0).all()
    assert result.time[-1] == 730


def test_r0_is_that_of_the_stronger_serotype(result):
    beta = np.maximum(0.35, result.beta_2).broadcast_like(result.R0)
    assert_allclose(result.R0, (0.4 * beta) ** 2 * 2 / (0.1 * (1 / 7 + 1 / (70 * 365))), rtol=1e-9)


def test_its_humans_are_conserved(result):
    assert_allclose(sum(result[name] for name in HUMANS), 100_000, rtol=1e-11)


def test_the_peak_follows_its_own_prevalence(result):
    assert_allclose(result.peak, (result.I1_h + result.I2_h + result.J1_h + result.J2_h).max("time"))


def test_equal_serotypes_take_the_same_course(result):
    run = result.sel(beta_2=0.35)
    assert_allclose(run.J1_h, run.J2_h, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("cases=force_1", "casse=force_1", 'Did you mean "cases"'),
        ("self.gamma * y.I1_h", "self.gamma * y.I1_hh", 'line .*Did you mean "I1_h"'),
        ("class TwoSerotypes(Model):", "class TwoSerotypes(Model)", "line 6: SyntaxError"),
    ],
)
def test_a_slip_in_the_file_is_explained(tmp_path, old, new, words):
    path = tmp_path / "mine.py"
    path.write_text((SWEEPS / "two_serotypes.py").read_text().replace(old, new))
    with pytest.raises(dengue_jax.InputError, match=words):
        dengue_jax.sweep({"model": f"{path}:TwoSerotypes"})
