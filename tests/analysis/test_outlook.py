"""Outlooks, mostly with quick stand-ins for the fit and the sweep."""

import datetime
import html
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dengue_jax
from dengue_jax.analysis.outlook.plans import read_plans
from dengue_jax.analysis.outlook.result import counts_in_earlier_years, median_and_range
from dengue_jax.api import counts as api
from dengue_jax.reporting.outlook import summarise
from dengue_jax.reporting.page import content_of
from dengue_jax.study.source import examples_folder
from dengue_jax.tables.reader import read_series
from tests.reporting.results import HOSTILE

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")

MONTHS = pd.date_range("2016-01-01", "2023-12-01", freq="MS")
COUNTS = pd.Series(100 + 10 * MONTHS.month + (MONTHS.year - 2016), MONTHS, name="cases")
SPRAY = {"spray_start": datetime.date(2024, 2, 1), "spray_kill": 0.3, "spray_count": 4}
PLAN = "[scenarios.a]\nspray_start = 2024-02-01\nspray_kill = 0.3\nspray_count = 4\n"


@pytest.fixture
def quick(monkeypatch):
    """In place of the slow steps: draw d has d + 1 infections a day, and each plan halves them once begun."""
    calls = {}

    def fit(cases, output, *, start, until, **options):
        calls["fit"] = {"start": start, "until": until, **options}
        counts = cases[start:until]
        levels = {"fitted": counts.values, "R_eff": 1.5, "susceptible": 0.4}
        variables = {
            name + side: ("time", factor * value * np.ones(len(counts)))
            for name, value in levels.items()
            for side, factor in (("", 1), ("_lower", 0.8), ("_upper", 1.2))
        }
        return xr.Dataset(variables | {"dispersion": 1e6, "converged": 1}, {"time": counts.index.values})

    def sweep(study, device):
        keys = study.keys
        first = np.datetime64(calls["fit"]["start"])
        step = np.timedelta64(7, "D") if calls.get("weekly") else pd.offsets.MonthBegin()
        counted = (pd.Timestamp(calls["fit"]["until"]) + step - pd.Timestamp(first)).days
        time = np.arange(counted + keys.fitted.ahead + 1)
        rate = np.arange(1, 201)[:, None, None]
        starts = np.array([plan.get("spray_start", np.inf) for plan in keys.scenarios.values()])
        cases = rate * (time - np.maximum(time - starts[:, None], 0) / 2)
        variables = {
            "cases": (("draw", "scenario", "time"), cases),
            "status": (("draw", "scenario"), np.zeros(cases.shape[:2], np.int8)),
        }
        coords = {"draw": np.arange(200), "scenario": np.array([*keys.scenarios], object), "time": time}
        attrs = {"start": str(first), "days": time[-1], "counted_days": counted}
        return xr.Dataset(variables, coords, attrs | {"reporting": calls["fit"]["reporting"]})

    monkeypatch.setattr(api, "fit", fit)
    monkeypatch.setattr(api, "sweep", sweep)
    return calls


def outlook(counts=COUNTS, output=None, **options):
    return dengue_jax.outlook(counts, output, population=1e6, **options)


def test_infections_and_reported_cases_averted_are_told_apart(quick):
    result = outlook(plans={"scenarios": {"spray": SPRAY}}, reporting=0.1, ahead=91)  # to the end of March
    np.testing.assert_allclose(result.infections, 91 * np.arange(1, 201))
    np.testing.assert_allclose(result.infections_averted[0], 30 * np.arange(1, 201))
    np.testing.assert_allclose(result.reported_averted, result.infections_averted / 10)
    text = summarise(result)
    assert "By 31 March 2024, “spray” would avert 302 reported cases on average (90 % interval 30 to 573)" in text
    assert "of 915 expected from 1 January 2024 with no new plan" in text
    assert "3,020 (302 to 5,730)" in text and "33 % (33 % to 33 %)" in text
    np.testing.assert_allclose(result.model.dropna("time"), 10.05 * np.array([31, 29, 31]), rtol=0.03)


def test_the_defaults_are_six_years_half_immune_and_six_months_past_the_plans(quick):
    result = outlook(plans={"scenarios": {"spray": SPRAY}})
    assert (quick["fit"]["start"], quick["fit"]["immune"]) == ("2018-01-01", 0.5)
    assert str(result.day.values[-1])[:10] == "2024-09-01"
    assert "50 % of people were immune on 1 January 2018" in summarise(result)
    rows = {row[0]: row[1:] for row in content_of(result).sections[-1].tables[0].rows}
    assert "That is a guess" in rows["immunity"][0] and rows["immunity"][1] == "immune=SHARE"
    assert "only a default" in rows["reporting"][0] and "about 17 days" in rows["the disease"][0]
    assert outlook(COUNTS[-18:]).attrs["immune"] == 0
    assert "guess" not in content_of(outlook(immune=0.5)).sections[-1].tables[0].rows[0][1]


def test_the_recent_counts_are_set_against_the_same_months_of_earlier_years(quick):
    text = summarise(outlook())
    assert "The 3 months to 31 December 2023 had 651 reported cases, against 561" in text
    assert "above the range of the same time in recent years, 636 to 648, with a median of 642" in text
    assert "growing" in text and "avert" not in text


def test_the_headline_sets_a_total_against_a_total_whose_interval_is_from_sample_paths(quick):
    counts = COUNTS + np.random.default_rng(0).integers(-40, 40, len(COUNTS))
    result = outlook(counts)
    median, low, high = (float(result[f"forecast_total{end}"]) for end in ("", "_lower", "_upper"))
    paths = dengue_jax.forecast(counts, population=1e6, samples=50_000, seed=1).samples
    np.testing.assert_allclose([median, low, high], np.quantile(paths.sum("time"), (0.5, 0.05, 0.95)), rtol=0.02)
    assert high - low < 0.9 * (result.forecast_upper - result.forecast_lower).sum()  # as adding quantiles would give
    finding = content_of(result).finding
    assert finding.startswith("The 3 months to 31 December 2023 had")
    assert f"In the next 3 months, to 31 March 2024, expect about {median:.0f} reported cases" in finding
    earlier_release = result.drop_vars(["forecast_total", "forecast_total_lower", "forecast_total_upper"])
    assert "For one month alone, March 2024, expect" in summarise(earlier_release)


def test_the_figures_are_all_one_size(quick):
    plans = {f"a plan with a long name, {count}": SPRAY | {"spray_count": count} for count in range(1, 5)}
    figures = content_of(outlook(plans={"scenarios": plans})).figures.values()
    assert len(figures) == 6 and len({tuple(figure.get_size_inches()) for figure in figures}) == 1


def test_daily_counts_are_set_against_the_same_weekday():
    days = pd.date_range("2019-01-01", "2023-12-31")
    series = read_series(pd.Series(days.day_of_week, days, name="cases"))
    levels = median_and_range(counts_in_earlier_years(series, series.starts, series.ends))
    assert np.isnan(levels[:, :700]).all() and (levels[:, 740:] == series.values[740:]).all()


def test_periods_set_aside_are_shown_and_forecast_but_not_fitted(quick):
    result = outlook(incomplete=2)
    assert quick["fit"]["until"] == "2023-10-01" and result.attrs["last_count"] == "2023-10-31"
    assert result.set_aside.dropna("time").values.tolist() == COUNTS[-2:].tolist()
    assert [str(x)[:7] for x in result.forecast.dropna("time").time.values[[0, -1]]] == ["2023-11", "2024-03"]


def test_a_low_last_count_is_warned_of_once(quick):
    counts = COUNTS.copy()
    counts.iloc[-1] = 3
    assert sum("incomplete=1" in text for text in json.loads(outlook(counts).attrs["warnings"])) == 1


def test_the_steps_do_not_judge_the_last_counts_again(quick):
    counts = COUNTS.copy()
    counts.iloc[-2:] = 3  # the forecast, which is not told that a month was set aside, would advise 1
    messages = json.loads(outlook(counts, incomplete=1).attrs["warnings"])
    assert [text.split()[-1] for text in messages if "may be incomplete" in text] == ["incomplete=2."]


def test_a_weekly_outlook_of_a_single_day_ahead_still_gives_a_page(quick, tmp_path):
    quick["weekly"] = True
    counts = pd.Series(50, pd.date_range("2023-01-02", periods=30, freq="7D"), name="cases")
    outlook(counts, tmp_path / "page.html", ahead=1)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "too few earlier years" in page and "In the next 4 weeks, to 27 August 2023" in page


def test_a_plan_in_the_past_is_counted_from_its_start_with_a_warning(quick):
    with pytest.warns(dengue_jax.DengueWarning, match="what would have been"):
        result = outlook(plans={"scenarios": {"then": SPRAY | {"spray_start": "2023-06-01"}}})
    np.testing.assert_allclose(result.infections_averted[0], result.infections / 2)


def test_cases_that_come_back_are_called_postponed(quick):
    result = outlook(plans={"scenarios": {"spray": SPRAY}})
    assert "postponed" not in summarise(result)
    assert "only postponed" in summarise(result.assign(most_averted=2 * result.most_averted))


def test_a_model_at_odds_with_the_forecast_is_pointed_out(quick):
    plans = {"scenarios": {"spray": SPRAY}}
    assert "may be too low" in summarise(outlook(plans=plans, reporting=0.001))
    assert "may be too high" in summarise(outlook(plans=plans))
    assert "may be too" not in summarise(outlook(plans=plans, reporting=0.05))


def test_a_saved_outlook_gives_the_page_with_names_as_text(quick, cli, tmp_path):
    outlook(output=tmp_path / "saved.nc", plans={"scenarios": {"as now": {}, HOSTILE: SPRAY, "b": SPRAY}})
    assert cli("report", tmp_path / "saved.nc", "-o", tmp_path / "page.html").code == 0
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    headings = ["What is happening", "What is likely next", "What each plan would avert", "What is assumed"]
    assert re.findall("<h2>(.*)</h2>", page)[:4] == headings and page.count("<figure>") == 6
    assert "<script" not in page and HOSTILE in html.unescape(page)
    assert "4 rounds from 1 February 2024, every 7 days, each killing 30 %" in page


def test_shared_values_reach_every_plan_and_never_the_baseline():
    plans = read_plans(examples_folder() / "outlook" / "plans.toml")
    assert [plan.get("spray_kill") for plan in plans.scenarios.values()] == [None, 0.3, 0.3, 0.3]
    plans = read_plans({"set": {"rho": 0.2}, "scenarios": {"as now": {}, "spray": SPRAY}})
    assert [*plans.scenarios] == ["as now", "spray"] and plans.fit_study(0).keys.set["rho"] == 0.2


@pytest.mark.parametrize(
    ("plans", "options", "message"),
    [
        (PLAN + "[grid]\nrho = [1, 2]", "", 'and not "grid"'),
        ('model = "ir"\n' + PLAN, "", 'always uses "sir_uv"'),
        ("", "", "there is no plan"),
        ("[scenarios", "", "not valid TOML"),
        ("scenarios = 3", "", "must be a table"),
        ("[scenarios]\nspray_kill = 0.3", "", "under its own [scenarios.NAME]"),
        (PLAN + "[scenarios.b]", "", "[scenarios.b] has no spray_start"),
        (PLAN + '[scenarios."do nothing"]', "", "name of the baseline"),
        (PLAN.replace("_kill", "_kil"), "", 'Did you mean "spray_kill"?'),
        (PLAN + "rho = 0.2", "", "would hold in the past too"),
        (PLAN + "[set]\ngamma = 0", "", "above 0"),
        (PLAN.replace("2024-02-01", "30"), "", "not a date"),
        (PLAN.replace("0.3", "30"), "", "spray_kill"),
        (PLAN.replace("0.3", "0"), "", "would do nothing"),
        (PLAN.replace("0.3", "[0.3, 0.5]"), "", "one number"),
        (PLAN.replace("= 4", "= 2.5"), "", "spray_count"),
        (PLAN + "spray_interval = -1e300", "", "spray_interval"),
        (PLAN.replace("2024", "2014"), "", "before the counts"),
        (PLAN.replace("2024", "2027"), "", "Give newer counts"),
        (PLAN + "cost_upfront = 5", "", "no [economics]"),
        (PLAN + "[economics]\ncost = 1", "", 'plans.toml: [economics] has no key "cost"'),
        (PLAN, "--ahead 40", "Raise --ahead"),
        (PLAN, "--ahead 547", "from 1 to 546"),
        (PLAN, "--immune 50", "--immune 50"),
        (PLAN, "--incomplete -1", "--incomplete"),
        (PLAN, "-o page.csv", ".html or .nc"),
    ],
)
def test_bad_input_gets_one_line_before_the_fit(plans, options, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(api, "fit", None)
    COUNTS.rename_axis("date").to_csv("cases.csv")
    (tmp_path / "plans.toml").write_text(plans)
    outcome = cli(
        "outlook", "--cumulative", "no", "cases.csv", "--plans", "plans.toml", "--population", 1e6, *options.split()
    )
    assert outcome.code == 2 and outcome.stderr.count("\n") == 1 and message in outcome.stderr


@pytest.mark.slow
def test_real_counts_and_plans_give_a_page_with_money_as_of_the_last_count(data, tmp_path):
    plans = {
        "set": {"spray_kill": 0.3, "spray_start": "2025-01-01"},
        "scenarios": {"once": {"spray_count": 1, "cost_upfront": 500}, "weekly": {"spray_count": 6}},
        "economics": {"costs": {"spray": 1000}, "dalys": {"cases": 0.01}},
    }
    cases = next(data.glob("semarang-dbd-kecamatan/*"))
    page = tmp_path / "page.html"
    result = dengue_jax.outlook(cases, page, population=1670379, plans=plans, until="2024-12-31", reporting=0.1)
    assert result.attrs["converged"] and "fit.nc" not in page.read_text(encoding="utf-8")
    np.testing.assert_allclose(result.added_cost.mean("draw"), [1500, 6000], rtol=3e-3)
    once, weekly = result.reported_averted.values
    assert (once > 0).all() and (once < weekly).all() and (weekly < result.reported).all()
    for name in ("forecast", "model"):  # January 2025 had 23 cases
        january = result.sel(time="2025-01-01")
        assert january[f"{name}_lower"] <= 23 <= january[f"{name}_upper"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
def test_a_triggered_plan_sprays_only_in_the_futures_that_pass_its_threshold(tmp_path):
    from tests.stand_ins import counts

    scenarios = {"often": {"spray_threshold": 60, "spray_delay": 3}, "never": {"spray_threshold": 1e6}}
    plans = {
        "set": {"spray_kill": 0.3, "spray_count": 2},
        "scenarios": scenarios | {"dated": {"spray_start": "2025-11-03"}},
    }
    result = dengue_jax.outlook(counts(), tmp_path / "page.html", population=4e5, plans=plans)
    often, never, dated = result.rounds.values
    assert np.ptp(often) > 0 and (never == 0).all() and (dated == 2).all()
    assert (result.infections_averted[0][often > 0] > 0).mean() > 0.9
    assert abs(result.infections_averted[1] / result.infections).max() < 1e-4
    assert "whenever a review finds over 60" in (tmp_path / "page.html").read_text()
