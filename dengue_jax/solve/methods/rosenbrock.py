"""A Rosenbrock (linearly implicit) method for stiff runs.

diffrax's Kvaerno methods iterate Newton's method in every stage. One Jacobian and one factorisation a step
are several times cheaper, and compile faster.
"""

from typing import ClassVar

import diffrax
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from dengue_jax.core.state import Scalar
from dengue_jax.solve.linalg import factorised
from dengue_jax.solve.methods.polynomial import AbstractPolynomialSolver, StepResult, weighted_sum
from dengue_jax.tracing.trace import PyTree

# With J = df/dy, stage i solves (I / (gamma h) - J) k_i = f(t + node_i h, y + A_i k) + C_i k / h + D_i h df/dt.
# The rows below begin with the second stage.
_GAMMA = 0.25
_A5 = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_A = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _A5,
    (*_A5, 1.0),
)
_C = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_NODES = (0.386, 0.21, 0.63, 1.0, 1.0)
_D = (-0.1043, 0.1035, -0.0362, 0.0, 0.0)
_DENSE_WEIGHTS = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)


class Rodas4(AbstractPolynomialSolver, diffrax.AbstractAdaptiveSolver):
    """RODAS of Hairer and Wanner (1996): L-stable and stiffly accurate, with dense output of order 3."""

    convergence_order: ClassVar = 4
    dense_degree: ClassVar = 3

    def step(
        self, terms: PyTree, t0: Scalar, t1: Scalar, y0: PyTree, args: PyTree, solver_state: PyTree, made_jump: Scalar
    ) -> StepResult:
        start, unravel = ravel_pytree(y0)
        h = t1 - t0

        def field(t: Array, y: Array) -> Array:
            return ravel_pytree(terms.vf(t, unravel(y), args))[0]

        slope, time_derivative = jax.jvp(lambda t: field(t, start), (t0,), (jnp.ones_like(t0),))
        jacobian = jax.jacfwd(field, 1)(t0, start)
        solve = factorised(jnp.eye(start.size, dtype=start.dtype) / (_GAMMA * h) - jacobian)
        stages = [solve(slope + _GAMMA * h * time_derivative)]
        for a, c, node, d in zip(_A, _C, _NODES, _D, strict=True):
            y = start + weighted_sum(a, stages)
            stages.append(solve(field(t0 + node * h, y) + weighted_sum(c, stages) / h + d * h * time_derivative))
        error = stages[-1]  # the last stage is evaluated at the embedded solution
        end = y + error
        second, third = (weighted_sum(weights, stages[:-1]) for weights in _DENSE_WEIGHTS)
        coefficients = tuple(map(unravel, (start, end - start + second, third - second, -third)))
        return unravel(end), unravel(error), {"coefficients": coefficients}, None, diffrax.RESULTS.successful
