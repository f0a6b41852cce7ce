"""When two times count as the same, and how events at the same time are told apart."""

import functools
from typing import Any, TypeAlias

from dengue_jax.lazy import jnp

Scalar: TypeAlias = Any
"""A float or a JAX array: one number, or one for each patch."""


def time_tolerance(t: Scalar) -> Scalar:
    """Return how far after `t` an event may fall and still be at `t`: a few rounding errors."""
    return 8 * jnp.finfo(jnp.result_type(t, float)).eps * (jnp.abs(t) + 1)


def event_spacing(t: Scalar) -> float:
    """Return the days by which events that coincide are set apart, so that each has its own derivative in time.

    Pulses come a little early, since a value read on their day is the one after them. Switches come a little late.
    Single precision cannot resolve the spacing, and has none.
    """
    return 1e-10 if jnp.result_type(t, float) == jnp.float64 else 0.0


def earliest(*times: Scalar | None) -> Scalar:
    """Return the least of the `times` that are not None, or None if all are."""
    known = [time for time in times if time is not None]
    return functools.reduce(jnp.minimum, known) if known else None
