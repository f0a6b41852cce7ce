"""A large network: one run against SciPy, R0, a sweep's memory, and how cost grows with the patches.

Each part runs in a subprocess, so that its peak memory is its own.
"""

from __future__ import annotations

import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.harness import ROOT, best_times, configure_jax, measure_process, print_table, python_call, worst_error
from benchmarks.patches import DECAY, METRICS, MUNICIPALITIES, NEIGHBOURS, RATE, SEEDED, Patches, brazil, synthetic
from benchmarks.problem import BITING, DAYS, Floats, StudyKeys

if TYPE_CHECKING:
    from dengue_jax import Model

SWEPT = {"beta_mh": [0.1, 0.4], "travel_scale": [0.5, 2.0]}
SCIPY = "SciPy RK45 with CSR, solve alone"


def _swept(study: StudyKeys) -> Floats:
    import dengue_jax

    result = dengue_jax.sweep(study)
    return np.array([result[name].item() for name in METRICS])


def _simulated(model: Model) -> Floats:
    import dengue_jax

    result = dengue_jax.simulate(model, DAYS, metrics=METRICS, series=[])
    return np.array([float(result[name]) for name in METRICS])


def scipy_rival(patches: Patches) -> partial[Floats]:
    """The rival's `solve`, given all but its method, tolerance and draw."""
    from benchmarks.rivals import scipy_sparse
    from dengue_jax.compose.mobility import gravity, with_returns

    people = patches.people
    edges = gravity(patches.latitude, patches.longitude, people, NEIGHBOURS, RATE, DECAY)
    edges = with_returns(edges, people, RATE)
    matrix = scipy_sparse.travel_matrix(edges.origins, edges.destinations, edges.rates, len(people))
    return partial(scipy_sparse.solve, matrix, people, patches.infectious)


def _one_run(patches: Patches, study: StudyKeys, model: Model, repeats: int) -> None:
    rival = scipy_rival(patches)
    exact = rival("DOP853", 1e-10)
    calls: dict[str, Callable[[], Floats]] = {
        SCIPY: partial(rival, "RK45", 1e-6),
        "dengue-jax simulate, solve alone": partial(_simulated, model),
        "dengue-jax sweep, whole call": partial(_swept, study),
    }
    errors = {name: worst_error(call(), exact) for name, call in calls.items()}  # also compiles each
    times = best_times(calls, repeats)
    print(
        f"\nsir_si with migration on {patches.label}, {DAYS} days; gravity to {NEIGHBOURS} neighbours, which "
        f"with return journeys makes {rival.args[0].nnz - len(patches.people):,} edges; "
        f"{SEEDED:g} infectious people in each of the "
        f"{np.count_nonzero(patches.infectious)} largest cities. Best of {repeats}, compilation apart. "
        "The whole call also reads the table and builds the network. SciPy runs at rtol = atol = 1e-6. "
        "Error is that of peak and total_cases, against DOP853 at 1e-10."
    )
    rows = [[n, f"{times[n]:.3f}", f"{times[SCIPY] / times[n]:.2f}", f"{errors[n]:.1e}"] for n in calls]
    print_table(["one run", "seconds", "SciPy / this", "worst relative error"], rows)


def _r0(patches: Patches, model: Model, repeats: int) -> None:
    import jax

    from dengue_jax.core.system import as_system
    from dengue_jax.solve.thresholds.r0 import reproduction_number

    # Where patches differ only in size the iteration starts at its answer, so time unlike ones too.
    biting = BITING * np.random.default_rng(0).uniform(0.5, 1.5, len(patches.people))
    models = {"the same rates everywhere": model, "synthetic biting by patch": model.replace(biting=biting)}
    compiled = jax.jit(reproduction_number)
    calls = {name: partial(lambda system: float(compiled(system)), as_system(models[name])) for name in models}
    values = {name: call() for name, call in calls.items()}
    times = best_times(calls, repeats)
    print_table(["R0 by iteration", "seconds", "R0"], [[n, f"{times[n]:.3f}", f"{values[n]:.5f}"] for n in calls])


def compare(repeats: int) -> None:
    configure_jax()
    import dengue_jax

    patches = brazil()
    with tempfile.TemporaryDirectory() as folder:
        study = patches.study(folder)
        model = dengue_jax.load_model(study)
        _one_run(patches, study, model, repeats)
        _r0(patches, model, min(repeats, 2))


def time_sweep(count: int) -> None:
    import dengue_jax

    with tempfile.TemporaryDirectory() as folder:
        study = brazil().study(folder) | {"sample": {"count": count, "ranges": SWEPT}}
        start = time.perf_counter()
        result = dengue_jax.sweep(study)
        print(json.dumps([time.perf_counter() - start, int(np.count_nonzero(result["status"].values))]))


def _sweep(count: int) -> None:
    process = measure_process(python_call(__name__, "time_sweep", count))
    seconds, failed = json.loads(process.stdout.splitlines()[-1])
    print(f"\nSobol draws of {' and '.join(SWEPT)} on that network: one call, with any compilation.")
    row = [f"{count:,}", f"{seconds:.1f}", f"{process.peak_bytes / 1e6:,.0f}", str(failed)]
    print_table(["runs", "seconds", "peak RSS (MB)", "runs flagged"], [row])


def time_size(count: int, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        call = partial(_swept, synthetic(count).study(folder))
        if not np.isfinite(call()).all():
            raise SystemExit(f"The run on {count:,} synthetic patches failed.")
        print(best_times({count: call}, repeats)[count])


def _sizes(repeats: int) -> None:
    costs = {}
    for count in (MUNICIPALITIES, 10 * MUNICIPALITIES):
        process = measure_process(python_call(__name__, "time_size", count, repeats))
        costs[count] = float(process.stdout.splitlines()[-1]), process.peak_bytes / 1e6
    base_seconds, base_size = costs[MUNICIPALITIES]
    rows = [
        [f"{count:,}", f"{seconds:.2f}", f"{seconds / base_seconds:.1f}", f"{mb:,.0f}", f"{mb / base_size:.1f}"]
        for count, (seconds, mb) in costs.items()
    ]
    print(
        f"\nOne run through sweep. Time is the best of {repeats} once compiled; "
        "memory is the process's, JAX and compilation included."
    )
    print_table(["synthetic patches", "seconds", "ratio", "peak RSS (MB)", "ratio"], rows)


def main(quick: bool) -> None:
    subprocess.run(python_call(__name__, "compare", 1 if quick else 3), cwd=ROOT, check=True)
    _sweep(32 if quick else 256)
    _sizes(repeats=1 if quick else 2)
