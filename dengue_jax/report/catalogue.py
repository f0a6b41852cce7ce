"""The models, described in text."""

import inspect

import numpy as np

from dengue_jax.compose.spraying import sprayed
from dengue_jax.models.base import Model
from dengue_jax.models.catalogue import BUILT_IN
from dengue_jax.words import columns


def _first_line(model: type[Model]) -> str:
    return (inspect.getdoc(model) or "").partition("\n")[0]


def _values(value: object) -> str:
    return "" if value is None else ", ".join(f"{x:.6g}" for x in np.ravel(np.asarray(value, float)))


def list_models() -> str:
    return columns([(name, _first_line(model)) for name, model in BUILT_IN.items()])


def describe_model(name: str, model: Model) -> str:
    kind, start = type(model.base), model.start()
    model = sprayed(model) if model.mosquitoes else model
    parameters = [("parameter", "value", "unit", "published range", "meaning")]
    for key, about in model.parameters().items():
        span = " to ".join(map(_values, about.published or ()))
        parameters.append((key, _values(model.value(key)), about.unit, span, about.doc))
    states = [("state", "initial", "unit", "meaning")]
    states += [(key, _values(start[key]), about.unit, about.doc) for key, about in model.states().items()]
    presets = [("preset", "days", "meaning")]
    for index, (key, preset) in enumerate(kind.presets.items()):
        changes = "".join(
            f"; {k} = {_values(v)}" for k, v in preset.values.items() if k in model.parameters()
        )
        presets.append((key + " (default)" * (index == 0), str(preset.days or 365), preset.doc + changes))
    tables = [columns(rows) for rows in (parameters, states, presets) if len(rows) > 1]
    return "\n\n".join([f"{name}: {_first_line(kind)}", *tables])
