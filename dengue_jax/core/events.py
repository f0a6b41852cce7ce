"""Pulses and spells, once or repeated, whose timing can be swept and differentiated."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from dengue_jax.core.axis import expand_like
from dengue_jax.core.declared import Method, marked, marking
from dengue_jax.core.flows import Flow, as_new_values, checked, from_flows
from dengue_jax.core.state import Scalar, State
from dengue_jax.lazy import jnp
from dengue_jax.tracing.times import earliest, event_spacing, time_tolerance

Given = str | float  # the name of a parameter, or a number


@dataclasses.dataclass(frozen=True)
class Event:
    """Rounds at `start + i * interval`, for i below `count`. One with a `length` is a spell."""

    start: Given
    interval: Given | None
    count: Given | None
    strength: str | None
    length: Given | None = None
    calendar: bool | None = None

    def __post_init__(self) -> None:
        if self.calendar and (self.interval is None or self.count is not None):
            raise ValueError("an event of the calendar repeats for ever: give it an interval, and no count")
        if self.interval is None and self.count is not None:
            raise ValueError("an event with a count needs an interval too")
        if not isinstance(self.interval, str | None) and not self.interval > 0:
            raise ValueError(f"the interval of an event must be above zero, not {self.interval}")

    @property
    def timing(self) -> list[str]:
        """The parameters that say when it happens."""
        return [x for x in (self.start, self.interval, self.count, self.length) if isinstance(x, str)]

    @property
    def endless(self) -> bool:
        return self.interval is not None and self.count is None

    @property
    def reaches_back(self) -> bool:
        """Whether its rounds go back through a burn-in, as birthdays do."""
        if self.calendar is not None or not self.endless or self.strength or isinstance(self.start, str):
            return bool(self.calendar)
        return isinstance(self.interval, str) or self.start <= (self.interval or 0)

    def _numbers(self, model: Any) -> tuple[Scalar, Scalar, Scalar]:
        """The first round, the interval and the count."""
        start, interval, count = self._from_burn_in(model)
        if (end := model.base._last_day) is None or not self.strength:
            return start, interval, count
        before = jnp.ceil((end - start) / interval - 1e-9)
        return jnp.where(before > 0, start, end + 1.0), interval, jnp.clip(before, 0, count)

    def _from_burn_in(self, model: Any) -> tuple[Scalar, Scalar, Scalar]:
        count = self.count if self.count is not None else 1.0 if self.interval is None else math.inf
        start, interval, count = (value_of(model, x) for x in (self.start, self.interval or 1.0, count))
        burn_in = model.base._burn_in
        if not burn_in.days or not self.reaches_back or (self.strength and isinstance(self.start, str)):
            return start, interval, count
        if not burn_in.under_way and (self.length is None or self.strength):
            return start % interval, interval, count
        # As without a burn-in, a round falls on the very first day only if the event starts on day 0.
        back = (burn_in.days + start) / interval
        first = start - interval * jnp.where(start > 0, jnp.ceil(back) - 1, jnp.floor(back))
        return first, interval, jnp.ceil(-first / interval) if burn_in.under_way else count

    def begun(self, model: Any, t: Scalar) -> Scalar:
        """The rounds that have begun by `t`."""
        start, interval, count = self._numbers(model)
        if self.interval is None:
            return jnp.where(t >= start, 1.0, 0.0)
        # Beyond the first and last rounds this is flat, so a spell has no breaks there.
        return jnp.floor(jnp.clip((t - start) / interval + 1, 0.5, count + 0.5))

    def pulses_by(self, model: Any, t: Scalar, early: float) -> Scalar:
        return self.begun(model, t + time_tolerance(t) + early)

    def next_pulse(self, model: Any, t: Scalar, early: float) -> Scalar:
        (start, interval, count), done = self._numbers(model), self.pulses_by(model, t, early)
        return jnp.min(jnp.where(done < count, start + done * interval - early, jnp.inf))

    def under_way(self, model: Any, t: Scalar) -> Scalar:
        """The rounds of a spell that are going on at `t`."""
        return self.begun(model, t) - self.begun(model, t - value_of(model, self.length))


class BurnIn(NamedTuple):
    """The days that a run lasts before day 0, and whether this is the model of those days."""

    days: int = 0
    under_way: bool = False


def active_events(model: Any) -> dict[str, Event]:
    """A layer's own. In a burn-in, interventions are left out."""
    events, early = marked(type(model), Event), model.base._burn_in.under_way
    return {name: x for name, x in events.items() if not early or (x.reaches_back and not x.strength)}


def value_of(model: Any, given: Any) -> Scalar:
    return getattr(model, given) if isinstance(given, str) else given


def pulse(
    *,
    start: Given,
    interval: Given | None = None,
    count: Given | None = None,
    strength: str | None = None,
    calendar: bool | None = None,
) -> Callable[[Method], Method]:
    """Mark a method `(self, t, y)` as an instant change. It yields flows, or returns states' new values.

    Pulses at one time act in the order in which they are written, and a value read then is the one after them.

    Args:
        start: the day of the first round. Like the next two, a parameter's name or a number.
        interval: the days between rounds. Without it there is one round.
        count: the number of rounds. By default they never end.
        strength: a parameter at whose 0 the event does nothing. `cases_prevented` is counted against that.
        calendar: whether its rounds reach back through a burn-in, as ageing does; with a strength, only to day 0.
            By default they do if they never end, have no strength, and start on a fixed day of the first interval.
    """
    mark = marking(Event(start, interval, count, strength, None, calendar))
    return lambda method: mark(from_flows(method, as_new_values))


def spell(
    *,
    start: Given,
    length: Given,
    interval: Given | None = None,
    count: Given | None = None,
    strength: str | None = None,
    calendar: bool | None = None,
) -> Callable[[Method], Method]:
    """Mark a method `(self, t, y)` that gives further flows or rates, which act for `length` days from each round.

    Rounds that overlap add up. The other arguments are those of `pulse`.
    """
    mark = marking(Event(start, interval, count, strength, length, calendar))
    return lambda method: mark(from_flows(method, lambda changes, _: changes))


def pulses_of(model: Any, t: Scalar = 0.0) -> list[tuple[str, Event, float]]:
    """A layer's own, each with how early it comes: the first the most, and all before a wrapper's."""
    pulses = [(name, event) for name, event in active_events(model).items() if event.length is None]
    return [(*pulse, event_spacing(t) * (len(pulses) - n + (model is model.base))) for n, pulse in enumerate(pulses)]


def next_pulse(model: Any, t: Scalar) -> Scalar:
    return earliest(*(event.next_pulse(model, t, early) for _, event, early in pulses_of(model, t)))


def after_pulses(model: Any, t0: Scalar, t1: Scalar, y: State) -> State:
    """A step ends at every round, so (t0, t1] holds one of each pulse at most."""
    for name, event, early in pulses_of(model, t1):
        due = event.pulses_by(model, t1, early) > event.pulses_by(model, t0, early)
        changed = getattr(model, name)(t1, y)
        y |= {state: jnp.where(expand_like(due, y[state]), x, y[state]) for state, x in changed.items()}
    return y


class DuePulse(NamedTuple):
    """The round of a layer's pulse `name` that falls between `since` and the time asked for, if one does."""

    layer: type
    name: str
    since: Scalar


def event_flows(model: Any, t: Scalar, y: State, due: DuePulse | None) -> list[Flow]:
    """Those of a layer's pulse that is `due`, or else of its spells. They are 0 out of their time."""
    if due is None:
        rounds = {n: x.under_way(model, t) for n, x in active_events(model).items() if x.length is not None}
    else:
        rounds = {
            name: event.pulses_by(model, t, early) > event.pulses_by(model, due.since, early)
            for name, event, early in pulses_of(model, t)
            if (type(model), name) == due[:2]
        }
    return [
        dataclasses.replace(one, rate=jnp.where(expand_like(n > 0, one.rate), expand_like(n, one.rate) * one.rate, 0))
        for name, n in rounds.items()
        for one in checked(getattr(model, name).flows(model, t, y), y)
    ]


def with_spells(model: Any, t: Scalar, y: State, rates: State) -> State:
    for name, event in active_events(model).items():
        if event.length is not None:
            more, rounds = (model._filled({"cases": 0.0, **getattr(model, name)(t, y)}, y), event.under_way(model, t))
            rates |= {state: rates[state] + jnp.where(rounds > 0, rounds * x, 0) for state, x in more.items()}
    return rates
