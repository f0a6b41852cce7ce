"""Loop-invariant code motion for a vector field, so that what seldom changes is computed seldom.

A model is written like its paper: `biting * beta * I_m * S_h / N`. XLA keeps floating-point operations in that order,
so every Runge-Kutta stage would pay for the division. Here each operation gets a level, that of the last argument it
depends on, and products are reassociated by level. The line above becomes `c * (I_m * S_h)`, with `c` computed once.
Only rounding differs.

The second half of this file rewrites sums and outer products of arrays so that XLA works on whole rows.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from dengue_jax.lazy import jax, jnp
from dengue_jax.tracing.times import Scalar
from dengue_jax.tracing.trace import Operation, PyTree, Slot, Trace, inline_nothing

Product: TypeAlias = dict[int, Slot]
"""A value as the product of one factor from each of some levels."""

_LONGEST_UNROLLED_SUM = 16
_SMALLEST_LAZY_PRODUCT = 1024  # elements


def barrier(tree: PyTree) -> PyTree:
    """Return `tree` behind an optimisation barrier. XLA would otherwise recompute a cheap value inside each use."""
    return jax.tree.map(jax.lax.optimization_barrier, tree)


def hoist(function: Callable[..., PyTree], *examples: PyTree) -> Callable[..., PyTree]:
    """Turn `function(a, b, c)` into `f(a)(b)(c)`, where each call does all the work that it can.

    What depends on no argument is computed here and now. `examples` give the arguments' shapes.
    """
    trace = Trace.of(function, *examples, inline=inline_nothing)
    program = _Program(trace)
    results, structure = jax.tree.flatten(trace.results)
    result_slots = [program.multiplied_out(program.products[slot]) for slot in results]

    def enter(level: int, values: dict[Slot, Scalar]) -> PyTree:
        program.run(level, values)
        if level == program.last_level:
            return jax.tree.unflatten(structure, [_materialise(values[slot]) for slot in result_slots])
        values.update({slot: barrier(_materialise(values[slot])) for slot in program.handed_on(level)})
        next_slots = jax.tree.leaves(trace.arguments[level])
        return lambda argument: enter(level + 1, values | dict(zip(next_slots, jax.tree.leaves(argument), strict=True)))

    return enter(0, dict(trace.constants))


class _Instruction(NamedTuple):
    function: Callable[..., Sequence[Scalar]]
    inputs: Sequence[Slot]
    outputs: Sequence[Slot]


class _Program:
    """A trace's operations, sorted by level. Constants have level 0, and argument number n has level n."""

    def __init__(self, trace: Trace) -> None:
        self.last_level = len(trace.arguments)
        self._instructions: list[list[_Instruction]] = [[] for _ in range(self.last_level + 1)]
        self._levels = [0] * len(trace.types)  # of the trace's own slots, and then of those that are added here
        self._computed: dict[tuple[object, ...], Slot] = {}
        for level, argument in enumerate(trace.arguments, 1):
            for slot in jax.tree.leaves(argument):
                self._levels[slot] = level
        given = [*trace.constants, *jax.tree.leaves(trace.arguments)]
        self.products: dict[Slot, Product] = {slot: {self._levels[slot]: slot} for slot in given}
        for operation in trace.operations:
            self._add(operation, all(map(trace.is_float, operation.outputs)))

    def run(self, level: int, values: dict[Slot, Scalar]) -> None:
        for function, inputs, outputs in self._instructions[level]:
            values.update(zip(outputs, function(*(values[slot] for slot in inputs)), strict=True))

    def handed_on(self, level: int) -> list[Slot]:
        """Return the slots that `level` computes and a later level reads."""
        later = [instruction for group in self._instructions[level + 1 :] for instruction in group]
        read_later = {slot for instruction in later for slot in instruction.inputs}
        return [slot for instruction in self._instructions[level] for slot in instruction.outputs if slot in read_later]

    def multiplied_out(self, product: Product) -> Slot:
        factors = [product[level] for level in sorted(product)]
        return functools.reduce(functools.partial(self._arithmetic, operator.mul), factors)

    def _add(self, operation: Operation, is_float: bool) -> None:
        operands = [self.products[slot] for slot in operation.inputs]
        if is_float and operation.name in ("mul", "div"):
            combine = self._multiply if operation.name == "mul" else self._divide
            self.products[operation.outputs[0]] = combine(*operands)
            return
        is_innermost = any(self.last_level in operand for operand in operands)
        inputs = [*map(self._innermost_operand if is_innermost else self.multiplied_out, operands)]
        results = self._emit(functools.partial(_apply, operation), inputs, len(operation.outputs))
        for output, slot in zip(operation.outputs, results, strict=True):
            self.products[output] = {self._levels[slot]: slot}

    def _emit(
        self, function: Callable[..., Sequence[Scalar]], inputs: Sequence[Slot], results: int, earliest_level: int = 0
    ) -> list[Slot]:
        level = max([earliest_level, *(self._levels[slot] for slot in inputs)])
        outputs = [*range(len(self._levels), len(self._levels) + results)]
        self._levels += [level] * results
        self._instructions[level].append(_Instruction(function, inputs, outputs))
        return outputs

    def _arithmetic(self, function: Callable[..., Scalar], *inputs: Slot) -> Slot:
        """Emit `function(*inputs)`, unless the same has been emitted before."""
        key = (function, *inputs)
        if key not in self._computed:
            (self._computed[key],) = self._emit(lambda *operands: [function(*map(_materialise, operands))], inputs, 1)
        return self._computed[key]

    def _multiply(self, left: Product, right: Product) -> Product:
        common = left.keys() & right.keys()
        return left | right | {level: self._arithmetic(_lazy_product, left[level], right[level]) for level in common}

    def _divide(self, left: Product, right: Product) -> Product:
        divisor = self.multiplied_out(right)
        level = self._levels[divisor]
        if level < max(left):
            return self._multiply(left, {level: self._arithmetic(jnp.reciprocal, divisor)})
        return {level: self._arithmetic(jnp.divide, self.multiplied_out(left), divisor)}

    def _innermost_operand(self, product: Product) -> Slot:
        """Multiply out an operand of the last level.

        The level before the last changes just as often, so its factor is applied in the last level and not stored.
        """
        penultimate = self.last_level - 1
        if len(product) == 1 or max(product) != penultimate:
            return self.multiplied_out(product)
        rest = self.multiplied_out({level: slot for level, slot in product.items() if level < penultimate})
        inputs = rest, product[penultimate]
        return self._emit(lambda a, b: [_materialise(a) * _materialise(b)], inputs, 1, self.last_level)[0]


def _apply(operation: Operation, *operands: Scalar) -> list[Scalar]:
    params = operation.params
    if operation.name == "reduce_sum":
        return [_sum_by_rows(operands[0], params["axes"])]
    if operation.name == "slice" and not params["strides"]:
        return [_slice(operands[0], params["start_indices"], params["limit_indices"])]
    return operation(*map(_materialise, operands))


class _OuterProduct(NamedTuple):
    """A product that is larger than its factors. XLA would store it whole, even if only slices of it are read."""

    left: Scalar
    right: Scalar

    @property
    def shape(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(self.left.shape, self.right.shape)


def _lazy_product(left: Scalar, right: Scalar) -> Scalar:
    size = math.prod(jnp.broadcast_shapes(jnp.shape(left), jnp.shape(right)))
    if size > max(jnp.size(left), jnp.size(right), _SMALLEST_LAZY_PRODUCT):
        return _OuterProduct(left, right)
    return left * right


def _materialise(array: Scalar) -> Scalar:
    return array.left * array.right if isinstance(array, _OuterProduct) else array


def _slice(array: Scalar, starts: Sequence[int], limits: Sequence[int]) -> Scalar:
    if not isinstance(array, _OuterProduct):
        return jax.lax.slice(array, starts, limits)

    def of_factor(factor: Scalar) -> Scalar:
        axes = zip(starts, limits, factor.shape, strict=True)
        return factor[tuple(slice(start, limit) if size > 1 else slice(1) for start, limit, size in axes)]

    return of_factor(array.left) * of_factor(array.right)


def _sum_by_rows(array: Scalar, axes: Sequence[int]) -> Scalar:
    """Sum over `axes`. XLA adds one number at a time on a CPU, so short outer axes are unrolled into sums of rows."""
    shape = array.shape
    unrolled = [axis for axis in axes if 1 < shape[axis] <= _LONGEST_UNROLLED_SUM and math.prod(shape[axis + 1 :]) >= 8]
    for axis in unrolled:
        rows = []
        for row in range(shape[axis]):
            starts = [row if other == axis else 0 for other in range(len(shape))]
            limits = [row + 1 if other == axis else size for other, size in enumerate(array.shape)]
            rows.append(_slice(array, starts, limits))
        array = functools.reduce(jax.lax.add, rows)
    has_more_to_sum = unrolled and any(array.shape[axis] > 1 for axis in axes)
    return jax.lax.reduce_sum(barrier(array) if has_more_to_sum else _materialise(array), tuple(axes))
