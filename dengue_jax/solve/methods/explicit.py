"""Explicit Runge-Kutta methods with their stages unrolled, and a semi-implicit Euler method.

diffrax's own solvers loop over a buffer of stages, which compiles quickly but cannot be fused.
"""

from collections.abc import Sequence
from typing import ClassVar

import diffrax
import jax
import numpy as np
from jax import lax

from dengue_jax.core.state import Scalar, State
from dengue_jax.solve.methods.polynomial import AbstractPolynomialSolver, StepResult, weighted_sum
from dengue_jax.tracing.hoisting import barrier
from dengue_jax.tracing.trace import PyTree


class AbstractUnrolledRungeKutta(AbstractPolynomialSolver):
    """An explicit FSAL method ("first same as last"): its state is the slope at the end of the step before."""

    tableau: ClassVar[Sequence[tuple[float, Sequence[float]]]]  # the node and the weights of each stage but the first
    error_weights: ClassVar[Sequence[float] | None] = None  # of the embedded error estimate
    dense_weights: ClassVar[Sequence[Sequence[float]]]  # of the coefficients of theta, theta^2, ...

    def init(self, terms: PyTree, t0: Scalar, t1: Scalar, y0: PyTree, args: PyTree) -> PyTree:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: PyTree, t0: Scalar, t1: Scalar, y0: PyTree, args: PyTree, solver_state: PyTree, made_jump: Scalar
    ) -> StepResult:
        if made_jump is not False:
            solver_state = lax.cond(made_jump, lambda: terms.vf(t0, y0, args), lambda: solver_state)
        h = t1 - t0
        slopes = [solver_state]
        for node, weights in self.tableau:
            y1 = barrier(weighted_sum(weights, slopes, h, offset=y0))
            slopes.append(lax.optimization_barrier(terms.vf(t0 + float(node) * h, y1, args)))
        error = None if self.error_weights is None else weighted_sum(self.error_weights, slopes, h)
        coefficients = (y0, *(weighted_sum(weights, slopes, h) for weights in self.dense_weights))
        return y1, error, {"coefficients": coefficients}, slopes[-1], diffrax.RESULTS.successful


def _tsit5_dense_weights() -> list[list[float]]:
    """Multiply out the dense output of Tsitouras (2011), who gives each stage's polynomial over theta in factors."""
    factors = [
        (-1.0530884977290216, [1, -1.3299890189751412], [1, -1.4364028541716351, 0.7139816917074209]),
        (0.1017, [1, 0], [1, -2.1966568338249754, 1.2949852507374631]),
        (2.490627285651252793, [1, 0], [1, -2.38535645472061657, 1.57803468208092486]),
        (-16.54810288924490272, [1, 0], np.poly([1.21712927295533244, 0.61620406037800089])),
        (47.37952196281928122, [1, 0], np.poly([1.203071208372362603, 0.658047292653547382])),
        (-34.87065786149660974, [1, 0], np.poly([1.2, 2 / 3])),
        (2.5, [1, 0], np.poly([1, 0.6])),
    ]
    return np.array([scale * np.convolve(np.array(a), np.array(b))[::-1] for scale, a, b in factors]).T.tolist()


class Tsit5(AbstractUnrolledRungeKutta, diffrax.AbstractAdaptiveSolver):
    """The 5(4) pair of Tsitouras (2011), with dense output of order 4."""

    convergence_order: ClassVar = 5
    dense_degree: ClassVar = 4
    tableau: ClassVar = tuple(zip(diffrax.Tsit5.tableau.c, map(list, diffrax.Tsit5.tableau.a_lower), strict=True))
    error_weights: ClassVar = diffrax.Tsit5.tableau.b_error.tolist()
    dense_weights: ClassVar = _tsit5_dense_weights()


class Rk4(AbstractUnrolledRungeKutta):
    """The classical Runge-Kutta method, with cubic Hermite dense output."""

    convergence_order: ClassVar = 4
    dense_degree: ClassVar = 3
    tableau: ClassVar = ((0.5, [0.5]), (0.5, [0, 0.5]), (1, [0, 0, 1]), (1, [1 / 6, 1 / 3, 1 / 3, 1 / 6]))
    dense_weights: ClassVar = ([1, 0, 0, 0, 0], [-1.5, 1, 1, 0.5, -1], [2 / 3, -2 / 3, -2 / 3, -1 / 3, 1])


class ImplicitLossEuler(AbstractPolynomialSolver):
    """The scheme of Santos (2017): Euler's method with each state's linear loss taken implicitly.

    Each change is divided by `1 + h * loss`. The rest of the field stays explicit, so it diverges if that is stiff.
    """

    losses: State  # the per-capita loss rate of each state

    convergence_order: ClassVar = 1
    dense_degree: ClassVar = 1

    def step(
        self, terms: PyTree, t0: Scalar, t1: Scalar, y0: PyTree, args: PyTree, solver_state: PyTree, made_jump: Scalar
    ) -> StepResult:
        h = t1 - t0
        change = jax.tree.map(lambda rate, loss: h * rate / (1 + h * loss), terms.vf(t0, y0, args), self.losses)
        y1 = jax.tree.map(lax.add, y0, change)
        return y1, None, {"coefficients": (y0, change)}, None, diffrax.RESULTS.successful
