"""The base of every method: one whose dense output is a polynomial in `theta`, the fraction of the step."""

import functools
from collections.abc import Sequence
from typing import ClassVar, TypeAlias

import diffrax
import jax
import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.core.state import Scalar
from dengue_jax.tracing.trace import PyTree

StepResult: TypeAlias = tuple[PyTree, PyTree, dict[str, PyTree], PyTree, PyTree]
"""As in diffrax: the new state, any error estimate, the dense output, the method's own state, and a result code."""


def horner(coefficients: Sequence[PyTree], theta: Scalar) -> PyTree:
    """Return the sum of `coefficients[n] * theta**n`, by Horner's rule."""

    def evaluate(*terms: Scalar) -> Scalar:
        return functools.reduce(lambda total, term: total * theta + term, reversed(terms))

    return jax.tree.map(evaluate, *coefficients)


def weighted_sum(
    weights: Sequence[float], trees: Sequence[PyTree], scale: Array | None = None, offset: PyTree = None
) -> PyTree:
    """Return `offset + scale * sum(weight * tree)`, written out term by term and skipping zero weights."""
    dtype = jax.tree.leaves(trees)[0].dtype.type
    # A tile shares its scale, so scaling the weights leaves one multiply-add for each term of each run.
    factors = [dtype(weight) if scale is None else lax.mul(dtype(weight), scale) for weight in weights if weight]
    terms = [tree for weight, tree in zip(weights, trees, strict=True) if weight]
    offsets = [] if offset is None else [offset]

    def add_leaves(*leaves: Array) -> Array:
        # lax operations trace several times faster than operators, and a step has hundreds of them.
        return functools.reduce(lax.add, [*leaves[len(terms) :], *map(lax.mul, factors, leaves)])

    return jax.tree.map(add_leaves, *terms, *offsets)


class PolynomialInterpolation(diffrax.AbstractLocalInterpolation):
    """The dense output in the form that `diffrax.diffeqsolve` reads."""

    t0: Scalar  # type: ignore[misc]
    t1: Scalar  # type: ignore[misc]
    coefficients: tuple[PyTree, ...]

    def evaluate(self, t0: Scalar, t1: Scalar = None, left: bool = True) -> PyTree:
        if t1 is not None:
            return weighted_sum((1, -1), (self.evaluate(t1), self.evaluate(t0)))
        length = self.t1 - self.t0
        return horner(self.coefficients, (t0 - self.t0) / jnp.where(length == 0, 1, length))


class AbstractPolynomialSolver(diffrax.AbstractSolver):
    """A method whose `step` gives `{"coefficients": ...}` as dense output. By default it keeps no state of its own."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = PolynomialInterpolation
    convergence_order: ClassVar[int]
    dense_degree: ClassVar[int]

    def order(self, terms: PyTree) -> int:
        return self.convergence_order

    def func(self, terms: PyTree, t0: Scalar, y0: PyTree, args: PyTree) -> PyTree:
        return terms.vf(t0, y0, args)

    def init(self, terms: PyTree, t0: Scalar, t1: Scalar, y0: PyTree, args: PyTree) -> PyTree:
        return None
