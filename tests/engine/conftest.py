"""A finished and a killed sweep of the study in processes.py."""

import shutil
import signal

import pytest

import dengue_jax
from tests.engine.processes import chunks, start, wait_until, write_study


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    write_study(folder := tmp_path_factory.mktemp("unbroken"))
    return dengue_jax.sweep(folder / "study.toml")


@pytest.fixture(scope="session")
def killed(tmp_path_factory, unbroken):
    """A folder in which a sweep was killed after two chunks, and a second one refused before that."""
    write_study(folder := tmp_path_factory.mktemp("killed"))
    process = start(folder)
    wait_until(lambda: len(chunks(folder)) >= 2, process)
    process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(dengue_jax.InputError, match="another sweep is writing"):
            dengue_jax.sweep(folder / "study.toml", folder / "out.nc")
    finally:
        process.kill()
        process.communicate()
    return folder


@pytest.fixture
def folder(tmp_path, killed):
    return shutil.copytree(killed, tmp_path / "copy")
