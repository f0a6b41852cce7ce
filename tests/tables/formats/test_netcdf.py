"""Gridded weather, laid out as the archives publish it."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax import InputError
from dengue_jax.tables import hdf5
from dengue_jax.tables.formats.sources import read_grid
from tests.store.test_file_systems import refusing_library

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
MONTHS = pd.date_range("2024-01-01", periods=3, freq="MS")
HEAT = np.array([[300.0, 301], [302, np.nan]])


def gridded(path, times=MONTHS, **variables):
    """Each variable is (values, unit), on latitudes 1 and -1 and longitudes 310 and 312."""
    shape = (len(times), 2, 2)
    dims = ("time", "lat", "lon")
    data = {n: (dims, np.broadcast_to(x, shape), {"units": unit}) for n, (x, unit) in variables.items()}
    xr.Dataset(data, {"time": times, "lat": [1.0, -1], "lon": [310.0, 312]}).to_netcdf(path)
    return path


@pytest.mark.parametrize(("at", "kelvin"), [("0.8,-48.2", 301), ("-1,310", 302), ("-2,-51,2,-47", 301)])
def test_a_point_is_the_nearest_and_an_area_the_mean_of_its_land(tmp_path, at, kelvin):
    path = gridded(tmp_path / "a.nc", t2m=(HEAT, "K"))
    assert_allclose(dengue_jax.read(path, at=at).temperature, [kelvin - 273.15] * 3)


@pytest.mark.parametrize(
    ("at", "words"),
    [
        (None, "4 points, at latitudes -1 to 1.*at=.LAT,LON"),
        ("-49,1", "far from its points"),
        ("-1,-48", "no values there"),
        ("5,-51,6,-47", "holds none"),
        ("Belém", "no place in degrees"),
    ],
)
def test_a_place_that_is_not_clear_is_refused(tmp_path, at, words):
    with pytest.raises(InputError, match=words):
        read_grid(gridded(tmp_path / "a.nc", t2m=(HEAT, "K")), at=at)


HOURS = pd.date_range("2024-01-01", periods=72, freq="h")
SINCE_MIDNIGHT = ((np.arange(72) - 1) % 24 + 1)[:, None, None] * (np.arange(72) > 0)[:, None, None] * 1e-3


@pytest.mark.parametrize(
    ("times", "variable", "millimetres"),
    [
        (MONTHS, {"tp": (0.002, "m")}, [62, 58, 62]),
        (MONTHS + pd.Timedelta(days=15.5), {"pr": (2 / 86400, "kg m-2 s-1")}, [62, 58, 62]),
        (MONTHS + pd.Timedelta(days=15), {"precip": (50, "mm/month")}, [50, 50, 50]),
        (HOURS[12::24], {"precip": (5, "mm/day")}, [5, 5, 5]),
        (HOURS, {"tp": (0.001, "m")}, [24, 24, 24]),
        (HOURS[::6], {"tp": (0.001, "m")}, [24, 24, 24]),
        (HOURS, {"tp": (SINCE_MIDNIGHT, "m")}, [23, 24, 24]),
    ],
)
def test_rain_is_in_millimetres_of_each_period(tmp_path, times, variable, millimetres):
    result = dengue_jax.read(gridded(tmp_path / "a.nc", times, **variable), at="1,-50", value="rain")
    assert_allclose(result.rain, millimetres, rtol=1e-4)


def test_the_files_of_a_zip_are_joined_and_drive_a_study(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(gridded(tmp_path / "a.nc", t2m=(HEAT, "K")), "instant.nc")
        archive.write(gridded(tmp_path / "b.nc", MONTHS + pd.Timedelta(hours=6), tp=(0.002, "m")), "sum.nc")
    grid = read_grid(tmp_path / "a.zip", at="1,-50")
    assert grid.rows[:2] == [["date", "t2m (K)", "tp (m/day)"], ["2024-01-01", "300", "0.002"]]
    study = {"model": "sir_si", "days": 30, "weather": {"file": tmp_path / "a.zip", "at": [1, -50]}}
    assert {"warming", "rain_effect"} <= dengue_jax.load_model(study).parameters().keys()


def test_packed_values_other_calendars_and_versions_are_decoded(tmp_path):
    values = np.array([[300.0, np.nan], [np.nan, 301]])
    time = ("time", [15.0, 45], {"units": "days since 2024-01-01", "calendar": "360_day"})
    data = xr.Dataset({"t2m": (("time", "expver"), values, {"units": "K"})}, {"time": time, "lat": 1, "lon": 2})
    packed = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 290, "_FillValue": -32767}
    data.to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC", encoding={"t2m": packed})
    assert read_grid(tmp_path / "a.nc").rows[1:] == [["2024-01-01", "300"], ["2024-02-01", "301"]]


def test_stations_are_chosen_by_position_and_members_by_label(tmp_path):
    values = 20 + np.arange(12.0).reshape(3, 2, 2)
    coords = {"time": MONTHS, "lat": ("site", [1, 2]), "lon": ("site", [5, 5]), "member": ["a", "b"]}
    xr.Dataset({"temp": (("time", "site", "member"), values, {"units": "degC"})}, coords).to_netcdf(tmp_path / "a.nc")
    assert_allclose(dengue_jax.read(tmp_path / "a.nc", at="2,5", where="member=a").temperature, [22, 26, 30])


def test_cru_names_are_known(tmp_path):
    path = gridded(tmp_path / "a.nc", pre=(50, "mm/month"), tmp=(26, "degrees Celsius"), stn=(8, ""))
    for value in ("rain", "pre"):
        assert_allclose(dengue_jax.read(path, at="1,310", value=value).rain, [50] * 3)
    assert_allclose(dengue_jax.read(path, at="1,310", value="temperature").temperature, [26] * 3)


@pytest.mark.parametrize("system", ["plain", "lockless", "windows"])
def test_it_opens_under_an_accent_and_without_locks(tmp_path, monkeypatch, system):
    (folder := tmp_path / "São Tomé").mkdir()
    path = gridded(tmp_path / "a.nc", t2m=(HEAT, "K")).rename(folder / "año.nc")
    if system != "plain":
        refusing_library(monkeypatch, lambda name: True)
        monkeypatch.setattr(hdf5, "has_locks", lambda path: system != "lockless")
        monkeypatch.setattr(hdf5, "WINDOWS", system == "windows")
    assert_allclose(dengue_jax.read(path, at="1,310").temperature, [300 - 273.15] * 3)
