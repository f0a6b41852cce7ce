"""Reads a study from a TOML file or a dict, and turns its faults into one clear line."""

import dataclasses
import json
import os
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from pydantic import BaseModel, ValidationError

from dengue_jax.core.model import Model
from dengue_jax.core.system import as_system
from dengue_jax.errors import InputError, located, suggest
from dengue_jax.study.schema import STUDY_FORMAT, Keys
from dengue_jax.tables.text import decode, read_bytes

StudyLike: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | Study"


@dataclasses.dataclass(frozen=True)
class Study:
    keys: Keys
    name: str  # what messages call it
    folder: Path  # what its paths are relative to
    text: str  # as JSON, for the attributes of a result
    model: Model | type[Model] | None = None  # if a dict held the model itself

    def path(self, name: str) -> Path:
        return self.folder / Path(name).expanduser()


def load_study(source: StudyLike) -> Study:
    if isinstance(source, Study):
        return source
    model = None
    if isinstance(source, Mapping):
        name, folder, content = "study", Path(), dict(source)
        given = content.get("model")
        if isinstance(given, Model) or (isinstance(given, type) and issubclass(given, Model)):
            model, content["model"] = (
                given,
                (given if isinstance(given, type) else type(as_system(given).bare_model)).__name__,
            )
    else:
        path = Path(source)
        name, folder, content = str(path), path.parent, read_toml(path)
    content = _plain(content)
    with located(f"{name}:"):
        if isinstance(version := content.get("format"), int) and version > STUDY_FORMAT:
            raise InputError(f"format = {version} is newer than this release reads. Upgrade dengue-jax.")
        try:
            keys = Keys.model_validate(content)
        except ValidationError as error:
            faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            raise InputError(_explain(faults[0])) from None
    return Study(keys, name, folder, json.dumps(content, default=str, ensure_ascii=False), model)


def read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path, limit=50_000_000)
    with located(f"{path}:"):
        try:
            return tomllib.loads(decode(data).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"this is not valid TOML: {error}.") from None


def _plain(value: Any) -> Any:
    """Arrays, tuples and paths as the lists and strings that TOML would give."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _explain(fault: Any) -> str:
    *parents, key = [part for part in fault["loc"] if isinstance(part, str) and part[:1] != "("] or [""]
    table = f"[{parents[0]}] {''.join(f'{parent}.' for parent in parents[1:])}" if parents else ""
    if fault["type"] == "extra_forbidden":
        where = table.rstrip(". ") or "the study"
        return f'{where} has no key "{key}". {suggest(key, _keys_under(Keys, parents))}'
    if fault["type"] == "missing":
        return f"{table}{key} is missing." + (' Add one, such as model = "sir_si".' if key == "model" else "")
    if fault["type"] == "value_error":
        return f"{table}{key}: {fault['ctx']['error']}." if parents else f"[{key}]: {fault['ctx']['error']}."
    shown = json.dumps(fault["input"], default=str, ensure_ascii=False)
    shown = shown if len(shown) < 60 else shown[:57] + "..."
    need = fault["msg"].replace("Input should", "it must").replace("a valid", "a").replace("a integer", "an integer")
    need = "it must be a table" if fault["type"] in ("model_type", "dict_type") else need[0].lower() + need[1:]
    return f"{table}{key} = {shown}, but {need}."


def _keys_under(annotation: Any, path: list[str]) -> list[str]:
    """The keys that are allowed in the table at `path`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
        return _keys_under(fields.get(path[0]), path[1:]) if path else list(fields)
    inner = path[1:] if typing.get_origin(annotation) is dict else path
    return [key for option in typing.get_args(annotation) for key in _keys_under(option, inner)]
