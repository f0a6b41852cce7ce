"""Derive a command's arguments and flags from the public function that it calls.

The names, types, defaults and help are the function's: see dengue_jax/api/declaration.py.
"""

import functools
import inspect
import re
from collections.abc import Callable, Collection
from inspect import Parameter
from pathlib import Path
from typing import Annotated

import typer

from dengue_jax.api.declaration import Help, parse_help
from dengue_jax.runtime import keep_off_gpus
from dengue_jax.spelling import option, options_of, spelling
from dengue_jax.tables.options import FIELDS as TABLE_OPTIONS

Command = Callable[..., None]

RENAMED = {"start": "from"}  # keywords whose flag has another name

# What the command line parses, by the words of an annotation. In a union, the earliest in this table decides.
_PARSED_TYPES = {
    "Sequence[str]": list[str],
    "PathLike": Path,
    "TableSource": Path,
    "StudyLike": Path,
    "DateLike": str,
    "str": str,
    "float": float,
    "int": int,
    "bool": bool,
}
_SHOWN_FOR_SECOND_TABLE = ("value", "date", "unit", "where")  # the rest work too, and messages may name them


def derive_command(function: Callable[..., object], body: Command, omit: Collection[str] = ()) -> Command:
    """Return a command for typer that takes the options of `function`, but for `omit`, and passes them to `body`.

    The function's first parameter is the command's argument. A parameter of `body` with an `Annotated` type is the
    command's own: it replaces the function's of that name, or is added. Options that are not set are not passed.
    """
    helps = parse_help(function)
    parameters: dict[str, Parameter] = {}
    second_tables = []
    with spelling("command", RENAMED):
        for name, declared in inspect.signature(function).parameters.items():
            if name in omit or declared.kind is Parameter.VAR_KEYWORD:
                continue
            if name.endswith("_options"):
                second_tables.append(name.removesuffix("_options"))
                parameters |= _second_table_flags(second_tables[-1])
            else:
                parameters[name] = _derive(declared, helps.get(name, Help(None, "")), is_argument=not parameters)
    for name, own in inspect.signature(body).parameters.items():
        if hasattr(own.annotation, "__metadata__"):
            parameters[name] = own.replace(kind=Parameter.KEYWORD_ONLY)

    @functools.wraps(body)
    def command(**parsed: object) -> None:
        given = {name: value for name, value in parsed.items() if value not in (None, [])}
        for table in second_tables:
            flags = {name: given.pop(f"{table}_{name}", "") for name in TABLE_OPTIONS}
            given[f"{table}_options"] = {name: value for name, value in flags.items() if value != ""}
        body(**given)

    command.__doc__ = body.__doc__ or (function.__doc__ or "").partition("\n")[0]
    command.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    command.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return command


def _derive(declared: Parameter, help: Help, is_argument: bool) -> Parameter:
    """Return a parameter of a public function in the form that typer reads."""
    name = declared.name
    first_line = help.text.partition("\n")[0]
    text = re.sub(r"`(\w+)`", lambda keyword: option(keyword[1]), first_line)
    if is_argument:
        info = typer.Argument(metavar=help.metavar, help=text)
    elif name == "progress":
        info = typer.Option("--quiet", "-q", help="Show no progress bar.", callback=_negate)
    else:
        flags = ("--output", "-o") if name == "output" else (option(name),)
        info = typer.Option(*flags, metavar=help.metavar, help=text, callback=_choose_callback(declared))
    # A result records the table options that were given, so none may be filled in with its default.
    default = None if name in TABLE_OPTIONS else declared.default
    return _typer_parameter(name, declared.annotation, default, info)


def _second_table_flags(table: str) -> dict[str, Parameter]:
    """Return the flags that stand for a parameter such as `rain_options`: --rain-value, --rain-date and so on."""
    parameters = {}
    for name, field in TABLE_OPTIONS.items():
        text = f"{option(name)}, for the {table} table."
        hidden = name not in _SHOWN_FOR_SECOND_TABLE
        with options_of(table):
            info = typer.Option(option(name), metavar=field.metadata["metavar"], help=text, hidden=hidden)
        parameters[f"{table}_{name}"] = _typer_parameter(f"{table}_{name}", str(field.type), None, info)
    return parameters


def _typer_parameter(name: str, annotation: str, default: object, info: object) -> Parameter:
    """Return a parameter for typer. `annotation` is left as text, since evaluating it would import pandas."""
    members = annotation.split(" | ")
    parsed_types = [parsed for word, parsed in _PARSED_TYPES.items() if word in members]
    if not parsed_types:
        raise TypeError(f"the command line cannot parse `{name}: {annotation}`. Add its type to _PARSED_TYPES.")
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[parsed_types[0], info])


def _choose_callback(declared: Parameter) -> Callable[..., object] | None:
    if declared.name in ("device", "scheduler", "workers"):
        return _release_gpus
    return _number_or_text if declared.annotation.startswith("float | str") else None


def _release_gpus(choice: str | int | None) -> str | int | None:
    """On the CPU, or with workers to solve, the command's own process has no use for a GPU."""
    if choice not in (None, "auto", "gpu"):
        keep_off_gpus()
    return choice


def _number_or_text(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _negate(quiet: bool) -> bool:
    return not quiet
