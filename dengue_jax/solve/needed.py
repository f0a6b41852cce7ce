"""The states that a run must follow. One that nothing reads, such as the recovered, is only a cost."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp

from dengue_jax.models.base import Model
from dengue_jax.models.state import State
from dengue_jax.solve.tracing import never_negative, sources


def needed_states(model: Model, y: State, watched: Iterable[str]) -> list[str]:
    """Those of `y` that the `watched` depend on, and any that might fall below zero, which fails a run.

    This takes every parameter to be within its domain, so it is for values that have been checked.
    """
    if model.patches is not None:  # every human state counts in a patch's population
        return list(y)
    t, names = jnp.zeros_like(y.cases), sorted(y)

    def effects(y: State) -> tuple[State, State]:
        return State(model.piece(t).rates(t, model.with_steady_past(t, y))), model.jump(t, t + 1, y)

    rates, jumps = sources(effects, y)
    pulsed = {name for name in names if jumps[name] != {names.index(name)} or name in model.mosquitoes}
    read = {names[i] for name in names for i in rates[name] | jumps[name] if names[i] != name}
    kept = {*watched, *model.base.infected, "cases", *pulsed, *read}
    return [name for name in y if name in kept or not _stays_above_zero(model.base, y, name)]


def _stays_above_zero(model: Model, y: State, name: str) -> bool:
    """Whether the state's rate is zero or more wherever the state is zero."""
    about = model.parameters()
    values = {key: model.value(key) for key in about if model.value(key) is not None}
    signs = {key: -1 if about[key].domain == "real" else 1 for key in values}
    state = model.with_steady_past(0.0, y)
    return never_negative(
        lambda x: model.replace(**x[0]).rates(x[1], x[2])[name],
        (values, 0.0, state),
        (signs, 1, State({key: int(key != name) for key in y}) | _unknown_past(state)),
    )


def _unknown_past(state: State) -> dict[str, State]:
    return {"past": jax.tree.map(lambda _: -1, state.past)} if "past" in state else {}
