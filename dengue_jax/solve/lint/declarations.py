"""Refuses a model whose declarations contradict each other, or its equations."""

from collections.abc import Mapping

from dengue_jax.compose.coupling import Commuting
from dengue_jax.compose.wrapper import wrappers_of
from dengue_jax.core.axis import shape_of
from dengue_jax.core.declarations import line_of
from dengue_jax.core.events import Event
from dengue_jax.core.model import Model
from dengue_jax.core.parameter import declared_methods
from dengue_jax.core.state import State
from dengue_jax.core.system import BaseSystem, System
from dengue_jax.errors import InputError, suggest
from dengue_jax.lazy import jax, jnp
from dengue_jax.solve.observers.catalogue import (
    standard_metrics,
)
from dengue_jax.solve.outputs import known_series
from dengue_jax.tracing.dependence import reads

_RESERVED = {"time", "run", "patch", "status", "incidence", "past", *standard_metrics()}


def check_declarations(model: System) -> None:
    if not model.compartments or "cases" in model.compartments:
        raise InputError("`compartments` must map each state but `cases` to a few words on what it counts.")
    for name in _RESERVED.intersection(model.inputs()):
        raise InputError(f'"{name}" is the name of an output. Rename that parameter or state.')
    for name in model.parameters().keys() & model.compartments.keys():
        raise InputError(f'"{name}" is both a parameter and a state. Rename one.')
    for name in {*model.infected, *model.shares} - model.compartments.keys():
        raise InputError(f'"{name}" is not among its compartments. {suggest(name, model.compartments)}')
    if not set(model.infected) & set(model.humans):
        raise InputError("`infected` must list the states that carry the virus; human ones end in _h.")
    taken = {*model.inputs(), *model.counters()}
    for name in model.readouts().keys() & (taken | _RESERVED | {"cases", *dir(Model)}):
        raise InputError(f'the read-out "{name}" has the name of something else. Rename it.')
    for name in model.counters().keys() & (_RESERVED | {*model.infected, *model.parameters()}):
        raise InputError(f'the counter "{name}" has the name of something else. Rename it.')
    every = [axis for about in (*model.inputs().values(), *known_series(model).values()) for axis in about.axes]
    for axis in every:
        if axis.name in taken | _RESERVED | model.readouts().keys():
            raise InputError(f'the axis "{axis.name}" has the name of something else. Rename it.')
        if any(other.name == axis.name and other != axis for other in every):
            raise InputError(f'two axes are named "{axis.name}", with different labels. Rename one.')
    _check_event_declarations(model)


def _check_event_declarations(model: System) -> None:
    about = model.parameters()
    for method, event in declared_methods(type(model.bare_model), Event).items():
        for name in (name for name in (*event.timing, event.strength) if name and name not in about):
            raise InputError(f'the event `{method}` names "{name}", which is no parameter. {suggest(name, about)}')
        for name in (name for name in event.timing if about[name].axes):
            raise InputError(
                f"{line_of(type(model.bare_model), name)}{name} times the event `{method}`, so it must be one number."
            )
        for given, domain in ((event.interval, "positive"), (event.count, "whole")):
            if isinstance(given, str) and about[given].domain != domain:
                raise InputError(
                    f'{line_of(type(model.bare_model), given)}{given} times `{method}`, so declare domain="{domain}".'
                )


def check_delayed_commuting(model: System) -> None:
    """Commuting mixes the people who are present now. It cannot do so for those in the stored past."""
    if not model.delays or not any(isinstance(layer, Commuting) for layer in wrappers_of(model)):
        return
    y = jax.eval_shape(model.initial_state)
    used = reads(lambda y: model.per_patch(lambda model, y: model.remember(0.0, y), y), y)
    if any(used[name] for name in model.humans):
        raise InputError("commuting cannot mix the past of human states. Use migration, or `remember` no humans.")


def check_equations(model: BaseSystem, y: State) -> None:
    wanted = [*model.compartments, "cases"]
    rates = model.model.rates(jnp.zeros(()), model.with_steady_past(0.0, y))
    if not isinstance(rates, Mapping):
        raise InputError("`rates` must return a State.")
    for method, found in (("initial", y), ("rates", rates)):
        for name in found.keys() - wanted:
            raise InputError(f'`{method}` returns "{name}", which is no compartment. {suggest(name, wanted)}')
    for name in wanted - rates.keys():
        raise InputError(f'`rates` must return the rate of "{name}" too.')
    events = {name: getattr(model.model, name) for name in declared_methods(type(model.bare_model), Event)}
    changes = {name: event(jnp.zeros(()), model.with_steady_past(0.0, y)) for name, event in events.items()}
    for method, found in {"rates": rates, **changes}.items():
        if not isinstance(found, Mapping):
            raise InputError(f"`{method}` must return a State.")
        for name, value in found.items():
            if name not in y:
                raise InputError(f'`{method}` returns "{name}", which is no compartment. {suggest(name, wanted)}')
            if jnp.shape(value) not in ((), y[name].shape) and (
                name != "cases" or any(method == pulse.name for pulse in model.pulses())
            ):
                raise InputError(
                    f"`{method}` gives {name} the shape {jnp.shape(value)}, but it starts with {y[name].shape}. "
                    f'Declare "{name}": compartment("...", axes=...), or add its rate up.'
                )
    for name, about in model.readouts().items():
        if (shape := jnp.shape(model.readout(name, y))) != y.cases.shape + shape_of(about.axes):
            raise InputError(f"the read-out `{name}` has the shape {shape}. Add it up, or declare its axes.")
    model.prevalence(y)
    if model.delays and model.history(y).keys() != model.remember(0.0, y).keys():
        raise InputError("`history` must return the same names as `remember`.")
