"""A sweep on a large network against SciPy with a CSR matrix on every core, with error beside speed."""

import tempfile
from collections.abc import Sequence
from functools import partial

import numpy as np

from benchmarks.harness import Speed, best_times, configure_jax, print_speeds, with_equal_error, worst_error
from benchmarks.network import SWEPT, scipy_rival
from benchmarks.patches import METRICS, brazil
from benchmarks.problem import DAYS, Floats, StudyKeys
from benchmarks.rivals.scipy_loop import process_pool
from dengue_jax.limits import cores

TOLERANCES = (1e-6, 1e-7, 1e-8, 1e-9)
OURS = "dengue-jax"


def _columns(study: StudyKeys, names: Sequence[str]) -> Floats:
    import dengue_jax

    result = dengue_jax.sweep(study)
    if result.status.any():
        raise RuntimeError("Some runs failed, so their speed would mean nothing.")
    return np.column_stack([result[name].values for name in names])


def main(quick: bool) -> None:
    configure_jax()
    patches = brazil()
    count, repeats = (32, 1) if quick else (256, 3)
    rival = scipy_rival(patches)
    checked = min(count, 8 * cores())
    with tempfile.TemporaryDirectory() as folder, process_pool() as pool:
        study = patches.study(folder) | {"sample": {"count": count, "ranges": SWEPT}}
        ours = _columns(study, [*SWEPT, *METRICS])  # also compiles, untimed

        def by_scipy(method: str, tolerance: float) -> Floats:
            return np.array(list(pool.map(partial(rival, method, tolerance), ours[:checked, :2])))

        exact = by_scipy("DOP853", 1e-11)
        calls = {f"SciPy RK45 {tol:g}, CSR, process pool": partial(by_scipy, "RK45", tol) for tol in TOLERANCES}
        results = {name: call() for name, call in calls.items()} | {OURS: ours[:, 2:]}
        times = best_times({**calls, OURS: partial(_columns, study, METRICS)}, repeats)

    speeds = [
        Speed(name, len(result), times[name], worst_error(result[:checked], exact)) for name, result in results.items()
    ]
    print(
        f"\nsir_si with migration on {patches.label}, {DAYS} days, {count} Sobol draws of {' and '.join(SWEPT)}; "
        f"best of {repeats}, compilation apart. dengue-jax also reads the table and builds the network. "
        f"Error is that of peak and total_cases on the first {checked}, against DOP853 at 1e-11."
    )
    print_speeds(with_equal_error(speeds), speeds[-1])
