"""The full spraying study on `seir_delay`, against Numba RK4 at several steps, with error beside speed."""

import json
import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from benchmarks.harness import ROOT, Speed, best_times, configure_jax, print_speeds, with_equal_error, worst_error
from benchmarks.problem import DAYS, Floats

GRID: dict[str, Sequence[float]] = {
    "spray_kill": [0.3, 0.45, 0.75, 0.9],
    "spray_count": [1, 4, 7],
    "spray_interval": [1, 7],
    "spray_start": list(range(150, 301)),
}
METRICS = ["peak", "total_cases"]
STEPS_A_DAY = (2, 4, 8)
FINEST = 64
CHECKED = slice(None, None, 7)  # 7 shares no factor with any axis, so every value of each is met
OURS = "dengue-jax"


def _ours() -> Floats:
    import dengue_jax

    study = {"model": "seir_delay", "days": DAYS, "grid": GRID, "output": {"metrics": METRICS}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dengue_jax.DengueWarning)  # some epidemics outlast the year
        result = dengue_jax.sweep(study)
    return np.column_stack([result[name].transpose(*GRID).values.ravel() for name in METRICS])


def _stored_cases() -> tuple[Floats, Floats]:
    """The plans and metrics of the tests' reference runs."""
    cases = json.loads((ROOT / "tests" / "reference" / "seir_delay.json").read_text(encoding="utf-8"))
    plans = [[case["set"][name] for name in GRID] for case in cases]
    return np.array(plans, float), np.array([[case[name] for name in METRICS] for case in cases])


def main(quick: bool) -> None:
    configure_jax()
    try:
        from benchmarks.rivals.numba_delay import solve
    except ImportError as error:
        print(f"\nSkipped, as both the rival and the reference need Numba: {error}.")
        return

    stored_plans, stored = _stored_cases()
    drift = worst_error(solve(stored_plans, FINEST), stored)
    if not drift < 1e-7:  # the stored values have 8 good digits
        raise SystemExit(f"RK4 at 1/{FINEST} day is {drift:.1e} from tests/reference/seir_delay.json.")

    repeats = 2 if quick else 15
    plans = np.stack(np.meshgrid(*GRID.values(), indexing="ij"), -1).reshape(-1, len(GRID))
    exact = solve(plans[CHECKED], FINEST)
    rivals = {f"Numba prange RK4 1/{steps}": partial(solve, plans, steps) for steps in STEPS_A_DAY}
    calls: dict[str, Callable[[], Floats]] = {**rivals, OURS: _ours}
    results = {name: call() for name, call in calls.items()}  # also compiles each, untimed
    times = best_times(calls, repeats)

    speeds = [Speed(name, len(plans), times[name], worst_error(results[name][CHECKED], exact)) for name in calls]
    print(
        f"\nseir_delay, {DAYS} days, {len(plans):,} spraying plans; best of {repeats}, compilation apart. "
        f"Error is that of peak and total_cases on {len(exact)} of them, against RK4 at 1/{FINEST} day, "
        f"itself within {drift:.1e} of the tests' reference values. "
        f'"Equal error" marks the step whose error is nearest to that of {OURS}, in ratio.'
    )
    print_speeds(with_equal_error(speeds), speeds[-1])
    for name, result in results.items():
        if failed := np.count_nonzero(~np.isfinite(result).all(axis=1)):
            print(f"\n{name} gave no result for {failed:,} runs.")
