"""Files that are replaced whole or not at all."""

import os
import secrets
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dengue_jax.errors import InputError


def check_writable(path: Path, suffixes: Sequence[str]) -> None:
    """Refuse an output that could not be written, before any work is spent on it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it, such as {path / ('result' + suffixes[0])}.")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name of the output must end in {' or '.join(suffixes)}.")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it, or choose another.")
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{path}: its folder cannot be written ({error.strerror}). Choose another."
        ) from None


@contextmanager
def replacing(path: Path, durable: bool = True, within: Path | None = None) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only once the block has ended well.

    A program that has the old file open keeps reading the old contents. If `durable`, the new ones are on
    the disk first. `within` is another folder on the same disk for the scratch file.
    """
    path = path.resolve()
    scratch = (within or path.parent) / f".{path.name[:100]}.{secrets.token_hex(4)}.tmp"
    try:
        yield scratch
        if durable:
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
        if path.exists():
            scratch.chmod(path.stat().st_mode)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def make_figure_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{folder} cannot hold the figures ({error.strerror}). Name another folder."
        ) from None
