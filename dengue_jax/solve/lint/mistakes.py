"""Finds models that would run, and mean something other than what was written.

These checks compute with the model's values, so each takes the system of one patch, with no value that is traced.
"""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from dengue_jax.core.declarations import declared_parameters
from dengue_jax.core.flows import Flow, broadcast_flows, yields_flows
from dengue_jax.core.members import line_of
from dengue_jax.core.pytree import evolve
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.system import BaseSystem
from dengue_jax.errors import InputError
from dengue_jax.lazy import jax, jnp
from dengue_jax.tracing.dependence import reads
from dengue_jax.tracing.switches import LONGEST_STEP
from dengue_jax.tracing.trace import STRUCTURAL, Operation, Slot, Trace


def check_repeatable(system: BaseSystem) -> None:
    """Refuse equations that differ between two traces: what Python computes in a trace holds for all runs and times."""

    def equations(system: BaseSystem) -> tuple[State, State, State]:
        t = jnp.zeros(())
        y = system.initial_state()
        return y, system.rates_with_spells(t, system.with_steady_past(t, y)), system.jump(t, t + 1, y)

    # JAX would reuse the trace of a function that it has seen, so each trace gets a new one.
    first = Trace.of(lambda system: equations(system), system)
    second = Trace.of(lambda system: equations(system), system)
    changed = {
        slot
        for slot, value in first.constants.items()
        if not isinstance(value, jax.core.Tracer)
        and not np.array_equal(_as_floats(value), _as_floats(second.constants.get(slot)), equal_nan=True)
    }
    if changed or len(first.operations) != len(second.operations):
        lines = (f"line {operation.line}: " for operation in first.operations if changed.intersection(operation.inputs))
        raise InputError(
            f"{next(lines, '')}the equations differ each time that they are read, as with np.random or a clock. They "
            "are read only once, so every run would get the same number. Make it a parameter, and draw that in "
            "[sample]."
        )


def _as_floats(value: Scalar) -> np.ndarray:
    is_random_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(value) if is_random_key else value, float)


def switch_warnings(system: BaseSystem) -> Iterator[str]:
    """Yield a warning for switches in time that the solver cannot locate, and for each that has no effect."""
    switches = system.switches(jnp.zeros(()))
    if switches is None:
        return
    unsolved = switches.hidden + switches.nonlinear
    if unsolved and not system.overrides("next_break"):
        yield (
            f"line {unsolved[0].line}: the rates switch at times that cannot be solved for, so steps are kept to "
            f"{LONGEST_STEP:g} day, and a shorter spell can be missed. Compare t with a number or a parameter, declare "
            "a spell, or write next_break."
        )
    for test in switches.equalities:
        is_users_own = test.caller.params.get("name", "equal") == "equal"  # and not inside a function such as `%`
        if test.name == "eq" and is_users_own:
            yield f"line {test.line}: == on the time holds for no length of time, so it does nothing. Declare a pulse."


# Flows that multiply or divide the individuals whom they move.

_SHARES_IN_RATE = (
    "To share them out, give the rate a new first axis: rate * shares, or rate * shares[:, None] if the source has an "
    "axis. `into` may then reorder the axes."
)


def flow_warnings(system: BaseSystem) -> list[str]:
    """Return a warning for each flow whose arrivals are copied to every element along an axis of its target."""
    messages = []

    def inspect_flows(y: State) -> None:
        for method, item in _flows_into_states(system, y):
            copies = jnp.size(y[str(item.target)]) // jnp.size(item.arriving(item.rate, y))
            if item.source and copies > 1:
                messages.append(
                    f"`{method}`: each individual who leaves {item.source} arrives in {copies} elements of "
                    f"{item.target}, so the flow multiplies them. {_SHARES_IN_RATE}"
                )

    jax.eval_shape(inspect_flows, system.initial_state())
    return messages


def check_whole_arrivals(system: BaseSystem, discrete: Collection[str]) -> None:
    """Refuse a flow whose `into` turns whole individuals into fractions in one of the `discrete` states."""
    y = system.initial_state()
    for method, item in _flows_into_states(system, y):
        if item.into and item.target in discrete:
            primes = np.resize([1009.0, 1013, 1019, 1021, 1031], jnp.shape(item.rate))  # so that no share divides them
            arrivals = np.asarray(item.arriving(jnp.asarray(primes), y))
            if not np.allclose(arrivals, np.round(arrivals), rtol=0, atol=1e-6):
                raise InputError(
                    f"[stochastic] {system.name}.{method}: `into` sends fractions of an individual to {item.target}. "
                    f"{_SHARES_IN_RATE}"
                )


def _flows_into_states(system: BaseSystem, y: State) -> Iterator[tuple[str, Flow]]:
    """Yield each flow of the rates and the events that has a target, with the name of its method."""
    y = system.with_steady_past(0.0, y)
    for name in ("rates", *(event.name for event in system.events())):
        method = getattr(system.model, name)
        if yields_flows(method):
            flows = broadcast_flows(method.flows(system.model, jnp.zeros(()), y), y)
            yield from ((name, item) for item in flows if item.target)


# Units of time other than the day, by dimensional analysis of the trace of the rates.

_DAYS_IN = {"year": 365, "yr": 365, "annum": 365, "month": 30.4, "week": 7, "wk": 7, "hour": 1 / 24}
_OTHER_UNIT = re.compile(
    rf"(?P<per>/|\bper\b)?\s*\(?\b(?P<unit>{'|'.join(_DAYS_IN)})s?\b\s*(?P<inverse>\^?\(?-1|⁻¹)?", re.IGNORECASE
)
_SMALLEST_CONVERSION = 6.9  # a week, with a margin


class _Dimension(NamedTuple):
    """The power of another unit of time that a value has, and the parameter that it has this from."""

    power: int = 0
    parameter: str = ""


def check_time_units(system: BaseSystem) -> None:
    """Refuse a rate per year, or the like, that meets no factor that could convert it on its way into the rates."""
    cls = type(system.model)
    parameters = {name: entry for name, entry in declared_parameters(cls).items() if system.value(name) is not None}
    matches = {name: _OTHER_UNIT.search(entry.unit) for name, entry in parameters.items() if "day" not in entry.unit}
    other_units = {name: match for name, match in matches.items() if match}
    for name in other_units:
        if parameters[name].role in ("delay", "timing"):
            raise InputError(f'{line_of(cls, name)}{name} is in "{parameters[name].unit}", but a time must be in days.')
    if not other_units:
        return

    def rates(values: dict[str, Scalar], t: Scalar, y: State) -> State:
        changed = system.assign(values)
        return changed.rates_with_spells(t, changed.with_steady_past(t, y))

    values = {name: system.value(name) for name in parameters}
    trace = Trace.of(rates, values, 0.0, system.initial_state())
    slots = trace.arguments[0]
    dimensions = {
        slots[name]: _Dimension(-1 if match["per"] or match["inverse"] else 1, name)
        for name, match in other_units.items()
    }
    conversions = {slot for slot, value in trace.constants.items() if _constant_may_convert(value)}
    conversions |= {slots[name] for name in values if _parameter_may_convert(parameters[name].unit, values[name])}
    for operation in trace.operations:
        _propagate(operation, dimensions, conversions)
    for slot in trace.results.values():
        power, name = dimensions.get(slot, _Dimension())
        if power < 0:  # a positive power is a weight, such as years of life lost, and no rate
            unit = other_units[name]["unit"]
            raise InputError(
                f'{line_of(cls, name)}{name} is in "{parameters[name].unit}", but time is in days, and `rates` does '
                f"not convert it. Give it in days, or convert it there: one {unit} has {_DAYS_IN[unit.lower()]:.4g} "
                "days."
            )


def _propagate(operation: Operation, dimensions: dict[Slot, _Dimension], conversions: set[Slot]) -> None:
    """Add the results of `operation` to the `dimensions`, or to the values that may be `conversions` between units."""
    operands = [dimensions.get(slot, _Dimension()) for slot in operation.inputs]
    first_with_unit = next((operand for operand in operands if operand.power), _Dimension())
    converts = not conversions.isdisjoint(operation.inputs)
    if operation.name in ("mul", "div", "dot_general"):
        sign = -1 if operation.name == "div" else 1
        power = 0 if converts else operands[0].power + sign * operands[1].power
        converts = converts and not first_with_unit.power  # a conversion is used up by the unit that it meets
    elif operation.name == "integer_pow":
        power = operands[0].power * operation.params["y"]
    elif operation.name in STRUCTURAL:
        power = first_with_unit.power
    elif operation.name in ("add", "sub", "neg", "max", "min"):
        power = first_with_unit.power
        converts = converts and conversions.issuperset(operation.inputs)  # 1 + 0.1 cos(...) converts nothing
    else:
        return
    if power:
        dimensions.update(dict.fromkeys(operation.outputs, _Dimension(power, first_with_unit.parameter)))
    elif converts:
        conversions.update(operation.outputs)


def _constant_may_convert(value: Scalar) -> bool:
    if isinstance(value, jax.core.Tracer):
        return False
    sizes = np.abs(_as_floats(value))
    return bool(np.any((sizes >= _SMALLEST_CONVERSION) | ((sizes > 0) & (sizes <= 1 / _SMALLEST_CONVERSION))))


def _parameter_may_convert(unit: str, value: Scalar) -> bool:
    """Whether a parameter has a unit such as "day/year", or a value such as 365. Too many others are 7."""
    if "day" in unit and _OTHER_UNIT.search(unit):
        return True
    if unit not in ("1", "day") or isinstance(value, jax.core.Tracer) or np.ndim(value):
        return False
    factors = [[days, 1 / days] for days in _DAYS_IN.values() if days != 7]
    return bool(np.isclose(value, factors, rtol=0.02).any())


# Tallies that are named as human states, and so would count as people.

_SMALLEST_TRANSFER = 0.25  # of a real state's gain, the share that the other human states lose


def check_tallies(system: BaseSystem, on_network: bool) -> None:
    """Refuse a tally among the human states, if people are counted while the run goes on."""
    if not on_network and not _rates_count_people(system):
        return
    tallies = tallies_among_humans(system)
    if tallies:
        name = tallies[0]
        raise InputError(
            f'{line_of(type(system.model), name)}"{name}" ends in _h, so it counts as people, but nobody leaves '
            f'another state for it. If it is a tally, declare it as "{name}": counter("...").'
        )


def _rates_count_people(system: BaseSystem) -> bool:
    """Whether the model's `rates` call its method `population`."""
    if "population" in system.parameters():
        return False
    calls = []

    def population(y: State) -> Scalar:
        calls.append(y)
        return system.population(y)

    spy = evolve(system.model, population=population)
    jax.eval_shape(lambda y: dict(spy.rates(jnp.zeros(()), system.with_steady_past(0.0, y))), system.initial_state())
    return bool(calls)


def tallies_among_humans(system: BaseSystem) -> list[str]:
    """Return the human states that start empty and fill up, though no other loses anybody to them."""
    gradients = _human_rate_gradients(system)
    start = system.initial_state()
    # A model with a `population` of its own may have pools that overlap its people, whose gains would hide a loss.
    is_counted = reads(system.population, start)
    counted = [name for name in system.humans if is_counted[name]]

    def is_fed_by(name: str, group: Collection[str]) -> bool:
        gradient = gradients[name]
        overlap = sum(gradients[other] @ gradient for other in group if other != name)
        return overlap <= -_SMALLEST_TRANSFER * (gradient @ gradient)

    empty = [name for name in system.humans if name not in system.infected and not np.any(start[name])]
    filling = [name for name in empty if gradients[name] @ gradients[name] > 0]
    return [name for name in filling if not is_fed_by(name, system.humans) and not is_fed_by(name, counted)]


def _human_rate_gradients(system: BaseSystem) -> dict[str, np.ndarray]:
    """Return the gradient of each human state's total rate in the log of every state, where all flows run."""
    continuous = [name for name, entry in declared_parameters(type(system.model)).items() if not entry.discrete]
    values = {name: system.value(name) for name in continuous}
    active = system.assign({name: value + 0.1 * (value == 0) for name, value in values.items() if np.any(value == 0)})

    generator = np.random.default_rng(0)
    start = system.initial_state()
    class_size = float(jnp.sum(system.population(start))) / sum(start[name].size for name in system.humans)
    scales = {name: 1 if name in system.shares else class_size for name in start}
    point = State({name: generator.uniform(0.5, 1, value.shape) * scales[name] for name, value in start.items()})

    def total_rates(y: State) -> dict[str, Scalar]:
        rates = active.vector_field(jnp.asarray(0.5), active.with_steady_past(0.5, y))
        return {name: jnp.sum(rates[name]) for name in system.humans}

    def flattened(row: State) -> np.ndarray:
        return np.concatenate([np.ravel(row[name] * point[name]) for name in point])

    return {name: flattened(row) for name, row in jax.jit(jax.jacrev(total_rates))(point).items()}
