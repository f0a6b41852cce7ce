"""How a public function declares its options, once, for both Python and the command line.

The signature gives each option's name, type and default. The docstring's `Args` gives its help:

    Args:
        window (STEPS): By default 7 days, 3 weeks or 1 month.
            R is constant over each window.

The word in brackets is optional, and stands for the value in `--help`. The first line is shown by both `--help` and
`help()`, and further lines only by `help()`. An option in `_SHARED` needs no entry, unless it has more to say. A
function with `**options` takes every field of `TableOptions`.
"""

from __future__ import annotations

import datetime
import inspect
import os
import re
import textwrap
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeAlias, TypeVar

from dengue_jax.errors import checks_keywords
from dengue_jax.tables import options

PathLike: TypeAlias = str | os.PathLike[str]
DateLike: TypeAlias = datetime.date | str

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


class Help(NamedTuple):
    """The help of one option. `text` may have several lines."""

    metavar: str | None
    text: str


_SHARED = {
    "cases": Help("CASES", "A table of case counts.\nA path, a pandas object or a result of `read`."),
    "study": Help("STUDY.toml", "The study file.\nOr a dict with the same keys."),
    "output": Help(None, "A .nc or .csv file.\nThe result is written there, as well as returned."),
    "start": Help("DATE", "The first date to use."),
    "until": Help("DATE", "The last date to use."),
    "incomplete": Help("N", "Set the last N periods aside, as not yet fully reported."),
    "progress": Help(None, "Show a progress bar on stderr."),
    "device": Help(None, "auto, cpu or gpu."),
    "scheduler": Help("ADDRESS", "Solve on this Dask cluster.\nThe scheduler's address, or a distributed.Client."),
    "workers": Help("N", "Solve on this many local Dask workers."),
}
_TABLE_HELP = {name: Help(field.metadata["metavar"], field.metadata["help"]) for name, field in options.FIELDS.items()}
_TABLE_PARAMETERS = [
    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type)
    for name, field in options.FIELDS.items()
]

_ARGS_SECTION = re.compile(r"\n\nArgs:(?:\n    .+)+|(?=\n\nRaises:)|\Z")  # or else where it belongs
_ENTRY = re.compile(r"^    (?P<name>\w+)(?: \((?P<metavar>\S+)\))?: (?P<text>.+(?:\n        .+)*)", re.MULTILINE)


def public(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Decorate a public function: complete its signature and docstring, and suggest a keyword if one is misspelt."""
    signature = inspect.signature(function)
    named = [parameter for parameter in signature.parameters.values() if parameter.name != "options"]
    known = _SHARED | parse_help(function)
    sections = _format_section("Args", {each.name: known[each.name] for each in named if each.name in known})
    if "options" in signature.parameters:
        sections += _format_section(f"Table options, for `{named[0].name}`", _TABLE_HELP)
        parameters = [*named, *_TABLE_PARAMETERS, signature.parameters["options"]]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    function.__doc__ = _ARGS_SECTION.sub(lambda _: sections, inspect.getdoc(function) or "", count=1)
    return checks_keywords(function)


def parse_help(function: Callable[..., object]) -> dict[str, Help]:
    """Return the help of each option that the docstring of `function` describes."""
    entries = _ENTRY.finditer(inspect.getdoc(function) or "")
    return {entry["name"]: Help(entry["metavar"], entry["text"].replace("\n        ", "\n")) for entry in entries}


def _format_section(title: str, helps: dict[str, Help]) -> str:
    entries = []
    for name, (metavar, text) in helps.items():
        label = f"{name} ({metavar})" if metavar else name
        entries.append(f"{label}: " + text.replace("\n", "\n    "))
    return f"\n\n{title}:\n" + textwrap.indent("\n".join(entries), "    ")
