"""The result of `read` serves as the counts of each analysis, and each table's options are named apart."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dengue_jax
from tests.analysis.test_forecast import PEOPLE, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")


@pytest.fixture(autouse=True)
def _tables_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    synthetic("MS", years=3, size=200.0).to_csv("cases.csv", index=False)
    days = pd.date_range("2011-01-01", "2014-12-31", name="date")
    rain = 6 + 5 * np.sin(2 * np.pi * days.day_of_year / 365)
    pd.DataFrame({"rain (mm)": rain}, days).to_csv("rain.csv")


@pytest.mark.parametrize("form", ["Dataset", "DataArray", "file"])
@pytest.mark.parametrize(("name", "arguments"), [("rt", {}), ("forecast", {"population": PEOPLE, "samples": 5})])
def test_a_result_of_read_gives_the_numbers_of_its_table(name, arguments, form):
    counts = dengue_jax.read("cases.csv", "read.nc")
    source = {"Dataset": counts, "DataArray": counts["cases"], "file": "read.nc"}[form]
    analyse = getattr(dengue_jax, name)
    result = analyse(source, "result.nc", **arguments)
    expected = analyse("cases.csv", **arguments)
    xr.testing.assert_identical(result, expected.assign_attrs(source="read.nc" if form == "file" else "the table"))


@pytest.mark.slow
def test_results_of_read_are_fitted_as_their_tables_are():
    result = dengue_jax.fit(dengue_jax.read("cases.csv"), "fit.nc", population=PEOPLE, rain=dengue_jax.read("rain.csv"))
    xr.testing.assert_equal(result, dengue_jax.fit("cases.csv", population=PEOPLE, rain="rain.csv"))
    assert json.loads(result.attrs["inputs"]) == {"cases": "Dataset", "rain": "Dataset"}


@pytest.mark.slow
def test_a_result_of_read_gives_the_outlook_of_its_table():
    result = dengue_jax.outlook(dengue_jax.read("cases.csv"), "page.html", population=PEOPLE)
    expected = dengue_jax.outlook("cases.csv", population=PEOPLE)
    xr.testing.assert_identical(result, expected.assign_attrs(source="the table"))


@pytest.mark.parametrize(
    ("name", "flag"), [("value", "--rain-value"), ("unit", "--rain-unit"), ("date_order", "--rain-date-order")]
)
def test_a_bad_option_of_the_rain_table_is_named_as_it_was_given(cli, name, flag):
    with pytest.raises(dengue_jax.InputError, match=rf'rain_options\["{name}"\]'):
        dengue_jax.fit("cases.csv", population=PEOPLE, rain="rain.csv", rain_options={name: "nonsense"})
    outcome = cli("fit", "cases.csv", "--population", PEOPLE, "--rain", "rain.csv", flag, "nonsense")
    assert outcome.code == 2
    assert flag in outcome.stderr
