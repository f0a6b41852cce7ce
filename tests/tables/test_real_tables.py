"""Published files against their publishers' totals."""

import numpy as np
import pandas as pd
import pytest

from dengue_jax.tables.columns import read_columns
from dengue_jax.tables.edges import read_travel
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_attribute, read_groups, read_series

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")


@pytest.mark.parametrize(
    ("pattern", "options", "period", "count", "total"),
    [
        ("semarang-dbd-kecamatan/*", {}, "month", 125, 3670),
        ("semarang-dbd-kelurahan/*2023*", {}, "month", 12, 404),
        ("semarang-dbd-kelurahan/*2024*", {}, "month", 12, 323),
        ("semarang-dbd-kelurahan/*2025*", {}, "month", 12, 130),
        ("semarang-bmkg-daily/*", {"value": "rain"}, "day", 2525, 16222.85),
        ("bmkg-export/paotere*", {}, "day", 61, 1917),
        ("dengai/*labels*", {"where": ["city=sj"]}, "week", 936, 31993),
        ("dengai/*labels*", {"where": ["city=iq"]}, "week", 520, 3934),
        ("infodengue/*", {}, "week", 575, 271916),
        ("opendengue/*", {"where": ["adm_1_name=Jawa Tengah"]}, "month", 227, 220777),
        ("opendengue/*", {"where": ["adm_0_name=THAILAND"]}, "month", 387, 1809668),
        ("colombia-weekly/quindio*", {"where": ["adm_2_name=ARMENIA"]}, "week", 658, 13502),
        ("tabnet/*", {}, "week", 52, 268970),
        ("singapore/weekly*", {"where": ["disease=Dengue Fever"]}, "week", 453, 119554),
        ("singapore/changi*", {"value": "PRCP"}, "day", 3182, 624.97 * 25.4),
    ],
)
def test_a_real_file_reads_to_its_total(data, pattern, options, period, count, total):
    series = read_series(next(data.glob(pattern)), None, TableOptions(**options))
    assert (series.period, np.isfinite(series.values).sum()) == (period, count)
    assert np.nansum(series.values) == pytest.approx(total, abs=0.005)


def test_dhaka_from_2022_has_its_total(data):
    series = read_series(next(data.glob("dhaka-daily/*"))).between("2022-01-01", None)
    assert (len(series.values), series.values.sum()) == (1333, 196797)


def test_nasa_rain_a_day_becomes_rain_a_month(data):
    assert read_series(next(data.glob("nasa-power/*")), "rain").values[0] == pytest.approx(10.24 * 31)


def test_bmkg_codes_and_repeated_dates_agree_with_pandas(data):
    path = next(data.glob("bmkg-export/five*"))
    rain = pd.to_numeric(pd.read_excel(path).drop_duplicates().RR, errors="coerce")
    assert np.nansum(read_series(path).values) == pytest.approx(rain[rain < 8888].sum())


@pytest.mark.parametrize("city", ["sj", "iq"])
def test_dengai_weeks_start_on_the_dates_in_its_features(data, city):
    features = pd.read_csv(data / "dengai/dengue_features_train.csv").query(f"city == '{city}'")
    series = read_series(data / "dengai/dengue_labels_train.csv", "cases", TableOptions(where={"city": city}))
    assert list(series.starts.astype(str)) == list(features.week_start_date)


def test_wards_have_their_own_series_and_population(data):
    path = data / "semarang-dbd-kelurahan/rekap_kasus_DBD_2023.xlsx"
    wards = read_groups(path, "Wilayah")
    assert (len(wards), sum(ward.values.sum() for ward in wards.values())) == (177, 404)
    assert read_attribute(path, "Jml Penduduk") == {"": 1670379}


def test_the_sao_paulo_matrix_loses_its_totals(data):
    edges = read_travel(data / "sao-paulo-od-2017/All_trips.xlsx", None)
    assert (len(edges.names), round(edges.rates.sum())) == (517, 42006660)


def test_the_municipalities_add_up_to_brazil(data):
    table = read_columns(data / "brazil-municipalities/patches.DERIVED.csv")
    assert (len(table.rows), table.numbers("population_2021").sum()) == (5570, 213317639)
