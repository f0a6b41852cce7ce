"""Delay equations against stored reference values, the method of steps and a closed form."""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax import State, Status, parameter
from tests import oracles
from tests.oracles_composed import NO_SPRAY, SEIR_DELAY, SEIR_STATES, sprayed_seir
from tests.studies import assert_states, sweep_rows

DAYS = 1000
CASES = oracles.reference("seir_delay")
SWEPT = NO_SPRAY | {"tau": 18.5, "settled": 0, "larval_immigration": 0, "adult_immigration": 0}
SPRAY = {"spray_kill": 0.8, "spray_start": 150.37, "spray_count": 2, "spray_interval": 3.3}
ODD = [{"tau": 4 * math.pi}, {"tau": 10 * math.e} | SPRAY, {"tau": 20, **SPRAY, "spray_start": 0}]


def swept(rows, **keys):
    output = {"metrics": ["peak", "peak_day", "total_cases", "R0"], "series": [*SEIR_STATES, "L", "P"]}
    return sweep_rows("seir_delay", [SWEPT | row for row in rows], days=DAYS, output=output, **keys)


@pytest.fixture(scope="module")
def result():
    return swept([case["set"] for case in CASES] + ODD)


@pytest.mark.parametrize("index", range(len(CASES)))
def test_seir_delay_matches_the_reference(result, index):
    run = result.isel(run=index)
    case = CASES[index]
    assert run.status == 0
    assert run.peak_day == case["peak_day"]
    assert_allclose([run.peak, run.cases[365]], [case["peak"], case["total_cases"]], rtol=1e-5)
    assert_states(run, case["states"], case["days"])
    assert_allclose(run.R0, 1.92795, atol=5e-6)


def test_the_method_of_steps_matches_the_reference_too():
    run = sprayed_seir(CASES[2]["set"], 365, delayed=True)
    for name, expected in CASES[2]["states"].items():
        assert_allclose(run[name][CASES[2]["days"]], expected, rtol=1e-7, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("index", range(len(ODD)))
def test_any_delay_and_spray_time_can_share_a_tile(result, index):
    assert_states(result.isel(run=len(CASES) + index), sprayed_seir(ODD[index], 365, True), slice(366))


@pytest.mark.slow
def test_a_delay_longer_than_the_first_buffer_is_solved_again():
    # Steps of a day at most put 300 or more in one delay, and a tile stores 256.
    run = swept([{"tau": 300}], solver={"dt": 1}).isel(run=0)
    assert run.status == 0
    assert_states(run, sprayed_seir({"tau": 300}, DAYS, delayed=True))


@pytest.mark.parametrize(("larvae", "adults"), [(0, 0), (3000, 0), (0, 400), (3000, 400)])
def test_mosquitoes_that_start_at_equilibrium_stay_there(larvae, adults):
    settled = dengue_jax.load_model("seir_delay", "equilibrium").value("settled")
    row = {"settled": settled, "larval_immigration": larvae, "adult_immigration": adults}
    run = swept([row], set={"c_hv": 0}).isel(run=0)
    for name in ("S_m", "L", "P"):
        assert_allclose(run[name], run[name].values[0], rtol=1e-7, err_msg=name)
    S, L, P = (float(run[name][0]) for name in ("S_m", "L", "P"))
    eggs = 1.31 * S + larvae
    alpha = SEIR_DELAY["alpha"]
    assert_allclose([P * eggs + adults, (1 - P) * eggs], [0.25 * S, alpha * L**2], rtol=1e-9)
    assert_allclose(P, math.exp(-alpha * 18.5 * L), rtol=1e-9)
    if not larvae and not adults:
        assert_allclose([run.S_m[0], run.P[0]], [20000, 0.25 / 1.31], rtol=1e-8)


class DelayedGrowth(dengue_jax.Model):
    growth: float = parameter(0.1, unit="1/day", doc="infections per earlier case")
    lag: float = parameter(3.0, unit="day", doc="delay", domain="positive", role="delay")
    compartments = {"I_h": "infectious humans"}
    infected = ("I_h",)

    def initial(self):
        return State(I_h=100.0)

    def rates(self, t, y):
        return State(I_h=self.growth * y.past.I_h, cases=self.growth * y.past.I_h)


@pytest.mark.slow
def test_a_users_delay_model_follows_its_closed_form():
    lags = [0.7, math.pi, 11, 50]
    output = {"metrics": [], "series": ["I_h"]}
    result = dengue_jax.sweep({"model": DelayedGrowth, "days": 30, "grid": {"lag": lags}, "output": output})
    for lag in lags:
        terms = ((0.1 * np.maximum(np.arange(31) - (k - 1) * lag, 0)) ** k / math.gamma(k + 1) for k in range(50))
        assert_allclose(result.I_h.sel(lag=lag), 100 * sum(terms), rtol=1e-5)


def test_a_buffer_that_the_user_made_too_short_is_flagged():
    solver = dengue_jax.Solver(history=4, dt=0.25)
    run = dengue_jax.simulate(DelayedGrowth(), 30, metrics=["peak"], series=[], solver=solver)
    assert run.status == Status.history_full
    assert np.isnan(run.peak)


@pytest.mark.slow
def test_gradients_in_the_spray_and_the_delay_match_finite_differences_of_scipy():
    point = {"spray_start": 200.3, "spray_kill": 0.7, "tau": 17.9}
    fixed = {"spray_count": 2.0, "spray_interval": 7.0}

    def cases(values):
        model = dengue_jax.sprayed(dengue_jax.load_model("seir_delay"), **fixed).replace(**values)
        return dengue_jax.simulate(model, 260, metrics=["total_cases"], series=[]).total_cases

    gradient = jax.grad(cases)(point)
    for name, value in point.items():
        up, down = (sprayed_seir(fixed | point | {name: value + h}, 260, True)["cases"][-1] for h in (1e-3, -1e-3))
        assert_allclose(gradient[name], (up - down) / 2e-3, rtol=1e-4, err_msg=name)
