"""The checks of a problem that need JAX."""

import contextlib
import itertools
from collections.abc import Sequence

from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.engine.remembered import compiled, is_built_in
from dengue_jax.engine.tiles import on_host
from dengue_jax.errors import located
from dengue_jax.lazy import jax
from dengue_jax.solve.lint.checks import check_individuals, check_model, check_population, check_start
from dengue_jax.study.problem import Problem


def check_problem(problem: Problem, also: Sequence[str]) -> None:
    """`also` are names that are swept beyond the design's."""
    for label, plan in itertools.zip_longest(problem.design.scenarios, problem.plans):
        with located(f"[scenarios.{label}]") if label is not None else contextlib.nullcontext():
            _check(problem.system.replace(**plan), problem.design.names, also, bool(problem.outputs.stochastic))


def _check(given: System, names: Sequence[str], also: Sequence[str], chance: bool) -> None:
    model = on_host(given)
    if not (built_in := is_built_in(model)):
        check_model(given)
    device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
    start = compiled("start", lambda: lambda model: dict(model.initial_state()), (model,), device, built_in)
    swept = [*names, *(name for name in also if name in model.states())]
    check_start(given, y := jax.device_get(start(*jax.tree.leaves(model))), swept)
    check_population(given, y)
    if chance:
        check_individuals(given, State(y), swept)
