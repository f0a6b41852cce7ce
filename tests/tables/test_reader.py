"""Synthetic tables, each with a quirk of real ones."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_series

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
NAN = np.nan
PLAIN = "date,cases\n2024-01-13,5\n2024-01-14,1200\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.replace("|", "\n").encode(encoding))
        return path

    return save


READ = [
    ("Report|Tanggal;Kasus|14/01/2024;1.200|13/01/2024;5|Total;1.205||Sumber: x", {}, "2024-01-13", [5, 1200]),
    ('date,cases|1/13/2024,5|1/15/2024,"1,200"|1/16/2024,1', {}, "2024-01-13", [5, NAN, 1200, 1]),
    ("date,cases|2024-01-01,5|2024-01-02,1|2024-01-04,2", {"gaps": "zero"}, "2024-01-01", [5, 1, 0, 2]),
    ("date,cases|01/01/2024,5|01/02/2024,6", {"date_order": "dmy"}, "2024-01-01", [5, 6]),
    ("date\tcases|45292\t5|45293\t6", {}, "2024-01-01", [5, 6]),
    ("2024-01-01,5|2024-01-02,6", {}, "2024-01-01", [5, 6]),
    ("fecha,casos|31 de enero de 2024,5|1 de febrero de 2024,6", {}, "2024-01-31", [5, 6]),
    ("tahun,bulan,kasus|2023,Nopember,5|,Desember,6|2024,Januari,7", {}, "2023-11-01", [5, 6, 7]),
    ("SE,casos|201453,5|201501,6", {}, "2014-12-28", [5, 6]),
    ("week,cases|2015-W53,5|2016-W01,6", {}, "2015-12-28", [5, 6]),
    ("week_ending,cases|2024-01-06,5|2024-01-13,6", {}, "2023-12-31", [5, 6]),
    ("year,cases|2021,2001|2022,2002|2023,2003", {}, "2021-01-01", [2001, 2002, 2003]),
    ("place,2021,2022,2023,Total|A,1,2,3,6|B,1,1,1,3|Total,2,3,4,9", {}, "2021-01-01", [2, 3, 4]),
    ("mes,2021,2022|Dez,1,2|Nov,3,4", {}, "2021-11-01", [3, 1, *[NAN] * 10, 4, 2]),
    ("area,Jan,Fev,Mar|North,10,20,30|a,4,5,6|b,6,15,24|c,1,1,1", {"year": 2020}, "2020-01-01", [11, 21, 31]),
    ("year,state,town,cases|2020,S,,9|2020,S,a,4|2020,S,b,5|2021,S,a,1", {}, "2020-01-01", [9, 1]),
    ("date,cases|2024-01-01,5|2024-01-01,5|2024-01-02,6", {}, "2024-01-01", [5, 6]),
    ("month,cases|Dec-23,5|Jan-24,6", {}, "2023-12-01", [5, 6]),
    ("date,place,rain|,,(in)|2024-01-01,A,1|2024-01-02,A,2", {}, "2024-01-01", [25.4, 50.8]),
    ("Total,Mar 2023,Feb 2023,Jan 2023,ward|6,3,2,1,A|3,1,1,1,B", {}, "2023-01-01", [2, 3, 4]),
    ("day,cases|1,5|2,6", {}, "2000-01-01", [5, 6]),
    ("Tanggal;RR|13-01-2024;8888|14-01-2024;9999|15-01-2024;1,5", {}, "2024-01-13", [0, NAN, 1.5]),
    ("date,rain (in)|2024-01-01,1|2024-01-02,0.5", {}, "2024-01-01", [25.4, 12.7]),
    ("date,rain|,mm/day|2024-01,1|2024-02,2", {}, "2024-01-01", [31, 58]),
    ("YEAR,DOY,T2M|2024,60,300.15|2024,61,-999", {}, "2024-02-29", [27, NAN]),
    ("date,PRCP,TAVG|2024-01-01,1,86|2024-01-02,0,77", {"value": "temperature"}, "2024-01-01", [30, 25]),
]
REFUSED = [
    ("date,cases|01/01/2024,5|01/02/2024,6", 'date_order="dmy"'),
    ("date,cases|2024-01-01,5|2024-01-02,-6", "row 3.*negative"),
    ("date,cases|2024-01-01,5|2024-01-02,many", 'row 3.*"many"'),
    ("date,cases|2024-01-01,5|2024-02-30,1", "row 3.*not a date"),
    ("date,cases|2024-01-01,5|soon,1|2024-01-02,1", "row 3.*not a date"),
    ("date,cases|2024-01-01,5|2024-01-01,6|2024-01-02,1", "rows 2 and 3"),
    ("date,cases|2024-01-01,5|2024-01-02,1,200|2024-01-03,5", "row 3 has 3 cells"),
    ("date;cases|2024-01-01;5.000|2024-01-02;1.000", 'decimal=","'),
    ("date,north,south|2024-01-01,5,1|2024-01-02,6,1", "`value`"),
    ("date,cumulative_cases|2024-01-01,5|2024-01-02,6", "`value`"),
    ("year,disease,cases|2020,Dengue,5|2020,Zika,6|2021,Dengue,1", "where="),
    ("year,station,rain|2020,A,5|2020,B,6|2021,A,1", "where="),
    ("place,Jan,Feb,Mar|A,1,2,3", "`year`"),
    ("date,PRCP|2024-01-01,0.25|2024-01-02,0.01", "`unit`"),
    ("date,cases|13-Jan,5|14-Jan,6|15-Jan,1", "four digits"),
    ("year,class,cases|2020,Severe,5|2020,Total,60|2021,Severe,1|2021,Total,9", "`where`"),
    ("year,class,cases|2020,Confirmed,5|2020,Notified,60|2021,Notified,9", "where="),
    ("id,date,n|1,2024-01-01,1|2,2024-01-01,1|3,2024-01-02,1", "many rows share"),
    ("", "no rows"),
]


@pytest.mark.parametrize(("text", "options", "first", "values"), READ)
def test_a_quirk_is_read_as_a_person_would(saved, text, options, first, values):
    series = read_series(saved(text), None, TableOptions(**options))
    assert str(series.starts[0]) == first
    assert_allclose(series.values, values)


@pytest.mark.parametrize(("text", "words"), REFUSED)
def test_a_doubt_is_refused_with_its_row_or_option(saved, text, words):
    with pytest.raises(dengue_jax.InputError, match=f"table.csv: .*{words}"):
        read_series(saved(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_the_command_prints_two_columns_from_any_encoding(saved, cli, encoding):
    outcome = cli("read", saved("Notificações|" + PLAIN, encoding))
    assert (outcome.code, outcome.stdout) == (0, PLAIN)
    assert "1,205 cases in 2 days" in outcome.stderr


def test_dates_that_a_spreadsheet_swapped_are_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "cases"])
    for day in range(1, 20):
        book.active.append([datetime.date(2024, day, 1) if day < 13 else f"{day}/01/2024", day])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(dengue_jax.InputError, match="swapped"):
        dengue_jax.read(tmp_path / "a.xlsx")


def test_a_pandas_series_is_dated_by_its_index():
    rain = pd.Series([1.234, 7.0], pd.date_range("2024-01-07", periods=2, freq="7D"), name="rain_mm")
    assert_allclose(read_series(rain).daily(np.datetime64("2024-01-20"), 2), [1, NAN])
    assert_allclose(dengue_jax.read(rain).rain, rain)


def test_the_command_names_its_own_flags(saved, cli):
    assert "--date-order dmy" in cli("read", saved("date,cases|01/01/2024,5|01/02/2024,6")).stderr


def test_the_dates_cannot_be_among_the_columns_to_add_up(saved):
    with pytest.raises(dengue_jax.InputError, match='"a" holds the dates'):
        dengue_jax.read(saved("a,b|1,5|2,6"), date="a", value="a+b")
