"""Arrays in a kernel, and each primitive that moves, picks or combines their elements.

A rule takes the builder, the operation and its operands. One that only rearranges gives a view, and copies nothing.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from jax.dtypes import float0

from dengue_jax.kernel import elementwise
from dengue_jax.kernel.elementwise import is_nan, where
from dengue_jax.kernel.ir import BOOL, UNROLLED, Builder, Memory, Operand, UnsupportedError, integer_limits
from dengue_jax.tracing.trace import Operation

Index: TypeAlias = Sequence[Operand]
Shape: TypeAlias = tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Array:
    """An array as the way to compute any of its elements. `get` appends instructions wherever it is called."""

    shape: Shape
    dtype: np.dtype
    get: Callable[[Index], Operand]
    reads: frozenset[Memory] = frozenset()  # the local memory that `get` loads from
    put: Callable[[Index, Operand], None] | None = None  # if its elements can be assigned to
    memory: Memory | None = None  # if it is the whole of one, in C order


def kernel_dtype(dtype: Any) -> np.dtype:
    if dtype == float0:  # the derivative of an integer has no value. JAX 0.10 passes some to loops, unread
        return BOOL
    if not isinstance(dtype, np.dtype) or not (dtype.kind in "biu" or dtype.name in ("float32", "float64")):
        raise UnsupportedError(f"the model computes with {dtype} values")
    return dtype


def flat_index(builder: Builder, index: Index, shape: Sequence[int]) -> Operand:
    """Return the position of an element in C order."""
    terms = (position * math.prod(shape[axis + 1 :]) for axis, position in enumerate(index))
    return sum(terms, builder.index(0))


def in_memory(builder: Builder, memory: Memory, shape: Shape) -> Array:
    return Array(
        shape,
        memory.dtype,
        get=lambda index: builder.load(memory, flat_index(builder, index, shape)),
        reads=frozenset([memory] if memory.space == "local" else []),
        put=lambda index, value: builder.store(memory, flat_index(builder, index, shape), value),
        memory=memory,
    )


def new_variable(builder: Builder, shape: Shape, dtype: Any) -> Array:
    return in_memory(builder, builder.local(kernel_dtype(dtype), math.prod(shape)), tuple(shape))


def scalar(value: Operand, shape: Shape = ()) -> Array:
    """Return an array of `shape` that is `value` everywhere."""
    return Array(shape, value.dtype, lambda _: value)


def constant(builder: Builder, value: Any, shape: Shape, dtype: Any) -> Array:
    dtype = kernel_dtype(dtype)
    values = np.zeros(shape, dtype) if getattr(value, "dtype", None) == float0 else np.asarray(value, dtype)
    if values.size == 1:
        return scalar(builder.constant(values.item(), dtype), shape)
    return in_memory(builder, builder.table(values), shape)


def assign(builder: Builder, target: Array, value: Array) -> None:
    assert target.put is not None
    for index in builder.each(target.shape):
        target.put(index, value.get(index))


def copied(builder: Builder, value: Array) -> Array:
    """Return a copy of `value` in a variable of its own, which may be changed."""
    variable = new_variable(builder, value.shape, value.dtype)
    assign(builder, variable, value)
    return variable


def evaluated(builder: Builder, value: Array) -> Array:
    """Compute `value` here and now. A small array's elements stay in registers, unless an index is not constant."""
    if math.prod(value.shape) > UNROLLED:
        return copied(builder, value)
    elements = [value.get(index) for index in builder.each(value.shape)]
    if len(elements) == 1:
        return scalar(elements[0], value.shape)
    spare = builder.local(value.dtype, len(elements))  # which is dead code if it is never read
    for position, element in enumerate(elements):
        builder.store(spare, builder.index(position), element)

    def get(index: Index) -> Operand:
        position = flat_index(builder, index, value.shape)
        is_known = position.constant is not None and 0 <= position.low < len(elements)
        return elements[position.low] if is_known else builder.load(spare, position)

    return Array(value.shape, value.dtype, get)


def view(shape: Sequence[int], get: Callable[[Index], Operand], source: Array, *others: Array) -> Array:
    """Return an array of the type of `source`, computed from it and the `others` wherever it is read."""
    return Array(tuple(shape), source.dtype, get, source.reads.union(*(other.reads for other in others)))


def reindexed(source: Array, shape: Sequence[int], source_index: Callable[[Index], Index]) -> Array:
    """Return the view whose element `index` is the element `source_index(index)` of `source`."""
    put = source.put
    result = view(shape, lambda index: source.get(source_index(index)), source)
    return dataclasses.replace(result, put=put and (lambda index, value: put(source_index(index), value)))


def window(source: Array, shape: Sequence[int], corner: Sequence[Operand | int]) -> Array:
    return reindexed(source, shape, lambda index: [i + start for i, start in zip(index, corner, strict=True)])


def take(source: Array, axis: int, position: Operand) -> Array:
    """Return `source` at one `position` along an axis."""
    shape = source.shape[:axis] + source.shape[axis + 1 :]
    return reindexed(source, shape, lambda index: [*index[:axis], position, *index[axis:]])


def _result_shape(operation: Operation) -> Shape:
    return operation.result_types[0].shape


def _broadcast(builder: Builder, operation: Operation, x: Array) -> Array:
    axes = list(zip(x.shape, operation.params["broadcast_dimensions"], strict=True))
    zero = builder.index(0)
    return reindexed(
        x, _result_shape(operation), lambda index: [zero if size == 1 else index[axis] for size, axis in axes]
    )


def _transpose(builder: Builder, operation: Operation, x: Array) -> Array:
    return _permuted(x, operation.params["permutation"])


def _permuted(x: Array, permutation: Sequence[int]) -> Array:
    inverse = np.argsort(permutation)
    return reindexed(x, [x.shape[axis] for axis in permutation], lambda index: [index[axis] for axis in inverse])


def _reverse(builder: Builder, operation: Operation, x: Array) -> Array:
    flipped = operation.params["dimensions"]
    return reindexed(x, x.shape, lambda index: [x.shape[n] - 1 - i if n in flipped else i for n, i in enumerate(index)])


def _tile(builder: Builder, operation: Operation, x: Array) -> Array:
    return reindexed(x, _result_shape(operation), lambda index: [i % n for i, n in zip(index, x.shape, strict=True)])


def _slice(builder: Builder, operation: Operation, x: Array) -> Array:
    starts = operation.params["start_indices"]
    strides = operation.params["strides"] or [1] * len(starts)

    def source_index(index: Index) -> Index:
        return [i * stride + start for i, stride, start in zip(index, strides, starts, strict=True)]

    return reindexed(x, _result_shape(operation), source_index)


def _iota(builder: Builder, operation: Operation) -> Array:
    dtype = kernel_dtype(operation.result_types[0].dtype)
    return Array(_result_shape(operation), dtype, lambda index: index[operation.params["dimension"]].astype(dtype))


def _reshape(builder: Builder, operation: Operation, x: Array) -> Array:
    shape = _result_shape(operation)
    if operation.name == "reshape" and operation.params.get("dimensions"):
        x = _permuted(x, operation.params["dimensions"])
    if x.memory is not None:
        return in_memory(builder, x.memory, shape)
    only_ones_differ = [size for size in x.shape if size != 1] == [size for size in shape if size != 1]

    def source_index(index: Index) -> Index:
        if only_ones_differ:
            long_axes = iter(position for position, size in zip(index, shape, strict=True) if size != 1)
            return [builder.index(0) if size == 1 else next(long_axes) for size in x.shape]
        position = flat_index(builder, index, shape)
        return [position / math.prod(x.shape[axis + 1 :]) % size for axis, size in enumerate(x.shape)]

    return reindexed(x, shape, source_index)


def _parts(builder: Builder, whole: Array, axis: int, shapes: Sequence[Shape]) -> list[Array]:
    """Return consecutive parts along an axis, which they have or, if they are stacked, lack."""
    if len(shapes[0]) < len(whole.shape):
        return [take(whole, axis, builder.index(position)) for position in range(len(shapes))]
    starts = itertools.accumulate((shape[axis] for shape in shapes), initial=0)
    corners = ([start if other == axis else 0 for other in range(len(whole.shape))] for start in starts)
    return [window(whole, shape, corner) for shape, corner in zip(shapes, corners, strict=False)]


def _join(builder: Builder, operation: Operation, *parts: Array) -> Array:
    whole = new_variable(builder, _result_shape(operation), parts[0].dtype)
    axis = operation.params["axis" if operation.name == "stack" else "dimension"]
    for target, part in zip(_parts(builder, whole, axis, [part.shape for part in parts]), parts, strict=True):
        assign(builder, target, part)
    return whole


def _split(builder: Builder, operation: Operation, x: Array) -> list[Array]:
    return _parts(builder, x, operation.params["axis"], [result.shape for result in operation.result_types])


def _pad(builder: Builder, operation: Operation, x: Array, filler: Array) -> Array:
    def get(index: Index) -> Operand:
        is_inside = builder.constant(True, BOOL)
        source_index = []
        for position, (low, _, gap), size in zip(index, operation.params["padding_config"], x.shape, strict=True):
            offset = builder.apply("max", position - low, 0)
            is_inside &= (position >= low) & (offset % (gap + 1)).equals(0) & (offset / (gap + 1) < size)
            source_index.append(builder.clamp(offset / (gap + 1), 0, max(size - 1, 0)))
        return where(is_inside, x.get(source_index), filler.get(()))

    return view(_result_shape(operation), get, x, filler)


def _dynamic_window(builder: Builder, x: Array, shape: Sequence[int], starts: Sequence[Array]) -> Array:
    """As in XLA, a window that would stick out is moved inside."""
    limits = zip(starts, x.shape, shape, strict=True)
    return window(x, shape, [builder.clamp(builder.index(start.get(())), 0, n - size) for start, n, size in limits])


def _dynamic_slice(builder: Builder, operation: Operation, x: Array, *starts: Array) -> Array:
    return _dynamic_window(builder, x, operation.params["slice_sizes"], starts)


def _update(builder: Builder, operation: Operation, x: Array, new: Array, *starts: Array) -> Array:
    assign(builder, _dynamic_window(builder, x, new.shape, starts), new)
    return x


def _indexed_element(
    builder: Builder, operation: Operation, x: Array, indices: Array, outer_shape: Shape, index: Index
) -> tuple[Index, Operand]:
    """Return the element of `x` behind the element `index` of a gather's result or of a scatter's updates.

    Its window is moved inside `x`. The second result says whether it was inside already.
    """
    window_axes, dropped, started, batched, batched_in_indices = operation.params["dimension_numbers"]
    batch_index = [position for axis, position in enumerate(index) if axis not in window_axes]
    kept_axes = (axis for axis in range(len(x.shape)) if axis not in (*dropped, *batched))
    window_axis = dict(zip(kept_axes, window_axes, strict=True))
    element = [index[window_axis[axis]] if axis in window_axis else builder.index(0) for axis in range(len(x.shape))]
    for axis, batch_axis in zip(batched, batched_in_indices, strict=True):
        element[axis] = batch_index[batch_axis]
    is_inside = builder.constant(True, BOOL)
    for component, axis in enumerate(started):
        start = builder.index(indices.get([*batch_index, builder.index(component)]))
        last_start = x.shape[axis] - (outer_shape[window_axis[axis]] if axis in window_axis else 1)
        element[axis] += builder.clamp(start, 0, last_start)
        is_inside &= (start >= 0) & (start <= last_start)
    return element, is_inside


def _gather(builder: Builder, operation: Operation, x: Array, indices: Array) -> Array:
    shape = _result_shape(operation)

    def get(index: Index) -> Operand:
        element, is_inside = _indexed_element(builder, operation, x, indices, shape, index)
        if operation.params["mode"].name == "FILL_OR_DROP":
            return where(is_inside, x.get(element), operation.params["fill_value"])
        return x.get(element)

    return view(shape, get, x, indices)


def _scatter(builder: Builder, operation: Operation, x: Array, indices: Array, updates: Array) -> Array:
    assert x.put is not None
    combination = operation.name.removeprefix("scatter").lstrip("-_")
    for index in builder.each(updates.shape):
        element, is_inside = _indexed_element(builder, operation, x, indices, updates.shape, index)
        old = x.get(element)
        new = elementwise.RULES[combination](old, updates.get(index)) if combination else updates.get(index)
        x.put(element, new if operation.params["mode"].name == "CLIP" else where(is_inside, new, old))
    return x


_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}


def fold(
    builder: Builder, primitive: str, dtype: np.dtype, shape: Sequence[int], term: Callable[[Index], Operand]
) -> Operand:
    """Combine `term(index)` over every index of `shape` with an elementwise `primitive`."""
    combine = elementwise.RULES[primitive]
    if 0 < math.prod(shape) <= UNROLLED:
        return functools.reduce(combine, [term(index) for index in builder.each(shape)])
    low, high = (-np.inf, np.inf) if dtype.kind == "f" else integer_limits(dtype)
    identity = {"add": 0, "or": 0, "mul": 1, "and": -1, "max": low, "min": high}[primitive]
    total = copied(builder, scalar(builder.constant(identity, dtype)))
    for index in builder.each(shape):
        assign(builder, total, scalar(combine(total.get(()), term(index))))
    return total.get(())


def _merged_index(rank: int, named: dict[int, Operand], others: Index) -> Index:
    """Return an index with the `named` positions on their axes, and the `others` in order on the rest."""
    rest = iter(others)
    return [named[axis] if axis in named else next(rest) for axis in range(rank)]


def _reduce(builder: Builder, operation: Operation, x: Array) -> Array:
    return reduce_axes(builder, operation.name.removeprefix("reduce_"), x, operation.params["axes"])


def reduce_axes(builder: Builder, reduction: str, x: Array, axes: Sequence[int]) -> Array:
    """Return the `reduction` of `x`, such as "sum" or "max", over `axes`."""
    primitive = _REDUCTIONS[reduction]
    shape = [size for axis, size in enumerate(x.shape) if axis not in axes]

    def get(index: Index) -> Operand:
        def term(inner: Index) -> Operand:
            return x.get(_merged_index(len(x.shape), dict(zip(axes, inner, strict=True)), index))

        return fold(builder, primitive, x.dtype, [x.shape[axis] for axis in axes], term)

    return evaluated(builder, view(shape, get, x))


def _dot(builder: Builder, operation: Operation, left: Array, right: Array) -> Array:
    contracted, batch = operation.params["dimension_numbers"]
    dtype = kernel_dtype(operation.result_types[0].dtype)
    right_begins = len(left.shape) - len(contracted[0])  # the result has the batch axes, then the left's, then these

    def get(index: Index) -> Operand:
        def factor(side: int, array: Array, free: Index, inner: Index) -> Operand:
            named = dict(zip(batch[side], index, strict=False)) | dict(zip(contracted[side], inner, strict=True))
            return array.get(_merged_index(len(array.shape), named, free)).astype(dtype)

        def term(inner: Index) -> Operand:
            first = factor(0, left, index[len(batch[0]) : right_begins], inner)
            return elementwise.RULES["mul"](first, factor(1, right, index[right_begins:], inner))

        return fold(builder, "add", dtype, [left.shape[axis] for axis in contracted[0]], term)

    return evaluated(builder, Array(_result_shape(operation), dtype, get))


def _argument_of_extreme(builder: Builder, operation: Operation, x: Array) -> Array:
    """The position of the first largest or least element, or of the first NaN."""
    (axis,) = operation.params["axes"]
    positions = copied(builder, scalar(builder.constant(0, operation.params["index_dtype"]), _result_shape(operation)))
    extremes = copied(builder, take(x, axis, builder.index(0)))
    assert positions.put is not None and extremes.put is not None
    for (position,) in builder.each([x.shape[axis]]):
        for index in builder.each(positions.shape):
            new = take(x, axis, position).get(index)
            best = extremes.get(index)
            is_better = (new > best if operation.name == "argmax" else new < best) | (is_nan(new) & ~is_nan(best))
            extremes.put(index, where(is_better, new, best))
            positions.put(index, where(is_better, position.astype(positions.dtype), positions.get(index)))
    return positions


def _cumulative(builder: Builder, operation: Operation, x: Array) -> Array:
    combine = elementwise.RULES[_REDUCTIONS[operation.name.removeprefix("cum")]]
    result = copied(builder, x)
    axis = operation.params["axis"]
    last = x.shape[axis] - 1
    for (step,) in builder.each([max(last, 0)]):
        this = take(result, axis, last - 1 - step if operation.params["reverse"] else step + 1)
        previous = take(result, axis, last - step if operation.params["reverse"] else step)
        assert this.put is not None
        for index in builder.each(this.shape):
            this.put(index, combine(previous.get(index), this.get(index)))
    return result


Rule: TypeAlias = Callable[..., Array | list[Array]]

IN_PLACE: dict[str, Rule] = {
    "dynamic_update_slice": _update,
    **dict.fromkeys(["scatter", *(f"scatter-{name}" for name in ("add", "sub", "mul", "min", "max"))], _scatter),
}
"""These change their first operand."""

READING_ONCE: dict[str, Rule] = {
    "concatenate": _join,
    "stack": _join,
    **{f"reduce_{name}": _reduce for name in _REDUCTIONS},
}
"""These read each element of an operand once, so an operand that has no other use need not be stored."""

RULES: dict[str, Rule] = {
    "broadcast_in_dim": _broadcast,
    "transpose": _transpose,
    "rev": _reverse,
    "tile": _tile,
    "slice": _slice,
    "iota": _iota,
    "dynamic_slice": _dynamic_slice,
    "reshape": _reshape,
    "squeeze": _reshape,
    "split": _split,
    "unstack": _split,
    "pad": _pad,
    "gather": _gather,
    "dot_general": _dot,
    "argmax": _argument_of_extreme,
    "argmin": _argument_of_extreme,
    **{f"cum{name}": _cumulative for name in ("sum", "prod", "max", "min")},
    **READING_ONCE,
    **IN_PLACE,
}
