"""Result files, and how they replace older ones."""

import json
import tomllib

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax.store.results import write_result
from tests.studies import study_text, sweep_sir_si

OLD, NEW = (xr.Dataset({"peak": ("run", [x] * 1000)}) for x in (1.0, 2.0))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    study = tmp_path_factory.mktemp("results") / "study.toml"
    study.write_text(study_text(), encoding="utf-8")
    return dengue_jax.sweep(study, study.with_suffix(".nc")), study.with_suffix(".nc")


def test_plain_xarray_reads_back_the_same_result(written):
    result, path = written
    xr.testing.assert_identical(xr.load_dataset(path), result)


def test_every_type_of_value_comes_back_as_it_was(tmp_path):
    dates = np.array(["2020-01-05", "NaT", "1899-12-31"], "M8[s]")
    values = {
        "real": [1.5, np.nan, np.inf],
        "single": np.float32([1.5, np.nan, 0]),
        "flag": np.int8([0, -127, 5]),
        "yes": [True, False, True],
        "word": ["São João", "", "ঢাকা"],
        "object": np.array(["a", "", "NA"], object),
        "date": dates,
        "never": dates[[1, 1, 1]],
    }
    result = xr.Dataset(
        {name: ("time", x, {"long_name": "año"}) for name, x in values.items()}
        | {f"one_{name}": ((), np.asarray(x)[0]) for name, x in values.items()}
        | {"days": ("place", [1.0, np.nan], {"units": "day"}), "nothing": ("none", np.zeros(0))},
        {
            "time": np.array(["2020-01", "2020-02", "2020-03"], "M8[ns]"),
            "place": ["b", "a"],
            "latitude": ("place", [1.0, np.nan]),
            "unused": ("other", [1, 2]),
        },
        {"text": "ঢাকা", "empty": "", "whole": 3, "real": 0.5, "missing": np.nan},
    )
    for _ in range(2):  # the second time, with the encodings that xarray has read
        write_result(result, tmp_path / "result.nc")
        back = xr.load_dataset(tmp_path / "result.nc")
        xr.testing.assert_identical(back, result)
        assert list(back.data_vars) == list(result.data_vars)
        assert all(back[n].dtype == x.dtype for n, x in result.variables.items() if x.dtype.kind in "bif")
        result = back
    with netCDF4.Dataset(tmp_path / "result.nc") as file:
        assert file["real"][:].mask.tolist() == [False, True, False]


def test_the_file_is_netcdf4_and_status_is_a_cf_flag(written):
    with netCDF4.Dataset(written[1]) as file:
        assert file.data_model == "NETCDF4"
        meanings = dict(zip(file["status"].flag_values, file["status"].flag_meanings.split(), strict=True))
    assert meanings[0] == "ok"
    assert {"max_steps", "not_finite", "negative"} <= set(meanings.values())


def test_everything_has_units_and_a_long_name(written):
    for result in (xr.load_dataset(written[1]), sweep_sir_si([{}])):
        for name, variable in result.variables.items():
            assert variable.attrs["units"] and variable.attrs["long_name"], name


def test_the_attributes_say_what_made_the_result(written):
    attrs = xr.load_dataset(written[1]).attrs
    assert json.loads(attrs["study"]) == tomllib.loads(study_text())
    assert json.loads(attrs["versions"])["dengue-jax"] == dengue_jax.__version__
    assert {"jax", "diffrax"} <= json.loads(attrs["versions"]).keys()
    assert json.loads(attrs["solver"])["precision"] == "float64"
    assert attrs["format_version"] == 1 and attrs["device"]


def test_a_csv_has_one_row_for_each_run_and_time(written, tmp_path):
    result = written[0]
    write_result(result, tmp_path / "result.csv")
    table = pd.read_csv(tmp_path / "result.csv")
    assert len(table) == 2 * 74
    assert_allclose(table[table.eta == 0.2].I_h, result.I_h.sel(eta=0.2).squeeze())


def test_saving_over_an_open_file_spares_its_reader(tmp_path):
    path = tmp_path / "result.nc"
    write_result(OLD, path)
    with xr.open_dataset(path) as reader:
        write_result(NEW, path)
        xr.testing.assert_equal(reader.load(), OLD)
    xr.testing.assert_equal(xr.load_dataset(path), NEW)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("fault", "raised"), [(RuntimeError, OSError), (KeyboardInterrupt,) * 2])
def test_a_write_that_fails_halfway_leaves_the_old_result_and_no_litter(tmp_path, monkeypatch, fault, raised):
    path = tmp_path / "result.nc"
    write_result(OLD, path)
    before = path.read_bytes()

    def fail(*_):
        raise fault("NetCDF: HDF error")

    monkeypatch.setattr("dengue_jax.store.results.add_variables", fail)
    with xr.open_dataset(path), pytest.raises(raised):
        write_result(NEW, path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]
