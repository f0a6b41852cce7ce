"""The C for each primitive that moves, picks or combines the elements of arrays.

A rule takes the code, the equation and its operands. One that only rearranges gives a view, and copies nothing.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dengue_jax.kernel.code import Code, Index, Value, c_type, flat, literal, view
from dengue_jax.kernel.scalars import scalar

Rule = Callable[..., Value | list[Value]]
_COMBINING = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}


def _reshape(code: Code, e: Any, x: Value) -> Value:
    aval, order = e.outvars[0].aval, e.params.get("dimensions") if e.primitive.name == "reshape" else None
    order = order or range(len(x.shape))
    sizes = [x.shape[axis] for axis in order]

    def at(index: Index) -> str:
        if [n for n in sizes if n != 1] == [n for n in aval.shape if n != 1]:
            long = iter(i for i, n in zip(index, aval.shape, strict=True) if n != 1)
            found = ["0" if n == 1 else next(long) for n in sizes]
        else:
            place, sized = flat(index, aval.shape), [max(1, n) for n in sizes]
            found = [f"{place} / {math.prod(sized[k + 1 :])} % {n}" for k, n in enumerate(sized)]
        return x.at([found[list(order).index(axis)] for axis in range(len(sizes))])

    return view(aval, at, x)


def _with(index: Index, axis: int, *new: str, replacing: int = 1) -> list[str]:
    return [*index[:axis], *new, *index[axis + replacing :]]


def window(x: Value, shape: Sequence[int], corner: Sequence[Any]) -> Value:
    """The part of `x` that has `shape` and begins at `corner`. It can be assigned to if `x` can."""
    return dataclasses.replace(
        x,
        shape=tuple(shape),
        variable=None,
        at=lambda i: x.at([f"{a} + ({b})" for a, b in zip(corner, i, strict=True)]),
    )


def layer(x: Value, axis: int, place: Any) -> Value:
    """`x` at one `place` along an axis."""
    shape = x.shape[:axis] + x.shape[axis + 1 :]
    return Value(shape, x.dtype, lambda i: x.at(_with(i, axis, str(place), replacing=0)), x.reads)


def _parts(whole: Value, axis: int, shapes: list[tuple[int, ...]]) -> list[Value]:
    """Consecutive parts along an axis, which they have or, if they are stacked, lack."""
    if len(shapes[0]) < len(whole.shape):
        return [layer(whole, axis, n) for n in range(len(shapes))]
    starts = itertools.accumulate((shape[axis] for shape in shapes), initial=0)
    return [window(whole, s, _with(["0"] * len(s), axis, str(n))) for s, n in zip(shapes, starts, strict=False)]


def _join(code: Code, e: Any, *x: Value) -> Value:
    whole = code.variable(e.outvars[0].aval)
    for part, value in zip(
        _parts(whole, e.params.get("axis", e.params.get("dimension")), [v.shape for v in x]), x, strict=True
    ):
        code.assign(part, value)
    return whole


def _pad(code: Code, e: Any, x: Value, filler: Value) -> Value:
    def at(index: Index) -> str:
        axes = list(zip((f"({i})" for i in index), e.params["padding_config"], x.shape, strict=True))
        tests = [
            f"{i} >= {low} && ({i} - {low}) % {gap + 1} == 0 && ({i} - {low}) / {gap + 1} < {n}"
            for i, (low, _, gap), n in axes
        ]
        inner = x.at([f"({i} - {low}) / {gap + 1}" for i, (low, _, gap), _ in axes])
        return f"({' && '.join(tests) or 1} ? {inner} : {filler})"

    return view(e.outvars[0].aval, at, x, filler)


def _within(start: Any, last: int) -> str:
    return f"(int)smaller(larger((long long){start}, 0LL), {last}LL)"


def _slot(code: Code, x: Value, shape: Sequence[int], starts: Sequence[Value]) -> Value:
    corner = [code.integer(_within(start, n - size)) for start, n, size in zip(starts, x.shape, shape, strict=True)]
    return window(x, shape, corner)


def _update(code: Code, e: Any, x: Value, new: Value, *starts: Value) -> Value:
    code.assign(_slot(code, x, new.shape, starts), new)
    return x


def _indexed(x: Value, indices: Value, outer: Any, numbers: Sequence[Any], index: Index) -> tuple[str, str]:
    """For the element `index` of a gather's result or a scatter's updates, which is `outer`: the element of
    `x`, with its window moved inside, and whether that was inside already."""
    window_axes, dropped, started, batched, batched_in_indices = numbers
    batch = [i for axis, i in enumerate(index) if axis not in window_axes]
    spans = dict(zip((n for n in range(len(x.shape)) if n not in (*dropped, *batched)), window_axes, strict=True))
    place, tests = [index[spans[n]] if n in spans else "0" for n in range(len(x.shape))], []
    for axis, other in zip(batched, batched_in_indices, strict=True):
        place[axis] = batch[other]
    for n, axis in enumerate(started):
        start, last = (indices.at([*batch, str(n)]), x.shape[axis] - (outer.shape[spans[axis]] if axis in spans else 1))
        place[axis] = f"({place[axis]}) + {_within(start, last)}"
        tests.append(f"(wide){start} <= {last}")
    return x.at(place), " && ".join(tests) or "1"


def _gather(code: Code, e: Any, x: Value, indices: Value) -> Value:
    aval = e.outvars[0].aval

    def at(index: Index) -> str:
        element, inside = _indexed(x, indices, aval, e.params["dimension_numbers"], index)
        fills = e.params["mode"].name == "FILL_OR_DROP"
        return f"({inside} ? {element} : {literal(e.params['fill_value'], x.dtype)})" if fills else element

    return view(aval, at, x, indices)


def _scatter(code: Code, e: Any, x: Value, indices: Value, updates: Value) -> Value:
    how = e.primitive.name.removeprefix("scatter").lstrip("-_")
    with code.each(updates.shape) as index:
        element, inside = _indexed(x, indices, updates, e.params["dimension_numbers"], index)
        new = scalar(how, [element, updates.at(index)], x.dtype, x.dtype) if how else updates.at(index)
        code.say(f"if ({1 if e.params['mode'].name == 'CLIP' else inside}) {element} = {new};")
    return x


def _neutral(how: str, dtype: np.dtype) -> str:
    ends = {"f": (-np.inf, np.inf), "b": (0, 1)}.get(dtype.kind) or (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return literal({"add": 0, "or": 0, "mul": 1, "and": -1, "max": ends[0], "min": ends[1]}[how], dtype)


def _folded(code: Code, aval: Any, how: str, over: Sequence[int], term: Callable[[Index, Index], str]) -> Value:
    """Each element `i` combines `term(i, j)` for every index `j` of the shape `over`."""
    result = code.variable(aval)
    with code.each(aval.shape) as i:
        total = code.stored(Value((), aval.dtype, lambda _: _neutral(how, aval.dtype)))
        with code.each(over) as j:
            code.say(f"{total} = {scalar(how, [str(total), term(i, j)], aval.dtype, aval.dtype)};")
        code.say(f"{result.at(i)} = {total};")
    return result


def _merged(rank: int, named: dict[int, str], others: Index) -> list[str]:
    rest = iter(others)
    return [named[axis] if axis in named else next(rest) for axis in range(rank)]


def _reduce(code: Code, e: Any, x: Value) -> Value:
    axes, how = e.params["axes"], _COMBINING[e.primitive.name.removeprefix("reduce_")]

    def term(i: Index, j: Index) -> str:
        return x.at(_merged(len(x.shape), dict(zip(axes, j, strict=True)), i))

    return _folded(code, e.outvars[0].aval, how, [x.shape[axis] for axis in axes], term) if axes else code.stored(x)


def _dot(code: Code, e: Any, *x: Value) -> Value:
    aval, (summed, batch) = e.outvars[0].aval, e.params["dimension_numbers"]
    split = len(x[0].shape) - len(summed[0])

    def term(i: Index, j: Index) -> str:
        factors = []
        for side, free in enumerate((i[len(batch[0]) : split], i[split:])):
            named = dict(zip(batch[side], i, strict=False)) | dict(zip(summed[side], j, strict=True))
            factors.append(f"({c_type(aval.dtype)}){x[side].at(_merged(len(x[side].shape), named, free))}")
        return scalar("mul", factors, aval.dtype, aval.dtype)

    return _folded(code, aval, "add", [x[0].shape[axis] for axis in summed[0]], term)


def _extreme(code: Code, e: Any, x: Value) -> Value:
    """The place of the first largest or least element, or of the first NaN."""
    result, (axis,) = code.variable(e.outvars[0].aval), e.params["axes"]
    with code.each(result.shape) as i:
        code.say(f"{result.at(i)} = 0;")
        with code.each([x.shape[axis]]) as (j,):
            new, best = (x.at(_with(i, axis, n, replacing=0)) for n in (j, result.at(i)))
            better = f"{new} {'>' if e.primitive.name == 'argmax' else '<'} {best}"
            code.say(f"if ({better} || ({new} != {new} && {best} == {best})) {result.at(i)} = {j};")
    return result


def _running(code: Code, e: Any, x: Value) -> Value:
    result, axis, how = code.stored(x), e.params["axis"], _COMBINING[e.primitive.name.removeprefix("cum")]
    with code.each([max(0, (length := x.shape[axis]) - 1)]) as (n,):
        places = (f"{length - 2} - {n}", f"{length - 1} - {n}") if e.params["reverse"] else (f"{n} + 1", n)
        this, last = (layer(result, axis, place) for place in places)
        code.assign(this, view(this, lambda i: scalar(how, [last.at(i), this.at(i)], x.dtype, x.dtype)))
    return result


def _broadcast(i: Index, shape: Sequence[int], broadcast_dimensions: Sequence[int]) -> Index:
    return ["0" if size == 1 else i[axis] for size, axis in zip(shape, broadcast_dimensions, strict=True)]


def _moved(where: Callable[[Index, Sequence[int], Any], Index]) -> Rule:
    """The rule in which element `i` of the result is the operand's `where(i, its shape, the parameters)`."""
    return lambda code, e, x: view(e.outvars[0].aval, lambda i: x.at(where(i, x.shape, e.params)), x)


def _apart(code: Code, e: Any, x: Value) -> list[Value]:
    return _parts(x, e.params["axis"], [v.aval.shape for v in e.outvars])


IN_PLACE: dict[str, Rule] = {  # these change their first operand
    "dynamic_update_slice": _update,
    **dict.fromkeys(["scatter", *(f"scatter-{how}" for how in ("add", "sub", "mul", "min", "max"))], _scatter),
}
REDUCING: dict[str, Rule] = {f"reduce_{how}": _reduce for how in _COMBINING}
RULES: dict[str, Rule] = {
    "broadcast_in_dim": _moved(lambda i, shape, p: _broadcast(i, shape, p["broadcast_dimensions"])),
    "transpose": _moved(lambda i, shape, p: [i[axis] for axis in np.argsort(p["permutation"])]),
    "rev": _moved(
        lambda i, shape, p: [f"{n - 1} - ({i[k]})" if k in p["dimensions"] else i[k] for k, n in enumerate(shape)]
    ),
    "tile": _moved(lambda i, shape, p: [f"({i[k]}) % {n}" for k, n in enumerate(shape)]),
    "slice": _moved(
        lambda i, shape, p: [
            f"{start} + ({i[k]}) * {p['strides'][k] if p['strides'] else 1}"
            for k, start in enumerate(p["start_indices"])
        ]
    ),
    "iota": lambda code, e: view(
        e.outvars[0].aval, lambda i: f"(({c_type(e.params['dtype'])})({i[e.params['dimension']]}))"
    ),
    "dynamic_slice": lambda code, e, x, *starts: _slot(code, x, e.params["slice_sizes"], starts),
    "reshape": _reshape,
    "squeeze": _reshape,
    "concatenate": _join,
    "stack": _join,
    "split": _apart,
    "unstack": _apart,
    "pad": _pad,
    "gather": _gather,
    "dot_general": _dot,
    "argmax": _extreme,
    "argmin": _extreme,
    **{f"cum{how}": _running for how in ("sum", "prod", "max", "min")},
    **REDUCING,
    **IN_PLACE,
}
