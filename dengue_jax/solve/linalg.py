"""Linear algebra for one run, in plain array operations.

A LAPACK call for each 5 x 5 matrix costs more than the arithmetic, and `eig` does not run on every device.
"""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

LinearMap: TypeAlias = Callable[[Array], Array]

_LARGEST_SMALL_MATRIX = 12  # larger ones go to the device's own routines
_LARGEST_UNROLLED = 4
_SQUARINGS = 44
_KRYLOV_SIZE = 40
_MOST_RESTARTS = 200
_ARNOLDI_TOLERANCE = 1e-8


def factorised(matrix: Array) -> LinearMap:
    """Return the function that solves `matrix @ x = b` for x, given b. The matrix is (n, n), and b is (n,)."""
    size = len(matrix)
    if size > _LARGEST_SMALL_MATRIX:
        factors = jax.scipy.linalg.lu_factor(matrix)
        return lambda b: jax.scipy.linalg.lu_solve(factors, b)
    rows = jnp.arange(size)[:, None]

    def eliminate(column: Array, augmented: Array) -> Array:  # Gauss-Jordan, with partial pivoting
        pivot_index = jnp.argmax(jnp.where(rows[:, 0] >= column, jnp.abs(augmented[:, column]), -1))
        pivot_row = augmented[pivot_index] / augmented[pivot_index, column]
        swapped = jnp.where(rows == pivot_index, augmented[column], augmented)
        return jnp.where(rows == column, pivot_row, swapped - swapped[:, column, None] * pivot_row)

    reduced = lax.fori_loop(0, size, eliminate, _beside_identity(matrix))
    return lambda b: (reduced[:, size:] * b).sum(1)


def invert_m_matrix(matrix: Array) -> tuple[Array, Array]:
    """Return the inverse of a matrix with nothing above zero off its diagonal, and whether it is an M-matrix.

    It is a nonsingular M-matrix exactly if `x' = -matrix x` decays. All its pivots are then positive, so no pivoting
    is needed. If it is not, the inverse has no meaning.
    """
    size = len(matrix)
    rows = jnp.arange(size)[:, None]

    def eliminate(k: Array | np.integer, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        augmented, all_positive = carry
        pivot_row = augmented[k] / jnp.where(augmented[k, k] > 0, augmented[k, k], 1)
        reduced = jnp.where(rows == k, pivot_row, augmented - augmented[:, k, None] * pivot_row)
        return reduced, all_positive & (augmented[k, k] > 0)

    carry = _beside_identity(matrix), jnp.bool_(True)
    if size <= _LARGEST_UNROLLED:
        for k in np.arange(size):
            carry = eliminate(k, carry)
    else:
        carry = lax.fori_loop(0, size, eliminate, carry)
    reduced, is_m_matrix = carry
    return reduced[:, size:], is_m_matrix


def _beside_identity(matrix: Array) -> Array:
    return jnp.hstack([matrix, jnp.eye(len(matrix), dtype=matrix.dtype)])


def matrix_product(left: Array, right: Array) -> Array:
    """Return `left @ right`, by broadcasting if they are small."""
    return (left[:, :, None] * right).sum(1) if len(right) <= _LARGEST_SMALL_MATRIX else left @ right


def perron_eigenpair(matrix: Array) -> tuple[Array, Array]:
    """Return the rightmost eigenvalue of a matrix in which that is real and dominant, and its unit eigenvector.

    Repeated squaring takes 2^44 steps of the power method, so close eigenvalues do no harm.
    """
    size = len(matrix)
    # The shift separates eigenvalues that are equal in modulus, as those of a cycle are.
    shift = 0.25 * jnp.abs(matrix).sum() / size + jnp.finfo(matrix.dtype).tiny ** 0.25

    def square(_: Array, power: Array) -> Array:
        power = power / jnp.abs(power).max()
        return matrix_product(power, power)

    power = lax.fori_loop(0, _SQUARINGS, square, matrix + shift * jnp.eye(size, dtype=matrix.dtype))
    vector = power[:, jnp.argmax((power**2).sum(0))]
    vector = vector / jnp.linalg.norm(vector)
    return vector @ matrix @ vector, vector


def arnoldi_eigenpair(operator: LinearMap, start: Array) -> tuple[Array, Array]:
    """Return the dominant eigenvalue of a large non-negative `operator`, and its unit eigenvector.

    This is Arnoldi's iteration (1951) from a positive `start`, (n,), restarted from each estimate of the eigenvector.
    The eigenvalue is NaN if it does not converge.
    """

    def restart(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        _, vector, _, restarts = carry
        basis, hessenberg = _krylov_basis(operator, vector)
        value, weights = perron_eigenpair(hessenberg[:-1])
        residual = jnp.linalg.norm(hessenberg @ weights - value * jnp.append(weights, 0))
        return value, weights @ basis[:-1], residual > _ARNOLDI_TOLERANCE * jnp.abs(value), restarts + 1

    def goes_on(carry: tuple[Array, Array, Array, Array]) -> Array:
        _, _, unconverged, restarts = carry
        return unconverged & (restarts < _MOST_RESTARTS)

    first = (jnp.zeros((), start.dtype), start / jnp.linalg.norm(start), jnp.bool_(True), jnp.int32(0))
    value, vector, unconverged, _ = lax.while_loop(goes_on, restart, first)
    return jnp.where(unconverged, jnp.nan, value), vector


def _krylov_basis(operator: LinearMap, start: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis, (m + 1, n), that begins with the unit vector `start`, and its Hessenberg matrix."""
    size = min(_KRYLOV_SIZE, start.size)

    def extend(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, basis, hessenberg = carry
        image = operator(basis[k])
        projection = basis @ image
        remainder = image - projection @ basis
        correction = basis @ remainder  # orthogonalising twice is enough
        remainder -= correction @ basis
        length = jnp.linalg.norm(remainder)
        is_new_direction = length > 0.1 * _ARNOLDI_TOLERANCE * jnp.linalg.norm(image)
        length = jnp.where(is_new_direction, length, 0)
        basis = basis.at[k + 1].set(jnp.where(length > 0, remainder / length, 0))
        return k + 1, basis, hessenberg.at[:, k].set((projection + correction).at[k + 1].set(length))

    def can_extend(carry: tuple[Array, Array, Array]) -> Array:
        k, basis, _ = carry
        return (k < size) & basis[k].any()

    basis = jnp.zeros((size + 1, start.size), start.dtype).at[0].set(start)
    hessenberg = jnp.zeros((size + 1, size), start.dtype)
    return lax.while_loop(can_extend, extend, (jnp.int32(0), basis, hessenberg))[1:]
