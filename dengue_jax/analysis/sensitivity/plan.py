"""Checks a study's `[sensitivity]`, and builds the problem to solve. Nothing here imports JAX."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from dengue_jax.errors import InputError, located, warn
from dengue_jax.study.design import SOBOL_LIMIT
from dengue_jax.study.problem import Problem, build_problem
from dengue_jax.study.schema import Range, SensitivityKeys
from dengue_jax.study.source import Study

MAIN_INDEX = {"sobol": "ST", "morris": "mu_star", "prcc": "prcc", "elasticity": "elasticity"}  # ranks the parameters
_DEFAULT_COUNT = {"sobol": 4096, "morris": 200, "prcc": 4096, "elasticity": 1}
_MAX_RUNS = 100_000_000
_TIME_SERIES_TABLES = ("[weather]", "[fitted]", "[tables]")


@dataclasses.dataclass(frozen=True)
class SensitivityPlan:
    """A checked analysis of the inputs `names`, from `count` base samples."""

    keys: SensitivityKeys
    problem: Problem
    names: tuple[str, ...]
    count: int

    @property
    def discrete(self) -> tuple[str, ...]:
        """Those of `names` that take whole numbers."""
        return tuple(name for name in self.names if self.problem.system.inputs()[name].discrete)


def plan_sensitivity(study: Study, method: str | None) -> SensitivityPlan:
    """Return the analysis that `study` asks for, by `method` if that is given. Refuse one that cannot be made."""
    with located(f"{study.name}:"):
        keys = _resolve_keys(study, method)
        count = keys.count or _DEFAULT_COUNT[keys.method]
        if count * (2 * len(keys.ranges) + 2) > (SOBOL_LIMIT if keys.method == "sobol" else _MAX_RUNS):
            raise InputError(f"[sensitivity] count = {count:,} makes too large a design for {keys.method}.")
        without_design = dataclasses.replace(study, keys=study.keys.model_copy(update={"grid": {}, "sample": None}))
        if keys.method == "elasticity":
            problem, names = _local_problem(without_design, keys.parameters or list(keys.ranges))
        else:
            problem, names = _global_problem(without_design, keys)
        if problem.design.axes:
            raise InputError("[initial] has a range. Move it to the ranges of [sensitivity].")
    return SensitivityPlan(keys, problem, names, count)


def _resolve_keys(study: Study, method: str | None) -> SensitivityKeys:
    """Return the study's `[sensitivity]`, with the caller's `method`, and the ranges of `[sample]` if it has none."""
    keys = study.keys.sensitivity or SensitivityKeys()
    if method is not None:
        if method not in MAIN_INDEX:
            raise InputError(f'there is no method "{method}". Choose from: {", ".join(MAIN_INDEX)}.')
        keys = keys.model_copy(update={"method": method})
    ignores_sample = bool(study.keys.sample and keys.ranges)
    if study.keys.sample and not keys.ranges:
        keys = keys.model_copy(update={"ranges": study.keys.sample.ranges})
    if not keys.ranges and keys.method != "elasticity":
        raise InputError("[sensitivity] needs ranges, such as ranges = { eta = [0.07, 0.25] }.")
    if study.keys.grid or ignores_sample:
        warn("sensitivity makes its own design, so it leaves out the study's [grid] and [sample].")
    return keys


def _global_problem(study: Study, keys: SensitivityKeys) -> tuple[Problem, tuple[str, ...]]:
    problem, _ = build_problem(study, ranges=keys.ranges, table="[sensitivity]")
    for name, span in keys.ranges.items():
        if isinstance(span, Range) and span.low == span.high:
            raise InputError(f"[sensitivity] the range of {name} is one value. Put it in [set].")
    return problem, tuple(keys.ranges)


def _local_problem(study: Study, asked: Sequence[str]) -> tuple[Problem, tuple[str, ...]]:
    """Return the problem, and the names `asked`, or else every continuous parameter that is not zero."""
    names = tuple(dict.fromkeys(asked))
    problem, inputs = build_problem(study, also_varied=names, table="[sensitivity]")
    system = problem.system
    forced = {name: table for name, table in inputs.given_by.items() if table.startswith(_TIME_SERIES_TABLES)}
    for name in names:
        if name in forced:
            raise InputError(f"[sensitivity] {name} is set by {forced[name]}. Leave it out.")
    if study.keys.stochastic:
        raise InputError("[sensitivity] elasticity needs derivatives, which stochastic runs lack. Use sobol.")
    if study.keys.scenarios:
        raise InputError("[sensitivity] elasticity takes one scenario. Move its values to [set].")
    for name in names:
        if system.inputs()[name].discrete:
            raise InputError(f"[sensitivity] {name} takes whole numbers, so it has no elasticity.")
    if not names:
        continuous = [name for name, parameter in system.parameters().items() if not parameter.discrete]
        names = tuple(name for name in continuous if np.any(system.value(name)) and name not in forced)
    return problem, names
