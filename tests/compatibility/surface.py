"""Everything that users' programs may rely on, a line each. Print it with `python -m tests.compatibility.surface`."""

import dataclasses
import inspect
import typing

import typer
from pydantic import BaseModel

import dengue_jax
from dengue_jax import builtin
from dengue_jax.builtin import BUILT_IN
from dengue_jax.cli.main import app
from dengue_jax.compose.forcing import RainForced, TemperatureForced
from dengue_jax.compose.interventions import Sprayed
from dengue_jax.compose.network import Network
from dengue_jax.solve.observers.catalogue import standard_metrics
from dengue_jax.study.schema import StudyKeys
from dengue_jax.tables.options import TableOptions

MODEL_MEMBERS = (
    "compartments infected shares presets no_network rates initial prevalence population equilibrium remember "
    "history losses next_break at_temperature with_breeding replace"
)


def python():
    for name in dengue_jax.__all__:
        yield f"python {name}"
        thing = getattr(dengue_jax, name)
        if inspect.isfunction(thing) or thing in (dengue_jax.Solver, dengue_jax.Preset):
            for index, argument in enumerate(inspect.signature(thing).parameters.values()):
                place = f" at {index}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else ""
                default = "" if argument.default is argument.empty else f" = {argument.default!r}"
                yield f"python {name}: {argument.name}{place}{default}"
    yield from (f"python Model.{name}" for name in MODEL_MEMBERS.split() if hasattr(dengue_jax.Model, name))
    yield from (f"python builtin.{name}" for name in builtin.__all__)
    yield from (f"table option {field.name}" for field in dataclasses.fields(TableOptions))
    yield from (f"status {status.name} = {status.value}" for status in dengue_jax.Status)


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (f"command {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-")


def study_keys(annotation=StudyKeys, path="study "):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"{path}{field.alias or name}"
            yield from study_keys(field.annotation, f"{path}{field.alias or name}.")
    for inner in typing.get_args(annotation):
        yield from study_keys(inner, path)


def names():
    for name, model in BUILT_IN.items():
        yield from (f"model {name} {key}" for key in [*model().inputs(), *model.presets])
    yield from (
        f"parameter {name}"
        for kind in (Network, Sprayed, TemperatureForced, RainForced)
        for name in kind.own_parameters()
    )
    yield from (f"metric {name}" for name in standard_metrics())


def surface():
    return sorted({*python(), *commands(), *study_keys(), *names()})


if __name__ == "__main__":
    print("\n".join(surface()))
