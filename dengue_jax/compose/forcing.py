"""Parameters that follow a daily table."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from dengue_jax.compose.wrapper import Wrapper
from dengue_jax.core.events import DuePulse
from dengue_jax.core.flows import Flow
from dengue_jax.core.model import Model
from dengue_jax.core.parameter import parameter
from dengue_jax.core.pytree import static
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.traits import CURVES
from dengue_jax.lazy import jax, jnp
from dengue_jax.tracing.times import earliest, event_spacing, time_tolerance


class Forced(Wrapper):
    """`tables[name][d]` holds from day d to day d + 1. Steps end where a value changes, so this is exact."""

    tables: Mapping[str, Any]
    changes: Any  # for each day, the next on which any value differs
    lead: int = static(0)  # the days that the tables begin before day 0

    def driven(self, row: Mapping[str, Scalar]) -> Model:
        """The inner model on a day whose values are `row`."""
        return self.inner.replace(**row)

    def _today(self, table: Any, t: Scalar) -> Scalar:
        day = jnp.floor(t + time_tolerance(t)).astype(jnp.int32) + self.lead  # the lookup holds the values at the ends
        return jax.lax.dynamic_index_in_dim(table, day, keepdims=False, allow_negative_indices=False)

    def _on_day(self, t: Scalar) -> Model:
        return self.driven({name: self._today(table, t) for name, table in self.tables.items()})

    def piece(self, t: Scalar) -> Model:
        return self._on_day(t).piece(t)

    def rates(self, t: Scalar, y: State) -> State:
        return self.piece(t)._flow(t, y)

    def _flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        return self._on_day(t)._flows(t, y, due)

    def _breaks(self, t: Scalar) -> Scalar:
        # Not the piece's breaks: any tables further in have changes of their own, and a piece has no tables.
        return earliest(self._today(self.changes, t) - self.lead, self._on_day(t)._breaks(t))

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        return self.piece(t1 + 100 * event_spacing(t1)).jump(t0, t1, y)  # a pulse comes a little before its day

    def unforced(self) -> Model:
        return self.driven({name: jnp.mean(table[self.lead :], 0) for name, table in self.tables.items()}).unforced()


def change_days(tables: Mapping[str, np.ndarray]) -> np.ndarray:
    """The `changes` of `Forced`, for tables whose values are known."""
    values = np.column_stack(list(tables.values()))
    changes = np.append(np.flatnonzero((values[1:] != values[:-1]).any(1)) + 1, np.inf)
    return changes[np.searchsorted(changes, np.arange(len(values)), "right")]


def forced(model: Model, tables: Mapping[str, Any], changes: Any = None, lead: int = 0) -> Model:
    """`model` with parameters that follow daily `tables`. For traced tables, give `changes` too."""
    return Forced(
        inner=model, tables=dict(tables), changes=change_days(tables) if changes is None else changes, lead=lead
    )


# Temperature and rain, driving the parameters that a model says they drive.


class TemperatureForced(Forced):
    """The parameters in `drives` follow the table "temperature", or the constant if that is set."""

    temperature: Scalar = parameter(None, unit="degC", doc="constant temperature", domain="real")
    warming: Scalar = parameter(0.0, unit="K", doc="rise added to every temperature", domain="real")
    curves: str = static()
    drives: tuple[str, ...] = static()

    def driven(self, row: Mapping[str, Scalar]) -> Model:
        today = row["temperature"] if self.temperature is None else self.temperature
        values = self.base.at_temperature(CURVES[self.curves](today + self.warming))
        return self.inner.replace(**{name: values[name] for name in self.drives})

    def _breaks(self, t: Scalar) -> Scalar:
        return super()._breaks(t) if self.temperature is None else self._on_day(t)._breaks(t)


class RainForced(Forced):
    """Mosquito breeding follows the table "wetness", whose mean over the record is 1."""

    rain_effect: Scalar = parameter(0.5, unit="1", doc="share of breeding that rain decides", domain="probability")
    drives: tuple[str, ...] = static()

    def driven(self, row: Mapping[str, Scalar]) -> Model:
        values = self.base.with_breeding(1 + self.rain_effect * (row["wetness"] - 1))
        return self.inner.replace(**{name: values[name] for name in self.drives})


# Controls that change from one spell of the run to the next.


class Scheduled(Forced):
    """Each name in `levels` takes one value for each spell; `tables` has each day's spell."""

    levels: Mapping[str, Any]

    def replace(self, **values: Scalar) -> Self:
        levels = {name: values.pop(name, kept) for name, kept in self.levels.items()}
        return super().replace(**values)._with(levels=levels)

    def driven(self, row: Mapping[str, Scalar]) -> Model:
        if self.base._burn_in.under_way and not self.lead:  # a plan begins on day 0
            return self.inner
        return self.inner.replace(**{name: jnp.asarray(self.levels[name])[spell] for name, spell in row.items()})

    def unforced(self) -> Model:
        means = {
            name: jnp.asarray(self.levels[name])[spells[self.lead :]].mean(0) for name, spells in self.tables.items()
        }
        return self.inner.replace(**means).unforced()


def spells_of(days: int, count: int) -> np.ndarray:
    """The spell of each day, when `days` are cut into `count` about equal ones."""
    return (np.arange(days) * count // days).astype(np.int32)


def scheduled(model: Model, days: int, counts: Mapping[str, int]) -> Model:
    """`model`, where `replace` takes a list of `counts[name]` values for each of those names."""
    tables = {name: spells_of(days, count) for name, count in counts.items()}
    levels = {name: np.zeros(count) for name, count in counts.items()}
    return Scheduled(inner=model, tables=tables, changes=change_days(tables), levels=levels)
