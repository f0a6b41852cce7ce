"""One step, or one pulse, of a run in whole individuals: tau-leaping (Gillespie 2001), split by flow.

Flows are drawn one after another, each exactly for the state that those before it left, in the turns that
`splitting.py` plans. Drawing all flows from the state at the start would keep every newcomer idle, and every case
infectious, for half a step too long. A flow's rate is its propensity: the events expected in a day.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.core.events import DuePulse
from dengue_jax.core.flows import Flow
from dengue_jax.core.model import per
from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.reviews import Memory, Reviews
from dengue_jax.solve.stochastic.splitting import (
    Propensities,
    changes_at_ends,
    like_rate,
    linearise,
    max_norm,
    mean_over_exits,
    plan_step,
)
from dengue_jax.solve.stochastic.variates import Stream, binomial, event_count, event_moments
from dengue_jax.tracing.dependence import sources
from dengue_jax.tracing.hoisting import barrier, hoist

LEAP_CONDITION = 0.3001  # the most that a step times the fastest rate should be. Rounding cannot tip 0.3 over it
_REJECTED_ABOVE = 1.5 * LEAP_CONDITION
_MOST_RISE = 16  # of the fastest rate, from one attempt at a step to the next
_INSET = 1e-6  # days. Rates are read this far inside a step's ends, where they may jump
# Each turn of a flow uses three counters of its stream: for its events, its exits, and the rounding of what it counts.
_COUNTERS_PER_TURN = 3
_EXITS = 1
_ROUNDING = 2

Piece = tuple[Array, Memory]  # the time at which a smooth stretch of the system starts, and its triggers' campaigns


class Leap(NamedTuple):
    y: State
    is_taken: Array  # if not, `y` is as it was. That depends on no random number, so it biases nothing
    fastest_rate: Array  # per day, for the length of the next step
    violation: Array  # how far any propensity was below 0, or NaN


class TauLeaper:
    """Draws the flows of `system` that touch a `discrete` state. Flows among the other states move their mean."""

    def __init__(self, system: System, y0: State, discrete: frozenset[str], lanes: str | None) -> None:
        self.reviews = Reviews(system)
        self.discrete = discrete
        self.lanes = lanes
        self.groups = [system.infected, [name for name in system.states() if name not in system.infected]]
        zero = jnp.zeros(())

        def propensities(piece: Piece, t: Array, y: State) -> list[Array]:
            return [zero + flow.rate for flow in self._flows(piece, t, y)]

        piece = (zero, self.reviews.first_memory(y0))
        self.propensities = hoist(propensities, piece, zero, y0)
        read_by_flow = sources(lambda t: self.propensities(piece)(t)(y0), zero)
        self.forced = [index for index, reads_time in enumerate(read_by_flow) if reads_time]

    def _flows(self, piece: Piece, t: Array, y: State) -> list[Flow]:
        start, campaigns = piece
        return self.reviews.timed(campaigns).piece(start).flows(t, y)

    def leap(self, piece: Piece, t: Array, h: Array, y: State, stream: Stream) -> Leap:
        """Take a step of `h` days from `t`, unless the rates turn out to need a shorter one."""
        flows = self._flows(piece, t + h / 2, y)
        in_piece = self.propensities(piece)
        inset = jnp.minimum(_INSET, h / 4)

        @functools.cache
        def propensities_at(share: float) -> Propensities:
            as_written = in_piece(t + inset + share * (h - 2 * inset))
            return lambda y: [_unless_empty(flow, rate, y) for flow, rate in zip(flows, as_written(y), strict=True)]

        plan = plan_step(propensities_at, flows, y, h, self.groups, self.forced)
        is_taken = (plan.fastest_rate * h <= _REJECTED_ABOVE) | (h == 0)
        violations = []
        for number, (index, planned) in enumerate(plan.turns):
            flow = flows[index]
            counter = _COUNTERS_PER_TURN * number
            propensity, slope = self._linearise(propensities_at(0.5), index, flow, y)
            duration = jnp.where(is_taken, planned, 0)
            hazards = jnp.where(propensity > 0, propensity * duration, 0)
            hazard = flow.leaving(hazards, y)
            growth = slope * mean_over_exits(duration, propensity, flow, y)
            if self._is_random(flow):
                events = event_count(stream.uniform(hazard.shape, counter), hazard, growth, self.lanes)
            else:
                events, _ = event_moments(hazard, growth)
            if flow.source is not None:
                events = jnp.minimum(events, y[flow.source])
            events = self._split_among_exits(flow, events, hazards, y, stream, counter)
            y = barrier(self._apply_events(flow, events, y, stream, counter))
            if number >= len(flows) - 1:  # the way back meets each flow once
                violations.append(_negative_part(propensity))
        # What a step that was far too long says of the rates may be wild, or NaN.
        most = _MOST_RISE * _REJECTED_ABOVE / h
        return Leap(y, is_taken, jnp.where(plan.fastest_rate < most, plan.fastest_rate, most), max_norm(violations))

    def _linearise(self, propensities: Propensities, index: int, flow: Flow, y: State) -> tuple[Array, Array]:
        """As `linearise`, but with what one whole event does. In a small group that differs from the derivative."""
        moves_individuals = all(name in self.discrete for name in (flow.source, flow.target) if name)
        if jnp.ndim(flow.rate) or not moves_individuals:
            return linearise(propensities, index, flow, y)
        after = y | {name: y[name] + change for name, change in changes_at_ends(flow, jnp.ones(()), y).items()}
        propensity = propensities(y)[index]
        slope = propensities(after)[index] - propensity
        return propensity, jnp.where(jnp.isfinite(slope), slope, 0)

    def pulse(self, system: System, due: DuePulse, t: Array, y: State, stream: Stream) -> tuple[State, Array]:
        """Return the state after a pulse, and how far any of its flows was below 0 (or NaN).

        Each individual who was there before it moves with its share of the flow as its probability.
        """
        after = y
        unmoved = dict(y)
        mean_unmoved = dict(y)
        violations = []
        for turn, flow in enumerate(system.flows(t, y, due)):
            counter = _COUNTERS_PER_TURN * turn
            size = _unless_empty(flow, jnp.zeros(()) + flow.rate, y)
            mean = jnp.maximum(flow.leaving(size, y), 0)
            u = stream.uniform(mean.shape, counter)
            if not self._is_random(flow):
                events = mean
            elif flow.exactly or flow.source is None:
                events = jnp.floor(mean + u)
            else:
                events = binomial(u, unmoved[flow.source], mean * per(mean_unmoved[flow.source]), self.lanes)
            if flow.source is not None:
                events = jnp.minimum(events, unmoved[flow.source])
                unmoved[flow.source] -= events
                mean_unmoved[flow.source] -= mean
            events = self._split_among_exits(flow, events, size, y, stream, counter)
            after = self._apply_events(flow, events, after, stream, counter)
            violations.append(_negative_part(size))
        return after, max_norm(violations)

    def _is_random(self, flow: Flow) -> bool:
        only_counts = flow.source is None and flow.target is None
        return only_counts or flow.source in self.discrete or flow.target in self.discrete

    def _split_among_exits(
        self, flow: Flow, events: Array, propensity: Array, y: State, stream: Stream, counter: int
    ) -> Array:
        """Share `events` among any competing exits: a multinomial draw, as one conditional binomial after another."""
        if propensity.shape == events.shape:
            return events
        exit_axis = y.cases.ndim
        by_exit = jnp.maximum(jnp.moveaxis(propensity, exit_axis, 0), 0)
        probabilities = by_exit / jnp.maximum(lax.cumsum(by_exit, reverse=True), 1e-300)
        stream = stream.fold_in(counter + _EXITS)

        def take_exit(remaining: Array, index_and_probability: tuple[Array, Array]) -> tuple[Array, Array]:
            index, probability = index_and_probability
            taken = remaining * probability
            if self._is_random(flow):
                taken = binomial(stream.uniform(remaining.shape, index), remaining, probability, self.lanes)
            return remaining - taken, taken

        _, taken = lax.scan(take_exit, events, (jnp.arange(len(by_exit)), probabilities))
        return jnp.moveaxis(taken, 0, exit_axis)

    def _apply_events(self, flow: Flow, events: Array, y: State, stream: Stream, counter: int) -> State:
        for name, sign, amount in flow.changes(events, y):
            if name in self.discrete and name not in (flow.source, flow.target, flow.counts):
                # What is counted by weight is rounded at random: all alike, so that a part stays within its whole.
                amount = jnp.floor(amount + stream.uniform(y[name].shape, counter + _ROUNDING))
            y |= {name: y[name] + amount if sign > 0 else y[name] - amount}
        return y


def _unless_empty(flow: Flow, rate: Array, y: State) -> Array:
    """Nothing can leave an empty state, whatever its rate says: that may be 0 / 0."""
    return rate if flow.source is None else jnp.where(like_rate(y[flow.source], rate, y) <= 0, 0, rate)


def _negative_part(propensity: Array) -> Array:
    return jnp.where(propensity >= 0, 0, propensity)  # which keeps NaN
