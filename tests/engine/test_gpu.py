"""What can be shown of a GPU without one."""

import re
import warnings

import jax
import numpy as np
import pytest

import dengue_jax
from dengue_jax.analysis.fit.predictor import Predictor
from dengue_jax.analysis.fit.programs import with_jacobian
from dengue_jax.analysis.fit.terms import Curve, Link, RainDriven
from dengue_jax.builtin import BUILT_IN
from dengue_jax.compose.forcing import scheduled
from dengue_jax.engine.devices import Profile
from dengue_jax.engine.engine import on_host
from dengue_jax.engine.grouping import in_order
from dengue_jax.engine.programs import block_of
from dengue_jax.engine.sizes import Tiling, choose_sizes
from dengue_jax.engine.tiles import block_arguments
from dengue_jax.solve.observers.catalogue import default_metrics
from dengue_jax.solve.outputs import Outputs
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import load_study
from tests.studies import SWEEPS

SPRAY = {"spray_kill": 0.5, "spray_count": 2}


def network(coupling):
    return {"patches": 4, "travel": "random", "coupling": coupling}


def check_lowers_for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)", text)
    assert all(call.startswith(("cu", "Sharding", "SPMD", "xla")) for call in calls), calls


def check_sweep(model, lockstep=True, **solver):
    outputs = Outputs(
        days=20, metrics=tuple(n for n in default_metrics(model) if "prevented" not in n), series=("I_h",)
    )
    shared = on_host((model, dengue_jax.Solver(**solver).completed(20), outputs))
    tiling, swept = Tiling(4, 2, lockstep, lockstep), {model.base.infected[0]: np.ones(4)}
    arguments = block_arguments(tiling, swept, in_order(np.arange(4), 4), range(1))
    check_lowers_for_cuda(lambda *arguments: block_of(tiling)(shared, *arguments), *arguments)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*BUILT_IN, str(SWEEPS / "two_serotypes.py")], ids=lambda name: name[-16:])
def test_every_model_lowers_for_cuda(name):
    check_sweep(dengue_jax.load_model(name))


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["migration", "commuting"])
def test_every_wrapper_lowers_for_cuda(coupling, tmp_path):
    days = "".join(f"2020-01-{day:02},{24 + day % 5},{day % 7}\n" for day in range(1, 31))
    (tmp_path / "weather.csv").write_text("date,temperature,rain_mm\n" + days)
    study = {"model": "sir_si", "days": 20, "set": SPRAY, "network": network(coupling)}
    if coupling == "migration":
        study["weather"] = {"file": tmp_path / "weather.csv"}
    with warnings.catch_warnings(action="ignore"):
        check_sweep(scheduled(dengue_jax.load_model(study), 20, {"eta": 2}))


@pytest.mark.parametrize(
    "solver", [{"method": "rodas4"}, {"method": "implicit-loss", "dt": 0.01, "precision": "float32"}]
)
def test_the_other_solvers_lower_for_cuda(solver):
    check_sweep(dengue_jax.load_model("aquatic", "two-patches"), False, **solver)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "name", "metric", "reverse"),
    [
        ({"model": "seir_delay", "set": SPRAY}, "spray_start", "total_cases", False),
        ({"model": "sir_si", "set": SPRAY}, "spray_kill", "total_cases", True),
        ({"model": "sir_si", "network": network("migration")}, "travel_scale", "R0", False),
    ],
)
def test_gradients_lower_for_cuda(study, name, metric, reverse):
    model = dengue_jax.load_model(study)

    def run(value):
        return dengue_jax.simulate(model.replace(**{name: value}), 20, metrics=metric, series=[], reverse=reverse)[
            metric
        ]

    check_lowers_for_cuda(jax.grad(run), 0.5)


def test_a_fit_lowers_for_cuda():
    terms = (RainDriven(name="beta", link=Link("log"), rain=np.ones(210)), Curve.over("gamma", Link("log"), 30, 1))
    predictor = Predictor(
        model=dengue_jax.load_model("ir"),
        solver=dengue_jax.Solver(),
        terms=terms,
        widths=tuple(len(term.start(1)) for term in terms),
        days=30,
        prevalence=False,
        edges=np.arange(31, dtype=np.int32),
        reporting=1.0,
    )
    check_lowers_for_cuda(
        lambda x: with_jacobian(predictor, x[None], {}), predictor.start({"beta": 0.02, "gamma": 0.03})
    )


def test_tiles_and_chunks_follow_the_device_and_its_memory():
    problem = build_problem(load_study({"model": "seir_delay"}))[0]
    cpu, small, large = (
        choose_sizes(problem, 3000, Profile(platform, "", 1, memory))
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
    sizes = choose_sizes(problem, 4 * 8 * 3651, Profile("gpu", "", 1, 12e9))
    assert min(sizes.first.lanes, sizes.again.lanes, sizes.chunk) >= 4096
