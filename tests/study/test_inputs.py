"""Draws from distributions, and from a file whose columns have other names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dengue_jax
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import load_study


def draws(sample, model="sir_si"):
    design = build_problem(load_study({"model": model, "sample": sample}))[0].design
    return design.rows(0, design.size)


def drawn(name, marginal):
    return draws({"count": 2**14, "ranges": {name: marginal}})[name]


@pytest.mark.parametrize("kind", ["normal", "lognormal", "gamma", "beta"])
def test_mean_and_sd_are_those_of_the_variable_and_the_points_are_sobols(kind):
    values = drawn("eta", {"distribution": kind, "mean": 0.3, "sd": 0.04, "from": 0})
    assert_allclose([values.mean(), values.std()], [0.3, 0.04], rtol=1e-3)
    assert (np.argsort(values) == np.argsort(drawn("eta", [0, 1]))).all()


@pytest.mark.parametrize(("low", "high"), [(0.25, 0.5), (0.9, 1.0)])
def test_bounds_cut_a_distribution_off_even_far_in_its_tail(low, high):
    values = drawn("beta_mh", {"distribution": "normal", "mean": 0.3, "sd": 0.05, "from": low, "to": high})
    marginal = stats.truncnorm((low - 0.3) / 0.05, (high - 0.3) / 0.05, 0.3, 0.05)
    assert stats.kstest(values, marginal.cdf).statistic < 1e-3


def test_a_triangle_and_whole_numbers():
    triangle = {"distribution": "triangular", "from": 1, "mode": 2, "to": 9}
    assert drawn("biting", triangle).mean() == pytest.approx(4, rel=1e-4)
    assert set(drawn("I_h", triangle).round()) == set(range(1, 10))
    with pytest.warns(dengue_jax.DengueWarning):
        assert set(drawn("spray_count", triangle)) == set(range(1, 10))


@pytest.mark.parametrize(
    ("name", "marginal", "message"),
    [
        ("eta", {"distribution": "normal", "mean": 5, "sd": 0.1}, "eta reaches below 0.*from = 0"),
        ("beta_mh", {"distribution": "gamma", "mean": 0.1, "sd": 0.01}, "reaches above 1.*to = 1"),
        ("N_h", {"distribution": "normal", "mean": 5, "sd": 1, "from": 0}, "a value above 0"),
        ("eta", {"distribution": "beta", "mean": 0.5, "sd": 0.5}, "an sd below"),
        ("eta", {"distribution": "gamma", "mean": 0.5}, "takes mean and sd"),
        ("eta", {"distribution": "gamma", "mean": 1, "sd": 1, "from": 2, "to": 1}, "leave nothing"),
        ("eta", {"distribution": "normal", "mean": 1, "sd": 0.01, "from": 9}, "next to nothing"),
        ("eta", {"distribution": "triangular", "from": 0, "mode": 2, "to": 1}, "between from and to"),
        ("eta", {"distribution": "cauchy", "mean": 1, "sd": 1}, "'normal', 'lognormal'"),
    ],
)
def test_an_impossible_distribution_is_refused(name, marginal, message):
    with pytest.raises(dengue_jax.InputError, match=message):
        drawn(name, marginal)


def test_columns_say_which_fills_which_element(tmp_path):
    (tmp_path / "posterior.csv").write_text('"",lp__,"hs[1]","hs[2]",w\n1,-6,2,4,3\n2,-7,1,5,2\n')
    sample = {"file": tmp_path / "posterior.csv"}
    found = draws(sample | {"columns": {"half_life_short": ["hs[1]", "hs[2]", "hs[2]"], "steepness": "w"}}, "serotypes")
    assert {name: list(x) for name, x in found.items()} == {
        "half_life_short[none]": [2, 1],
        "half_life_short[one]": [4, 5],
        "half_life_short[more]": [4, 5],
        "steepness": [3, 2],
    }
    for columns, message in [
        ({}, r"list the columns in \[sample.columns\]"),
        ({"half_life_short": ["hs[1]", "hs[2]"]}, "has 2 columns, but takes 3 for infections"),
        ({"steepness": "hs[3]"}, "no column"),
        ({"steepness": "lp__"}, "row 2: steepness = -6"),
    ]:
        with pytest.raises(dengue_jax.InputError, match=message):
            draws(sample | {"columns": columns}, "serotypes")
