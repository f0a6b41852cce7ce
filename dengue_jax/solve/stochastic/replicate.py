"""A whole stochastic run, observed at regular times."""

import functools
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.core.events import DuePulse
from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.reviews import Memory, Reviews
from dengue_jax.solve.settings import Solver, Status
from dengue_jax.solve.stepping.lanes import SolveMode, any_lane
from dengue_jax.solve.stepping.stepper import BurnInState, select_status
from dengue_jax.solve.stepping.trajectory import Observation, Trajectory
from dengue_jax.solve.stochastic.settings import Stochastic, discrete_states
from dengue_jax.solve.stochastic.tau_leaping import LEAP_CONDITION, TauLeaper
from dengue_jax.solve.stochastic.variates import Stream
from dengue_jax.tracing.times import earliest
from dengue_jax.tracing.trace import PyTree

_TIME_TOLERANCE = 1e-7  # days. Breakpoints this near a step's end count as on it
_EXTINCT_BELOW = 1e-6  # infected individuals, which may include fractions of deterministic mosquitoes
_NEGATIVE_TOLERANCE = 1e-9  # of a propensity
_RUNNING = 1
_FINISHED = 0  # it has failed, or nothing that is read can change any more
_DEFERRED = -1  # it is to be solved again, in a fuller tile


class _ReplicateState(NamedTuple):
    t: Array
    y: State
    fastest_rate: Array  # per day, at which any state emptied or grew in the last attempt at a step
    steps: Array
    violation: Array  # how far any propensity has been below 0, or NaN
    phase: Array  # one of the three above
    campaigns: Memory  # of any triggers

    @property
    def running(self) -> Array:
        return self.phase > _FINISHED


_Carry: TypeAlias = tuple[_ReplicateState, PyTree]  # with the accumulators


def solve_replicate(
    system: System,
    solver: Solver,
    observation: Observation,
    mode: SolveMode,
    burn_in_state: BurnInState | None,
    settings: Stochastic,
    y0: State,
    needs_every_day: bool,
) -> Trajectory:
    """Simulate `system` from the whole individuals `y0`, and observe it, as `solve_trajectory` does.

    Unless it `needs_every_day`, there are no series, and the days after the whole tile has finished are not observed.
    """
    replicate = _Replicate(system, solver, observation, settings, y0, mode.lanes)
    carry = (replicate.start(), observation.accumulators)
    if needs_every_day:
        (end, accumulators), series = lax.scan(replicate.advance, carry, jnp.arange(observation.reading_count))
    else:
        end, accumulators = replicate.advance_while_running(carry)
        series = {}
    final = replicate.reviews.shown(end.campaigns, end.y)
    return Trajectory(accumulators, series, final, select_status(replicate.failures(end), burn_in_state), end.steps)


def round_to_individuals(system: System, y: State, settings: Stochastic) -> State:
    """Round the discrete states. Each remainder is carried on, infected states first, so each total is rounded once."""
    discrete = discrete_states(system, settings)
    other_states = [[name] for name in y if name not in (*system.humans, *system.mosquitoes)]
    rounded = {}
    for group in (system.humans, system.mosquitoes, *other_states):
        total = jnp.zeros_like(y.cases)[..., None]
        for name in sorted(discrete.intersection(group), key=lambda name: (name not in system.infected, name)):
            running_totals = total + jnp.cumsum(y[name].reshape(*y.cases.shape, -1), -1)
            whole_totals = jnp.floor(jnp.concatenate([total, running_totals], -1) + 0.5)
            rounded[name] = jnp.diff(whole_totals).reshape(y[name].shape)
            total = running_totals[..., -1:]
    return y | rounded


class _Replicate:
    """The time loop. The runs of a tile share their readings, but each has its own steps and random numbers."""

    def __init__(
        self,
        system: System,
        solver: Solver,
        observation: Observation,
        settings: Stochastic,
        y0: State,
        lanes: str | None,
    ) -> None:
        self.system = system
        self.solver = solver
        self.observation = observation
        self.settings = settings
        self.y0 = y0
        self.lanes = lanes
        self.zero = jnp.zeros(())
        self.leaper = TauLeaper(system, y0, discrete_states(system, settings), lanes)
        self.stream = Stream.seeded(settings.seed, *settings.stream_ids)
        self.pulses = system.pulses()
        self.reviews = Reviews(system)
        self.states_read = {*observation.observed_states(self.zero, y0), *observation.final_states, *system.infected}

    def start(self) -> _ReplicateState:
        """Return the state after any pulses of day 0."""
        zero = self.zero
        state = _ReplicateState(
            zero, self.y0, zero, jnp.int64(0), zero, jnp.int64(_RUNNING), self.reviews.first_memory(self.y0)
        )
        return self._apply_pulses(state, zero - 1, self.stream.fold_in(0))

    def advance(self, carry: _Carry, reading: Array) -> tuple[_Carry, PyTree]:
        """Step to the time of the reading with this number, and observe the state there."""
        state, accumulators = carry
        start = (reading - 1) / self.observation.per_day
        end = reading / self.observation.per_day
        stream = self.stream.fold_in(reading)

        def is_behind(loop: tuple[Array, _ReplicateState]) -> Array:
            _, state = loop
            return any_lane(state.running & (state.t < end), self.lanes)

        _, state = lax.while_loop(is_behind, lambda loop: self._step(*loop, start, end, stream), (jnp.int32(0), state))
        accumulators, values = self.observation.observe(accumulators, end, self.reviews.shown(state.campaigns, state.y))
        return (self._finish_if_extinct(state, end), accumulators), values

    def advance_while_running(self, carry: _Carry) -> _Carry:
        """Take readings until one after the last run of the tile has stopped, or until the horizon."""

        def has_more(loop: tuple[Array, Array, _Carry]) -> Array:
            reading, last_reading, _ = loop
            return (reading <= last_reading) & (reading < self.observation.reading_count)

        def next_reading(loop: tuple[Array, Array, _Carry]) -> tuple[Array, Array, _Carry]:
            reading, last_reading, carry = loop
            last_reading = jnp.where(any_lane(carry[0].running, self.lanes), reading + 1, last_reading)
            return reading + 1, last_reading, self.advance(carry, reading)[0]

        return lax.while_loop(has_more, next_reading, (jnp.int64(0), jnp.int64(0), carry))[2]

    def _step(
        self, count: Array, state: _ReplicateState, start: Array, end: Array, stream: Stream
    ) -> tuple[Array, _ReplicateState]:
        """Take step number `count` between the readings at `start` and `end`. Return the next number and state."""
        is_moving = state.running & (state.t < end)
        t = self._end_of_step(state, end, is_moving)
        h = t - state.t  # a run that has arrived takes a step of no length, in which nothing happens
        stream = stream.fold_in(count)
        leap = self.leaper.leap((start, state.campaigns), state.t, h, state.y, stream)
        t = jnp.where(leap.is_taken, t, state.t)
        after = state._replace(
            t=t,
            y=leap.y,
            fastest_rate=jnp.where(is_moving, leap.fastest_rate, state.fastest_rate),
            steps=state.steps + is_moving,
            violation=jnp.maximum(state.violation, jnp.where(is_moving, leap.violation, 0)),
        )
        after = self._apply_pulses(after, state.t, stream.fold_in(0))
        if state.campaigns:
            review = functools.partial(self._review, state.t, stream.fold_in(1))
            after = lax.cond(any_lane(self.reviews.is_due(state.t, t), self.lanes), review, lambda same: same, after)
        is_sound = (after.violation <= _NEGATIVE_TOLERANCE) & (after.steps < self.solver.max_steps)
        return count + 1, after._replace(phase=jnp.where(is_sound, state.phase, _FINISHED))

    def _end_of_step(self, state: _ReplicateState, end: Array, is_moving: Array) -> Array:
        """Divide the time to the next breakpoint, or to `end`, into equal steps that meet the leap condition."""
        t = state.t
        next_break = self.reviews.timed(state.campaigns).next_break(t + _TIME_TOLERANCE)
        next_break = earliest(next_break, self.reviews.next_review(t))
        stop = end if next_break is None else jnp.where(next_break < end - _TIME_TOLERANCE, next_break, end)
        remaining = stop - t
        steps_per_day = jnp.maximum(state.fastest_rate / LEAP_CONDITION, 1)
        steps = jnp.ceil(remaining * jnp.maximum(steps_per_day, 1 / self.solver.dt) - 1e-6)
        return jnp.where(is_moving, jnp.where(steps > 1, t + (stop - t) / steps, stop), t)

    def _review(self, since: Array, stream: Stream, state: _ReplicateState) -> _ReplicateState:
        """Hold any review after `since` and by `state.t`. A campaign with no delay acts at once."""
        campaigns, is_new = self.reviews.review(state.campaigns, since, state.t, state.y)
        return self._apply_pulses(state._replace(campaigns=campaigns), state.t, stream, is_new)

    def _apply_pulses(
        self, state: _ReplicateState, since: Array, stream: Stream, is_new: dict[str, Array] | None = None
    ) -> _ReplicateState:
        """Apply the pulses that fall after `since` and by `state.t`."""
        system = self.reviews.timed(state.campaigns, is_new)

        def apply(due: DuePulse, stream: Stream, state: _ReplicateState) -> _ReplicateState:
            y, violation = self.leaper.pulse(system, due, state.t + _TIME_TOLERANCE, state.y, stream)
            return state._replace(y=y, violation=jnp.maximum(state.violation, violation))

        for index, pulse in enumerate(system.pulses()):
            is_due = pulse.falls_in(since + _TIME_TOLERANCE, state.t + _TIME_TOLERANCE)
            due = DuePulse(type(pulse.owner), pulse.name, since + _TIME_TOLERANCE)
            apply_this = functools.partial(apply, due, stream.fold_in(index))
            state = lax.cond(any_lane(is_due, self.lanes), apply_this, lambda state: state, state)
        return state

    def _finish_if_extinct(self, state: _ReplicateState, t: Array) -> _ReplicateState:
        """Finish a run in which nobody is infected, if no rate or later pulse can change a state that is read."""
        if state.campaigns or not self.states_read <= set(self.settings.constant_after_extinction):
            return state
        is_over = state.running & (sum(jnp.sum(state.y[name]) for name in self.system.infected) < _EXTINCT_BELOW)
        changed_by = dict(self.settings.changed_by_pulse)
        for pulse in self.pulses:
            if self.states_read.intersection(changed_by.get(pulse.name, self.y0)):
                is_over &= jnp.isinf(pulse.next_pulse(t + _TIME_TOLERANCE))
        state = state._replace(phase=jnp.where(is_over, _FINISHED, state.phase))
        return state if self.lanes is None else self._defer_survivors(state, t)

    def _defer_survivors(self, state: _ReplicateState, t: Array) -> _ReplicateState:
        """Once enough of a tile has died out, the rest are better solved again from day 0, in full tiles."""
        surviving = lax.pmean(jnp.where(state.running, 1.0, 0.0), self.lanes)
        is_due = (t >= self.settings.deferral_day) & (t == jnp.round(t))
        is_due &= (t.astype(int) & (t.astype(int) - 1)) == 0  # on days that are powers of two
        may_defer = state.running & is_due
        idle_days = (1 - surviving) * (self.observation.days - t)
        repeated_days = 1.5 * surviving * t  # with a margin
        return state._replace(phase=jnp.where(may_defer & (idle_days > repeated_days), _DEFERRED, state.phase))

    def failures(self, end: _ReplicateState) -> list[tuple[Array, Status]]:
        """Return each way to fail, and whether the run did, in order of precedence."""
        out_of_steps = (end.steps >= self.solver.max_steps) & (end.t < self.observation.days)
        is_negative = end.violation > _NEGATIVE_TOLERANCE
        not_finite = ~jnp.isfinite(end.violation + end.fastest_rate + sum(map(jnp.sum, end.y.values())))
        return [
            (end.phase < _FINISHED, Status.pending),
            (not_finite, Status.not_finite),
            (is_negative, Status.negative),
            (out_of_steps, Status.max_steps),
        ]
