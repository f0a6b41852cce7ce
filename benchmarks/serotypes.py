"""`serotypes`: run for run against Numba, a whole vaccine study, and Brazil beside the published figures."""

from __future__ import annotations

import json
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.harness import (
    ROOT,
    Speed,
    best_times,
    configure_jax,
    measure_process,
    print_speeds,
    print_table,
    python_call,
    with_equal_error,
    worst_error,
)
from benchmarks.problem import StudyKeys

if TYPE_CHECKING:
    import xarray as xr

DATA = ROOT.parent / "shared" / "data" / "qdenga-impact"
# The densities at which the study of Cracknell Daniels and others has 10, 20, ... 90 % of nine-year-olds infected.
DENSITIES = [1.170, 1.345, 1.570, 1.818, 2.140, 2.534, 3.077, 3.858, 5.198]
GRID: dict[str, Sequence[float]] = {
    "density": DENSITIES,
    "vaccine_age": list(range(6, 13)),
    "vaccine_coverage": [0.2, 0.4, 0.6, 0.8],
}
COLUMNS = {
    "half_life_short": ["hs[1]", "hs[2]", "hs[2]"],
    "half_life_long": "hl",
    "decay_switch": ["ts[1]", "ts[2]", "ts[2]"],
    "ln_n50": [["lc[1,1]"] * 4, [f"lc[2,{k}]" for k in range(1, 5)], ["lc[3,1]"] * 4],
    "hospital_enhancement": [f"tau[{k}]" for k in range(1, 5)],
    "symptoms_second": "gamma",
    "second_over_first": "rho[1]",
    "later_over_first": "phi",
    "enhancement": "L[1,1]",
    "steepness": "w[1]",
    "hospital_shift": "alpha[1]",
    "young_shift": "beta[1]",
}
METRICS = ["total_cases", "total_symptomatic", "total_hospitalised"]
YEARS = 10
STEPS_A_YEAR = (146, 365, 730)
FINEST = 2920


def _sweep(study: StudyKeys, output: Path | None = None) -> xr.Dataset:
    import dengue_jax

    with warnings.catch_warnings(action="ignore", category=dengue_jax.DengueWarning):
        common = {"model": "serotypes", "days": 365 * YEARS, "output": {"metrics": METRICS}}
        result = dengue_jax.sweep(common | study, output)
    if result.status.any():
        raise SystemExit("some runs failed")
    return result


def _brazil() -> StudyKeys:
    """From the people of 1950, with that year's births and deaths for 98 years, and then the tables to 2024."""
    files = {"births": "births", "death": "death", "people": "people-1950"}
    return {
        "start": "2024-01-01",
        "burn_in": 172 * 365,
        "tables": {name: {"file": DATA / f"brazil-{file}.DERIVED.csv"} for name, file in files.items()},
        "sample": {"file": DATA / "ps_new24.csv", "columns": COLUMNS},
    }


def run_for_run(quick: bool) -> None:
    configure_jax()
    from benchmarks.rivals.numba_serotypes import solve
    from dengue_jax import load_model

    town = load_model("serotypes")
    grid = GRID | ({"vaccine_age": [6]} if quick else {})
    runs = np.stack(np.meshgrid(*grid.values(), indexing="ij"), -1).reshape(-1, len(grid))
    demography = [getattr(town, name) for name in ("births", "death", "people")]

    def rival(runs: np.ndarray, steps: int) -> np.ndarray:
        return solve(runs, demography[0], demography[1], demography[2], YEARS, steps)

    def ours() -> np.ndarray:
        result = _sweep({"grid": grid})
        return np.column_stack([result[name].values.ravel() for name in METRICS])

    calls: dict[str, Callable[[], np.ndarray]] = {
        f"Numba prange RK4, {n} steps a year": partial(rival, runs, n) for n in STEPS_A_YEAR
    }
    calls["dengue-jax"] = ours
    results = {name: call() for name, call in calls.items()}
    exact = rival(runs[::5], FINEST)
    times = best_times(calls, 1 if quick else 3)
    speeds = [Speed(name, len(runs), times[name], worst_error(results[name][::5], exact)) for name in calls]
    print(f"\n{len(runs)} runs of {YEARS} years. Error is that of the three totals, against {FINEST} steps a year.")
    print_speeds(with_equal_error(speeds), speeds[-1])


def whole_study(quick: bool) -> None:
    """Prints the seconds of the first solving, compiling included, and of the same again."""
    study = _brazil() | {"grid": GRID | ({"vaccine_age": [6]} if quick else {})}
    seconds = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            runs = _sweep(study, Path(folder) / "study.nc").status.size
            seconds.append(time.perf_counter() - began)
    print(json.dumps([runs, *seconds]))


def beside_the_study() -> None:
    plans = {"nothing": {}, "vaccine": {"vaccine_coverage": 0.8, "vaccine_age": 6}}
    output = {"metrics": ["total_hospitalised", "sum_seroprevalence_9"]}
    result = _sweep(_brazil() | {"grid": {"density": DENSITIES}, "scenarios": plans, "output": output})
    nothing, vaccine = (result.sel(scenario=name) for name in plans)
    infected = 100 * nothing.sum_seroprevalence_9.mean("run").values / (365 * YEARS + 1)
    averted = 100 * (vaccine.total_hospitalised_averted / nothing.total_hospitalised).values
    rows = [
        [
            f"{density:.3f}",
            str(10 * n),
            f"{ours:.1f}",
            "{1:.1f} ({0:.1f} to {2:.1f})".format(*np.percentile(draws, [2.5, 50, 97.5])),
        ]
        for n, (density, ours, draws) in enumerate(zip(DENSITIES, infected, averted, strict=True), 1)
    ]
    print(
        f"\nBrazil, means over {YEARS} years from 2024; 80 % of six-year-olds vaccinated; median and 95 % of the draws."
    )
    print_table(["density", "infected by 9, the study (%)", "ours (%)", "hospitalisations averted (%)"], rows)
    gap = np.abs(infected - 10 * np.arange(1, 10)).max()
    if gap > 3:
        raise SystemExit(f"seroprevalence is {gap:.1f} points from the study's.")


def main(quick: bool) -> None:
    if DATA.is_dir():
        with tempfile.TemporaryDirectory() as cache:
            done = measure_process(python_call(__name__, "whole_study", quick), {"DENGUE_JAX_CACHE": cache})
        runs, first, again = json.loads(done.stdout)
        print("\nThe whole study of Brazil, with no cache: 172 years of burn-in, and 200 posterior draws.")
        row = [f"{runs:,}", f"{first:.0f}", f"{first - again:.0f}", f"{done.peak_bytes / 1e6:.0f}"]
        print_table(["runs", "seconds", "of which importing and compiling", "peak MB"], [row])
        beside_the_study()
    else:
        print("\nBrazil is skipped: the folder of real data files is not beside the checkout.")
    run_for_run(quick)
