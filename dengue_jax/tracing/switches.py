"""Finds where a model's rates switch in time, from their trace.

A switch is a comparison, a rounding or a corner of something that depends on time alone. Where that is a straight
line, the next switch is solved for; where it is a curve, it is sought a day ahead. A step ends there, and within a
step every switch keeps the side that it had at the start. The solution is then smooth in each step, and its
derivative in the time of a switch is right.
"""

import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple
from typing import Any as Array

import numpy as np

from dengue_jax.lazy import jax, jnp
from dengue_jax.tracing.times import earliest, event_spacing, time_tolerance
from dengue_jax.tracing.trace import STRUCTURAL, Operation, Slot, Trace

LONGEST_STEP = 1.0  # days, where a switch or a bump could otherwise be stepped over
_ORDERS = {"lt", "le", "gt", "ge"}
_ROUNDINGS = {"floor", "ceil", "round", "convert_element_type"}
_CORNERS = {"max", "min", "abs", "clamp"}
_INSTANTS = {"eq", "ne", "is_finite"}
_SUMS = {"add", "add_any", "sub", "neg"}
_SWITCHES = _ORDERS | _CORNERS | (_ROUNDINGS - STRUCTURAL) | {"rem", "sign", "searchsorted"}


class Kind(enum.IntEnum):
    """How a value depends on time, between switches."""

    fixed = 0
    step = 1
    line = 2
    curve = 3
    state = 4  # it depends on the state


class _Gap(NamedTuple):
    """A switch flips where this passes zero or, if it `repeats`, a whole number."""

    value: Array
    slope: Array
    repeats: bool

    @property
    def side(self) -> Array:
        return jnp.floor(self.value) if self.repeats else self.value > 0


Outcomes = dict[Operation, Any]
Gaps = dict[Operation, list[_Gap]]


class Switches:
    """Those of `rates(t, y)`. Each list has operations, in order."""

    def __init__(self, rates: Callable[[Array, Any], Any], t: Array, y: Any) -> None:
        self.trace = Trace(rates, t, y)
        self.time, states = self.trace.arguments
        self.kinds = {self.time: Kind.line} | dict.fromkeys(jax.tree.leaves(states), Kind.state)
        self.solved: list[Operation] = []
        self.sought: list[Operation] = []
        self.instants: list[Operation] = []  # tests that hold for no length of time
        self.hidden: list[Operation] = []  # which may switch in time, where that cannot be found
        self.bumps: list[Operation] = []  # smooth, but perhaps narrow
        self.on_state: list[Operation] = []
        self._zeros: set[Slot] = set()
        self._clocks: set[Slot] = set()  # sums of the time and a state
        for operation in self.trace.operations:
            self.kinds |= dict.fromkeys(operation.outputs, self._sort(operation))
        self.held = [*self.solved, *self.sought, *self.instants]
        self.bounded = bool(self.sought or self.hidden or self.bumps)

    def _kind(self, slot: Slot) -> Kind:
        return self.kinds.get(slot, Kind.fixed)

    def _sort(self, op: Operation) -> Kind:
        """Note `op` in its list, and return the kind of its results."""
        kinds = [self._kind(slot) for slot in op.inputs]
        kind, moving = max(kinds, default=Kind.fixed), [k in (Kind.line, Kind.curve) for k in kinds]
        timed = any(moving) or bool(self._clocks.intersection(op.inputs))
        whole = not any(jnp.issubdtype(v.aval.dtype, jnp.floating) for v in op.equation.outvars)
        if op.name in STRUCTURAL and all(map(self._is_zero, op.inputs)):
            self._zeros.update(op.outputs)
        if timed and op.name in ("cond", "while", "scan") and _SWITCHES.intersection(op.within()):
            self.hidden.append(op)
        elif kind == Kind.state:
            if timed and op.name in _SUMS | {"abs"}:
                self._clocks.update(op.outputs)
            elif timed and op.name in _SWITCHES:
                self.hidden.append(op)
            elif op.name in _ORDERS and not any(map(self._is_zero, op.inputs)):
                self.on_state.append(op)
        elif kind <= Kind.step:
            pass
        elif op.name in _INSTANTS:
            self.instants.append(op)
            return Kind.step
        elif op.name in _SWITCHES or whole:
            known = op.name in _SWITCHES | _ROUNDINGS and not (op.name == "rem" and moving[1])
            (self.solved if known and kind == Kind.line else self.sought).append(op)
            return (kind if known else Kind.curve) if op.name in _CORNERS | {"rem"} else Kind.step
        elif op.name in STRUCTURAL | _SUMS or (op.name == "div" and not moving[1]):
            pass
        elif op.name in ("mul", "dot_general"):
            return Kind.curve if all(moving) else kind
        else:
            gentle = op.name in ("sin", "cos", "exp") and kind == Kind.line
            if not gentle and op.name != "square" and not 0 < op.equation.params.get("y", 0) <= 2:
                self.bumps.append(op)
            return Kind.curve
        return max(kind, Kind.curve) if op in self.hidden else kind

    def _is_zero(self, slot: Slot) -> bool:
        value = self.trace.constants.get(slot)
        return slot in self._zeros or (isinstance(value, np.ndarray) and not value.any())

    def _decide(self, t: Array) -> tuple[Outcomes, Gaps]:
        """The outcome of each switch at `t`, and how far it is from flipping."""
        values, slopes = self.trace.constants | {self.time: t}, {self.time: jnp.ones_like(t)}
        outcomes: Outcomes = {}
        gaps: Gaps = {}
        for op in self.trace.operations:
            if max(map(self._kind, op.inputs), default=Kind.fixed) == Kind.state:
                continue
            x, moves = [values[slot] for slot in op.inputs], [slopes.get(slot) for slot in op.inputs]
            if op in self.held:
                late = 0 if op.name in _CORNERS else event_spacing(t) * (1 + len(outcomes))
                before = [v if move is None else v - late * move for v, move in zip(x, moves, strict=True)]
                outcomes[op] = jnp.trunc(before[0] / before[1]) if op.name == "rem" else op(*before)
                pairs = zip(*_with_slopes(functools.partial(_gaps, op), before, moves), strict=True)
                gaps[op] = [_Gap(value, slope, op.name in _ROUNDINGS | {"rem"}) for value, slope in pairs]
            function = _holding(op, outcomes)
            if self._kind(op.outputs[0]) > Kind.step:
                found, changes = _with_slopes(function, x, moves)
                slopes |= {s: change for s, change in zip(op.outputs, changes, strict=True) if change.dtype.kind == "f"}
            else:
                found = function(*x)
            values |= zip(op.outputs, found, strict=True)
        return outcomes, gaps

    def rates(self, since: Array, t: Array, y: Any) -> Any:
        """The rates, with every switch as it stands just after `since`."""
        outcomes, _ = self._decide(_after(since))
        values = self.trace.constants | dict(zip(*map(jax.tree.leaves, (self.trace.arguments, (t, y))), strict=True))
        for op in self.trace.operations:
            values |= zip(op.outputs, _holding(op, outcomes)(*(values[slot] for slot in op.inputs)), strict=True)
        return jax.tree.map(values.get, self.trace.results)

    def next_break(self, t: Array) -> Array:
        now = _after(t)
        outcomes, gaps = self._decide(now)
        soonest = earliest(*(now + _wait(gap) for op in self.solved for gap in gaps[op]))
        if not self.bounded:
            return soonest
        limit = earliest(soonest, (ahead := jax.lax.stop_gradient(t) + LONGEST_STEP))
        if not self.sought:
            return limit
        # Looking a little further finds a flip that falls right on the limit.
        reach = ahead + 0.01 if soonest is None else jnp.minimum(ahead + 0.01, soonest - 2 * time_tolerance(ahead))
        found, time = self._seek(now, reach, outcomes, gaps)
        return jnp.where(found, time, limit)

    def _seek(self, now: Array, limit: Array, outcomes: Outcomes, gaps: Gaps) -> tuple[Array, Array]:
        """Whether a curve flips before `limit`, and the first time that one does, by bisection."""

        def sides(outcomes: Outcomes, gaps: Gaps) -> list[Any]:
            return jax.tree.leaves([[gap.side for gap in gaps[op]] or outcomes[op] for op in self.sought])

        def flipped(t: Array) -> Array:
            pairs = zip(sides(*self._decide(t)), sides(outcomes, gaps), strict=True)
            return functools.reduce(jnp.logical_or, (jnp.any(new != old) for new, old in pairs))

        def halve(span: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = span
            early = flipped(middle := (low + high) / 2)
            return jnp.where(early, low, middle), jnp.where(early, middle, high)

        low, high = jax.lax.stop_gradient((now, jnp.maximum(now, limit)))
        found = flipped(high)
        _, time = jax.lax.while_loop(
            lambda x: x[1] - x[0] > time_tolerance(x[1]), halve, (jnp.where(found, low, high), high)
        )
        # The time moves with the parameters as the root of the gap that flipped does.
        moves, count, after = jnp.zeros_like(time), jnp.zeros_like(time), self._decide(time)[1]
        for new, old in (pair for op in self.sought for pair in zip(after[op], gaps[op], strict=True)):
            counts = (new.side != old.side) & (new.slope != 0)
            shift = (jax.lax.stop_gradient(new.value) - new.value) / jax.lax.stop_gradient(
                jnp.where(counts, new.slope, 1)
            )
            moves, count = (moves + jnp.sum(jnp.where(counts, shift, 0)), count + jnp.sum(counts, dtype=time.dtype))
        return found, time + moves / jnp.maximum(count, 1)


def _with_slopes(function: Callable[..., Any], x: list[Any], slopes: list[Any]) -> tuple[Any, Any]:
    """`function(*x)` and its slope in time, given those of `x`, which are None for what stands still."""
    moving = {n: slope for n, slope in enumerate(slopes) if slope is not None}
    return jax.jvp(
        lambda new: function(*(new.get(n, v) for n, v in enumerate(x))), [{n: x[n] for n in moving}], [moving]
    )


def _after(t: Array) -> Array:
    return t + time_tolerance(jax.lax.stop_gradient(t))


def _holding(op: Operation, outcomes: Outcomes) -> Callable[..., list[Any]]:
    """`op`, kept to its side if it is a switch. A corner is continuous, and needs no keeping."""
    if op not in outcomes or op.name in _CORNERS:
        return op
    return (lambda a, b: [a - outcomes[op] * b]) if op.name == "rem" else lambda *_: outcomes[op]


def _gaps(op: Operation, *x: Any) -> list[Array]:
    if op.name in _ORDERS | {"max", "min"}:
        return [x[0] - x[1]]
    if op.name == "clamp":
        return [x[1] - x[0], x[1] - x[2]]
    if op.name == "searchsorted":
        return [jnp.asarray(x[1])[..., None] - x[0]]
    if op.name == "rem":
        return [x[0] / x[1]]
    return [x[0] + 0.5 * (op.name == "round")] if op.name in _ROUNDINGS | {"abs", "sign"} else []


def _wait(gap: _Gap) -> Array:
    """The time until a straight `gap` flips."""
    level = jnp.where(gap.slope > 0, jnp.ceil(gap.value), jnp.floor(gap.value)) if gap.repeats else 0
    ahead = (gap.slope != 0) & jnp.isfinite(gap.value) & ((level - gap.value) * gap.slope >= 0)
    wait = jnp.where(ahead, level - gap.value, 0) / jnp.where(ahead, gap.slope, 1)
    return jnp.min(jnp.where(ahead, wait, jnp.inf))
