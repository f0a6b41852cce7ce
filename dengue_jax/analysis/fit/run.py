"""A whole fit: terms, estimates and the result, with or without rain."""

import dataclasses
from typing import Any

import jax
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from dengue_jax.analysis.fit.batch import Task, estimate_all
from dengue_jax.analysis.fit.counts import Counts
from dengue_jax.analysis.fit.predictor import Predictor
from dengue_jax.analysis.fit.rainfall import MEMORY
from dengue_jax.analysis.fit.result import add_scalars, describe
from dengue_jax.analysis.fit.setup import Setup
from dengue_jax.analysis.fit.skill import Skill, compare, first_held_out
from dengue_jax.analysis.fit.terms import Constant, Curve, Link, RainDriven, Seasonal, Term
from dengue_jax.core.axis import array_name
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.pytree import evolve
from dengue_jax.engine.remembered import is_built_in
from dengue_jax.engine.tiles import on_host
from dengue_jax.errors import InputError, warn
from dengue_jax.solve.lint.checks import check_model, warn_of_switches_on_state
from dengue_jax.store.layout import labels
from dengue_jax.store.results import provenance


@threadpool_limits.wrap(1, "blas")  # on matrices this small, BLAS threads only spin against JAX's own
def run_fit(setup: Setup, rain: np.ndarray | None, by: str | None, **facts: Any) -> xr.Dataset:
    """`rain` is daily, from before the first count, and drives the first varying name."""
    if not is_built_in(setup.model):
        check_model(setup.model)
    warn_of_switches_on_state(setup.model)
    edges, days = setup.edges, int(setup.edges[-1])
    links = {name: Link.of(setup.model.inputs()[name]) for name in (*setup.varying, *setup.constant)}
    guesses = {name: _guess(setup, name, link) for name, link in links.items()}
    terms: list[Term] = [Curve.over(name, links[name], days, days / len(edges)) for name in setup.varying]
    terms += [Constant(name=name, link=links[name]) for name in setup.constant]
    tasks = [
        Task(Counts.of(one.values), fixed, guesses)
        for one, fixed in zip(setup.series.values(), setup.fixed, strict=True)
    ]

    if rain is None:
        predictor = _predictor(setup, terms)
        estimates, skills = estimate_all(predictor, tasks), [None] * len(tasks)
    else:
        name, early = terms[0].name, np.arange(len(edges) - 1) < first_held_out(edges)
        predictor = _predictor(setup, [RainDriven(name=name, link=links[name], rain=rain[: MEMORY + days]), *terms[1:]])
        trials = [
            dataclasses.replace(task, counts=Counts(task.counts.values, task.counts.used & early)) for task in tasks
        ]
        both = estimate_all(predictor, tasks + trials)
        seasonal = estimate_all(_predictor(setup, [Seasonal.over(name, links[name], days), *terms[1:]]), trials)
        estimates, pairs = (both[: len(tasks)], zip(setup.series.values(), both[len(tasks) :], seasonal, strict=True))
        skills = [compare(one.values, edges, *fits) for one, *fits in pairs]  # type: ignore[misc]

    parts = []
    for (label, one), fixed, estimate, skill in zip(setup.series.items(), setup.fixed, estimates, skills, strict=True):
        part = describe(setup, predictor, one, fixed, estimate, rain, who := f"{label}: " if by else "")
        for name, value in fixed.items():
            part[name] = ((), value, labels(setup.model.inputs()[name]))
        if skill is not None:
            _add_skill(part, skill, who)
        parts.append(part)
    result = parts[0]
    if by:
        if "/" in by or any(by in (name, *x.dims) for name, x in result.variables.items()):
            by = "series"
        result = xr.concat(parts, by, data_vars="all")
        result[by] = ([by], np.array(list(setup.series), object), labels(Parameter("1", by)))
    if rain is not None:
        facts["held_out_from"] = str(setup.first.starts[first_held_out(edges)])
    named = {"varying": list(setup.varying), "constant": list(setup.constant), "fixed": list(setup.fixed[0])}
    solver = dataclasses.asdict(setup.solver.completed(days))  # type: ignore[call-overload]
    device = jax.device_put(0.0).device.device_kind
    result.attrs = provenance(
        "fit", **setup.facts, **named, **facts, period=setup.first.period, solver=solver, device=device
    )
    return result


def _guess(setup: Setup, name: str, link: Link) -> float:
    model = setup.model
    plain_state = model is model.base and name in model.compartments
    value = model.base.unbroadcast_initial_state()[name] if plain_state else model.value(name)
    if value is None or np.ptp(np.asarray(value)):
        raise InputError(
            f"[fit] {name} needs one starting value, the same in every patch and along any axis. Give it in the "
            f"study{f', or fit one element, as in {name}[label]' * bool(setup.model.inputs()[name].axes)}."
        )
    value = float(np.ravel(value)[0])
    if array_name(name) in setup.model.infected and value == 0:
        return 1.0
    if not np.isfinite(link.forward(value)):
        raise InputError(f"[fit] {name} starts at {value:g}, the edge of its range. Give the study a value inside it.")
    return value


def _predictor(setup: Setup, terms: list[Term]) -> Predictor:
    series, days = setup.first, int(setup.edges[-1])
    weekly_rhythm = series.period == "day" and series.dated and days >= 28
    # A trial step far from the mode can be stiff. It is better refused soon than solved.
    solver = evolve(setup.solver, precision="float64", max_steps=setup.solver.max_steps or 5000 + 12 * days)
    return Predictor(
        model=on_host(setup.model),
        solver=on_host(solver.completed(days)),
        terms=tuple(terms),
        widths=tuple(len(term.prior().precision) for term in terms),
        days=days,
        prevalence=setup.assumptions.observe == "prevalence",
        edges=setup.edges,
        reporting=np.float64(setup.assumptions.reporting),
        weekdays=((series.starts.astype(int) + 3) % 7).astype(np.int32) if weekly_rhythm else None,
    )


def _add_skill(result: xr.Dataset, skill: Skill, who: str) -> None:
    if np.isnan(skill.rain):
        warn(f"{who}too little time is held out to tell whether rain adds anything to the season.")
    elif not skill.rain_helps:
        warn(f"{who}rain adds nothing: it does not predict held-out counts clearly better than the season alone.")
    scalars = {
        "rain_skill": (skill.score, "1 - held-out deviance with rain / with the season alone"),
        "rain_deviance": (skill.rain, "mean held-out deviance with rain"),
        "seasonal_deviance": (skill.seasonal, "mean held-out deviance with the season alone"),
        "rain_helps": (np.int8(skill.rain_helps), "1 if rain is clearly the better predictor"),
    }
    add_scalars(result, scalars)
