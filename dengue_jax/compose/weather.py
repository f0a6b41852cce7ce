"""Temperature and rain, driving the parameters that a model says they drive."""

from collections.abc import Mapping

from dengue_jax.compose.forcing import Forced
from dengue_jax.models.base import Model
from dengue_jax.models.parameter import parameter
from dengue_jax.models.pytree import static
from dengue_jax.models.state import Scalar
from dengue_jax.models.traits import CURVES


class Warmed(Forced):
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


class Watered(Forced):
    """Mosquito breeding follows the table "wetness", whose mean over the record is 1."""

    rain_effect: Scalar = parameter(0.5, unit="1", doc="share of breeding that rain decides", domain="probability")
    drives: tuple[str, ...] = static()

    def driven(self, row: Mapping[str, Scalar]) -> Model:
        values = self.base.with_breeding(1 + self.rain_effect * (row["wetness"] - 1))
        return self.inner.replace(**{name: values[name] for name in self.drives})
