"""From a study's `[economics]` to a model with prices."""

import numpy as np

from dengue_jax.compose.prices import Priced
from dengue_jax.core.axis import shape_of
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, suggest
from dengue_jax.solve.outputs import known_series
from dengue_jax.study.forms import Axis
from dengue_jax.study.inputs import numbers_of
from dengue_jax.study.schema import Economics


def priced(model: System, keys: Economics) -> Priced:
    counters, prices = {"cases": Parameter("people", "cases"), **model.counters()}, {}
    if not keys.costs and not keys.dalys:
        raise InputError("needs costs and dalys, as in costs = { cases = 100 } and dalys = { cases = 0.006 }.")
    for key, kind, known in (
        ("costs", "cost", [*counters, *(event.name for event in model.events())]),
        ("dalys", "daly", [*counters]),
    ):
        for name, entry in getattr(keys, key).items():
            if name not in known:
                what = "no counter or event" if kind == "cost" else "no counter"
                raise InputError(f'{key} has "{name}", which is {what}. {suggest(name, known)}')
            axes, values = counters[name].axes if name in counters else (), numbers_of(name, entry)
            if isinstance(entry, Axis) or values.shape != shape_of(axes)[len(axes) - values.ndim :]:
                takes = "".join(f", or a list of {len(axis)} for {axis.name}" for axis in axes[-1:])
                raise InputError(f"{key}.{name} takes one number{takes}. To vary it, sweep {kind}_{name}.")
            Parameter("1", "").check(f"{key}.{name}", values)
            prices[f"{kind}_{name}"] = np.broadcast_to(values, shape_of(axes)).copy()
    own = {*model.inputs(), *known_series(model)}
    for name in own & {*prices, *Priced.own_parameters(), "cost", "dalys"}:
        raise InputError(f'needs the name "{name}", which the model uses. Rename it there.')
    return Priced(inner=model, prices=prices, currency=keys.currency, discount_rate=keys.discount)


def willingness(keys: Economics) -> np.ndarray | None:
    if keys.willingness_to_pay is None:
        return None
    values = np.unique(numbers_of("willingness_to_pay", keys.willingness_to_pay))
    Parameter("1", "").check("willingness_to_pay", values)
    if len(values) > 1000:
        raise InputError(f"willingness_to_pay has {len(values):,} values; the limit is 1,000.")
    return values
