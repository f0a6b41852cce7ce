"""Checks that a model is whole, made by tracing it and before anything is compiled."""

import contextlib
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from dengue_jax.compose.coupling import Commuting
from dengue_jax.compose.wrapper import layers
from dengue_jax.errors import InputError, suggest, warn
from dengue_jax.lazy import jax, jnp
from dengue_jax.models.axis import shape_of
from dengue_jax.models.base import Model
from dengue_jax.models.catalogue import BUILT_IN
from dengue_jax.models.declared import marked
from dengue_jax.models.events import Event
from dengue_jax.models.state import State
from dengue_jax.models.switches import LONGEST_STEP, Switches
from dengue_jax.solve.misreadings import (
    check_names,
    check_repeatable,
    check_units,
    line_of,
    tallies_among_humans,
)
from dengue_jax.solve.outputs import ALL_METRICS, known_series, readouts
from dengue_jax.solve.tracing import reads

_RESERVED = {"time", "run", "patch", "status", "incidence", "past", *ALL_METRICS}
_passed: dict[object, list[str]] = {}  # the doubts about each structure of model


def check_model(model: Model) -> None:
    """Refuse a model whose declarations and equations do not agree, saying how to mend it."""
    if not isinstance(model, Model):
        raise InputError(
            f'{model!r} is not a model instance. Make one with load_model("sir_si") or MyModel().'
        )
    if (structure := jax.tree.structure(model)) not in _passed:
        with _blaming(model.base):
            _passed[structure] = _checked(model)
    for doubt in _passed[structure]:
        warn(doubt)


def _checked(model: Model) -> list[str]:
    """The doubts that are left about a model that is not refused."""
    base = model.base
    check_names(base)
    _check_declarations(base)
    _check_delayed_commuting(model)
    jax.eval_shape(lambda model: model.per_patch(_check_equations, model.start()), model)
    if type(base) in BUILT_IN.values():
        return []

    def read_closely(plain: Model) -> list[str]:
        check_repeatable(plain)
        check_units(plain)
        _check_tallies(model, plain)
        return [f"{type(base).__name__}, {doubt}" for doubt in _timing_doubts(plain)]

    return _eagerly(read_closely, _in_one_patch(model))


def _in_one_patch(model: Model) -> Model:
    """The base of `model` with the first patch's values. A traced value gives way to 0.1, as only its place counts."""
    base = jax.tree.map(lambda x: np.full(x.shape, 0.1) if isinstance(x, jax.core.Tracer) else x, model.base)
    values = {name: getattr(base, name) for name in base.own_parameters()} | dict(base.given)
    patched = model.patches and not base.patches
    return base.replace(
        **{n: x[0] for n, x in values.items() if patched and np.ndim(x) > len(base._axes.get(n, ()))}
    )


@contextlib.contextmanager
def _blaming(base: Model) -> Iterator[None]:
    """Turn whatever the block raises into one line that names the model, and the place in its code."""
    name = type(base).__name__
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}{',' if str(error).startswith('line ') else ':'} {error}") from None
    except Exception as error:  # the user's own code can raise anything
        frames = traceback.extract_tb(error.__traceback__)
        source = getattr(type(base).rates, "__code__", None)
        own = [frame for frame in frames if source and frame.filename == source.co_filename] or frames
        hint = " Use jax.numpy, and jnp.where in place of if." if "Tracer" in type(error).__name__ else ""
        cause = (str(error).splitlines() or ["it is not written"])[0]
        if len(delays := base._delays) > 1 and "past" in (own[-1].line or "") and "no state" in cause:
            cause = f"there are several delays, so name the one that you mean, as in y.past.{next(iter(delays))}.I_h."
        raise InputError(f"{name}.{own[-1].name}, line {own[-1].lineno}: {cause}{hint}") from error


def _check_tallies(model: Model, plain: Model) -> None:
    """A tally that is taken for people matters where people are counted while the run goes on."""
    counted = []
    if model.patches is None:
        spy = plain._with(population=lambda y: counted.append(y) or plain.population(y))  # type: ignore[func-returns-value]
        jax.eval_shape(
            lambda y: dict(spy.rates(jnp.zeros(()), plain.with_steady_past(0.0, y))), plain.start()
        )
    for name in tallies_among_humans(plain) if model.patches or counted else ():
        raise InputError(
            f'{line_of(plain, name)}"{name}" ends in _h, so it counts as people, but nobody leaves another state '
            f'for it. If it is a tally, declare it as "{name}": counter("...").'
        )


def _eagerly(function: Callable[[Model], Any], model: Model) -> Any:
    """In a thread of its own, which is outside any trace that the caller is in."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def call() -> Any:
        with jax.enable_x64(True), jax.default_device(device):
            return function(model)

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()


def _timing_doubts(model: Model) -> Iterator[str]:
    switches = model._switches(jnp.zeros(()))
    if switches is None:
        return
    unsolved = switches.hidden + switches.sought
    if unsolved and type(model).next_break is Model.next_break:
        yield (
            f"line {unsolved[0].line}: the rates switch at times that cannot be solved for, so steps are kept to "
            f"{LONGEST_STEP:g} day, and a shorter spell can be missed. Compare t with a number or a parameter, declare "
            "a spell, or write next_break."
        )
    for op in (
        op
        for op in switches.instants
        if op.name == "eq" and op.written.params.get("name", "equal") == "equal"
    ):
        yield f"line {op.line}: == on the time holds for no length of time, so it does nothing. Declare a pulse."


def warn_of_switches_on_state(model: Model) -> None:
    """For callers that take derivatives."""
    if type(model.base) in BUILT_IN.values():
        return
    plain = _in_one_patch(model)
    y = jax.eval_shape(lambda: plain.with_steady_past(0.0, plain.start()))
    switches = Switches(plain._with_spells, jnp.zeros(()), y)
    for op in (switches.on_state + switches.hidden)[:1]:
        warn(
            f"{type(plain).__name__}, line {op.line}: the rates may jump here at a time that depends on the state. "
            "Derivatives do not follow that time, so they can be wrong; use a smooth switch, or Sobol indices."
        )


def check_events(model: Model) -> None:
    """Refuse a delay or a pulse that has no meaning. A traced value cannot be seen, and is let through."""
    for name, about in model.parameters().items():
        if about.role in ("delay", "timing", "treatment"):
            value = model.value(name)
            if value is not None and not isinstance(value, jax.core.Tracer):
                about.check(name, value)


def check_start(model: Model, start: Mapping[str, np.ndarray], swept: Iterable[str]) -> None:
    """Refuse an initial state below zero. One that depends on swept values is left to each run's status."""
    values = {name: np.ones(()) for name in swept}
    for name, value in start.items():
        lowest = np.argmin(value)
        if (
            (found := np.ravel(value)[lowest]) < 0
            and name in (about := model.states())
            and about[name].domain != "real"
        ):
            if any(reads(lambda v, name=name: model.replace(**v).start()[name], values).values()):  # type: ignore[misc]
                continue
            patch = np.unravel_index(lowest, np.shape(value))[:1]
            where = "" if model.patches is None else f' in patch "{model.patches[patch[0]]}"'
            raise InputError(
                f"{name} would start at {found:g}{where}: the other initial states add up to more than the "
                "population. Lower them, or raise the population."
            )


def _check_declarations(model: Model) -> None:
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
    taken = {*model.inputs(), *model._described(counters=True)}
    for name in readouts(model).keys() & (taken | _RESERVED | {"cases", *dir(Model)}):
        raise InputError(f'the read-out "{name}" has the name of something else. Rename it.')
    for name in model._described(counters=True).keys() & (_RESERVED | {*model.infected, *model.parameters()}):
        raise InputError(f'the counter "{name}" has the name of something else. Rename it.')
    every = [
        axis for about in (*model.inputs().values(), *known_series(model).values()) for axis in about.axes
    ]
    for axis in every:
        if axis.name in taken | _RESERVED | readouts(model).keys():
            raise InputError(f'the axis "{axis.name}" has the name of something else. Rename it.')
        if any(other.name == axis.name and other != axis for other in every):
            raise InputError(f'two axes are named "{axis.name}", with different labels. Rename one.')
    _check_event_declarations(model)


def _check_event_declarations(model: Model) -> None:
    about = model.parameters()
    for method, event in marked(type(model), Event).items():
        for name in (name for name in (*event.timing, event.strength) if name and name not in about):
            raise InputError(
                f'the event `{method}` names "{name}", which is no parameter. {suggest(name, about)}'
            )
        for name in (name for name in event.timing if about[name].axes):
            raise InputError(
                f"{line_of(model, name)}{name} times the event `{method}`, so it must be one number."
            )
        for given, domain in ((event.interval, "positive"), (event.count, "whole")):
            if isinstance(given, str) and about[given].domain != domain:
                raise InputError(
                    f'{line_of(model, given)}{given} times `{method}`, so declare domain="{domain}".'
                )


def _check_delayed_commuting(model: Model) -> None:
    """Commuting mixes the people who are present now. It cannot do so for those in the stored past."""
    if not model._delays or not any(isinstance(layer, Commuting) for layer in layers(model)):
        return
    y = jax.eval_shape(model.start)
    used = reads(lambda y: model.per_patch(lambda model, y: model.remember(0.0, y), y), y)
    if any(used[name] for name in model.humans):
        raise InputError(
            "commuting cannot mix the past of human states. Use migration, or `remember` no humans."
        )


def _check_equations(model: Model, y: State) -> None:
    wanted = [*model.compartments, "cases"]
    rates = model.rates(jnp.zeros(()), model.with_steady_past(0.0, y))
    if not isinstance(rates, Mapping):
        raise InputError("`rates` must return a State.")
    for method, found in (("initial", y), ("rates", rates)):
        for name in found.keys() - wanted:
            raise InputError(f'`{method}` returns "{name}", which is no compartment. {suggest(name, wanted)}')
    for name in wanted - rates.keys():
        raise InputError(f'`rates` must return the rate of "{name}" too.')
    events = {name: getattr(model, name) for name in marked(type(model), Event)}
    changes = {name: event(jnp.zeros(()), model.with_steady_past(0.0, y)) for name, event in events.items()}
    for method, found in {"rates": rates, **changes}.items():
        if not isinstance(found, Mapping):
            raise InputError(f"`{method}` must return a State.")
        for name, value in found.items():
            if name not in y:
                raise InputError(
                    f'`{method}` returns "{name}", which is no compartment. {suggest(name, wanted)}'
                )
            if jnp.shape(value) not in ((), y[name].shape) and (
                name != "cases" or any(method == x[0] for x in model._pulses(0.0))
            ):
                raise InputError(
                    f"`{method}` gives {name} the shape {jnp.shape(value)}, but it starts with {y[name].shape}. "
                    f'Declare "{name}": compartment("...", axes=...), or add its rate up.'
                )
    for name, about in readouts(model).items():
        if (shape := jnp.shape(getattr(model, name)(y))) != y.cases.shape + shape_of(about.axes):
            raise InputError(f"the read-out `{name}` has the shape {shape}. Add it up, or declare its axes.")
    model.prevalence(y)
    if model._delays and model.history(y).keys() != model.remember(0.0, y).keys():
        raise InputError("`history` must return the same names as `remember`.")
