import tracemalloc
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binomtest

import dengue_jax
from dengue_jax.reporting.content import content_of
from dengue_jax.reporting.plots.marks import LEVELS
from dengue_jax.reporting.plots.series import saved_series
from dengue_jax.reporting.survey import Survey
from tests.reporting.results import sweep, variable

GRID = {"a": [0.4, 0.1, 0.2]}


def chancy(grid=None, draws=0, plans=(), replicates=200, keep="replicates", patches=(), peek=False):
    """The chance is the product of the inputs, or 0.3 without any, and each further plan halves it."""
    base = sweep(grid, draws, patches=patches)
    base = base.assign_coords(replicate=np.arange(replicates), time=variable("time", np.arange(11), "day"))
    rank, halving = (base.replicate * 37 % replicates + 0.5) / replicates, xr.DataArray(1.0)
    if plans:
        base = base.assign_coords(scenario=np.array(plans, object))
        halving = xr.DataArray(0.5 ** np.arange(len(plans)), dims="scenario")
    large = (base.R0 if grid or draws else 0.3) + 0 * rank + 0 * halving
    large = (large * halving > rank).astype(float)
    cases = large * np.round(2000 + 9000 * rank) + base.replicate % 4
    wave = np.exp(-((base.time - 5) ** 2) / 3)
    outputs = {
        "outbreak": (large, "1"),
        "total_cases": (cases, "people"),
        "total_cost": (10 * cases + 4000 * (1 - halving), "US$"),
        "total_dalys": (cases / 50, "DALY"),
        "extinction_day": ((1 + cases).where(large == 0), "day"),
        "I_h": (np.round(cases * wave / 5), "people"),
    }
    if patches:
        far = xr.DataArray(np.arange(len(patches)), dims="patch")
        outputs["arrival_day"] = ((0 * large + 2 * far).where((large == 1) | (far == 0)), "day")
    result = base.drop_vars(list(base.data_vars))
    result["status"] = (large.dims, np.zeros(large.shape, np.int8), base.status.attrs)
    for name, (values, units) in outputs.items():
        result[name] = variable(values.dims, values.values, units)
    if not peek:
        chance = large.mean("replicate")
        result["outbreak_chance"] = chance
        result["outbreak_chance_low"], result["outbreak_chance_high"] = 0.9 * chance, 1.1 * chance
        result["I_h_deterministic"] = 0 * chance + 900 * wave
        if patches:
            result["arrival_chance"] = result.arrival_day.notnull().mean("replicate")
    if keep == "summaries":
        cell = [dim for dim in large.dims if dim != "replicate"]
        paths = result.I_h.isel(replicate=slice(5)).drop_vars("replicate").rename(replicate="path")
        result["I_h_paths"] = paths.transpose(*cell, ...)
        result["extinction_chance"] = result.extinction_day.notnull().mean("replicate")
        for name in outputs:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "All-NaN")
                levels = result[name].quantile(LEVELS, "replicate")
            result[f"{name}_quantiles"] = levels.transpose(*cell, ...)
            result[name] = result[name].mean("replicate", keep_attrs=True)
        result = result.isel(replicate=0, drop=True)
    return result.assign_attrs(replicates=replicates, outbreak=100, keep=keep)


def lines(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


@pytest.mark.parametrize("keep", ["replicates", "summaries"])
def test_the_page_opens_with_the_results_own_chance(keep):
    content = content_of(chancy(keep=keep))
    assert content.finding == (
        "The chance of an outbreak of more than 100 cases within 10 days is 30 % (95 % interval 27 to 33 %)."
    )
    assert content.leads[0].rows == [("30 %", "27 to 33 %")]
    drawn = lines(content.figures["curve-I_h"])
    assert drawn["median"].max() <= 1 and drawn["mean"].max() > 100 and drawn["without chance"].max() == 900


@pytest.mark.parametrize("keep", ["replicates", "summaries"])
def test_summaries_and_replicates_are_not_taken_for_metrics_series_or_inputs(keep):
    survey = Survey(chancy(GRID, keep=keep))
    assert survey.metrics == ["outbreak", "total_cases", "total_cost", "total_dalys", "extinction_day"]
    assert survey.inputs == ["a"] and list(saved_series(survey)) == ["I_h"]


def test_a_grid_is_told_setting_by_setting_and_details_are_of_the_riskiest():
    content = content_of(chancy(GRID, plans=("nothing", "spray")))
    assert "is highest at a = 0.4: 40 %" in content.finding and "from 5 to 20 % across" in content.finding
    assert content.leads[0].rows[1] == ("0.1", "10 %\n9 to 11 %", "5 %\n4.5 to 5.5 %")
    assert next(iter(content.figures)) == "chance-by-a"
    np.testing.assert_allclose(lines(content.figures["chance-by-a"])["spray"], [5, 10, 20])
    assert all("At a = 0.4." in text for text in list(content.captions.values())[1:])
    assert [table.title for table in content.leads[1:]] == ["What each plan averts", "Value for money"]


def test_a_chance_that_is_highest_only_by_luck_is_not_singled_out():
    finding = content_of(chancy({"a": [0.3, 0.31, 0.32]})).finding
    assert "highest" not in finding and "at a = 0.31, and from 30 to 32 % across the grid." in finding


def test_two_axes_give_a_map_with_the_first_across():
    content = content_of(chancy(GRID | {"b": [1, 2]}, keep="summaries"))
    assert next(iter(content.figures)) == "map-chance"
    shown = content.figures["map-chance"].axes[0].collections[0].get_array()
    np.testing.assert_allclose(shown, [[10, 20, 40], [20, 40, 80]])


def test_draws_are_pooled_without_wilsons_interval():
    result = chancy({"a": [0.3]}, draws=40)
    content, each = content_of(result), 100 * result.outbreak_chance.values
    low, high = np.quantile(each, (0.025, 0.975))
    assert f"{each.mean():.3g} % (in 95 % of draws, {low:.2g} to {high:.3g} %)" in content.finding
    assert "Wilson" not in content.leads[0].note


def test_outbreaks_have_bands_of_their_own_and_sizes_are_split_at_the_threshold():
    figures = content_of(chancy()).figures
    assert lines(figures["outbreaks-I_h"])["median"].max() > 400
    shares, edges, _ = figures["spread-total_cases"].axes[0].patches[0].get_data()
    assert shares.sum() == pytest.approx(100) and shares[edges[:-1] >= 100.5].sum() == pytest.approx(30)
    assert figures["extinction"].axes[0].lines[0].get_ydata()[-1] == pytest.approx(70)


def test_an_unfinished_result_counts_only_the_replicates_that_are_done():
    result = chancy(GRID, peek=True)
    result.status[0, 50:] = result.status[1:] = 5
    outbreaks = int(result.outbreak[0, :50].sum())
    low, high = binomtest(outbreaks, 50).proportion_ci(method="wilson")
    content = content_of(result)
    assert f"{2 * outbreaks} % (95 % interval {100 * low:.3g} to {100 * high:.3g} %)" in content.finding
    assert content.leads[0].rows[1] == ("0.1", "-") and "From 50 of 200" in content.captions["curve-I_h"]
    result.status[:] = 5
    assert "has finished yet" in content_of(result).finding


@pytest.mark.parametrize("options", [{}, {"keep": "summaries"}, {"peek": True}])
def test_each_patch_has_its_chance_and_day_of_arrival(options):
    figures = content_of(chancy(patches=("x", "y", "z"), **options)).figures
    for name, expected in {"chance": [100, 30, 30], "day": [0, 2, 4]}.items():
        np.testing.assert_allclose(figures[f"patches-arrival_{name}"].axes[0].collections[0].get_array(), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"grid": {"a": [0.0, 0.0]}, "replicates": 1},
        {"grid": {"a": [2.0]}, "plans": ("only",)},
        {"grid": GRID, "draws": 3, "plans": tuple("abcde"), "keep": "summaries", "peek": True, "patches": ("x", "y")},
    ],
)
def test_odd_results_have_a_page(options, tmp_path):
    dengue_jax.report(chancy(**options), tmp_path / "page.html")
    assert "chance of an outbreak" in (tmp_path / "page.html").read_text()


def test_series_are_not_read_whole(tmp_path):
    result = chancy(replicates=100_000)[["status", "outbreak", "I_h"]]
    result = result.drop_vars("I_h").assign_coords(time=variable("time", np.arange(200), "day"))
    result["I_h"] = variable(("replicate", "time"), np.zeros((100_000, 200), np.float32), "people")
    result.to_netcdf(tmp_path / "large.nc")
    with xr.open_dataset(tmp_path / "large.nc", decode_timedelta=False) as opened:
        tracemalloc.start()
        content = content_of(opened)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < result.I_h.nbytes and "From 4,000 of 100,000" in content.captions["curve-I_h"]
