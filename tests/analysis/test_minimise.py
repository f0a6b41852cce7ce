"""The fit's two minimisers, against SciPy's."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar, nnls

from dengue_jax.analysis.fit.minimise import lowest_between, nonnegative_least_squares


@pytest.mark.parametrize("trough", [-5, -1.99, 0, 0.3, 1.99, 5])
def test_the_lowest_point_is_scipys_inside_the_bounds_or_on_them(trough):
    def function(x):
        return np.exp(x - trough) - x

    where, value = lowest_between(function, -2, 2)
    assert where == pytest.approx(minimize_scalar(function, bounds=(-2, 2)).x, abs=1.2e-4)
    assert value == function(where)


@pytest.mark.parametrize("rows", [3, 30, 500])
@pytest.mark.parametrize("alike", [False, True])
def test_nonnegative_weights_miss_no_more_than_scipys(rows, alike):
    generator = np.random.default_rng(rows)
    for _ in range(20):
        matrix, target = generator.normal(size=(rows, 22)), generator.normal(size=rows)
        if alike:  # as the fit's columns are
            matrix = np.exp(-np.outer(generator.uniform(0, 3, rows), np.linspace(0.5, 1.5, 22)))
            target = matrix @ generator.uniform(size=22) * (1 + 0.01 * target)
        weights, miss = nonnegative_least_squares(matrix, target)
        expected, least = nnls(matrix, target, maxiter=1000)
        assert weights.min() >= 0
        assert miss == pytest.approx(least, abs=1e-7)
        assert matrix @ weights == pytest.approx(matrix @ expected, abs=1e-4)
