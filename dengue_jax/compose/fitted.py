"""A model driven by what a fit found, or by any of its posterior draws."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from dengue_jax.compose.forcing import Forced
from dengue_jax.compose.wrapper import wrappers_of
from dengue_jax.core.model import Model
from dengue_jax.core.parameter import Parameters, parameter
from dengue_jax.core.pytree import static
from dengue_jax.core.state import Scalar
from dengue_jax.lazy import jnp


class Fitted(Forced):
    """`tables` have a column for each draw, `constants` a value, and `noise` a factor and a quantile for the count."""

    draw: Scalar = parameter(0.0, unit="1", doc="posterior draw", domain="whole")
    constants: Mapping[str, Any]
    noise: Any
    reporting: Any  # None if the counts were not of new cases
    counted: int = static()  # the days that the counts cover
    drawn: bool = static()

    def of_draw(self, values: Any) -> Scalar:
        return jnp.asarray(values)[jnp.asarray(self.draw).astype(np.int32)] if self.drawn else values[0]

    def parameters(self) -> Parameters:
        return super().parameters() if self.drawn else self.inner.parameters()

    def replace(self, **values: Scalar) -> Self:
        if not self.drawn:
            return self._with(inner=self.inner.replace(**values))
        # A constant that is set is the same in every draw from then on.
        constants = {name: x for name, x in self.constants.items() if name not in values}
        if "draw" in values:
            values |= {name: self._with(draw=values["draw"]).of_draw(x) for name, x in constants.items()}
        return super().replace(**values)._with(constants=constants)

    def driven(self, row: Mapping[str, Scalar]) -> Model:
        return super().driven({name: self.of_draw(x) for name, x in row.items()})


def fit_of(model: Model) -> Fitted | None:
    return next((layer for layer in wrappers_of(model) if isinstance(layer, Fitted)), None)
