"""Samples and designs, with no solving."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest, qmc

from dengue_jax.engine.planning.tiles import order_by_similarity
from dengue_jax.study.design import Design, ListedDraws, UnitSample, inverse_cdf
from dengue_jax.study.schema import Range

METHODS = ["sobol", "lhs", "random"]


@pytest.mark.parametrize("method", METHODS)
def test_chunks_in_any_order_equal_the_whole_sample(method):
    whole = UnitSample(method, 1000, 3, 7).points(0, 1000)
    sample = UnitSample(method, 1000, 3, 7)
    for start, stop in [(600, 1000), (0, 1), (1, 257), (300, 600), (257, 300)]:
        assert_array_equal(sample.points(start, stop), whole[start:stop])


@pytest.mark.parametrize("method", METHODS)
def test_a_sample_is_uniform_uncorrelated_and_depends_on_its_seed(method):
    points, other = (UnitSample(method, 4096, 3, seed).points(0, 4096) for seed in (0, 1))
    assert min(kstest(column, "uniform").pvalue for column in points.T) > 1e-3
    assert_allclose(np.corrcoef(points.T), np.eye(3), atol=4 / 64)  # four standard errors
    assert not np.allclose(points, other)


@pytest.mark.parametrize("count", [1, 2, 17, 256, 1000])
def test_a_latin_hypercube_has_one_point_in_each_stratum(count):
    for column in UnitSample("lhs", count, 4, 3).points(0, count).T:
        assert_array_equal(np.sort(np.floor(column * count)), np.arange(count))


def test_sobol_points_are_scipys():
    assert_array_equal(UnitSample("sobol", 64, 4, 5).points(0, 64), qmc.Sobol(4, seed=5).random(64))


def test_a_log_range_is_even_in_the_logarithm():
    marginal = Range.model_validate({"from": 0.01, "to": 100.0, "scale": "log"})
    assert_allclose(inverse_cdf(np.linspace(0, 1, 5), marginal), [0.01, 0.1, 1, 10, 100])


def test_any_stretch_of_a_design_is_that_of_the_full_product():
    a = np.array([1.0, 2])
    b = np.array([3.0, 4])
    c = np.array([5.0, 6, 7])
    design = Design({"a": a, "b": b}, ListedDraws({"c": c}))
    product = np.array(list(itertools.product(a, b, c)))
    for start, stop in itertools.combinations(range(13), 2):
        rows = design.rows(start, stop)
        assert_array_equal(np.column_stack([rows[name] for name in "abc"]), product[start:stop])


@pytest.mark.parametrize("count", [1, 63, 64, 65, 1000])
def test_grouping_keeps_every_run_once(count):
    rows = {"a": np.random.default_rng(0).random(count), "b": np.arange(count) % 3.0, "c": np.ones(count)}
    assert_array_equal(np.sort(order_by_similarity(rows, count, 64)), np.arange(count))
