"""From the keys of a study to what is solved. Every refusal here comes before JAX is imported."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from dengue_jax.compose.coupling import Commuting, Migration
from dengue_jax.compose.forcing import TemperatureForced, fit_of
from dengue_jax.compose.wrapper import map_wrappers, wrappers_of
from dengue_jax.core.axis import array_name
from dengue_jax.core.pytree import evolve
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located
from dengue_jax.solve.observers.catalogue import (
    check_outputs,
    default_metrics,
    describe_metric,
    with_implied_metrics,
)
from dengue_jax.solve.outputs import Outputs
from dengue_jax.solve.settings import Solver
from dengue_jax.solve.stochastic.settings import Stochastic, check_flows
from dengue_jax.study.design import Design
from dengue_jax.study.draws import draws_of
from dengue_jax.study.economics import priced, willingness
from dengue_jax.study.forms import Distribution, Range
from dengue_jax.study.inputs import Inputs, scenario_values, set_values
from dengue_jax.study.lint import warn_of_changed_past, warn_of_events_outside, warn_of_idle_events
from dengue_jax.study.schema import Output, StochasticKeys
from dengue_jax.study.setting import Setting, build_setting
from dengue_jax.study.source import Study


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that decides the numbers of a sweep."""

    system: System
    solver: Solver
    outputs: Outputs
    design: Design
    places: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    engine: str = "auto"
    plans: Sequence[Mapping[str, Any]] = ({},)  # what each of the design's scenarios sets
    willingness: np.ndarray | None = None
    start: np.datetime64 | None = None  # the date of day 0
    summarised: int = 0  # the replicates behind each run, if only their summaries are kept
    means_only: bool = False
    outlines: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # each patch's polygons

    @property
    def span(self) -> int:
        """The days that are solved, those of a burn-in too."""
        return self.outputs.days + self.system.burn_in

    @property
    def averted(self) -> dict[str, str]:
        """Each metric that compares a scenario with the baseline, and the total that it compares."""
        totals = (name for name in self.outputs.metrics if name.startswith(("total_", "patch_total_")))
        return {f"{name}_averted": name for name in totals if self.design.scenarios}


def build_problem(
    study: Study,
    *,
    also: Collection[str] = (),
    ranges: Mapping[str, Range | Distribution] | None = None,
    table: str = "",
    days: int | None = None,
    start: np.datetime64 | None = None,
) -> tuple[Problem, Inputs]:
    """The caller's `table` will vary the names in `ranges`, and those in `also` from their values in the study.
    With chance, such a caller gets the mean of each output over the replicates.

    `days` and `start` are those of `build_setting`.
    """
    keys = study.keys
    with located(f"{study.name}:"):
        setting = build_setting(study, days, start)
        with located("[economics]"):
            setting.system = priced(setting.system, keys.economics) if keys.economics else setting.system
            wills = willingness(keys.economics) if keys.economics else None
        inputs = Inputs(setting, study)
        model, axes = set_values(setting.system, inputs, study)
        if keys.fitted and keys.fitted.draws and table in ("", "[optimise]"):
            inputs.take("draw", "[fitted]")
            axes["draw"] = np.arange(keys.fitted.draws)
        elif keys.fitted and keys.fitted.draws:
            raise InputError(f"{table} takes the fit's estimate, so leave draws out of [fitted].")
        design = Design(axes, draws_of(keys.sample, inputs) if keys.sample else None, tuple(keys.scenarios))
        for name in also:
            inputs.find(name, table)
        inputs.take_ranges(ranges or {}, table)
        plans = [*scenario_values(model, inputs, design.names).values()] or [{}]
        model = _settled(model, setting, inputs, also)
        warn_of_events_outside(model, inputs, plans, setting.days)
        warn_of_changed_past(model, inputs, setting.days)
        with located("[solver]"):
            solver = Solver(**keys.solver.model_dump(exclude={"engine"}))
            solver.check(model)
        chance = None
        if keys.stochastic:
            with located("[stochastic]"):
                model, chance = _with_chance(model, solver, keys.stochastic, design)
        with located("[output]"):
            outputs = _outputs(keys.output, model, setting.days, bool(keys.scenarios), chance)
    problem = Problem(model, solver, outputs, design, setting.places, keys.solver.engine, plans, wills, setting.start)
    problem = dataclasses.replace(problem, outlines=setting.outlines)
    if keys.stochastic:
        kept = keys.stochastic.replicates * (keys.stochastic.keep == "replicates" and not table)
        design = dataclasses.replace(design, replicates=kept, streams=True)
        summarised = keys.stochastic.replicates - kept
        problem = dataclasses.replace(problem, design=design, summarised=summarised, means_only=bool(table))
    return problem, inputs


def _with_chance(model: System, solver: Solver, keys: StochasticKeys, design: Design) -> tuple[System, Stochastic]:
    check_flows(model)
    if solver.method != "auto" or solver.precision != "float64":
        raise InputError("has a method of its own, in float64. Leave method and precision out of [solver].")
    for name in {"replicate", "quantile", "path"} & {
        *design.names,
        *(x.name for axes in model.axes.values() for x in axes),
    }:
        raise InputError(f'needs the name "{name}" for a dimension. Rename it in the model.')
    model = map_wrappers(model, lambda layer: layer.with_tables() if isinstance(layer, Migration) else layer)
    return model, Stochastic(seed=keys.seed, outbreak=keys.outbreak, mosquitoes=keys.mosquitoes == "stochastic")


def _outputs(table: Output, model: System, days: int, scenarios: bool, chance: Stochastic | None) -> Outputs:
    metrics = default_metrics(model, per_patch=False) if table.metrics is None else table.metrics
    if scenarios:
        metrics = [name.removesuffix("_averted") for name in metrics]
    if chance:  # the probabilities are always given
        metrics = [
            name.removesuffix("_chance") for name in metrics if name not in ("arrival_chance", "extinction_chance")
        ]
    if table.per_patch and model.patches is None:
        raise InputError("per_patch needs a [network].")
    fit = fit_of(model)
    if fit and scenarios and days > fit.counted and table.metrics is None:  # what a plan can still change
        metrics = [f"total_cases_{fit.counted}_{days}", *metrics]
    outputs = Outputs(
        days=days,
        metrics=tuple(metrics),
        series=tuple(dict.fromkeys(table.series)),
        every=table.every,
        threshold=table.threshold,
        arrival=table.arrival,
        stochastic=chance,
    )
    outputs = with_implied_metrics(model, outputs)
    if table.per_patch:  # which adds the default metrics by patch
        by_patch = [name for name in default_metrics(model) if describe_metric(model, name).by_patch]
        outputs = evolve(outputs, metrics=tuple(dict.fromkeys([*outputs.metrics, *by_patch])))
    check_outputs(model, outputs)
    return outputs


def _settled(model: System, setting: Setting, inputs: Inputs, also: Collection[str]) -> System:
    """The checks that need all the values, and the model without the spraying or imports that nobody asked for."""
    for layer in wrappers_of(model):
        planned: list[Any] = [plan.get("travel_scale", 0) for plan in inputs.study.keys.scenarios.values()]
        scale = max([inputs.highest.get("travel_scale", 1), *planned])
        if isinstance(layer, Commuting) and (away := scale * layer.leaving.max()) > 1 + 1e-9:
            raise InputError(
                f"with travel_scale = {scale:g}, the time shares of "
                f'"{layer.names[layer.leaving.argmax()]}" add '
                f"up to {away:g}, which is above 1. Keep it to {scale / away:.4g} or less."
            )
        if (
            isinstance(layer, TemperatureForced)
            and not layer.tables
            and layer.temperature is None
            and "temperature" not in inputs.taken
            and not all("temperature" in plan for plan in inputs.study.keys.scenarios.values() or [{}])
        ):
            raise InputError("[weather] has no temperature: give it a file, or set or sweep `temperature`.")
    for name in (name for name in inputs.taken if name != array_name(name)):
        if inputs.taken.get(array_name(name), "[set]") not in ("[set]", "[initial]", inputs.taken[name]):
            raise InputError(
                f'{inputs.taken[array_name(name)]} gives all of "{array_name(name)}", so {name} would be lost.'
            )
    used = {*inputs.taken, *also}.union(*inputs.study.keys.scenarios.values())
    priced = {type(event.owner) for event in model.events() if f"cost_{event.name}" in inputs.known}
    unused = [kind for kind in setting.offered if kind not in priced and not used & kind.own_parameters().keys()]
    model = map_wrappers(model, lambda layer: layer.inner if type(layer) in unused else layer)
    warn_of_idle_events(model, inputs, {*inputs.taken, *also})
    return model
