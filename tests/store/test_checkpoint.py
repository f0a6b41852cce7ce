"""Saved chunks: damage is always noticed, and each is read once."""

import json

import numpy as np
import pytest
import xarray as xr

import dengue_jax
from dengue_jax.store.checkpoint import Checkpoint, ChunkFolder

STUDY = {"model": "sir_si", "days": 10, "grid": {"eta": [0.1, 0.2]}}


def test_no_flipped_bit_in_a_header_changes_what_is_read(tmp_path):
    chunk = {"peak": np.arange(3000.0)}  # larger than what zipfile reads ahead
    with Checkpoint(tmp_path / "out.nc") as checkpoint:
        folder = checkpoint.begin("abc", 3000, 3000)
        folder.write(0, chunk)
        (file,) = folder.path.glob("*.npz")
        whole = file.read_bytes()
        np.testing.assert_equal(folder.read(0), chunk)
        for at in [*range(200), len(whole) // 2, *range(len(whole) - 350, len(whole))]:
            file.write_bytes(whole[:at] + bytes([whole[at] ^ 2]) + whole[at + 1 :])
            if (found := folder.read(0)) is not None:
                np.testing.assert_equal(found, chunk)


@pytest.mark.parametrize("damaged", [False, True])
def test_a_resume_reads_each_chunk_once_and_leaves_no_mark(tmp_path, monkeypatch, damaged):
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "finish", lambda self: None)
        first = dengue_jax.sweep(STUDY, tmp_path / "out.nc")
    (file,) = tmp_path.glob("*/*/*.npz")
    if damaged:
        file.write_bytes(b"")
    reads = []
    read = ChunkFolder.read
    monkeypatch.setattr(ChunkFolder, "read", lambda self, start: reads.append(start) or read(self, start))
    with pytest.warns(dengue_jax.DengueWarning) as caught:
        again = dengue_jax.sweep(STUDY, tmp_path / "out.nc")
    assert reads == [0] and any("1 saved chunk is damaged" in str(x.message) for x in caught) == damaged
    xr.testing.assert_identical(again, first)
    assert not json.loads(again.warnings)
