"""The sizes of tiles and chunks suit the devices."""

import warnings

import pytest

from dengue_jax.engine.devices import Hardware
from dengue_jax.engine.planning.sizes import choose_sizes
from dengue_jax.store.layout import Layout
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import load_study

SERIES = {"series": ["S_h", "I_h", "S_m", "I_m"]}


def test_tiles_and_chunks_follow_the_device_and_its_memory():
    problem = build_problem(load_study({"model": "seir_delay"}))[0]
    cpu, small, large = (
        choose_sizes(problem, 3000, Hardware(platform, "", 1, memory))
        for platform, memory in (("cpu", None), ("gpu", 1e9), ("gpu", 8e10))
    )
    assert cpu.first.lanes < small.first.lanes < large.first.lanes <= large.chunk and cpu.chunk < small.chunk
    assert small.chunk * 3000 < 1e9 / 8


@pytest.mark.parametrize("model", ["sir_si", "seir_delay"])
@pytest.mark.parametrize("solver", [{}, {"method": "rodas4"}, {"rtol": 1e-12}])
@pytest.mark.parametrize("name", ["spray_start", "I_h"])
def test_no_gpu_tile_of_a_small_model_is_narrow(model, solver, name):
    study = {"model": model, "days": 3650, "solver": solver, "sample": {"count": 9999, "ranges": {name: [1, 99]}}}
    with warnings.catch_warnings(action="ignore"):
        problem = build_problem(load_study(study))[0]
    sizes = choose_sizes(problem, 4 * 8 * 3651, Hardware("gpu", "", 1, 12e9))
    assert min(sizes.first.lanes, sizes.retry.lanes, sizes.chunk) >= 4096


@pytest.mark.parametrize(("platform", "count"), [("cpu", 64), ("gpu", 8)])
@pytest.mark.parametrize("keys", [{"output": SERIES}, {"network": {"patches": 5570, "travel": "random"}}])
def test_enough_calls_are_under_way_for_any_number_of_devices(platform, count, keys):
    problem = build_problem(load_study({"model": "sir_si"} | keys))[0]
    sizes = choose_sizes(problem, Layout(problem).run_bytes, Hardware(platform, "", count, None))
    calls = sizes.chunk // (sizes.first.lanes * sizes.first.depth)
    assert sizes.chunks_to_fill(count, platform) * calls >= count
