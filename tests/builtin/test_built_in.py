"""Each built-in model against stored reference values, SciPy and its closed form of R0."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dengue_jax
from tests import oracles
from tests.studies import sweep_rows, sweep_sir_si

DEFAULTS = {"sir_si": oracles.SIR_SI, "sir_uv": oracles.SEMARANG, "ir": oracles.SEMARANG, "seir_sei": oracles.SEIR_SEI}
RANGES = {
    "sir_si": oracles.SIR_SI_RANGES,
    "sir_uv": {"beta": (0.01, 0.1), "gamma": (0.02, 0.1), "rho": (0.05, 0.2), "M": (1e6, 3e6)},
    "ir": {"beta": (0.01, 0.1), "gamma": (0.02, 0.1), "nu": (0.2, 1)},
    "seir_sei": {"c_vh": (0.4, 1), "life_m": (3, 10), "infectious": (2, 7), "recruitment": (2000, 8000)},
}
CASES = {m: [case for case in oracles.reference(m) if not case["set"].get("spray_count")] for m in RANGES}
EVERY_CASE = [(model, index) for model in CASES for index in range(len(CASES[model]))]


def values_of(model, case):
    """A reference case as a row, with the package's own values for its preset."""
    preset = dengue_jax.load_model(model, case.get("preset"))
    chosen = {name: value for name, value in case["set"].items() if not name.startswith("spray")}
    return {name: preset.value(name) for name in RANGES[model]} | chosen


def draws(model):
    rng = np.random.default_rng(0)
    return [{name: rng.uniform(*span) for name, span in RANGES[model].items()} for _ in range(6)]


@functools.cache
def solved(model):
    """One sweep of the reference cases, and then the draws."""
    cases = CASES[model]
    rows = [values_of(model, case) for case in cases] + draws(model)
    if model == "sir_si":
        return sweep_sir_si(rows)
    return sweep_rows(model, rows, days=cases[0]["days"][-1], output={"series": list(cases[0]["states"])})


@pytest.mark.parametrize(("model", "index"), EVERY_CASE)
def test_the_metrics_match_the_reference(model, index):
    run = solved(model).isel(run=index)
    case = CASES[model][index]
    assert run.status == 0
    assert run.peak_day == case["peak_day"]
    assert_allclose([run.peak, run.total_cases], [case["peak"], case["total_cases"]], rtol=1e-5)


@pytest.mark.parametrize(("model", "index"), EVERY_CASE)
def test_the_states_match_the_reference(model, index):
    run = solved(model).isel(run=index)
    case = CASES[model][index]
    for name, expected in case["states"].items():  # the reference is good to 1e-6 individuals
        assert_allclose(run[name].sel(time=case["days"]), expected, rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(("model", "index"), EVERY_CASE)
def test_the_oracles_match_the_reference_too(model, index):
    case = CASES[model][index]
    values = oracles.SIR_SI_PRESETS.get(case.get("preset"), {}) | case["set"]
    run = getattr(oracles, model)(values, case["days"][-1])
    for name, expected in case["states"].items():
        assert_allclose(run[name][case["days"]], expected, rtol=1e-7, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("model", RANGES)
def test_draws_match_scipy(model):
    result = solved(model)
    for index, row in enumerate(draws(model), len(CASES[model])):
        expected = getattr(oracles, model)(row, result.attrs["days"])
        for name in ("peak", "total_cases"):
            assert_allclose(result[name][index], expected[name], rtol=1e-5, err_msg=f"{name} at {row}")


@pytest.mark.parametrize("model", RANGES)
def test_r0_matches_its_closed_form(model):
    result = solved(model)
    expected = oracles.r0(model, {name: result[name].values for name in RANGES[model]})
    assert_allclose(result.R0, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "index", "expected"),
    [("sir_si", 4, 1.39966), ("sir_uv", 1, 1.19848), ("ir", 1, 1.19848), ("seir_sei", 0, 1.92795)],
)
def test_r0_at_the_default_preset_is_the_known_figure(model, index, expected):
    assert_allclose(solved(model).R0[index], expected, atol=5e-6)


@pytest.mark.parametrize("model", RANGES)
def test_the_defaults_are_the_published_values(model):
    loaded = dengue_jax.load_model(model)
    for name in loaded.parameters().keys() - {"death"}:
        assert loaded.value(name) == pytest.approx(DEFAULTS[model][name], rel=1e-12), name


@pytest.mark.parametrize(("model", "people"), [("sir_uv", 1.5e6), ("seir_sei", 10000)])
def test_humans_are_conserved(model, people):
    result = solved(model)
    assert_allclose(sum(result[name] for name in result if name.endswith("_h")), people, rtol=1e-11)


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(
    st.fixed_dictionaries(
        {name: st.floats(0, 1) for name in ("beta_mh", "beta_hm", "eta", "mu_m", "seasonality")}
        | {"biting": st.floats(0, 2), "I_h": st.floats(0, 112000)}
    )
)
def test_sir_si_conserves_humans_at_any_meaningful_values(row):
    run = sweep_sir_si([row])
    assert run.status == 0
    assert_allclose(run.S_h + run.I_h + run.R_h, 112000, rtol=1e-11)


def test_the_susceptibles_follow_the_populations():
    start = dengue_jax.load_model("sir_si").replace(N_h=5000.0, N_m=672000.0, I_h=20.0).start()
    assert_allclose([start.S_h, start.I_h, start.S_m], [4980, 20, 671400])


def test_replace_suggests_the_nearest_name():
    with pytest.raises(dengue_jax.InputError, match='Did you mean "biting"'):
        dengue_jax.load_model("sir_si").replace(bitting=1.0)
