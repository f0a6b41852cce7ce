"""A whole run, read at regular times."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dengue_jax.models.base import Model
from dengue_jax.models.state import State
from dengue_jax.models.time import slack
from dengue_jax.solve.lanes import ALONE, LANES, Manner, own, side_by_side
from dengue_jax.solve.precision import in_precision
from dengue_jax.solve.settings import Solver
from dengue_jax.solve.stepper import Earlier, Progress, Stepper
from dengue_jax.solve.tracing import reads

Carry = tuple[Progress, Any]


class Midway(NamedTuple):
    """A run before its reading number `tick`."""

    progress: Progress
    tally: Any
    series: Any
    tick: Array


class Fork(NamedTuple):
    """Lets runs that are the same until some day solve those days once.

    The run takes up `earlier`, unless it is `fresh`, and is noted down as it stands on `day`.
    """

    earlier: Midway | None
    fresh: Array
    day: Array


class Trajectory(NamedTuple):
    tally: Any  # what `observe` carried to the end
    series: Any  # what it gave at each time, with time as the first axis
    final: State
    status: Array
    steps: Array
    midway: Midway | None  # at the fork


def trajectory(
    model: Model,
    solver: Solver,
    days: int,
    observe: Callable[[Any, Array, State], tuple[Any, Any]],
    tally: Any = None,
    *,
    per_day: int = 1,
    manner: Manner = ALONE,
    fork: Fork | None = None,
    wanted: Collection[str] = (),
    burnt: Earlier | None = None,
) -> Trajectory:
    """Solve `model`, and scan `observe(tally, t, y) -> (tally, series)` over it, `per_day` times a day.

    Lockstep is for use under `vmap` with the axis name `LANES`. The `wanted` states are read from `final`.
    A model with a burn-in needs its outcome, `burnt`.
    """
    model, solver = in_precision((model, solver.completed(days)), solver.precision)
    zero, y0 = (jnp.zeros((), solver.precision), in_precision(burnt.y if burnt else model.start(), solver.precision))
    needed = reads(lambda y: observe(tally, zero, y), y0)
    stepper = Stepper(model, solver, days, [name for name in needed if needed[name]], manner, wanted, burnt)
    times = jnp.asarray(np.arange(days * per_day + 1) / per_day, solver.precision)

    def advance(carry: Carry, t: Array, limit: Array | None = None) -> tuple[Carry, Any]:
        progress, tally = carry

        # Stepping past `t` means that a pulse at `t` has been applied when the state is read.
        def behind(now: Progress) -> Array:
            return (now.t <= t + slack(t)) & (now.t < days)

        progress = stepper.until(progress, behind, limit)
        tally, series = observe(tally, t, y0 | stepper.read(progress, t))
        return (progress, tally), series

    if fork is None:
        body = jax.checkpoint(advance) if manner.reverse else advance
        (end, tally), series = lax.scan(body, (stepper.start(), tally), times)
        return Trajectory(tally, series, y0 | end.y, stepper.status(end), end.steps, None)

    lanes = None if manner.lockstep is None else LANES

    def leg(run: Midway, day: Array) -> Midway:
        def read(tick: Array, run: Midway) -> Midway:
            carry, values = advance((run.progress, run.tally), times[tick], day.astype(solver.precision))
            values = side_by_side(values, lanes)
            series = jax.tree.map(lambda x, new: lax.dynamic_update_index_in_dim(x, new, tick, 0), run.series, values)
            return Midway(*carry, series, tick + 1)

        return lax.fori_loop(run.tick, jnp.minimum(day * per_day, len(times)), read, run)

    def afresh() -> Midway:
        example = side_by_side(observe(tally, zero, y0)[1], lanes)
        blank = jax.tree.map(lambda x: jnp.zeros((len(times), *x.shape), x.dtype), example)
        return Midway(stepper.start(), tally, blank, jnp.int32(0))

    def both(runs: tuple[Midway, Midway], day: Array) -> tuple[tuple[Midway, Midway], None]:
        return (leg(runs[0], day), runs[0]), None

    if (earlier := fork.earlier) is None:
        first = earlier = afresh()
    else:
        first = lax.cond(fork.fresh, afresh, lambda: earlier._replace(progress=stepper.resumed(earlier.progress)))
    # Both legs are passes of one loop, so the stepper is compiled once.
    (last, midway), _ = lax.scan(both, (first, earlier), jnp.stack([fork.day, jnp.int32(days + 1)]))
    end = last.progress
    return Trajectory(last.tally, own(last.series, lanes, axis=1), y0 | end.y, stepper.status(end), end.steps, midway)
