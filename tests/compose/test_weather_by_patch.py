"""Patches with weather of their own are, without travel, each the one-patch run in that weather."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dengue_jax
from tests.studies import write_table

APART = {"travel": "random", "neighbours": 1, "rate": 0}
STUDY = {"model": "seir_sei", "output": {"metrics": ["total_cases", "R0"]}}
DAYS = np.arange(365)


def by_patch(study):
    return dengue_jax.sweep(study | {"output": STUDY["output"] | {"per_patch": True}})


@pytest.mark.slow
def test_a_column_gives_each_patch_a_constant_temperature(tmp_path):
    network = APART | {
        "patches": write_table(tmp_path / "p.csv", {"patch": ["coast", "hills"], "temperature": [29, 21]})
    }
    result = by_patch(STUDY | {"network": network, "weather": {}})
    alone = dengue_jax.sweep(STUDY | {"weather": {}, "grid": {"temperature": [29, 21]}})
    assert_allclose([*result.patch_total_cases, result.R0], [*alone.total_cases, alone.R0.max()], rtol=1e-5)
    with pytest.raises(dengue_jax.InputError, match=r"only with a \[weather\]"):
        dengue_jax.sweep(STUDY | {"network": network})


@pytest.mark.slow
def test_a_table_with_a_column_of_places_gives_each_its_own_days(tmp_path):
    table = {
        "place": np.repeat(["hills", "elsewhere", "coast"], 365),
        "date": np.tile(np.datetime64("2021-01-01") + DAYS, 3),
        "temperature": np.concatenate([17 + DAYS % 3, 0 * DAYS, 27 + DAYS % 4]),
        "rain_mm": np.concatenate([DAYS % 30, DAYS % 2, DAYS // 50]),
    }
    file = write_table(tmp_path / "w.csv", table)
    network = APART | {"patches": write_table(tmp_path / "p.csv", {"patch": ["coast", "hills"]})}
    study = STUDY | {"network": network, "weather": {"file": file, "patch": "place"}}
    alone = [dengue_jax.sweep(STUDY | {"weather": {"file": file, "where": {"place": x}}}) for x in ("coast", "hills")]
    result = by_patch(study)
    assert_allclose([*result.patch_total_cases, result.R0], [*(x.total_cases for x in alone), alone[0].R0], rtol=1e-5)
    write_table(tmp_path / "p.csv", {"patch": ["coast", "hill"]})
    with pytest.raises(dengue_jax.InputError, match='for the patch "hill". Did you mean "hills"'):
        dengue_jax.sweep(study)
