"""One step, or one pulse, of a run in whole individuals.

Flows are drawn one after another, each exactly for the state that those before it left: forward through the list for
half the step, and back for the other half. That is Strang's splitting, whose bias falls with the square of the step
however few the infected are. Drawing all flows from the state at the start would keep every newcomer idle, and every
case infectious, for half a step too long.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.core.events import DuePulse
from dengue_jax.core.flows import Flow
from dengue_jax.core.model import per
from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.stepping.lanes import largest
from dengue_jax.solve.stochastic.variates import Stream, binomial, event_count, moments
from dengue_jax.tracing.hoisting import barrier, hoist

_SHARPEST = 2.0  # a day. An element whose rate rises faster is being filled by others


class Leaper:
    """`whole` are the states that are drawn; flows among the others move their mean."""

    def __init__(self, model: System, y0: State, whole: frozenset[str], lanes: str | None) -> None:
        self.model, self.whole, self.lanes, zero = model, whole, lanes, jnp.zeros(())

        def rates(began: Array, t: Array, y: State) -> list[Array]:
            return [zero + one.rate for one in model.piece(began).flows(t, y)]

        self.rates = hoist(rates, zero, zero, y0)

    def _drawn(self, one: Flow) -> bool:
        return bool({one.source, one.target} & self.whole) or one.source is one.target is None

    def _slope(self, rates: Any, n: int, one: Flow, y: State) -> tuple[Array, Array, Array]:
        """A flow's rate; how each of its own events changes that; and what else its elements do to one another's."""
        lone = jnp.ndim(one.rate) == 0
        push = _changes(one, jnp.ones(()) if lone else rates(y)[n], y)
        rate, change = jax.jvp(lambda some: rates(y | some)[n], ({name: y[name] for name in push},), (push,))
        if lone:
            return rate, change, jnp.zeros(())
        total, change = one.leaving(rate, y), one.leaving(change, y)
        slope = -total * per(y[one.source or ""]) if one.travel else jnp.minimum(change * per(total), _SHARPEST)
        return rate, slope, change - slope * total

    def pace(self, began: Array, y: State) -> Array:
        """The quickest that any flow changes its own rate."""
        rates, flows = self.rates(began)(began), self.model.piece(began).flows(began, y)
        return _fastest([self._slope(rates, n, one, y)[1] for n, one in enumerate(flows)])

    def leap(self, began: Array, t: Array, h: Array, y: State, stream: Stream) -> tuple[State, Array, Array]:
        """The state `h` after `t`, on the day that `began`; the pace; and how far any rate was below 0, or NaN."""
        rates, flows = self.rates(began)(t + h / 2), self.model.piece(began).flows(t + h / 2, y)
        slopes, faults, last = [], [], len(flows) - 1
        for turn, n in enumerate([*range(last), *range(last, -1, -1)]):
            one, length = flows[n], h if n == last else h / 2
            rate, slope, rest = self._slope(rates, n, one, y)
            total = one.leaving(rate, y)
            hazard, growth = (total + rest * length / 2) * length, jnp.clip(slope * length, -30, 3)
            hazard = jnp.where(hazard > 0, hazard, 0)
            if self._drawn(one):
                moved = event_count(stream.uniform(total.shape, 3 * turn), hazard, growth, self.lanes)
            else:
                moved = moments(hazard, growth)[0]
            if one.source is not None:
                moved = jnp.minimum(moved, y[one.source])
            y = barrier(self._moved(one, self._shared_out(one, moved, rate, y, stream, turn), y, stream, turn))
            slopes += [slope] * (turn >= last)
            faults += [jnp.where(rate >= 0, 0, rate)] * (turn >= last)
        return y, _fastest(slopes), _fastest(faults)

    def pulse(self, due: DuePulse, t: Array, y: State, stream: Stream) -> tuple[State, Array]:
        """The state after a pulse, in which each individual moves with its share of the flow as its chance."""
        after, faults = y, []
        left, expected = dict(y), dict(y)  # of those who were there before it: the unmoved, and their mean
        for turn, one in enumerate(self.model.flows(t, y, due)):
            rate = jnp.zeros(()) + one.rate
            moved = total = jnp.maximum(one.leaving(rate, y), 0)
            u = stream.uniform(total.shape, 3 * turn)
            if self._drawn(one) and (one.exactly or one.source is None):
                moved = jnp.floor(total + u)
            elif self._drawn(one) and one.source is not None:
                moved = binomial(u, left[one.source], total * per(expected[one.source]), self.lanes)
            if one.source is not None:
                moved = jnp.minimum(moved, left[one.source])
                left[one.source] -= moved
                expected[one.source] -= total
            after = self._moved(one, self._shared_out(one, moved, rate, y, stream, turn), after, stream, turn)
            faults.append(jnp.where(rate >= 0, 0, rate))
        return after, _fastest(faults)

    def _shared_out(self, one: Flow, moved: Array, rate: Array, y: State, stream: Stream, turn: int) -> Array:
        """`moved` among the ways out, if there are several."""
        if rate.shape == moved.shape:
            return moved
        axis = y.cases.ndim
        ways = jnp.maximum(jnp.moveaxis(rate, axis, 0), 0)
        shares = ways / jnp.maximum(lax.cumsum(ways, reverse=True), 1e-300)  # of those who are left
        branch = stream.branch(3 * turn + 1)

        def take(left: Array, way: tuple[Array, Array]) -> tuple[Array, Array]:
            some = left * way[1]
            if self._drawn(one):
                some = binomial(branch.uniform(left.shape, way[0]), left, way[1], self.lanes)
            return left - some, some

        return jnp.moveaxis(lax.scan(take, moved, (jnp.arange(len(ways)), shares))[1], 0, axis)

    def _moved(self, one: Flow, moved: Array, y: State, stream: Stream, turn: int) -> State:
        for name, sign, amount in one.changes(moved, y):
            if name in self.whole and name not in (one.source, one.target, one.counts):
                # What is counted by weight is rounded at random: all alike, so that a part stays within its whole.
                amount = jnp.floor(amount + stream.uniform(y[name].shape, 3 * turn + 2))
            y |= {name: y[name] + amount if sign > 0 else y[name] - amount}
        return y


def _changes(one: Flow, moved: Array, y: State) -> dict[str, Array]:
    """Those of the two ends of a flow."""
    found = {name: jnp.zeros_like(y[name]) for name in (one.source, one.target) if name}
    if one.source:
        found[one.source] -= one.leaving(moved, y)
    if one.target:
        found[one.target] += one.arriving(moved, y)
    return found


def _fastest(values: list[Array]) -> Array:
    return functools.reduce(jnp.maximum, (largest(jnp.abs(x), range(x.ndim)) for x in values), jnp.zeros(()))
