"""Random whole numbers, each a function of one uniform number, which is a hash of where it is needed.

JAX's own discrete samplers reject and try again, which is slow in a vector of runs and ties a run to its neighbours.
Here a small mean is drawn exactly, by inversion, and a large one from a normal that has the right first three moments.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dengue_jax.solve.stepping.lanes import any_lane

_LARGE = 6.0  # the mean from which the normal form is used
_TERMS, _MOST_TERMS = 3, 48  # of the inversion: in each pass, and in all
# The normal quantile of u is x P(sqrt(-log(1 - x^2))), with x = 2 u - 1: within 3e-4 to 3 sd, and 3e-3 beyond.
_NORMAL = (
    *(1.25410844, -0.0186754626, 0.433356142, -0.242284923, 0.290242624),
    *(-0.160263188, 0.0429619151, -0.00565627066, 0.000294979154),
)


def _mixed(x: Array) -> Array:
    """Wellons's `lowbias32`: each bit of `x` flips each bit of the result half the time."""
    x = (x ^ (x >> 16)) * np.uint32(0x7FEB352D)
    x = (x ^ (x >> 15)) * np.uint32(0x846CA68B)
    return x ^ (x >> 16)


class Stream(NamedTuple):
    """64 bits, in two words so that all arithmetic is on vectors."""

    a: Array
    b: Array

    def branch(self, *numbers: Array | int) -> "Stream":
        a, b = self
        for number in numbers:
            a = _mixed(a + _mixed(b ^ jnp.asarray(number).astype(jnp.uint32)) + np.uint32(0x9E3779B9))
            b = _mixed(b + a)
        return Stream(a, b)

    def uniform(self, shape: tuple[int, ...], which: Array | int) -> Array:
        """Numbers within (0, 1). Each `which` has others."""
        place = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape) if shape else np.uint32(0)
        salt = _mixed(jnp.asarray(which + 1).astype(jnp.uint32))
        bits = _mixed(_mixed(self.a + salt + place * np.uint32(0x9E3779B9)) ^ self.b ^ salt)
        return lax.bitcast_convert_type(bits, jnp.int32) * 2.0**-32 + (0.5 + 2.0**-33)


def stream_of(*numbers: Array) -> Stream:
    return Stream(jnp.uint32(0x243F6A88), jnp.uint32(0x85A308D3)).branch(*numbers)


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def _log(x: Array, terms: int) -> Array:
    """Of a number above zero, from its exponent and a series. XLA calls the C library for each number alone."""
    bits = lax.bitcast_convert_type(x, jnp.int64) + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
    near_one = lax.bitcast_convert_type((bits & (2**52 - 1)) + 0x3FE6A09E667F3BCD, jnp.float64)
    exponent = lax.bitcast_convert_type(lax.shift_right_logical(bits, np.int64(52)) | 0x4330000000000000, jnp.float64)
    t = (near_one - 1) / (near_one + 1)
    series = _polynomial(tuple(2 / (2 * n + 1) for n in range(terms)), t * t)
    return (exponent - (2.0**52 + 1023)) * math.log(2) + t * series


def _counts(u: Array, mean: Array, spread: Array, hazard: Array, lanes: str | None) -> Array:
    """Binomial if `spread`, variance over mean, is below 1; Poisson at 1; else negative binomial. P(0) = e^-hazard."""
    u, mean, spread, hazard = lax.optimization_barrier(jnp.broadcast_arrays(u, mean, spread, hazard))
    large = mean >= _LARGE

    def from_normal() -> Array:
        x = 2 * u - 1
        z = x * _polynomial(_NORMAL, jnp.sqrt(jnp.abs(_log(1 - x * x, 3))))
        skew = (2 * spread - 1) / 6
        sd = jnp.sqrt(jnp.maximum(mean * spread - 2 * skew * skew - 1 / 12, 0))  # rounding adds the twelfth
        k = jnp.floor(mean + sd * z + skew * (z * z - 1) + 0.5)
        return jnp.where(large & (k > 0), k, 0)

    def more(carry: Any) -> Any:
        n, k, left, p = carry  # `left` is u less P(n or fewer), and `p` is P(n)
        for _ in range(_TERMS):
            k += jnp.where(left > 0, 1.0, 0.0)
            p *= jnp.abs(mean + (spread - 1) * n) * (inverse * (1 / (n + 1)))
            n, left = n + 1, left - p
        return n, k, left, p

    def going(carry: tuple[Array, ...]) -> Array:
        return any_lane(carry[2] > 0, lanes) & (carry[0] < _MOST_TERMS)

    def inverted(k: Array) -> Array:
        p = jnp.exp(-hazard)
        return lax.while_loop(going, more, (jnp.zeros(()), k, jnp.where(large, 0, u - p), p))[1]

    inverse = 1 / spread
    k = lax.cond(any_lane(large, lanes), from_normal, lambda: jnp.zeros_like(u))
    # Nothing happens if u is below 1 - hazard, which spares the exponential for flows that are rare or empty.
    return lax.cond(any_lane(~large & (u > 1 - hazard), lanes), inverted, lambda k: k, k)


def moments(hazard: Array, growth: Array) -> tuple[Array, Array]:
    """The mean and the spread of the events in a step, if each changes the `hazard` of that step by `growth`."""
    spread, slight = jnp.exp(growth), jnp.abs(growth) < 1e-4
    return hazard * jnp.where(slight, 1 + growth / 2, (spread - 1) / jnp.where(slight, 1, growth)), spread


def event_count(u: Array, hazard: Array, growth: Array, lanes: str | None) -> Array:
    """The number of such events. That is exact for births, for deaths and for arrivals at a constant rate."""
    return _counts(u, *moments(hazard, growth), hazard, lanes)


def binomial(u: Array, n: Array, p: Array, lanes: str | None) -> Array:
    flipped = p > 0.5
    p = jnp.clip(jnp.where(flipped, 1 - p, p), 0, 0.5)
    k = jnp.minimum(_counts(jnp.where(flipped, 1 - u, u), n * p, 1 - p, -n * _log(1 - p, 8), lanes), n)
    return jnp.where(flipped, n - k, k)
