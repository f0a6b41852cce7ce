"""What a traced function can depend on, when its arguments keep within bounds.

Before day 0, `jnp.where(t >= self.start, self.kill, 0)` is 0 whatever its two parameters are. Interval arithmetic sees
that. An operation that it has no rule for depends on all its operands, and may give anything.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dengue_jax.lazy import jax
from dengue_jax.tracing.trace import STRUCTURAL, Operation, Trace


@dataclasses.dataclass(frozen=True)
class Bounds:
    low: float
    high: float


ANY, ZERO = Bounds(-math.inf, math.inf), Bounds(0, 0)


def _spanning(*values: float) -> Bounds:
    return ANY if any(map(math.isnan, values)) else Bounds(min(values), max(values))


def _product(a: Bounds, b: Bounds) -> Bounds:
    return _spanning(*(x * y if x and y else 0.0 for x in (a.low, a.high) for y in (b.low, b.high)))


_RULES: dict[str, Callable[..., Bounds]] = {
    "add": lambda a, b: _spanning(a.low + b.low, a.high + b.high),
    "sub": lambda a, b: _spanning(a.low - b.high, a.high - b.low),
    "mul": _product,
    "neg": lambda a: Bounds(-a.high, -a.low),
    "abs": lambda a: Bounds(max(a.low, -a.high, 0), max(-a.low, a.high)),
    "max": lambda a, b: Bounds(max(a.low, b.low), max(a.high, b.high)),
    "min": lambda a, b: Bounds(min(a.low, b.low), min(a.high, b.high)),
    "lt": lambda a, b: Bounds(a.high < b.low, a.low < b.high),
    "le": lambda a, b: Bounds(a.high <= b.low, a.low <= b.high),
    "gt": lambda a, b: _RULES["lt"](b, a),
    "ge": lambda a, b: _RULES["le"](b, a),
    "select_n": lambda _, *cases: _spanning(*(end for x in cases for end in (x.low, x.high))),
    **dict.fromkeys(
        ("broadcast_in_dim", "reshape", "squeeze", "stop_gradient", "copy", "optimization_barrier"), lambda a, *_: a
    ),
}
_LOGIC: dict[str, Callable[..., Bounds]] = {
    "and": _RULES["min"],
    "or": _RULES["max"],
    "not": lambda a: Bounds(1 - a.high, 1 - a.low),
}


def _bounds(op: Operation, operands: list[Bounds]) -> Bounds:
    kind = op.equation.outvars[0].aval.dtype
    if kind == np.bool_:
        rule = (_RULES | _LOGIC).get(op.name)
        return rule(*operands) if rule else Bounds(0, 1)
    if not jax.numpy.issubdtype(kind, np.floating):
        return ANY
    if op.name == "convert_element_type":
        return operands[0]
    zero = [x == ZERO for x, atom in zip(operands, op.equation.invars, strict=True) if atom.aval.dtype == kind]
    if zero and {"div": zero[0], "dot_general": any(zero)}.get(op.name, op.name in STRUCTURAL and all(zero)):
        return ZERO
    if op.name in ("div", "reduce_sum") and all(x.low >= 0 for x in operands):
        return Bounds(0, math.inf)
    return _RULES[op.name](*operands) if op.name in _RULES else ANY


def sources_within(function: Callable[..., Any], examples: Any, bounds: Any, labels: Any) -> Any:
    """For each leaf of the result, the `labels` of the arguments' leaves that it can depend on."""
    trace = Trace(function, *examples)
    found = _followed(trace, bounds, labels)[1]
    return jax.tree.map(lambda slot: found.get(slot, frozenset()), trace.results)


def bounds_within(function: Callable[..., Any], examples: Any, bounds: Any) -> Any:
    """For each leaf of the result, the bounds that it is sure to keep within."""
    trace = Trace(function, *examples)
    within = _followed(trace, bounds, trace.arguments)[0]
    return jax.tree.map(lambda slot: within.get(slot, ANY), trace.results)


def _followed(trace: Trace, bounds: Any, labels: Any) -> tuple[dict[int, Bounds], dict[int, frozenset[Any]]]:
    slots = jax.tree.leaves(trace.arguments)
    within = dict(zip(slots, jax.tree.leaves(bounds), strict=True))
    within |= {n: _spanning(float(np.min(x)), float(np.max(x))) for n, x in trace.constants.items() if np.size(x)}
    found = {slot: frozenset([label]) for slot, label in zip(slots, jax.tree.leaves(labels), strict=True)}
    for op in (op for op in trace.operations if op.outputs):
        used, operands = op.inputs, [within.get(slot, ANY) for slot in op.inputs]
        if op.name == "select_n" and operands[0].low == operands[0].high:
            used = (op.inputs[1 + int(operands[0].low)],)
            result = within.get(used[0], ANY)
        else:
            several = len(op.outputs) > 1 and op.name not in STRUCTURAL
            result = ANY if several else _bounds(op, operands)
        sources = frozenset().union(*(found.get(slot, ()) for slot in used if result.low < result.high))
        within |= dict.fromkeys(op.outputs, result)
        found |= dict.fromkeys(op.outputs, sources)
    return within, found
