"""When two times count as the same."""

import functools
from typing import Any as Array

from dengue_jax.lazy import jnp


def time_tolerance(t: Array) -> Array:
    """How far after `t` an event may fall and still be at `t`: a few rounding errors."""
    return 8 * jnp.finfo(jnp.result_type(t, float)).eps * (jnp.abs(t) + 1)


def event_spacing(t: Array) -> float:
    """The days by which events that coincide are set apart, so that each has its own derivative in time.

    Pulses come a little early, since a value read on their day is the one after them, and switches a little late.
    """
    return 1e-10 if jnp.result_type(t, float) == jnp.float64 else 0.0


def earliest(*times: Array) -> Array:
    """The least of the `times` that are not None, or None."""
    known = [time for time in times if time is not None]
    return functools.reduce(jnp.minimum, known) if known else None
