"""From a study's `[sensitivity]` to the runs that it needs. Nothing here imports JAX."""

import dataclasses

import numpy as np

from dengue_jax.errors import InputError, located, warn
from dengue_jax.study.forms import Range
from dengue_jax.study.problem import Problem, build_problem
from dengue_jax.study.sampling import SOBOL_LIMIT
from dengue_jax.study.schema import Sensitivity
from dengue_jax.study.source import Study

_COUNTS = {"sobol": 4096, "morris": 200, "prcc": 4096, "elasticity": 1}
LEADING = {"sobol": "ST", "morris": "mu_star", "prcc": "prcc", "elasticity": "elasticity"}  # each one's main index


@dataclasses.dataclass(frozen=True)
class Plan:
    keys: Sensitivity
    problem: Problem
    names: tuple[str, ...]
    discrete: tuple[str, ...]
    count: int


def plan_sensitivity(study: Study, method: str | None) -> Plan:
    keys = study.keys.sensitivity or Sensitivity()
    with located(f"{study.name}:"):
        if method is not None:
            if method not in _COUNTS:
                raise InputError(f'there is no method "{method}". Choose from: {", ".join(_COUNTS)}.')
            keys = keys.model_copy(update={"method": method})
        borrowed = not keys.ranges and study.keys.sample is not None
        if borrowed and study.keys.sample:
            keys = keys.model_copy(update={"ranges": study.keys.sample.ranges})
        local = keys.method == "elasticity"
        if not keys.ranges and not local:
            raise InputError("[sensitivity] needs ranges, such as ranges = { eta = [0.07, 0.25] }.")
        if study.keys.grid or (study.keys.sample and not borrowed):
            warn("sensitivity makes its own design, so it leaves out the study's [grid] and [sample].")
        bare = dataclasses.replace(study, keys=study.keys.model_copy(update={"grid": {}, "sample": None}))
        count = keys.count or _COUNTS[keys.method]
        if count * (2 * len(keys.ranges) + 2) > (SOBOL_LIMIT if keys.method == "sobol" else 100_000_000):
            raise InputError(f"[sensitivity] count = {count:,} makes too large a design for {keys.method}.")
        if not local:
            problem, inputs = build_problem(bare, ranges=keys.ranges, table="[sensitivity]")
            for name in (
                name for name, span in keys.ranges.items() if isinstance(span, Range) and span.low == span.high
            ):
                raise InputError(f"[sensitivity] the range of {name} is one value. Put it in [set].")
            names = tuple(keys.ranges)
        else:
            names = tuple(dict.fromkeys(keys.parameters or keys.ranges))
            problem, inputs = build_problem(bare, also=names, table="[sensitivity]")
            for name in (name for name in names if _driven(name, inputs.taken)):
                raise InputError(f"[sensitivity] {name} is set by {inputs.taken[name]}. Leave it out.")
            names = names or _all_continuous(problem, inputs.taken)
        discrete = tuple(name for name in names if inputs.known[name].discrete)
        if local and study.keys.stochastic:
            raise InputError("[sensitivity] elasticity needs derivatives, which runs with chance lack. Use sobol.")
        if local and study.keys.scenarios:
            raise InputError("[sensitivity] elasticity takes one scenario. Move its values to [set].")
        if local and discrete:
            raise InputError(f"[sensitivity] {discrete[0]} takes whole numbers, so it has no elasticity.")
        if problem.design.axes:
            raise InputError("[initial] has a range. Move it to the ranges of [sensitivity].")
    return Plan(keys, problem, names, discrete, count)


def _all_continuous(problem: Problem, taken: dict[str, str]) -> tuple[str, ...]:
    model = problem.system
    return tuple(
        name
        for name, about in model.parameters().items()
        if not about.discrete and np.any(model.value(name)) and not _driven(name, taken)
    )


def _driven(name: str, taken: dict[str, str]) -> bool:
    return taken.get(name, "").startswith(("[weather]", "[fitted]", "[tables]"))
