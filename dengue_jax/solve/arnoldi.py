"""The dominant eigenvalue of a large non-negative operator, by restarted Arnoldi iteration."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.solve.linear import perron

_BASIS, _RESTARTS, _TOLERANCE = 40, 200, 1e-8


def dominant(apply: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """The eigenvalue and its unit eigenvector, from a positive `start`. The value is NaN if not converged."""
    size, dtype = min(_BASIS, start.size), start.dtype

    def extend(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, basis, projected = carry
        image = apply(basis[k])
        first = basis @ image
        rest = image - first @ basis
        second = basis @ rest  # orthogonalising twice is enough
        rest -= second @ basis
        length = jnp.linalg.norm(rest)
        length = jnp.where(length > 0.1 * _TOLERANCE * jnp.linalg.norm(image), length, 0)  # the space is closed
        basis = basis.at[k + 1].set(jnp.where(length > 0, rest / length, 0))
        return k + 1, basis, projected.at[:, k].set((first + second).at[k + 1].set(length))

    def restart(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        _, vector, _, count = carry
        empty = jnp.zeros((size + 1, start.size), dtype).at[0].set(vector), jnp.zeros((size + 1, size), dtype)
        _, basis, projected = lax.while_loop(lambda c: (c[0] < size) & c[1][c[0]].any(), extend, (jnp.int32(0), *empty))
        value, weights = perron(projected[:-1])
        residual = jnp.linalg.norm(projected @ weights - value * jnp.append(weights, 0))
        return value, weights @ basis[:-1], residual > _TOLERANCE * jnp.abs(value), count + 1

    first = (jnp.zeros((), dtype), start / jnp.linalg.norm(start), jnp.bool_(True), jnp.int32(0))
    value, vector, unsettled, _ = lax.while_loop(lambda c: c[2] & (c[3] < _RESTARTS), restart, first)
    return jnp.where(unsettled, jnp.nan, value), vector
