"""The main sweep against its rivals: the same draws, in one process, with error beside speed."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.harness import Speed, Unavailable, best_times, configure_jax, print_speeds, worst_error
from benchmarks.problem import DAYS, RANGES, Contender, Floats, StudyKeys, study
from benchmarks.rivals import heyoka_batch, scipy_loop, simd_c

if TYPE_CHECKING:
    import xarray as xr

CHECKED = 256
OURS = "dengue-jax"


def _columns(result: xr.Dataset, *names: str) -> Floats:
    return np.column_stack([result[name].values for name in names]).astype(np.float64)


def _metrics(settings: StudyKeys) -> Floats:
    import dengue_jax

    return _columns(dengue_jax.sweep(settings), "peak", "total_cases")


def _rivals(pool: Executor, draws: Floats) -> list[Contender]:
    from benchmarks.rivals import plain_diffrax

    def numba() -> list[Contender]:
        try:
            from benchmarks.rivals import numba_rk4
        except ImportError as error:
            raise Unavailable(str(error)) from error
        return numba_rk4.contenders()

    builders: dict[str, Callable[[], list[Contender]]] = {
        "SciPy": lambda: [scipy_loop.contender(pool)],
        "diffrax": lambda: [plain_diffrax.contender(draws, sharded=False)],
        "sharded diffrax": lambda: [plain_diffrax.contender(draws, sharded=True)],
        "Numba": numba,
        "SIMD C": lambda: [simd_c.contender(draws, steps) for steps in (4, 6)],
        "heyoka": lambda: [heyoka_batch.contender(pool)],
        "Taylor in C": lambda: [simd_c.taylor_contender(draws)],
    }
    rivals = []
    for name, build in builders.items():
        try:
            rivals += build()
        except Unavailable as reason:
            print(f"\nSkipped {name}: {reason}.")
    return rivals


def main(quick: bool) -> None:
    configure_jax()
    import jax

    import dengue_jax

    count, repeats = (2**15, 2) if quick else (2**17, 9)
    if jax.default_backend() != "cpu":
        count *= 8  # enough to fill an accelerator
    draws = _columns(dengue_jax.sweep(study(count)), *RANGES)

    with scipy_loop.process_pool() as pool:
        exact = scipy_loop.reference(pool, draws[:CHECKED])
        calls = {
            rival.name: partial(rival.solve, draws[: rival.limit and max(rival.limit, CHECKED)])
            for rival in _rivals(pool, draws)
        }
        calls[OURS] = partial(_metrics, study(count))
        calls[f"{OURS}, float32"] = partial(_metrics, study(count) | {"solver": {"precision": "float32"}})
        calls[f"{OURS}, by XLA"] = partial(_metrics, study(count) | {"solver": {"engine": "xla"}})
        results = {name: call() for name, call in calls.items()}  # also compiles each, untimed
        times = best_times(calls, repeats)

    speeds = {
        name: Speed(name, len(result), times[name], worst_error(result[:CHECKED], exact[:, -result.shape[1] :]))
        for name, result in results.items()
    }
    print(
        f"\nSeasonal sir_si, {DAYS} days, {count:,} Sobol draws; best of {repeats}, compilation apart. "
        "A contender with fewer runs timed took the first draws only. "
        f"Error is that of peak and total_cases on the first {CHECKED}, against SciPy DOP853 at 1e-11."
    )
    print_speeds(list(speeds.values()), speeds[OURS])
    for name, result in results.items():
        if failed := np.count_nonzero(~np.isfinite(result).all(axis=1)):
            print(f"\n{name} gave no result for {failed:,} runs.")
