"""Finds where a vector field is discontinuous in time, from its trace.

A switch is a comparison, a rounding or a corner of something that depends on time alone. It flips at a root of its
switching function. If that function is linear in time the root has a closed form; if not, it is sought a day ahead by
bisection. A step ends at the root, and within a step every switch is locked to the side that it had at the start
("discontinuity locking", Park and Barton 1996). The solution is then smooth in each step, and its derivative in the
time of a switch is right.
"""

import enum
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dengue_jax.lazy import jax, jnp
from dengue_jax.tracing.times import Scalar, earliest, event_spacing, time_tolerance
from dengue_jax.tracing.trace import STRUCTURAL, Operation, PyTree, Slot, Trace

LONGEST_STEP = 1.0
"""The most days in a step, where a switch or a narrow bump could otherwise be stepped over."""

_COMPARISONS = {"lt", "le", "gt", "ge"}
_ROUNDINGS = {"floor", "ceil", "round", "convert_element_type"}
_CORNERS = {"max", "min", "abs", "clamp"}
_EQUALITIES = {"eq", "ne", "is_finite"}
_SUMS = {"add", "add_any", "sub", "neg"}
_SWITCHES = _COMPARISONS | _CORNERS | (_ROUNDINGS - STRUCTURAL) | {"rem", "sign", "searchsorted"}


class Variation(enum.IntEnum):
    """How a value varies between switches."""

    CONSTANT = 0
    PIECEWISE_CONSTANT = 1
    LINEAR = 2
    NONLINEAR = 3
    WITH_STATE = 4


class SwitchingFunction(NamedTuple):
    """A value, and its slope in time. Its switch flips where it passes zero or, if `periodic`, any whole number."""

    value: Scalar
    slope: Scalar
    periodic: bool

    @property
    def side(self) -> Scalar:
        return jnp.floor(self.value) if self.periodic else self.value > 0

    def time_to_root(self) -> Scalar:
        """Return the days until the first element flips, if the function is linear."""
        root = jnp.where(self.slope > 0, jnp.ceil(self.value), jnp.floor(self.value)) if self.periodic else 0
        ahead = (self.slope != 0) & jnp.isfinite(self.value) & ((root - self.value) * self.slope >= 0)
        days = jnp.where(ahead, root - self.value, 0) / jnp.where(ahead, self.slope, 1)
        return jnp.min(jnp.where(ahead, days, jnp.inf))


class Positions(NamedTuple):
    """Every switch at one time: its outcome, and its switching functions."""

    outcomes: dict[Operation, PyTree]
    functions: dict[Operation, list[SwitchingFunction]]


class Switches:
    """The switches of `rates(t, y)`. Each attribute lists operations of its trace, in order.

    Attributes:
        linear, nonlinear: switches whose switching function is linear in time, or is not.
        equalities: tests such as `t == 5`, which hold for no length of time.
        hidden: operations that may switch at times that cannot be found, such as those inside a loop.
        bumps: smooth functions of time that may be narrow.
        on_state: comparisons of the state with something other than zero.
        locked: the switches that keep their side during a step.
        limits_step: whether steps must keep to `LONGEST_STEP`.
    """

    def __init__(self, rates: Callable[[Scalar, PyTree], PyTree], t: Scalar, y: PyTree) -> None:
        self.linear: list[Operation] = []
        self.nonlinear: list[Operation] = []
        self.equalities: list[Operation] = []
        self.hidden: list[Operation] = []
        self.bumps: list[Operation] = []
        self.on_state: list[Operation] = []

        self._trace = Trace.of(rates, t, y)
        self._time, states = self._trace.arguments
        self._variations = {self._time: Variation.LINEAR} | dict.fromkeys(jax.tree.leaves(states), Variation.WITH_STATE)
        self._zeros: set[Slot] = set()
        self._clocks: set[Slot] = set()  # sums of the time and a state
        for operation in self._trace.operations:
            self._variations.update(dict.fromkeys(operation.outputs, self._classify(operation)))

        self.locked = [*self.linear, *self.nonlinear, *self.equalities]
        self.limits_step = bool(self.nonlinear or self.hidden or self.bumps)

    def locked_rates(self, since: Scalar, t: Scalar, y: PyTree) -> PyTree:
        """Return the rates at `t`, with every switch as it stands just after `since`."""
        outcomes = self._positions(_just_after(since)).outcomes
        return self._trace.evaluate(t, y, apply=lambda operation, *operands: _lock(operation, outcomes)(*operands))

    def next_break(self, t: Scalar) -> Scalar:
        """Return the first time after `t` at which a step must end, or None if there never is one."""
        now = _just_after(t)
        positions = self._positions(now)
        functions = [function for operation in self.linear for function in positions.functions[operation]]
        next_linear = earliest(*(now + function.time_to_root() for function in functions))
        if not self.limits_step:
            return next_linear
        longest = jax.lax.stop_gradient(t) + LONGEST_STEP
        limit = earliest(next_linear, longest)
        if not self.nonlinear:
            return limit
        reach = longest + 0.01  # looking a little further finds a flip that falls right on the limit
        if next_linear is not None:
            reach = jnp.minimum(reach, next_linear - 2 * time_tolerance(longest))
        flips, time = self._bisect(now, reach, positions)
        return jnp.where(flips, self._with_derivative(time, positions), limit)

    def _variation(self, slot: Slot) -> Variation:
        return self._variations.get(slot, Variation.CONSTANT)

    def _is_zero(self, slot: Slot) -> bool:
        value = self._trace.constants.get(slot)
        return slot in self._zeros or (isinstance(value, np.ndarray) and not value.any())

    def _classify(self, operation: Operation) -> Variation:
        """Add `operation` to the list that it belongs in, if any, and return how its results vary."""
        variations = [self._variation(slot) for slot in operation.inputs]
        variation = max(variations, default=Variation.CONSTANT)
        moving = [each in (Variation.LINEAR, Variation.NONLINEAR) for each in variations]
        reads_time = any(moving) or not self._clocks.isdisjoint(operation.inputs)
        if operation.name in STRUCTURAL and all(map(self._is_zero, operation.inputs)):
            self._zeros.update(operation.outputs)

        is_control_flow = operation.name in ("cond", "while", "scan")
        if reads_time and is_control_flow and _SWITCHES.intersection(operation.nested_names()):
            self.hidden.append(operation)
            return max(variation, Variation.NONLINEAR)
        if variation == Variation.WITH_STATE:
            self._classify_on_state(operation, reads_time)
        elif variation > Variation.PIECEWISE_CONSTANT:
            return self._classify_on_time(operation, variation, moving)
        return variation

    def _classify_on_state(self, operation: Operation, reads_time: bool) -> None:
        if reads_time and operation.name in _SUMS | {"abs"}:
            self._clocks.update(operation.outputs)
        elif reads_time and operation.name in _SWITCHES:
            self.hidden.append(operation)
        elif operation.name in _COMPARISONS and not any(map(self._is_zero, operation.inputs)):
            self.on_state.append(operation)

    def _classify_on_time(self, operation: Operation, variation: Variation, moving: list[bool]) -> Variation:
        """`moving` says which operands change continuously with time."""
        name = operation.name
        if name in _EQUALITIES:
            self.equalities.append(operation)
            return Variation.PIECEWISE_CONSTANT
        if name in _SWITCHES or not any(map(self._trace.is_float, operation.outputs)):
            solvable = name in _SWITCHES | _ROUNDINGS and not (name == "rem" and moving[1])
            variation = variation if solvable else Variation.NONLINEAR
            (self.linear if variation == Variation.LINEAR else self.nonlinear).append(operation)
            return variation if name in _CORNERS | {"rem"} else Variation.PIECEWISE_CONSTANT
        if name in STRUCTURAL | _SUMS or (name == "div" and not moving[1]):
            return variation
        if name in ("mul", "dot_general"):
            return Variation.NONLINEAR if all(moving) else variation
        is_wave = name in ("sin", "cos", "exp") and variation == Variation.LINEAR
        is_quadratic = name == "square" or 0 < operation.params.get("y", 0) <= 2
        if not is_wave and not is_quadratic:
            self.bumps.append(operation)
        return Variation.NONLINEAR

    def _positions(self, t: Scalar) -> Positions:
        """Evaluate all that depends on time alone, with its slope, and note each switch on the way."""
        values = self._trace.constants | {self._time: t}
        slopes = {self._time: jnp.ones_like(t)}
        positions = Positions({}, {})
        for operation in self._trace.operations:
            if Variation.WITH_STATE in map(self._variation, operation.inputs):
                continue
            operands = [values[slot] for slot in operation.inputs]
            operand_slopes = [slopes.get(slot) for slot in operation.inputs]
            if operation in self.locked:
                _note_switch(positions, operation, operands, operand_slopes, event_spacing(t))
            function = _lock(operation, positions.outcomes)
            if self._variation(operation.outputs[0]) > Variation.PIECEWISE_CONSTANT:
                results, result_slopes = _with_slopes(function, operands, operand_slopes)
                pairs = zip(operation.outputs, result_slopes, strict=True)
                slopes.update({slot: slope for slot, slope in pairs if slope.dtype.kind == "f"})
            else:
                results = function(*operands)
            values.update(zip(operation.outputs, results, strict=True))
        return positions

    def _sides(self, positions: Positions) -> list[Scalar]:
        """Return the side that each nonlinear switch is on: its outcome, if it has no switching function."""
        sides = [
            [function.side for function in positions.functions[operation]] or positions.outcomes[operation]
            for operation in self.nonlinear
        ]
        return jax.tree.leaves(sides)

    def _bisect(self, now: Scalar, limit: Scalar, positions: Positions) -> tuple[Scalar, Scalar]:
        """Return whether a nonlinear switch flips by `limit`, and the first time that one does."""

        def has_flipped(t: Scalar) -> Scalar:
            pairs = zip(self._sides(self._positions(t)), self._sides(positions), strict=True)
            return functools.reduce(jnp.logical_or, (jnp.any(new != old) for new, old in pairs))

        def is_wide(bracket: tuple[Scalar, Scalar]) -> Scalar:
            return bracket[1] - bracket[0] > time_tolerance(bracket[1])

        def halve(bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            low, high = bracket
            middle = (low + high) / 2
            flipped = has_flipped(middle)
            return jnp.where(flipped, low, middle), jnp.where(flipped, middle, high)

        low, high = jax.lax.stop_gradient((now, jnp.maximum(now, limit)))
        flips = has_flipped(high)
        return flips, jax.lax.while_loop(is_wide, halve, (jnp.where(flips, low, high), high))[1]

    def _with_derivative(self, root: Scalar, before: Positions) -> Scalar:
        """Return `root`, made to move with the parameters as the implicit function theorem says that it does."""
        after = self._positions(root)
        total_shift = jnp.zeros_like(root)
        count = jnp.zeros_like(root)
        for operation in self.nonlinear:
            for new, old in zip(after.functions[operation], before.functions[operation], strict=True):
                flipped = (new.side != old.side) & (new.slope != 0)
                slope = jax.lax.stop_gradient(jnp.where(flipped, new.slope, 1))
                shift = (jax.lax.stop_gradient(new.value) - new.value) / slope  # its value is 0, its derivative is not
                total_shift += jnp.sum(jnp.where(flipped, shift, 0))
                count += jnp.sum(flipped, dtype=root.dtype)
        return root + total_shift / jnp.maximum(count, 1)


def _just_after(t: Scalar) -> Scalar:
    return t + time_tolerance(jax.lax.stop_gradient(t))


def _note_switch(
    positions: Positions, operation: Operation, operands: list[Scalar], slopes: list[Scalar], spacing: float
) -> None:
    """Add a switch to `positions`. Each is taken `spacing` later than the one before, so that none coincide."""
    delay = 0 if operation.name in _CORNERS else spacing * (1 + len(positions.outcomes))
    delayed = [x if slope is None else x - delay * slope for x, slope in zip(operands, slopes, strict=True)]
    is_remainder = operation.name == "rem"
    positions.outcomes[operation] = jnp.trunc(delayed[0] / delayed[1]) if is_remainder else operation(*delayed)
    values, value_slopes = _with_slopes(functools.partial(_switching_values, operation.name), delayed, slopes)
    periodic = is_remainder or operation.name in _ROUNDINGS
    pairs = zip(values, value_slopes, strict=True)
    positions.functions[operation] = [SwitchingFunction(value, slope, periodic) for value, slope in pairs]


def _switching_values(name: str, *operands: Scalar) -> list[Scalar]:
    if name in _COMPARISONS | {"max", "min"}:
        return [operands[0] - operands[1]]
    if name == "clamp":
        low, x, high = operands
        return [x - low, x - high]
    if name == "searchsorted":
        return [jnp.asarray(operands[1])[..., None] - operands[0]]
    if name == "rem":
        return [operands[0] / operands[1]]
    if name in _ROUNDINGS | {"abs", "sign"}:
        return [operands[0] + (0.5 if name == "round" else 0.0)]
    return []


def _with_slopes(function: Callable[..., PyTree], operands: list[Scalar], slopes: list[Scalar]) -> PyTree:
    """Return `function(*operands)` and its slope in time. An operand that stands still has the slope None."""
    moving = {index: slope for index, slope in enumerate(slopes) if slope is not None}

    def of_moving(values: dict[int, Scalar]) -> PyTree:
        return function(*(values.get(index, operand) for index, operand in enumerate(operands)))

    return jax.jvp(of_moving, [{index: operands[index] for index in moving}], [moving])


def _lock(operation: Operation, outcomes: dict[Operation, PyTree]) -> Callable[..., list[Scalar]]:
    """Return `operation`, kept to its side if it is a switch. A corner is continuous, and needs no locking."""
    if operation not in outcomes or operation.name in _CORNERS:
        return operation
    if operation.name == "rem":
        return lambda dividend, divisor: [dividend - outcomes[operation] * divisor]
    return lambda *_: outcomes[operation]
