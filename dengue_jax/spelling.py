"""Name an option in a message as its reader writes it: in Python, on the command line, or in a study file.

    option("date_order", "dmy")    # date_order="dmy"    --date-order dmy    date_order = "dmy"
    option("date_order")           # `date_order`        --date-order        `date_order`

Python is the default. The command line and the reader of studies choose their own style with `spelling`.
"""

import dataclasses
import json
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Style = Literal["python", "command", "study"]


@dataclasses.dataclass(frozen=True)
class Spelling:
    """A style, the options that have another name in it, and every option that has been spelt in it so far.

    `table` names the second table of a function, such as "rain", while its options are the ones meant.
    """

    style: Style
    renamed: Mapping[str, str]
    spelt: set[str] = dataclasses.field(default_factory=set)
    table: str | None = None


_current: ContextVar[Spelling | None] = ContextVar("spelling", default=None)


@contextmanager
def spelling(style: Style | None = None, renamed: Mapping[str, str] | None = None) -> Iterator[Spelling]:
    """Inside the block, `option` writes in `style`, and calls each key of `renamed` by its value.

    Without a `style`, the enclosing block's style and names hold, and `renamed` adds to them.
    """
    outer = _current.get() or Spelling("python", {})
    inherited = outer.renamed if style is None else {}
    table = outer.table if style is None else None
    inner = Spelling(style or outer.style, {**inherited, **(renamed or {})}, table=table)
    token = _current.set(inner)
    try:
        yield inner
    finally:
        _current.reset(token)


@contextmanager
def options_of(table: str) -> Iterator[None]:
    """Inside the block, `option` names the options of a function's second table.

    For the table "rain", those are `--rain-value RR` on the command line and `rain_options={"value": "RR"}` in Python.
    """
    outer = _current.get() or Spelling("python", {})
    token = _current.set(dataclasses.replace(outer, table=table))
    try:
        yield
    finally:
        _current.reset(token)


def option(name: str, value: object = None) -> str:
    """Return the option `name`, with any `value`, as the current caller would write it.

    Args:
        name: the option's Python keyword, such as "date_order".
        value: text, a number, True for a flag, or a mapping for `where`.
    """
    current = _current.get() or Spelling("python", {})
    name = current.renamed.get(name, name)
    if current.table is not None:
        name, value = _nest(current.table, name, value, current.style)
    if current.style == "command":
        text = _as_flag(name, value)
    elif value is None:
        text = f"`{name}`"
    elif current.style == "study":
        text = f"{name} = {_as_toml(value)}"
    else:
        text = f"{name}={_as_python(value)}"
    current.spelt.add(text)
    return text


def without_equals(key: str) -> str:
    """Return a key of `where` less the "=" of its sign, since the form COLUMN=VALUE has that "=" already."""
    return key.removesuffix("=") if key.endswith((">=", "<=", "!=")) else key


def _nest(table: str, name: str, value: object, style: Style) -> tuple[str, object]:
    """Return the name and the value with which the caller sets an option of a second table."""
    if style == "command":
        return f"{table}_{name}", value
    if value is None:
        return f'{table}_options["{name}"]', None
    return f"{table}_options", {name: value}


def _as_flag(name: str, value: object) -> str:
    flag = "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        conditions = (f"{without_equals(key)}={item}" for key, item in value.items())
        return " ".join(f"{flag} {_shell_word(condition)}" for condition in conditions)
    return f"{flag} {_shell_word(str(value))}"


def _shell_word(text: str) -> str:
    """Quote `text` so that it stays one literal word when the message is pasted into a shell."""
    if re.fullmatch(r"[\w.,:=+/@%-]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'


def _as_python(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_python(key)}: {_as_python(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value)


def _as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_as_toml(key)} = {_as_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
