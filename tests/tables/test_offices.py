"""Synthetic tables in the layouts that offices publish: each is read rightly, or asked about."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dengue_jax.errors import InputError, collecting_warnings
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_groups, read_series

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
OFFICES = Path(__file__).parent / "offices"
NAN = np.nan
PAHO = {"value": "Total of Dengue Cases (b)"}


@pytest.fixture
def source(tmp_path):
    """A file of `offices`, or one made of lines joined by |."""

    def find(text):
        if "|" not in text:
            return OFFICES / text
        (tmp_path / "table.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "table.csv"

    return find


def yearly(header, **places):
    rows = (f"{name},{2020 + i},{n}" for name, counts in places.items() for i, n in enumerate(counts))
    return "|".join([header, *rows])


def hourly(header, values, clock="{day}T{hour:02}:00"):
    times = (clock.format(day=f"2024-03-{13 + i // 24}", hour=i % 24) for i in range(len(values)))
    return "|".join([header, *(f"{time},{value}" for time, value in zip(times, values, strict=True))])


PLACES = "place,year,cases"
TOTALS = [
    ("line_list_mexico.csv", {"count_rows": True}, "2023-03-13", 8, 24),
    ("line_list_mexico.csv", {"count_rows": True, "where": ["ESTATUS_CASO=2"]}, "2023-03-13", 8, 8),
    ("line_list_mexico.csv", {"count_rows": True, "period": "week"}, "2023-03-12", 2, 24),
    ("line_list_mexico.csv", {"count_rows": True, "period": "week", "weeks": "iso"}, "2023-03-13", 2, 24),
    ("line_list_peru.csv", {"count_rows": True}, "2023-03-05", 5, 20),
    ("paho_subregions.csv", PAHO | {"date": "EW"}, "2022-07-24", 1, 3350),
    ("paho_year_to_date.csv", PAHO | {"date": "year=Year"}, "2021-01-01", 4, 2515),
    ("owid_world_and_regions.csv", {}, "2017-01-01", 3, 1416),
    ("owid_world_and_regions.csv", {"where": ["Code!=", "Entity!=World"]}, "2017-01-01", 3, 1416),
    ("argentina_weeks.csv", {}, "2022-02-20", 5, 56),
    ("inmet_hourly.csv", {"value": "rain"}, "2016-03-13", 3, 28.4),
    ("inmet_hourly.csv", {"value": "temperature"}, "2016-03-13", 3, 81.85),
    ("visual_crossing_hourly.csv", {"value": "rain"}, "2016-03-13", 3, 28.4),
    ("visual_crossing_daily.csv", {"value": "rain"}, "2023-05-13", 10, 46),
    ("ghcn_long_tenths.csv", {"value": "rain"}, "2023-05-13", 10, 46),
    ("ghcn_long_tenths.csv", {"value": "rain", "where": ["attr=PRCP"]}, "2023-05-13", 10, 46),
    ("ghcn_long_tenths.csv", {"value": "temperature"}, "2023-05-13", 10, 288.5),
    ("ghcn_wide_tenths.csv", {"value": "rain"}, "2023-05-13", 10, 46),
    ("ghcn_wide_tenths.csv", {"value": "temperature"}, "2023-05-13", 10, 275),
    ("chap_weekly.csv", {}, "2023-01-02", 8, 96),
    ("dhis2_places_across.tsv", {"value": "Dengue cases (any) *"}, "2023-01-01", 6, 253),
    ("taiwan_big5.csv", {"encoding": "big5"}, "2015-01-01", 23, 86),
    ("peru_weeks_across.csv", {}, "2024-12-29", 6, 96),
    ("philippines_hxl.csv", {}, "2016-01-10", 5, 165),
]
CORRECTED = "month,cases|2023-01,20|2023-02,-5|2023-03,9"
RUNNING = "year,month,cumulative cases|2022,11,5|2022,12,9|2023,1,2|2023,2,6"
STRATA = "date,x1,cases|2024-01-01,1,5|2024-01-01,2,6|2024-01-02,1,1"
SINCE_MIDNIGHT = hourly("time,rain (mm)", [*range(24), *range(24)])
NEARLY = yearly(PLACES, Land=[610, 905, 300], a=[100, 200, 50], b=[200, 300, 100], c=[300, 400, 152])
VALUES = [
    (CORRECTED, {"negative": "keep"}, "2023-01-01", [20, -5, 9]),
    (CORRECTED, {"negative": "zero"}, "2023-01-01", [20, 0, 9]),
    (CORRECTED, {"negative": "missing"}, "2023-01-01", [20, NAN, 9]),
    (CORRECTED, {"missing": "-5"}, "2023-01-01", [20, NAN, 9]),
    (RUNNING, {"value": "cumulative cases", "cumulative": "yes"}, "2022-11-01", [5, 4, 2, 4]),
    (STRATA, {"repeats": "sum"}, "2024-01-01", [11, 1]),
    ("onset,sex|2024-01-03,F|,M|2024-01-01,F|2024-01-01,F", {"count_rows": True}, "2024-01-01", [2, 0, 1]),
    ("year,month,cases|2566,12,5|2567,1,6", {}, "2023-12-01", [5, 6]),
    ("date,cases|28/02/2567,5|29/02/2567,6", {}, "2024-02-28", [5, 6]),
    ("place,2565,2566|A,1,2|B,3,4", {}, "2022-01-01", [4, 6]),
    ("week,cases|Week 1 2023-01-02 - 2023-01-08,5|Week 2 2023-01-09 - 2023-01-15,6", {}, "2023-01-02", [5, 6]),
    ("semana,casos|1/2025,5|2/2025,6", {}, "2024-12-29", [5, 6]),
    ("place,51/2024,52/2024,1/2025|A,1,2,3", {}, "2024-12-15", [1, 2, 3]),
    ("place,202311,202312,202401|A,1,2,3", {}, "2023-11-01", [1, 2, 3]),
    ("place,Cases 2021,Cases 2022,2023*|A,1,2,3|B,1,1,1", {}, "2021-01-01", [2, 3, 4]),
    ("Item,2022,2023|52,4,|1,,7", {"date": "Item", "period": "week"}, "2022-01-02", [*[NAN] * 51, 4, 7, *[NAN] * 51]),
    ("periodid,periodname,cases|202301,January 2023,5|202302,February 2023,6", {}, "2023-01-01", [5, 6]),
    ("date,north,south,Total|2024-01-01,5,1,6|2024-01-02,6,1,7", {"value": "*"}, "2024-01-01", [6, 7]),
    ("date,a,b,c|2024-01-01,5,1,9|2024-01-02,6,1,9", {"value": "a+b"}, "2024-01-01", [6, 7]),
    ("a,b,c|2023,1,5|2023,2,6", {"date": "year=a,month=b", "value": "c"}, "2023-01-01", [5, 6]),
    ("x,7|place,14,15|A,1,2", {"header": 2, "across": "week", "year": 2023}, "2023-04-02", [1, 2]),
    ("fecha,P|2024-01-01,1.5|2024-01-02,0", {"variable": "rain", "value": "P"}, "2024-01-01", [1.5, 0]),
    ("year,place,sex,cases|2020,A,M,10|2020,A,F,20|2020,A,Both,30|2020,B,Both,25", {}, "2020-01-01", [55]),
    (hourly("date,time,rain", [1] * 48, "{day},{hour}"), {}, "2024-03-13", [24, 24]),
    (hourly("time,sunrise,rain", [1] * 48, "{day} {hour}:00,06:10"), {}, "2024-03-13", [24, 24]),
    ("place,2021,2022|A,1,2|* B,3,4|* provisional", {}, "2021-01-01", [4, 6]),
    ('year,month,cases|"2,022",1,5|"2,022",2,6', {}, "2022-01-01", [5, 6]),
    ("time,rain|" + "|".join(f"{45364 + i / 4},1" for i in range(8)), {}, "2024-03-13", [4, 4]),
    (NEARLY, {"places": "sum"}, "2020-01-01", [1210, 1805, 602]),
    (NEARLY, {"where": ["place!=Land"]}, "2020-01-01", [600, 900, 302]),
    (  # X is a + c, wherever they stand
        yearly(
            PLACES, a=[9, 1, 7, 3, 5], b=[4, 4, 1, 9, 2], X=[29, 12, 9, 9, 13], d=[50, 9, 8, 7, 6], c=[20, 11, 2, 6, 8]
        ),
        {},
        "2020-01-01",
        [83, 25, 18, 25, 21],
    ),
    (yearly(PLACES, Africa=[10, 30], Americas=[900, 700], Europe=[1, 2]), {}, "2020-01-01", [911, 732]),
    (yearly(PLACES, a=[12], b=[8], c=[20], d=[300], e=[170]), {}, "2020-01-01", [510]),
    ("date,tmin,tmax|2024-01-01,20,30|2024-01-02,22,|2024-01-03,21,32", {}, "2024-01-01", [25, NAN, 26.5]),
    ("DATE,TAVG,TMAX,TMIN|2024-01-01,,86,68|2024-01-02,,86,50", {"value": "temperature"}, "2024-01-01", [25, 20]),
    ("date,lo,hi|2024-01-01,20,30|2024-01-02,22,30", {"value": "lo+hi", "unit": "C"}, "2024-01-01", [25, 26]),
    (
        "X,20230513,TMAX,310,,W,2400|X,20230513,PRCP,46,,W,2400|X,20230514,PRCP,5,,W,2400",
        {"value": "rain"},
        "2023-05-13",
        [4.6, 0.5],
    ),
    ("month,precipitation (mm/hr)|2023-01,0.5|2023-02,0.25", {}, "2023-01-01", [372, 168]),
    ("month,rain (mm/month)|2023-01,50|2023-02,25", {}, "2023-01-01", [50, 25]),
    ("month,tp (m)|2023-01,0.005|2023-02,0.001", {"unit": "m/day"}, "2023-01-01", [155, 28]),
    ("date,rain|2024-01-01,125|2024-01-02,0", {"unit": "0.1mm"}, "2024-01-01", [12.5, 0]),
    (hourly("time,rain (mm)", [0.5] * 48), {}, "2024-03-13", [12, 12]),
    (hourly("time,rain (mm/h)", [0.5] * 40), {}, "2024-03-13", [12, 12]),
    (hourly("Data,Hora UTC,chuva (mm)", [1] * 48, "{day},{hour:02}00 UTC"), {}, "2024-03-13", [24, 24]),
    (hourly("date,hour,temp", [20, 30] * 26, "{day},{hour}"), {}, "2024-03-13", [25, 25, NAN]),
    (hourly("date,k,rain", [1] * 48, "{day},{hour}"), {"date": "date=date,hour=k"}, "2024-03-13", [24, 24]),
    (SINCE_MIDNIGHT, {"cumulative": "yes"}, "2024-03-13", [23, 23]),
]
ASKED = [
    ("line_list_mexico.csv", {}, "count_rows=True"),
    ("line_list_mexico.csv", {"where": ["ESTATUS_CASO=2"]}, "count_rows=True"),
    ("line_list_peru.csv", {}, "count_rows=True"),
    ("date,case|" + "|".join(f"2024-01-0{1 + i // 3},{i}" for i in range(9)), {}, "code.*count_rows=True"),
    ("date,cases|2024-01-01,1|2024-01-01,1|2024-01-02,1", {}, 'repeats="sum"'),
    (STRATA, {}, 'repeats="sum"'),
    ("date,cases|2024-01-01,1|#REF!,5|2024-01-03,1", {}, "row 3.*not a date"),
    ("date,cases|13/01/66,5|14/01/66,6", {}, "Buddhist"),
    ("date,rain|2024-01-01,1|2024-01-02,***", {}, "row 3.*`missing`"),
    (hourly("date,k,rain", [1] * 48, "{day},{hour}"), {}, "hour=COLUMN"),
    (CORRECTED, {}, 'row 3.*negative="keep"'),
    (RUNNING, {"value": "cumulative cases"}, 'cumulative="yes"'),
    (SINCE_MIDNIGHT, {}, 'cumulative="yes"'),
    (NEARLY, {}, '"Land" may contain.*places="sum"'),
    ("owid_world_and_regions.csv", {"where": ["Entity!=World"]}, "Asia.*may contain"),
    (
        "level,place,year,cases|1,N,2020,100|1,S,2020,70|2,a,2020,60|2,b,2020,81|2,c,2020,9|2,d,2020,20".replace(
            "|1,", "|state,"
        ).replace("|2,", "|town,"),
        {},
        'where={"level": "town"}',
    ),
    ("dhis2_places_across.tsv", {}, r'value="Dengue cases \(any\) \*"'),
    ("date,dengue cases,dengue deaths|2024-01-01,5,1|2024-01-02,6,1", {"value": "dengue*"}, "no place"),
    ("open_meteo_daily.csv", {"value": "rain"}, "rain_sum.*precipitation_sum"),
    ("chap_weekly.csv", {"value": "rain"}, "`unit`"),
    ("fecha,P|2024-01-01,1.5|2024-01-02,0", {}, 'variable="rain"'),
    ("date,temp|2024-01-01,275|2024-01-02,281", {}, 'unit="0.1C" or unit="K"'),
    ("date,temp (C)|2024-01-01,275|2024-01-02,281", {}, "no air temperature.*0.1C"),
    ("month,tp (m)|2023-01,0.005|2023-02,0.001", {}, "m/day"),
    ("date,rain (mm/fortnight)|2024-01-01,1|2024-01-02,2", {}, "not understood"),
    ("month,rain (mm)|" + "|".join(f"2023-{m:02},2500" for m in range(1, 13)), {}, "no real climate"),
    (hourly("date,k,rain", range(48), "{day},{hour}"), {}, "hour=COLUMN"),
]

SOME = {"a": [10, 30, 20], "b": [20, 10, 5]}
BRAZIL = yearly(PLACES, Brazil=[90, 70, 40], **SOME)
KNMI = (
    "TG = Daily mean temperature (in 0.1 graden Celsius)|TX = Maximum temperature (in 0.1 graden Celsius)|"
    "DR = Precipitation duration (in 0.1 hour)|RH = Daily precipitation amount (in 0.1 mm)|"
    "# STN,YYYYMMDD,TG,TX,DR,RH|260,20230101,52,80,3,46|260,20230102,31,55,0,-1"
)
CRU = "time,pre,tmp,tmx|2001-01-16,80.5,26.5,31.0|2001-02-15,20.5,27.5,33.0"
SPACED = "Country = X : parameter = Precipitation : Units = mm/month, (i5,3f8.1)| YEAR JAN FEB MAR|" + "|".join(
    f" {year}  1.5  2.5  3.5" for year in (2001, 2002, 2003)
)
MERGED = "province,town,2021,2022|N,a,1,2|,b,3,4|S,a,5,6|,b,7,9"
WET_HOURS = hourly("time,rain_1h", ([2] + [""] * 23) * 2, "{day} {hour:02}:00:00 +0000 UTC")
VALUES += [
    (BRAZIL, {"where": ["place=Brazil"]}, "2020-01-01", [90, 70, 40]),
    (BRAZIL, {"places": "sum"}, "2020-01-01", [120, 110, 65]),
    (yearly(PLACES, Brazil=[90, 70, 40], Peru=[9, 9, 9], Aruba=[1, 1, 1]), {}, "2020-01-01", [100, 80, 50]),
    (yearly(PLACES, Guatemala=[90, 7, 40], **SOME), {}, "2020-01-01", [120, 47, 65]),
    (yearly("outcome,year,cases", Recovered=[30, 20], Died=[1, 2]), {}, "2020-01-01", [31, 22]),
    (yearly("cie10,year,cases", A90=[30, 20], A91=[1, 2]), {}, "2020-01-01", [31, 22]),
    (yearly("travel status,year,cases", All=[9, 5], local=[6, 1], away=[3, 4]), {}, "2020-01-01", [9, 5]),
    (KNMI, {"value": "temperature"}, "2023-01-01", [5.2, 3.1]),
    (KNMI, {"value": "TG"}, "2023-01-01", [5.2, 3.1]),
    (KNMI, {"value": "rain", "trace": "-1"}, "2023-01-01", [4.6, 0]),
    (yearly(PLACES, NA=[90], Nan=[20], Tak=[50]), {}, "2020-01-01", [90]),
    ("year,alert,cases|2020,above threshold,9|2021,normal,2", {}, "2020-01-01", [9, 2]),
    ("year,p,alert,cases|2020,a,above threshold,9|2020,b,normal,2", {}, "2020-01-01", [11]),
    ("year,cases,covid lockdown,dengue searches|2020,9,1,50|2021,2,0,60", {}, "2020-01-01", [9, 2]),
    ("code,year,cases|316500,2020,90|316510,2020,20|316520,2020,9", {}, "2020-01-01", [119]),
    (CRU, {"value": "rain"}, "2001-01-01", [80.5, 20.5]),
    (CRU, {"value": "temperature"}, "2001-01-01", [26.5, 27.5]),
    ("date,pre,post|2024-01-01,5,1|2024-01-02,6,2", {"value": "pre"}, "2024-01-01", [5, 6]),
    (SPACED, {}, "2001-01-01", ([1.5, 2.5, 3.5] + [NAN] * 9) * 2 + [1.5, 2.5, 3.5]),
    ("date\t\train\ttmax|2024-01-01\t1.5\t30|2024-01-02\t0\t31", {"value": "rain"}, "2024-01-01", [1.5, 0]),
    ("date:cases|2024-01-01:5|2024-01-02:6", {"delimiter": ":"}, "2024-01-01", [5, 6]),
    ("date,rain|2023-02-11,5|2023-02-21,6|2023-03-01,7", {}, "2023-02-11", [5, 6, 7]),
    ("month,mean daily rain (mm)|2023-01,2|2023-02,1", {}, "2023-01-01", [62, 28]),
    ("date,PrecipitationSumCM|2024-01-01,1.5|2024-01-02,0", {}, "2024-01-01", [15, 0]),
    ("date,rain (mm)|2024-01-01,999|2024-01-02,3", {}, "2024-01-01", [NAN, 3]),
    ("DATE,RR,Q_RR|20240101,4.5,0|20240102,0,0", {"value": "rain"}, "2024-01-01", [4.5, 0]),
    (WET_HOURS, {"gaps": "zero"}, "2024-03-13", [2, 2]),
    (MERGED, {"where": ["province=N"]}, "2021-01-01", [4, 6]),
    (MERGED, {"where": ["province=N"], "fill": "none"}, "2021-01-01", [1, 2]),
    ("p,year,cases|N,2021,1|,2022,3|S,2021,5", {"where": ["p=N"], "fill": "p"}, "2021-01-01", [1, 3]),
    ("In 2021|p,Nov,Dec|a,1,2|In 2022|p,Nov,Dec|b,3,4", {}, "2021-11-01", [1, 2, *[NAN] * 10, 3, 4]),
    ("Source,X|Updated,2024-01-01|country,code,x,2019,2020,2021|A,a,y,1,2,3", {}, "2019-01-01", [1, 2, 3]),
    ("Ano,Ign/Em Branco,Jan,Fev,Total|2023,7,1,2,10", {}, "2023-01-01", [1, 2]),
    ("p,ม.ค.,ก.พ.,มี.ค.,รวม|a,1,2,3,6|b,1,1,1,3|รวม,2,3,4,9", {"year": 2566}, "2023-01-01", [2, 3, 4]),
    ("month,cases|2023年1月,5|2023年2月,6", {}, "2023-01-01", [5, 6]),
    ("mois,cas|juin 2023,5|juillet 2023,6", {}, "2023-06-01", [5, 6]),
    ("year,cases|2022,5|2023*,6", {}, "2022-01-01", [5, 6]),
    ("Year,Week,Dengue current week|2023,1,5|2023,2,6", {}, "2023-01-01", [5, 6]),
    ("year,month,week,cases|2023,1,1,1|2023,1,2,2|2023,2,1,3|2023,2,2,4", {"repeats": "sum"}, "2023-01-01", [3, 7]),
]
TWO_WAYS = {"sex,M": [100, 210, 90], "sex,F": [50, 90, 60], "age,0-14": [30, 70, 20], "age,15+": [120, 230, 130]}
ASKED += [
    (BRAZIL, {}, '"Brazil" seems to contain.*places="sum"'),
    (
        yearly(f"level,{PLACES}", **{"country,X": [90, 70], "state,a": [20, 9], "state,b": [1, 2]}),
        {},
        "seems to contain",
    ),
    (yearly("pcode,year,cases", PH03=[90, 70], PH0308=[20, 9], PH0314=[5, 5]), {}, "seems to contain"),
    (yearly("by,group,year,cases", **TWO_WAYS), {}, 'where={"by": "sex"}'),
    (
        yearly(f"sex,{PLACES}", **{"Both,a": [30], "M,a": [10], "Both,b": [50], "M,b": [20]}),
        {},
        'where={"sex": "Both"}',
    ),
    (yearly("x,year,value", Fallecidos=[1, 2], Casos=[30, 20]), {}, 'where={"x": "Casos"}'),
    (yearly("x,year,value", Rate=[1, 2], Number=[30, 20]), {}, 'where={"x": "Number"}'),
    (yearly("x,year,cases", Descartado=[1, 2], Confirmado=[30, 20]), {}, 'where={"x": "Confirmado"}'),
    (yearly("x,year,cases", Malaria=[1, 2], Zika=[30, 20]), {}, "cannot be added up"),
    (yearly("source,year,cases", WHO=[1, 2, 3], MoH=[4, 5, 6]), {}, 'where={"source": "WHO"}'),
    ("year,notified,severe cases|2020,50,1|2021,60,2", {}, "severe cases, notified"),
    ("year,DF,DHF,DSS|2020,50,9,1|2021,60,8,2", {}, "DHF, DF, DSS"),
    ("year,dengue,zika,total cases|2020,50,9,59|2021,60,8,68", {}, r"total cases, dengue\.$"),
    ("year,dengue tests,positive|2020,50,9|2021,60,8", {}, r"dengue tests, positive\.$"),
    ("year,incidence,total|2020,1.5,9|2021,2.5,15", {}, "incidence, total"),
    ("year,new_cases,total_cases|2020,5,5|2021,6,11", {}, r"new_cases, total_cases\.$"),
    ("date,a,b|2024-01-01,1,2|2024-01-02,3,4", {"value": "rain"}, 'Add variable="rain"'),
    ("year,cases|2008-09,5|2009-10,6", {}, "season over two years"),
    ("date,cases|2023-02-11,5|2023-02-21,6|2023-03-01,7", {}, "thirds of months"),
    (KNMI, {"value": "rain"}, "`trace`"),
    ("Item,2022,2023|1,4,5|2,3,7", {}, 'date="Item" and `period`'),
    (WET_HOURS, {}, 'gaps="zero"'),
]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year,severe cases|2020,5|2021,6", "only a part"),
        ("year,cases|2020,5|2021,9999", "`missing`"),
        ("year,cases (thousands)|2020,5|2021,6", "single cases"),
        ("date,temp|2024-01-01,27|2024-01-02,0|2024-01-03,26", "far below"),
        ("month,normal rain (mm)|2024-01,27|2024-02,0", "observed"),
    ],
)
def test_values_that_may_be_something_else_are_warned_of(source, text, words):
    with collecting_warnings() as messages:
        read_series(source(text))
    assert any(words in message for message in messages)


@pytest.mark.parametrize(("name", "options", "first", "periods", "total"), TOTALS)
def test_an_office_file_has_its_total(source, name, options, first, periods, total):
    series = read_series(source(name), None, TableOptions(**options))
    assert (str(series.starts[0]), len(series.values)) == (first, periods)
    assert np.nansum(series.values) == pytest.approx(total)


@pytest.mark.parametrize(("text", "options", "first", "values"), VALUES, ids=range(len(VALUES)))
def test_a_table_is_read_as_its_options_say(source, text, options, first, values):
    series = read_series(source(text), None, TableOptions(**options))
    assert str(series.starts[0]) == first
    assert_allclose(series.values, values)


@pytest.mark.parametrize(("text", "options", "words"), ASKED, ids=range(len(ASKED)))
def test_a_doubt_names_the_option_that_settles_it(source, text, options, words):
    with pytest.raises(InputError, match=words):
        read_series(source(text), None, TableOptions(**options))


@pytest.mark.parametrize(
    ("text", "options"),
    [("paho_year_to_date.csv", PAHO), ("day,cases|" + "|".join(f"{i},{i * i}" for i in range(9)), {})],
)
def test_counts_that_look_cumulative_are_warned_of(source, text, options):
    with collecting_warnings() as messages:
        read_series(source(text), None, TableOptions(**options))
    assert any("cumulative" in message for message in messages)


def test_a_line_list_has_a_series_for_each_place(source):
    groups = read_groups(source("line_list_peru.csv"), "distrito", TableOptions(count_rows=True))
    assert {name: group.values.sum() for name, group in groups.items()} == {"A": 10, "B": 10}


def test_an_analysis_refuses_a_period_that_stays_negative(source):
    with pytest.raises(InputError, match='2023-02-01.*negative="zero"'):
        read_series(source(CORRECTED), "cases", TableOptions(negative="keep"))


def test_hours_in_pandas_are_combined_into_days():
    rain = pd.Series(1.0, pd.date_range("2024-01-01", periods=48, freq="h"), name="rain_mm")
    assert_allclose(read_series(rain).values, [24, 24])


@pytest.mark.parametrize(
    "text",
    [
        "place,year,week,cases|A,2023,1,40|A,2023,2,7|A,2023,3,25|Total,,6,72",
        "place,year,month,cases|A,2023,1,40|A,,2,7|A,,3,25|Total,,6,72",
        "place,year,week,cases|A,2023,6,40|B,,6,7|C,,6,25|Total,,6,72",
        "place,week,cases|A,1,40|B,1,7|A,2,20|B,2,5|Total,6,72",
        "week,cases,note|1,40,|2,7,|3,25,total lockdown",
    ],
)
def test_a_closing_total_is_no_period_of_its_own(source, text):
    assert np.nansum(read_series(source(text)).values) == 72


@pytest.mark.parametrize("heading", ["confirmed", "patients", "DHF"])
@pytest.mark.parametrize("counts", [[28, 21, 24, 23, 30, 9] * 2, [0, 1, 0, 0, 2, 1] * 2])
def test_counts_by_sex_in_numbered_rows_are_no_line_list(source, heading, counts):
    rows = (f"{i + 1},2024-01-0{1 + i // 2},{'MF'[i % 2]},{n}" for i, n in enumerate(counts))
    assert read_series(source("|".join([f"id,date,sex,{heading}", *rows]))).values.sum() == sum(counts)


def test_a_yes_or_no_in_a_line_list_is_no_count(source):
    rows = (f"{i + 1},2024-01-0{1 + i // 3},{1 + i % 2}" for i in range(8))
    with pytest.raises(InputError, match="count_rows=True"):
        read_series(source("|".join(["id,date,confirmed", *rows])))
