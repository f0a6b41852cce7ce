"""A whole run, read at regular times."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.settings import Solver, in_precision
from dengue_jax.solve.stepping.lanes import LANES, SINGLE_RUN, SolveMode, gather_lanes, own_lane
from dengue_jax.solve.stepping.stepper import BurnInState, SolverState, Stepper
from dengue_jax.tracing.dependence import reads
from dengue_jax.tracing.times import time_tolerance

Carry = tuple[SolverState, Any]


class Snapshot(NamedTuple):
    """A run before its reading number `tick`."""

    progress: SolverState
    tally: Any
    series: Any
    tick: Array


class Fork(NamedTuple):
    """Lets runs that are the same until some day solve those days once.

    The run takes up `earlier`, unless it is `fresh`, and is noted down as it stands on `day`.
    """

    earlier: Snapshot | None
    fresh: Array
    day: Array


class Trajectory(NamedTuple):
    tally: Any  # what `observe` carried to the end
    series: Any  # what it gave at each time, with time as the first axis
    final: State
    status: Array
    steps: Array
    midway: Snapshot | None  # at the fork


def trajectory(
    model: System,
    solver: Solver,
    days: int,
    observe: Callable[[Any, Array, State], tuple[Any, Any]],
    tally: Any = None,
    *,
    per_day: int = 1,
    mode: SolveMode = SINGLE_RUN,
    fork: Fork | None = None,
    wanted: Collection[str] = (),
    burn_in_state: BurnInState | None = None,
) -> Trajectory:
    """Solve `model`, and scan `observe(tally, t, y) -> (tally, series)` over it, `per_day` times a day.

    Lockstep is for use under `vmap` with the axis name `LANES`. The `wanted` states are read from `final`.
    A model with a burn-in needs its outcome, `burn_in_state`.
    """
    model, solver = in_precision((model, solver.completed(days)), solver.precision)
    zero, y0 = (
        jnp.zeros((), solver.precision),
        in_precision(burn_in_state.y if burn_in_state else model.initial_state(), solver.precision),
    )
    needed = reads(lambda y: observe(tally, zero, y), y0)
    stepper = Stepper(model, solver, days, [name for name in needed if needed[name]], mode, wanted, burn_in_state)
    times = jnp.asarray(np.arange(days * per_day + 1) / per_day, solver.precision)

    def advance(carry: Carry, t: Array, limit: Array | None = None) -> tuple[Carry, Any]:
        progress, tally = carry

        # Stepping past `t` means that a pulse at `t` has been applied when the state is read.
        def behind(now: SolverState) -> Array:
            return (now.t <= t + time_tolerance(t)) & (now.t < days)

        progress = stepper.until(progress, behind, limit)
        tally, series = observe(tally, t, y0 | stepper.read(progress, t))
        return (progress, tally), series

    if fork is None:
        body = jax.checkpoint(advance) if mode.reverse else advance
        (end, tally), series = lax.scan(body, (stepper.start(), tally), times)
        return Trajectory(tally, series, y0 | end.y, stepper.status(end), end.steps, None)

    lanes = None if mode.lockstep is None else LANES

    def leg(run: Snapshot, day: Array) -> Snapshot:
        def read(tick: Array, run: Snapshot) -> Snapshot:
            carry, values = advance((run.progress, run.tally), times[tick], day.astype(solver.precision))
            values = gather_lanes(values, lanes)
            series = jax.tree.map(lambda x, new: lax.dynamic_update_index_in_dim(x, new, tick, 0), run.series, values)
            return Snapshot(*carry, series, tick + 1)

        return lax.fori_loop(run.tick, jnp.minimum(day * per_day, len(times)), read, run)

    def afresh() -> Snapshot:
        example = gather_lanes(observe(tally, zero, y0)[1], lanes)
        blank = jax.tree.map(lambda x: jnp.zeros((len(times), *x.shape), x.dtype), example)
        return Snapshot(stepper.start(), tally, blank, jnp.int32(0))

    def both(runs: tuple[Snapshot, Snapshot], day: Array) -> tuple[tuple[Snapshot, Snapshot], None]:
        return (leg(runs[0], day), runs[0]), None

    if (earlier := fork.earlier) is None:
        first = earlier = afresh()
    else:
        first = lax.cond(fork.fresh, afresh, lambda: earlier._replace(progress=stepper.resumed(earlier.progress)))
    # Both legs are passes of one loop, so the stepper is compiled once.
    (last, midway), _ = lax.scan(both, (first, earlier), jnp.stack([fork.day, jnp.int32(days + 1)]))
    end = last.progress
    return Trajectory(
        last.tally, own_lane(last.series, lanes, axis=1), y0 | end.y, stepper.status(end), end.steps, midway
    )
