"""Each paper's experiments, and its claims about them. `PAPERS`, at the end, lists them all."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dengue_jax.analysis.reproduce.claim import Claim, Runs
from dengue_jax.lazy import xr
from dengue_jax.solve.settings import Status

# Table 1 of Götz and others (2017), in the paper's symbols.
_N = 1.5e6
_MU = 1 / (65 * 365)
_GAMMA = 1 / 30
_NU = 0.5

# Table 3 of Miorelli and Adami (1999): interval, first day, cases, prevented, per cent prevented, peak day, end day.
_SPRAYING_TABLE = {
    "daily": (1, 218, 4184.93, 871.77, 17.24, 217, 225),
    "weekly": (7, 208, 3257.66, 1799.04, 35.58, 209, 216),
}


def _rodrigues(runs: Runs) -> Iterator[Claim]:
    """Rodrigues, Monteiro and Torres: three climates, without and with a season."""
    steady = {climate: run.sel(seasonality=0) for climate, run in runs.items()}
    seasonal = {climate: run.sel(seasonality=0.3) for climate, run in runs.items()}

    ratio = steady["tropical"].peak / np.maximum(steady["cold"].peak, steady["madeira"].peak)
    yield Claim("The tropical peak is the highest (ratio to the next)", ratio, "above", 1)
    lead = np.minimum(steady["cold"].peak_day, steady["madeira"].peak_day) - steady["tropical"].peak_day
    yield Claim("The tropical peak comes first (lead on the next)", lead, "above", 0, "day")
    yield Claim("Madeira peaks after day 200", steady["madeira"].peak_day, "above", 200, "day")

    for climate in runs:
        for metric, words in (("peak", "peak"), ("total_cases", "year's cases")):
            before = float(steady[climate][metric])
            after = float(seasonal[climate][metric])
            note = f"From {before:,.0f} to {after:,.0f}."
            yield Claim(f"The season raises the {words} in {climate} (ratio)", after / before, "above", 1, note=note)

    shift = {climate: seasonal[climate].peak_day - steady[climate].peak_day for climate in runs}
    yield Claim("The season delays the peak in cold (shift)", shift["cold"], "above", 0, "day")
    yield Claim("The season advances the peak in madeira (shift)", shift["madeira"], "below", 0, "day")


def endemic_infectious(beta: float) -> float:
    """Return the infectious humans at the endemic equilibrium: equation (4) of Götz and others (2017)."""
    return _N * _MU * (beta - _NU * (_MU + _GAMMA)) / ((beta + _MU) * (_GAMMA + _MU))


def _goetz(runs: Runs) -> Iterator[Claim]:
    """Götz and others (2017): the reduced model, its endemic state and its threshold."""
    last = runs["endemic"].isel(time=-1)
    for beta in (0.02, 0.1):
        infectious = endemic_infectious(beta)
        for state, value in (("I_h", infectious), ("R_h", _GAMMA / _MU * infectious)):
            statement = f"{state} settles at the endemic formula for beta = {beta}"
            yield Claim(statement, last[state].sel(beta=beta), "within 1 %", value, "people")

    threshold = 0.02 / last.R0.sel(beta=0.02)  # R0 is proportional to beta, so this is the beta at which it is 1
    yield Claim("The threshold of beta is nu (gamma + mu)", threshold, "within 1 %", _NU * (_GAMMA + _MU), "1/day")
    misprint = "A misprint: the paper's own formula gives a tenth of this."
    yield Claim("The threshold of beta is 0.167", threshold, "within 1 %", 0.167, "1/day", misprint)
    yield Claim("Just under the threshold, dengue dies out (last I_h)", last.I_h.sel(beta=0.0165), "below", 1, "people")
    yield Claim("Just over the threshold, dengue persists (last I_h)", last.I_h.sel(beta=0.017), "above", 1, "people")

    note = "The paper gives no figure for the reduction's error; the value to match is our run of sir_uv."
    for metric, words in (("peak", "peak"), ("total_cases", "cases")):
        statement = f"ir stands in for sir_uv: {words}"
        yield Claim(statement, runs["ir"][metric], "within 1 %", runs["sir_uv"][metric], "people", note)
    yield Claim(
        "A rate driven by rainfall fits Semarang's hospital counts",
        note="The counts are not public, and the copy of the paper that we read ends before the fit.",
    )


def _santos(runs: Runs) -> Iterator[Claim]:
    """Santos (2017): three tests on patches, and the paper's own scheme."""
    test_1 = runs["one-patch"]
    yield Claim("Test 1: infected humans infect mosquitoes (peak I_m)", test_1.I_m.max(), "above", 1, "individuals")
    filled = test_1.A.sel(time=1) / test_1.A.max()
    yield Claim("Test 1: the aquatic phase fills fast (day 1 over its peak)", filled, "above", 0.9)

    caveat = "The travel rates are our own."
    first_peak, second_peak = runs["two-patches"].I_h.max("time")
    yield Claim("Test 2: mosquitoes infect patch 1 (peak I_h)", first_peak, "above", 1, "people", caveat)
    yield Claim("Test 2: travel brings dengue to patch 2 (peak I_h)", second_peak, "above", 1, "people", caveat)

    peaks = runs["five-patches"][["I_h", "S_m", "I_m"]].max("time")
    least = peaks.min(skipna=False)
    yield Claim("Test 3: dengue reaches all patches (least peak I_h)", least.I_h, "above", 1, "people", caveat)
    note = f"{caveat} Patches that never have a mosquito, given the printed start: {int((peaks.S_m == 0).sum())}."
    statement = "Test 3: mosquitoes are infected in all patches (least peak I_m)"
    yield Claim(statement, least.I_m, "above", 0, "individuals", note)

    for name, dt in (("printed-step", 0.01), ("fine-step", 0.001)):
        status = Status(int(runs[name].status))
        note = "The value to match is our default solver's."
        if status != Status.ok:
            note = f"The run fails ({status.name}): the start is too stiff for this step. {note}"
        statement = f"The paper's scheme solves test 1 at dt = {dt} (cases)"
        yield Claim(statement, runs[name].total_cases, "within 1 %", test_1.total_cases, "people", note)
    yield Claim("The curves of tests 2 and 3", note="The paper's travel rates are random and unprinted.")


def _abello(runs: Runs) -> Iterator[Claim]:
    """Abello Muñoz and others (2016): prevention and chemical control in three communities."""
    caveat = "The paper gives only beta; the other values are illustrative."
    run = runs["controls"]
    uncontrolled = run.sel(sigma=0, omega=0)
    for state in ("I_h", "I_m"):
        left = uncontrolled[state].isel(time=-1).max(skipna=False)
        yield Claim(f"With no control, {state} dies out (most left)", left, "below", 1, "individuals", caveat)

    for control, sigma, omega, states in (
        ("Prevention lowers", 0.5, 0, ("I_h",)),
        ("Chemical control lowers", 0, 0.5, ("S_m", "I_m")),
        ("Both together lower", 0.5, 0.5, ("I_h", "I_m")),
    ):
        for state in states:
            ratio = _time_mean(run[state].sel(sigma=sigma, omega=omega)) / _time_mean(uncontrolled[state])
            statement = f"{control} {state} everywhere (largest ratio of means)"
            yield Claim(statement, ratio.max(skipna=False), "below", 1, note=caveat)

    share_left = run.S_h.isel(time=-1).sel(sigma=0.5, omega=0.5) / uncontrolled.S_h.isel(time=0)
    statement = "Under both, S_h is unaffected (least share left)"
    yield Claim(statement, share_left.min(skipna=False), "within 1 %", 1, note=caveat)
    means = _time_mean(uncontrolled[["S_h", "I_h", "S_m", "I_m", "A"]].to_dataarray())
    ratio = (means.isel(patch=[1, 2]) / means.isel(patch=[0, 1]).values).max(skipna=False)
    yield Claim("Each community outnumbers the next (largest ratio of means)", ratio, "below", 1, note=caveat)
    yield Claim("In Armenia, the reproduction number stays above 1", note="The case counts are not printed.")


def _time_mean(series: "xr.DataArray") -> "xr.DataArray":
    return series.mean("time", skipna=False)


def _miorelli(runs: Runs) -> Iterator[Claim]:
    """Miorelli and Adami (1999): R0, Table 3, and when to spray."""
    unsprayed = runs["table"].sel(spray_kill=0).isel(spray_interval=0, spray_start=0)
    note = "The paper omits alpha; ours is derived from this R0, so the match is no independent test."
    yield Claim("R0 is 1.928", unsprayed.R0, "within 1 %", 1.928, note=note)
    note = "The paper's value is the sum of Table 3's cases and cases prevented."
    yield Claim("No spraying: cases", unsprayed.total_cases, "within 1 %", 5056.70, "people", note)
    yield Claim("No spraying: start of the epidemic", unsprayed.start_day, "within 1 day", 183, "day")

    shares = runs["first-day"].share_prevented.sel(spray_kill=0.9, spray_count=4)
    best_day = shares.idxmax("spray_start")
    for name, (interval, day, cases, prevented, percent, peak_day, end_day) in _SPRAYING_TABLE.items():
        run = runs["table"].sel(spray_kill=0.9, spray_interval=interval, spray_start=day)
        rounds = f"4 x 90 % {name}"
        plan = f"{rounds} from day {day}"
        yield Claim(f"{plan}: cases", run.total_cases, "within 1 %", cases, "people")
        yield Claim(f"{plan}: cases prevented", run.cases_prevented, "within 1 %", prevented, "people")
        yield Claim(f"{plan}: share prevented", 100 * run.share_prevented, "within 1 %", percent, "%")
        yield Claim(f"{plan}: peak day", run.peak_day, "within 1 day", peak_day, "day")
        yield Claim(f"{plan}: end of the epidemic", run.end_day, "within 1 day", end_day, "day")
        yield Claim(f"{rounds}: best first day", best_day.sel(spray_interval=interval), "within 1 day", day, "day")

    best_share = shares.max("spray_start")
    ratio = best_share.sel(spray_interval=7) / best_share.sel(spray_interval=1)
    yield Claim("Weekly rounds prevent more than daily ones (ratio)", ratio, "above", 1)
    centres = best_day + 1.5 * best_day.spray_interval  # the middle of four rounds
    gap = abs(centres - unsprayed.peak_day).max(skipna=False)
    yield Claim("The best rounds centre within a week of the peak (gap)", gap, "below", 7, "day")

    short = runs["short-horizon"].share_prevented.item()
    long = runs["long-horizon"].share_prevented.item()
    note = f"7 x 90 % weekly from day 182 prevents {short:.0%} of cases by day 365, and {long:.0%} by day 1500."
    yield Claim("Early spraying mostly postpones (share of gain that lasts)", long / short, "below", 0.5, note=note)
    yield Claim("The comparison with four other models", note="The paper does not describe them.")


class Paper(NamedTuple):
    """A paper's claims, given the results of its `studies`. Each of those is `sweeps/papers/<paper>-<study>.toml`."""

    claims: Callable[[Runs], Iterator[Claim]]
    studies: tuple[str, ...]


PAPERS = {
    "rodrigues": Paper(_rodrigues, ("cold", "tropical", "madeira")),
    "goetz": Paper(_goetz, ("ir", "sir_uv", "endemic")),
    "santos": Paper(_santos, ("one-patch", "two-patches", "five-patches", "printed-step", "fine-step")),
    "abello": Paper(_abello, ("controls",)),
    "miorelli": Paper(_miorelli, ("table", "first-day", "short-horizon", "long-horizon")),
}
