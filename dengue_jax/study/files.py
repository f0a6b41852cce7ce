"""The files that a study names, or the data that a dict holds in their place, and how messages speak of them."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias, TypeGuard

from dengue_jax.errors import InputError, warn, withholding_warnings
from dengue_jax.lazy import pd, xr
from dengue_jax.spelling import spelling
from dengue_jax.study.schema import ReadingKeys
from dengue_jax.tables.columns import Columns, Reading, read_columns
from dengue_jax.tables.formats.sources import describe

InMemory: TypeAlias = "pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray"

_PLACEHOLDER = re.compile(r"<.+ (\w+) sha256:[0-9a-f]+>")  # as `Files.with_digests` writes it
_DIGEST_LENGTH = 16


@dataclasses.dataclass(frozen=True, eq=False)
class Files:
    """Finds what each key `file` of a study means. The user's objects in `data` are only ever read."""

    folder: Path  # what paths are relative to
    data: dict[str, InMemory] = dataclasses.field(default_factory=dict, repr=False)

    def add(self, data: InMemory, table: Sequence[str]) -> str:
        """Keep the `data` of a study's `table`, and return what stands for a file's name: "<weather DataFrame>"."""
        name = f"<{'.'.join(map(str, table))} {type(data).__name__}>"
        has_date_index = isinstance(data, pd.DataFrame | pd.Series) and isinstance(data.index, pd.DatetimeIndex)
        if has_date_index and data.index.name is None and "date" not in getattr(data, "columns", ()):
            data = data.rename_axis("date")  # a copy
        self.data[name] = data
        return name

    def with_digests(self, text: str) -> str:
        """Return a study's JSON `text` with a digest in each name that `add` gave, so that it changes with the data."""
        for name, data in self.data.items():
            placeholder = f"{name.removesuffix('>')} sha256:{_digest(data)}>"
            text = text.replace(json.dumps(name, ensure_ascii=False), json.dumps(placeholder, ensure_ascii=False))
        return text

    def source(self, file: str) -> Path | InMemory:
        """Return the path or the data that `file` names."""
        if file in self.data:
            return self.data[file]
        placeholder = _PLACEHOLDER.fullmatch(file)
        if placeholder:
            raise InputError(f"{file} is not a file: it stands for a {placeholder[1]}. Put that back in its place.")
        return self.folder / Path(file).expanduser()

    def location(self, file: str) -> str:
        """Return the path of `file`, or the name of its data, for a message."""
        return file if file in self.data else str(self.source(file))

    def read_columns(self, keys: ReadingKeys, expected: Callable[[str], bool]) -> Columns:
        """Return the table that `keys` describe. `expected` knows the headings that the caller looks for."""
        assert keys.file is not None
        reading = Reading(**{field.name: getattr(keys, field.name) for field in dataclasses.fields(Reading)})
        return read_columns(self.source(keys.file), reading, expected)


def is_data(value: object) -> TypeGuard[InMemory]:
    """Return whether `value` is a pandas or xarray object, without importing either."""
    if "pandas" in sys.modules and isinstance(value, pd.DataFrame | pd.Series):
        return True
    return "xarray" in sys.modules and isinstance(value, xr.Dataset | xr.DataArray)


def _digest(data: InMemory) -> str:
    """Return a hash of the labels and values of `data`, which is the same in every process."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return hashlib.sha256(data.to_csv(lineterminator="\n").encode()).hexdigest()[:_DIGEST_LENGTH]
    dataset = data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
    digest = hashlib.sha256(json.dumps(dataset.attrs, default=str).encode())
    for name, variable in dataset.variables.items():
        values = variable.values.astype(str) if variable.dtype == object else variable.values
        digest.update(json.dumps([name, variable.dims, values.shape, variable.attrs], default=str).encode())
        digest.update(values.tobytes())
    return digest.hexdigest()[:_DIGEST_LENGTH]


@contextmanager
def reading(file: str, renamed: Mapping[str, str] | None = None, hint: str = "") -> Iterator[None]:
    """Inside the block, the table reader's errors and warnings name `file`, and give options as a study's keys.

    `renamed` has the options whose keys have other names. `hint` follows a message that names a key.
    """
    unnamed = f"{describe(None)}:"  # what the reader calls data in memory

    def reword(message: str) -> str:
        if message.startswith(unnamed):
            message = f"{file}:{message.removeprefix(unnamed)}"
        return f"{message} {hint}" if hint and any(key in message for key in style.spelt) else message

    try:
        with withholding_warnings() as messages, spelling("study", renamed) as style:
            yield
    except InputError as error:
        # A wrong guess at the encoding may be the cause.
        guesses = [message for message in messages if "`encoding`" in message or "encoding = " in message]
        raise InputError(reword(" ".join([str(error), *guesses]))) from None
    for message in messages:
        warn(reword(message))
