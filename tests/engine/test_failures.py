"""Stiff and failing runs are right or flagged, and leave the others alone."""

import json
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax import Model, State, Status, parameter
from tests import oracles
from tests.studies import sweep_rows, sweep_sir_si

STIFF = {1234: {"biting": 1e9}, 7777: {"eta": 1e4}}


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    ordinary = [{n: rng.uniform(*span) for n, span in oracles.SIR_SI_RANGES.items()} for _ in range(10_002)]
    return [row | {"seasonality": 0.3} for row in ordinary]


@pytest.fixture(scope="module")
def mixed(rows):
    with warnings.catch_warnings(action="ignore", category=dengue_jax.DengueWarning):
        return sweep_sir_si([row | STIFF.get(index, {}) for index, row in enumerate(rows)])


@pytest.mark.parametrize("index", STIFF, ids=["biting", "eta"])
def test_a_stiff_run_is_right_or_flagged(rows, mixed, index):
    run = mixed.isel(run=index)
    if run.status:
        assert np.isnan([run.peak, run.total_cases]).all()
    else:
        expected = oracles.sir_si(rows[index] | STIFF[index], method="Radau", rtol=1e-8, atol=1e-10)
        assert_allclose([run.peak, run.total_cases], [expected["peak"], expected["total_cases"]], rtol=1e-5)


def test_ordinary_runs_keep_their_accuracy_beside_stiff_ones(rows, mixed):
    ordinary = mixed.drop_sel(run=list(STIFF))
    # Tile mates can be anywhere in the design, so all are checked, against a far finer sweep.
    fine = sweep_sir_si(rows, solver={"rtol": 1e-10, "atol": 1e-10}).drop_sel(run=list(STIFF))
    assert (ordinary.status == 0).all()
    for name in ("peak", "total_cases"):
        assert_allclose(ordinary[name], fine[name], rtol=1e-5)
        for index in (1233, 1235, 7776, 7778):
            assert_allclose(mixed[name][index], oracles.sir_si(rows[index])[name], rtol=1e-5)


def test_the_step_limit_is_flagged_with_a_remedy():
    with pytest.warns(dengue_jax.DengueWarning, match="raise max_steps"):
        result = sweep_sir_si([{}], solver={"max_steps": 5})
    assert result.status == Status.max_steps
    assert result.peak.isnull().all() and result.I_h.isnull().all()


def test_a_start_with_more_infected_than_people_is_flagged():
    with pytest.warns(dengue_jax.DengueWarning, match="below zero"):
        result = sweep_sir_si([{"I_h": 200_000}, {}])
    assert list(result.status.values) == [Status.negative, Status.ok]


class Fragile(Model):
    """Decays as exp(-t / 10), unless it is made to blow up, drain below zero or become NaN."""

    growth: float = parameter(0.0, unit="1/day", doc="quadratic growth")
    drain: float = parameter(0.0, unit="1/day", doc="constant loss")
    last: float = parameter(100.0, unit="day", doc="the last day with a finite rate")
    compartments = {"I_h": "infectious humans"}
    infected = ("I_h",)

    def initial(self):
        return State(I_h=1.0)

    def rates(self, t, y):
        poison = jnp.where(t > self.last, jnp.nan, 0)
        return State(I_h=self.growth * y.I_h**2 - y.I_h / 10 - self.drain + poison, cases=y.I_h / 10)


def test_each_kind_of_failure_has_its_status_and_spares_the_other_runs():
    changes = [{}, {"growth": 1}, {"drain": 1}, {"last": 5}, {}]
    rows = [{"growth": 0, "drain": 0, "last": 100} | change for change in changes]
    with pytest.warns(dengue_jax.DengueWarning, match="of 5 runs failed"):
        result = sweep_rows(Fragile, rows, days=20, output={"metrics": ["total_cases"]})
    statuses = [Status(code).name for code in result.status.values]
    assert statuses == ["ok", "not_finite", "negative", "not_finite", "ok"]
    assert_allclose(result.total_cases, [1 - np.exp(-2), *[np.nan] * 3, 1 - np.exp(-2)], rtol=1e-5)
    assert len(json.loads(result.attrs["warnings"])) == 2


def test_a_fixed_start_with_more_infected_than_people_is_refused():
    with pytest.raises(dengue_jax.InputError, match="S_h would start at -88000"):
        dengue_jax.sweep({"model": "sir_si", "initial": {"I_h": 200_000}})
