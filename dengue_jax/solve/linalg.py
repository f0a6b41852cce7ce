"""Linear algebra on the small matrices of one run, in plain array operations.

A LAPACK call for each 5 x 5 matrix costs more than the arithmetic, and `eig` does not run on every device.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_WRITTEN_OUT = 12  # larger matrices go to the device's own LU


def factorised(matrix: Array) -> Callable[[Array], Array]:
    """The function that solves `matrix @ x = b`."""
    size = len(matrix)
    if size > _WRITTEN_OUT:
        factors = jax.scipy.linalg.lu_factor(matrix)
        return lambda b: jax.scipy.linalg.lu_solve(factors, b)
    rows = jnp.arange(size)[:, None]

    def eliminate(column: Array, table: Array) -> Array:  # Gauss-Jordan, with partial pivoting
        best = jnp.argmax(jnp.where(rows[:, 0] >= column, jnp.abs(table[:, column]), -1))
        pivot = table[best] / table[best, column]
        table = jnp.where(rows == best, table[column], table)
        return jnp.where(rows == column, pivot, table - table[:, column, None] * pivot)

    inverse = jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)]))
    return lambda b: (inverse[:, size:] * b).sum(1)


def product(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right).sum(1) if len(right) <= _WRITTEN_OUT else left @ right


def perron(matrix: Array) -> tuple[Array, Array]:
    """The rightmost eigenvalue of a matrix in which it is real and dominant, and its eigenvector.

    Repeated squaring takes 2^44 steps of the power method, so close eigenvalues do no harm.
    """
    size = len(matrix)
    # The shift separates eigenvalues that are equal in size, as those of a cycle are.
    shift = 0.25 * jnp.abs(matrix).sum() / size + jnp.finfo(matrix.dtype).tiny ** 0.25

    def square(_: Array, power: Array) -> Array:
        power = power / jnp.abs(power).max()
        return product(power, power)

    power = jax.lax.fori_loop(0, 44, square, matrix + shift * jnp.eye(size, dtype=matrix.dtype))
    vector = power[:, jnp.argmax((power**2).sum(0))]
    vector = vector / jnp.linalg.norm(vector)
    return vector @ matrix @ vector, vector


def inverse_of_m_matrix(matrix: Array) -> tuple[Array, Array]:
    """The inverse of a matrix with nothing above zero off its diagonal, and whether all its pivots are positive.

    They are exactly if `x' = -matrix x` decays, and then no pivoting is needed.
    """
    size = len(matrix)
    rows = jnp.arange(size)[:, None]

    def eliminate(k: Any, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, decays = carry
        pivot = table[k] / jnp.where(table[k, k] > 0, table[k, k], 1)
        return jnp.where(rows == k, pivot, table - table[:, k, None] * pivot), decays & (table[k, k] > 0)

    carry = jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)]), jnp.bool_(True)
    if size <= 4:
        table, decays = functools.reduce(lambda carry, k: eliminate(k, carry), np.arange(size), carry)
    else:
        table, decays = jax.lax.fori_loop(0, size, eliminate, carry)
    return table[:, size:], decays


# The dominant eigenvalue of a large non-negative operator, by restarted Arnoldi iteration.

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
