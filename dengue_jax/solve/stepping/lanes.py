"""Runs in lockstep: a tile is a `vmap` over runs, one in each SIMD lane, that share their time and control flow.

Where a function takes `lanes`, that is the axis name of the tile's `vmap`, or None for a run by itself.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dengue_jax.tracing.trace import PyTree

LANES = "lanes"  # the axis name of a tile's `vmap`
VARIANTS = "variants"  # that of runs which share one solution, and differ only in what is observed of it


class SolveMode(NamedTuple):
    """How a run is solved, beyond the user's settings."""

    lockstep: Collection[str] | None = None  # in a tile, the names whose values differ between its runs
    first_attempt: bool = False  # of a sweep, whose values are checked, and which solves a stiff run again
    reverse: bool = False  # with checkpoints, for reverse-mode derivatives
    variants: bool = False  # under a `vmap` with the axis name `VARIANTS`
    in_kernel: bool = False  # whether the lanes are those of the CPU's kernel, and not of a `vmap`

    @property
    def gathered_lanes(self) -> str | None:
        """The axis for `gather_lanes`. A kernel needs none: it lays every array out with the lanes side by side."""
        return None if self.in_kernel else self.lanes

    @property
    def lanes(self) -> str | None:
        return None if self.lockstep is None else LANES


SINGLE_RUN = SolveMode()


def tile_max(value: Array) -> Array:
    """Return the maximum over a tile of values that are not NaN, and are the same wherever they are negative."""
    return _reduce_as_integers(lambda bits: lax.pmax(bits, LANES), value)


def tile_min(value: Array) -> Array:
    """Return the minimum over a tile of values that are above zero."""
    return _reduce_as_integers(lambda bits: lax.pmin(bits, LANES), value)


def max_abs(values: Array, axes: Sequence[int]) -> Array:
    """Return the largest magnitude along `axes`, or NaN if there is one. With no axes, return `values` as they are."""
    return _reduce_as_integers(lambda bits: jnp.max(bits, axes), jnp.abs(values)) if axes else values


def _reduce_as_integers(reduce: Callable[[Array], Array], value: Array) -> Array:
    """Floats of one sign are in the order of their bits, and XLA vectorises a maximum only of integers."""
    bits = lax.bitcast_convert_type(value, f"int{8 * value.dtype.itemsize}")
    return lax.bitcast_convert_type(reduce(bits), value.dtype)


def any_lane(condition: Array, lanes: str | None) -> Array:
    """Return whether any element holds in any run of the tile. All its runs then take a branch or a loop together."""
    holds = jnp.max(jnp.where(condition, np.int64(1), np.int64(0)))  # XLA vectorises this, and not `any`
    return (holds if lanes is None else lax.pmax(holds, lanes)) > 0


def gather_lanes(values: PyTree, lanes: str | None) -> PyTree:
    """Return the `values` of all the runs of any tile, along a new first axis.

    A buffer of these is one array for the tile. `vmap` would give each run its own, and scatter every write.
    """
    return values if lanes is None else lax.all_gather(values, lanes)


def own_lane(values: PyTree, lanes: str | None, axis: int = 0) -> PyTree:
    """Undo `gather_lanes`: return this run's part of `values`, which have the runs along `axis`."""
    if lanes is None:
        return values
    return jax.tree.map(lambda leaf: _take_lane(jnp.moveaxis(leaf, axis, 0), lax.axis_index(lanes)), values)


@jax.custom_batching.custom_vmap
def _take_lane(values: Array, lane: Array) -> Array:
    return values[lane]


@_take_lane.def_vmap
def _take_every_lane(size: int, batched: list[bool], values: Array, lane: Array) -> tuple[Array, bool]:
    """Each run taking its own lane is no work at all, which XLA cannot tell from a gather."""
    if batched[0]:
        return jax.vmap(_take_lane, (0, 0 if batched[1] else None))(values, lane), True
    return values, True
