"""Opens NetCDF4 files where the library alone cannot: without file locks, and under accents on Windows."""

import contextlib
import mmap
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

LOCKING = "HDF5_USE_FILE_LOCKING"
WINDOWS = sys.platform == "win32"


def has_locks(path: Path) -> bool:
    """Whether the file system of a file or folder grants locks. Many on clusters and networks do not."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=path) if path.is_dir() else path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:  # its number differs from one file system to the next
            return isinstance(error, BlockingIOError)
    return True


def _library(path: Path) -> Any:
    """netCDF4, with HDF5's locks off if `path` has none. HDF5 reads that setting only as it is loaded."""
    if "netCDF4" not in sys.modules and not has_locks(path):
        os.environ.setdefault(LOCKING, "FALSE")
    import netCDF4

    return netCDF4


def _misspelt(path: Path) -> bool:
    """On Windows the library garbles all but ASCII: github.com/Unidata/netcdf4-python/issues/1482."""
    return WINDOWS and not str(path.absolute()).isascii()


def in_reach(path: Path) -> bool:
    """Whether the library needs no help with an existing file or folder."""
    return has_locks(path) and not _misspelt(path)


def for_reading(path: Path) -> Any:
    netcdf = _library(path)
    try:
        return netcdf.Dataset(path)
    except OSError:
        if in_reach(path):
            raise
    with path.open("rb") as file:  # a map needs neither a name nor a lock, and is read only as needed
        return netcdf.Dataset("mapped", memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


@contextlib.contextmanager
def for_writing(path: Path, mode: Literal["w", "a"]) -> Iterator[Any]:
    """`path` is a file that nobody else uses, with a name in ASCII."""
    netcdf, misspelt = _library(path.parent), _misspelt(path)
    with contextlib.ExitStack() as stack:
        try:
            with contextlib.chdir(path.parent) if misspelt else contextlib.nullcontext():
                file = netcdf.Dataset(path.name if misspelt else path, mode)
        except OSError as error:
            if has_locks(path.parent):
                raise
            copy = stack.enter_context(_elsewhere(path))
            if not has_locks(copy.parent):
                raise OSError(
                    f"{path.parent} has no file locks, which HDF5 asks for. Set {LOCKING}=FALSE before starting."
                ) from error
            file = netcdf.Dataset(copy, mode)
        yield stack.enter_context(file)


@contextlib.contextmanager
def _elsewhere(path: Path) -> Iterator[Path]:
    """A stand-in for `path` in the temporary folder, for an HDF5 that was loaded with its locks on."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        if path.exists():
            shutil.copyfile(path, copy)
        yield copy
        shutil.copyfile(copy, path)
