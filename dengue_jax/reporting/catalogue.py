"""The text of `dengue-jax models`: the list of built-in models, one model's tables, and its inspection."""

import inspect
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dengue_jax.builtin import BUILT_IN
from dengue_jax.compose.interventions import ImportedCases, may_import, may_spray, with_spraying
from dengue_jax.core.model import Model
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.system import System
from dengue_jax.formatting import columns
from dengue_jax.solve.observers.r0 import NO_R0

if TYPE_CHECKING:
    from dengue_jax.analysis.inspection import Inspection

_ROUNDING_ERROR = 1e-11  # as a share of the population


def list_models() -> str:
    return columns([(name, _summary(model)) for name, model in BUILT_IN.items()])


def describe_model(title: str, system: System) -> str:
    """Return tables of the parameters, states, outputs, axes and presets, with any interventions that it can take."""
    model_class = type(system.bare_model)
    initial = system.initial_state()
    if may_import(system):
        system = ImportedCases(inner=system)
    if may_spray(system):
        system = with_spraying(system)

    parameters = [("parameter", "value", "unit", "published range", "meaning")]
    for name, parameter in system.parameters().items():
        value = _numbers(system.value(name))
        published = " to ".join(map(_numbers, parameter.published or ()))
        parameters.append((_with_axes(name, parameter), value, parameter.unit, published, parameter.doc))
    states = [("state", "initial", "unit", "meaning")]
    for name, state in system.states().items():
        states.append((_with_axes(name, state), _numbers(initial[name]), state.unit, state.doc))
    own_outputs = system.counters() | system.readouts()
    outputs = [("output", "unit", "meaning")]
    outputs += [(_with_axes(name, output), output.unit, output.doc) for name, output in own_outputs.items()]
    declared = [*system.inputs().values(), *own_outputs.values()]
    axis_labels = {axis.name: _abridged(axis.words, 12) for each in declared for axis in each.axes}
    axes = [("axis", "labels"), *axis_labels.items()]

    tables = [columns(rows) for rows in (parameters, states, outputs, axes, _preset_rows(system)) if len(rows) > 1]
    return "\n\n".join([f"{title}: {_summary(model_class)}", *tables])


def _preset_rows(system: System) -> list[tuple[str, str, str]]:
    rows = [("preset", "days", "meaning")]
    for index, (title, preset) in enumerate(type(system.bare_model).presets.items()):
        values = [f"{name} = {_numbers(value)}" for name, value in preset.values.items() if name in system.parameters()]
        rows.append(
            (title if index else f"{title} (default)", str(preset.days or 365), "; ".join([preset.doc, *values]))
        )
    return rows


def describe_inspection(inspection: "Inspection", days: int) -> str:
    breaks = f"none in {days} days"
    if inspection.breaks:
        times = _abridged([f"{time:g}" for time in inspection.breaks], 12)
        breaks = f"on days {times}" if len(inspection.breaks) > 1 else f"on day {times}"
    if inspection.limits_step:
        breaks += "; steps are kept to a day, as the rates may change sharply in between"
    r0 = f"{inspection.r0:.5g}" if np.isfinite(inspection.r0) else f"none: {NO_R0}"
    return columns([("breaks", breaks), ("R0", r0), ("people", _describe_conservation(inspection))])


def _describe_conservation(inspection: "Inspection") -> str:
    if np.isnan(inspection.daily_imbalance):
        return "not checked, as the model counts them itself"
    changes = [
        f"{abs(share):.2g} of them are {'gained' if share > 0 else 'lost'} {when}"
        for share, when in ((inspection.daily_imbalance, "a day"), (inspection.pulse_imbalance, "in a pulse"))
        if abs(share) > _ROUNDING_ERROR
    ]
    verdict = f"not conserved: at a trial state, {' and '.join(changes)}" if changes else "conserved"
    hints = [f'"{name}" looks like a tally: declare it with counter(...)' for name in inspection.suspected_counters]
    return ". ".join([verdict, *hints])


def _summary(model_class: type[Model]) -> str:
    return (inspect.getdoc(model_class) or "").partition("\n")[0]


def _numbers(values: object) -> str:
    if values is None:
        return ""
    return _abridged([f"{value:.6g}" for value in np.ravel(np.asarray(values, float))], 6)


def _abridged(words: Sequence[str], limit: int) -> str:
    """Join `words`, leaving out the middle ones if there are more than `limit`."""
    if len(words) > limit:
        words = [*words[: limit - 2], f"... {words[-1]} ({len(words):,} in all)"]
    return ", ".join(words)


def _with_axes(name: str, parameter: Parameter) -> str:
    return f"{name}[{','.join(axis.name for axis in parameter.axes)}]" if parameter.axes else name
