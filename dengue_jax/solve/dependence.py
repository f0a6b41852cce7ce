"""The states that a run must follow. One that nothing reads, such as the recovered, is only a cost."""

import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from dengue_jax.compose.interventions import burning_in
from dengue_jax.compose.wrapper import wrappers_of
from dengue_jax.core.axis import array_name
from dengue_jax.core.events import DuePulse
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.state import State
from dengue_jax.core.system import BaseSystem, System
from dengue_jax.lazy import jax, jnp
from dengue_jax.tracing.dependence import UNBOUNDED, ZERO, Interval, intervals_within, sources, sources_within


def readers(model: System, y: State) -> dict[str, set[str]]:
    """For each state, those whose rate or pulse can depend on it."""
    t, names = jnp.zeros((), y.cases.dtype), sorted(y)

    def effects(y: State) -> tuple[State, State]:
        return State(model.piece(t).vector_field(t, model.with_steady_past(t, y))), model.jump(t, t + 1, y)

    rates, jumps = sources(effects, y)
    return {
        name: {other for other in names if other != name and place in rates[other] | jumps[other]}
        for place, name in enumerate(names)
    }


def is_one_chain(model: System, y: State) -> bool:
    """Whether the infected states are single numbers that each feed the next, round one ring."""
    infected = model.infected
    if any(y[name].ndim for name in infected):
        return False
    read, ring = readers(model, y), [infected[0]]
    while len(fed := read[ring[-1]].intersection(infected)) == 1 and not fed <= set(ring[1:]):
        ring += fed
    return len(infected) == 1 or (len(ring) == len(infected) + 1 and ring[-1] == ring[0])


def unsigned_states(model: System, y: State) -> list[str]:
    """Those that fail a run if they fall below zero: all but signed ones, and tallies that feed back into nothing."""
    about, living = model.states(), {*model.humans, *model.mosquitoes, *model.shares}
    unsigned = [name for name in about if about[name].domain != "real"]
    read = readers(model, y) if set(unsigned) - living else {}
    return [name for name in unsigned if name in living or read[name]] + ["cases"]


def needed_states(model: System, y: State, watched: Iterable[str]) -> list[str]:
    """Those of `y` that the `watched` depend on, and any that might fall below zero, which fails a run.

    This takes every parameter to be within its domain, so it is for values that have been checked.
    """
    kept, read, unsigned = ({*watched, *model.infected, "cases"}, readers(model, y), unsigned_states(model, y))
    pulsed = model.base.pulses() or model.base.overrides("jump")

    def may_go(name: str) -> bool:
        if name in kept or read[name] or name in model.mosquitoes:
            return False
        return name not in unsigned or (not model.patches and not pulsed and _stays_above_zero(model.base, y, name))

    return [name for name in y if not may_go(name)]


def _stays_above_zero(model: BaseSystem, y: State, name: str) -> bool:
    """Whether the state's rate is zero or more wherever the state is zero."""
    about = model.parameters()
    values = {key: model.value(key) for key in about if model.value(key) is not None}
    signs = {key: domain_of(about[key]) for key in values}
    state, states = model.with_steady_past(0.0, y), model.states()
    own = {key: ZERO if key == name else domain_of(states[key]) if key in states else UNBOUNDED for key in y}
    rate = intervals_within(
        lambda values, t, y: model.replace(**values).rates_with_spells(t, y)[name],
        (values, 0.0, state),
        (signs, UNBOUNDED, jax.tree.map(lambda _: UNBOUNDED, state) | own),
    )
    return rate.low >= 0


# Which values cannot affect a burn-in, which change only what is read off a run, and what outlives the virus.


def burn_in_inputs(model: System, names: Collection[str]) -> set[str]:
    """Those of `names` that the state on day 0 can depend on."""
    return _reaching(model, names, model.states(), early=True)


def observation_only(model: System, names: Collection[str]) -> set[str]:
    """Those of `names` that move no person, mosquito or infection, but only counters, read-outs and prices."""
    living = {*model.humans, *model.mosquitoes, *model.infected}
    return set(names) - _reaching(model, names, living, early=False)


def _reaching(model: System, names: Collection[str], states: Iterable[str], early: bool) -> set[str]:
    """The `names` that `states`, or any state that they depend on, can depend on. An initial state always counts."""
    about = model.parameters()
    values = {name: _example(model, name) for name in map(array_name, names) if name in about}
    model = model.replace(**{name: 1.0 for name in names if name not in about})
    y = jax.eval_shape(lambda: jax.tree.map(lambda x: x.astype(float), model.replace(**values).initial_state()))

    def effects(values: dict[str, Any], t: Any, before: Any, y: State) -> Any:
        run = burning_in(model.replace(**values)) if early else model.replace(**values)
        start, rates = run.initial_state(), run.piece(t).vector_field(t, run.with_steady_past(t, y))
        common = [run.delays, run.per_patch(lambda one, _: dict(one.losses() or {}), y), early or run.next_break(t)]
        if run.delays:
            past = run.piece(t).per_patch(lambda one, y: (one.history(y), one.remember(t, y)), y)
            common.append(past if early else None)  # which a burn-in hands on whole
        jumped = run.jump(before, t, y)
        return {name: (start[name], rates[name], jumped[name]) for name in y}, common

    time = Interval(-model.burn_in - 1, -1e-6) if early else UNBOUNDED
    bounds = {name: domain_of(about[name]) for name in values}
    by_state, common = sources_within(
        effects,
        (values, jnp.zeros(()), jnp.zeros(()), y),
        (bounds, time, time, State(dict.fromkeys(y, UNBOUNDED))),
        ({name: name for name in values}, "", "", State({name: name for name in y})),
    )
    found, waiting = set(), {*states}.union(*jax.tree.leaves(common))
    while waiting:
        found.add(name := waiting.pop())
        waiting |= set().union(*by_state.get(name, ())) - found
    return {name for name in names if array_name(name) in found or name not in about}


def changing_after_extinction(model: System, names: Collection[str]) -> dict[str, set[str]]:
    """The states that the rates (under "") and each pulse may change once the virus is gone, whatever `names` are."""
    about = model.parameters()
    values = {name: _example(model, name) for name in map(array_name, names) if name in about}
    y = jax.eval_shape(lambda: jax.tree.map(lambda x: x.astype(float), model.replace(**values).initial_state()))
    dues: dict[str, list[DuePulse | None]] = {"": [None]}
    for pulse in model.pulses():
        dues.setdefault(pulse.name, []).append(DuePulse(type(pulse.owner), pulse.name, -1.0))

    def changes(values: dict[str, Any], t: Any, y: State) -> dict[str, list[dict[str, Any]]]:
        run = model.replace(**values)
        return {
            key: [
                {n: size}
                for due in some
                for one in run.flows(t, y, due)
                for n, _, size in one.changes(one.rate + 0 * t, y)
            ]
            for key, some in dues.items()
        }

    gone = State({name: ZERO if name in model.infected else UNBOUNDED for name in y})
    sizes = intervals_within(changes, (values, jnp.zeros(()), y), (dict.fromkeys(values, UNBOUNDED), UNBOUNDED, gone))
    return {key: {name for part in parts for name in part if part[name] != ZERO} for key, parts in sizes.items()}


def _example(model: System, name: str) -> np.ndarray:
    """A value of the shape that `replace` takes."""
    planned = (layer.levels[name] for layer in wrappers_of(model) if name in getattr(layer, "levels", ()))  # type: ignore[attr-defined]
    value = next(planned, model.value(name))
    return np.asarray(1.0 if value is None else value, float)


def domain_of(about: Parameter) -> Interval:
    return UNBOUNDED if about.domain == "real" else Interval(0, math.inf)
