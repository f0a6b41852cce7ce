"""Counts whose rows cover unequal spans, through every analysis. All are regroupings of one synthetic daily series."""

import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dengue_jax
from dengue_jax import DengueWarning, InputError
from dengue_jax.analysis.fit.data import closing_rows
from dengue_jax.analysis.fit.setup import Assumptions, set_up
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_groups

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
FAULTS = Path(__file__).parent / "faults"
WEEKENDS = FAULTS / "weekends_on_monday.csv"
WEEKLY_THEN_DAILY = FAULTS / "weekly_then_daily.csv"
TRUTH = pd.read_csv(FAULTS / "daily_truth.csv", parse_dates=["date"]).set_index("date").cases
PEOPLE = 1_500_000
ACCUMULATE = {"gaps": "accumulate"}


def regrouped(first, second, switch="2022-01-02"):
    """Return the truth in rows with the pandas frequency `first` and then `second`, with their first and last days."""
    before = pd.date_range("2021-01-03", switch, freq=first, inclusive="left")
    starts = before.append(pd.date_range(switch, "2022-12-31", freq=second))
    ends = (starts[1:] - pd.Timedelta(days=1)).append(TRUTH.index[-1:])
    counts = [TRUTH[start:end].sum() for start, end in zip(starts, ends, strict=True)]
    return pd.DataFrame({"date": starts, "cases": counts, "end": ends})


CHANGES = {
    "weekly, daily": regrouped("W-SUN", "D"),
    "daily, weekly": regrouped("D", "W-SUN"),
    "monthly, weekly": regrouped("MS", "W-SUN"),
    "monthly, daily": regrouped("MS", "D", "2022-01-01"),
    "weekly, monthly": regrouped("W-SUN", "MS", "2022-01-01"),
    "daily, monthly": regrouped("D", "MS", "2022-01-01"),
    "weekly, a few days": regrouped("W-SUN", "D", "2022-12-25"),
    "a short last week, daily": regrouped("W-SUN", "D", "2022-01-01"),
}


def assert_rows(result, rows):
    assert_array_equal(result.time, rows.date)
    assert_array_equal(result.end, rows.end)
    assert_array_equal(result.cases, rows.cases)


@pytest.mark.parametrize("columns", [["date", "cases"], ["date", "cases", "end"]])
@pytest.mark.parametrize("change", CHANGES)
def test_each_row_keeps_its_count_and_its_span(change, columns):
    with pytest.warns(DengueWarning, match="unequal spans"):
        assert_rows(dengue_jax.read(CHANGES[change][columns]), CHANGES[change])


@pytest.mark.parametrize("change", ["weekly, daily", "daily, weekly"])
def test_weeks_may_be_dated_by_their_last_days(change):
    rows = CHANGES[change]
    assert_rows(dengue_jax.read(pd.DataFrame({"week ending": rows.end, "cases": rows.cases})), rows)
    assert_rows(dengue_jax.read(pd.DataFrame({"date": rows.end, "cases": rows.cases}), **ACCUMULATE), rows)


def test_an_absent_week_stays_missing_and_period_day_turns_spans_off():
    table = CHANGES["weekly, daily"][["date", "cases"]].drop(10)
    assert dengue_jax.read(table).cases.isnull().sum() == 7
    assert "end" not in dengue_jax.read(table, period="day").coords


def test_a_table_may_begin_part_way_through_a_month():
    opening = pd.DataFrame({"date": TRUTH.index[:1], "cases": 353, "end": pd.Timestamp("2021-01-31")})
    rows = pd.concat([opening, CHANGES["monthly, weekly"]], ignore_index=True)
    assert_rows(dengue_jax.read(rows[["date", "cases"]]), rows)


def test_rows_that_accumulate_need_no_regular_spacing():
    table = pd.DataFrame({"date": ["2024-01-01", "2024-01-04", "2024-01-08", "2024-01-18"], "cases": [1, 5, 3, 9]})
    result = dengue_jax.read(table, **ACCUMULATE)
    assert_array_equal(result.time.dt.day, [1, 2, 5, 9])
    assert_array_equal(result.cases, table.cases)


def test_starting_on_a_monday_keeps_its_row():
    table = pd.read_csv(WEEKENDS).query("date >= '2022-01-03'")
    forecast = dengue_jax.forecast(WEEKENDS, population=PEOPLE, start="2022-01-03", **ACCUMULATE)
    assert_allclose(forecast.observed.sum(), table.cases.sum())
    assert dengue_jax.rt(WEEKENDS, start="2022-01-03", **ACCUMULATE).time[0] == np.datetime64("2022-01-03")


def test_sparse_daily_counts_have_no_spans():
    days = np.flatnonzero(np.random.default_rng(0).random(3000) < 0.35)
    table = pd.DataFrame({"date": pd.Timestamp("2015-01-01") + pd.to_timedelta(days, "D"), "cases": 2})
    assert "end" not in dengue_jax.read(table, gaps="zero").coords


def test_mondays_hold_their_weekends_if_asked_and_the_warning_offers_that():
    with pytest.warns(DengueWarning, match='gaps="accumulate"'):
        dengue_jax.read(WEEKENDS)
    result = dengue_jax.read(WEEKENDS, **ACCUMULATE)
    assert_array_equal(
        result.cases, [TRUTH[a:b].sum() for a, b in zip(result.time.values, result.end.values, strict=True)]
    )
    assert result.cases.sum() == 8085


@pytest.mark.parametrize(
    "table",
    [
        pd.read_csv(WEEKENDS),
        pd.DataFrame({"date": ["2024-01-07", "2024-01-14", "2024-01-28", "2024-02-04"], "cases": [5, 6, 14, 3]}),
        pd.DataFrame({"month": ["2024-01", "2024-02", "2024-05", "2024-06"], "cases": [5, 6, 14, 3]}),
        pd.DataFrame({"day": [1, 2, 5, 6], "cases": [5, 6, 14, 3]}),
    ],
)
def test_a_stored_result_keeps_its_spans(table, tmp_path):
    result = dengue_jax.read(table, tmp_path / "read.nc", **ACCUMULATE)
    assert result.sizes["time"] == len(table)
    for source in (tmp_path / "read.nc", result, result.cases):
        assert dengue_jax.read(source).equals(result)


def test_the_report_of_a_table_plots_cases_per_day():
    (line,) = dengue_jax.plot(dengue_jax.read(WEEKLY_THEN_DAILY))["cases"].axes[0].lines
    assert_allclose(line.get_ydata()[[0, 52]], [72 / 7, 11])


def test_spans_survive_a_csv_file_and_a_slice(tmp_path):
    result = dengue_jax.read(WEEKENDS, tmp_path / "read.csv", **ACCUMULATE)
    assert dengue_jax.read(tmp_path / "read.csv").equals(result)
    assert dengue_jax.read(result.sel(time="2022")).equals(result.sel(time="2022"))


@pytest.mark.parametrize(
    ("table", "options", "window", "allowed"),
    [
        (WEEKENDS, ACCUMULATE, 7, 0.05),
        (WEEKLY_THEN_DAILY, {}, 7, 0.05),
        (CHANGES["daily, weekly"], {}, 21, 0.01),
        (CHANGES["monthly, weekly"], {}, 21, 0.08),
    ],
)
def test_rt_follows_that_of_the_daily_counts(table, options, window, allowed):
    result = dengue_jax.rt(table, start="2021-05-01", **options)
    last_days = result.time + np.timedelta64(6 if result.period == "week" else 0, "D")
    truth = dengue_jax.rt(TRUTH, window=window).R_t.sel(time=last_days)
    assert np.abs(np.log(result.R_t.values / truth.values)).mean() < allowed
    assert (result.cases % 1 == 0).all()


@pytest.mark.parametrize(
    ("table", "options", "period", "until"),
    [
        (WEEKENDS, ACCUMULATE, "day", "2022-12-30"),
        (WEEKLY_THEN_DAILY, {}, "day", "2022-12-31"),
        (CHANGES["daily, weekly"], {}, "week", "2022-12-31"),
        (CHANGES["monthly, weekly"], {}, "week", "2022-12-31"),
    ],
)
def test_a_forecast_is_in_the_latest_period_and_loses_no_case(table, options, period, until):
    result = dengue_jax.forecast(table, population=PEOPLE, **options)
    assert result.period == period
    assert_allclose(result.observed.sum(), dengue_jax.read(table, **options).cases.sum())
    even = TRUTH[:until] if period == "day" else TRUTH.resample("W-SUN", label="left", closed="left").sum()
    truth = dengue_jax.forecast(even, population=PEOPLE)
    assert_array_equal(result.time, truth.time)
    assert_allclose(result.forecast.sum(), truth.forecast.sum(), rtol=0.1)


def test_a_backtest_scores_only_counts_that_were_reported():
    result = dengue_jax.forecast(WEEKENDS, population=PEOPLE, backtest=True, horizon=7, **ACCUMULATE)
    assert 4 * 50 <= result.origins.sel(lead=7) <= 4 * 52  # Tuesdays to Fridays of the second year


def test_a_row_that_reaches_into_incomplete_days_is_set_aside_whole():
    result = dengue_jax.rt(WEEKENDS, incomplete=5, **ACCUMULATE)  # the last row is a Friday's
    assert result.time[-1] == np.datetime64("2022-12-23")


@functools.cache
def districts():
    """One district reports daily. The other does not report on weekends."""
    daily = TRUTH["2021-01-04":].reset_index().assign(district="a")
    return pd.concat([daily, pd.read_csv(WEEKENDS, parse_dates=["date"]).assign(district="b")])


def test_each_series_of_a_forecast_has_spans_of_its_own():
    result = dengue_jax.forecast(districts(), population=PEOPLE, by="district", **ACCUMULATE)
    assert_allclose(result.observed.sum("past"), [8094, 8085])


@pytest.mark.slow
@pytest.mark.parametrize(("table", "options"), [(WEEKENDS, ACCUMULATE), (WEEKLY_THEN_DAILY, {})])
def test_a_fit_finds_the_infections_of_the_daily_counts(table, options):
    result = dengue_jax.fit(table, population=PEOPLE, **options)
    assert_allclose(result.fitted.sum(), 8100, rtol=0.02)
    assert_allclose(result.observed.sum(), dengue_jax.read(table, **options).cases.sum())
    assert 0.9 < result.coverage <= 1
    reported = dengue_jax.to_arviz(result).observed_data.cases.dropna("time")
    assert_allclose(reported, pd.read_csv(table).cases)


@pytest.mark.slow
def test_a_pooled_fit_gives_each_series_its_own_spans():
    result = dengue_jax.fit(districts(), population=PEOPLE, by="district", pool=True, until="2021-06-30", **ACCUMULATE)
    assert_array_equal(result.observed_span.max("time"), [1, 3])
    assert_allclose(result.fitted.sum("time"), result.observed.sum("time"), rtol=0.03)


@pytest.mark.slow
def test_the_sampler_and_laplace_agree_on_spans_in_the_counts_and_in_other_data(tmp_path):
    table = pd.read_csv(WEEKENDS)[:40]
    clinic = table[5:30]
    clinic.to_csv(tmp_path / "clinic.csv", index=False)
    data = {"clinic": {"file": str(tmp_path / "clinic.csv"), "observes": "cases", **ACCUMULATE}}
    totals = []
    for method in ("sample", "laplace"):
        study = {"model": "ir", "fit": {"varying": [], "constant": ["beta", "I_h"], "method": method, "data": data}}
        result = dengue_jax.fit(table, population=PEOPLE, study=study, **ACCUMULATE)
        assert result.clinic_observed.sum() == clinic.cases.sum()
        totals.append(result.fitted.sum())
    assert_allclose(totals, table.cases.sum(), rtol=0.05)


@pytest.mark.slow
def test_an_outlook_is_in_the_latest_period():
    result = dengue_jax.outlook(CHANGES["monthly, weekly"][["date", "cases"]], population=PEOPLE)
    assert result.period == "week"
    assert_allclose(result.observed.sum(), TRUTH["2021-02-01":].sum())
    assert_allclose(result.fitted.sum(), result.observed.sum(), rtol=0.03)


def test_prevalence_does_not_accumulate():
    with pytest.raises(InputError, match="is for new cases"):
        dengue_jax.fit(WEEKENDS, population=PEOPLE, observe="prevalence", **ACCUMULATE)


def test_the_series_of_other_data_may_have_different_spans(tmp_path):
    table = districts().query("date <= '2021-01-15'")
    table.to_csv(tmp_path / "clinic.csv", index=False)
    study = {
        "model": "ir",
        "fit": {"data": {"clinic": {"file": str(tmp_path / "clinic.csv"), "observes": "cases", **ACCUMULATE}}},
    }
    series = read_groups(table, "district", TableOptions(**ACCUMULATE))
    for source in set_up(series, PEOPLE, study, Assumptions(), by="district").sources:
        data = source.data
        assert_array_equal((data.values * data.used).sum((1, 2)), table.groupby("district").cases.sum())
        assert_array_equal(closing_rows(data.spans)[:, 4:9, 0], [[4, 5, 6, 7, 8], [4, 7, 7, 7, 8]])


def test_a_few_weekly_rows_at_the_end_are_asked_about():
    dates = pd.date_range("2024-01-01", periods=30).append(pd.date_range("2024-01-31", periods=3, freq="7D"))
    with pytest.warns(dengue_jax.DengueWarning) as caught:
        dengue_jax.read(pd.DataFrame({"date": dates, "cases": [10] * 30 + [70] * 3}))
    assert any("last rows are a week apart" in str(each.message) for each in caught)


def with_zeros(rows):
    """Return the rows with a 0 on each day between them."""
    days = pd.date_range(rows.date.min(), rows.date.max(), name="date")
    return rows.set_index("date").cases.reindex(days, fill_value=0).reset_index()


@pytest.mark.parametrize(
    ("table", "weekdays", "remedy"),
    [
        (WEEKENDS, "Saturday, Sunday", {"missing": "0", "gaps": "accumulate"}),
        (WEEKLY_THEN_DAILY, "Monday, Tuesday, Wednesday, Thursday, Friday, Saturday", {"missing": "0"}),
    ],
)
def test_spans_that_are_padded_with_zeros_are_warned_of_with_a_remedy_that_works(table, weekdays, remedy):
    rows = pd.read_csv(table, parse_dates=["date"])
    rows["cases"] += 1  # so that every zero is padding
    padded = with_zeros(rows)
    spelt = " and ".join(f'{name}="{value}"' for name, value in remedy.items())
    with pytest.warns(DengueWarning, match=f"none on {weekdays}\\. .* give {spelt}\\."):
        dengue_jax.read(padded)
    expected = dengue_jax.read(rows, gaps=remedy.get("gaps", "missing"))
    assert dengue_jax.read(padded, **remedy).equals(expected)
    with warnings.catch_warnings(action="error"):
        assert dengue_jax.read(padded, period="day").sizes["time"] == len(padded)


@pytest.mark.parametrize("mean", [0.3, 2, 4, 30])
def test_zeros_by_chance_are_not_taken_for_padding(mean):
    counts = np.random.default_rng(0).negative_binomial(2, 2 / (2 + mean), 7300)
    with warnings.catch_warnings(action="error"):
        dengue_jax.read(pd.DataFrame({"date": pd.date_range("2000-01-01", periods=7300), "cases": counts}))


def test_a_last_row_one_day_after_a_weekly_one_is_not_moved_to_the_next_week():
    with pytest.raises(InputError, match="2022-12-26"):
        dengue_jax.read(regrouped("W-SUN", "D", "2022-12-25")[["date", "cases"]][:-5])


@pytest.mark.slow
def test_weekdays_that_are_reported_together_share_one_effect():
    effect = dengue_jax.fit(WEEKENDS, population=PEOPLE, **ACCUMULATE).weekday_effect
    assert np.ptp(effect.sel(weekday=["Saturday", "Sunday", "Monday"]).values) == 0
    assert_allclose(effect, 1, atol=0.1)  # the counts were made with none


@pytest.mark.slow
def test_a_fit_to_weekly_totals_that_were_read_as_days_says_that_it_failed():
    padded = with_zeros(pd.read_csv(WEEKLY_THEN_DAILY, parse_dates=["date"]))
    with pytest.warns(DengueWarning, match="far worse than a constant"):
        assert dengue_jax.fit(padded, population=PEOPLE).explained < -1


@pytest.mark.slow
def test_one_holiday_does_not_tie_two_weekdays():
    days = pd.date_range("2024-01-02", periods=33)
    counts = pd.Series(np.array([80, 30, 30, 30, 30, 10, 10])[days.weekday], days)
    counts["2024-01-16"] += counts.pop(pd.Timestamp("2024-01-15"))
    effect = dengue_jax.fit(counts.rename("cases"), population=500_000, **ACCUMULATE).weekday_effect
    assert_allclose(effect.sel(weekday="Monday") / effect.sel(weekday="Tuesday"), 8 / 3, rtol=0.05)
