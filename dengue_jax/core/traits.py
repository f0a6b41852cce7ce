"""How temperature (°C) shapes Aedes aegypti and the virus in it.

Both sets of curves are as public implementations give them; we have not read the papers.
"""

from collections.abc import Callable
from typing import NamedTuple

from dengue_jax.core.state import Scalar
from dengue_jax.lazy import jnp


class Traits(NamedTuple):
    """The mosquito's traits at one temperature."""

    biting: Scalar  # bites per mosquito and day
    to_human: Scalar  # the probability that a bite infects a human
    to_mosquito: Scalar  # the probability that a bite infects a mosquito
    incubation: Scalar  # days, in the mosquito
    mortality: Scalar  # of adults, per day


def _within(T: Scalar, low: float, high: float, value: Scalar) -> Scalar:
    return jnp.where((low <= T) & (high >= T), value, 0)


def _briere(T: Scalar, c: float, low: float, high: float) -> Scalar:
    inside = (low < T) & (high > T)
    # The root is kept away from its edge, where its slope is infinite even in the branch that is not taken.
    return jnp.where(inside, c * T * (T - low) * jnp.sqrt(jnp.where(inside, high - T, 1)), 0)


def liu_helmersson(T: Scalar) -> Traits:
    """Liu-Helmersson and others (2014)."""
    held = jnp.clip(T, 10.5, 33.4)
    return Traits(
        biting=jnp.where(T >= 12.4, 0.0043 * T + 0.0943, 0),  # observed up to 32, and extended above
        to_human=_briere(T, 0.001044, 12.286, 32.461),
        to_mosquito=_within(T, 12.4, 32.5, jnp.where(T <= 26.1, 0.0729 * T - 0.9037, 1)),
        incubation=4 + jnp.exp(5.15 - 0.123 * jnp.clip(T, 12, 36)),
        mortality=0.8692 - 0.1590 * held + 0.01116 * held**2 - 3.408e-4 * held**3 + 3.809e-6 * held**4,
    )


def mordecai(T: Scalar) -> Traits:
    """Mordecai and others (2017)."""
    return Traits(
        biting=_briere(T, 2.02e-4, 13.35, 40.08),
        to_human=_briere(T, 8.49e-4, 17.05, 35.83),
        to_mosquito=_briere(T, 4.91e-4, 12.22, 37.46),
        # Public sources give both 6.65e-5 and 6.56e-5. The second makes incubation 1.4 % longer.
        incubation=1 / jnp.maximum(_briere(T, 6.65e-5, 10.68, 45.90), 1e-12),
        mortality=1 / jnp.maximum(0.148 * (T - 9.16) * (37.73 - T), 1),
    )


CURVES: dict[str, Callable[[Scalar], Traits]] = {"liu-helmersson": liu_helmersson, "mordecai": mordecai}
