"""Whole sweeps by the kernel, on the CPU, against the reference values and XLA; and its compilation for GPUs."""

import json

import jax.scipy.special as special
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dengue_jax
from benchmarks.compiled import kernel_thread
from dengue_jax import DengueWarning, Status, cache
from dengue_jax.builtin.sir_si import SirSi
from dengue_jax.core.pytree import evolve
from dengue_jax.engine.backends import gpu
from dengue_jax.engine.backends.base import RunSpec
from dengue_jax.engine.compilation import to_host_arrays
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import load_study
from tests import oracles
from tests.builtin.test_patch_models import assert_case
from tests.studies import SWEEPS, sweep_rows, write_table

pytestmark = pytest.mark.filterwarnings("ignore:.*still going")
KERNEL = {"engine": "kernel"}
SMALL = {"model": "sir_si", "days": 200, "grid": {"eta": [0.1, 0.15, 0.2]}}


def both(study, call=dengue_jax.sweep, **solver):
    results = [call(study | {"solver": solver | {"engine": engine}}) for engine in ("kernel", "xla")]
    assert [result.engine for result in results] == ["kernel", "xla"]
    return results


@pytest.mark.parametrize("model", ["sir_si", "sir_uv", "ir", "seir_sei", "seir_delay", "communities"])
def test_the_kernel_matches_the_reference_values(model):
    for case in oracles.reference(model):
        output = {"metrics": ["peak", "peak_day", "total_cases"], "series": list(case["states"])}
        study = {"model": model, "preset": case.get("preset"), "days": case["days"][-1], "set": case["set"]}
        run = dengue_jax.sweep(study | {"output": output, "solver": KERNEL})
        assert run.engine == "kernel"
        assert_case(run, case)


@pytest.mark.slow
def test_a_small_network_matches_the_reference_and_has_its_r0():
    case = oracles.reference("aquatic")[1]
    kernel, xla = both({"model": "aquatic", "preset": case["preset"], "output": {"series": list(case["states"])}})
    assert_case(kernel, case)
    assert_allclose(kernel.R0, xla.R0, rtol=1e-7)


@pytest.mark.slow
def test_weather_spraying_and_series_agree_with_xla(tmp_path):
    days = np.arange(120)
    weather = {"date": np.datetime64("2020-01-01") + days, "temperature": 26 + days % 5, "rain_mm": days % 7}
    study = SMALL | {
        "days": 120,
        "set": {"spray_kill": 0.6, "spray_count": 3},
        "weather": {"file": write_table(tmp_path / "weather.csv", weather)},
        "sample": {"count": 100, "ranges": {"spray_start": [0, 60], "warming": [0, 2]}},
        "output": {"metrics": ["peak", "R0", "share_prevented"], "series": ["incidence"], "every": 0.5},
    }
    xr.testing.assert_allclose(*both(study), rtol=1e-5, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "solver", "rtol"),
    [
        (str(SWEEPS / "two_serotypes.py"), {}, 1e-5),
        ("sir_si", {"precision": "float32"}, 1e-4),
        ("sir_si", {"method": "rodas4"}, 1e-5),
        ("sir_si", {"method": "rk4", "dt": 0.3}, 1e-10),
    ],
    ids=["own model", "float32", "rodas4", "rk4"],
)
def test_other_models_and_solvers_agree_with_xla(model, solver, rtol):
    kernel, xla = both({"model": model, "grid": {"mu_m": [0.05, 0.1]}}, **solver)
    xr.testing.assert_allclose(kernel, xla, rtol=rtol)
    assert kernel.peak.dtype == xla.peak.dtype


@pytest.mark.slow
def test_sensitivity_and_optimise_use_the_kernel():
    study = {"model": "sir_si", "days": 200, "output": {"metrics": ["total_cases"]}}
    ranges = {"ranges": {"eta": [0.1, 0.2], "mu_m": [0.05, 0.1]}, "count": 256}
    kernel, xla = both(study | {"sensitivity": ranges}, dengue_jax.sensitivity)
    assert_allclose(kernel.ST, xla.ST, rtol=1e-4)
    kernel, xla = both(study | {"optimise": ranges | {"steps": 0}}, dengue_jax.optimise)
    assert_allclose(kernel.total_cases, xla.total_cases, rtol=1e-5)


@pytest.mark.slow
def test_a_stiff_run_is_solved_again_and_a_failed_one_is_flagged():
    rows = [{"eta": 1e4, "I_h": 9}, {"eta": 0.1, "I_h": 2e5}]
    with pytest.warns(DengueWarning, match="below zero"):
        result = sweep_rows("sir_si", rows, solver=KERNEL)
    assert result.status.values.tolist() == [Status.ok, Status.negative]
    expected = oracles.sir_si({"eta": 1e4}, method="Radau", rtol=1e-8, atol=1e-10)
    assert_allclose(result.total_cases[0], expected["total_cases"], rtol=1e-5)


def test_values_never_recompile_the_kernel():
    dengue_jax.sweep(SMALL | {"solver": KERNEL})
    made = set(cache._in_memory)
    other = {"grid": {"eta": np.linspace(0.1, 0.3, 700)}, "set": {"mu_m": 0.1}, "solver": KERNEL | {"rtol": 1e-7}}
    assert dengue_jax.sweep(SMALL | other).engine == "kernel" and set(cache._in_memory) <= made


class Unusual(SirSi):
    def rates(self, t, y):
        return super().rates(t, y) | {"cases": special.gammaln(4 + 0 * t)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "reason"),
    [
        ({"model": Unusual}, '"lgamma"'),
        ({"model": "sir_si", "network": {"patches": 300, "travel": "random", "neighbours": 2}}, "1,500 states"),
    ],
)
def test_what_cannot_be_a_kernel_takes_xla_and_says_why(study, reason):
    with pytest.warns(DengueWarning, match=reason):
        result = dengue_jax.sweep(study | {"days": 5, "output": {"metrics": "total_cases"}, "solver": KERNEL})
    assert result.engine == "xla" and reason in result.engine_reason and result.status == 0


def test_without_warp_the_kernel_is_refused_with_what_to_install(monkeypatch):
    monkeypatch.setattr(gpu, "has_warp", lambda: False)
    with pytest.raises(dengue_jax.InputError, match="pip install warp-lang"):
        dengue_jax.sweep(SMALL | {"solver": KERNEL})


class TestOnAGpu:
    """The CPU stands in for one."""

    @pytest.fixture(autouse=True)
    def launches(self, monkeypatch):
        self.xla = dengue_jax.sweep(SMALL)
        self.counts = []
        self.spoil = lambda results: results
        launch = gpu.launch

        def watched(kernel, shared, per_run, count, device):
            self.counts.append(count)
            return self.spoil(launch(kernel, shared, per_run, count, device))

        monkeypatch.setattr(gpu, "is_gpu", lambda _: True)
        monkeypatch.setattr(gpu, "launch", watched)

    def test_auto_checks_a_few_runs_and_then_takes_one_launch_a_chunk(self):
        result = dengue_jax.sweep(SMALL | {"grid": {"eta": np.linspace(0.1, 0.2, 3000)}})
        assert (self.xla.engine, result.engine, self.counts) == ("xla", "kernel", [8, 3000])

    def test_a_kernel_that_differs_is_given_up(self):
        self.spoil = lambda results: results | {"peak": results["peak"] * 1.001}
        with pytest.warns(DengueWarning, match="differ in peak"):
            result = dengue_jax.sweep(SMALL)
        xr.testing.assert_equal(result, self.xla)
        assert result.engine == "xla" and "differ" in json.loads(result.attrs["warnings"])[0]

    @pytest.mark.parametrize("failing", [1, 2])
    def test_a_launch_that_fails_is_given_up(self, failing, tmp_path):
        self.spoil = lambda results: results if len(self.counts) < failing else 1 / 0
        with pytest.warns(DengueWarning, match="the kernel failed"):
            result = dengue_jax.sweep(SMALL, tmp_path / "result.nc")
        xr.testing.assert_equal(result, self.xla)
        assert result.engine == "xla" and "ZeroDivisionError" in result.engine_reason


@pytest.mark.slow
@pytest.mark.parametrize("arch", [80, 90])
@pytest.mark.parametrize("study", ["madeira", "spraying", "temperature"])
def test_the_kernel_compiles_for_gpus_and_sir_si_does_not_spill(study, arch):
    problem = build_problem(load_study(SWEEPS / f"{study}.toml"))[0]
    outputs = evolve(problem.outputs, metrics=tuple(n for n in problem.outputs.metrics if "prevented" not in n))
    spec = to_host_arrays(RunSpec(problem.system, problem.solver.completed(outputs.days), outputs))
    thread = kernel_thread(gpu.generate_kernel(spec, dict.fromkeys(problem.design.names, np.ones(1))).text, arch)
    assert 0 < thread.registers <= 255 and (study != "madeira" or thread.spilled == 0)
