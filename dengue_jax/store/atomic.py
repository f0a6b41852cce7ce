"""Checks that an output can be written, and replaces files whole or not at all."""

import os
import secrets
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dengue_jax.errors import InputError, warn
from dengue_jax.tables.hdf5 import LOCKING, has_locks

_PAUSES = (0.05, 0.2, 0.75, 0)  # seconds after each try at a rename
_MAX_STEM = 100  # characters of a name that are kept, so that a suffix still fits the file system's limit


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
        raise InputError(f"{path}: its folder cannot be written ({error.strerror}). Choose another.") from None
    if path.suffix.lower() == ".nc" and os.environ.get(LOCKING) not in ("FALSE", "0") and not has_locks(folder):
        warn(
            f"{path} is on a file system without locks. It will be written whole, but other programs may need "
            f"{LOCKING}=FALSE to open it there."
        )


def make_figure_folder(folder: Path) -> None:
    """Create `folder` if need be, and refuse it if it cannot be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder} cannot hold the figures ({error.strerror}). Name another folder.") from None


@contextmanager
def atomic_write(path: Path, durable: bool = True, within: Path | None = None) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only once the block has ended well.

    A program that has the old file open keeps reading the old contents. If `durable`, the new ones are on
    the disk first. `within` is another folder on the same disk for the scratch file.
    """
    path = path.resolve()
    ascii_name = path.name[:_MAX_STEM].encode("ascii", "ignore").decode()
    scratch = (within or path.parent) / f".{ascii_name}.{secrets.token_hex(4)}.tmp"
    try:
        yield scratch
        if durable:
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
        with suppress(OSError):  # there is no old file, or the file system has no modes
            scratch.chmod(path.stat().st_mode)
        _rename_with_retries(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def _rename_with_retries(scratch: Path, path: Path) -> None:
    # Windows renames nothing over an open file. A virus scanner soon lets go, but a spreadsheet does not.
    for pause in _PAUSES:
        with suppress(PermissionError):
            scratch.replace(path)
            return
        time.sleep(pause)
    fallback = path.with_stem(f"{path.stem[:_MAX_STEM]}-{secrets.token_hex(4)}")
    scratch.replace(fallback)
    raise PermissionError(
        f"{path} is open in a program, or is protected, so it was not replaced. The new file is {fallback}."
    )
