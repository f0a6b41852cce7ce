"""Real processes, stopped by real signals, and real clusters on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax.engine.worker import check_versions
from dengue_jax.version import versions
from tests.engine.processes import RUNS, chunks, finish, same_bits, signal_after, start, wait_until, write_study

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    write_study(folder := tmp_path_factory.mktemp("unbroken"))
    return dengue_jax.sweep(folder / "study.toml")


@pytest.fixture(scope="module")
def killed(tmp_path_factory, unbroken):
    """A folder in which a sweep was killed after two chunks, and a second one refused before that."""
    write_study(folder := tmp_path_factory.mktemp("killed"))
    process = start(folder)
    wait_until(lambda: len(chunks(folder)) >= 2, process)
    process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(dengue_jax.InputError, match="another sweep is writing"):
            dengue_jax.sweep(folder / "study.toml", folder / "out.nc")
    finally:
        process.kill()
        process.communicate()
    return folder


@pytest.fixture
def folder(tmp_path, killed):
    return shutil.copytree(killed, tmp_path / "copy")


def test_the_unbroken_sweep_is_right(unbroken):
    exact = 0.5 * unbroken["size"] * (1 - np.exp(-4000 * unbroken.rate))
    assert_allclose(unbroken.total_cases, exact, rtol=1e-9)


@pytest.mark.slow
def test_ctrl_c_then_sigterm_then_a_kill_in_the_final_write_lose_nothing(folder, unbroken):
    (folder / "out.nc").write_text("an earlier result")
    stops = {signal.SIGINT: "Checkpoint.write", signal.SIGTERM: "Checkpoint.write", signal.SIGKILL: "write_runs"}
    for stop, step in stops.items():
        process = start(folder, first=signal_after(step, stop))
        stderr = process.communicate()[1]
        assert process.returncode != 0 and "resuming" in stderr and "Traceback" not in stderr
        assert (folder / "out.nc").read_text() == "an earlier result"
    with pytest.warns(dengue_jax.DengueWarning, match=f"resuming: {RUNS:,} of {RUNS:,}"):
        dengue_jax.sweep(folder / "study.toml", folder / "out.nc")
    assert same_bits(folder / "out.nc", unbroken) and not list(folder.glob("*out.nc.*"))


@pytest.mark.slow
def test_a_disk_that_fills_gives_one_error_and_keeps_the_work(folder, unbroken):
    process = start(folder, first="import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))")
    stderr = process.communicate()[1]
    assert process.returncode == 1 and "same command to resume" in stderr and "Traceback" not in stderr
    with pytest.warns(dengue_jax.DengueWarning, match=f"resuming: {RUNS:,} of"):
        dengue_jax.sweep(folder / "study.toml", folder / "out.nc")
    assert same_bits(folder / "out.nc", unbroken)


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["flip", "cut", "swap"])
def test_a_damaged_chunk_is_noticed_and_solved_again(folder, unbroken, damage):
    first, second = chunks(folder)[:2]
    data = bytearray(first.read_bytes())
    data[len(data) // 2] ^= 1
    first.write_bytes({"flip": data, "cut": data[:999], "swap": second.read_bytes()}[damage])
    with pytest.warns(dengue_jax.DengueWarning, match="1 saved chunk is damaged"):
        dengue_jax.sweep(folder / "study.toml", folder / "out.nc")
    assert same_bits(folder / "out.nc", unbroken)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("study.toml", "[1, 2, 3]", "[4, 5, 6]"),
        ("draws.csv", "rate\n2.5e-07", "rate\n0.5"),
        ("decay_constants.py", "0.5", "0.25"),
    ],
)
def test_a_change_to_anything_is_never_mixed_with_old_chunks(folder, file, old, new):
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    if file == "decay_constants.py":  # which this process has already imported
        assert "starts afresh" in finish(folder)
    else:
        with pytest.warns(dengue_jax.DengueWarning, match="starts afresh"):
            dengue_jax.sweep(folder / "study.toml", folder / "out.nc")
    result, half = xr.load_dataset(folder / "out.nc"), 0.25 if new == "0.25" else 0.5
    assert_allclose(result.total_cases, half * result["size"] * (1 - np.exp(-4000 * result.rate)), rtol=1e-6)


def test_a_half_finished_sweep_can_be_opened(folder, unbroken):
    partial = dengue_jax.peek(folder / "out.nc", folder / "partial.nc")
    done = partial.status == 0
    assert 0 < done.sum() < RUNS and (partial.status.where(~done, 5) == dengue_jax.Status.pending).all()
    xr.testing.assert_equal(partial.I_h, unbroken.I_h.where(done))
    assert "unfinished" in json.loads(partial.attrs["warnings"])[-1]


@pytest.mark.slow
def test_a_streamed_table_has_every_row_once(folder, unbroken, cli):
    assert cli("sweep", folder / "study.toml", "-o", folder / "out.csv").code == 0
    table = pd.read_csv(folder / "out.csv")
    assert_allclose(table.I_h, unbroken.I_h.values.ravel(), rtol=1e-12)
    assert table.time[:6].tolist() == [0, 1000, 2000, 3000, 4000, 0]


def test_a_dry_run_gives_the_size_and_writes_nothing(tmp_path, cli, unbroken):
    write_study(tmp_path)
    outcome = cli("sweep", tmp_path / "study.toml", "-o", tmp_path / "out.nc", "--dry-run")
    assert f"{RUNS:,}" in outcome.stdout and "estimated time" in outcome.stdout and not list(tmp_path.glob("out*"))
    assert_allclose(dengue_jax.dry_run(tmp_path / "study.toml").result_bytes, unbroken.nbytes, rtol=0.01)


@pytest.mark.slow
def test_eight_devices_finish_what_others_began_with_the_same_bits(folder, unbroken):
    assert "resuming" in finish(folder, env={"XLA_FLAGS": "--xla_force_host_platform_device_count=8"})
    assert same_bits(folder / "out.nc", unbroken) and xr.load_dataset(folder / "out.nc").device == "8 x cpu"


@pytest.mark.slow
def test_killing_a_worker_with_no_access_to_the_model_changes_nothing(tmp_path, unbroken):
    from distributed import Client, LocalCluster

    write_study(tmp_path)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads=1"]
        command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        env = os.environ | {"JAX_NUM_CPU_DEVICES": "1"}
        workers = [subprocess.Popen(command, cwd=elsewhere, env=env, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            process = start(tmp_path, "--scheduler", cluster.scheduler_address)
            wait_until(lambda: chunks(tmp_path), process)
            workers[0].kill()
            stderr = process.communicate(timeout=240)[1]
            assert process.returncode == 0, stderr
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert same_bits(tmp_path / "out.nc", unbroken)


@pytest.mark.slow
def test_local_workers_resume_a_sweep(folder, unbroken):
    assert "resuming" in finish(folder, "--workers", "1")
    assert same_bits(folder / "out.nc", unbroken) and not list(folder.glob("*out.nc.*"))


def test_an_unreachable_scheduler_is_named(folder, cli):
    with socket.socket() as closed:  # a port of our own on which nothing listens
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        outcome = cli("sweep", folder / "study.toml", "-o", folder / "out.nc", "--scheduler", address)
    assert outcome.code == 2 and f"the scheduler at {address} cannot be reached" in outcome.stderr
    assert chunks(folder)


def test_other_versions_on_a_worker_are_named():
    check_versions(versions(), versions() | {"python": versions()["python"].rpartition(".")[0] + ".99"}, "it")
    with pytest.raises(dengue_jax.InputError, match=r"it has jax 0\.1\.0 \(here"):
        check_versions(versions(), versions() | {"jax": "0.1.0"}, "it")


def test_a_gpu_that_is_absent_is_an_error_that_says_what_to_install(folder, cli):
    if dengue_jax.lazy.jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    outcome = cli("sweep", folder / "study.toml", "-o", folder / "gpu.nc", "--device", "gpu")
    assert outcome.code == 2 and "jax[cuda12]" in outcome.stderr and not list(folder.glob("gpu*"))
