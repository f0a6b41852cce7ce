"""Data in memory stand wherever a study takes a file, and give what the file would."""

import json
import pickle
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dengue_jax
from dengue_jax import DengueWarning, InputError
from dengue_jax.store.checkpoint import Checkpoint
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import load_study

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")

NAMES = ["Belém", "Natal"]
DATES = pd.date_range("2024-01-01", periods=20)
PATCHES = pd.DataFrame({"patch": NAMES, "population": [90_000, 20_000], "eta": [0.125, 1 / 7]})
EDGES = pd.DataFrame({"from": NAMES, "to": NAMES[::-1], "rate": [0.01, 0.04]})
MATRIX = pd.DataFrame([[0, 0.01], [0.04, 0]], NAMES, NAMES)
WEATHER = pd.DataFrame({"date": DATES, "temperature": 25 + np.arange(20) / 7, "rain_mm": np.arange(20) % 5 * 3.0})
DRAWS = pd.DataFrame({"eta": [0.1, 1 / 7, 0.2], "I_h": [1, 2, 3]})
RECOVERY = pd.DataFrame({"date": DATES[[0, 4]], "eta": [0.1, 1 / 7]})

# The data, and the keys of a study that take them.
USES = {
    "patches": (PATCHES, lambda x: {"network": {"patches": x, "travel": "random"}}),
    "patches by index": (PATCHES.set_index("patch"), lambda x: {"network": {"patches": x, "travel": "random"}}),
    "a Series of people": (
        PATCHES.set_index("patch").population,
        lambda x: {"network": {"patches": x, "travel": "random"}},
    ),
    "edge list": (EDGES, lambda x: {"network": {"travel": x}}),
    "matrix": (MATRIX, lambda x: {"network": {"travel": x}}),
    "numbered matrix": (pd.DataFrame(MATRIX.values, [1, 2], [1, 2]), lambda x: {"network": {"travel": x}}),
    "weather": (WEATHER, lambda x: {"weather": x}),
    "a Series of temperature": (WEATHER.set_index("date").temperature, lambda x: {"weather": x}),
    "draws": (DRAWS, lambda x: {"sample": x}),
    "chosen draws": (DRAWS[DRAWS.I_h > 1], lambda x: {"sample": x}),
    "time table": (RECOVERY, lambda x: {"start": "2024-01-01", "tables": {"eta": x}}),
    "a Series by date": (RECOVERY.set_index("date").eta, lambda x: {"start": "2024-01-01", "tables": {"eta": x}}),
}


def study(**keys):
    return {"model": "sir_si", "days": 10, **keys}


def assert_same_problem(keys, expected_keys):
    problem, expected = (build_problem(load_study(study(**each)))[0] for each in (keys, expected_keys))
    assert jax.tree.structure(problem.system) == jax.tree.structure(expected.system)
    np.testing.assert_equal(jax.tree.leaves(problem.system), jax.tree.leaves(expected.system))
    np.testing.assert_equal(problem.design.rows(0, problem.design.size), expected.design.rows(0, expected.design.size))
    np.testing.assert_equal((problem.places, problem.start), (expected.places, expected.start))


@pytest.mark.parametrize("long_form", [False, True])
@pytest.mark.parametrize(("data", "keys"), USES.values(), ids=USES)
def test_data_give_the_problem_that_their_file_does_and_are_left_unchanged(tmp_path, data, keys, long_form):
    data.to_csv(tmp_path / "table.csv", index=not data.index.equals(pd.RangeIndex(len(data))))
    before = data.copy()
    assert_same_problem(keys({"file": data} if long_form else data), keys({"file": tmp_path / "table.csv"}))
    assert data.equals(before) and data.index.names == before.index.names


def test_keys_beside_the_data_apply():
    percent = EDGES.assign(rate=[1, 4]).rename(columns={"rate": "percent"})
    travel = {"file": percent, "columns": {"rate": "percent"}, "scale": 0.01}
    assert_same_problem({"network": {"travel": travel}}, {"network": {"travel": EDGES}})


def test_an_unnamed_index_of_dates_is_the_time():
    series = pd.Series(RECOVERY.eta.values, DATES[[0, 4]])
    assert_same_problem(*({"start": "2024-01-01", "tables": {"eta": table}} for table in (series, RECOVERY)))
    assert series.index.name is None


def test_results_of_read_are_weather():
    temperature, rain = (dengue_jax.read(WEATHER, value=kind) for kind in ("temperature", "rain"))
    before = temperature.copy(deep=True)
    for data in (temperature, temperature.temperature):
        assert_same_problem({"weather": data}, {"weather": {"file": WEATHER, "rain": False}})
    assert_same_problem({"weather": xr.merge([temperature, rain])}, {"weather": WEATHER})
    xr.testing.assert_identical(temperature, before)


def test_a_series_of_values_is_still_a_list():
    keys = load_study(study(grid={"eta": DRAWS.eta}, set={"file": DRAWS.I_h})).keys
    assert (keys.grid, keys.set) == ({"eta": DRAWS.eta.tolist()}, {"file": [1, 2, 3]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network": {"patches": PATCHES.assign(eta=-1)}}, "<network.patches DataFrame>: row 2: eta = -1"),
        ({"network": {"patches": PATCHES.assign(etas=1)}}, r'`ignore`.*as in "patches": \{"file": table'),
        ({"network": {"travel": EDGES.assign(rate=-1)}}, "<network.travel DataFrame>: row 2: .*negative"),
        ({"network": {"travel": EDGES[:0]}}, "<network.travel DataFrame>: it needs a header row"),
        ({"weather": WEATHER[:5]}, "the .* in <weather DataFrame> runs from"),
        ({"weather": {"file": WEATHER, "rain": "wet"}}, r'\[weather\] <weather DataFrame>: .*"wet"'),
        ({"sample": DRAWS.eta * -1}, "<sample Series>: row 2: eta"),
        ({"sample": DRAWS, "set": {"eta": 0.1}}, r'"eta" is in both \[set\] and <sample DataFrame>'),
        ({"tables": {"eta": RECOVERY}}, "<tables.eta DataFrame>: its values change in time"),
        ({"fitted": DRAWS}, "<fitted DataFrame>: it is not a fit"),
        ({"fitted": xr.Dataset()}, "<fitted Dataset>: it is not a result of dengue-jax"),
    ],
)
def test_a_refusal_names_the_data(keys, message):
    with pytest.raises(InputError, match=message):
        dengue_jax.load_model(study(**keys))


def test_a_warning_names_the_data():
    with pytest.warns(DengueWarning, match="<weather DataFrame> has none"):
        dengue_jax.load_model(study(weather=WEATHER[["date", "temperature"]]))


def test_the_study_is_json_with_a_digest_that_follows_the_contents():
    def placeholder(data):
        return json.loads(load_study(study(weather=data)).text)["weather"]["file"]

    dataset = dengue_jax.read(WEATHER, value="rain")
    assert placeholder(WEATHER).startswith("<weather DataFrame sha256:") and len(placeholder(WEATHER)) < 50
    assert all(placeholder(data) == placeholder(pickle.loads(pickle.dumps(data))) for data in (WEATHER, dataset))
    changed = [
        WEATHER.assign(rain_mm=np.nextafter(WEATHER.rain_mm, 99)),
        WEATHER.rename(columns={"rain_mm": "rain_in"}),
        WEATHER[::-1],
        dataset.copy(data={"rain": dataset.rain + 1}),
        dataset.assign_coords(time=dataset.time + np.timedelta64(1, "D")),
    ]
    assert len({placeholder(data) for data in (WEATHER, dataset, *changed)}) == 2 + len(changed)


def test_a_sweep_equals_that_of_the_file_and_its_study_asks_for_the_data_back(tmp_path):
    DRAWS.to_csv(tmp_path / "draws.csv", index=False)
    result = dengue_jax.sweep(study(sample=DRAWS), tmp_path / "out.nc")
    xr.testing.assert_equal(result, dengue_jax.sweep(study(sample={"file": tmp_path / "draws.csv"})))
    with pytest.raises(InputError, match="is not a file: it stands for a DataFrame"):
        dengue_jax.sweep(json.loads(result.study))


@pytest.mark.parametrize("has_changed", [False, True])
def test_a_checkpoint_is_resumed_only_with_the_same_data(tmp_path, monkeypatch, has_changed):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "gather", interrupt)
        dengue_jax.sweep(study(sample=DRAWS), tmp_path / "out.nc")
    draws = DRAWS.assign(I_h=4) if has_changed else DRAWS.copy()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = dengue_jax.sweep(study(sample=draws), tmp_path / "out.nc")
    assert any("starts afresh" in str(warning.message) for warning in caught) == has_changed
    xr.testing.assert_equal(result, dengue_jax.sweep(study(sample=draws)))


@pytest.mark.slow
def test_dask_workers_need_no_file():
    pytest.importorskip("distributed")
    keys = study(sample=DRAWS[["I_h"]], weather=WEATHER, network={"patches": PATCHES, "travel": MATRIX})
    xr.testing.assert_equal(dengue_jax.sweep(keys, workers=1), dengue_jax.sweep(keys))
