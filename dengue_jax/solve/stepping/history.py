"""The stored past of a delay equation: a ring of the latest steps, each as a polynomial through its values at nodes."""

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.stepping.lanes import gather_lanes, own_lane
from dengue_jax.tracing.times import earliest, time_tolerance

_NODES = (0.0, 0.15, 0.5, 0.85, 1.0)
# A jump in the state returns a delay later as a jump in the rates, and each time after that one
# derivative smoother. Steps end on these first echoes; error control copes with the later ones.
_ECHOES = 3


class History(NamedTuple):
    """Step number `n` is in row `n % size`. One more row, the last, holds the time before the start."""

    steps: Array
    starts: Array
    lengths: Array
    values_at: State  # of shape (size + 1, nodes), and then any runs and patches
    overrun: Array

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @staticmethod
    def before_start(values: State, size: int, lanes: str | None) -> "History":
        """`size` is a power of two. `lanes`, here and below, names an axis of runs that share a delay."""
        values = gather_lanes(values, lanes)
        dtype = jnp.result_type(*values.values())
        rows = jax.tree.map(lambda x: jnp.zeros((size + 1, len(_NODES), *x.shape), dtype).at[size].set(x), values)
        return History(jnp.int32(0), jnp.zeros(size + 1, dtype), jnp.ones(size + 1, dtype), rows, jnp.bool_(False))

    def recorded(
        self, t0: Array, t1: Array, remembered: Callable[[float], State], accept: Array, lanes: str | None
    ) -> "History":
        """With a step added, whose values at a share of its length are `remembered(share)`.

        A rejected step is written too, and then overwritten: that is cheaper than choosing between rings.
        """
        row, values = (self.steps & (self.size - 1), lax.optimization_barrier([remembered(node) for node in _NODES]))
        starts, lengths, rings = _put(self.starts, t0, row), _put(self.lengths, t1 - t0, row), self.values_at
        # Stacking the nodes first would not be vectorised.
        for node, new in enumerate(gather_lanes(values, lanes)):
            rings = jax.tree.map(lambda ring, x, node=node: _put(ring, x, row, jnp.int32(node)), rings, new)
        return History(self.steps + accept, starts, lengths, rings, self.overrun)

    def _oldest(self) -> Array:
        return jnp.maximum(self.steps - self.size + 1, 0)

    def checked(self, t: Array, origin: int) -> "History":
        """Marked as overrun if time `t` has already been overwritten. The run began at `origin`."""
        lost = (self._oldest() > 0) & (t >= origin) & (t < _row(self.starts, self._oldest() & (self.size - 1)))
        return self._replace(overrun=self.overrun | lost)

    def at(self, t: Array, low: Array, high: Array, origin: int, lanes: str | None) -> State:
        """The values at `t`, from a step that overlaps (`low`, `high`): that picks the side of a jump."""
        sought = lax.stop_gradient(jnp.minimum(jnp.maximum(t, low), high))

        def narrow(level: Array, step: Array) -> Array:
            later = step + (jnp.int32(self.size // 2) >> level.astype(jnp.int32))
            begun = (later < self.steps) & (_row(self.starts, later & (self.size - 1)) <= sought)
            return jnp.where(begun, later, step)

        step = lax.fori_loop(jnp.int32(0), jnp.int32(self.size.bit_length() - 1), narrow, self._oldest())
        row = jnp.where(sought < origin, self.size, step & (self.size - 1))
        theta = jnp.where(sought < origin, 0, (t - _row(self.starts, row)) / _row(self.lengths, row))
        # A tile shares these weights, so it pays less for them than for each run's own coefficients.
        weights = lax.optimization_barrier([_lagrange(node, theta) for node in _NODES])
        values = jax.tree.map(lambda ring: sum(map(operator.mul, weights, _row(ring, row))), self.values_at)
        # The barriers keep these reads out of the field's own loops, which can then be vectorised.
        return own_lane(lax.optimization_barrier(values), lanes)


def _lagrange(node: float, theta: Array) -> Array:
    """The polynomial that is 1 at `node` and 0 at the others."""
    others = [other for other in _NODES if other != node]
    scale = 1 / math.prod(node - other for other in others)
    return functools.reduce(operator.mul, (theta - other for other in others)) * scale


def _put(ring: Array, value: Array, *place: Array) -> Array:
    corner = [*place, *[jnp.int32(0)] * value.ndim]
    return lax.dynamic_update_slice(ring, value[(None,) * len(place)], corner, allow_negative_indices=False)


def _row(ring: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(ring, index, keepdims=False, allow_negative_indices=False)


def next_echo(model: System, t: Array, delays: list[Array]) -> Array:
    """The first time after `t` at which the start, or one of the model's jumps, comes round again."""
    echoes, timeline = [], model.base.timeline
    start = -timeline.burn_in * timeline.in_burn_in
    rounds = range(1, _ECHOES + (len(delays) <= 2))  # many delays would have too many sums
    for lag in (sum(some) for n in rounds for some in itertools.combinations_with_replacement(delays, n)):
        then = t + time_tolerance(t) - lag
        later = model.next_break(jnp.maximum(then, start))
        echoes.append(lag + jnp.where(then < start, start, jnp.inf if later is None else later))
        if start > -timeline.burn_in:
            echoes.append(jnp.where(then < -timeline.burn_in, lag - timeline.burn_in, jnp.inf))
    return earliest(*echoes)
