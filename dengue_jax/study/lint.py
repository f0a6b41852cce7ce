"""Study lint: warnings of interventions that would do nothing, or would act sooner than seems meant."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from dengue_jax.compose.forcing import fit_of
from dengue_jax.compose.interventions import ImportedCases
from dengue_jax.compose.prices import prices_of
from dengue_jax.compose.wrapper import find_wrapper
from dengue_jax.core.events import Event
from dengue_jax.core.state import Scalar
from dengue_jax.errors import warn
from dengue_jax.study.setting import Setting
from dengue_jax.tables.series import DAY


def lint_study(setting: Setting, scenarios: Sequence[Mapping[str, Scalar]]) -> None:
    """Give every warning. `scenarios` has the values that each sets, with dates as days."""
    events = {event.name: event.declared for event in setting.system.events()}
    _warn_of_idle_events(setting, events)
    _warn_of_late_events(setting, events, scenarios)
    _warn_of_changed_past(setting)
    _warn_of_broken_years(setting)


def _warn_of_broken_years(setting: Setting) -> None:
    keys = setting.study.keys
    is_whole = abs(setting.days - 365.25 * round(setting.days / 365.25)) < 2
    if keys.weather and keys.weather.file and "R0_seasonal" in (keys.output.metrics or ()) and not is_whole:
        warn(f"R0_seasonal repeats the weather of the run's {setting.days} days, which are not whole years.")


def _warn_of_idle_events(setting: Setting, events: Mapping[str, Event]) -> None:
    """Warn of an event that the study sets up, but whose count or strength it leaves at 0."""
    scenarios = setting.study.keys.scenarios
    given = {*setting.given_by, *setting.varied}  # in every scenario
    for name, event in events.items():
        outcome = "nothing is sprayed" if name == "spray" else f"`{name}` does nothing"
        needed = {key for key in (event.count, event.strength) if isinstance(key, str)}
        zero = {key for key in needed - given if not np.any(setting.system.value(key))}
        if given & {*event.timing, *needed}:
            for key in sorted(zero.difference(*scenarios.values())):
                warn(f"{key} is 0 unless it is set, so {outcome}.")
        for label, scenario in scenarios.items():
            if any(map(scenario.get, needed)):
                for key in sorted(zero - scenario.keys()):
                    warn(f"{key} is 0 unless it is set, so in [scenarios.{label}] {outcome}.")
    imports = find_wrapper(setting.system, ImportedCases)
    if imports and "import_day" in given and "import_cases" not in given.union(*scenarios.values()):
        warn("import_cases is 0 unless it is set, so nobody arrives on import_day.")


def _warn_of_late_events(
    setting: Setting, events: Mapping[str, Event], scenarios: Sequence[Mapping[str, Scalar]]
) -> None:
    """Warn of an event that the study times after the last day, in any scenario and at the latest swept values."""
    ending = f"the run ends on day {setting.days}"
    if setting.start is not None:
        ending += f" ({setting.start + setting.days * DAY})"
    messages = {}
    for (name, event), scenario in itertools.product(events.items(), scenarios):
        values = {**setting.highest, **scenario}
        is_triggered = f"{name}_threshold" in {*values, *setting.given_by} and values.get(f"{name}_triggered", 1)
        if is_triggered and name in setting.study.keys.triggers:
            continue
        if values.keys().isdisjoint(event.timing) or (event.reaches_back and not event.strength):
            continue
        start, interval, count = (
            _largest(term, values, setting) for term in (event.start, event.interval, event.count)
        )
        if start == setting.days and event.length is None:
            messages[name] = (
                f"`{name}` falls on the last day, as {ending}. The last values include it, but nothing that follows."
            )
        elif start >= setting.days:
            messages[name] = f"`{name}` is timed for day {start:g}, but {ending}, so it does nothing there."
        elif start + (count - 1) * interval > setting.days:
            messages.setdefault(name, f"rounds of `{name}` fall after {ending}, and do nothing.")
    remedy = "Raise ahead in [fitted]." if fit_of(setting.system) else "Raise days."
    for message in messages.values():
        warn(f"{message} {remedy}")


def _largest(term: str | float | None, values: Mapping[str, Scalar], setting: Setting) -> float:
    """Return a term of an event's timing: a number, or the largest value of the parameter that it names."""
    if isinstance(term, str):
        return np.max(values[term] if term in values else setting.system.value(term))
    return term or 0


def _warn_of_changed_past(setting: Setting) -> None:
    """Warn of a scenario that projects a fit forward, yet differs from the baseline on the days of its counts."""
    fit = fit_of(setting.system)
    scenarios = setting.study.keys.scenarios
    if fit is None or setting.days <= fit.counted or not scenarios:
        return
    priced = prices_of(setting.system)
    inputs = (priced.inner if priced else setting.system).inputs()  # a price changes nothing in the run
    timed = {*setting.system.onsets(), "import_cases"}
    baseline = next(iter(scenarios.values()))
    for label, scenario in scenarios.items():
        changed = [name for name in baseline | scenario if scenario.get(name) != baseline.get(name) and name in inputs]
        untimed = [name for name in changed if name not in timed and inputs[name].role not in ("timing", "treatment")]
        if untimed:
            warn(
                f"[scenarios.{label}] changes {', '.join(untimed)} from day 0. Unless the model puts that off, the "
                f"fitted past changes too, and the days after day {fit.counted} do not start from the counts."
            )
