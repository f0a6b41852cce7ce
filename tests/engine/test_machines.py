"""Many cores, many cards, clusters that grow, and settings that other code changes."""

import itertools
import subprocess
import sys
import threading
import types

import jax
import numpy as np
import pytest
import xarray as xr

import dengue_jax
from dengue_jax.engine import crew, devices, tiles
from dengue_jax.engine.cluster import worker_settings
from dengue_jax.engine.devices import Profile
from dengue_jax.engine.sizes import choose_sizes
from dengue_jax.store.layout import Layout
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import load_study
from tests.studies import OUTPUT, one_point_axes

SERIES = {"series": ["S_h", "I_h", "S_m", "I_m"]}
STUDY = {"model": "sir_si", "grid": one_point_axes() | {"eta": np.linspace(0.1, 0.2, 300)}, "output": OUTPUT}


@pytest.mark.slow
def test_sixty_four_cores_are_busy_at_once_and_give_the_same_bits(monkeypatch):
    study = STUDY | {"days": 700, "grid": {"eta": np.linspace(0.1, 0.2, 64 * 256)}, "output": SERIES}
    expected, arguments = dengue_jax.sweep(study), tiles.block_arguments
    turns, meeting = itertools.count(), threading.Barrier(64, timeout=60)

    def together(*given):
        if next(turns) < 64:
            meeting.wait()
        return arguments(*given)

    monkeypatch.setattr(crew, "workplaces", lambda found: [found[n % len(found)] for n in range(64)])
    monkeypatch.setattr(tiles, "block_arguments", together)
    xr.testing.assert_identical(dengue_jax.sweep(study), expected)


@pytest.mark.parametrize(("platform", "count"), [("cpu", 64), ("gpu", 8)])
@pytest.mark.parametrize("keys", [{"output": SERIES}, {"network": {"patches": 5570, "travel": "random"}}])
def test_enough_calls_are_under_way_for_any_number_of_devices(platform, count, keys):
    problem = build_problem(load_study({"model": "sir_si"} | keys))[0]
    sizes = choose_sizes(problem, Layout(problem).run_bytes, Profile(platform, "", count, None))
    calls = sizes.chunk // (sizes.first.lanes * sizes.first.depth)
    assert sizes.chunks_to_fill(count, platform) * calls >= count


def test_there_are_never_more_threads_than_cores(monkeypatch):
    monkeypatch.setattr(devices, "cores", lambda: 2)
    assert len(devices.workplaces((types.SimpleNamespace(platform="cpu"),) * 128)) == 2


@pytest.mark.parametrize(
    ("workers", "cards"), [(1, ["4,5,6,7"]), (2, ["4,6", "5,7"]), (4, list("4567")), (6, list("456745"))]
)
def test_local_workers_share_out_the_cards(monkeypatch, workers, cards):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
    settings = worker_settings(workers, "auto")
    assert [env["CUDA_VISIBLE_DEVICES"] for env in settings] == cards
    assert ("XLA_PYTHON_CLIENT_PREALLOCATE" in settings[0]) == (workers > 4)
    assert all(env["JAX_PLATFORMS"] == "cpu" for env in worker_settings(workers, "cpu"))


@pytest.mark.slow
def test_device_cpu_opens_no_other_platform(tmp_path):
    (tmp_path / "study.toml").write_text('model = "ir"\ndays = 9')
    report = "atexit.register(lambda: print(sys.modules['jax'].config.jax_platforms))"
    code = f"import atexit, sys; {report}; from dengue_jax.cli.main import main; main()"
    command = [sys.executable, "-c", code, "sweep", "study.toml", "--device", "cpu"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).split()[-1] == "cpu"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cluster has no free worker")
def test_an_adaptive_cluster_starts_from_no_workers_and_grows(tmp_path):
    from distributed import Client, LocalCluster

    study = {"model": "sir_si", "days": 3650, "sample": {"count": 2**18, "ranges": {"eta": [0.1, 0.2]}}}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "env": {"JAX_NUM_CPU_DEVICES": "1"}}
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        adaptive = cluster.adapt(minimum=0, maximum=2, interval="200ms", target_duration="1s", wait_count=50)
        result = dengue_jax.sweep(study, scheduler=client)
        assert max(entry.get("n", 0) for _, entry in adaptive.log) == 2
    xr.testing.assert_equal(result, dengue_jax.sweep(study))


@pytest.mark.slow
def test_float64_is_used_though_other_code_turns_it_off():
    expected = dengue_jax.sweep(STUDY)
    jax.config.update("jax_enable_x64", False)
    try:
        xr.testing.assert_identical(dengue_jax.sweep(STUDY), expected)
        slopes = dengue_jax.sensitivity(
            {
                "model": "ir",
                "days": 9,
                "sensitivity": {"method": "elasticity", "parameters": "beta"},
                "output": {"metrics": "R0"},
            }
        )
        assert abs(slopes.elasticity.item() - 1) < 1e-10
        with pytest.warns(dengue_jax.DengueWarning, match="runs in float32"):
            dengue_jax.simulate(dengue_jax.load_model("ir"), 9)
        assert not jax.config.jax_enable_x64
    finally:
        jax.config.update("jax_enable_x64", True)
