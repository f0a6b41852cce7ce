"""File systems without locks, and Windows as far as mocks can stand for it."""

import errno
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

import dengue_jax
from dengue_jax.api.sweeps import write_sweep
from dengue_jax.store import atomic
from dengue_jax.store.checkpoint import Checkpoint
from dengue_jax.store.results import write_result
from dengue_jax.tables import hdf5
from dengue_jax.tables.stored import open_result
from tests.store.test_checkpoint import STUDY
from tests.store.test_netcdf import COUNTS

NO_FLOCK = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n"


def refusing_library(monkeypatch, refuses):
    """Makes netCDF4 fail on the paths that `refuses`, as it does on other systems."""

    class Library:
        @staticmethod
        def Dataset(path, mode="r", **options):
            if "memory" not in options and refuses(str(path)):
                raise PermissionError(errno.EACCES, "Permission denied")
            return netCDF4.Dataset(path, mode, **options)

    monkeypatch.setattr(hdf5, "_library", lambda path: Library)


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, 524])
def lockless(request, tmp_path, monkeypatch):
    """A folder without locks, in a process that has loaded HDF5 with its own on."""
    if sys.platform != "linux":
        pytest.skip("it finds a descriptor's file in /proc")
    import fcntl

    folder = tmp_path / "mounted"
    flock = fcntl.flock
    folder.mkdir()

    def refuse(file, how):
        number = file if isinstance(file, int) else file.fileno()
        if folder in Path(f"/proc/self/fd/{number}").readlink().parents:
            raise OSError(request.param, "no locks")
        flock(file, how)

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.delenv(hdf5.LOCKING, raising=False)
    refusing_library(monkeypatch, lambda path: path.startswith(str(folder)))
    return folder


def test_a_sweep_works_without_locks_and_says_so(lockless):
    (lockless / "out.nc.parts").mkdir()
    (lockless / "out.nc.parts" / "lock").touch()  # as a kill leaves it
    with pytest.warns(dengue_jax.DengueWarning) as caught:
        result = dengue_jax.sweep(STUDY, lockless / "out.nc")
    assert [hdf5.LOCKING in str(x.message) for x in caught] == [True, False]
    assert "second sweep" in str(caught[1].message)
    xr.testing.assert_identical(result, dengue_jax.sweep(STUDY))
    assert list(lockless.iterdir()) == [lockless / "out.nc"]


@pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
def test_with_no_locks_in_the_temporary_folder_either_the_error_has_the_remedy(lockless, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(lockless))
    with pytest.raises(OSError, match=f"Set {hdf5.LOCKING}=FALSE"):
        dengue_jax.rt(COUNTS, lockless / "rt.nc")
    assert not list(lockless.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="it preloads a C library")
def test_the_commands_and_the_cache_work_where_every_lock_fails(tmp_path):
    (tmp_path / "no_flock.c").write_text(NO_FLOCK)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "no_flock.so", "no_flock.c"], cwd=tmp_path, check=True)
    (tmp_path / "study.toml").write_text('model = "sir_si"\ndays = 10\n')
    COUNTS.to_csv(tmp_path / "cases.csv", index=False)
    env = {key: value for key, value in os.environ.items() if key != hdf5.LOCKING}
    env |= {"LD_PRELOAD": str(tmp_path / "no_flock.so"), "DENGUE_JAX_CACHE": str(tmp_path / "cache")}
    for arguments in (["sweep", "study.toml"], ["rt", "cases.csv"], ["report", "study.nc"]):
        command = [sys.executable, "-m", "dengue_jax", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert ("without locks" in done.stderr) == (arguments[0] != "report")
    assert list((tmp_path / "cache").glob("*-cache"))
    assert xr.load_dataset(tmp_path / "cases-rt.nc").kind == "rt"


@pytest.mark.parametrize("name", ["año.nc", "año.csv"])
def test_on_windows_the_library_is_never_given_an_accent(tmp_path, monkeypatch, name):
    (folder := tmp_path / "São João").mkdir()
    monkeypatch.setattr(hdf5, "WINDOWS", True)
    refusing_library(monkeypatch, lambda path: not path.isascii())
    before = Path.cwd()
    write_sweep(STUDY, folder / name, False, "auto", None, None)
    assert list(folder.iterdir()) == [folder / name] and Path.cwd() == before
    write_result(result := dengue_jax.read(COUNTS), folder / "niños.nc")
    with open_result(folder / "niños.nc") as stored:
        xr.testing.assert_identical(stored.load(), result)
        assert "São" not in stored.encoding.get("source", "")


@pytest.mark.parametrize("refusals", [2, 99])
def test_an_output_that_is_held_open_is_waited_for_and_then_written_beside(tmp_path, monkeypatch, refusals):
    (path := tmp_path / "rt.csv").write_text("old")
    left = iter(range(refusals))
    replace = Path.replace

    def held(self, target):
        if target == path and next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(self, target)

    def write():
        with atomic.atomic_write(path) as scratch:
            scratch.write_text("new")

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(atomic, "_PAUSES", (0,) * 4)
    if refusals == 2:
        write()
        assert path.read_text() == "new" and list(tmp_path.iterdir()) == [path]
        return
    with pytest.raises(PermissionError, match=r"rt\.csv is open in a program") as caught:
        write()
    (kept,) = set(tmp_path.iterdir()) - {path}
    assert (path.read_text(), kept.read_text(), kept.suffix) == ("old", "new", ".csv")
    assert str(kept) in str(caught.value)


def test_the_checkpoint_goes_even_where_an_open_lock_cannot_be_removed(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    lock = tmp_path / "out.nc.parts" / "lock"
    unlink = os.unlink

    def unless_open(path, **options):
        if Path(path).name == "lock":
            with lock.open() as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        unlink(path, **options)

    monkeypatch.setattr(os, "unlink", unless_open)
    with Checkpoint(tmp_path / "out.nc") as checkpoint:
        checkpoint.begin("abc", 1, 1)
    assert not list(tmp_path.iterdir())
