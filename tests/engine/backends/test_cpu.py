"""The CPU's kernel as a backend: when it is used, what it falls back on, and that nothing can crash or hang it."""

import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax import DengueWarning
from dengue_jax.engine.backends import cpu as backend
from dengue_jax.engine.planning.tiles import Tiles
from dengue_jax.kernel import cpu

SMALL = {"model": "sir_si", "days": 200, "grid": {"eta": [0.1, 0.15, 0.2]}}


def test_it_is_the_default_and_needs_no_compiler(monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = dengue_jax.sweep(SMALL | {"days": 77})
    assert (result.engine, result.engine_reason) == ("kernel", "it is the default on a CPU")


@pytest.mark.slow
def test_a_platform_that_cannot_load_it_takes_xla_and_says_why(monkeypatch):
    expected = dengue_jax.sweep(SMALL)
    monkeypatch.setattr(cpu.platform, "machine", lambda: "riscv64")
    monkeypatch.setattr(backend, "host", cpu._llvm.__wrapped__)
    result = dengue_jax.sweep(SMALL)
    assert result.engine == "xla" and "x86-64 or ARM64" in result.engine_reason
    xr.testing.assert_allclose(result, expected, rtol=1e-6)
    with pytest.warns(DengueWarning, match="solving with XLA"):
        dengue_jax.sweep(SMALL | {"solver": {"engine": "kernel"}})


def test_machine_code_is_cached_for_one_kind_of_processor(monkeypatch):
    dengue_jax.sweep(SMALL)
    compiled = []
    compile_program = cpu.compile_program
    monkeypatch.setattr(
        "dengue_jax.kernel.lowering.compile_program", lambda *given: compiled.append(1) or compile_program(*given)
    )
    dengue_jax.sweep(SMALL)
    assert not compiled
    monkeypatch.setattr(backend, "host", lambda: ("another processor", "", ()))
    dengue_jax.sweep(SMALL)
    assert compiled


@pytest.mark.slow
def test_a_large_run_takes_xla_unless_the_kernel_is_asked_for():
    network = {"patches": 500, "travel": "random", "neighbours": 2}
    study = {"model": "sir_si", "days": 30, "network": network, "output": {"metrics": ["peak", "total_cases"]}}
    default = dengue_jax.sweep(study)
    insisted = dengue_jax.sweep(study | {"solver": {"engine": "kernel"}})
    assert (default.engine, insisted.engine) == ("xla", "kernel") and "2,500 states" in default.engine_reason
    xr.testing.assert_allclose(insisted, default, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
def test_wild_values_are_flagged_and_leave_their_tile_mates_right():
    times = [100.0, 0.0, 1e300, 1e-300, 365.0, 2.0**31, 364.999999999]
    rows = {"spray_start": times, "spray_interval": [7, *times[2:], 1e18], "c_vh": [0.75] * 7, "life_m": [4.0] * 7}
    rows["spray_interval"][2] = 1.0
    rows["life_m"][-1] = 1e-300
    study = {"model": "seir_delay", "set": {"spray_kill": 0.5, "spray_count": 3}, "output": {"metrics": ["peak"]}}
    study["solver"] = {"max_steps": 5000}
    wild = dengue_jax.sweep(study | {"sample": {"file": pd.DataFrame(rows)}})
    alone = dengue_jax.sweep(study | {"sample": {"file": pd.DataFrame(rows)[:1]}})
    assert wild.engine == "kernel" and wild.status[-1] != 0
    assert (np.isfinite(wild.peak) == (wild.status == 0)).all()
    assert_allclose(wild.peak[0], alone.peak[0], rtol=1e-5)


ENDLESS = """
import signal
import dengue_jax
from dengue_jax.kernel.cpu import LoadedKernel

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs inherit it as ignored
call = LoadedKernel._solve
LoadedKernel._solve = lambda *given: print("solving", flush=True) or call(*given)
solver = {"method": "rk4", "dt": 1e-6, "max_steps": 2_000_000_000}
try:
    dengue_jax.sweep({"model": "ir", "days": 1800, "solver": solver})
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.slow
def test_ctrl_c_stops_a_tile_that_would_take_minutes():
    with subprocess.Popen([sys.executable, "-c", ENDLESS], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "solving\n"
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=15)[0] == "interrupted\n"
        finally:
            child.kill()


FRAGMENTED = """
import ctypes
import mmap
import numpy as np
from dengue_jax.kernel.cpu import LoadedKernel
from dengue_jax.kernel.lowering import cpu_kernel

kernel = cpu_kernel(lambda _, x, *rest: ({"y": x * 1.25 + 0.3}, ()), (), np.float64(1), (), (), ("lanes", 4))
libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_void_p
libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long]
libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]


def reserve(size):
    return libc.mmap(None, size, 0, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS, -1, 0)


kept = [LoadedKernel(kernel)]
base = reserve(100 << 32)
while reserve(mmap.PAGESIZE) > base:  # use up the gaps that Linux would fill first
    pass
for number in range(1, 100):  # and leave free pages that lie gigabytes apart
    libc.munmap(base + (number << 32), mmap.PAGESIZE)
for _ in range(10):
    kept.append(LoadedKernel(kernel))
    results = kept[-1].allocate(4)
    kept[-1].bind([], [np.arange(4.0)], [], np.arange(4)[None], results)(range(1))
    assert np.allclose(results["y"], np.arange(4) * 1.25 + 0.3)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it relies on where Linux maps pages")
def test_it_loads_in_a_process_whose_free_memory_is_scattered():
    subprocess.run([sys.executable, "-c", FRAGMENTED], check=True)


def test_a_run_that_pads_several_tiles_is_not_written_in_place():
    def tiles(runs):
        return Tiles(np.array(runs), np.ones(2, bool), np.zeros(2, int))

    assert backend._is_each_run_in_one_tile(tiles([[0, 2], [1, 1]]), 3)
    assert not backend._is_each_run_in_one_tile(tiles([[0, 2], [1, 2]]), 3)
