"""Explicit Runge-Kutta methods as diffrax solvers, with their stages written out.

diffrax's own solvers loop over a buffer of stages, which compiles quickly but cannot be fused.
"""

from typing import Any, ClassVar

import diffrax
import jax
import numpy as np

from dengue_jax.solve.methods.polynomial import AbstractPolynomialSolver, combine
from dengue_jax.tracing.hoisting import barrier


class AbstractUnrolled(AbstractPolynomialSolver):
    """A method whose last stage is at the end of the step, and is the first of the next."""

    stages: ClassVar[Any]  # (time, weights) of each stage after the first
    error: ClassVar[Any]  # the weights of the error estimate, if there is one
    dense: ClassVar[Any]  # the weights of theta, theta^2, ... in the interpolant

    @property
    def degree(self) -> int:
        return len(self.dense)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        if made_jump is not False:
            solver_state = jax.lax.cond(made_jump, lambda: terms.vf(t0, y0, args), lambda: solver_state)
        h, slopes = t1 - t0, [solver_state]
        for time, weights in self.stages:
            y1 = barrier(combine(weights, slopes, h, onto=y0))
            slopes.append(jax.lax.optimization_barrier(terms.vf(t0 + float(time) * h, y1, args)))
        error = None if self.error is None else combine(self.error, slopes, h)
        dense = {"coefficients": (y0, *(combine(weights, slopes, h) for weights in self.dense))}
        return y1, error, dense, slopes[-1], diffrax.RESULTS.successful


def _tsit5_dense() -> np.ndarray:
    """The interpolant of Tsitouras (2011), multiplied out."""
    factors = [
        (-1.0530884977290216, [1, -1.3299890189751412], [1, -1.4364028541716351, 0.7139816917074209]),
        (0.1017, [1, 0], [1, -2.1966568338249754, 1.2949852507374631]),
        (2.490627285651252793, [1, 0], [1, -2.38535645472061657, 1.57803468208092486]),
        (-16.54810288924490272, [1, 0], np.poly([1.21712927295533244, 0.61620406037800089])),
        (47.37952196281928122, [1, 0], np.poly([1.203071208372362603, 0.658047292653547382])),
        (-34.87065786149660974, [1, 0], np.poly([1.2, 2 / 3])),
        (2.5, [1, 0], np.poly([1, 0.6])),
    ]
    return np.array([scale * np.convolve(np.array(a), np.array(b))[::-1] for scale, a, b in factors]).T


class Tsit5(AbstractUnrolled, diffrax.AbstractAdaptiveSolver):
    """Tsitouras's method of order 5, with an error estimate and an interpolant of order 4."""

    stages: ClassVar = tuple(zip(diffrax.Tsit5.tableau.c, diffrax.Tsit5.tableau.a_lower, strict=True))
    error: ClassVar = diffrax.Tsit5.tableau.b_error
    dense: ClassVar = _tsit5_dense()

    def order(self, terms: Any) -> int:
        return 5


class Rk4(AbstractUnrolled):
    """The classical method of order 4, with a cubic Hermite interpolant."""

    stages: ClassVar = ((0.5, [0.5]), (0.5, [0, 0.5]), (1, [0, 0, 1]), (1, [1 / 6, 1 / 3, 1 / 3, 1 / 6]))
    error: ClassVar = None
    dense: ClassVar = ([1, 0, 0, 0, 0], [-1.5, 1, 1, 0.5, -1], [2 / 3, -2 / 3, -2 / 3, -1 / 3, 1])

    def order(self, terms: Any) -> int:
        return 4


# The scheme of Santos (2017), as a diffrax solver.


class ImplicitLossEuler(AbstractPolynomialSolver):
    """Euler's method with each state's linear loss taken implicitly: its change is divided by 1 + dt loss.

    It is of order 1, and the rest of the field stays explicit, so it diverges if that is stiff.
    """

    losses: Any  # a rate per head for each state

    degree: ClassVar = 1

    def order(self, terms: Any) -> int:
        return 1

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        h = t1 - t0
        change = jax.tree.map(lambda rate, loss: h * rate / (1 + h * loss), terms.vf(t0, y0, args), self.losses)
        y1 = jax.tree.map(jax.lax.add, y0, change)
        return y1, None, {"coefficients": (y0, change)}, None, diffrax.RESULTS.successful
