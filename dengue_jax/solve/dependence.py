"""What depends on what in a system, read from its trace, so that a sweep solves no more than it must.

The first half is about states: one that nothing reads, such as the recovered, is only a cost. The second half is about
inputs: runs can share a burn-in, or a whole solution, that their differences cannot reach.
"""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from dengue_jax.compose.interventions import burning_in
from dengue_jax.compose.wrapper import wrappers_of
from dengue_jax.core.axis import array_name
from dengue_jax.core.events import DuePulse
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.system import BaseSystem, System
from dengue_jax.lazy import jax, jnp
from dengue_jax.tracing.dependence import (
    NONNEGATIVE,
    UNBOUNDED,
    ZERO,
    Interval,
    intervals_within,
    sources,
    sources_within,
)
from dengue_jax.tracing.trace import PyTree


def dependents(system: System, y: State) -> dict[str, set[str]]:
    """Return, for each state, the other states whose rate or pulse can depend on it."""
    t = jnp.zeros((), y.cases.dtype)
    names = sorted(y)  # as the leaves of a State are

    def rates_and_jumps(y: State) -> tuple[State, State]:
        return State(system.piece(t).vector_field(t, system.with_steady_past(t, y))), system.jump(t, t + 1, y)

    rate_sources, jump_sources = sources(rates_and_jumps, y)

    def depending_on(position: int) -> set[str]:
        return {name for name in names if position in rate_sources[name] | jump_sources[name]}

    return {name: depending_on(position) - {name} for position, name in enumerate(names)}


def is_one_chain(system: System, y: State) -> bool:
    """Return whether the infected states are single numbers that each feed the next, round one cycle."""
    infected = system.infected
    if any(y[name].ndim for name in infected):
        return False
    feeds = dependents(system, y)
    path = [infected[0]]
    for _ in infected:
        following = feeds[path[-1]].intersection(infected)
        if len(following) != 1:
            return len(infected) == 1
        path += following
    return path[-1] == path[0] and len(set(path)) == len(infected)


def unsigned_states(system: System, y: State) -> list[str]:
    """Return the states that fail a run if they fall below zero.

    That is all but those whose domain is "real", and running totals that feed back into nothing.
    """
    populations = {*system.humans, *system.mosquitoes, *system.shares}
    unsigned = [name for name, state in system.states().items() if state.domain != "real"]
    feeds = dependents(system, y) if set(unsigned) - populations else {}
    return [name for name in unsigned if name in populations or feeds[name]] + ["cases"]


def needed_states(system: System, y: State, observed: Iterable[str]) -> list[str]:
    """Return the states of `y` that the `observed` depend on, and any that might fail the run by falling below zero.

    This takes every parameter to be within its domain, so it is for values that have been checked.
    """
    always_needed = {*observed, *system.infected, *system.mosquitoes, "cases"}
    feeds = dependents(system, y)
    unsigned = unsigned_states(system, y)
    only_rates_act = not (system.patches or system.base.pulses() or system.base.overrides("jump"))

    def is_needed(name: str) -> bool:
        if name in always_needed or feeds[name]:
            return True
        return name in unsigned and not (only_rates_act and _stays_nonnegative(system.base, y, name))

    return [name for name in y if is_needed(name)]


def _stays_nonnegative(system: BaseSystem, y: State, name: str) -> bool:
    """Return whether interval arithmetic shows that the state's rate is zero or more wherever the state is zero."""
    parameters = system.parameters()
    values = {key: system.value(key) for key in parameters if system.value(key) is not None}
    value_bounds = {key: _bounds(parameters[key]) for key in values}
    with_past = system.with_steady_past(0.0, y)
    state_bounds = _unbounded(with_past)
    state_bounds |= {key: _bounds(state) for key, state in system.states().items() if key in y} | {name: ZERO}
    rate = intervals_within(
        lambda values, t, y: system.replace(**values).rates_with_spells(t, y)[name],
        (values, 0.0, with_past),
        (value_bounds, UNBOUNDED, state_bounds),
    )
    return rate.low >= 0


def burn_in_inputs(system: System, names: Collection[str]) -> set[str]:
    """Return those of the inputs `names` that the state on day 0 can depend on."""
    return _inputs_reaching(system, names, system.states(), in_burn_in=True)


def observation_only(system: System, names: Collection[str]) -> set[str]:
    """Return those of `names` that move no person, mosquito or infection, but only counters, read-outs and prices."""
    populations = {*system.humans, *system.mosquitoes, *system.infected}
    return set(names) - _inputs_reaching(system, names, populations, in_burn_in=False)


def _inputs_reaching(system: System, names: Collection[str], states: Iterable[str], in_burn_in: bool) -> set[str]:
    """Return the `names` that `states` can depend on, directly or through other states. Initial states always count."""
    parameters = system.parameters()
    values = _example_values(system, names)
    initial_states = [name for name in names if name not in parameters]
    system = system.replace(**dict.fromkeys(initial_states, 1.0))
    y = _state_shapes(system, values)

    def effects(values: Mapping[str, Scalar], t: Scalar, before: Scalar, y: State) -> tuple[PyTree, PyTree]:
        """Return all that acts on each state, and all that acts on the whole run."""
        run = burning_in(system.replace(**values)) if in_burn_in else system.replace(**values)
        start = run.initial_state()
        rates = run.piece(t).vector_field(t, run.with_steady_past(t, y))
        jumped = run.jump(before, t, y)
        on_whole_run: list[PyTree] = [run.delays, run.per_patch(lambda patch, _: dict(patch.losses() or {}), y)]
        if not in_burn_in:
            on_whole_run.append(run.next_break(t))
        elif run.delays:  # a burn-in hands on its whole past
            on_whole_run.append(run.piece(t).per_patch(lambda patch, y: (patch.history(y), patch.remember(t, y)), y))
        return {name: (start[name], rates[name], jumped[name]) for name in y}, on_whole_run

    times = Interval(-system.burn_in - 1, -1e-6) if in_burn_in else UNBOUNDED
    sources_of_state, sources_of_run = sources_within(
        effects,
        examples=(values, jnp.zeros(()), jnp.zeros(()), y),
        intervals=({name: _bounds(parameters[name]) for name in values}, times, times, _unbounded(y)),
        labels=({name: name for name in values}, "", "", State({name: name for name in y})),
    )
    reached = set()
    frontier = {*states}.union(*jax.tree.leaves(sources_of_run))
    while frontier:
        name = frontier.pop()
        reached.add(name)
        frontier |= set().union(*sources_of_state.get(name, ())) - reached
    return {name for name in names if name in initial_states or array_name(name) in reached}


def changing_after_extinction(system: System, names: Collection[str]) -> dict[str, set[str]]:
    """Return the states that may change once nobody is infected, whatever the values of the inputs `names`.

    They are given for each pulse by its name, and for the rates under "".
    """
    values = _example_values(system, names)
    y = _state_shapes(system, values)
    causes = [None, *(DuePulse(type(pulse.owner), pulse.name, -1.0) for pulse in system.pulses())]

    def changes(values: Mapping[str, Scalar], t: Scalar, y: State) -> dict[tuple[str, str], list[Scalar]]:
        run = system.replace(**values)
        amounts: dict[tuple[str, str], list[Scalar]] = {}
        for due in causes:
            for flow in run.flows(t, y, due):
                for state, _, amount in flow.changes(flow.rate + 0 * t, y):
                    amounts.setdefault((due.name if due else "", state), []).append(amount)
        return amounts

    extinct = _unbounded(y) | dict.fromkeys(system.infected, ZERO)
    bounds = intervals_within(changes, (values, jnp.zeros(()), y), (_unbounded(values), UNBOUNDED, extinct))
    changing: dict[str, set[str]] = {due.name if due else "": set() for due in causes}
    for (cause, state), amounts in bounds.items():
        if any(amount != ZERO for amount in amounts):
            changing[cause].add(state)
    return changing


def _example_values(system: System, names: Collection[str]) -> dict[str, np.ndarray]:
    """Return a value of the shape that `replace` takes for each parameter in `names`, or for its whole array."""
    parameters = system.parameters()
    planned: dict[str, Scalar] = {}
    for wrapper in wrappers_of(system):
        planned = dict(getattr(wrapper, "levels", {})) | planned
    values = {name: planned.get(name, system.value(name)) for name in map(array_name, names) if name in parameters}
    return {name: np.asarray(1.0 if value is None else value, float) for name, value in values.items()}


def _state_shapes(system: System, values: Mapping[str, Scalar]) -> State:
    return jax.eval_shape(lambda: jax.tree.map(lambda x: x.astype(float), system.replace(**values).initial_state()))


def _bounds(parameter: Parameter) -> Interval:
    return UNBOUNDED if parameter.domain == "real" else NONNEGATIVE


def _unbounded(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda _: UNBOUNDED, tree)
