"""From the keys of a study to what is solved. Every refusal here comes before JAX is imported."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dengue_jax.compose.coupling import Commuting
from dengue_jax.compose.network import Network
from dengue_jax.compose.spraying import Sprayed, sprayed
from dengue_jax.compose.weather import Warmed, Watered
from dengue_jax.compose.wrapper import layers
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.models.axis import shape_of, whole_of
from dengue_jax.models.base import Model
from dengue_jax.models.parameter import Parameter
from dengue_jax.solve.outputs import PATCH_METRICS, PREVENTED, Outputs, known_metrics
from dengue_jax.solve.settings import Solver
from dengue_jax.study.design import Design, Draws, Listed, Sampled
from dengue_jax.study.geography import may_differ_by_patch
from dengue_jax.study.sampling import SOBOL_LIMIT, UnitSample
from dengue_jax.study.scenario import Scenario, build_scenario
from dengue_jax.study.schema import Axis, Output, Range, Sample
from dengue_jax.study.source import Study
from dengue_jax.tables.columns import read_columns

_LONGEST_AXIS = 20_000_000


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that decides the numbers of a sweep."""

    model: Model
    solver: Solver
    outputs: Outputs
    design: Design
    places: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    engine: str = "auto"


class Inputs:
    """Hands out a model's parameters and initial states to the tables of a study, each to one table."""

    def __init__(self, scenario: Scenario, study: Study) -> None:
        self.model, self.study, self.taken = scenario.model, study, dict(scenario.taken)
        self.known = self.model.inputs()
        self.highest: dict[str, float] = {}

    def find(self, name: str, table: str) -> Parameter:
        if name not in self.known and name in Sprayed.own_parameters():
            sprayed(self.model)  # which refuses, and says why
        if name not in self.known and name in Network.own_parameters():
            raise InputError(f'{table} sets "{name}", but the study has no [network].')
        if name not in self.known and name in Warmed.own_parameters() | Watered.own_parameters():
            raise InputError(f'{table} sets "{name}", but no [weather] in the study gives it a meaning.')
        if name not in self.known:
            lister = f"`dengue-jax models {self.study.keys.model}` lists them."
            raise InputError(f'{table} has no parameter "{name}". {suggest(name, self.known)} {lister}')
        with located(table):
            return self.known[name]

    def take(self, name: str, table: str) -> Parameter:
        self.find(name, table)
        if name in self.taken:
            raise InputError(f'"{name}" is in both {self.taken[name]} and {table}. Keep it in one of them.')
        self.taken[name] = table
        return self.known[name]

    def take_ranges(self, ranges: Mapping[str, Range], table: str) -> tuple[str, ...]:
        """Check `ranges`, and return the names that take whole numbers only."""
        for name, span in ranges.items():
            about = self.take(name, table)
            with located(table):
                about.check(name, [span.low, span.high])
            self.highest[name] = span.high
        return tuple(name for name in ranges if self.known[name].discrete)


def build_problem(
    study: Study,
    *,
    also: Collection[str] = (),
    ranges: Mapping[str, Range] | None = None,
    table: str = "[fit]",
    days: int | None = None,
    start: np.datetime64 | None = None,
) -> tuple[Problem, Inputs]:
    """The caller's `table` will vary the names in `ranges`, and those in `also` from their values in the study.

    `days` and `start` are those of `build_scenario`.
    """
    keys = study.keys
    with located(f"{study.name}:"):
        scenario = build_scenario(study, days, start)
        inputs = Inputs(scenario, study)
        model, axes = _set_values(scenario.model, inputs, study)
        draws = _draws(keys.sample, inputs, study) if keys.sample else None
        for name in also:
            inputs.find(name, table)
        inputs.take_ranges(ranges or {}, table)
        model = _settled(model, scenario, inputs, also)
        with located("[solver]"):
            solver = Solver(**keys.solver.model_dump(exclude={"engine"}))
            solver.check(model)
        with located("[output]"):
            outputs = _outputs(keys.output, model, scenario.days)
    return Problem(model, solver, outputs, Design(axes, draws), scenario.places, keys.solver.engine), inputs


def _outputs(table: Output, model: Model, days: int) -> Outputs:
    metrics = [*(known_metrics(model, per_patch=False) if table.metrics is None else table.metrics)]
    if table.per_patch and model.patches is None:
        raise InputError("per_patch needs a [network].")
    if PREVENTED & {*metrics}:
        metrics.append("ongoing")  # without which they can mislead
    outputs = Outputs(
        days=days,
        metrics=tuple(dict.fromkeys([*metrics, *(PATCH_METRICS if table.per_patch else ())])),
        series=tuple(dict.fromkeys(table.series)),
        every=table.every,
        threshold=table.threshold,
        arrival=table.arrival,
    )
    outputs.check(model)
    return outputs


def _settled(model: Model, scenario: Scenario, inputs: Inputs, also: Collection[str]) -> Model:
    """The checks that need all the values, and the model without spraying if none was asked for."""
    for layer in layers(model):
        scale = inputs.highest.get("travel_scale", 1)
        if isinstance(layer, Commuting) and (away := scale * layer.leaving.max()) > 1 + 1e-9:
            raise InputError(
                f"with travel_scale = {scale:g}, the time shares of "
                f'"{layer.names[layer.leaving.argmax()]}" add '
                f"up to {away:g}, which is above 1. Keep it to {scale / away:.4g} or less."
            )
        if (
            isinstance(layer, Warmed)
            and not layer.tables
            and layer.temperature is None
            and "temperature" not in inputs.taken
        ):
            raise InputError("[weather] has no temperature: give it a file, or set or sweep `temperature`.")
    for name in (name for name in inputs.taken if name != whole_of(name)):
        if inputs.taken.get(whole_of(name), "[set]") not in ("[set]", "[initial]", inputs.taken[name]):
            raise InputError(
                f'{inputs.taken[whole_of(name)]} gives all of "{whole_of(name)}", so {name} would be lost.'
            )
    asked = {*inputs.taken, *also} & Sprayed.own_parameters().keys()
    if scenario.may_unspray and not asked:
        assert isinstance(model, Sprayed)
        return model.inner
    for name in sorted({"spray_kill", "spray_count"} - asked if scenario.may_unspray else ()):
        warn(f"{name} is 0 unless it is set, so nothing is sprayed.")
    return model


def _set_values(model: Model, inputs: Inputs, study: Study) -> tuple[Model, dict[str, np.ndarray]]:
    """Apply `[set]` and `[initial]`, and collect the axes of the grid."""
    axes, keys = {}, study.keys
    for table, entries in (("[set]", keys.set), ("[initial]", keys.initial), ("[grid]", keys.grid)):
        for name, entry in sorted(entries.items(), key=lambda item: table != "[grid]" and "[" in item[0]):
            if table == "[initial]" and name not in model.states():
                hint = (
                    "It is a parameter: put it in [set]."
                    if name in inputs.known
                    else suggest(name, model.states())
                )
                raise InputError(f'[initial] has no state "{name}". {hint}')
            about = inputs.take(name, table)
            with located(table):
                values = _spaced(name, entry) if isinstance(entry, Axis) else _numbers(name, entry)
                about.check(name, values)
                inputs.highest[name] = values.max()
                fills = isinstance(entry, list) and (model.patches is not None or bool(about.axes))
                if table == "[grid]" or (table == "[initial]" and values.ndim and not fills):
                    if values.ndim > 1:
                        raise InputError(f"{name} is swept, so it takes a plain list of numbers.")
                    axes[name] = _distinct(name, np.atleast_1d(values))
                else:
                    _check_shape(model, name, about, values.shape, fills)
                    model = model.replace(**{name: values if values.ndim else float(values)})
    return model, axes


def _numbers(name: str, entry: Any) -> np.ndarray:
    if not all(type(x) in (int, float) for x in np.ravel(np.array(entry, object))):
        raise InputError(f"{name} must hold numbers only, in lists of equal length.")
    return np.asarray(entry, float)


def _check_shape(model: Model, name: str, about: Parameter, shape: tuple[int, ...], fills: bool) -> None:
    own, patches = shape_of(about.axes), len(model.patches or ()) * may_differ_by_patch(name, about)
    if not shape or (fills and shape in (own, (patches, *own))):
        return
    given = " x ".join(map(str, shape))
    if own and fills:
        axes = " x ".join(f"{len(axis)} for {axis.name}" for axis in about.axes)
        raise InputError(f"{name} has {given} values, but takes {axes}. To sweep it, use [grid].")
    if patches and fills:
        raise InputError(f"{name} has {given} values for {patches} patches. To sweep it, use [grid].")
    raise InputError(f"{name} takes one number. To sweep it, move it to [grid].")


def _spaced(name: str, axis: Axis) -> np.ndarray:
    count = axis.count or math.floor(min((axis.high - axis.low) / (axis.step or 1) + 1e-9, 1e30)) + 1
    if count > _LONGEST_AXIS:
        raise InputError(
            f"{name} would have {count:,} values, too large to hold; the limit is {_LONGEST_AXIS:,}."
        )
    if axis.step:
        return np.minimum(axis.low + axis.step * np.arange(count), axis.high)
    return (np.geomspace if axis.scale == "log" else np.linspace)(axis.low, axis.high, count)


def _distinct(name: str, values: np.ndarray) -> np.ndarray:
    unique, counts = np.unique(values, return_counts=True)
    if len(unique) < len(values):
        raise InputError(
            f"{name} has the value {unique[counts > 1][0]:g} more than once. List each value once."
        )
    return values


def _draws(sample: Sample, inputs: Inputs, study: Study) -> Draws:
    if sample.file is None:
        assert sample.count is not None
        discrete = inputs.take_ranges(sample.ranges, "[sample]")
        if sample.method == "sobol" and sample.count > SOBOL_LIMIT:
            raise InputError(
                f"[sample] a design of {sample.count:,} runs is too large; Sobol ends at {SOBOL_LIMIT:,}."
            )
        return Sampled(
            UnitSample(sample.method, sample.count, len(sample.ranges), sample.seed), sample.ranges, discrete
        )
    table = read_columns(study.path(sample.file))
    columns = {}
    for name in table.cells:
        if name.casefold() in ("", "run"):  # the row labels that pandas and R write
            continue
        about = inputs.take(name, sample.file)
        with located(f"{sample.file}:"):
            columns[name] = table.numbers(name)
            about.check(name, columns[name], table.rows)
        inputs.highest[name] = columns[name].max()
    if not columns:
        raise InputError(f"{sample.file} has no column named after a parameter or a state.")
    return Listed(columns)
