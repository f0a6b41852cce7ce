"""Each primitive that works element by element, as instructions. NaN, infinity and overflow give what XLA gives."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dengue_jax.kernel.ir import BOOL, Number, Operand, UnsupportedError, integer_limits

LIBRARY = "exp exp2 log sqrt cbrt floor ceil sin cos tan asin acos atan atan2 sinh cosh tanh erf erfc".split()  # noqa: SIM905
"""The primitives that have the name of a function in C's math library."""


def call(name: str, *operands: Operand) -> Operand:
    return operands[0].builder.apply(name, *operands)


def where(condition: Operand, if_true: Number, if_false: Number) -> Operand:
    return condition.builder.select(condition, if_true, if_false)


def is_nan(x: Operand) -> Operand:
    if x.dtype.kind == "f" and x.constant is None:
        return x.differs(x)
    return x.builder.constant(x.constant is not None and np.isnan(x.constant), BOOL)


def maximum(a: Operand, b: Operand) -> Operand:
    if a.dtype.kind != "f":
        return a | b if a.dtype == BOOL else call("max", a, b)
    a, b = (b, a) if b.constant is not None else (a, b)  # the second may be NaN at no cost
    return where(is_nan(a), a, where(a > b, a, b))


def minimum(a: Operand, b: Operand) -> Operand:
    if a.dtype.kind != "f":
        return a & b if a.dtype == BOOL else call("min", a, b)
    a, b = (b, a) if b.constant is not None else (a, b)
    return where(is_nan(a), a, where(a < b, a, b))


def absolute(x: Operand) -> Operand:
    return call("fabs", x) if x.dtype.kind == "f" else where(x < 0, -x, x)


def _is_unsafe_division(a: Operand, b: Operand) -> Operand:
    """Whether the processor would trap: at a zero divisor, or where the least integer is divided by -1."""
    overflows = b.equals(-1) & a.equals(integer_limits(a.dtype)[0])
    return b.equals(0) | overflows if a.dtype.kind == "i" else b.equals(0)


def _divide(a: Operand, b: Operand) -> Operand:
    if a.dtype.kind == "f":
        return a / b
    return where(b.equals(0), -1, a / where(_is_unsafe_division(a, b), 1, b))


def _remainder(a: Operand, b: Operand) -> Operand:
    if a.dtype.kind == "f":
        return call("fmod", a, b)
    return where(b.equals(0), a, a % where(_is_unsafe_division(a, b), 1, b))


def _shift(name: str, kind: str, a: Operand, count: Operand) -> Operand:
    """Shift `a` as a signed ("i") or an unsigned ("u") integer. A count beyond its width shifts every bit out."""
    size = a.dtype.itemsize
    count = count.astype(f"u{size}")
    limited = a.builder.apply("min", count, 8 * size - 1).astype(f"{kind}{size}")
    shifted = call(name, a.astype(f"{kind}{size}"), limited).astype(a.dtype)
    return shifted if kind == "i" else where(count < 8 * size, shifted, 0)


def _exp_minus_one(x: Operand) -> Operand:
    """Kahan's formula, which cancels the rounding of `exp`. Warp's library for the CPU has no `expm1`."""
    power = call("exp", x)
    near_one = where(power.equals(1), x, (power - 1) * x / call("log", power))
    return where((power > 0.5) & (power < 2), near_one, power - 1)


def _log_one_plus(x: Operand) -> Operand:
    """Kahan's formula, which cancels the rounding of 1 + x."""
    total = x + 1
    logarithm = call("log", total)
    return where(total.equals(1), x, where(total < 2, logarithm * x / (total - 1), logarithm))


def _sorts_before(a: Operand, b: Operand) -> Operand:
    return (a < b) | (~is_nan(a) & is_nan(b))


def _select(which: Operand, *cases: Operand) -> Operand:
    if which.dtype == BOOL:
        return where(which, cases[1], cases[0])
    result = cases[-1]
    for number in reversed(range(len(cases) - 1)):
        result = where(which.equals(number), cases[number], result)
    return result


def _integer_power(x: Operand, exponent: int) -> Operand:
    if exponent < 0:
        return 1 / _integer_power(x, -exponent)
    if exponent < 2:
        return x if exponent else x.builder.constant(1, x.dtype)
    half = _integer_power(x * x, exponent // 2)
    return half * x if exponent % 2 else half


def _convert(x: Operand, dtype: np.dtype) -> Operand:
    """A float saturates at the limits of an integer type, and NaN becomes 0."""
    if x.dtype.kind != "f" or dtype.kind not in "iu":
        return x.astype(dtype)
    low, high = integer_limits(dtype)
    within = where((x > low) & (x < high), x, 0).astype(dtype)
    return where(x >= high, high, where(x <= low, low, within))


def _bitcast(x: Operand, dtype: np.dtype) -> Operand:
    if x.dtype.itemsize != dtype.itemsize:
        raise UnsupportedError("the run reads the bits of one number as those of several")
    return x.bits_as(dtype) if "f" in (x.dtype.kind, dtype.kind) and x.dtype != dtype else x.astype(dtype)


RULES: dict[str, Callable[..., Operand]] = {
    **{name: functools.partial(call, name) for name in (*LIBRARY, "sub", "lt", "le", "eq", "ne", "and", "or", "xor")},
    "add": lambda a, b: a | b if a.dtype == BOOL else a + b,
    "add_any": operator.add,
    "mul": lambda a, b: a & b if a.dtype == BOOL else a * b,
    "div": _divide,
    "rem": _remainder,
    "neg": operator.neg,
    "not": operator.invert,
    "gt": operator.gt,
    "ge": operator.ge,
    "lt_to": _sorts_before,
    "le_to": lambda a, b: ~_sorts_before(b, a),
    "max": maximum,
    "min": minimum,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "abs": absolute,
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, x)),
    "is_finite": lambda x: absolute(x) < np.inf,
    "square": lambda x: x * x,
    "pow": lambda x, exponent: call("pow", x, exponent.astype(x.dtype)),
    "rsqrt": lambda x: 1 / call("sqrt", x),
    "logistic": lambda x: 1 / (call("exp", -x) + 1),
    "expm1": lambda x: _exp_minus_one(x.astype(float)).astype(x.dtype),
    "log1p": lambda x: _log_one_plus(x.astype(float)).astype(x.dtype),
    "polynomial": lambda x, *terms: functools.reduce(lambda total, term: total * x + term, reversed(terms)),
    "select_n": _select,
    "shift_left": functools.partial(_shift, "shift_left", "u"),
    "shift_right_logical": functools.partial(_shift, "shift_right", "u"),
    "shift_right_arithmetic": functools.partial(_shift, "shift_right", "i"),
}
_RULES_WITH_PARAMETERS: dict[str, Callable[[Operand, Mapping[str, Any]], Operand]] = {
    "convert_element_type": lambda x, params: _convert(x, np.dtype(params["new_dtype"])),
    "bitcast_convert_type": lambda x, params: _bitcast(x, np.dtype(params["new_dtype"])),
    "integer_pow": lambda x, params: _integer_power(x, params["y"]),
    "round": lambda x, params: call("rint" if params["rounding_method"] else "round", x),
}
ELEMENTWISE = frozenset(RULES | _RULES_WITH_PARAMETERS)


def apply_primitive(name: str, operands: list[Operand], params: Mapping[str, Any]) -> Operand:
    return RULES[name](*operands) if name in RULES else _RULES_WITH_PARAMETERS[name](operands[0], params)
