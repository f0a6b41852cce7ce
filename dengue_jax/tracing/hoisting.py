"""Rearranges a vector field so that what seldom changes is computed seldom.

A model is written like its paper: `biting * beta * I_m * S_h / N`. XLA keeps floating-point operations in
that order, so every Runge-Kutta stage would pay for the division. Here each operation is given a level,
that of the last argument it depends on, and products are regrouped by level: the line above becomes
`c * (I_m * S_h)`, with `c` computed once. Only rounding differs.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

Slot = int
Product = dict[int, Slot]  # the factor of each level


class _Program:
    """Operations sorted by level. Each reads and writes numbered slots."""

    def __init__(self, levels: int) -> None:
        self.operations: list[list[tuple[Callable[..., Any], Sequence[Slot], Sequence[Slot]]]]
        self.operations = [[] for _ in range(levels)]
        self.level: list[int] = []
        self.constants: dict[Slot, Any] = {}
        self._known: dict[tuple[Any, ...], Slot] = {}

    def slot(self, level: int) -> Slot:
        self.level.append(level)
        return len(self.level) - 1

    def constant(self, value: Any) -> Product:
        slot = self.slot(0)
        self.constants[slot] = value
        return {0: slot}

    def call(self, function: Callable[..., Any], inputs: Sequence[Slot], results: int, earliest: int = 0) -> list[Slot]:
        level = max([earliest, *(self.level[slot] for slot in inputs)])
        outputs = [self.slot(level) for _ in range(results)]
        self.operations[level].append((function, inputs, outputs))
        return outputs

    def arithmetic(self, function: Callable[..., Any], *inputs: Slot) -> Slot:
        if (function, *inputs) not in self._known:
            self._known[function, *inputs] = self.call(lambda *x: [function(*map(whole, x))], inputs, 1)[0]
        return self._known[function, *inputs]

    def multiply(self, left: Product, right: Product) -> Product:
        both = {n: self.arithmetic(product_of, left[n], right[n]) for n in left.keys() & right.keys()}
        return left | right | both

    def divide(self, left: Product, right: Product) -> Product:
        divisor = self.value(right)
        if self.level[divisor] < max(left):
            return self.multiply(left, {self.level[divisor]: self.arithmetic(jnp.reciprocal, divisor)})
        return {self.level[divisor]: self.arithmetic(operator.truediv, self.value(left), divisor)}

    def value(self, product: Product) -> Slot:
        result, *rest = (product[level] for level in sorted(product))
        for factor in rest:
            result = self.arithmetic(operator.mul, result, factor)
        return result

    def operand(self, product: Product) -> Slot:
        """`value`, for the last level. What changes as often is not stored: its last factor is applied there."""
        last = len(self.operations) - 1
        if len(product) == 1 or max(product) != last - 1:
            return self.value(product)
        rest = self.value({level: slot for level, slot in product.items() if level < last - 1})
        return self.call(lambda a, b: [whole(a) * whole(b)], (rest, product[last - 1]), 1, last)[0]

    def run(self, level: int, values: dict[Slot, Any]) -> None:
        for function, inputs, outputs in self.operations[level]:
            values.update(zip(outputs, function(*(values[slot] for slot in inputs)), strict=True))


def hoist(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """Turn `function(a, b, c)` into `f(a)(b)(c)`, where each call does all the work that it can.

    What depends on no argument is computed here and now. `examples` give the arguments' shapes.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    jaxpr: Any = closed.jaxpr
    program = _Program(len(examples) + 1)
    arguments = [[program.slot(n) for _ in jax.tree.leaves(example)] for n, example in enumerate(examples, 1)]
    given = [{program.level[slot]: slot} for slots in arguments for slot in slots]
    products = dict(zip(jaxpr.invars, given, strict=True))
    products |= dict(zip(jaxpr.constvars, map(program.constant, closed.consts), strict=True))

    def read(atom: Any) -> Product:
        if hasattr(atom, "val"):  # a literal
            return program.constant(jnp.asarray(atom.val, atom.aval.dtype))
        return products[atom]

    for equation in jaxpr.eqns:
        operands = [read(atom) for atom in equation.invars]
        regroup = {"mul": program.multiply, "div": program.divide}.get(equation.primitive.name)
        if regroup and jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating):
            products[equation.outvars[0]] = regroup(*operands)
        else:
            last = any(len(examples) in operand for operand in operands)
            inputs = [*map(program.operand if last else program.value, operands)]
            slots = program.call(_binder(equation), inputs, len(equation.outvars))
            products |= {v: {program.level[s]: s} for v, s in zip(equation.outvars, slots, strict=True)}
    outputs = [program.value(read(atom)) for atom in jaxpr.outvars]

    def enter(level: int, values: dict[Slot, Any]) -> Any:
        program.run(level, values)
        if level == len(examples):
            return jax.tree.unflatten(jax.tree.structure(shapes), [whole(values[slot]) for slot in outputs])
        # Without the barrier XLA fuses this level's work back into every later use.
        later = {slot for group in program.operations[level + 1 :] for _, used, _ in group for slot in used}
        made = {slot: values[slot] for *_, out in program.operations[level] for slot in out if slot in later}
        values |= {slot: jax.lax.optimization_barrier(whole(value)) for slot, value in made.items()}
        return lambda x: enter(level + 1, values | dict(zip(arguments[level], jax.tree.leaves(x), strict=True)))

    return enter(0, dict(program.constants))


def _binder(equation: Any) -> Callable[..., Any]:
    def bind(*operands: Any) -> Any:
        name, options = equation.primitive.name, equation.params
        if name == "reduce_sum":
            return [summed(operands[0], options["axes"])]
        if name == "slice" and not options["strides"]:
            return [part(operands[0], options["start_indices"], options["limit_indices"])]
        operands = tuple(map(whole, operands))
        results = equation.primitive.bind(*operands, **equation.primitive.get_bind_params(equation.params))
        return results if equation.primitive.multiple_results else [results]

    return bind


# Sums and outer products of a model's arrays, written so that XLA works on whole rows.

_WRITTEN_OUT, _WORTH_SPARING = 16, 1024


class Outer(NamedTuple):
    """A product that is larger than its factors. XLA would store it whole, even if only its parts are read."""

    left: Any
    right: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(self.left.shape, self.right.shape)


def product_of(left: Any, right: Any) -> Any:
    size = math.prod(jnp.broadcast_shapes(jnp.shape(left), jnp.shape(right)))
    return Outer(left, right) if size > max(jnp.size(left), jnp.size(right), _WORTH_SPARING) else left * right


def whole(x: Any) -> Any:
    return x.left * x.right if isinstance(x, Outer) else x


def part(x: Any, starts: Sequence[int], limits: Sequence[int]) -> Any:
    if not isinstance(x, Outer):
        return lax.slice(x, starts, limits)
    spans = [slice(*ends) for ends in zip(starts, limits, strict=True)]
    left, right = (f[tuple(s if n > 1 else slice(1) for s, n in zip(spans, f.shape, strict=True))] for f in x)
    return left * right


def summed(x: Any, axes: Sequence[int]) -> Any:
    """XLA adds up one number at a time on a CPU. Short outer axes are written out, so that it adds whole rows."""
    short = [axis for axis in axes if 1 < x.shape[axis] <= _WRITTEN_OUT and math.prod(x.shape[axis + 1 :]) >= 8]
    for axis in short:
        starts = [[n * (other == axis) for other in range(len(x.shape))] for n in range(x.shape[axis])]
        lengths = [1 if other == axis else size for other, size in enumerate(x.shape)]
        x = functools.reduce(lax.add, [part(x, s, [*map(sum, zip(s, lengths, strict=True))]) for s in starts])
    more = short and any(x.shape[axis] > 1 for axis in axes)
    return lax.reduce_sum(lax.optimization_barrier(x) if more else whole(x), tuple(axes))


def barrier(tree: Any) -> Any:
    """`tree`, computed once. XLA would otherwise compute a cheap value again inside each of its uses."""
    return jax.tree.map(lax.optimization_barrier, tree)
