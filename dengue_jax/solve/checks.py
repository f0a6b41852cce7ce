"""Checks that a model is whole, made by tracing it and before anything is compiled."""

import traceback
from collections.abc import Iterable, Mapping

import numpy as np

from dengue_jax.compose.coupling import Commuting
from dengue_jax.compose.wrapper import layers
from dengue_jax.errors import InputError, suggest
from dengue_jax.lazy import jax, jnp
from dengue_jax.models.base import Model
from dengue_jax.models.state import State
from dengue_jax.solve.outputs import ALL_METRICS
from dengue_jax.solve.tracing import reads

_RESERVED = {"time", "run", "patch", "status", "incidence", "past", *ALL_METRICS}
_passed: set[object] = set()


def check_model(model: Model) -> None:
    """Refuse a model whose declarations and equations do not agree, saying how to mend it."""
    if not isinstance(model, Model):
        raise InputError(
            f'{model!r} is not a model instance. Make one with load_model("sir_si") or MyModel().'
        )
    structure = jax.tree.structure(model)
    if structure in _passed:
        return
    base = model.base
    name = type(base).__name__
    try:
        _check_declarations(base)
        _check_delayed_commuting(model)
        jax.eval_shape(lambda model: model.per_patch(_check_equations, model.start()), model)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:  # the user's own code can raise anything
        frames = traceback.extract_tb(error.__traceback__)
        source = getattr(type(base).rates, "__code__", None)
        own = [frame for frame in frames if source and frame.filename == source.co_filename] or frames
        hint = " Use jax.numpy, and jnp.where in place of if." if "Tracer" in type(error).__name__ else ""
        cause = (str(error).splitlines() or ["it is not written"])[0]
        raise InputError(f"{name}.{own[-1].name}, line {own[-1].lineno}: {cause}{hint}") from error
    _passed.add(structure)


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
        if (found := np.ravel(value)[lowest]) < 0:
            if any(reads(lambda v, name=name: model.replace(**v).start()[name], values).values()):  # type: ignore[misc]
                continue
            where = "" if model.patches is None else f' in patch "{model.patches[lowest]}"'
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
    if set(model.infected) <= set(model.humans) and "I_h" not in model.infected:
        raise InputError("a model without infected mosquitoes needs a state I_h, which its cases enter.")


def _check_delayed_commuting(model: Model) -> None:
    """Commuting mixes the people who are present now. It cannot do so for those in the stored past."""
    if model.delay is None or not any(isinstance(layer, Commuting) for layer in layers(model)):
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
    model.prevalence(y)
    if model.delay is not None and model.history(y).keys() != model.remember(0.0, y).keys():
        raise InputError("`history` must return the same names as `remember`.")
