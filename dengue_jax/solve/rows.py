"""Sums and outer products of a model's arrays, written so that XLA works on whole rows."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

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
