"""A study asks where one of its tables is in doubt, and has a key for each answer."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from dengue_jax import DengueWarning, InputError
from dengue_jax.reporting.sweep.patches import patch_outlines
from dengue_jax.store.layout import Layout
from dengue_jax.study.features.network import build_travel
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import load_study

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")


@pytest.fixture
def saved(tmp_path):
    def save(text, **keys):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return {"file": tmp_path / "table.csv", **keys}

    return save


def problem(**keys):
    return build_problem(load_study({"model": "sir_si", "days": 2, **keys}))[0]


def refused(words, **keys):
    with pytest.raises(InputError, match=words) as caught:
        problem(**keys)
    assert " --" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words", "keys"),
    [
        ("patch,Pob Total,Casos|a,1000,5|b,2000,6", None, {}),
        ("patch,pop2010,pop2020|a,1,1000|b,2,2000", "pop2010.* or .*pop2020", {"columns": {"population": "pop2020"}}),
        ("patch,人口|a,1000|b,2000", '"人口" may be', {"columns": {"population": "人口"}}),
        ("patch,pop (thousands)|a,1|b,2", "may be", {"columns": {"population": "pop (thousands)"}, "scale": 1000}),
        ("patch,year,pop|a,1,5|a,2,1000|b,2,2000", "repeated.*`where`", {"where": {"year": 2}}),
        ("patch,pop|a,1000|x,5|b,2000", None, {"where": {"patch!": "x"}}),
        ("patch pop|a 1000|b 2000", None, {"delimiter": "space"}),
        ("patch,pop|Total,3000|a,1000|b,2000", "skip = 2", {"skip": 2}),
        ("patch;pop|a;1.000|b;2.000", 'decimal = ","', {"decimal": ","}),
        ("patch,pop,etas|a,1000,1|b,2000,1", "`ignore`", {"ignore": "etas"}),
        ("a,1000|b,2000", "patch names", {"header": 0, "columns": {"patch": "column 1", "population": "column 2"}}),
    ],
)
def test_a_patch_table_in_doubt_asks_and_a_key_answers(saved, text, words, keys):
    if words:
        refused(words, network={"patches": saved(text)["file"], "travel": "random"})
    network = {"patches": saved(text, **keys), "travel": "random"}
    assert list(problem(network=network).places["population"]) == [1000, 2000]


@pytest.mark.parametrize(
    ("text", "keys"),
    [("patch,code,area_km2|a,3301,150|b,3302,200", {}), ("patch,beds|a,300|b,500", {"columns": {"population": False}})],
)
def test_patches_may_have_no_population(saved, text, keys):
    assert not problem(network={"patches": saved(text, **keys), "travel": "random"}).places


@pytest.mark.parametrize(
    ("text", "words", "keys"),
    [
        ("o,d,n|a,b,0.1|b,a,0.2", "edge list needs", {"columns": {"from": "o", "to": "d", "rate": "n"}}),
        ("from,to,rate|c,a,n/a|a,b,0.1|b,a,0.2", "row 2.*rate", {"skip": [2]}),
        ("from,to,rate|c,a,often|a,b,0.1|b,a,0.2", "row 2.*rate", {"skip": [2]}),
        ("from,to,rate|c,a,|a,b,0.1|b,a,0.2", "row 2.*rate", {"skip": [2]}),
        ("from,to,rate|a,b,0.1|b,a,0.1|b,a,0.1", 'repeats = "sum"', {"repeats": "sum"}),
        ("from,to,trips|a,b,10|b,a,20", 'unit = "people"', {"scale": 0.01}),
        ("n,name,a,b|1,a,0,0.1|2,b,0.2,0", "", {"ignore": ["n"]}),
    ],
)
def test_a_travel_table_in_doubt_asks_and_a_key_answers(saved, text, words, keys):
    refused(words or "edge list", network={"travel": saved(text)["file"]})
    study = load_study({"model": "sir_si", "network": {"travel": saved(text, **keys)}})
    _, travel = build_travel(study.keys.network, study.files, names=(), places={})
    assert_allclose(travel.rates, [0.1, 0.2])


@pytest.mark.parametrize(
    ("text", "words", "keys"),
    [
        (
            "date,temp,rain_mm|2024-01-01,#DIV/0!,1|2024-01-02,25,2|2024-01-03,25,2",
            "row 2",
            {"start": "2024-01-02", "missing": "#DIV/0!"},
        ),
        ("date,temp,rain_a,rain_b|2024-01-01,25,1,1|2024-01-02,25,2,3", "`rain`", {"rain": "rain_b"}),
        ("date,temp,降水|2024-01-01,25,1|2024-01-02,25,2", '"降水" may be', {"rain": "降水"}),
        ("date,temp,rain|01/01/2024,25,1|02/01/2024,25,2", 'date_order = "dmy"', {"date_order": "dmy"}),
    ],
)
def test_weather_in_doubt_asks_and_a_key_answers(saved, text, words, keys):
    refused(words, weather=saved(text))
    assert {"warming", "rain_effect"} <= problem(weather=saved(text, **keys)).system.parameters().keys()


def test_weather_that_plainly_has_no_rain_runs_without(saved):
    with pytest.warns(DengueWarning, match="uses no rain"):
        problem(weather=saved("date,temp,humidity|2024-01-01,25,80|2024-01-02,25,70"))


def test_a_surveillance_table_gives_its_temperature(data):
    with pytest.warns(DengueWarning, match="uses no rain"):
        problem(weather={"file": data / "infodengue" / "fortaleza-dengue.csv"})


def test_a_warning_names_the_key(saved):
    with pytest.warns(DengueWarning, match="rain_unit"):
        problem(weather=saved("date,temp,rain|2024-01-01,25,8|2024-01-02,25,7"))


def test_a_condition_is_suggested_as_a_study_writes_it(saved):
    text = "date,a b,temp|2024-01-01,c,25|2024-01-02,c,25|2024-01-01,d,20|2024-01-02,d,21"
    refused('as in where = { "a b" = "c" }', weather=saved(text, temperature=True))


def test_draws_and_tables_take_the_same_keys(saved):
    draws = saved("chain,eta|1,0.1|2,0.2|2,0.3", where={"chain": 2}, ignore="chain")
    assert list(problem(sample=draws).design.rows(0, 2)["eta"]) == [0.2, 0.3]
    draws = saved("ETA,notes|(1/day),|0.2,first|0.3,")
    assert list(problem(sample=draws).design.rows(0, 2)["eta"]) == [0.2, 0.3]
    refused("row 2", sample=saved("eta,I_h|NA,NA|0.1,2|0.2,3"))
    text = "when,percent|01/02/2024,20|01/03/2024,30"
    keys = {"columns": {"date": "when"}, "value": "percent"}
    refused("date_order", start="2024-03-01", tables={"eta": saved(text, **keys)})
    tables = {"eta": saved(text, **keys, date_order="dmy", scale=0.01)}
    assert problem(start="2024-03-01", tables=tables).system.value("eta") == pytest.approx(0.3)


def square(west, south, side):
    return [[west, south], [west + side, south], [west + side, south + side], [west, south + side], [west, south]]


def atlas(*shapes):
    features = [
        {"properties": {"patch": name, "pop": 1000}, "geometry": {"type": "MultiPolygon", "coordinates": shape}}
        for name, shape in zip(["<b>", "$x^$", "c"], shapes, strict=False)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def test_geojson_gives_centres_and_a_map(saved):
    text = atlas([[square(178, 0, 2)], [square(-180, 0, 2)]], [[square(170, 0, 4), square(170, 0, 2)]])
    found = problem(network={"patches": saved(text)}, output={"per_patch": True})
    assert_allclose(found.places["longitude"], [180, 172 + 1 / 3])
    shapes = patch_outlines(xr.Dataset(coords=Layout(found).axes())["patch"])
    assert [len(rings) for rings in shapes] == [2, 2] and np.max(shapes[0]) == 182


def test_projected_shapes_are_not_taken_for_degrees(saved):
    with pytest.warns(DengueWarning, match="not in degrees"):
        text = atlas([[square(5e5, 9e6, 100)]], [[square(6e5, 9e6, 100)]])
        assert list(problem(network={"patches": saved(text), "travel": "random"}).places) == ["population"]


def test_weather_takes_a_delimiter_and_a_code_for_traces(saved):
    text = "date:temp:rain|2024-01-01:27:-1|2024-01-02:28:4"
    refused("trace", weather=saved(text, delimiter=":"))
    problem(weather=saved(text, delimiter=":", trace=-1))


def test_a_matrix_may_write_a_code_for_no_travel(saved):
    text = "from,a,b|a,-,0.1|b,0.2,-"
    refused("missing", network={"travel": saved(text)})
    problem(network={"travel": saved(text, missing="-")})
