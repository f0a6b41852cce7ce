"""Dates far from the rest, seasons over two years, week 0, multi-line cells, and Open-Meteo. All are synthetic."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dengue_jax
from dengue_jax import DengueWarning, InputError
from dengue_jax.spelling import option, spelling
from dengue_jax.study.schema import SeriesKeys, table_options

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
FAULTS = Path(__file__).parent / "faults"


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        path = tmp_path / "table.txt"
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        return dengue_jax.read(path, **options)

    return read_text


def first_day(result):
    return str(result.time.values[0])[:10]


def test_birth_dates_as_onset_are_named_with_an_option_that_leaves_them_out():
    path = FAULTS / "birth_dates_as_onset.csv"
    options = {"date": "DT_SIN_PRI", "count_rows": True}
    with pytest.warns(DengueWarning, match='Rows 42, 202 .*where={"DT_SIN_PRI>=": "2024-01-07"}'):
        dengue_jax.read(path, **options)
    with warnings.catch_warnings(action="error"):
        result = dengue_jax.read(path, where="DT_SIN_PRI>=2024-01-07", **options)
    assert result.cases.sum() == 298
    assert first_day(result) == "2024-01-07"


DAYS = "|".join(f"{day:02}/03/2024,{day % 4}" for day in range(1, 25))
WEEKS = "|".join(f"2021,{week},{week % 4}" for week in range(1, 25))


@pytest.mark.parametrize(
    "text",
    [
        f"date,cases|25/03/2023,9|{DAYS}",
        f"date,rain|25/03/2042,9|{DAYS}",
        f"year,week,cases|2012,25,9|{WEEKS}",
        f"year,week,cases|2012,25,9|2002,26,9|{WEEKS}",
        "month,cases|2031-01,9|"
        + "|".join(f"{month},{month.month % 4}" for month in pd.period_range("2011-01", "2012-12", freq="M")),
    ],
)
def test_the_option_in_the_warning_of_a_mistyped_year_works(read, text):
    with pytest.warns(DengueWarning) as caught:
        read(text)
    (condition,) = re.findall(r"Rows? 2.* where=(\{.*\})", "\n".join(str(each.message) for each in caught))
    assert read(text, where=json.loads(condition)).sizes["time"] == 24


def test_an_address_over_two_lines_is_one_cell():
    result = dengue_jax.read(FAULTS / "address_over_two_lines.csv")
    assert result.cases.sum() == 124
    assert result.sizes["time"] == 8


@pytest.mark.parametrize(
    "text",
    [
        'date,cases,address|2024-01-01,5,"Road 5|Block 2, Lane 3, City"|2024-01-02,6,x',
        'date;address;cases|2024-01-01;"a, 1|b, 2|c, 3||d, 4";5|2024-01-02;"a, 1|b, 2|c, 3";6',
        'date,address,cases|2024-01-01,"the ""Lake"", 1,2,3|4,5,6",5|2024-01-02,x,6',
    ],
)
def test_valid_quoted_cells_may_hold_anything(read, text):
    assert_array_equal(read(text).cases, [5, 6])


@pytest.mark.parametrize(
    "text",
    [
        'date,place,cases|2024-01-01,"a,5|2024-01-02,a,6|2024-01-03,a,7',
        'date,place,cases|2024-01-01,a,4|2024-01-02,",5|2024-01-03,",6|2024-01-04,a,7',
        'date,place,cases|2024-01-01,"a,5|2024-01-02,"a",6|2024-01-03,a,7',
    ],
)
def test_a_stray_quote_that_swallows_records_is_refused(read, text):
    with pytest.raises(InputError, match="opened and not closed"):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("season,week,cases|2012/2013,51,1|2012/2013,52,2|2012/2013,1,3|2012/2013,2,4", {}, "2012-12-16"),
        ("season,week,cases|2012/13,2,4|2012/13,1,3|2012/13,52,2|2012/13,51,1", {}, "2012-12-16"),
        ("year,month,cases|2011-12,Nov,1|,Dec,2|,Jan,3|,Feb,4", {}, "2011-11-01"),
        ("ano,mes,casos|2012-13,1,3|,2,4|,11,1|,12,2", {"season_start": 7}, "2012-11-01"),
        ("season,month,cases|2011/2012,5,1|,6,2|2012/2013,7,3|,8,4", {"season_start": 7}, "2012-05-01"),
        ("season,year,week,cases|" + "|".join(f"2012/2013,2013,{n},{n}" for n in range(1, 5)), {}, "2012-12-30"),
        ("season,date,cases|" + "|".join(f"2012/2013,2013-01-0{n},{n}" for n in range(1, 5)), {}, "2013-01-01"),
        ("season,Nov,Dec,Jan,Feb|2012/2013,1,2,3,4", {}, "2012-11-01"),
        ("month,2012/2013,2013/2014|Nov,1,|Dec,2,|Jan,3,|Feb,4,", {}, "2012-11-01"),
    ],
)
def test_the_weeks_or_months_of_a_season_run_over_the_new_year(read, text, options, first):
    result = read(text, **options)
    assert first_day(result) == first
    assert_array_equal(result.cases[:4], [1, 2, 3, 4])


def test_a_season_whose_rows_do_not_show_its_start_is_asked_about(read):
    with pytest.raises(InputError, match="season_start"):
        read("season,week,cases|" + "|".join(f"2012/2013,{week},3" for week in range(1, 53)))


@pytest.mark.parametrize(("code", "weekday", "options"), [("%U", "SUN", {}), ("%W", "MON", {"weeks": "iso"})])
def test_week_0_completes_the_last_week_of_the_year_before(code, weekday, options):
    days = pd.date_range("2019-11-01", "2024-02-01")
    daily = pd.Series(np.random.default_rng(0).poisson(5, len(days)), days, name="cases")
    table = daily.groupby([days.year.rename("year"), days.strftime(code).astype(int).rename("week")]).sum()
    weekly = daily.resample(f"W-{weekday}", label="left", closed="left").sum()
    result = dengue_jax.read(table.reset_index(), **options)
    assert_array_equal(result.time, weekly.index)
    assert_array_equal(result.cases, weekly)


def test_week_0_in_other_tables(read):
    assert_array_equal(read("week,cases|2020-W52,5|2021-W00,1|2021-W01,7").cases, [6, 7])
    assert_array_equal(read("SE,casos|202100,1|202101,7|202102,3").cases, [1, 7, 3])
    assert_allclose(read("year,week,temperature|2020,52,27|2021,0,20|2021,1,26").temperature, [25, 26])
    assert first_day(read("year,week,cases|2023,0,5|2023,1,6", weeks="january")) == "2023-01-01"
    with pytest.raises(InputError, match='2023 has no week 0.*weeks="january"'):
        read("year,week,cases|2023,0,5|2023,1,6", weeks="epi")


DAILY = {
    "latitude": -7.0,
    "longitude": 110.4,
    "utc_offset_seconds": 25200,
    "daily_units": {"time": "iso8601", "temperature_2m_mean": "°F", "precipitation_sum": "inch"},
    "daily": {"time": ["2024-01-01", "2024-01-02"], "temperature_2m_mean": [86, 77], "precipitation_sum": [1, None]},
}
HOURLY = {
    "hourly_units": {"time": "unixtime", "temperature_2m": "°C", "precipitation": "mm"},
    "hourly": {
        "time": [1704042000 + 3600 * hour for hour in range(48)],  # from midnight of 2024-01-01, seven hours east
        "temperature_2m": [26] * 24 + [28] * 24,
        "precipitation": [0.5, 0] * 24,
    },
}


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (DAILY, {"value": "temperature"}, [30, 25]),
        (DAILY, {"value": "rain"}, [25.4, np.nan]),
        (DAILY | HOURLY, {"value": "temperature", "sheet": "hourly"}, [26, 28]),
        (DAILY | HOURLY, {"value": "rain", "sheet": "hourly"}, [6, 6]),
        ([DAILY, DAILY], {"value": "temperature", "where": "location_id=1"}, [30, 25]),
    ],
)
def test_open_meteo_json(read, content, options, expected):
    result = read(json.dumps(content), **options)
    assert first_day(result) == "2024-01-01"
    assert_allclose(result[options["value"]], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (DAILY | HOURLY, "daily, hourly.*sheet"),
        ([DAILY, DAILY], "location_id"),
        (DAILY | {"daily": DAILY["daily"] | {"precipitation_sum": [1]}}, "lists of one length"),
    ],
)
def test_open_meteo_json_in_doubt(read, content, message):
    with pytest.raises(InputError, match=message):
        read(json.dumps(content), value="temperature")


@pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
def test_two_seasons_across_the_top_are_not_taken_for_weeks_that_restart_in_january(tmp_path):
    rows = [f"{week},{week},{100 + week}" for week in [*range(40, 53), *range(1, 40)]]
    (tmp_path / "seasons.csv").write_text("\n".join(["week,2011/2012,2012/2013", *rows]))
    cases = dengue_jax.read(tmp_path / "seasons.csv").cases
    assert (cases.size, str(cases.time.values[0])[:10], int(cases[52])) == (104, "2011-10-02", 140)


@pytest.mark.parametrize(
    ("style", "spelt"), [("command", '--where "onset>=2024"'), ("study", 'where = { "onset>=" = "2024" }')]
)
def test_a_comparison_is_spelt_with_its_whole_sign(style, spelt):
    with spelling(style):
        assert option("where", {"onset>=": "2024"}) == spelt


def test_a_study_takes_a_comparison_with_its_whole_sign():
    keys = SeriesKeys(where={"onset>=": "2024-01-07", "ward!=": ["a", "b"]})
    assert table_options(keys)["where"] == ["onset>=2024-01-07", "ward!=a", "ward!=b"]


def test_python_takes_a_list_of_values_for_one_column(read):
    assert read(f"date,cases|{DAYS}", where={"date!=": ["01/03/2024", "02/03/2024"]}).sizes["time"] == 22


@pytest.mark.parametrize(
    "strays",
    [
        [f"{year}-03-05" for year in (1964, 1973, 1982, 1991, 2000)],
        [f"{year}-03-05" for year in range(1950, 2015, 9)],
        [f"2014-01-{day}" for day in range(10, 20)],
        [f"2042-01-{day}" for day in range(10, 20)],
    ],
)
def test_many_stray_years_in_a_short_line_list_are_all_named(read, strays):
    text = "|".join(["onset", *strays, *(f"2024-02-{day}" for day in range(10, 23) for _ in range(3))])
    with pytest.warns(DengueWarning, match="Rows 2, 3") as caught:
        read(text, count_rows=True)
    (condition,) = re.findall(r"where=(\{.*\})", "\n".join(str(each.message) for each in caught))
    assert read(text, count_rows=True, where=json.loads(condition)).cases.values.tolist() == [3] * 13


@pytest.mark.parametrize("first_cells", [['"Rua A, 1"', '"#12 Rizal St, Cebu"', "#7-B Mabini St"], ["#1", "#2", "#3"]])
def test_a_record_may_open_with_a_house_or_case_number(read, first_cells):
    rows = [f"{cell},2024-01-0{day}" for day, cell in enumerate(first_cells * 2, 1)]
    with warnings.catch_warnings(action="error"):
        assert read("|".join(["address,onset", *rows]), count_rows=True).cases.sum() == 6


def test_a_record_that_is_commented_out_is_left_out_with_a_warning(read):
    with pytest.warns(DengueWarning, match='Row 2 opens with "#29/02/2024" and is left out as a comment'):
        assert first_day(read(f"date,cases|#29/02/2024,9|{DAYS}")) == "2024-03-01"


@pytest.mark.parametrize("address", ["Rua A, 1\nfundos", "Rua A,1\nfundos", "Rua A, 1\nRua B, 2\nfundos"])
def test_an_address_whose_lines_each_end_in_a_number_is_one_cell(read, address):
    text = f'address,onset|"{address}",2024-01-01|Rua C,2024-01-02|Rua D,2024-01-03'
    assert read(text, count_rows=True).cases.values.tolist() == [1, 1, 1]


@pytest.mark.parametrize(("first", "second"), [("10-14", "60+"), ("12-A", "14"), (" 9", "10")])
def test_ditto_marks_are_refused_however_the_numbers_beside_them_are_written(read, first, second):
    text = f'onset,age,address|2024-01-08,5,Cebu|2024-01-09,{first},"|2024-01-10,{second},"|2024-01-11,5,Cebu'
    with pytest.raises(InputError, match="quotation mark is opened"):
        read(text, count_rows=True)


@pytest.mark.parametrize("opening", ["# 1st estimate", "# 2024 revised", "#2024 revised", "#2024-DEN-003", "#Cebu"])
def test_a_comment_in_a_column_of_text_is_no_record(read, opening):
    rows = [f"Cebu,2024-01-{day:02},10" for day in (7, 14, 21, 28)]
    rows.insert(2, f"{opening},2024-01-21,99")
    with pytest.warns(DengueWarning, match="left out as a comment"):
        assert read("|".join(["place,date,cases", *rows])).cases.sum() == 40


@pytest.mark.parametrize("footer", ["Source: Ministry of Health, 2024", "#1 provisional figures, 2024"])
def test_a_footer_with_a_comma_is_left_out_quietly(read, footer):
    with warnings.catch_warnings(action="error"):
        assert read(f"date,cases|{DAYS}|{footer}").sizes["time"] == 24


def test_outbreaks_that_are_years_apart_are_not_taken_for_mistakes(read):
    days = [pd.date_range(f"{year}-07-01", periods=count) for year, count in ((2015, 90), (2019, 100), (2023, 110))]
    with warnings.catch_warnings(action="error"):
        result = read("|".join(["onset", *(str(day.date()) for each in days for day in each)]), count_rows=True)
    assert result.cases.sum() == 300
