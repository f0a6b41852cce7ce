"""Spraying `seir_sei`, against stored reference values and SciPy restarted at each spray."""

import json

import pytest
from numpy.testing import assert_allclose

import dengue_jax
from tests import oracles
from tests.oracles_composed import NO_SPRAY, SEIR_STATES, sprayed_seir
from tests.studies import assert_states, sweep_rows

pytestmark = pytest.mark.filterwarnings("ignore:.*still going")


def spray(kill, start, count=1, interval=1):
    return {"spray_kill": kill, "spray_start": start, "spray_count": count, "spray_interval": interval}


CASES = oracles.reference("seir_sei")
SPRAYS = {
    "fractional times": spray(0.75, 140.37, 4, 2.6),
    "several in a day": spray(0.3, 99.9, 7, 0.1),
    "weekly": spray(0.9, 150, 7, 7),
    "on day 0": spray(0.5, 0, 2, 3),
    "on the last day": spray(0.5, 365),
    "after the last day": spray(0.5, 400),
    "every adult": spray(1, 160.5),
    "no kill": spray(0, 120.5, 4, 7),
}


def swept(rows):
    metrics = ["peak", "peak_day", "total_cases", "cases_prevented", "share_prevented"]
    rows = [{"c_vh": 0.75} | row for row in rows]
    return sweep_rows("seir_sei", rows, output={"metrics": metrics, "series": SEIR_STATES})


@pytest.fixture(scope="module")
def runs():
    result = swept(SPRAYS.values())
    return {name: result.isel(run=index) for index, name in enumerate(SPRAYS)}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_sprayed_seir_sei_matches_the_reference(case):
    run = swept([case["set"]]).isel(run=0)
    assert run.peak_day == case["peak_day"]
    assert_allclose([run.peak, run.total_cases], [case["peak"], case["total_cases"]], rtol=1e-5)
    assert_states(run, case["states"], case["days"])


@pytest.mark.parametrize("name", SPRAYS)
def test_runs_in_one_tile_spray_at_their_own_times(runs, name):
    assert_states(runs[name], sprayed_seir(SPRAYS[name], 365, delayed=False))


def test_the_state_saved_at_a_spray_time_is_the_one_after_the_spray(runs):
    for name, day, spared in (("weekly", 150, 0.1), ("on day 0", 0, 0.5), ("on the last day", 365, 0.5)):
        for state in SEIR_STATES:
            expected = runs["no kill"][state][day] * (spared if state.endswith("_m") else 1)
            assert_allclose(runs[name][state][day], expected, rtol=1e-9, err_msg=f"{state}, {name}")


def test_a_kill_of_zero_is_no_spray(runs):
    unsprayed = oracles.seir_sei({})
    assert_states(runs["no kill"], {name: unsprayed[name] for name in SEIR_STATES})
    assert abs(runs["no kill"].share_prevented) < 1e-6


def test_cases_prevented_are_counted_against_the_same_run_unsprayed():
    rows = [SPRAYS["weekly"] | {"c_vh": 0.9}, SPRAYS["weekly"], SPRAYS["fractional times"] | {"c_vh": 0.9}]
    result = swept(rows)
    for index, row in enumerate(rows):
        cases, unsprayed = (sprayed_seir(x, 365, False)["cases"][-1] for x in (row, row | NO_SPRAY))
        assert_allclose(result.cases_prevented[index], unsprayed - cases, atol=1e-5 * unsprayed)
        assert_allclose(result.share_prevented[index], 1 - cases / unsprayed, atol=1e-5)


def test_an_epidemic_that_is_still_going_is_marked_and_warned_of():
    postponed = spray(0.9, 100, 10, 7)
    assert sprayed_seir(postponed, 365, delayed=False)["I_h"][-1] > 10
    with pytest.warns(dengue_jax.DengueWarning, match="1 of 2 runs the epidemic is still going on the last day"):
        result = swept([postponed, NO_SPRAY])
    assert result.ongoing.values.tolist() == [1, 0]


def test_an_epidemic_that_is_over_gives_no_warning():
    assert json.loads(swept([CASES[1]["set"]]).attrs["warnings"]) == []
