"""Runs side by side, and the arrays that they share. `vmap` would give each its own, and scatter every write."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

LANES = "lanes"  # the axis name of a tile's `vmap`
VARIANTS = "readers"  # that of runs which differ only in what is read off their one solution


class SolveMode(NamedTuple):
    """How a run is solved, beyond the user's settings."""

    lockstep: Collection[str] | None = None  # in a tile, the names whose values differ between its runs
    first_attempt: bool = False  # of a sweep, whose values are checked, and which solves a stiff run again
    reverse: bool = False  # with checkpoints, for reverse-mode derivatives
    variants: bool = False  # under a `vmap` with the axis name `VARIANTS`


SINGLE_RUN = SolveMode()


def gather_lanes(values: Any, lanes: str | None) -> Any:
    """The `values` of all the runs along the axis `lanes`, if there is one, as a new first axis."""
    return values if lanes is None else lax.all_gather(values, lanes)


def tile_largest(value: Array) -> Array:
    """The largest of a tile's values, which are not NaN, and are the same wherever they are negative."""
    return _by_bits(lambda bits: lax.pmax(bits, LANES), value)


def tile_least(value: Array) -> Array:
    """The least of a tile's values, which are above zero."""
    return _by_bits(lambda bits: lax.pmin(bits, LANES), value)


def largest(values: Array, axes: Sequence[int]) -> Array:
    """The largest along `axes` of values that are zero or more, or NaN."""
    return _by_bits(lambda bits: jnp.max(bits, axes), jnp.abs(values)) if axes else values


def _by_bits(extreme: Any, value: Array) -> Array:
    """Such floats are in the order of their bits, and XLA vectorises a maximum only of integers."""
    bits = lax.bitcast_convert_type(value, f"int{8 * value.dtype.itemsize}")
    return lax.bitcast_convert_type(extreme(bits), value.dtype)


def own_lane(values: Any, lanes: str | None, axis: int = 0) -> Any:
    """This run's part of values that are side by side along `axis`."""
    if lanes is None:
        return values
    return jax.tree.map(lambda x: _pick(jnp.moveaxis(x, axis, 0), lax.axis_index(lanes)), values)


@jax.custom_batching.custom_vmap
def _pick(values: Array, lane: Array) -> Array:
    return values[lane]


@_pick.def_vmap
def _pick_all(size: int, batched: list[bool], values: Array, lane: Array) -> tuple[Array, bool]:
    """Each run taking its own is no work at all, which XLA cannot tell from a gather."""
    if batched[0]:
        return jax.vmap(_pick, (0, 0 if batched[1] else None))(values, lane), True
    return values, True


def any_lane(true: Array, lanes: str | None) -> Array:
    """Whether any element holds, in any run of the tile. All its runs then take a branch or a loop together."""
    found = jnp.max(jnp.where(true, np.int64(1), np.int64(0)))  # XLA vectorises this, and not `any`
    return (found if lanes is None else lax.pmax(found, lanes)) > 0
