"""Models that would run, and mean something other than what was written. Each is refused with its line."""

import re
from typing import Any

import numpy as np

from dengue_jax.core.declarations import declared_parameters, line_of
from dengue_jax.core.state import State
from dengue_jax.core.system import BaseSystem
from dengue_jax.errors import InputError
from dengue_jax.lazy import jax, jnp
from dengue_jax.tracing.trace import STRUCTURAL, Trace

_DAYS = {"year": 365, "yr": 365, "annum": 365, "month": 30.4, "week": 7, "wk": 7, "hour": 1 / 24}
_SPAN = re.compile(rf"(/|\bper\b)?\s*\(?\b({'|'.join(_DAYS)})s?\b\s*(\^?\(?-1|⁻¹)?", re.I)


def _everything(model: BaseSystem) -> Any:
    t, y = jnp.zeros(()), model.initial_state()
    return y, model.rates_with_spells(t, model.with_steady_past(t, y)), model.jump(t, t + 1, y)


def check_repeatable(model: BaseSystem) -> None:
    """What Python computes while the model is traced is computed once, for all runs and times."""
    one, two = (Trace.of(lambda model: _everything(model), model) for _ in range(2))
    changed = [
        slot
        for slot, value in one.constants.items()
        if not isinstance(value, jax.core.Tracer)
        and not np.array_equal(_numbers(value), _numbers(two.constants.get(slot)), equal_nan=True)
    ]
    if changed or len(one.operations) != len(two.operations):
        line = next((f"line {op.line}: " for op in one.operations if set(changed) & set(op.inputs)), "")
        raise InputError(
            f"{line}the equations differ each time that they are read, as with np.random or a clock. They are read "
            "only once, so every run would get the same number. Make it a parameter, and draw that in [sample]."
        )


def _numbers(value: Any) -> np.ndarray:
    keyed = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(value) if keyed else value, float)


def check_units(model: BaseSystem) -> None:
    """Refuse a rate per year, or the like, that meets no factor that could convert it."""
    about = {name: x for name, x in declared_parameters(type(model.model)).items() if model.value(name) is not None}
    spans = {name: found for name, x in about.items() if "day" not in x.unit and (found := _SPAN.search(x.unit))}
    for name in (name for name in spans if about[name].role in ("delay", "timing")):
        raise InputError(
            f'{line_of(type(model.model), name)}{name} is in "{about[name].unit}", but a time must be in days.'
        )
    if not spans:
        return

    def rates(values: dict[str, Any], t: Any, y: State) -> State:
        changed = model.assign(values)
        return changed.rates_with_spells(t, changed.with_steady_past(t, y))

    trace = Trace.of(rates, {name: model.value(name) for name in about}, 0.0, model.initial_state())
    slots = trace.arguments[0]
    # Each value has a power of the foreign unit, and the parameter that brought it; or it may be a conversion.
    powers = {slots[name]: (-1 if found[1] or found[3] else 1, name) for name, found in spans.items()}
    converts = {slot for slot, x in trace.constants.items() if _may_convert(x)}
    converts |= {slots[name] for name in about if "day" in about[name].unit and _SPAN.search(about[name].unit)}
    converts |= {slots[name] for name in about if about[name].unit in ("1", "day") and _is_a_span(model.value(name))}
    for op in trace.operations:
        given, scaled = ([powers.get(slot, (0, "")) for slot in op.inputs], bool(converts.intersection(op.inputs)))
        if op.name in ("mul", "div", "dot_general"):
            power = 0 if scaled else given[0][0] + given[1][0] * (-1 if op.name == "div" else 1)
            scaled &= not (given[0][0] or given[1][0])
        elif op.name == "integer_pow":
            power = given[0][0] * op.equation.params["y"]
        elif op.name in STRUCTURAL | {"add", "sub", "neg", "max", "min"}:
            power = next((n for n, _ in given if n), 0)
            scaled &= op.name in STRUCTURAL or converts.issuperset(op.inputs)  # 1 + 0.1 cos(...) converts nothing
        else:
            continue
        converts.update(op.outputs * (scaled and not power))
        powers |= dict.fromkeys(op.outputs * bool(power), (power, next((who for n, who in given if n), "")))
    # A positive power is a weight, such as years of life lost, and no rate.
    for _, name in (powers[slot] for slot in trace.results.values() if powers.get(slot, (0,))[0] < 0):
        raise InputError(
            f'{line_of(type(model.model), name)}{name} is in "{about[name].unit}", but time is in days, and '
            f"`rates` does not convert it. Give it in days, or convert it there: "
            f"one {spans[name][2]} has {_DAYS[spans[name][2].lower()]:.4g} days."
        )


def _may_convert(value: Any) -> bool:
    sizes = np.abs(_numbers(value)) if not isinstance(value, jax.core.Tracer) else np.zeros(1)
    return bool(((sizes >= 6.9) | ((sizes > 0) & (sizes <= 1 / 6.9))).any())


def _is_a_span(value: Any) -> bool:
    sizes = np.array([[days, 1 / days] for days in _DAYS.values() if days != 7])
    return not isinstance(value, jax.core.Tracer) and np.ndim(value) == 0 and np.isclose(value, sizes, 0.02).any()


def _human_slopes(model: BaseSystem) -> dict[str, np.ndarray]:
    """How the total rate of each human state changes with every state, at an arbitrary point where all flows run."""
    generator = np.random.default_rng(0)
    idle = [
        n for n, x in declared_parameters(type(model.model)).items() if not x.discrete and np.any(model.value(n) == 0)
    ]
    busy = model.assign({name: model.value(name) + 0.1 * (model.value(name) == 0) for name in idle})
    start = model.initial_state()
    share = float(jnp.sum(model.population(start))) / sum(start[name].size for name in model.humans)
    y = State({n: generator.uniform(0.5, 1, x.shape) * (1 if n in model.shares else share) for n, x in start.items()})

    def totals(y: State) -> dict[str, Any]:
        rates = busy.vector_field(jnp.asarray(0.5), busy.with_steady_past(0.5, y))
        return {name: jnp.sum(rates[name]) for name in model.humans}

    slopes = jax.jit(jax.jacrev(totals))(y)
    return {name: np.concatenate([np.ravel(x[n] * y[n]) for n in y]) for name, x in slopes.items()}


def tallies_among_humans(model: BaseSystem) -> list[str]:
    """The human states that fill up though no other loses anybody to them."""
    slopes, start = _human_slopes(model), model.initial_state()
    return [
        name
        for name, own in slopes.items()
        if name not in model.infected and not np.any(start[name]) and own @ own > 0
        if (sum(slopes.values()) - own) @ own > -0.25 * (own @ own)
    ]
