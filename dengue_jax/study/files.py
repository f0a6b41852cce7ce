"""The tables that a study names: how its keys read them, and messages in the words of those keys."""

import dataclasses
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from dengue_jax.errors import DengueWarning, InputError, collecting_warnings, warn
from dengue_jax.spelling import spelling
from dengue_jax.study.schema import FileKeys
from dengue_jax.study.source import Study
from dengue_jax.tables.columns import Columns, Reading, read_columns
from dengue_jax.tables.options import CHOICES

_FLAG = re.compile(r"""(?<![\w"/-])--([a-z][a-z-]*)(?: ("[^"]*"|[^\s"]*[^\s",.:;)]))?""")
_WORDS = {word for choices in CHOICES.values() for word in choices} | {"mm", "cm", "in", "C", "F", "K"}


def read_table(study: Study, keys: FileKeys, expected: Callable[[str], bool]) -> Columns:
    assert keys.file is not None
    reading = Reading(**{field.name: getattr(keys, field.name) for field in dataclasses.fields(Reading)})
    return read_columns(study.path(keys.file), reading, expected)


def as_keys(message: str, renamed: Mapping[str, str]) -> str:
    """`message` with each option of a command, such as --date-order dmy, as a study would write it."""

    def key(found: re.Match[str]) -> str:
        name, after = found[1].replace("-", "_"), found[2] or ""
        shown, value = renamed.get(name, name), after.strip('"')
        if name == "where" and "=" in value:
            return '{} = {{ "{}" = "{}" }}'.format(shown, *value.split("=", 1))
        if value.isdecimal() and name in ("header", "year", "skip"):
            return f"{shown} = {value}"
        if after.startswith('"') or value in _WORDS or re.search(r"[\d/,]", value):
            return f'{shown} = "{value}"'
        return f"`{shown}` {after}".rstrip()

    return _FLAG.sub(key, message)


@contextmanager
def in_keys(renamed: Mapping[str, str] | None = None, hint: str = "") -> Iterator[None]:
    """Reword the errors and warnings of the block by `as_keys`. `hint` says where such keys go."""

    def reworded(message: str) -> str:
        keyed = as_keys(message, renamed or {})
        return f"{keyed} {hint}".rstrip() if keyed != message or any(x in message for x in style.spelt) else message

    try:
        with (
            collecting_warnings(apart=True) as messages,
            warnings.catch_warnings(),
            spelling("study", renamed) as style,
        ):
            warnings.simplefilter("ignore", DengueWarning)
            yield
    except InputError as error:
        guessed = [
            message
            for message in messages
            if "--encoding" in message or "`encoding`" in message or "encoding = " in message
        ]  # which may be the cause
        raise InputError(reworded(" ".join([str(error), *guessed]))) from None
    for message in messages:
        warn(reworded(message))
