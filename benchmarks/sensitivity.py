"""A whole Sobol analysis of sweeps/sensitivity.toml, against SALib with a SciPy loop on every core."""

from __future__ import annotations

import time
import tomllib
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.harness import ROOT, best_times, configure_jax, print_table
from benchmarks.problem import RANGES, Floats, StudyKeys
from benchmarks.rivals import scipy_loop
from dengue_jax.limits import cores

if TYPE_CHECKING:
    import xarray as xr


def _ours(study: StudyKeys) -> xr.Dataset:
    import dengue_jax

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dengue_jax.DengueWarning)  # some outbreaks never start or end
        return dengue_jax.sensitivity(study)


def _our_statistics(outputs: Floats, count: int) -> None:
    """All that the analysis does with the outputs of its runs."""
    from dengue_jax.analysis.sensitivity.methods import sobol_indices
    from dengue_jax.analysis.sensitivity.streaming import GroupSums, Screen
    from dengue_jax.analysis.sensitivity.table import OutputTable, warn_if_unranked

    columns = {str(i): column for i, column in enumerate(outputs)}
    table = OutputTable({name: {} for name in columns})
    screen = Screen(len(RANGES), len(columns), 1e-5)
    blocks = table.in_groups([columns], len(RANGES) + 2)
    indices = sobol_indices(blocks, screen, GroupSums(count, len(columns), 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the stand-in outputs cannot be ranked
        warn_if_unranked(table.dataset(indices, list(RANGES), {}), "ST")


def main(quick: bool) -> None:
    configure_jax()
    try:
        from SALib.analyze.sobol import analyze
        from SALib.sample.sobol import sample
    except ImportError as error:
        print(f"\nSkipped, as the rival needs SALib: {error}.")
        return

    study = tomllib.loads((ROOT / "sweeps" / "sensitivity.toml").read_text(encoding="utf-8"))
    keys = study["sensitivity"]
    repeats = 1 if quick else 3
    count = keys["count"] = 1024 if quick else keys["count"]
    problem = {"num_vars": len(RANGES), "names": list(RANGES), "bounds": [keys["ranges"][n] for n in RANGES]}
    draw = partial(sample, problem, count, calc_second_order=False, seed=0)
    draws = draw()
    metrics = _ours(study).sizes["metric"]  # also compiles, untimed
    # The cost of the statistics does not depend on the values.
    outputs = np.random.default_rng(0).random((metrics, len(draws)))
    timed = draws[: (64 if quick else 768) * cores()]

    with scipy_loop.process_pool() as pool:
        solve = scipy_loop.contender(pool).solve
        solve(timed[: 64 * cores()])  # starts the workers
        calls: dict[str, Callable[[], object]] = {
            "ours": partial(_ours, study),
            "statistics": partial(_our_statistics, outputs, count),
            "loop": partial(solve, timed),
        }
        times = best_times(calls, repeats)
    start = time.perf_counter()
    draw()
    for column in outputs[:2]:
        analyze(problem, column, calc_second_order=False, seed=1)
    salib = time.perf_counter() - start
    theirs = salib + times["loop"] * len(draws) / len(timed)

    print(
        f"\nsir_si, {count:,} base samples, {len(draws):,} runs; best of {repeats}, compilation apart. The SciPy "
        f"loop (odeint 1e-6, {cores()} processes) is timed on {len(timed):,} of the runs and scaled to all. SALib "
        f"samples and analyses in full, once, for 2 metrics; dengue-jax does {metrics}. Both statistics are timed "
        "on random outputs of the same shape."
    )
    rows = [("dengue-jax", times["ours"], times["statistics"]), ("SALib and a SciPy loop", theirs, salib)]
    print_table(
        ["contender", "seconds", "statistics' share", "this / dengue-jax"],
        [[name, f"{total:.2f}", f"{part / total:.1%}", f"{total / times['ours']:.1f}"] for name, total, part in rows],
    )
