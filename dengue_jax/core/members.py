"""Keeps a modeller's own names apart from the members of `Model`.

A parameter or an event may take the name of an optional member, such as `losses`. The package therefore never reads
such a member from the model itself, but through `call_member` or `read_member`. `check_names` refuses the few names
that cannot be allowed.
"""

from __future__ import annotations

import dataclasses
import inspect
import re
from collections.abc import Collection, Iterator, Sequence
from types import CodeType
from typing import TYPE_CHECKING

from dengue_jax.core.parameter import declared_methods
from dengue_jax.core.pytree import cache_by_class
from dengue_jax.errors import InputError
from dengue_jax.tracing.trace import PyTree

if TYPE_CHECKING:
    from dengue_jax.core.model import Model

RESERVED_NAMES = ("compartments", "infected", "initial", "presets", "rates", "replace", "shares")
"""The members that every model needs. A parameter may have any other name, even that of an optional member."""


def call_member(model: Model, name: str, *arguments: object) -> PyTree:
    """Call an optional method of `model`, such as `losses`. Refuses a namesake that cannot take these `arguments`."""
    method = _find_member(model, name)
    if not _accepts(method, *arguments):
        expected = list(inspect.signature(getattr(_base_class(type(model)), name)).parameters)
        raise InputError(
            f'{line_of(type(model), name)}"{name}" is an optional member of every model, with the form '
            f"{name}({', '.join(expected)}). Write it so or, if it means something else, rename it."
        )
    return method(*arguments)


def read_member(model: Model, name: str) -> PyTree:
    """Return an optional attribute of `model` that holds names or words, such as `patches`.

    A namesake of another kind, such as a method or a number, is the modeller's own and is passed over.
    """
    value = _find_member(model, name)
    return value if isinstance(value, Sequence) else _bound(_base_class(type(model)), name, model)


def defining_class(cls: type, name: str) -> type | None:
    """Return the class among `cls` and its parents that defines the member `name`, and not a namesake of it."""
    return next((owner for owner in cls.__mro__ if name in vars(owner) and name not in _declared_names(owner)), None)


def line_of(cls: type, name: str) -> str:
    """Return where a model's class declares `name`, as "line 12: ", or nothing if its source is not at hand."""
    declaration = re.compile(rf"^\s*{name}\s*[:=]|[\"']{name}[\"']\s*:|\bdef {name}\(")
    for parent in cls.__mro__:
        if not getattr(parent, "compartments", None) or is_built_in_class(parent):
            continue
        try:
            lines, first = inspect.getsourcelines(parent)
        except (OSError, TypeError):
            continue
        for number, line in enumerate(lines, first):
            if declaration.search(line):
                return f"line {number}: "
    return ""


def is_built_in_class(cls: type) -> bool:
    """Whether `cls` is part of this package. A user's subclass of such a class is not."""
    return cls.__module__.startswith(("dengue_jax.builtin.", "dengue_jax.core."))


def check_names(cls: type[Model]) -> None:
    """Refuse a name that hides something which the package, a parent class or the model itself needs."""
    fault = next(_name_faults(cls), None)
    if fault:
        name, explanation = fault
        raise InputError(f'{cls.__name__}, {line_of(cls, name)}"{name}" {explanation}')


def _name_faults(cls: type[Model]) -> Iterator[tuple[str, str]]:
    """Yield each name that cannot be allowed, with the rest of a sentence that says why."""

    def reserved(name: str, reason: str) -> tuple[str, str]:
        return name, f'is a reserved name, as {reason}. Rename it, to "{name}_value" or the like.'

    for name in RESERVED_NAMES:
        if not _keeps_its_meaning(cls, name):
            yield reserved(name, "every model has a member called that")
    for field in dataclasses.fields(cls):  # type: ignore[arg-type]
        if _is_method(field.default) and not field.metadata:  # the `def` came later in the class, and took its place
            yield field.name, "is both a parameter and a method. Rename one."
    for name in _parameter_names(cls):
        nearest = next(owner for owner in cls.__mro__ if name in vars(owner) or name in inspect.get_annotations(owner))
        if name not in inspect.get_annotations(nearest):  # a dataclass would ignore it
            yield name, f"is a parameter of a parent. Declare it anew, as in {name}: Scalar = parameter(...)."
    for name in sorted(_parameter_names(cls) | _state_lists_made_methods(cls)):
        parent = _parent_needing(cls, name)
        if parent:
            yield reserved(name, f"{parent.__name__} uses a member called that")


def _keeps_its_meaning(cls: type[Model], name: str) -> bool:
    """Whether the reserved `name` is, in `cls`, still the kind of thing that it is in `Model`."""
    fields = cls.__dataclass_fields__  # type: ignore[attr-defined]
    value = getattr(cls, name)
    if name in _declared_names(cls) or (name in fields and _is_method(value)):
        return False
    if name == "replace":
        return _accepts(value, None, any_parameter=0)
    if name in ("initial", "rates"):
        return callable(value)
    return isinstance(value, Collection) or (name == "infected" and isinstance(value, property))


def _state_lists_made_methods(cls: type[Model]) -> set[str]:
    return {name for name in ("humans", "mosquitoes") if inspect.isfunction(getattr(cls, name))}


def _parent_needing(cls: type[Model], name: str) -> type | None:
    """Return a parent model that needs its own member `name`: as an event, as a read-out, or in its code."""
    base = _base_class(cls)
    for parent in cls.__mro__[1:]:
        if parent is base or not issubclass(parent, base) or name in _parameter_names(parent):
            continue
        member = getattr(parent, name, None)
        # A parameter may well stand in for a parent's constant or property, but not for a method or a list of states.
        is_hidden = inspect.isfunction(member) or (member is not None and member is vars(base).get(name))
        is_used = any(name in _names_in(vars(parent)[method]) for method in _live_methods(cls, parent))
        if name in declared_methods(parent, object) or (is_hidden and is_used):
            return parent
    return None


def _live_methods(cls: type, parent: type) -> Iterator[str]:
    """Yield the name of each method of `parent` that `cls` inherits, or that its own version seems to call."""
    for name, method in vars(parent).items():
        version = inspect.getattr_static(cls, name)
        if _is_method(method) and (version is method or name in _names_in(version)):
            yield name


def _names_in(method: object) -> set[str]:
    """Return the attributes and globals that a method or property mentions, in its inner functions too."""
    function = method.fget if isinstance(method, property) else method
    waiting = [inspect.unwrap(function).__code__] if inspect.isfunction(function) else []
    names: set[str] = set()
    while waiting:
        code = waiting.pop()
        names.update(code.co_names)
        waiting += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return names


def _is_method(value: object) -> bool:
    return inspect.isfunction(value) or isinstance(value, property)


def _accepts(method: object, *arguments: object, **keywords: object) -> bool:
    try:
        inspect.signature(method).bind(*arguments, **keywords)  # type: ignore[arg-type]
    except TypeError:
        return False
    return True


def _find_member(model: Model, name: str) -> PyTree:
    if name not in _declared_names(type(model)):
        return getattr(model, name)
    owner = defining_class(type(model), name)
    assert owner is not None
    return _bound(owner, name, model)


def _bound(owner: type, name: str, model: Model) -> PyTree:
    """Return the member `name` that the class `owner` defines, as `model` would give it."""
    member = vars(owner)[name]
    return member.__get__(model) if _is_method(member) else member


@cache_by_class
def _base_class(cls: type) -> type:
    """Return `Model`, which this module cannot import."""
    return next(parent for parent in reversed(cls.__mro__) if vars(parent).keys() >= set(RESERVED_NAMES))


def _parameter_names(cls: type) -> set[str]:
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {field.name for field in fields if "parameter" in field.metadata}


@cache_by_class
def _declared_names(cls: type) -> set[str]:
    """Return the names of the parameters, events and read-outs of `cls`."""
    return _parameter_names(cls) | declared_methods(cls, object).keys()
