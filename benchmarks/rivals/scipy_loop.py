"""SciPy loops over a process pool: a contender, and the reference that errors are measured against."""

import math
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
from scipy.integrate import odeint, solve_ivp
from threadpoolctl import threadpool_limits

from benchmarks.problem import DAYS, START, Contender, Floats, rates
from dengue_jax.limits import cores

TIMES = np.arange(DAYS + 1.0)


def _field(t: float, y: Floats, draw: list[float]) -> tuple[float, ...]:
    return rates(y.tolist(), draw, math.cos(2 * math.pi / 365 * t))  # Python floats beat NumPy scalars


def _dop853(draw: list[float]) -> tuple[float, float]:
    solution = solve_ivp(_field, (0, DAYS), START, "DOP853", TIMES, args=(draw,), rtol=1e-11, atol=1e-11)
    if not solution.success:
        raise RuntimeError(f"the reference failed on {draw}: {solution.message}")
    return solution.y[1].max(), solution.y[-1, -1]


def _odeint(draw: list[float]) -> tuple[float, float]:
    # odeint steps and interpolates in compiled code, where solve_ivp does both from Python.
    states = odeint(_field, START, TIMES, args=(draw,), rtol=1e-6, atol=1e-6, tfirst=True)
    return states[:, 1].max(), states[-1, -1]


def _solve(pool: Executor, run: Callable[[list[float]], tuple[float, float]], draws: Floats) -> Floats:
    return np.array(list(pool.map(run, draws.tolist(), chunksize=16)))


def _one_thread() -> None:
    """Each process has one core, on which BLAS threads would only spin against the others'."""
    threadpool_limits(1)


@contextmanager
def process_pool() -> Iterator[Executor]:
    # Forking a process that has started JAX's threads can deadlock.
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn"), _one_thread) as pool:
        yield pool


def reference(pool: Executor, draws: Floats) -> Floats:
    return _solve(pool, _dop853, draws)


def contender(pool: Executor) -> Contender:
    return Contender("SciPy odeint 1e-6, process pool", partial(_solve, pool, _odeint), 512 * cores())
