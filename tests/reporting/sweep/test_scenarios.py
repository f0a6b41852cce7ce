import html
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr

import dengue_jax
from dengue_jax.reporting.page import content_of
from dengue_jax.reporting.style import image_bytes
from tests.reporting.figures import cells, lines
from tests.reporting.results import HOSTILE, SCENARIOS, scenario_sweep, variable

GRID = {"b": [4, 1, 2], "a": [0.9, 1, 9]}
EVERYTHING = {"priced": True, "series": True, "groups": True}
TOTALS = ["total_cases", "total_admitted", "total_vaccinated"]


def column(table, heading):
    index = next(index for index, text in enumerate(table.headings) if heading in text)
    return [row[index] for row in table.rows]


def test_the_answer_is_of_the_first_total_that_a_scenario_really_lowers():
    content = content_of(scenario_sweep())
    assert "“vaccine” averts the most, 50 % of a quantity (total_admitted): 500 people." in content.finding
    assert content.lead_tables[0].headings == ["plan", "averted: a quantity\ntotal_admitted, of 1,000 people"]
    assert column(content.lead_tables[0], "total_admitted") == ["-", "200 (20 %)", "100 (10 %)", "500 (50 %)"]
    names = ["total_vaccinated", "total_cases", "total_admitted", "R0"]
    assert column(content.tables[0], "metric") == [f"a quantity\n{name}" for name in names]


def test_shares_are_ratios_of_means_over_the_draws_that_a_scenario_and_the_baseline_share():
    result = scenario_sweep(draws=3, scenarios={"no": (0, 0), "yes": (0.5, 0)}, status=[0, 0, 0, 0, 0, 2])
    result.total_admitted[:] = [[100, 10], [900, 890], [5000, 9e36]]
    content = content_of(result)
    assert column(content.lead_tables[0], "total_admitted")[1] == "50 (10 %)\n10 to 90"
    assert content.failed_runs.rows[0][:2] == ("5", "not_finite") and "yes" in content.failed_runs.rows[0]


def test_cost_effectiveness_names_what_beats_each_scenario():
    content = content_of(scenario_sweep(priced=True, scenarios=SCENARIOS | {"half": (0.25, 6e5)}))
    assert column(content.lead_tables[1], "cost per DALY") == ["-", "800", "3,800", "3,400", "4,600"]
    assert column(content.lead_tables[1], "verdict") == [
        "efficient\nthe cheapest",
        "efficient\nICER 800 against “nothing”",
        "dominated\nby “spray”",
        "efficient\nICER 5,130 against “spray”",
        "dominated\nby a mix of “spray” and “vaccine”",
    ]
    assert "under 800 US$" in content.finding and "At no price is it “nets” or “half”" in content.finding
    frontier = next(line for line in content.figures["plane"].axes[0].lines if line.get_label() == "frontier")
    np.testing.assert_allclose(frontier.get_xydata(), [[0, 0], [100, 8e4], [250, 8.5e5]])


def test_acceptability_is_the_results_own_and_an_unfinished_result_needs_none():
    result = scenario_sweep(GRID, draws=30, priced=True)
    content = content_of(result)
    drawn = lines(content.figures["acceptability"])["spray"]
    np.testing.assert_allclose(drawn, 100 * result.chance_best.sel(a=1, b=2, scenario="spray"))
    bare = result.drop_dims("willingness_to_pay").drop_vars(["icer", "dominance", "cost_per_daly_averted"])
    assert content_of(bare).lead_tables == content.lead_tables


def test_a_grid_is_held_at_its_middle_and_never_becomes_an_interval():
    content = content_of(scenario_sweep(GRID, series=True))
    assert content.finding.startswith("At a quantity (b) = 2, a quantity (a) = 1,")
    assert "interval" not in content.finding
    assert column(content.lead_tables[0], "total_admitted")[1] == "400 (20 %)"
    assert not content.figures["curve-admitted"].axes[0].collections
    np.testing.assert_allclose(lines(content.figures["curve-admitted"])["spray"], 40 * np.arange(11))
    np.testing.assert_allclose(lines(content.figures["total_admitted-by-a"])["nets"], 10 / np.array(GRID["a"]))


def test_two_axes_open_with_a_map_of_what_each_scenario_averts():
    figures = dengue_jax.plot(scenario_sweep(GRID, draws=4))
    assert next(iter(figures)) == "map-averted"
    np.testing.assert_allclose(cells(figures["map-averted"], 1), np.outer(10 / np.array(GRID["a"]), [1] * 3))
    assert cells(figures["map-best"])[:, 0].tolist() == [3, 3, 1]


def test_a_map_of_one_colour_is_said_in_words():
    content = content_of(scenario_sweep(GRID, scenarios={"no": (0, 0), "good": (0.5, 0), "ok": (0.1, 0)}, priced=True))
    assert not {"map-best", "map-value"} & content.figures.keys()
    assert "No plan averts more than “good” at any of 9 settings" in content.finding
    assert "the most cost-effective plan is “good” at all 9 settings" in content.finding


@pytest.mark.parametrize(
    ("r0", "words"),
    [
        ("a", "“nothing” where R0 is under about 3, “spray” above that, and “nothing” from 8."),
        ("b", "“nothing” at 50 % of the settings, and “spray” at 50 %."),
    ],
)
@pytest.mark.slow
def test_a_map_of_value_opens_the_page_and_is_told_by_r0_only_if_it_follows_r0(r0, words, tmp_path):
    result = scenario_sweep({"b": list(range(1, 11)), "a": list(range(1, 11))}, priced=True)
    result["R0"] = result.R0.copy(data=(0 * result.R0 + result[r0]).values)
    pays = (result.scenario == "spray") & (result.a >= 3) & (result.a < 8)
    result["total_cost"] = result.total_cost.where(~pays, -1e12).where(result.scenario != "nothing", -1e11)
    content = content_of(result)
    assert content.finding.endswith(words) and next(iter(content.figures)) == "map-value"
    page = dengue_jax.report(result, tmp_path / "page.html")[0].read_text(encoding="utf-8")
    assert page.index("<figure>") < page.index("<table>") and page.count("<figure>") == len(content.figures)


def test_a_long_axis_is_trimmed_and_harm_in_some_draws_shows():
    result = scenario_sweep(draws=3, scenarios={"no": (0, 0), "yes": (0.5, 0)}).assign_coords(age=np.arange(40))
    spared = np.zeros((3, 2, 40))
    spared[:, 1, 10:13] = [[-10], [4], [6]]  # the mean is 0
    result["total_spared"] = variable(("run", "scenario", "age"), spared, "people")
    axes = dengue_jax.plot(result)["by-total_spared"].axes[0]
    assert axes.lines[0].get_xdata().tolist() == [9, 10, 11, 12, 13] and axes.get_ylim()[0] < -9


def test_the_nearest_setting_with_results_stands_in_for_a_middle_that_is_pending():
    content = content_of(scenario_sweep({"a": [1, 2, 3, 4, 5]}, status=[0] * 8 + [5] * 12))
    assert content.finding.startswith("At a quantity (a) = 2,") and "nearest" in content.lead_tables[0].note
    assert "12 of 20 runs are pending" in content.failures


def test_harm_to_one_group_is_drawn_below_zero():
    figure = dengue_jax.plot(scenario_sweep(groups=True))["by-total_spared"]
    assert [axes.get_title("left") for axes in figure.axes] == ["spray", "nets", "vaccine"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["naive", "primed"]
    assert figure.axes[2].lines[0].get_ydata()[0] == -100 and figure.axes[2].get_ylim()[0] < -100


def test_cases_averted_are_drawn_by_patch():
    result = scenario_sweep().assign_coords(patch=["north", "south"])
    result["patch_total_cases"] = variable(("scenario", "patch"), np.outer([9, 5, 8, 1], [1, 2]), "people")
    bars = dengue_jax.plot(result)["patches-averted-by-spray"].axes[0].patches
    assert [bar.get_width() for bar in bars] == [8, 4]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("result", "words"),
    [
        (scenario_sweep(scenarios={"only": (0, 0)}, priced=True), "In 1 run of toy"),
        (scenario_sweep(GRID, 3, series=True).drop_vars(TOTALS + [f"{n}_averted" for n in TOTALS]), "No total was"),
        (
            scenario_sweep(priced=True).drop_vars(TOTALS + [f"{n}_averted" for n in TOTALS]),
            "50 % of a quantity (total_dalys)",
        ),
        (scenario_sweep(GRID, scenarios={"no": (0, 0), "same": (0, 0)}, **EVERYTHING), "no plan lowers"),
        (scenario_sweep(scenarios={"no": (0, 0), "ok": (0.1, 0), "bad": (-0.2, 0)}, priced=True), "raised by “bad”"),
        (scenario_sweep(GRID, 2, status=1, **EVERYTHING), "No run of toy"),
        (scenario_sweep(GRID, 2, status=[1, 0, 0, 0], **EVERYTHING), "No plan can be compared"),
        (scenario_sweep(GRID, 2, status=[0, 0, 3, 0], **EVERYTHING), "Cost-effectiveness is not known"),
        (
            scenario_sweep({"c": [1], "b": [2, 2], "a": [1, 2]}, 1, **EVERYTHING),
            "At a quantity (b) = 2, a quantity (a) = 1",
        ),
        (
            scenario_sweep(GRID, scenarios={f"p{n}": (n / 99, n**3) for n in range(30)}, **EVERYTHING),
            "Only 12 of the 30",
        ),
    ],
)
def test_a_comparison_with_little_or_much_to_show_still_has_a_page(result, words, tmp_path):
    result.to_netcdf(tmp_path / "plans.nc")
    (page,) = dengue_jax.report(tmp_path / "plans.nc", tmp_path / "page.html")
    assert words in page.read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_table_is_above_the_other_figures_and_names_stay_text(tmp_path):
    result = scenario_sweep(
        GRID,
        3,
        scenarios=dict(zip([HOSTILE, "$x^2$", "_a", "$\\frac{"], SCENARIOS.values(), strict=True)),
        **EVERYTHING,
    )
    page = dengue_jax.report(result, tmp_path / "page.html")[0].read_text(encoding="utf-8")
    assert page.split("<table>")[0].count("<figure>") == 1  # the map of value
    assert "<script" not in page and HOSTILE in html.unescape(page)
    drawing = ElementTree.fromstring(image_bytes(dengue_jax.plot(result)["plane"], "svg"))
    assert all(name in "".join(drawing.itertext()) for name in ("$x^2$", "_a", "<script>"))


@pytest.mark.slow
def test_a_million_runs_with_series_larger_than_memory_give_a_small_page(tmp_path):
    import netCDF4

    path = tmp_path / "large.nc"
    scenario_sweep(draws=250_000, priced=True).to_netcdf(path)
    with netCDF4.Dataset(path, "a") as file:  # 16 GB of series, in chunks that are never written
        file.createDimension("time", 2000)
        file.createVariable("time", "i4", "time")[:] = np.arange(2000)
        file.createVariable("I_h", "f8", ("run", "scenario", "time"), chunksizes=(1, 1, 2000))
    tracemalloc.start()
    try:
        content = content_of(xr.open_dataset(path))
        assert tracemalloc.get_traced_memory()[1] < 250e6
    finally:
        tracemalloc.stop()
    assert "400 of the 250,000 draws" in content.captions["curve-I_h"]
    assert sum(len(image_bytes(figure, "svg")) for figure in content.figures.values()) < 2e6
