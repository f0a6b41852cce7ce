"""The steps of an optimisation, and its result."""

import numpy as np
import xarray as xr

from dengue_jax.analysis.optimise.search import Trials, search
from dengue_jax.analysis.optimise.space import Optimisation
from dengue_jax.compose.forcing import spells_of
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.system import System
from dengue_jax.engine.chunks import Executor
from dengue_jax.engine.sweep import Sweep
from dengue_jax.errors import InputError, located, warn
from dengue_jax.solve.observers.catalogue import describe_metric
from dengue_jax.solve.observers.treatment import Ongoing
from dengue_jax.store.layout import Layout, cf_attributes
from dengue_jax.store.results import provenance
from dengue_jax.study.design import Rows
from dengue_jax.study.source import Study

_EFFORT_LEVELS = 7
_ALWAYS_COMPARED = ("total_cases", "peak")  # which the result gives for doing nothing too, beside the objective


def run_optimisation(study: Study, optimisation: Optimisation, executor: Executor) -> xr.Dataset:
    """Search for the best plan, and return it with its outcomes and the trade-off between effort and the objective."""
    space = optimisation.space
    sweep = Sweep(study, optimisation.problem, executor, also_varied=tuple(space.choices))
    trials = Trials(optimisation, sweep)
    levels = _effort_levels(optimisation)
    search(trials, levels)
    best = trials.best(optimisation.budget)
    with located(f"{study.name}:"):
        _check_outcome(trials, best)

    plan = space.plans(trials.points[[best]])
    result = _plan_dataset(optimisation, plan)
    _add_outcomes(result, trials, plan)
    if len(levels):
        _add_tradeoff(result, trials, best, levels)
    return result.assign_attrs(provenance("optimise", **_search_facts(trials), **sweep.facts()))


def _effort_levels(optimisation: Optimisation) -> np.ndarray:
    """Return the efforts at which to trace the trade-off, up to twice the budget; none if effort has no price."""
    space = optimisation.space
    least, most = space.effort(np.array([np.zeros(space.size), np.ones(space.size)]))
    most = min(most, least + 2 * (optimisation.budget - least))
    return np.linspace(least, most, _EFFORT_LEVELS) if most > least else np.empty(0)


def _check_outcome(trials: Trials, best: int) -> None:
    metric = trials.optimisation.metric
    enough = trials.optimisation.keys.enough
    if not np.isfinite(trials.scores[best]):
        raise InputError(f"no plan that was tried has a {metric}: the runs fail, or it does not occur.")
    if enough is not None and trials.scores[best] > trials.optimisation.sign * enough:
        warn(f"no plan that was tried brings {metric} to {enough:g}. This one comes nearest.")
    failed = int(np.isinf(trials.scores).sum())
    if failed:
        warn(f"{failed:,} of the {len(trials.scores):,} plans tried failed or had no {metric}, and were passed over.")


def _plan_dataset(optimisation: Optimisation, plan: Rows) -> xr.Dataset:
    """Return the chosen values as a Dataset. `plan` has one row."""
    choices = optimisation.space.choices
    layout = Layout(optimisation.problem)
    result = xr.Dataset(coords=layout.axes(patches=any(choice.per_patch for choice in choices.values())))
    for name, choice in choices.items():
        dims = ["patch"] if choice.per_patch else []
        if choice.spells:
            dims = [f"{name}_from"]
            spell_of_day = spells_of(optimisation.problem.outputs.days, choice.spells)
            first_days = np.searchsorted(spell_of_day, np.arange(choice.spells))
            result.coords[dims[0]] = (dims, first_days, cf_attributes(Parameter("day", "first day of the spell")))
        result[name] = (dims, plan[name][0], layout.input_attributes(name))
    return result


def _add_outcomes(result: xr.Dataset, trials: Trials, plan: Rows) -> None:
    """Add the metrics and the epidemic curve under `plan`, and those of doing nothing."""
    problem = trials.optimisation.problem
    planned = trials.solve(plan)
    unplanned = trials.solve(_doing_nothing(problem.system, plan), untreated=True)
    for name, variable in Layout(problem).variables.items():
        if name not in problem.outputs.metrics:
            continue
        values = planned[name].max(1) if name in Ongoing.metrics else trials.over_draws(planned[name])
        result[name] = (tuple(variable.sizes), values[0], variable.attrs)
        if name in (trials.optimisation.metric, *_ALWAYS_COMPARED):
            attrs = variable.attrs | {"long_name": f"{variable.attrs['long_name']}, doing nothing"}
            result[f"unplanned_{name}"] = ((), trials.over_draws(unplanned[name])[0], attrs)

    (series,) = problem.outputs.series
    for name, runs, doc in (("planned", planned, "with the plan"), ("unplanned", unplanned, "doing nothing")):
        mean = runs[series][0].mean(0).reshape(len(problem.outputs.times), -1).sum(1)
        result[name] = ("time", mean, cf_attributes(Parameter("people", f"infectious humans {doc}")))
    curve = result["planned"].values
    is_flagged = any(planned[name].any() for name in Ongoing.metrics if name in planned)
    if is_flagged or curve[-1] > max(curve[-2], 1, 0.01 * curve.max()):
        warn("with this plan the epidemic is still going on the last day, so it may only postpone cases. Raise days.")


def _doing_nothing(system: System, plan: Rows) -> Rows:
    """Return a plan of the same shape with no treatment, and every other chosen name at the model's own value."""
    nothing = {}
    for name, chosen in plan.items():
        default = system.value(name)
        role = system.inputs()[name].role
        if role == "timing":
            nothing[name] = chosen
        elif default is not None and np.ndim(default) < chosen.ndim:
            nothing[name] = np.zeros_like(chosen) + (0 if role == "treatment" else default)
        # Any other value cannot take the plan's shape; left out, it is the model's own.
    return nothing


def _add_tradeoff(result: xr.Dataset, trials: Trials, best: int, levels: np.ndarray) -> None:
    """Add the effort of the best plan, and the Pareto front of effort and objective."""
    optimisation = trials.optimisation
    effort = optimisation.space.effort(trials.points)
    front = np.unique([best, *(trials.best(level) for level in levels)])
    front = front[np.argsort(effort[front])]
    metric = describe_metric(optimisation.problem.system, optimisation.metric)
    effort_labels = cf_attributes(Parameter("1", f"effort, as the cost of {', '.join(optimisation.space.costs)}"))
    value_labels = cf_attributes(Parameter(metric.unit, f"best {metric.doc}"))
    result["effort"] = ((), effort[best], effort_labels)
    result["tradeoff_effort"] = ("tradeoff", effort[front], effort_labels)
    result["tradeoff_value"] = ("tradeoff", optimisation.sign * trials.scores[front], value_labels)


def _search_facts(trials: Trials) -> dict[str, object]:
    optimisation = trials.optimisation
    keys = optimisation.keys
    statistic = "mean" if keys.quantile is None else f"{keys.quantile:g} quantile"
    return {
        "objective": optimisation.metric,
        "direction": "minimise" if optimisation.sign > 0 else "maximise",
        "statistic": statistic if trials.draw_count > 1 else "",
        **({} if keys.enough is None else {"enough": keys.enough}),
        "chosen": list(optimisation.space.choices),
        "plans": len(trials.scores),
    }
