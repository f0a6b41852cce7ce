"""The solution between the ends of a step, as a polynomial."""

import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import diffrax
import jax
from jax import lax


def horner(coefficients: Sequence[Any], theta: Any) -> Any:
    """The sum of `coefficients[n] * theta**n`, where each coefficient is a pytree."""

    def evaluate(*terms: Any) -> Any:
        total = terms[-1]
        for term in terms[-2::-1]:
            total = total * theta + term
        return total

    return jax.tree.map(evaluate, *coefficients)


def combine(weights: Sequence[float], trees: Sequence[Any], scale: Any = None, onto: Any = None) -> Any:
    """`onto + scale * sum(weight * tree)`, written out term by term and skipping zero weights."""
    dtype = jax.tree.leaves(trees)[0].dtype.type
    # A tile shares its scale, so scaling the weights leaves one multiply-add for each term of each run.
    factors = [dtype(w) if scale is None else lax.mul(dtype(w), scale) for w in weights if w]
    used = [tree for weight, tree in zip(weights, trees, strict=True) if weight]

    def total(*leaves: Any) -> Any:
        # lax operations trace several times faster than operators, and a step has hundreds of them.
        return functools.reduce(lax.add, [*leaves[len(used) :], *map(lax.mul, factors, leaves)])

    return jax.tree.map(total, *used, *([] if onto is None else [onto]))


class PolynomialInterpolation(diffrax.AbstractLocalInterpolation):
    """A polynomial in the share of the step that has passed."""

    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    coefficients: tuple[Any, ...]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        if t1 is not None:
            return combine((1, -1), (self.evaluate(t1), self.evaluate(t0)))
        length = self.t1 - self.t0
        return horner(self.coefficients, (t0 - self.t0) / jax.numpy.where(length == 0, 1, length))


class AbstractPolynomialSolver(diffrax.AbstractSolver):
    """An ODE solver whose steps give a polynomial of `degree`. By default it keeps nothing between them."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = PolynomialInterpolation

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return None
