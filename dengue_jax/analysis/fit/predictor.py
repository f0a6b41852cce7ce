"""All that turns a fit's coefficients into expected counts."""

import importlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import scipy.linalg

from dengue_jax.analysis.fit.terms import Prior, Term
from dengue_jax.core.pytree import Pytree, static
from dengue_jax.core.system import System
from dengue_jax.engine.remembered import compiled, is_built_in
from dengue_jax.solve.settings import Solver

WEEKDAYS = scipy.linalg.null_space(np.ones((1, 7)))  # six free effects that sum to zero


class Predictor(Pytree):
    """`edges` are the days on which the periods begin, and the day after the last."""

    model: System
    solver: Solver
    terms: tuple[Term, ...]
    widths: tuple[int, ...] = static()
    days: int = static()
    prevalence: bool = static()
    edges: Any
    reporting: Any
    weekdays: Any = None  # each period's day of the week, if that has an effect

    def prior(self) -> Prior:
        priors = [term.prior() for term in self.terms] + [Prior(np.eye(6))] * (self.weekdays is not None)
        ends = np.cumsum([len(prior.precision) for prior in priors])
        penalties = tuple(
            (np.pad(matrix, (end - len(matrix), ends[-1] - end)), rank)
            for prior, end in zip(priors, ends, strict=True)
            for matrix, rank in prior.penalties
        )
        return Prior(scipy.linalg.block_diag(*(prior.precision for prior in priors)), penalties)

    def start(self, values: Mapping[str, float]) -> np.ndarray:
        weekdays = np.zeros(0 if self.weekdays is None else 6)
        return np.concatenate([*(term.start(values[term.name]) for term in self.terms), weekdays])

    def blocks(self, coefficients: Any) -> list[Any]:
        """The coefficients of each term, and then those of the weekdays."""
        ends = [0, *np.cumsum(self.widths), len(coefficients)]
        return [coefficients[ends[n] : ends[n + 1]] for n in range(len(ends) - 1)]


def run_program(name: str, *arguments: Any) -> Any:
    """The function `name` of programs.py, compiled once, and kept on disk unless the model is a user's."""

    def program() -> Any:
        return getattr(importlib.import_module("dengue_jax.analysis.fit.programs"), name)

    device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
    ours = all(is_built_in(x.model) for x in arguments if isinstance(x, Predictor))
    return jax.device_get(compiled(f"fit {name}", program, arguments, device, ours)(*jax.tree.leaves(arguments)))
