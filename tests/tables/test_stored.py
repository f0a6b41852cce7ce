"""A result of `read` is a source too, and gives back the very series that was read."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import dengue_jax
from dengue_jax import InputError
from dengue_jax.tables.columns import read_columns
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_series
from dengue_jax.tables.stored import series_to_dataset

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
TABLES = {
    "gap": ("date,cases|2024-01-01,5|2024-01-02,1|2024-01-04,2", {}),
    "one month": ("month,cases|2024-02,5", {}),
    "long week": ("year,week,cases|2020,51,5|2020,52,6|2021,1,7", {"weeks": "january"}),
    "steps": ("step,cases|3,5|4,6|6,7", {"period": "week"}),
    "negative": ("month,cases|2023-01,20|2023-02,-5|2023-03,9", {"negative": "keep"}),
    "dekads": ("date,rain (in)|2023-02-11,5|2023-02-21,6|2023-03-01,7", {}),
    "a code for missing": ("date,rain (cm)|2023-01,999.9|2023-02,888.8|2023-03,7", {"unit": "cm"}),
    "hot": ("date,temp (F)|2024-01-01,120|2024-01-02,122", {"unit": "F"}),
}


@pytest.fixture
def saved(tmp_path):
    def save(name):
        text, options = TABLES[name]
        (tmp_path / "a.csv").write_text(text.replace("|", "\n"))
        return tmp_path / "a.csv", options

    return save


def assert_same(series, expected):
    assert (series.name, series.period, series.dated) == (expected.name, expected.period, expected.dated)
    for field in ("starts", "ends", "values"):
        assert_array_equal(getattr(series, field), getattr(expected, field))


@pytest.mark.parametrize("name", TABLES)
def test_a_result_its_variable_and_its_file_are_the_series_that_was_read(saved, tmp_path, name):
    path, options = saved(name)
    series = read_series(path, None, TableOptions(**options))
    result = dengue_jax.read(path, tmp_path / "a.nc", **options)
    for source in (result, tmp_path / "a.nc", dengue_jax.read(result), series_to_dataset(series)[series.name]):
        assert_same(read_series(source), series)


def test_a_slice_that_ends_in_a_long_week_keeps_its_length(saved):
    path, options = saved("long week")
    series = read_series(path, None, TableOptions(**options))
    part = read_series(series_to_dataset(series).cases.sel(time=slice("2020-12-01", "2020-12-31")))
    assert_same(part, series.between(None, "2020-12-31"))
    assert str(part.ends[-1]) == "2021-01-01"


def test_gaps_and_negative_counts_may_still_be_settled(saved):
    result = dengue_jax.read(saved("gap")[0])
    assert list(dengue_jax.read(result, gaps="zero").cases) == [5, 1, 0, 2]
    assert np.isnan(result.cases[2])
    result = dengue_jax.read(saved("negative")[0], negative="keep")
    with pytest.raises(InputError, match='2023-02-01.*negative="zero"'):
        read_series(result, "cases")
    assert list(read_series(result, "cases", TableOptions(negative="zero")).values) == [20, 0, 9]


def test_a_resampled_result_is_read_by_its_new_dates(saved):
    daily = dengue_jax.read(saved("gap")[0]).reindex(time=np.arange("2024-01-01", "2024-04-01", dtype="M8[D]"))
    series = read_series(daily.resample(time="MS").sum(keep_attrs=True))
    assert (series.period, list(series.values)) == ("month", [8, 0, 0])


def test_a_result_has_columns_too(saved):
    assert read_columns(dengue_jax.read(saved("gap")[0])).cells["cases"] == ["5", "1", "", "2"]


def test_what_is_no_table_of_the_kind_needed_is_refused(saved, tmp_path):
    with pytest.raises(InputError, match="holds rain, but cases is needed"):
        dengue_jax.rt(dengue_jax.read(saved("dekads")[0]))
    with pytest.raises(InputError, match="not a result of read"):
        read_series(xr.DataArray([1, 2]))
    sweep = xr.Dataset({"cases": ("time", [1, 2])}, attrs={"kind": "sweep", "format_version": 1})
    sweep.to_netcdf(tmp_path / "sweep.nc")
    for source in (sweep, tmp_path / "sweep.nc"):
        with pytest.raises(InputError, match="a result of sweep, and not a table"):
            read_series(source)
