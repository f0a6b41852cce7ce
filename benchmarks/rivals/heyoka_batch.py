"""heyoka's batch Taylor integrator (Biscani and Izzo 2021), in a pool of processes. It is asked for no daily peak."""

import functools
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from benchmarks import problem
from benchmarks.harness import Unavailable
from benchmarks.problem import Contender, Floats
from dengue_jax.limits import cores

if TYPE_CHECKING:
    from heyoka import taylor_adaptive_batch_dbl

WIDTH = 8  # runs in a batch
TOLERANCE = 1e-7  # the finest power of ten at which its error is not below ours
START = np.delete(problem.START, 2) / problem.N_H  # without R_h; as shares, since one tolerance serves all states


@functools.cache
def _integrator() -> "taylor_adaptive_batch_dbl":
    import heyoka

    S_h, I_h, S_m, I_m, cases = heyoka.make_vars("S_h", "I_h", "S_m", "I_m", "cases")
    to_human, to_mosquito, leaving, mu_m = (heyoka.par[index] for index in range(4))
    new = to_human * (I_m * S_h)
    bitten = to_mosquito * (I_h * S_m)
    mosquitoes = problem.N_M / problem.N_H * (1 + problem.SEASONALITY * heyoka.cos(2 * np.pi / 365 * heyoka.time))
    equations = [
        (S_h, problem.MU_H * (1 - S_h) - new),
        (I_h, new - leaving * I_h),
        (S_m, mu_m * (mosquitoes - S_m) - bitten),
        (I_m, bitten - mu_m * I_m),
        (cases, new),
    ]
    state = np.zeros((len(equations), WIDTH))
    return heyoka.taylor_adaptive_batch(equations, state, pars=np.zeros((4, WIDTH)), tol=TOLERANCE, fast_math=True)


def _total_cases(draws: Floats) -> Floats:
    integrator = _integrator()
    state = integrator.state
    parameters = integrator.pars
    rates = problem.pad(draws, WIDTH) * [problem.BITING, problem.BITING, 1, 1] + [0, 0, problem.MU_H, 0]
    batches = rates.reshape(-1, WIDTH, 4).transpose(0, 2, 1)
    start = np.repeat(START[:, None], WIDTH, 1)
    cases = np.empty((len(batches), WIDTH))
    for index, batch in enumerate(batches):
        integrator.set_time(0.0)
        state[:] = start
        parameters[:] = batch
        integrator.propagate_until(float(problem.DAYS))
        cases[index] = state[-1]
    return cases.ravel()[: len(draws)] * problem.N_H


def contender(pool: Executor) -> Contender:
    try:
        import heyoka  # noqa: F401
    except ImportError as error:
        raise Unavailable(f"{error}; run `pip install heyoka`") from error

    def solve(draws: Floats) -> Floats:
        return np.concatenate(list(pool.map(_total_cases, np.array_split(draws, 4 * cores()))))[:, None]

    return Contender(f"heyoka {TOLERANCE:g}, batches of {WIDTH}, total_cases only", solve)
