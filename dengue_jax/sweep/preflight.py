"""The checks of a problem that need JAX."""

from collections.abc import Sequence

from dengue_jax.lazy import jax
from dengue_jax.solve.checks import check_model, check_population, check_start
from dengue_jax.study.problem import Problem
from dengue_jax.sweep.engine import on_host
from dengue_jax.sweep.remembered import compiled, is_built_in


def check_problem(problem: Problem, also: Sequence[str]) -> None:
    """`also` are names that are swept beyond the design's."""
    model = on_host(problem.model)
    if not (built_in := is_built_in(model)):
        check_model(problem.model)
    device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
    start = compiled("start", lambda: lambda model: dict(model.start()), (model,), device, built_in)
    swept = [*problem.design.names, *(name for name in also if name in model.states())]
    check_start(problem.model, y := jax.device_get(start(*jax.tree.leaves(model))), swept)
    check_population(problem.model, y)
