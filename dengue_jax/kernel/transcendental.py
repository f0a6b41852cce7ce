"""exp, log, sin and cos as plain instructions, accurate to a few units in the last place.

On a CPU, a call into the C library takes one lane at a time and spills every vector register. Each function here
reduces its argument to a short range (Cody and Waite 1980) and sums a Taylor series there, in float64.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dengue_jax.kernel.ir import Operand

_ROUNDER = 1.5 * 2.0**52  # adding this to a small number leaves its nearest integer in the low bits
_LN2 = (6.93147180369123816490e-01, 1.90821492927058770002e-10)  # the first has 21 zero bits at its end
_HALF_PI = (1.57079632673412561417e00, 6.07710050630396597660e-11, 2.02226624879595063154e-21)
_LARGEST_ANGLE = 1e6  # that those three parts reduce exactly
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD


def _polynomial(x: Operand, coefficients: Sequence[float]) -> Operand:
    """Sum `coefficients[n] * x**n` by Estrin's scheme, whose chains of dependence are short."""
    terms = [x.builder.constant(coefficient, x.dtype) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [high * x + low for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        x = x * x
    return terms[0]


def _power_of_two(exponent: Operand) -> Operand:
    """`exponent` is a whole number from -1022 to 1023, as a float."""
    return exponent.builder.apply("shift_left", (exponent + (_ROUNDER + 1023)).bits_as(np.uint64), 52).bits_as(float)


def exp(x: Operand) -> Operand:
    builder = x.builder
    x = builder.select(x > 710, 710, builder.select(x < -746, -746, x))  # where it is infinite, or zero
    doublings = builder.apply("rint", x * (1 / math.log(2)))
    rest = x - doublings * _LN2[0] - doublings * _LN2[1]
    series = _polynomial(rest, [1 / math.factorial(n) for n in range(1, 14)]) * rest + 1
    half = builder.apply("rint", doublings * 0.5)  # either half is a float, even where the whole is not
    return series * _power_of_two(half) * _power_of_two(doublings - half)


def log(x: Operand) -> Operand:
    builder = x.builder
    is_subnormal = x < 2.0**-1022
    bits = builder.select(is_subnormal, x * 2.0**54, x).bits_as(np.uint64) + (_BITS_OF_ONE - _BITS_OF_SQRT_HALF)
    mantissa = ((bits & (2**52 - 1)) + _BITS_OF_SQRT_HALF).bits_as(float)  # from sqrt(1/2) to sqrt(2)
    biased = (builder.apply("shift_right", bits, 52) | 0x4330000000000000).bits_as(float)
    exponent = biased - builder.select(is_subnormal, builder.constant(2.0**52 + 1077, float), 2.0**52 + 1023)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial(ratio * ratio, [2 / (2 * n + 1) for n in range(11)]) * ratio
    result = exponent * _LN2[0] + (exponent * _LN2[1] + series)
    at_the_ends = builder.select(x.equals(0), -math.inf, builder.select(x < 0, math.nan, x))
    return builder.select((x > 0) & (x < math.inf), result, at_the_ends)


def _sine(name: str, x: Operand, quarter_turns_ahead: int) -> Operand:
    builder = x.builder
    quarter_turns = builder.apply("rint", x * (2 / math.pi))
    rest = x
    for part in _HALF_PI:
        rest = rest - quarter_turns * part
    square = rest * rest
    sine = _polynomial(square, [(-1) ** n / math.factorial(2 * n + 1) for n in range(9)]) * rest
    cosine = _polynomial(square, [(-1) ** n / math.factorial(2 * n) for n in range(9)])
    quadrant = (quarter_turns + _ROUNDER).bits_as(np.uint64) + quarter_turns_ahead
    magnitude = builder.select((quadrant & 1).equals(0), sine, cosine)

    result = builder.local(x.dtype, 1)
    first = builder.index(0)
    builder.store(result, first, builder.select((quadrant & 2).equals(0), magnitude, -magnitude))
    with builder.only_if(builder.apply("fabs", x) > _LARGEST_ANGLE):
        builder.store(result, first, builder.emit(name, x.dtype, (x,)))
    return builder.load(result, first)


def _in_float64(function: Callable[[Operand], Operand]) -> Callable[[Operand], Operand]:
    return lambda x: function(x.astype(float)).astype(x.dtype)


EXPANSIONS = {
    "exp": _in_float64(exp),
    "log": _in_float64(log),
    "sin": _in_float64(lambda x: _sine("sin", x, 0)),
    "cos": _in_float64(lambda x: _sine("cos", x, 1)),
}
