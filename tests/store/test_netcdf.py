"""A result declares the CF conventions only if it meets them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dengue_jax
from dengue_jax.store import netcdf
from dengue_jax.store.netcdf import apply_cf_to_dataset, apply_cf_to_file, open_netcdf
from dengue_jax.store.results import write_result

COUNTS = pd.DataFrame({"date": pd.date_range("2020-01-05", periods=60, freq="7D"), "cases": 50})


def dataset(axis=(1, 2, 3), dim="eta", name="R0", units="1"):
    return xr.Dataset(
        {name: (dim, np.ones(len(axis)), {"units": units, "long_name": "a value"})},
        {dim: (dim, list(axis), {"units": "day", "long_name": "an axis"})},
        {"Conventions": "CF-1.10"},
    )


CASES = {
    "rising": (dataset(), True),
    "falling": (dataset((3, 2, 1)), True),
    "a rate": (dataset(units="1/day"), True),
    "unsorted": (dataset((1, 2, 3, 2.5)), False),
    "repeated": (dataset((1, 2, 2)), False),
    "words": (dataset(("a", "b")), False),
    "people": (dataset(units="people"), False),
    "people a day": (dataset(units="people/day"), False),
    "money": (dataset(units="USD"), False),
    "time from no date": (dataset(dim="time"), False),
    "an accent": (dataset(name="niños"), False),
    "names alike but for case": (dataset(dim="r0"), False),
}


@pytest.mark.parametrize(("result", "holds"), CASES.values(), ids=CASES)
def test_cf_is_declared_only_where_it_holds_and_nothing_else_changes(result, holds, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_BLOCK", 2)
    write_result(result, tmp_path / "result.nc")
    with open_netcdf(tmp_path / "result.nc", "a") as file:
        apply_cf_to_file(file)
    in_memory = result.copy(deep=True)
    apply_cf_to_dataset(in_memory)
    for labelled in (in_memory, xr.load_dataset(tmp_path / "result.nc")):
        xr.testing.assert_identical(labelled, result if holds else result.drop_attrs(deep=False))


def test_places_get_their_standard_names():
    result = dataset(name="latitude", units="degrees_north")
    apply_cf_to_dataset(result)
    assert result.latitude.standard_name == "latitude"


@pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
@pytest.mark.parametrize("command", [dengue_jax.read, dengue_jax.rt])
def test_a_dated_series_has_what_cf_asks_for(command, tmp_path):
    result = command(COUNTS, tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)
    with open_netcdf(tmp_path / "result.nc", "r") as file:
        assert file.title and file.history and "_FillValue" not in file["time"].ncattrs()
        assert file["time"].standard_name == "time" and file["time"].units.startswith("days since")
    assert ("Conventions" in result.attrs) == all(x.units == "1" for x in result.data_vars.values())


def test_a_look_at_an_older_checkpoint_does_not_repeat_its_claim(tmp_path):
    stored = Path(__file__).parent.parent / "compatibility" / "format1" / "unfinished.nc.parts"
    shutil.copytree(stored, tmp_path / stored.name)
    with pytest.warns(dengue_jax.DengueWarning, match="unfinished"):
        partial = dengue_jax.peek(tmp_path / "unfinished.nc", tmp_path / "partial.nc")
    assert partial.I_h.units == "people" and "Conventions" not in partial.attrs
