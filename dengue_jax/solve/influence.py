"""Which values cannot affect a burn-in, which change only what is read off a run, and what outlives the virus."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from dengue_jax.compose.wrapper import layers
from dengue_jax.lazy import jax, jnp
from dengue_jax.models.axis import whole_of
from dengue_jax.models.base import Model
from dengue_jax.models.events import Due, pulses_of
from dengue_jax.models.state import State
from dengue_jax.solve.bounds import ANY, ZERO, Bounds, bounds_within, domain_of, sources_within
from dengue_jax.solve.chance import pulsed_layers
from dengue_jax.solve.outputs import burning_in


def shaping_burn_in(model: Model, names: Collection[str]) -> set[str]:
    """Those of `names` that the state on day 0 can depend on."""
    return _reaching(model, names, model.states(), early=True)


def only_read_off(model: Model, names: Collection[str]) -> set[str]:
    """Those of `names` that move no person, mosquito or infection, but only counters, read-outs and prices."""
    living = {*model.humans, *model.mosquitoes, *model.base.infected}
    return set(names) - _reaching(model, names, living, early=False)


def _reaching(model: Model, names: Collection[str], states: Iterable[str], early: bool) -> set[str]:
    """The `names` that `states`, or any state that they depend on, can depend on. An initial state always counts."""
    about = model.parameters()
    values = {name: _example(model, name) for name in map(whole_of, names) if name in about}
    model = model.replace(**{name: 1.0 for name in names if name not in about})
    y = jax.eval_shape(lambda: jax.tree.map(lambda x: x.astype(float), model.replace(**values).start()))

    def effects(values: dict[str, Any], t: Any, before: Any, y: State) -> Any:
        run = burning_in(model.replace(**values)) if early else model.replace(**values)
        start, rates = run.start(), run.piece(t)._flow(t, run.with_steady_past(t, y))
        common = [run._delays, run.per_patch(lambda one, _: dict(one.losses() or {}), y), early or run._breaks(t)]
        if run._delays:
            past = run.piece(t).per_patch(lambda one, y: (one.history(y), one.remember(t, y)), y)
            common.append(past if early else None)  # which a burn-in hands on whole
        jumped = run.jump(before, t, y)
        return {name: (start[name], rates[name], jumped[name]) for name in y}, common

    time = Bounds(-model.base._burn_in.days - 1, -1e-6) if early else ANY
    bounds = {name: domain_of(about[name]) for name in values}
    by_state, common = sources_within(
        effects,
        (values, jnp.zeros(()), jnp.zeros(()), y),
        (bounds, time, time, State(dict.fromkeys(y, ANY))),
        ({name: name for name in values}, "", "", State({name: name for name in y})),
    )
    found, waiting = set(), {*states}.union(*jax.tree.leaves(common))
    while waiting:
        found.add(name := waiting.pop())
        waiting |= set().union(*by_state.get(name, ())) - found
    return {name for name in names if whole_of(name) in found or name not in about}


def changing_after_extinction(model: Model, names: Collection[str]) -> dict[str, set[str]]:
    """The states that the rates (under "") and each pulse may change once the virus is gone, whatever `names` are."""
    about = model.parameters()
    values = {name: _example(model, name) for name in map(whole_of, names) if name in about}
    y = jax.eval_shape(lambda: jax.tree.map(lambda x: x.astype(float), model.replace(**values).start()))
    dues: dict[str, list[Due | None]] = {"": [None]}
    for layer in pulsed_layers(model):
        for name, *_ in pulses_of(layer):
            dues.setdefault(name, []).append(Due(type(layer), name, -1.0))

    def changes(values: dict[str, Any], t: Any, y: State) -> dict[str, list[dict[str, Any]]]:
        run = model.replace(**values)
        return {
            key: [
                {n: size}
                for due in some
                for one in run._flows(t, y, due)
                for n, _, size in one.parts(one.rate + 0 * t, y)
            ]
            for key, some in dues.items()
        }

    gone = State({name: ZERO if name in model.base.infected else ANY for name in y})
    sizes = bounds_within(changes, (values, jnp.zeros(()), y), (dict.fromkeys(values, ANY), ANY, gone))
    return {key: {name for part in parts for name in part if part[name] != ZERO} for key, parts in sizes.items()}


def _example(model: Model, name: str) -> np.ndarray:
    """A value of the shape that `replace` takes."""
    planned = (layer.levels[name] for layer in layers(model) if name in getattr(layer, "levels", ()))  # type: ignore[attr-defined]
    value = next(planned, model.value(name))
    return np.asarray(1.0 if value is None else value, float)
