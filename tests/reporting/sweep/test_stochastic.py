import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binomtest

import dengue_jax
from dengue_jax.reporting.page import content_of
from tests.reporting.figures import lines
from tests.reporting.results import stochastic_sweep, variable

GRID = {"a": [0.4, 0.1, 0.2]}


@pytest.mark.parametrize("keep", ["replicates", "summaries"])
def test_the_page_opens_with_the_results_own_chance(keep):
    content = content_of(stochastic_sweep(keep=keep))
    assert content.finding == (
        "The probability of an outbreak of more than 100 cases within 10 days is 30 % (95 % interval 27 to 33 %)."
    )
    assert content.lead_tables[0].rows == [("30 %", "27 to 33 %")]
    drawn = lines(content.figures["curve-I_h"])
    assert drawn["median"].max() <= 1 and drawn["mean"].max() > 100 and drawn["deterministic"].max() == 900


def test_a_grid_is_told_setting_by_setting_and_details_are_of_the_riskiest():
    content = content_of(stochastic_sweep(GRID, scenarios=("nothing", "spray")))
    assert "is highest at a quantity (a) = 0.4: 40 %" in content.finding and "from 5 to 20 % across" in content.finding
    assert content.lead_tables[0].rows[1] == ("0.1", "10 %\n9 to 11 %", "5 %\n4.5 to 5.5 %")
    assert next(iter(content.figures)) == "chance-by-a"
    np.testing.assert_allclose(lines(content.figures["chance-by-a"])["spray"], [5, 10, 20])
    assert all("At a quantity (a) = 0.4." in text for text in list(content.captions.values())[1:])
    assert [table.title for table in content.lead_tables[1:]] == ["What each plan averts", "Cost-effectiveness"]


def test_a_chance_that_is_highest_only_by_luck_is_not_singled_out():
    finding = content_of(stochastic_sweep({"a": [0.3, 0.31, 0.32]})).finding
    assert "highest" not in finding and "at a quantity (a) = 0.31, and from 30 to 32 % across the grid." in finding


def test_two_axes_give_a_map_with_the_first_across():
    content = content_of(stochastic_sweep(GRID | {"b": [1, 2]}, keep="summaries"))
    assert next(iter(content.figures)) == "map-chance"
    shown = content.figures["map-chance"].axes[0].collections[0].get_array()
    np.testing.assert_allclose(shown, [[10, 20, 40], [20, 40, 80]])


def test_draws_are_pooled_without_wilsons_interval():
    result = stochastic_sweep({"a": [0.3]}, draws=40)
    content = content_of(result)
    by_draw = 100 * result.outbreak_chance.values
    low, high = np.interp(41 * np.array([0.025, 0.975]), np.arange(1, 41), np.sort(by_draw, None))
    assert f"{by_draw.mean():.3g} % (in 95 % of draws, {low:.2g} to {high:.3g} %)" in content.finding
    assert "Wilson" not in content.lead_tables[0].note


def test_outbreaks_have_bands_of_their_own_and_sizes_are_split_at_the_threshold():
    figures = content_of(stochastic_sweep()).figures
    assert lines(figures["outbreaks-I_h"])["median"].max() > 400
    shares, edges, _ = figures["spread-total_cases"].axes[0].patches[0].get_data()
    assert shares.sum() == pytest.approx(100) and shares[edges[:-1] >= 100.5].sum() == pytest.approx(30)
    assert figures["extinction"].axes[0].lines[0].get_ydata()[-1] == pytest.approx(70)


def test_an_unfinished_result_counts_only_the_replicates_that_are_done():
    result = stochastic_sweep(GRID, unfinished=True)
    result.status[0, 50:] = result.status[1:] = 5
    outbreaks = int(result.outbreak[0, :50].sum())
    low, high = binomtest(outbreaks, 50).proportion_ci(method="wilson")
    content = content_of(result)
    assert f"{2 * outbreaks} % (95 % interval {100 * low:.3g} to {100 * high:.3g} %)" in content.finding
    assert content.lead_tables[0].rows[1] == ("0.1", "-") and "From 50 of 200" in content.captions["curve-I_h"]
    result.status[:] = 5
    assert "has finished yet" in content_of(result).finding


@pytest.mark.parametrize("options", [{}, {"keep": "summaries"}, {"unfinished": True}])
def test_each_patch_has_its_chance_and_day_of_arrival(options):
    figures = content_of(stochastic_sweep(patches=("x", "y", "z"), **options)).figures
    for name, expected in {"chance": [100, 30, 30], "day": [0, 2, 4]}.items():
        np.testing.assert_allclose(figures[f"patches-arrival_{name}"].axes[0].collections[0].get_array(), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"grid": {"a": [0.0, 0.0]}, "replicates": 1},
        {"grid": {"a": [2.0]}, "scenarios": ("only",)},
        {
            "grid": GRID,
            "draws": 3,
            "scenarios": tuple("abcde"),
            "keep": "summaries",
            "unfinished": True,
            "patches": ("x", "y"),
        },
    ],
)
@pytest.mark.slow
def test_odd_results_have_a_page(options, tmp_path):
    dengue_jax.report(stochastic_sweep(**options), tmp_path / "page.html")
    assert "probability of an outbreak" in (tmp_path / "page.html").read_text()


def test_series_are_not_read_whole(tmp_path):
    result = stochastic_sweep(replicates=100_000)[["status", "outbreak", "I_h"]]
    result = result.drop_vars("I_h").assign_coords(time=variable("time", np.arange(200), "day"))
    result["I_h"] = variable(("replicate", "time"), np.zeros((100_000, 200), np.float32), "people")
    result.to_netcdf(tmp_path / "large.nc")
    with xr.open_dataset(tmp_path / "large.nc", decode_timedelta=False) as opened:
        tracemalloc.start()
        content = content_of(opened)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < result.I_h.nbytes and "From 4,000 of 100,000" in content.captions["curve-I_h"]
