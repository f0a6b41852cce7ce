"""Real processes, stopped by real signals; and checkpoints that other software wrote."""

import dataclasses
import json
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import dengue_jax
from dengue_jax import DengueWarning
from dengue_jax.engine import resume
from dengue_jax.engine import sweep as sweep_module
from dengue_jax.engine.planning.sizes import choose_sizes
from dengue_jax.store.checkpoint import Checkpoint, ChunkFolder
from tests.engine.processes import RUNS, chunks, finish, same_bits, signal_after, start

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")


def test_the_unbroken_sweep_is_right(unbroken):
    exact = 0.5 * unbroken["size"] * (1 - np.exp(-4000 * unbroken.rate))
    assert_allclose(unbroken.total_cases, exact, rtol=1e-9)


@pytest.mark.slow
def test_ctrl_c_then_sigterm_then_a_kill_in_the_final_write_lose_nothing(folder, unbroken):
    (folder / "out.nc").write_text("an earlier result")
    stops = {signal.SIGINT: "ChunkFolder.write", signal.SIGTERM: "ChunkFolder.write", signal.SIGKILL: "write_runs"}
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
    result = xr.load_dataset(folder / "out.nc")
    half = 0.25 if new == "0.25" else 0.5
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


@pytest.mark.slow
def test_eight_devices_finish_what_others_began_with_the_same_bits(folder, unbroken):
    assert "resuming" in finish(folder, env={"XLA_FLAGS": "--xla_force_host_platform_device_count=8"})
    assert same_bits(folder / "out.nc", unbroken) and xr.load_dataset(folder / "out.nc").device == "8 x cpu"


SMALL = {
    "model": "sir_si",
    "days": 150,
    "sample": {"count": 30, "ranges": {"eta": [0.1, 0.2]}},
    "scenarios": {"nothing": {}, "spray": {"spray_kill": 0.5, "spray_count": 2, "spray_start": 20}},
    "output": {"metrics": ["peak_day", "total_cases", "cases_prevented"], "series": ["I_h"], "every": 50},
}


def use_chunks_of(patch, runs):
    patch.setattr(sweep_module, "choose_sizes", lambda *given: dataclasses.replace(choose_sizes(*given), chunk=runs))


def leave_unfinished(study, output, monkeypatch, lost=(24, 48)):
    """Leave the checkpoint of other software, with chunks of 12 runs and without those that start at `lost`."""
    with monkeypatch.context() as patch:
        patch.setattr(resume, "code_digest", lambda: "0" * 64)
        patch.setattr(Checkpoint, "finish", lambda self: None)
        use_chunks_of(patch, 12)
        result = dengue_jax.sweep(study, output)
    (path,) = Checkpoint(output).root.glob("*/")
    for first_run in lost:
        (path / f"{first_run:012}.npz").unlink()
    return result, ChunkFolder(path)


def sweep_with_warnings(study, output):
    with pytest.warns(DengueWarning) as caught:
        result = dengue_jax.sweep(study, output)
    return result, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("chunk", [12, 8, 20, 64])
def test_the_chunks_of_other_software_are_adopted_whatever_their_size(tmp_path, monkeypatch, chunk):
    expected, earlier = leave_unfinished(SMALL, tmp_path / "out.nc", monkeypatch)
    for first_run in earlier.starts():  # a mark within the tolerance, which shows where each value came from
        results = earlier.read(first_run)
        earlier.write(first_run, results | {"total_cases": results["total_cases"] * (1 + 1e-5)})
    use_chunks_of(monkeypatch, chunk)
    result, messages = sweep_with_warnings(SMALL, tmp_path / "out.nc")
    assert "Its 36 saved runs are kept" in messages and "software" not in result.attrs["warnings"]
    is_marked = (result.total_cases / expected.total_cases).values.ravel() > 1 + 5e-6
    assert_array_equal(is_marked, np.repeat([True, True, False, True, False], 12))
    xr.testing.assert_allclose(result, expected, rtol=2e-5, atol=0.1)


def test_the_chunks_of_software_that_gives_other_numbers_are_not_adopted(tmp_path, monkeypatch):
    expected, earlier = leave_unfinished(SMALL, tmp_path / "out.nc", monkeypatch)
    results = earlier.read(36)
    earlier.write(36, results | {"I_h": results["I_h"] * 1.001})
    result, messages = sweep_with_warnings(SMALL, tmp_path / "out.nc")
    assert "starts afresh" in messages
    assert_allclose(result.I_h, expected.I_h, rtol=2e-5)


def test_a_change_of_inputs_too_small_for_the_check_to_see_is_not_adopted(tmp_path, monkeypatch):
    study = {"model": "sir_si", "days": 20, "grid": {"eta": [0.1, 0.2]}, "output": {"metrics": ["total_cases"]}}
    study["network"] = {"patches": tmp_path / "patches.csv", "travel": "random"}
    (tmp_path / "patches.csv").write_text("patch,population\na,100000\nb,50000\n")
    leave_unfinished(study, tmp_path / "out.nc", monkeypatch, lost=())
    (tmp_path / "patches.csv").write_text("patch,population\na,100000\nb,50000.001\n")
    assert "starts afresh" in sweep_with_warnings(study, tmp_path / "out.nc")[1]
