"""Unit costs and DALY weights, as parameters that can be set, swept and drawn like any other."""

from collections.abc import Mapping
from typing import Self

from dengue_jax.compose.wrapper import Wrapper, find_wrapper
from dengue_jax.core.axis import array_name, filled, index_of, shape_of, with_element
from dengue_jax.core.parameter import Parameter, Parameters, parameter
from dengue_jax.core.pytree import evolve, static
from dengue_jax.core.state import Scalar
from dengue_jax.core.system import System


class Priced(Wrapper):
    """`prices` has `cost_x` and `daly_x` for a counter x, and `cost_x` for one round of an event x.

    They change nothing in the run. The observer in `solve/observers/costs.py` adds them up.
    """

    discount_rate: Scalar = parameter(0.03, unit="1/year", doc="discount on costs and DALYs")
    cost_upfront: Scalar = parameter(0.0, unit="1", doc="cost paid once, on day 0")
    prices: Mapping[str, Scalar]
    currency: str = static()

    def _described_prices(self) -> Parameters:
        counters = self.counters()
        described = Parameters()
        for name in self.prices:
            kind, _, item = name.partition("_")
            unit, quantity = (self.currency, "cost") if kind == "cost" else ("DALY", "DALYs")
            axes = counters[item].axes if item in counters else ()
            described[name] = Parameter(unit, f"{quantity} for each of {item}", axes=axes)
        return described

    def parameters(self) -> Parameters:
        upfront = Parameter(self.currency, self.own_parameters()["cost_upfront"].doc)
        return Parameters(super().parameters() | self._described_prices() | {"cost_upfront": upfront})

    def replace(self, **values: Scalar) -> Self:
        prices = dict(self.prices)
        described = self._described_prices()
        for name in sorted(name for name in values if name in described):  # whole arrays before their elements
            array = array_name(name)
            axes = described[array].axes
            value = values.pop(name)
            if name != array:
                value = with_element(prices[array], name, axes, value)
            prices[array] = filled(name, value, shape_of(axes))
        return evolve(super().replace(**values), prices=prices)

    def value(self, name: str) -> Scalar:
        array = array_name(name)
        if array not in self.prices:
            return super().value(name)
        index = () if name == array else index_of(name, self._described_prices()[array].axes)
        return self.prices[array][..., *index]


def prices_of(system: System) -> Priced | None:
    return find_wrapper(system, Priced)
