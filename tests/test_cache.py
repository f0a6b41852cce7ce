"""What is kept on disk between processes."""

import json
import os
import subprocess
import sys

import pytest

from dengue_jax.cache import DiskCache
from tests.engine.processes import MODEL

SWEEP = """
import json, sys, warnings, dengue_jax
warnings.simplefilter("error", UserWarning)
cases = float(dengue_jax.sweep({"model": sys.argv[1], "days": 9}, "out.nc").total_cases)
print(json.dumps([cases, "diffrax" in sys.modules]))
"""
SIMULATE = """
import warnings, dengue_jax, jax
warnings.simplefilter("error", UserWarning)
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
dengue_jax.simulate(dengue_jax.load_model("ir"), 9)
print(sum(event.endswith("cache_hits") for event in events))
"""


def run(folder, code, *arguments, **settings):
    """Run `code` in a process whose cache is in `folder`, and return the JSON that it prints."""
    env = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    env |= {"DENGUE_JAX_CACHE": str(folder / "cache"), **settings}
    done = subprocess.run([sys.executable, "-c", code, *arguments], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def sweep(folder, model):
    """Return the cases, and whether anything was traced."""
    return run(folder, SWEEP, model)


@pytest.mark.slow
def test_a_built_in_model_is_traced_once_and_damage_is_mended(tmp_path):
    cases, traced = sweep(tmp_path, "ir")
    assert traced and sweep(tmp_path, "ir") == [cases, False]
    for entry in (tmp_path / "cache").rglob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:-9] + b"spoilt...")
    assert sweep(tmp_path, "ir") == [cases, True] and sweep(tmp_path, "ir") == [cases, False]
    for entry in (tmp_path / "cache").glob("program-*"):  # as after an upgrade that compiles to the same
        entry.unlink()
    assert sweep(tmp_path, "ir") == [cases, True] and sweep(tmp_path, "ir") == [cases, False]


@pytest.mark.slow
def test_a_repeated_fit_does_not_import_the_solver(tmp_path):
    rows = (f"2020-{month:02}-01,{100 + 10 * month}" for month in range(1, 13))
    (tmp_path / "cases.csv").write_text("\n".join(["month,cases", *rows]))
    command = [sys.executable, "-X", "importtime", "-m", "dengue_jax", "fit", "cases.csv", "--population", "1e6"]
    env = os.environ | {"DENGUE_JAX_CACHE": str(tmp_path / "cache")}
    first, again = (
        subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True) for _ in "12"
    )
    assert first.stdout == again.stdout and "diffrax" in first.stderr
    assert "diffrax" not in again.stderr


@pytest.mark.slow
def test_a_users_model_is_always_traced_and_its_damaged_entries_are_replaced(tmp_path):
    (tmp_path / "decay.py").write_text(MODEL)
    (tmp_path / "decay_constants.py").write_text("HALF = 0.5")
    cases, _ = sweep(tmp_path, "decay.py")
    largest = max((tmp_path / "cache").rglob("*-cache"), key=lambda entry: entry.stat().st_size)
    largest.write_bytes(b"spoilt")
    assert sweep(tmp_path, "decay.py") == [cases, True] and largest.stat().st_size > 1000
    (tmp_path / "decay_constants.py").write_text("HALF = 0.25")
    assert sweep(tmp_path, "decay.py")[0] == pytest.approx(cases / 2)


@pytest.mark.slow
def test_simulate_is_cached_within_the_size_limit_and_an_entry_that_was_cut_short_is_replaced(tmp_path):
    assert run(tmp_path, SIMULATE, DENGUE_JAX_CACHE_MB="0") == 0 and not list(tmp_path.rglob("*-cache"))
    assert run(tmp_path, SIMULATE) == 0
    for entry in tmp_path.rglob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run(tmp_path, SIMULATE) == 0
    assert run(tmp_path, SIMULATE) > 0


def test_the_entries_of_jax_count_towards_the_limit_and_single_use_ones_go(tmp_path):
    cache = DiskCache(tmp_path, 2500)
    cache.jax_folder.mkdir()
    for age, name in enumerate(["jit_old", "jit_new", "jit_once_1"]):
        (cache.jax_folder / f"{name}-cache").write_bytes(bytes(1000))
        os.utime(cache.jax_folder / f"{name}-cache", (age, age))
    cache.put("a", bytes(1000))
    assert {file.name for file in tmp_path.rglob("*-cache")} == {"a-cache", "jit_new-cache"}


def test_the_least_used_entries_make_way_and_other_files_stay(tmp_path):
    cache = DiskCache(tmp_path, 3500)
    (tmp_path / "notes.txt").write_bytes(bytes(9999))
    for age, key in enumerate("abc"):
        cache.put(key, bytes(1000))
        os.utime(tmp_path / f"{key}-cache", (age, age))
    assert cache.get("a") == bytes(1000)
    cache.put("d", bytes(1000))
    assert {file.name for file in tmp_path.iterdir()} == {"notes.txt", "a-cache", "c-cache", "d-cache"}
