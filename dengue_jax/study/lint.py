"""Warnings of interventions that a study asks for, and that would do nothing, or act sooner than seems meant."""

import itertools
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

from dengue_jax.compose.forcing import fit_of
from dengue_jax.compose.prices import prices_of
from dengue_jax.core.system import System
from dengue_jax.errors import warn
from dengue_jax.study.inputs import Inputs


def warn_of_idle_events(model: System, inputs: Inputs, given: Set[str]) -> None:
    """Of those whose count or strength is left at 0. `given` are the names that every scenario has values for."""
    plans = inputs.study.keys.scenarios
    for name, event in {each.name: each.declared for each in model.events()}.items():
        needed = {x for x in (event.count, event.strength) if isinstance(x, str)}
        zero = {x for x in needed - given if not np.any(model.value(x))}
        if given & {*event.timing, *needed}:
            for key in sorted(zero.difference(*plans.values())):
                warn(f"{key} is 0 unless it is set, so {_nothing(name)}.")
        for label, plan in plans.items():
            for key in sorted(zero - plan.keys() if any(map(plan.get, needed)) else ()):
                warn(f"{key} is 0 unless it is set, so in [scenarios.{label}] {_nothing(name)}.")
    if "import_day" in given and "import_cases" not in {*given}.union(*plans.values()):
        warn("import_cases is 0 unless it is set, so nobody arrives on import_day.")


def _nothing(event: str) -> str:
    return "nothing is sprayed" if event == "spray" else f"`{event}` does nothing"


def warn_of_events_outside(model: System, inputs: Inputs, plans: Sequence[Mapping[str, Any]], days: int) -> None:
    """Of those that the study times: in each scenario, by the latest value that each swept name takes."""
    last = f"day {days}" + ("" if inputs.start is None else f" ({inputs.start + np.timedelta64(days, 'D')})")
    remedy, said = "Raise ahead in [fitted]." if fit_of(model) else "Raise days.", {}
    for (name, event), plan in itertools.product({each.name: each.declared for each in model.events()}.items(), plans):
        values: dict[str, Any] = {x: inputs.highest[x] for x in inputs.taken if x in inputs.highest} | dict(plan)
        if not values.keys() & {*event.timing} or (event.reaches_back and not event.strength):
            continue
        start, interval, count = (
            np.max(values[x] if x in values else model.value(x)) if isinstance(x, str) else x or 0
            for x in (event.start, event.interval, event.count)
        )
        if start >= days:
            said[name] = f"`{name}` is timed for day {start:g}, but the run ends on {last}, so it does nothing there."
        elif start + (count - 1) * interval > days:
            said.setdefault(name, f"rounds of `{name}` fall after the run ends on {last}, and do nothing.")
    for message in said.values():
        warn(f"{message} {remedy}")


def warn_of_changed_past(model: System, inputs: Inputs, days: int) -> None:
    """Of scenarios that look ahead of a fit, yet differ from the baseline on the days of its counts."""
    fit, plans = fit_of(model), inputs.study.keys.scenarios
    if fit is None or days <= fit.counted or not plans:
        return
    (_, baseline), *others = plans.items()
    priced = prices_of(model)
    about, timed = (priced.inner if priced else model).inputs(), {*model.onsets(), "import_cases"}
    for label, plan in others:
        changed = [x for x in {**baseline, **plan} if plan.get(x) != baseline.get(x) and x in about]
        if names := [x for x in changed if x not in timed and about[x].role not in ("timing", "treatment")]:
            warn(
                f"[scenarios.{label}] changes {', '.join(names)} from day 0. Unless the model puts that off, the "
                f"fitted past changes too, and the days after day {fit.counted} do not start from the counts."
            )
