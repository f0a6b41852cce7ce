"""Plans one step of a stochastic run: the order in which flows are drawn, and for how long each is.

Flows take turns, forward through the list for half the step and back for the other half (Strang 1968). By itself that
biases the means by the square of the step, which compounds as an epidemic grows. So the step is first taken without
noise, twice: by the classical Runge-Kutta method, which gives the events that each flow should have, and turn by turn.
Each flow's last turn is then made just long enough for the two to agree. In a linear model, the mean of the random step
is therefore that of the Runge-Kutta step, in whatever order the flows are listed. The exception is a
turn that would need a negative or a very long duration, which happens only to a flow with next to no events.
"""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from dengue_jax.core.flows import Flow
from dengue_jax.core.model import per
from dengue_jax.core.state import State
from dengue_jax.solve.methods.polynomial import horner
from dengue_jax.solve.stepping.lanes import max_abs
from dengue_jax.solve.stochastic.variates import event_moments
from dengue_jax.tracing.hoisting import barrier

Propensities: TypeAlias = Callable[[State], Sequence[Array]]  # of each flow: the events that are expected per day
PropensitiesAt: TypeAlias = Callable[[float], Propensities]  # from the share of the step that has passed

_MAX_SLOPE = 2.0  # per day. An element whose propensity rises faster is being filled by others
_LONGEST_TURN = 2.0  # steps
_GROWTH_WEIGHT = 0.6  # growth needs less short steps than a flow's own rate does, as only the Runge-Kutta step sees it
_SHORT_STEP = 1e-3  # days, below which a difference between stages is rounding error
_PROBE = 0.5 - 3**0.5 / 6  # the share of a step at which quadratic interpolation of a cubic has its largest error
_FORCING_WEIGHT = 0.3  # so that a step spans about a radian of the forcing, where Simpson's rule errs by 0.03 %
_DEEPEST_DIP = 8.0  # the rates at a step's ends over that at its middle, at which Simpson's mean is twice the middle's
_NEGLIGIBLE = 1e-9  # events per day, as in the tails of a season, which may fall by a large factor each day
_FASTEST_FORCING = 32.0  # radians per day. A rate that rises from nothing would otherwise ask for ever shorter steps


class Turn(NamedTuple):
    flow: int  # its number
    duration: Array  # in days: one number, or one for each element of the flow's rate


class StepPlan(NamedTuple):
    turns: list[Turn]
    fastest_rate: Array  # per day, at which any state empties or grows, or any forcing varies


def plan_step(
    propensities_at: PropensitiesAt,
    flows: Sequence[Flow],
    y: State,
    h: Array,
    groups: Sequence[Collection[str]],
    forced: Sequence[int],
) -> StepPlan:
    """Plan a step of `h` days from `y`. The turns take their rates at the middle of it.

    Args:
        groups: of states. The growth of each is judged against its own size.
        forced: the numbers of the flows whose rates read the time.
    """

    def nonnegative_at(share: float) -> Propensities:
        propensities = propensities_at(share)
        return lambda y: [jnp.where(propensity > 0, propensity, 0) for propensity in propensities(y)]

    remaining, third_derivative = _runge_kutta(nonnegative_at, flows, y, h)
    smooth_rate = _GROWTH_WEIGHT * _growth_rate(y, third_derivative, groups)
    if forced:
        smooth_rate = jnp.maximum(smooth_rate, _FORCING_WEIGHT * _forcing_frequency(nonnegative_at, forced, y, h))
    last = len(flows) - 1
    turns = []
    own_rates = [jnp.zeros(())] * len(flows)
    for number, index in enumerate([*range(last), *range(last, -1, -1)]):
        flow = flows[index]
        propensity, slope = linearise(nonnegative_at(0.5), index, flow, y)
        is_last_turn = number >= last  # of this flow: on the way back, or at the end of the list
        if not is_last_turn:  # the duration is fixed, and gives the events
            duration = h / 2
            days_at_this_rate, _ = event_moments(duration, slope * duration)
            events = propensity * like_rate(days_at_this_rate, propensity, y)
        else:  # the events that remain give the duration
            days_at_this_rate = jnp.clip(remaining[index] * per(propensity), 0, _LONGEST_TURN * h)
            events = propensity * days_at_this_rate
            stretch = _stretch(slope * mean_over_exits(days_at_this_rate, propensity, flow, y))
            duration = days_at_this_rate * like_rate(stretch, propensity, y)
            duration = jnp.where(propensity > 0, duration, h if index == last else h / 2)
        events = _at_most_the_source(flow, events, y)
        remaining[index] -= events
        y = barrier(_moved(y, [flow], [events], 1.0))
        turns.append(Turn(index, duration))
        # An element of an array may seem to grow only because others fill it, so only its emptying counts.
        own_rates[index] = jnp.maximum(own_rates[index], -slope if propensity.ndim else jnp.abs(slope))
    return StepPlan(turns, jnp.maximum(_fastest_exit(flows, own_rates), smooth_rate))


def linearise(propensities: Propensities, index: int, flow: Flow, y: State) -> tuple[Array, Array]:
    """Return the propensity of `flow`, which is number `index`, and its slope: its change with each event.

    A scalar flow's slope is a derivative. An array's is the change when all its elements have their events together.
    Where those move within one state, each element's slope is minus its rate per head.
    """
    propensity = propensities(y)[index]
    total = flow.leaving(propensity, y)
    if propensity.ndim and flow.source is not None and flow.source == flow.target:  # as in travel, or ageing
        return propensity, -total * per(y[flow.source])
    direction = changes_at_ends(flow, propensity if propensity.ndim else jnp.ones(()), y)
    ends = {name: y[name] for name in direction}
    _, change = jax.jvp(lambda ends: propensities(y | ends)[index], (ends,), (direction,))
    slope = jnp.minimum(flow.leaving(change, y) * per(total), _MAX_SLOPE) if propensity.ndim else change
    return propensity, jnp.where(total > 0, slope, 0)


def changes_at_ends(flow: Flow, events: Array, y: State) -> dict[str, Array]:
    """Return the changes that `events` make to the source and the target of `flow`."""
    changes = {name: jnp.zeros_like(y[name]) for name in (flow.source, flow.target) if name}
    if flow.source:
        changes[flow.source] -= flow.leaving(events, y)
    if flow.target:
        changes[flow.target] += flow.arriving(events, y)
    return changes


def like_rate(of_source: Array, rate: Array, y: State) -> Array:
    """Return values for the elements of a flow's source, with an axis for any competing exits of its `rate`."""
    return jnp.expand_dims(of_source, y.cases.ndim) if rate.ndim > of_source.ndim > 0 else of_source


def mean_over_exits(values: Array, propensity: Array, flow: Flow, y: State) -> Array:
    """Return the mean of `values` over any competing exits of `flow`, each weighted by its `propensity`."""
    total = flow.leaving(propensity, y)
    return values if total.shape == propensity.shape else flow.leaving(values * propensity, y) * per(total)


def max_norm(arrays: Sequence[Array]) -> Array:
    norms = (max_abs(jnp.abs(array), range(array.ndim)) for array in arrays)
    return functools.reduce(jnp.maximum, norms, jnp.zeros(()))


def _runge_kutta(
    propensities_at: PropensitiesAt, flows: Sequence[Flow], y: State, h: Array
) -> tuple[list[Array], State]:
    """Return the events of each flow in a step with no noise, and about the third derivative of the state."""
    stages = [propensities_at(0.0)(y)]
    for share in (0.5, 0.5, 1.0):
        stages.append(propensities_at(share)(barrier(_moved(y, flows, stages[-1], share * h))))
    events = [h / 6 * (k1 + 2 * (k2 + k3) + k4) for k1, k2, k3, k4 in zip(*stages, strict=True)]
    differences = [k3 - k2 for _, k2, k3, _ in zip(*stages, strict=True)]
    zero = jax.tree.map(jnp.zeros_like, y)
    return events, _moved(zero, flows, differences, 4 / jnp.maximum(h, _SHORT_STEP) ** 2)


def _moved(y: State, flows: Sequence[Flow], rates: Sequence[Array], days: Array | float) -> State:
    """Return `y` after the flows have had these `rates` for so many `days`."""
    for flow, rate in zip(flows, rates, strict=True):
        for name, sign, amount in flow.changes(days * rate, y):
            y |= {name: y[name] + amount if sign > 0 else y[name] - amount}
    return y


def _at_most_the_source(flow: Flow, events: Array, y: State) -> Array:
    if flow.source is None:
        return events
    leaving = flow.leaving(events, y)
    possible = jnp.minimum(leaving, jnp.maximum(y[flow.source], 0))
    return possible if leaving.shape == events.shape else events * like_rate(possible * per(leaving), events, y)


def _stretch(change: Array) -> Array:
    """Return log(1 + x) / x: how much longer a turn must be if its events `change` the propensity by the share x."""
    x = jnp.clip(change, -0.8, 2)  # where the series holds. A step that is taken stays well inside
    inverse = 1 / (2 + x)
    return inverse * horner([2 / (2 * n + 1) for n in range(5)], (x * inverse) ** 2)


def _growth_rate(y: State, third_derivative: State, groups: Sequence[Collection[str]]) -> Array:
    """Return the rate of the exponential that would have this third derivative, in the group where that is highest."""
    cubes = [
        max_norm([third_derivative[name] for name in group]) / jnp.maximum(max_norm([y[name] for name in group]), 1)
        for group in groups
    ]
    return _cube_root(max_norm(cubes))


def _forcing_frequency(propensities_at: PropensitiesAt, forced: Sequence[int], y: State, h: Array) -> Array:
    """Return the angular frequency, in radians per day, of the `forced` flows' rates at the fixed state `y`.

    For a sinusoid, that is the cube root of its third derivative over its amplitude. The derivative is estimated from
    the error, at one more time, of quadratic interpolation through the ends and the middle of the step.
    """
    x = _PROBE
    start, probe, middle, end = (propensities_at(share)(y) for share in (0.0, x, 0.5, 1.0))
    relative_errors = []
    for index in forced:
        parabola = (1 - x) * (1 - 2 * x) * start[index] + 4 * x * (1 - x) * middle[index] - x * (1 - 2 * x) * end[index]
        size = functools.reduce(jnp.maximum, (start[index], probe[index], middle[index], end[index]))
        # Where a rate nears 0 at the middle, its turns cannot give the events that the rest of the step has.
        dips = start[index] + end[index] > _DEEPEST_DIP * middle[index] + _NEGLIGIBLE
        relative_errors.append(jnp.where(dips, 1, (probe[index] - parabola) / (size + _NEGLIGIBLE)))
    error_per_third_derivative = x * (0.5 - x) * (1 - x) / 6
    radians = _cube_root(max_norm(relative_errors) / error_per_third_derivative)
    return jnp.minimum(radians / jnp.maximum(h, _SHORT_STEP), _FASTEST_FORCING)


def _cube_root(x: Array) -> Array:
    return jnp.exp(jnp.log(x + 1e-300) / 3)


def _fastest_exit(flows: Sequence[Flow], own_rates: Sequence[Array]) -> Array:
    """Return the highest sum of the rates of the flows that leave one state."""
    totals: dict[str | int, Array] = {}
    for index, (flow, rate) in enumerate(zip(flows, own_rates, strict=True)):
        totals[flow.source or index] = totals.get(flow.source or index, 0) + rate
    return max_norm(list(totals.values()))
