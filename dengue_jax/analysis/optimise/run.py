"""A whole optimisation, and its result."""

import numpy as np
import xarray as xr

from dengue_jax.analysis.optimise.search import search
from dengue_jax.analysis.optimise.space import Goal
from dengue_jax.analysis.optimise.trials import Trials
from dengue_jax.compose.forcing import spells_of
from dengue_jax.core.parameter import Parameter
from dengue_jax.engine.place import Place
from dengue_jax.engine.run import Sweep
from dengue_jax.errors import InputError, warn
from dengue_jax.solve.observers.catalogue import describe_metric
from dengue_jax.store.layout import Layout, labels
from dengue_jax.store.results import provenance
from dengue_jax.study.design import Rows
from dengue_jax.study.source import Study

_LEVELS = 7


def run_optimisation(study: Study, goal: Goal, place: Place) -> xr.Dataset:
    space, keys, sweep = (goal.space, goal.keys, Sweep(study, goal.problem, place, also=tuple(goal.space.choices)))
    trials, budget = Trials(goal, sweep), np.inf if keys.budget is None else keys.budget
    least, most = space.effort(np.array([np.zeros(space.size), np.ones(space.size)]))
    most = min(most, least + 2 * (budget - least))
    levels = np.linspace(least, most, _LEVELS) if most > least else np.empty(0)
    search(goal, trials, budget, levels)
    best = trials.ranked(budget)[0]
    if not np.isfinite(trials.scores[best]):
        raise InputError(
            f"{study.name}: no plan that was tried has a {goal.metric}: the runs fail, or it does not occur."
        )
    if keys.enough is not None and trials.scores[best] > goal.sign * keys.enough:
        warn(f"no plan that was tried brings {goal.metric} to {keys.enough:g}. This one comes nearest.")
    if lost := int(np.isinf(trials.scores).sum()):
        warn(
            f"{lost:,} of the {len(trials.scores):,} plans tried failed or had no {goal.metric}, and were passed over."
        )

    result = _described(goal, trials, space.values(trials.points[[best]]))
    if len(levels):
        front = np.unique([trials.ranked(level)[0] for level in (*levels, budget)])
        effort, about = space.effort(trials.points), describe_metric(goal.problem.system, goal.metric)
        front, spent = (
            front[np.argsort(effort[front])],
            Parameter("1", f"effort, as the cost of {', '.join(space.costs)}"),
        )
        result["effort"] = ((), effort[best], labels(spent))
        result["tradeoff_effort"] = ("tradeoff", effort[front], labels(spent))
        result["tradeoff_value"] = (
            "tradeoff",
            goal.sign * trials.scores[front],
            labels(Parameter(about.unit, f"best {about.doc}")),
        )
    statistic = "" if trials.count == 1 else "mean" if keys.quantile is None else f"{keys.quantile:g} quantile"
    aim = {
        "objective": goal.metric,
        "direction": "minimise" if goal.sign > 0 else "maximise",
        "statistic": statistic,
        **({} if keys.enough is None else {"enough": keys.enough}),
    }
    result.attrs = provenance("optimise", **aim, chosen=list(space.choices), plans=len(trials.scores), **sweep.facts())
    return result


def _doing_nothing(goal: Goal, plan: Rows) -> Rows:
    """No spraying, and every other chosen name at the model's own value."""
    model, nothing = goal.problem.system, {}
    for name, chosen in plan.items():
        own = model.value(name)
        role = model.inputs()[name].role
        if role == "timing":
            nothing[name] = chosen
        elif own is not None and np.ndim(own) < chosen.ndim:
            nothing[name] = np.zeros_like(chosen) + own * (role != "treatment")
        # Any other value cannot take the plan's shape; left out, it is the model's own.
    return nothing


def _described(goal: Goal, trials: Trials, plan: Rows) -> xr.Dataset:
    problem, layout = goal.problem, Layout(goal.problem)
    planned, idle = trials.run(plan), trials.run(_doing_nothing(goal, plan), untreated=True)
    result = xr.Dataset(coords=layout.axes(patches=any(choice.per_patch for choice in goal.space.choices.values())))
    for name, choice in goal.space.choices.items():
        dims: tuple[str, ...] = ("patch",) * choice.per_patch
        if choice.spells:
            dims, spells = (f"{name}_from",), spells_of(problem.outputs.days, choice.spells)
            first_days = np.searchsorted(spells, np.arange(choice.spells))
            result.coords[dims[0]] = (dims[0], first_days, labels(Parameter("day", "first day of the spell")))
        result[name] = (dims, plan[name][0], layout.input_labels(name))
    for name, variable in layout.variables.items():
        if name in problem.outputs.metrics:
            about = variable.attrs | {"long_name": f"{variable.attrs['long_name']}, doing nothing"}
            values = planned[name].max(1) if name == "ongoing" else trials.over_draws(planned[name])
            result[name] = (tuple(variable.sizes), values[0], variable.attrs)
            if name in (goal.metric, "total_cases", "peak"):
                result[f"unplanned_{name}"] = ((), trials.over_draws(idle[name])[0], about)
    (series,) = problem.outputs.series
    for name, run, doc in (("planned", planned, "with the plan"), ("unplanned", idle, "doing nothing")):
        result[name] = (
            "time",
            run[series][0].mean(0).reshape(len(problem.outputs.times), -1).sum(1),
            labels(Parameter("people", f"infectious humans {doc}")),
        )
    curve = result["planned"].values
    if planned.get("ongoing", np.zeros(1)).any() or curve[-1] > max(curve[-2], 1, 0.01 * curve.max()):
        warn("with this plan the epidemic is still going on the last day, so it may only postpone cases. Raise days.")
    return result
