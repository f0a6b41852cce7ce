"""The states that a run must follow. One that nothing reads, such as the recovered, is only a cost."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp

from dengue_jax.models.base import Model
from dengue_jax.models.events import pulses_of
from dengue_jax.models.state import State
from dengue_jax.solve.bounds import ANY, ZERO, bounds_within, domain_of
from dengue_jax.solve.tracing import sources


def readers(model: Model, y: State) -> dict[str, set[str]]:
    """For each state, those whose rate or pulse can depend on it."""
    t, names = jnp.zeros((), y.cases.dtype), sorted(y)

    def effects(y: State) -> tuple[State, State]:
        return State(model.piece(t)._flow(t, model.with_steady_past(t, y))), model.jump(t, t + 1, y)

    rates, jumps = sources(effects, y)
    return {
        name: {other for other in names if other != name and place in rates[other] | jumps[other]}
        for place, name in enumerate(names)
    }


def is_one_chain(model: Model, y: State) -> bool:
    """Whether the infected states are single numbers that each feed the next, round one ring."""
    infected = model.base.infected
    if any(y[name].ndim for name in infected):
        return False
    read, ring = readers(model, y), [infected[0]]
    while len(fed := read[ring[-1]].intersection(infected)) == 1 and not fed <= set(ring[1:]):
        ring += fed
    return len(infected) == 1 or (len(ring) == len(infected) + 1 and ring[-1] == ring[0])


def unsigned_states(model: Model, y: State) -> list[str]:
    """Those that fail a run if they fall below zero: all but signed ones, and tallies that feed back into nothing."""
    about, living = model.states(), {*model.humans, *model.mosquitoes, *model.base.shares}
    unsigned = [name for name in about if about[name].domain != "real"]
    read = readers(model, y) if set(unsigned) - living else {}
    return [name for name in unsigned if name in living or read[name]] + ["cases"]


def needed_states(model: Model, y: State, watched: Iterable[str]) -> list[str]:
    """Those of `y` that the `watched` depend on, and any that might fall below zero, which fails a run.

    This takes every parameter to be within its domain, so it is for values that have been checked.
    """
    kept, read, unsigned = ({*watched, *model.base.infected, "cases"}, readers(model, y), unsigned_states(model, y))
    pulsed = pulses_of(model.base) or type(model.base).jump is not Model.jump

    def may_go(name: str) -> bool:
        if name in kept or read[name] or name in model.mosquitoes:
            return False
        return name not in unsigned or (not model.patches and not pulsed and _stays_above_zero(model.base, y, name))

    return [name for name in y if not may_go(name)]


def _stays_above_zero(model: Model, y: State, name: str) -> bool:
    """Whether the state's rate is zero or more wherever the state is zero."""
    about = model.parameters()
    values = {key: getattr(model, key) for key in about if getattr(model, key) is not None}
    signs = {key: domain_of(about[key]) for key in values}
    state, states = model.with_steady_past(0.0, y), model.states()
    own = {key: ZERO if key == name else domain_of(states[key]) if key in states else ANY for key in y}
    rate = bounds_within(
        lambda values, t, y: model.replace(**values)._with_spells(t, y)[name],
        (values, 0.0, state),
        (signs, ANY, jax.tree.map(lambda _: ANY, state) | own),
    )
    return rate.low >= 0
