"""Finds a model by name: a built-in, or a class in a user's Python file."""

import hashlib
import linecache
import sys
import traceback
from pathlib import Path
from types import ModuleType

from dengue_jax.builtin import BUILT_IN
from dengue_jax.core.model import Model
from dengue_jax.errors import InputError, suggest
from dengue_jax.tables.text import decode, read_bytes


def find_model(name: str, folder: Path = Path()) -> type[Model]:
    """The class that `name` means: "sir_si", "file.py:Class", or "file.py" if that defines only one."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    file, _, wanted = (name, "", "") if name.endswith(".py") else name.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f'there is no model "{name}". {suggest(name, BUILT_IN)} `dengue-jax models` lists them.')
    module = _run(folder / Path(file).expanduser())
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Model) and value.__module__ == module.__name__
    }
    if not wanted and len(classes) == 1:
        return next(iter(classes.values()))
    if wanted not in classes:
        missing = f'no Model subclass "{wanted}"' if wanted else f'{len(classes)} models: write "{file}:Class"'
        raise InputError(f"{file} defines {missing}. {suggest(wanted, classes)}")
    return classes[wanted]


def _run(path: Path) -> ModuleType:
    """Run a model file, once for each content: the same text gives the same classes, and no recompiling."""
    source = decode(read_bytes(path, limit=10_000_000))
    name = f"dengue_jax_user_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    linecache.checkcache(str(path))
    sys.path.insert(0, str(path.parent))  # as for a script, files beside it can be imported
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:  # the user's own code can raise anything
        del sys.modules[name]
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line, cause = (error.lineno, error.msg) if isinstance(error, SyntaxError) else ([0, *lines][-1], error)
        raise InputError(f"{path}, line {line}: {type(error).__name__}: {cause}") from error
    finally:
        sys.path.remove(str(path.parent))
    return module
