"""Runs that are one run until some day solve those days once, and come out as they would alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax.core.system import as_system
from dengue_jax.engine.planning.tiles import Tiling, forked_tiles

pytestmark = pytest.mark.filterwarnings("ignore:.*still going")
SYSTEM = as_system(dengue_jax.sprayed(dengue_jax.load_model("sir_si")))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 40), st.integers(1, 400), st.sampled_from([1, 4, 64]), st.integers(0, 99))
def test_every_run_is_solved_and_takes_up_only_its_own_past(groups, count, lanes, seed):
    generator = np.random.default_rng(seed)
    rows = {"eta": generator.integers(groups, size=count) / 99, "spray_start": generator.integers(0, 30, count) * 13.7}
    tiles = forked_tiles(SYSTEM, rows, count, 365, Tiling(lanes, 8))
    if tiles is None:
        return
    assert set(tiles.runs.ravel()) == set(range(count)) and tiles.fresh[0]
    eta = rows["eta"][tiles.runs]
    start = rows["spray_start"][tiles.runs]
    for n in np.flatnonzero(~tiles.fresh):
        assert (eta[n] == eta[n - 1]).all()
        assert tiles.fork_days[n - 1] <= tiles.fork_days[n] and tiles.fork_days[n - 1] < start[n - 1 : n + 1].min()


def test_scenarios_on_one_epidemic_share_nearly_all_their_start():
    tiles = forked_tiles(SYSTEM, {"spray_start": np.repeat(np.arange(150.0, 300), 24)}, 3600, 365, Tiling(64, 8))
    assert tiles.fresh.sum() == 1 and len(tiles.runs) == 57


@pytest.mark.slow
@pytest.mark.parametrize("model", ["seir_delay", "seir_sei"])
def test_forked_runs_equal_runs_solved_alone(model):
    grid = {"c_vh": [0.6, 0.75, 0.9], "spray_kill": [0.3, 0.9], "spray_start": [0, 0.4, *np.arange(1, 400, 4.3)]}
    output = {"metrics": ["peak", "total_cases", "start_day"], "series": ["S_m", "incidence"], "every": 2.5}
    result = dengue_jax.sweep({"model": model, "set": {"spray_count": 3}, "grid": grid, "output": output})
    assert not result.status.any()
    sprayed = dengue_jax.sprayed(dengue_jax.load_model(model), spray_count=3)
    generator = np.random.default_rng(0)
    for start in grid["spray_start"][::4]:
        values = {name: float(generator.choice(axis)) for name, axis in grid.items()} | {"spray_start": float(start)}
        alone = dengue_jax.simulate(sprayed.replace(**values), **output, solver=dengue_jax.Solver(rtol=1e-9))
        for name in [*output["metrics"], *output["series"]]:
            assert_allclose(result[name].sel(values), alone[name], rtol=2e-5, atol=1e-4, err_msg=name)
