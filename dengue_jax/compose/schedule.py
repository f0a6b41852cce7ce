"""Controls that change from one spell of the run to the next."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from dengue_jax.compose.forcing import Forced, change_days
from dengue_jax.lazy import jnp
from dengue_jax.models.base import Model
from dengue_jax.models.state import Scalar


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
