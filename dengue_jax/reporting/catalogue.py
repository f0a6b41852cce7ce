"""The models, described in text."""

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


def _first_line(model: type[Model]) -> str:
    return (inspect.getdoc(model) or "").partition("\n")[0]


def _values(value: object) -> str:
    return "" if value is None else _listed([f"{x:.6g}" for x in np.ravel(np.asarray(value, float))], 6)


def _listed(words: Sequence[str], most: int) -> str:
    return ", ".join(words if len(words) <= most else [*words[: most - 2], f"... {words[-1]} ({len(words):,} in all)"])


def _named(name: str, about: Parameter) -> str:
    return f"{name}[{','.join(axis.name for axis in about.axes)}]" if about.axes else name


def list_models() -> str:
    return columns([(name, _first_line(model)) for name, model in BUILT_IN.items()])


def describe_model(name: str, model: System) -> str:
    kind, start = type(model.bare_model), model.initial_state()
    model = ImportedCases(inner=model) if may_import(model) else model
    model = with_spraying(model) if may_spray(model) else model
    parameters = [("parameter", "value", "unit", "published range", "meaning")]
    for key, about in model.parameters().items():
        span = " to ".join(map(_values, about.published or ()))
        parameters.append((_named(key, about), _values(model.value(key)), about.unit, span, about.doc))
    states = [("state", "initial", "unit", "meaning")]
    states += [
        (_named(key, about), _values(start[key]), about.unit, about.doc) for key, about in model.states().items()
    ]
    presets = [("preset", "days", "meaning")]
    for index, (key, preset) in enumerate(kind.presets.items()):
        changes = "".join(f"; {k} = {_values(v)}" for k, v in preset.values.items() if k in model.parameters())
        presets.append((key + " (default)" * (index == 0), str(preset.days or 365), preset.doc + changes))
    own = model.counters() | model.readouts()
    outputs = [("output", "unit", "meaning"), *((_named(key, x), x.unit, x.doc) for key, x in own.items())]
    every = {axis.name: axis for about in (*model.inputs().values(), *own.values()) for axis in about.axes}
    axes = [("axis", "labels"), *((key, _listed(axis.words, 12)) for key, axis in every.items())]
    tables = [columns(rows) for rows in (parameters, states, outputs, axes, presets) if len(rows) > 1]
    return "\n\n".join([f"{name}: {_first_line(kind)}", *tables])


def describe_inspection(found: "Inspection", days: int) -> str:
    breaks = f"on day{'s' * (len(found.breaks) > 1)} {_listed([f'{x:g}' for x in found.breaks], 12)}"
    breaks = breaks if found.breaks else f"none in {days} days"
    breaks += "; steps are kept to a day, as the rates may change sharply in between" * found.longest_step
    r0 = f"{found.r0:.5g}" if np.isfinite(found.r0) else f"none: {NO_R0}"
    changes = [
        f"{abs(share):.2g} of them are {'gained' if share > 0 else 'lost'} {when}"
        for share, when in ((found.gain, "a day"), (found.pulse_gain, "in a pulse"))
        if abs(share) > 1e-11
    ]
    people = f"not conserved: at a trial state, {' and '.join(changes)}" if changes else "conserved"
    people += "".join(f'. "{name}" looks like a tally: declare it with counter(...)' for name in found.tallies)
    people = "not checked, as the model counts them itself" if np.isnan(found.gain) else people
    return columns([("breaks", breaks), ("R0", r0), ("people", people)])
