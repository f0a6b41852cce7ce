"""The plans among which to choose: points of a unit cube, their values and their effort."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from dengue_jax.compose.forcing import scheduled, spells_of
from dengue_jax.core.pytree import evolve
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.solve.observers.catalogue import check_outputs, describe_metric
from dengue_jax.study.geography import may_differ_by_patch
from dengue_jax.study.problem import Problem, build_problem
from dengue_jax.study.schema import Choice, Optimise
from dengue_jax.study.source import Study


class Space:
    """Each name has one coordinate, or one for each spell or patch. Points are the rows of an array."""

    def __init__(self, choices: Mapping[str, Choice], costs: Mapping[str, float], model: System, days: int) -> None:
        self.choices, self.costs = choices, costs
        self.places: dict[str, Any] = {}
        columns: list[tuple[float, ...]] = []
        for name, choice in choices.items():
            amounts = np.ones(len(model.patches or ()) if choice.per_patch else 1)
            if choice.spells:
                amounts = np.bincount(spells_of(days, choice.spells)).astype(float)
            many = choice.spells or choice.per_patch
            self.places[name] = slice(len(columns), len(columns) + len(amounts)) if many else len(columns)
            kinds = choice.scale == "log", model.inputs()[name].discrete, choice.on_off
            columns += [(choice.low, choice.high, costs.get(name, 0) * amount, *kinds) for amount in amounts]
        self.low, self.high, self.prices, *flags = np.array(columns).T
        self.log, self.whole, self.on_off = (flag.astype(bool) for flag in flags)
        self.size = len(columns)

    def numbers(self, points: Any) -> Any:
        """The value of each coordinate, for NumPy or JAX arrays."""
        ratio = np.where(self.log, self.high / np.where(self.log, self.low, 1), 1)
        return self.low * ratio**points + ~self.log * (self.high - self.low) * points

    def values(self, points: Any) -> dict[str, Any]:
        numbers = self.numbers(points)
        numbers = numbers + self.whole * (numbers.round() - numbers)
        return {name: numbers[..., place] for name, place in self.places.items()}

    def effort(self, points: np.ndarray) -> np.ndarray:
        numbers = self.numbers(points)
        return np.where(self.whole, numbers.round(), numbers) @ self.prices

    def allowed(self, points: np.ndarray, budgets: Any, relaxed: bool = False) -> np.ndarray:
        """The nearest points in the cube and within `budgets`, found by lowering the dearest coordinates most.

        If `relaxed`, on/off coordinates may lie between their ends, and whole numbers stay where they are.
        """
        pull = self.prices * (self.high - self.low) * ~(self.whole & relaxed)

        def lowered(by: np.ndarray) -> np.ndarray:
            moved = np.clip(points - by[:, None] * pull, 0, 1)
            return moved if relaxed else np.where(self.on_off, moved.round(), moved)

        low = np.zeros(len(points))
        if not pull.any():
            return lowered(low)
        within = np.asarray(budgets) * (1 + 1e-12)
        high = np.where(self.effort(lowered(low)) <= within, 0, (points.max(1) + 1e-9) / pull[pull > 0].min())
        for _ in range(50 * high.any()):
            middle = (low + high) / 2
            fits = self.effort(lowered(middle)) <= within
            low, high = np.where(fits, low, middle), np.where(fits, middle, high)
        return lowered(high)


@dataclasses.dataclass(frozen=True)
class Goal:
    keys: Optimise
    metric: str
    sign: int  # 1 to minimise, -1 to maximise
    space: Space
    problem: Problem  # whose design is the uncertain draws, if any


def plan_optimisation(study: Study) -> Goal:
    keys = study.keys.optimise
    with located(f"{study.name}:"):
        if keys is None:
            raise InputError("it has no [optimise] table. Add one with minimise and ranges.")
        if study.keys.grid:
            warn("optimise searches its own ranges, so it leaves out the study's [grid].")
        if study.keys.scenarios:
            warn("optimise searches its own ranges, so it leaves out the study's [scenarios].")
        bare = dataclasses.replace(study, keys=study.keys.model_copy(update={"grid": {}, "scenarios": {}}))
        problem, _ = build_problem(bare, ranges=keys.ranges, table="[optimise]")
        model, days, metric = problem.system, problem.outputs.days, keys.maximise or keys.minimise
        if problem.summarised:  # a mean over whole individuals has no slope to follow
            metric, keys = metric.removesuffix("_chance"), keys.model_copy(update={"steps": 0})
        with located("[optimise]"):
            _check(keys, problem, metric)
            costs = _costs(keys, model)
            if keys.enough is not None and not costs:
                raise InputError("enough asks for the least effort, so give its price: cost = { name = 1 }.")
            space = Space(keys.ranges, costs, model, days)
            if keys.budget is not None and keys.budget < (least := space.effort(np.zeros((1, space.size)))[0]):
                raise InputError(f"budget = {keys.budget:g}, but the cheapest plan in the ranges takes {least:g}.")
    if spells := {name: choice.spells for name, choice in keys.ranges.items() if choice.spells}:
        model = scheduled(model, days, spells)
    # R0 of a network costs more than a run, and every plan that is tried would pay for it.
    costly = model.patches and study.keys.output.metrics is None
    kept = [name for name in problem.outputs.metrics if not (costly and name == "R0")]
    outputs = evolve(
        problem.outputs,
        metrics=tuple(dict.fromkeys([*kept, metric, "total_cases"])),
        series=("I_h_total" if model.patches else "I_h",),
    )
    return Goal(
        keys, metric, -1 if keys.maximise else 1, space, dataclasses.replace(problem, system=model, outputs=outputs)
    )


def _check(keys: Optimise, problem: Problem, metric: str) -> None:
    model = problem.system
    if describe_metric(model, metric).by_patch or describe_metric(model, metric).axes:
        raise InputError(f"{metric} is not one number. Add it up in a read-out of the model, or choose another.")
    check_outputs(model, evolve(problem.outputs, metrics=(metric,)))
    if problem.design.axes.keys() - {"draw"} or problem.design.size > 20_000:
        raise InputError("takes uncertainty from [sample] or [fitted], up to 20,000 draws, and from nothing else.")
    if keys.quantile is not None and not problem.design.cells:
        raise InputError("quantile needs a [sample] of uncertain parameters.")
    for name, choice in keys.ranges.items():
        about = model.inputs()[name]
        if about.axes and (choice.per_patch or choice.spells):
            raise InputError(f"{name} is an array, so it takes one value here. Name an element, as in {name}[label].")
        if choice.per_patch and not (model.patches and may_differ_by_patch(name, about)):
            raise InputError(f"{name} cannot be chosen per patch" + ("." if model.patches else " without a [network]."))
        if choice.spells and name in model.parameters() and np.ndim(model.value(name)):
            raise InputError(f"{name} differs by patch, so it cannot take one value for each spell.")
        if choice.spells and name in model.parameters() and model.value(name) is None:
            raise InputError(f"{name} has no value of its own to compare a plan with, so it cannot take spells.")
        if choice.spells and (about.role or name in model.states() or choice.spells > problem.outputs.days):
            raise InputError(f"{name} cannot take {choice.spells} values over {problem.outputs.days} days.")


def _costs(keys: Optimise, model: System) -> dict[str, float]:
    """The user's prices; or else 1 for the one name whose size is plainly the effort."""
    for name in keys.cost.keys() - keys.ranges.keys():
        raise InputError(f'cost names "{name}", which has no range. {suggest(name, keys.ranges)}')
    if keys.cost:
        return dict(keys.cost)
    inputs = model.inputs()
    amounts = [name for name in keys.ranges if inputs[name].role != "timing" or inputs[name].discrete]
    # More is more effort only for what is raised from the model's own value, unlike a lowered biting rate.
    own = model.value(amounts[0]) if len(amounts) == 1 and amounts[0] in model.parameters() else None
    if own is not None and np.all(own <= keys.ranges[amounts[0]].low):
        return {amounts[0]: 1.0}
    if keys.budget is not None:
        raise InputError("a budget needs the price of each thing that counts against it: cost = { name = 1 }.")
    return {}
