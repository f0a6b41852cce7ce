"""Sweeps at default settings against SciPy."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

import dengue_jax
from tests import oracles
from tests.studies import sweep_rows, sweep_sir_si

RANGES = oracles.SIR_SI_RANGES
CORNERS = [
    dict(zip([*RANGES, "seasonality"], corner, strict=True)) for corner in itertools.product(*RANGES.values(), (0, 0.3))
]
POINTS = qmc.scale(qmc.Sobol(4, seed=1).random(32), *np.transpose(list(RANGES.values())))
ROWS = CORNERS + [dict(zip(RANGES, point, strict=True), seasonality=0.3) for point in POINTS.tolist()]


@pytest.fixture(scope="module")
def expected():
    runs = [oracles.sir_si(row) for row in ROWS]
    return {name: np.array([run[name] for run in runs]) for name in ("peak", "total_cases", "peak_day")}


def test_corners_and_draws_of_the_published_ranges_are_within_1e_5(expected):
    result = sweep_sir_si(ROWS)
    assert (result.status == 0).all()
    assert_allclose(result.peak, expected["peak"], rtol=1e-5)
    assert_allclose(result.total_cases, expected["total_cases"], rtol=1e-5)
    assert_allclose(result.peak_day, expected["peak_day"], rtol=0)


def test_they_are_within_1e_5_with_no_tile_mate_to_shorten_their_steps(expected):
    results = [sweep_sir_si([row]) for row in ROWS]
    for name in ("peak", "total_cases"):
        assert_allclose([result[name].item() for result in results], expected[name], rtol=1e-5)


def test_a_tighter_tolerance_gives_a_smaller_error(expected):
    result = sweep_sir_si(ROWS, solver={"rtol": 1e-10, "atol": 1e-10})
    assert_allclose(result.peak, expected["peak"], rtol=1e-8)


def test_float32_gives_float32_to_three_digits_and_does_not_crawl(expected):
    output = {"metrics": ["peak", "total_cases"]}
    default = sweep_rows("sir_si", ROWS, output=output, solver={"precision": "float32"})
    with pytest.warns(dengue_jax.DengueWarning, match="finer than float32"):
        solver = {"precision": "float32", "rtol": 1e-12, "max_steps": 2000}
        tight = sweep_rows("sir_si", ROWS, output=output, solver=solver)
    for result, name in itertools.product((default, tight), output["metrics"]):
        assert result[name].dtype == np.float32
        assert_allclose(result[name], expected[name], rtol=1e-3)


def test_an_epidemic_grows_back_from_far_below_a_millionth_of_a_case():
    values = {"beta_mh": 0.4, "beta_hm": 0.4, "seasonality": 0.3}
    days = 50 * 365
    expected = oracles.sir_si(values, days, atol=1e-100, first_step=1e-3)
    trough = expected["I_h"][: 30 * 365].argmin()
    assert expected["I_h"][trough] < 1e-12 and expected["I_h"][trough:].max() > 100

    output = {"metrics": ["peak", "total_cases"], "series": ["I_h"]}
    result = dengue_jax.sweep({"model": "sir_si", "days": days, "set": values, "output": output})
    assert result.status == 0
    assert_allclose([result.peak, result.total_cases], [expected["peak"], expected["total_cases"]], 1e-5)
    assert_allclose(result.I_h, expected["I_h"], rtol=1e-2)  # on every day, through tens of decades of size
