"""Forecasts and their scores, on synthetic series and on real ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dengue_jax
from dengue_jax import DengueWarning, InputError
from dengue_jax.analysis.forecast.features import Features, History, exponential_mean, running_ridge
from dengue_jax.analysis.forecast.methods import QUANTILES, seasonal_median
from dengue_jax.analysis.forecast.scores import weighted_interval_score

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
PEOPLE = 1_000_000


def synthetic(freq="7D", years=8, size=60.0, seed=0):
    """Poisson counts around a season and a slowly wandering excess."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2012-01-01", f"{2011 + years}-12-31", freq=freq)
    days = (dates - dates[0]).days.to_numpy()
    persistence = np.exp(-days[1] / 150)
    excess = np.zeros(len(days))
    for at in range(1, len(days)):
        excess[at] = persistence * excess[at - 1] + 0.6 * np.sqrt(1 - persistence**2) * rng.normal()
    mean = size * np.exp(1.2 * np.sin(2 * np.pi * days / 365.25) + excess)
    if freq == "D":
        mean *= np.where(dates.day_of_week == 4, 0.3, 1.0)
    return pd.DataFrame({"date": dates, "cases": rng.poisson(mean).astype(float)})


def forecast(table, **arguments):
    return dengue_jax.forecast(table, **{"population": PEOPLE, **arguments})


def assert_beats_both_baselines(result):
    for name in ("wis", "absolute_error"):
        ours, *baselines = result[name].mean("lead").values
        assert ours < min(baselines)
    assert 0.9 < result["coverage"].sel(forecaster="forecast").mean() < 0.995


def test_the_score_is_the_weighted_sum_of_interval_scores():
    quantiles = np.sort(np.random.default_rng(0).gamma(2, 10, 23))
    for count in (0.0, 17.0, 200.0):
        total = abs(count - quantiles[11]) / 2
        for at in range(11):
            alpha = 2 * QUANTILES[at]
            low, high = quantiles[[at, 22 - at]]
            total += alpha / 2 * (high - low + 2 / alpha * (max(low - count, 0) + max(count - high, 0)))
        assert weighted_interval_score(quantiles, np.array(count)) == pytest.approx(total / 11.5)


def test_running_sums_agree_with_pandas_and_least_squares():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(50, 2))
    y = rng.normal(size=50)
    y[7] = np.nan
    assert exponential_mean(y, 5.0) == pytest.approx(pd.Series(y).ewm(alpha=1 - np.exp(-0.2)).mean().to_numpy())
    rows = np.delete(np.arange(31), 7)
    expected = np.linalg.lstsq(np.vstack([x[rows], 2 * np.eye(2)]), np.r_[y[rows], 0, 0], rcond=None)[0]
    assert running_ridge(x, y, np.ones(50), np.full(2, 4.0))[30] == pytest.approx(expected)


def test_the_seasonal_baseline_takes_the_same_month_of_earlier_years():
    table = synthetic("MS")
    counts = table.cases.to_numpy()
    history = History(counts[:-3], table.date.to_numpy().astype("datetime64[D]"), "month", PEOPLE)
    quantiles = seasonal_median(history, Features(history), 3)[-1]
    assert quantiles == pytest.approx(np.quantile(counts[11:-1:12], QUANTILES))


@pytest.mark.parametrize("freq", ["D", "7D", "MS"])
@pytest.mark.parametrize("backtest", [False, True])
def test_later_rows_change_nothing(freq, backtest):
    table = synthetic(freq, 4)
    arguments = {"until": "2015-03-01", "horizon": 5, "backtest": backtest}
    later = table.date > "2015-03-01"
    changed = table.assign(cases=np.where(later, 9999.0, table.cases))
    result = forecast(table, **arguments)
    xr.testing.assert_equal(forecast(changed, **arguments), result)
    xr.testing.assert_equal(forecast(table[~later], **arguments), result)
    if not backtest:
        np.testing.assert_array_equal(result["time"], table.date[later][:5])


@pytest.mark.parametrize("freq", ["D", "7D", "MS"])
def test_a_backtest_scores_the_forecasts_that_until_would_have_given(freq):
    year = {"D": 365, "7D": 52, "MS": 12}[freq]
    table = synthetic(freq)[: year + 7]
    result = forecast(table, horizon=2, backtest=True).sel(forecaster="forecast", lead=2)
    errors = [
        abs(forecast(table, until=table.date[at], horizon=2)["median"].values[1] - table.cases[at + 2])
        for at in range(year, len(table) - 2)
    ]
    assert result["origins"] == len(errors)
    assert result["absolute_error"].item() == pytest.approx(np.mean(errors))


@pytest.mark.parametrize("freq", ["D", "7D", "MS"])
def test_synthetic_series_with_gaps_are_forecast_better_than_by_the_baselines(freq):
    table = synthetic(freq, 12)
    table = table.drop(table.index[5:-5:17])
    assert_beats_both_baselines(forecast(table, backtest=True))


def test_daily_forecasts_keep_the_dip_on_fridays():
    median = forecast(synthetic("D", 3, size=300.0))["median"].to_series()
    friday = median.index.day_of_week == 4
    assert median[friday].mean() / median[~friday].mean() == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("freq", ["D", "7D", "MS"])
def test_years_of_zeros_give_zero_without_ruling_out_a_case(freq):
    result = forecast(synthetic(freq, 4).assign(cases=0))
    assert (result["median"] == 0).all()
    assert ((result["upper"] >= 1) & (result["upper"] < 10)).all()


def test_a_short_series_gives_ordered_quantiles_and_a_warning():
    with pytest.warns(DengueWarning, match="season"):
        result = forecast(synthetic()[:6], horizon=52)
    assert (result["quantiles"].diff("quantile") >= 0).all()
    assert (result["lower"] >= 0).all()


def test_missing_last_counts_lengthen_the_lead():
    table = synthetic()
    blank = table.assign(cases=table.cases.where(table.index < len(table) - 12, np.nan))
    blank.loc[len(table) - 1, "cases"] = 5
    with pytest.warns(DengueWarning, match="last 2 weeks have no count"):
        result = forecast(blank, until=table.date.iloc[-11], horizon=3)
    xr.testing.assert_equal(result["median"], forecast(table[:-12], horizon=5)["median"][2:])


@pytest.mark.parametrize(
    ("rows", "arguments", "words"),
    [
        (99, {"population": 0}, "`population` is 0"),
        (99, {"population": float("nan")}, "`population` is nan"),
        (99, {"population": 20}, "more than `population`"),
        (99, {"horizon": 0}, "`horizon` is 0"),
        (99, {"horizon": 79}, "at most 78"),
        (99, {"until": "soon"}, "YYYY-MM-DD"),
        (99, {"until": "1999-01-01"}, "no week starts"),
        (3, {}, "needs 4"),
        (99, {"start": "2013-11-10"}, "needs 4"),
        (55, {"backtest": True}, "too few for `backtest`"),
    ],
)
def test_bad_input_is_refused(rows, arguments, words):
    with pytest.raises(InputError, match=words):
        forecast(synthetic()[:rows], **arguments)


def test_the_command_writes_a_forecast_and_a_backtest(cli, tmp_path):
    synthetic().to_csv(cases := tmp_path / "cases.csv", index=False)
    command = ("forecast", cases, "--population", PEOPLE, "--until", "2018-01-06", "--horizon", 4, "-o")
    assert cli(*command, tmp_path / "a.csv").stdout.startswith("Cases a week are forecast")
    assert pd.read_csv(tmp_path / "a.csv").shape == (4, 4)
    assert cli(*command, tmp_path / "a.nc").code == 0
    assert xr.load_dataset(tmp_path / "a.nc")["median"].dims == ("time",)
    assert "beats both baselines" in cli(*command, tmp_path / "b.nc", "--backtest").stdout


@pytest.mark.parametrize(
    ("file", "options", "population"),
    [
        ("dengai/dengue_labels_train.csv", {"where": ["city=sj"]}, 2_400_000),
        ("dengai/dengue_labels_train.csv", {"where": ["city=iq"]}, 400_000),
        ("infodengue/fortaleza-dengue.csv", {"date": "SE"}, 2_600_000),
    ],
)
def test_real_cities_are_forecast_better_than_by_the_baselines(data, file, options, population):
    assert_beats_both_baselines(forecast(data / file, population=population, backtest=True, **options))
