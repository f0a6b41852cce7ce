"""The scheme of Santos (2017), as a diffrax solver."""

from typing import Any, ClassVar

import diffrax
import jax

from dengue_jax.solve.dense import AbstractPolynomialSolver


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
