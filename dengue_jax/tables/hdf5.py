"""Opening NetCDF4 files where the library alone cannot: without file locks, and under accents on Windows."""

from __future__ import annotations

import contextlib
import mmap
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import netCDF4

LOCKING = "HDF5_USE_FILE_LOCKING"
WINDOWS = sys.platform == "win32"


def has_locks(path: Path) -> bool:
    """Return whether the file system of a file or folder grants locks. Many on clusters and networks do not."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=path) if path.is_dir() else path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:  # its number differs from one file system to the next
            return isinstance(error, BlockingIOError)
    return True


def _library(path: Path) -> ModuleType:
    """Return netCDF4, with HDF5's locks off if `path` has none. HDF5 reads that setting only as it is loaded."""
    if "netCDF4" not in sys.modules and not has_locks(path):
        os.environ.setdefault(LOCKING, "FALSE")
    import netCDF4

    return netCDF4


def _is_garbled(path: Path) -> bool:
    """Return whether the library would garble `path`, as it does all but ASCII on Windows (netcdf4-python bug 1482)."""
    return WINDOWS and not str(path.absolute()).isascii()


def opens_directly(path: Path) -> bool:
    """Return whether the library can open an existing file or folder without help."""
    return has_locks(path) and not _is_garbled(path)


def for_reading(path: Path) -> netCDF4.Dataset:
    """Return the NetCDF file at `path`, open for reading."""
    netcdf = _library(path)
    try:
        return netcdf.Dataset(path)
    except OSError:
        if opens_directly(path):
            raise
    with path.open("rb") as file:  # a map needs neither a name nor a lock, and is read only as needed
        return netcdf.Dataset("mapped", memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


@contextlib.contextmanager
def for_writing(path: Path, mode: Literal["w", "a"]) -> Iterator[netCDF4.Dataset]:
    """Open a NetCDF file to write or append to. Nobody else may use it, and its name must be in ASCII."""
    netcdf = _library(path.parent)
    garbled = _is_garbled(path)
    with contextlib.ExitStack() as stack:
        try:
            with contextlib.chdir(path.parent) if garbled else contextlib.nullcontext():
                file = netcdf.Dataset(path.name if garbled else path, mode)
        except OSError as error:
            if has_locks(path.parent):
                raise
            copy = stack.enter_context(_temporary_copy(path))
            if not has_locks(copy.parent):
                raise OSError(
                    f"{path.parent} has no file locks, which HDF5 asks for. Set {LOCKING}=FALSE before starting."
                ) from error
            file = netcdf.Dataset(copy, mode)
        yield stack.enter_context(file)


@contextlib.contextmanager
def _temporary_copy(path: Path) -> Iterator[Path]:
    """Yield a stand-in for `path` in the temporary folder, for an HDF5 that was loaded with its locks on."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        if path.exists():
            shutil.copyfile(path, copy)
        yield copy
        shutil.copyfile(copy, path)
