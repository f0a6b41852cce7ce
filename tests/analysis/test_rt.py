"""R_t against EpiEstim's own examples, and against renewal theory."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import dengue_jax
from dengue_jax.analysis.serial_interval import from_moments, shifted_gamma

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
EPIESTIM = {
    "mean": "Mean(R)",
    "sd": "Std(R)",
    "median": "Median(R)",
    "lower": "Quantile.0.025(R)",
    "upper": "Quantile.0.975(R)",
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(counts, every="D", **others):
    dates = pd.date_range("2023-01-01", periods=len(counts), freq=every)
    return pd.DataFrame({"date": dates, "cases": counts, **others})


def flags(result):
    return np.array(result.flag.flag_meanings.split())[result.flag.values]


@pytest.mark.parametrize(("example", "given"), [(1, True), (2, True), (2, False), (3, True), (3, False)])
def test_the_command_matches_epiestim(cli, data, example, given):
    stem = data / "epiestim" / f"example{example}"
    interval = ["--si", f"{stem}_si_distr.csv"] if given else ["--si-mean", 2.6, "--si-sd", 1.5]
    code, _, stderr = cli("rt", f"{stem}_incidence.csv", *interval, "-o", "rt.nc")
    assert code == 0, stderr
    assert "I_imported" in stderr
    result = xr.load_dataset("rt.nc")
    expected = pd.read_csv(f"{stem}_expected_R.csv")
    for ours, theirs in EPIESTIM.items():
        np.testing.assert_allclose(result[ours], expected[theirs], rtol=0, atol=1e-8)
    assert [str(t)[:10] for t in result.time.values] == [
        str(t) for t in expected["t_end" if example == 2 else "date_end"]
    ]


def test_armenia_has_an_estimate_for_every_week_of_2012_and_2013(cli, data):
    options = "--where adm_2_name=ARMENIA --gaps zero --from 2012-01-01 --until 2013-12-31 -o rt.csv"
    code, _, stderr = cli("rt", next(data.glob("colombia-weekly/quindio*")), *options.split())
    assert code == 0, stderr
    result = pd.read_csv("rt.csv")
    assert list(result.time) == list(pd.date_range("2012-01-01", "2013-12-31", freq="7D").astype(str))
    assert ((result.lower > 0) & (result.lower < result["mean"]) & (result["mean"] < result.upper)).all()


def test_daily_weights_are_the_gamma_shared_between_the_nearest_days():
    delay = stats.gamma((20 / 7) ** 2, loc=1, scale=49 / 20)
    for day, weight in enumerate(shifted_gamma(21, 7)[:80]):
        share = integrate.quad(lambda x, k=day: delay.pdf(k + x) * (1 - abs(x)), -1, 1, points=[0])[0]
        assert weight == pytest.approx(share, abs=1e-11)


@pytest.mark.parametrize(("every", "error"), [("D", 1e-4), ("7D", 2e-3), ("MS", 2e-2)])
@pytest.mark.parametrize("growth", [-0.005, 0, 0.01])
def test_steady_growth_gives_the_euler_lotka_number_at_any_step(every, error, growth):
    days = pd.date_range("2023-01-01", "2023-12-30" if every == "7D" else "2023-12-31")
    counts = pd.Series(1e5 * np.exp(growth * np.arange(days.size)), days).resample(every).sum().round()
    expected = np.exp(growth) * (1 + growth * 49 / 20) ** ((20 / 7) ** 2)
    result = dengue_jax.rt(table(counts.values, every), start="2023-06-01")
    np.testing.assert_allclose(result["mean"], expected, rtol=error)


def test_a_given_interval_and_prior_give_the_conjugate_posterior():
    result = dengue_jax.rt(table([10, 20, 30, 40]), si=[0, 0.75, 0.25], window=2, prior_mean=2, prior_sd=1)
    posterior = stats.gamma(4 + np.array([50, 70]), scale=1 / (2 + np.array([7.5 + 17.5, 17.5 + 27.5])))
    np.testing.assert_allclose(result["mean"], posterior.mean())
    np.testing.assert_allclose([result.lower, result.upper], posterior.interval(0.95))


@pytest.mark.parametrize("text", ["day,weight\n14,1\n", "k,w\n2,1\n", "weeks;n\n2;40\n", "w\n0\n0\n1\n"])
def test_an_interval_file_may_be_in_days_or_steps(tmp_path, text):
    (tmp_path / "si.csv").write_text(text)
    result = dengue_jax.rt(table([10, 20, 30, 50], "7D"), si="si.csv", window=1)
    np.testing.assert_allclose(result["mean"][1:], [31 / 10.2, 51 / 20.2])


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"local": [5, 6, 7], "imported": [5, 4, 3]}, {}),
        ({"cases": [10, 10, 10], "abroad": [5, 4, 3]}, {"imported": "abroad"}),
        ({"cases": [10, 10, 10], "abroad": [5, 4, 3]}, {"imported": "abroad", "value": "cases"}),
        ({"local": [5, 6, 7], "abroad": [5, 4, 3]}, {"imported": "abroad", "value": "local"}),
    ],
)
def test_imported_cases_infect_but_are_not_counted_as_offspring(columns, options):
    frame = pd.DataFrame({"date": pd.date_range("2023-01-01", periods=3), **columns})
    result = dengue_jax.rt(frame, si=[0, 1], window=1, **options)
    np.testing.assert_allclose(result["mean"], [7 / 10.2, 8 / 10.2])


def test_more_imported_cases_than_cases_are_refused():
    with pytest.raises(dengue_jax.InputError, match="2023-01-02.*9"):
        dengue_jax.rt(table([5, 5, 5], abroad=[0, 9, 0]), imported="abroad", value="cases", window=1)


def test_an_uncertain_interval_is_the_seeded_mixture_of_its_draws():
    counts = np.round(20 * np.exp(0.03 * np.arange(120)))
    result, again, other = (dengue_jax.rt(table(counts), si_mean_sd=3, si_sd_sd=1, seed=s) for s in (1, 1, 2))
    assert result.equals(again) and not result.equals(other)
    draws = from_moments(21, 7, 3, 1, seed=1).weights
    means = draws @ np.arange(draws.shape[1])
    assert (means.mean(), means.std()) == pytest.approx((21, 3), rel=0.01)
    rates = [0.2 + np.convolve(counts, draw)[113:120].sum() for draw in draws]
    sample = np.random.default_rng(0).gamma(1 + counts[-7:].sum(), size=(2000, len(rates))) / rates
    expected = [sample.mean(), sample.std(), *np.quantile(sample, [0.5, 0.025, 0.975])]
    np.testing.assert_allclose([result[name][-1] for name in EPIESTIM], expected, rtol=2e-3)


def test_a_gap_is_not_taken_as_zero():
    frame = table([100] * 60, "7D").drop(index=30)
    result = dengue_jax.rt(frame, start="2023-05-01")
    missing = flags(result) == "missing"
    assert result.time[missing][0] == np.datetime64("2023-07-30")
    assert 3 < missing.sum() < 12 and result["mean"][missing].isnull().all()
    np.testing.assert_allclose(result["mean"][~missing], 301 / 300.2)
    assert any('use gaps="zero"' in message for message in json.loads(result.attrs["warnings"]))
    assert dengue_jax.rt(frame, gaps="zero")["mean"].notnull().all()


def test_weak_windows_are_marked_and_warned_of():
    result = dengue_jax.rt(table([50] * 20 + [0] * 20 + [30], "7D"))
    marks = flags(result)
    assert [marks[at] for at in (0, 15, 19, -2, -1)] == ["early", "ok", "few_cases", *["mostly_prior"] * 2]
    assert len([w for w in json.loads(result.attrs["warnings"]) if "windows (flag" in w]) == 3


def test_dates_select_windows_without_changing_them():
    frame = table(np.random.default_rng(0).poisson(30, 200))
    part = dengue_jax.rt(frame, start="2023-04-01", until="2023-04-30")
    xr.testing.assert_allclose(part, dengue_jax.rt(frame).sel(time="2023-04"), rtol=1e-13, atol=0)


@pytest.mark.parametrize(
    ("arguments", "si", "words"),
    [
        ("--window 0", "", "--window is 0"),
        ("--window 30", "", "cases.csv: it has 30 days"),
        ("--si-mean 1", "", "--si-mean is 1"),
        ("--si-sd nan", "", "--si-sd is nan"),
        ("--prior-sd 0", "", "--prior-sd is 0"),
        ("--from 2030-01-01", "", "2030-01-01"),
        ("--imported abroad", "", "abroad"),
        ("--si si.csv --si-mean 9", "k,w\n1,1", "leave out"),
        ("--si si.csv", "k,w\n1,1\n2,-0.1", "si.csv: row 3: the weight is -0.1"),
        ("--si si.csv", "k,w\n1,0.5\n1,0.5", "si.csv: row 3: the lag is 1"),
        ("--si si.csv", "w\n0.5\n0.5", "lag 0"),
        ("--si si.csv", "0\n0\n1", "header"),
        ("--si si.csv", "week,w\n3,1", "in weeks"),
    ],
)
def test_bad_input_is_refused_in_one_line(cli, tmp_path, arguments, si, words):
    table([20] * 30).to_csv("cases.csv", index=False)
    (tmp_path / "si.csv").write_text(si)
    code, _, stderr = cli("rt", "cases.csv", *arguments.split())
    assert code == 2 and words in stderr and stderr.count("\n") == 1


def test_local_and_imported_columns_are_found_in_a_workbook():
    frame = table([5, 6, 7], Imported=[5, 4, 3]).rename(columns={"cases": "Local"})
    frame.to_excel("cases.xlsx", index=False)
    np.testing.assert_allclose(dengue_jax.rt("cases.xlsx", si=[0, 1], window=1)["mean"], [7 / 10.2, 8 / 10.2])
