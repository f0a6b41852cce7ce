"""Parameters that follow a daily table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dengue_jax.compose.wrapper import Wrapper
from dengue_jax.lazy import jax, jnp
from dengue_jax.models.base import Model
from dengue_jax.models.events import Due
from dengue_jax.models.flows import Flow
from dengue_jax.models.pytree import static
from dengue_jax.models.state import Scalar, State
from dengue_jax.models.time import apart, earliest, slack


class Forced(Wrapper):
    """`tables[name][d]` holds from day d to day d + 1. Steps end where a value changes, so this is exact."""

    tables: Mapping[str, Any]
    changes: Any  # for each day, the next on which any value differs
    lead: int = static(0)  # the days that the tables begin before day 0

    def driven(self, row: Mapping[str, Scalar]) -> Model:
        """The inner model on a day whose values are `row`."""
        return self.inner.replace(**row)

    def _today(self, table: Any, t: Scalar) -> Scalar:
        day = jnp.floor(t + slack(t)).astype(jnp.int32) + self.lead  # the lookup holds the values at the ends
        return jax.lax.dynamic_index_in_dim(table, day, keepdims=False, allow_negative_indices=False)

    def _on_day(self, t: Scalar) -> Model:
        return self.driven({name: self._today(table, t) for name, table in self.tables.items()})

    def piece(self, t: Scalar) -> Model:
        return self._on_day(t).piece(t)

    def rates(self, t: Scalar, y: State) -> State:
        return self.piece(t)._flow(t, y)

    def _flows(self, t: Scalar, y: State, due: Due | None = None) -> list[Flow]:
        return self._on_day(t)._flows(t, y, due)

    def _breaks(self, t: Scalar) -> Scalar:
        # Not the piece's breaks: any tables further in have changes of their own, and a piece has no tables.
        return earliest(self._today(self.changes, t) - self.lead, self._on_day(t)._breaks(t))

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        return self.piece(t1 + 100 * apart(t1)).jump(t0, t1, y)  # a pulse comes a little before its day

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
