"""How the sweep's cost grows with its size and with stiff runs.

Every sweep runs in a subprocess, so that its peak memory is its own and it has a GPU to itself.
"""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import best_times, measure_process, print_table, python_call
from benchmarks.problem import BITING, RANGES, study

ORDINARY = 10_000
STIFF = {"biting": 1e9, "eta": 1e4}


def time_size(count: int, repeats: int) -> None:
    import dengue_jax

    call = partial(dengue_jax.sweep, study(count))
    call()
    print(best_times({count: call}, repeats)[count])


def _sizes(counts: tuple[int, ...], repeats: int) -> None:
    rows = []
    for count in counts:
        process = measure_process(python_call(__name__, "time_size", count, repeats))
        seconds = float(process.stdout.splitlines()[-1])
        rows.append([f"{count:,}", f"{seconds:.2f}", f"{count / seconds:,.0f}", f"{process.peak_bytes / 1e6:,.0f}"])
    print(f"\nTime is the best of {repeats} once compiled; memory is the process's, compilation included.")
    print_table(["runs", "seconds", "runs/s", "peak RSS (MB)"], rows)


def time_stiff(repeats: int) -> None:
    import dengue_jax

    names = [*RANGES, "biting"]
    drawn = dengue_jax.sweep(study(ORDINARY))
    ordinary = np.column_stack([*(drawn[name].values for name in RANGES), np.full(ORDINARY, BITING)])
    stiff = ordinary[: len(STIFF)].copy()
    for row, (name, value) in zip(stiff, STIFF.items(), strict=True):
        row[names.index(name)] = value
    # Far apart, so that each lands among different ordinary runs.
    places = np.arange(1, len(STIFF) + 1) * ORDINARY // (len(STIFF) + 1)
    designs = {"alone": ordinary, "mixed": np.insert(ordinary, places, stiff, axis=0)}

    with tempfile.TemporaryDirectory() as folder:
        calls = {}
        for name, draws in designs.items():
            path = Path(folder, f"{name}.csv")
            np.savetxt(path, draws, delimiter=",", header=",".join(names), comments="")
            calls[name] = partial(dengue_jax.sweep, study(ORDINARY) | {"sample": {"file": str(path)}})
        failed = {name: int(np.count_nonzero(call()["status"].values)) for name, call in calls.items()}
        times = best_times(calls, repeats)
    print(json.dumps({name: [times[name], failed[name]] for name in calls}))


def _stiff(repeats: int) -> None:
    process = measure_process(python_call(__name__, "time_stiff", repeats))
    results = json.loads(process.stdout.splitlines()[-1])
    labels = {
        "alone": f"{ORDINARY:,} ordinary runs",
        "mixed": "the same, with " + " and ".join(f"one at {name} = {value:g}" for name, value in STIFF.items()),
    }
    rows = [
        [labels[name], f"{seconds:.3f}", f"{seconds / results['alone'][0]:.2f}", str(failed)]
        for name, (seconds, failed) in results.items()
    ]
    print_table([f"draws from a file, best of {repeats}", "seconds", "ratio", "runs flagged"], rows)


def main(quick: bool) -> None:
    _sizes((10_000, 100_000) if quick else (100_000, 1_000_000), repeats=1 if quick else 3)
    _stiff(repeats=2 if quick else 5)
