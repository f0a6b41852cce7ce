"""A whole run with chance, read at regular times."""

import functools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.core.events import DuePulse
from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.settings import Solver, Status
from dengue_jax.solve.stepping.lanes import LANES, SolveMode, any_lane
from dengue_jax.solve.stepping.trajectory import Trajectory
from dengue_jax.solve.stochastic.settings import Stochastic
from dengue_jax.solve.stochastic.tau_leaping import Leaper
from dengue_jax.solve.stochastic.variates import Stream, stream_of
from dengue_jax.tracing.dependence import reads

_STRIDE = 0.3001  # the most that a step may be, times the pace. Round rates then fall on no edge
_SOON = 1e-7  # days. Breaks this near a step's end count as on it
_GONE = 1e-6  # infected mosquitoes, where they are not whole


class Run(NamedTuple):
    t: Array
    y: State
    pace: Array
    steps: Array
    fault: Array  # how far any rate has been below 0, or NaN
    live: Array  # 1 while it is being solved, 0 once nothing that is read can change, and -1 if put off


def whole_states(model: System, chance: Stochastic) -> frozenset[str]:
    every = {*model.compartments, "cases"}
    return frozenset(every if chance.mosquitoes else every - (model.states().keys() - {*model.humans}))


def rounded(model: System, y: State, chance: Stochastic) -> State:
    """Each remainder is carried to the next element, infected states first, so that each total is rounded once."""
    whole, found = whole_states(model, chance), {}
    others = [[name] for name in y if name not in (*model.humans, *model.mosquitoes)]
    for names in (model.humans, model.mosquitoes, *others):
        before = jnp.zeros_like(y.cases)[..., None]
        for name in sorted(whole.intersection(names), key=lambda name: (name not in model.infected, name)):
            sums = before + jnp.cumsum(y[name].reshape(*y.cases.shape, -1), -1)
            found[name] = jnp.diff(jnp.floor(jnp.concatenate([before, sums], -1) + 0.5)).reshape(y[name].shape)
            before = sums[..., -1:]
    return y | found


def infected(model: System, y: State) -> Array:
    return sum(jnp.sum(y[name]) for name in model.infected)  # type: ignore[return-value]


def replicate(
    model: System,
    solver: Solver,
    chance: Stochastic,
    y0: State,
    days: int,
    observe: Callable[[Any, Array, State], tuple[Any, Any]],
    tally: Any,
    *,
    per_day: int,
    mode: SolveMode,
    wanted: Collection[str],
    brief: bool,
) -> Trajectory:
    """As `trajectory`. If `brief`, there are no series, and `observe` need not see the days after extinction."""
    lanes, zero = None if mode.lockstep is None else LANES, jnp.zeros(())
    leaper, stream = (Leaper(model, y0, whole_states(model, chance), lanes), stream_of(chance.seed, *chance.place))
    pulses = model.pulses()
    read = {name for name, used in reads(lambda y: observe(tally, zero, y), y0).items() if used}
    read |= {*wanted, *model.infected}
    wakers = [pulse for pulse in pulses if read & set(dict(chance.stirred).get(pulse.name, y0))]

    # Noise falls as the root of the population, and bias as the square of the step: this keeps the bias the smaller.
    fineness = jnp.floor(jnp.clip((jnp.sum(model.population(y0)) / 1e6) ** 0.25 + 1e-6, 1, 6))

    def apply(due: DuePulse, stream: Stream, run: Run) -> Run:
        y, fault = leaper.pulse(due, run.t + _SOON, run.y, stream)
        return run._replace(y=y, fault=jnp.maximum(run.fault, fault))

    def pulsed(run: Run, since: Array, stream: Stream) -> Run:
        for n, pulse in enumerate(pulses):
            falls = pulse.falls_in(since + _SOON, run.t + _SOON)
            acts = functools.partial(apply, DuePulse(type(pulse.owner), pulse.name, since + _SOON), stream.branch(n))
            run = lax.cond(any_lane(falls, lanes), acts, lambda run: run, run)
        return run

    def step(began: Array, end: Array, today: Stream, carry: tuple[Array, Run]) -> tuple[Array, Run]:
        count, run = carry
        going, stop = (run.live > 0) & (run.t < end), model.next_break(run.t + _SOON)
        stop = end if stop is None else jnp.where(stop < end - _SOON, stop, end)
        parts = jnp.ceil(
            (stop - run.t) * jnp.maximum(fineness * jnp.maximum(run.pace / _STRIDE, 1), 1 / solver.dt) - 1e-6
        )
        t = jnp.where(going, jnp.where(parts > 1, run.t + (stop - run.t) / parts, stop), run.t)
        # A run that has arrived takes a step of no length, in which nothing happens.
        y, pace, fault = leaper.leap(began, run.t, t - run.t, run.y, now := today.branch(count))
        pace, fault = jnp.where(going, pace, run.pace), jnp.maximum(run.fault, jnp.where(going, fault, 0))
        after = pulsed(Run(t, y, pace, run.steps + going, fault, run.live), run.t, now.branch(0))
        sound = (after.fault <= 1e-9) & (after.steps < solver.max_steps) & (pace < jnp.inf)
        return count + 1, after._replace(live=jnp.where(sound, run.live, 0))

    def settled(run: Run, t: Array) -> Run:
        if not read <= set(chance.still):
            return run
        over = (run.live > 0) & (infected(model, run.y) < _GONE)
        for pulse in wakers:
            over &= jnp.isinf(pulse.next_pulse(t + _SOON))
        live = jnp.where(over, 0, run.live)
        if lanes is not None:
            # Once enough of a tile has died out, the rest are better solved again from day 0, in full tiles.
            share = lax.pmean(jnp.where(live > 0, 1.0, 0.0), lanes)
            due = (t >= chance.patience) & (t == jnp.round(t)) & ((t.astype(int) & (t.astype(int) - 1)) == 0)
            live = jnp.where((live > 0) & due & ((1 - share) * (days - t) > 1.5 * share * t), -1, live)
        return run._replace(live=live)

    def advance(carry: tuple[Run, Any], tick: Array) -> tuple[tuple[Run, Any], Any]:
        run, tally = carry
        began, end = (tick - 1) / per_day, tick / per_day

        def behind(carry: tuple[Array, Run]) -> Array:
            return any_lane((carry[1].live > 0) & (carry[1].t < end), lanes)

        run = lax.while_loop(behind, functools.partial(step, began, end, stream.branch(tick)), (jnp.int32(0), run))[1]
        tally, series = observe(tally, end, run.y)
        return (settled(run, end), tally), series

    first = pulsed(Run(zero, y0, zero, jnp.int64(0), zero, jnp.int64(1)), zero - 1, stream.branch(0))
    series: Any = {}
    carry, ticks = (first._replace(pace=leaper.pace(zero, first.y)), tally), days * per_day + 1
    if brief:

        def more(loop: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
            tick, last, carry = loop
            last = jnp.where(any_lane(carry[0].live > 0, lanes), tick + 1, last)
            return tick + 1, last, advance(carry, tick)[0]

        start = jnp.int64(0), jnp.int64(0), carry
        run, tally = lax.while_loop(lambda loop: (loop[0] <= loop[1]) & (loop[0] < ticks), more, start)[2]
    else:
        (run, tally), series = lax.scan(advance, carry, jnp.arange(ticks))
    outcomes = {
        Status.max_steps: (run.steps >= solver.max_steps) & (run.t < days),
        Status.negative: run.fault > 1e-9,
        Status.not_finite: ~jnp.isfinite(run.fault + run.pace + sum(map(jnp.sum, run.y.values()))),
        Status.pending: run.live < 0,
    }
    status = jnp.int8(Status.ok)
    for code, case in outcomes.items():
        status = jnp.where(case, jnp.int8(code), status)
    return Trajectory(tally, series, run.y, status, run.steps, None)
