"""The values that a study's tables give to a model's parameters and initial states, checked."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dengue_jax.compose.forcing import RainForced, TemperatureForced
from dengue_jax.compose.interventions import ImportedCases, Sprayed, with_spraying
from dengue_jax.compose.network import Network
from dengue_jax.compose.prices import Priced
from dengue_jax.core.axis import array_name, shape_of
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located, suggest
from dengue_jax.study.forms import Axis, Distribution, Range, is_date
from dengue_jax.study.geography import may_differ_by_patch
from dengue_jax.study.sampling import stretch
from dengue_jax.study.setting import Setting
from dengue_jax.study.source import Study
from dengue_jax.tables.series import parse_date

_LONGEST_AXIS = 20_000_000


class Inputs:
    """Hands out a model's parameters and initial states to the tables of a study, each to one table."""

    def __init__(self, setting: Setting, study: Study) -> None:
        self.model, self.study, self.taken = setting.system, study, dict(setting.taken)
        self.known, self.start = self.model.inputs(), setting.start
        self.highest: dict[str, float] = {}

    def find(self, name: str, table: str) -> Parameter:
        if name not in self.known and name in Sprayed.own_parameters():
            with_spraying(self.model)  # which refuses, and says why
        if name not in self.known and name in Network.own_parameters():
            raise InputError(f'{table} sets "{name}", but the study has no [network].')
        if name not in self.known and name in TemperatureForced.own_parameters() | RainForced.own_parameters():
            raise InputError(f'{table} sets "{name}", but no [weather] in the study gives it a meaning.')
        if name not in self.known and name in Priced.own_parameters():
            raise InputError(f'{table} sets "{name}", but the study has no [economics].')
        if name not in self.known and name in ImportedCases.own_parameters():
            raise InputError(
                f'{table} sets "{name}", which needs a state S_h and an infected human state with no axes. '
                "Write the imports into the model."
            )
        if name not in self.known:
            lister = f"`dengue-jax models {self.study.keys.model}` lists them."
            raise InputError(f'{table} has no parameter "{name}". {suggest(name, self.known)} {lister}')
        with located(table):
            return self.known[name]

    def in_days(self, name: str, entry: Any) -> Any:
        """`entry`, with any date as the days from day 0."""
        if isinstance(entry, list):
            return [self.in_days(name, item) for item in entry]
        if not is_date(entry):
            return entry
        if self.known[name].unit != "day" or name.endswith("_interval"):
            raise InputError(f"{name} is no point in time, so it cannot be the date {entry}.")
        if self.start is None:
            raise InputError(f"{name} is a date, so give the study the date of day 0, as in start = 2024-01-01.")
        if (days := int((parse_date(entry, name) - self.start).astype(int))) < 0:
            raise InputError(f"{name} = {entry} is before the run, which begins on {self.start}.")
        return days

    def take(self, name: str, table: str) -> Parameter:
        self.find(name, table)
        if name in self.taken:
            raise InputError(f'"{name}" is in both {self.taken[name]} and {table}. Keep it in one of them.')
        self.taken[name] = table
        return self.known[name]

    def take_ranges(self, ranges: Mapping[str, Range | Distribution], table: str) -> tuple[str, ...]:
        """Check `ranges`, and return the names that take whole numbers only."""
        for name, span in ranges.items():
            about = self.take(name, table)
            with located(table):
                if isinstance(span, Distribution):
                    _check_reach(name, about, span)
                else:
                    about.check(name, [span.low, span.high])
            self.highest[name] = span.ends[1] if isinstance(span, Distribution) else span.high
        return tuple(name for name in ranges if self.known[name].discrete)


def _check_reach(name: str, about: Parameter, span: Distribution) -> None:
    low, high = span.ends
    least = -math.inf if about.domain == "real" else 0
    most = 1 if about.domain in ("probability", "switch") else math.inf
    if low < least or high > most or (about.domain == "positive" and low == 0 and span.distribution == "normal"):
        side, bound = ("above 1", "to = 1") if high > most and low >= least else ("below 0", "from = 0")
        side, bound = ("0", "from = a value above 0") if about.domain == "positive" else (side, bound)
        raise InputError(
            f"the {span.distribution} distribution of {name} reaches {side}, where {name} has no meaning. "
            f"Bound it with {bound}, or choose another distribution."
        )
    about.check(name, [end for end in (span.low, span.high) if end is not None and about.discrete])
    if not np.isfinite(middle := stretch(np.array([0.25, 0.75]), span)).all() or not np.ptp(middle):
        raise InputError(f"from and to leave next to nothing of the distribution of {name}.")


def set_values(model: System, inputs: Inputs, study: Study) -> tuple[System, dict[str, np.ndarray]]:
    """Apply `[set]` and `[initial]`, and collect the axes of the grid."""
    axes, keys = {}, study.keys
    for table, entries in (("[set]", keys.set), ("[initial]", keys.initial), ("[grid]", keys.grid)):
        for name, entry in sorted(entries.items(), key=lambda item: table != "[grid]" and "[" in item[0]):
            if table == "[initial]" and name not in model.states():
                hint = "It is a parameter: put it in [set]." if name in inputs.known else suggest(name, model.states())
                raise InputError(f'[initial] has no state "{name}". {hint}')
            about = inputs.take(name, table)
            with located(table):
                values = numbers_of(name, inputs.in_days(name, entry))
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


def scenario_values(model: System, inputs: Inputs, swept: Collection[str]) -> dict[str, dict[str, Any]]:
    """What each of `[scenarios]` sets. It may override [set] and [initial], and nothing else."""
    plans: dict[str, dict[str, Any]] = {}
    fixed = {name for name, table in inputs.taken.items() if table in ("[set]", "[initial]")} - set(swept)
    others = {name: table for name, table in inputs.taken.items() if name not in fixed}
    for label, entries in inputs.study.keys.scenarios.items():
        table, plans[label] = f"[scenarios.{label}]", {}
        for name, entry in entries.items():
            about = inputs.find(name, table)
            for other in (x for x in others if x in (name, array_name(name)) or array_name(x) == name):
                raise InputError(f'"{name}" is in both {others[other]} and {table}. Keep it in one of them.')
            with located(table):
                if isinstance(entry, Axis):
                    raise InputError(f"a scenario never sweeps. Move {name} to [grid].")
                about.check(name, values := numbers_of(name, inputs.in_days(name, entry)))
                _check_shape(model, name, about, values.shape, model.patches is not None or bool(about.axes))
            plans[label][name] = values if values.ndim else float(values)
    if plans and "scenario" in (*swept, *(axis.name for axes in model.axes.values() for axis in axes)):
        raise InputError('[scenarios] makes the dimension "scenario", so nothing else may have that name.')
    return plans


def numbers_of(name: str, entry: Any) -> np.ndarray:
    if isinstance(entry, Axis):
        return _spaced(name, entry)
    if not all(type(x) in (int, float) for x in np.ravel(np.array(entry, object))):
        raise InputError(f"{name} must hold numbers only, in lists of equal length.")
    return np.asarray(entry, float)


def _check_shape(model: System, name: str, about: Parameter, shape: tuple[int, ...], fills: bool) -> None:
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
        raise InputError(f"{name} would have {count:,} values, too large to hold; the limit is {_LONGEST_AXIS:,}.")
    if axis.step:
        return np.minimum(axis.low + axis.step * np.arange(count), axis.high)
    return (np.geomspace if axis.scale == "log" else np.linspace)(axis.low, axis.high, count)


def _distinct(name: str, values: np.ndarray) -> np.ndarray:
    unique, counts = np.unique(values, return_counts=True)
    if len(unique) < len(values):
        raise InputError(f"{name} has the value {unique[counts > 1][0]:g} more than once. List each value once.")
    return values
