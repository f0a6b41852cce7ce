"""Abello Muñoz and others 2016: prevention and chemical control in three communities."""

from collections.abc import Iterator

from dengue_jax.analysis.reproduce.claim import Claim, Runs
from dengue_jax.lazy import xr

STUDIES = ("controls",)

_OWN = "The paper gives only beta; the other values are illustrative."


def claims(runs: Runs) -> Iterator[Claim]:
    run = runs["controls"]
    free, last = run.sel(sigma=0, omega=0), run.isel(time=-1)

    for state in ("I_h", "I_m"):
        left = last[state].sel(sigma=0, omega=0).max(skipna=False)
        yield Claim(f"With no control, {state} dies out (most left)", left, "below", 1, "individuals", _OWN)

    for control, sigma, omega, states in (
        ("Prevention lowers", 0.5, 0, ("I_h",)),
        ("Chemical control lowers", 0, 0.5, ("S_m", "I_m")),
        ("Both together lower", 0.5, 0.5, ("I_h", "I_m")),
    ):
        for state in states:
            ratio = _mean(run[state].sel(sigma=sigma, omega=omega)) / _mean(free[state])
            statement = f"{control} {state} everywhere (largest ratio of means)"
            yield Claim(statement, ratio.max(skipna=False), "below", 1, note=_OWN)

    kept = (last.S_h.sel(sigma=0.5, omega=0.5) / free.S_h.isel(time=0)).min(skipna=False)
    yield Claim("Under both, S_h is unaffected (least share left)", kept, "within 1 %", 1, note=_OWN)
    means = _mean(free[["S_h", "I_h", "S_m", "I_m", "A"]].to_dataarray())
    order = (means.isel(patch=[1, 2]) / means.isel(patch=[0, 1]).values).max(skipna=False)
    yield Claim("Each community outnumbers the next (largest ratio of means)", order, "below", 1, note=_OWN)
    yield Claim("In Armenia, the reproduction number stays above 1", note="The case counts are not printed.")


def _mean(series: "xr.DataArray") -> "xr.DataArray":
    return series.mean("time", skipna=False)
