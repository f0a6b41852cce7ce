"""Unit costs and DALY weights, as parameters that can be set, swept and drawn like any other."""

from collections.abc import Mapping
from typing import Self

from dengue_jax.compose.wrapper import Wrapper, wrappers_of
from dengue_jax.core.axis import array_name, filled, index_of, shape_of, with_element
from dengue_jax.core.declared import marked
from dengue_jax.core.events import Event
from dengue_jax.core.model import Model
from dengue_jax.core.parameter import Parameter, Parameters, parameter
from dengue_jax.core.pytree import static
from dengue_jax.core.state import Scalar, State
from dengue_jax.lazy import jnp


class Priced(Wrapper):
    """`prices` has `cost_x` and `daly_x` for counters x, and `cost_x` for a round of the event x."""

    discount_rate: Scalar = parameter(0.03, unit="1/year", doc="discount on costs and DALYs")
    cost_upfront: Scalar = parameter(0.0, unit="1", doc="cost paid once, on day 0")
    prices: Mapping[str, Scalar]
    currency: str = static()

    def _priced(self) -> Parameters:
        counters, found = self._described(counters=True), Parameters()
        for name in self.prices:
            kind, _, thing = name.partition("_")
            unit, what = (self.currency, "cost") if kind == "cost" else ("DALY", "DALYs")
            axes = counters[thing].axes if thing in counters else ()
            found[name] = Parameter(unit, f"{what} for each of {thing}", axes=axes)
        return found

    def parameters(self) -> Parameters:
        upfront = Parameter(self.currency, self.own_parameters()["cost_upfront"].doc)
        return Parameters(super().parameters() | self._priced() | {"cost_upfront": upfront})

    def replace(self, **values: Scalar) -> Self:
        prices, about = dict(self.prices), self._priced()
        for name in sorted(name for name in values if name in about):
            whole, value = array_name(name), values.pop(name)
            if name != whole:
                axes = about[whole].axes
                value = with_element(prices[whole], len(axes), index_of(name, axes), value)
            prices[whole] = filled(name, value, shape_of(about[whole].axes))
        return super().replace(**values)._with(prices=prices)

    def value(self, name: str) -> Scalar:
        if (whole := array_name(name)) not in self.prices:
            return super().value(name)
        return self.prices[whole][..., *(() if name == whole else index_of(name, self._priced()[whole].axes))]


def prices_of(model: Model) -> Priced | None:
    return next((layer for layer in wrappers_of(model) if isinstance(layer, Priced)), None)


def events_in(model: Model) -> dict[str, tuple[Model, Event]]:
    """Each event, with the layer that declares it."""
    return {n: (x, event) for x in (*wrappers_of(model), model.base) for n, event in marked(type(x), Event).items()}


def spent(model: Model, t: Scalar, y: State) -> dict[str, Scalar]:
    """The cost and the DALYs from day 0 to `t`, undiscounted. Each patch pays for its own rounds."""
    priced, totals = prices_of(model), {"cost": jnp.zeros_like(t), "daly": jnp.zeros_like(t)}
    assert priced is not None
    for name, price in priced.prices.items():
        kind, _, thing = name.partition("_")
        if thing in y:
            amount = y[thing]
        else:
            layer, event = events_in(model)[thing]
            amount = event.pulses_by(layer, t, 0) - event.begun(layer, -1e-3) + jnp.zeros_like(y.cases)
            if event.strength:
                strength = jnp.abs(layer.value(event.strength))
                amount *= jnp.sum(strength, range(-len(model.parameters()[event.strength].axes), 0)) > 0
        totals[kind] += jnp.sum(price * amount)
    return {"total_cost": totals["cost"] + priced.cost_upfront, "total_dalys": totals["daly"]}
