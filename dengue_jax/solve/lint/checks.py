"""Checks that a model is whole, made by tracing it and before anything is compiled."""

import contextlib
import inspect
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from dengue_jax.builtin import BUILT_IN
from dengue_jax.core.axis import array_name
from dengue_jax.core.declarations import line_of
from dengue_jax.core.pytree import evolve
from dengue_jax.core.state import State
from dengue_jax.core.system import BaseSystem, System
from dengue_jax.errors import InputError, warn
from dengue_jax.lazy import jax, jnp
from dengue_jax.solve.lint.declarations import check_declarations, check_delayed_commuting, check_equations
from dengue_jax.solve.lint.mistakes import check_repeatable, check_units, tallies_among_humans
from dengue_jax.tracing.dependence import reads
from dengue_jax.tracing.switches import LONGEST_STEP, Switches

_passed: dict[object, list[str]] = {}  # the doubts about each structure of model


def check_model(model: System) -> None:
    """Refuse a model whose declarations and equations do not agree, saying how to mend it."""
    if (structure := jax.tree.structure(model)) not in _passed:
        with _blaming(model.base):
            _passed[structure] = _checked(model)
    for doubt in _passed[structure]:
        warn(doubt)


def _checked(model: System) -> list[str]:
    """The doubts that are left about a model that is not refused."""
    base = model.base
    check_declarations(base)
    check_delayed_commuting(model)
    jax.eval_shape(lambda model: model.per_patch(check_equations, model.initial_state()), model)
    if type(base.model) in BUILT_IN.values():
        return []

    def read_closely(plain: BaseSystem) -> list[str]:
        check_repeatable(plain)
        check_units(plain)
        _check_tallies(model, plain)
        return [f"{base.name}, {doubt}" for doubt in _timing_doubts(plain)]

    return _eagerly(read_closely, _in_one_patch(model))


def _in_one_patch(model: System) -> BaseSystem:
    """The base of `model` with the first patch's values. A traced value gives way to 0.1, as only its place counts."""
    base = jax.tree.map(lambda x: np.full(x.shape, 0.1) if isinstance(x, jax.core.Tracer) else x, model.base)
    values = {name: base.value(name) for name in base.parameters()} | dict(base.initial_values)
    patched = model.patches and not base.patches
    return base.replace(**{n: x[0] for n, x in values.items() if patched and np.ndim(x) > len(base.axes.get(n, ()))})


@contextlib.contextmanager
def _blaming(base: System) -> Iterator[None]:
    """Turn whatever the block raises into one line that names the model, and the place in its code."""
    name = base.name
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}{',' if str(error).startswith('line ') else ':'} {error}") from None
    except Exception as error:  # the user's own code can raise anything
        frames = traceback.extract_tb(error.__traceback__)
        source = getattr(inspect.unwrap(type(base.bare_model).rates), "__code__", None)
        own = [frame for frame in frames if source and frame.filename == source.co_filename] or frames
        hint = " Use jax.numpy, and jnp.where in place of if." if "Tracer" in type(error).__name__ else ""
        cause = (str(error).splitlines() or ["it is not written"])[0]
        if len(delays := base.delays) > 1 and "past" in (own[-1].line or "") and "no state" in cause:
            cause = f"there are several delays, so name the one that you mean, as in y.past.{next(iter(delays))}.I_h."
        raise InputError(f"{name}.{own[-1].name}, line {own[-1].lineno}: {cause}{hint}") from error


def _check_tallies(model: System, plain: BaseSystem) -> None:
    """A tally that is taken for people matters where people are counted while the run goes on."""
    counted = []
    if model.patches is None and "population" not in plain.parameters():
        spy = evolve(plain.model, population=lambda y: counted.append(y) or plain.population(y))  # type: ignore
        jax.eval_shape(lambda y: dict(spy.rates(jnp.zeros(()), plain.with_steady_past(0.0, y))), plain.initial_state())
    for name in tallies_among_humans(plain) if model.patches or counted else ():
        raise InputError(
            f'{line_of(type(plain.model), name)}"{name}" ends in _h, so it counts as people, but nobody leaves '
            f'another state for it. If it is a tally, declare it as "{name}": counter("...").'
        )


def _eagerly(function: Callable[[BaseSystem], Any], model: BaseSystem) -> Any:
    """In a thread of its own, which is outside any trace that the caller is in."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def call() -> Any:
        with jax.enable_x64(True), jax.default_device(device):
            return function(model)

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()


def _timing_doubts(model: BaseSystem) -> Iterator[str]:
    switches = model.switches(jnp.zeros(()))
    if switches is None:
        return
    unsolved = switches.hidden + switches.nonlinear
    if unsolved and not model.overrides("next_break"):
        yield (
            f"line {unsolved[0].line}: the rates switch at times that cannot be solved for, so steps are kept to "
            f"{LONGEST_STEP:g} day, and a shorter spell can be missed. Compare t with a number or a parameter, declare "
            "a spell, or write next_break."
        )
    for op in (
        op for op in switches.equalities if op.name == "eq" and op.caller.params.get("name", "equal") == "equal"
    ):
        yield f"line {op.line}: == on the time holds for no length of time, so it does nothing. Declare a pulse."


def warn_of_switches_on_state(model: System) -> None:
    """For callers that take derivatives."""
    if type(model.bare_model) in BUILT_IN.values():
        return
    plain = _in_one_patch(model)
    y = jax.eval_shape(lambda: plain.with_steady_past(0.0, plain.initial_state()))
    switches = Switches(plain.rates_with_spells, jnp.zeros(()), y)
    for op in (switches.on_state + switches.hidden)[:1]:
        warn(
            f"{plain.name}, line {op.line}: the rates may jump here at a time that depends on the state. "
            "Derivatives do not follow that time, so they can be wrong; use a smooth switch, or Sobol indices."
        )


def check_events(model: System) -> None:
    """Refuse a delay or a pulse that has no meaning. A traced value cannot be seen, and is let through."""
    for name, about in model.parameters().items():
        if about.role in ("delay", "timing", "treatment"):
            value = model.value(name)
            if value is not None and not isinstance(value, jax.core.Tracer):
                about.check(name, value)


def check_start(model: System, start: Mapping[str, np.ndarray], swept: Iterable[str]) -> None:
    """Refuse an initial state below zero. One that depends on swept values is left to each run's status."""
    values = {name: np.ones(()) for name in swept}
    for name, value in start.items():
        lowest = np.argmin(value)
        if (
            (found := np.ravel(value)[lowest]) < 0
            and name in (about := model.states())
            and about[name].domain != "real"
        ):
            if any(reads(lambda v, name=name: model.replace(**v).initial_state()[name], values).values()):  # type: ignore[misc]
                continue
            patch = np.unravel_index(lowest, np.shape(value))[:1]
            where = "" if model.patches is None else f' in patch "{model.patches[patch[0]]}"'
            raise InputError(
                f"{name} would start at {found:g}{where}: the other initial states add up to more than the "
                "population. Lower them, or raise the population."
            )


def check_population(model: System, start: Mapping[str, np.ndarray]) -> None:
    """Warn if initial states that were set add people, since the model's `initial` takes them from nowhere."""
    base, size = model.base, model.with_role("population")
    given = {array_name(name) for name in base.initial_values} & set(model.humans)
    if model.patches or not size or base.overrides("population"):
        return
    people, stated = sum(float(np.sum(start[name])) for name in model.humans), float(base.value(size))
    if given and not any(name[0] in "Ss" for name in given) and abs(people - stated) > 1e-3 * stated:
        warn(
            f"the human states start at {people:,.6g} people, but {size} = {stated:,.6g}. Set the susceptible too, "
            f"or give the model's `initial` an argument {min(given)}, and take it from them."
        )


def check_individuals(model: System, start: State, swept: Collection[str]) -> None:
    """For runs with chance, refuse a model in fractions, and a flow that starts below zero."""
    people, rates = jax.jit(lambda m, y: (m.population(y), [one.rate for one in m.flows(jnp.zeros(()), y)]))(
        model, start
    )
    if 0 < np.max(people) < 2 and model.with_role("population") not in swept:
        raise InputError(
            f"[stochastic] the population is {np.max(people):g}, so the model is in fractions. Give it in individuals."
        )
    for n in (n for n, rate in enumerate(rates) if np.min(rate) < -1e-9 and not swept):
        one = model.flows(jnp.zeros(()), start)[n]
        raise InputError(
            f"[stochastic] the flow from {one.source or 'outside'} to {one.target or 'outside'} starts at "
            f"{np.min(rates[n]):g}, but a flow cannot be negative. Split it into two, one each way."
        )
