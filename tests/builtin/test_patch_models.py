"""`aquatic` and `communities` against stored reference values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax import Solver, Status
from tests import oracles
from tests.oracles_composed import aquatic_cases_by_implicit_loss
from tests.studies import assert_states

CONTROLS = dict(zip(["quindio", "chemical", "prevention", "both"], oracles.reference("communities"), strict=True))


def assert_case(run, case):
    assert run["status"] == 0
    assert run["peak_day"] == case["peak_day"]
    assert_allclose([run["peak"], run["total_cases"]], [case["peak"], case["total_cases"]], rtol=1e-5)
    assert_states(run, {name: np.squeeze(x).T for name, x in case["states"].items()}, case["days"])


@pytest.mark.slow
@pytest.mark.parametrize("case", oracles.reference("aquatic"), ids=lambda case: case["preset"])
def test_aquatic_matches_the_reference_with_the_default_solver(case):
    output = {"metrics": ["peak", "peak_day", "total_cases"], "series": list(case["states"])}
    run = dengue_jax.sweep({"model": "aquatic", "preset": case["preset"], "output": output})
    assert run.time[-1] == case["days"][-1]
    assert_case(run, case)


def by_the_papers_scheme(dt):
    solver = Solver(method="implicit-loss", dt=dt)
    model = dengue_jax.load_model("aquatic")
    return dengue_jax.simulate(model, 120, metrics=["total_cases", "R0"], series=[], solver=solver)


def test_the_papers_scheme_is_flagged_as_diverging_at_its_printed_step():
    run = by_the_papers_scheme(0.01)
    assert run.status == Status.not_finite
    assert np.isnan(run.total_cases)


def test_the_papers_scheme_converges_at_a_tenth_of_that_step():
    run = by_the_papers_scheme(0.001)
    assert run.status == 0
    assert_allclose(run.total_cases, aquatic_cases_by_implicit_loss(0.001), rtol=1e-8)
    assert_allclose(run.total_cases, 65.194, rtol=1e-5)
    assert_allclose(run.R0, 0.00227, atol=5e-6)


def communities(preset, **values):
    model = dengue_jax.load_model("communities", preset).replace(**values)
    return dengue_jax.simulate(model, metrics=["peak", "peak_day", "total_cases"])


@pytest.mark.parametrize("preset", CONTROLS)
def test_each_control_scenario_of_communities_matches_the_reference(preset):
    assert_case(communities(preset), CONTROLS[preset])


def test_a_large_beta_drives_communities_negative_and_is_flagged():
    run = communities("quindio", beta=np.array([0.9, 0.9, 0.001]))
    assert run.status == Status.negative
    assert np.isnan(run.total_cases)
