"""A fit run past its last count: scored on real series, and its intervals of cases averted on synthetic ones."""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import dengue_jax
from benchmarks.harness import ROOT, print_table
from benchmarks.problem import StudyKeys
from dengue_jax.formatting import INTERVAL_METHOD

DATA = ROOT.parent / "shared" / "data"
SERIES: dict[str, tuple[str, float, dict[str, Any]]] = {
    "San Juan": ("dengai/dengue_labels_train.csv", 2.4e6, {"where": {"city": "sj"}}),
    "Iquitos": ("dengai/dengue_labels_train.csv", 4e5, {"where": {"city": "iq"}}),
    "Fortaleza": ("infodengue/fortaleza-dengue.csv", 2.6e6, {"date": "SE"}),
    "Singapore": ("singapore/weekly-*.csv", 5.6e6, {"where": {"disease": "Dengue Fever"}}),
    "Armenia": ("colombia-weekly/quindio*", 291_104, {"where": {"adm_2_name": "ARMENIA"}, "gaps": "zero"}),
}
FITTED = {"varying": ["beta"], "constant": ["I_h"]}
MODELS: dict[str, StudyKeys] = {"ir": {"model": "ir"}, "sir_uv": {"model": "sir_uv", "set": {"gamma": 1 / 7}}}
WINDOW = 208  # a multiple of this many weeks is fitted, so that few lengths compile
WEEKS = 8  # ahead
EVERY = 19  # weeks between origins
LEVELS = [0.05, 0.5, 0.95]


def _table(counts: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"date": pd.date_range("2000-01-02", periods=len(counts), freq="7D"), "cases": counts})


def origins(every: int) -> Iterator[tuple[str, float, np.ndarray, float]]:
    """Each series' name and population, its counts until an origin, and the total of the weeks after."""
    for name, (pattern, people, options) in SERIES.items():
        counts = dengue_jax.read(next(DATA.glob(pattern)), **options)["cases"].values
        for origin in range(WINDOW, len(counts) - WEEKS, every):
            if np.isfinite(counts[origin - 1 : origin + WEEKS]).all():
                yield name, people, counts[origin % WINDOW : origin], counts[origin : origin + WEEKS].sum()


def by_model(study: StudyKeys, path: Path) -> np.ndarray:
    fitted = {"file": path, "draws": 200, "ahead": 7 * WEEKS}
    result = dengue_jax.sweep(study | {"fitted": fitted, "output": {"metrics": ["reported_ahead"]}})
    return np.nanquantile(result.reported_ahead, LEVELS)


def by_last_value(past: np.ndarray) -> np.ndarray:
    """The last count held, with the spread of that forecast's own past errors."""
    totals = np.convolve(past[1:], np.ones(WEEKS), "valid")
    errors = np.abs(np.log((totals + 1) / (WEEKS * past[: len(totals)] + 1)))
    return (WEEKS * past[-1] + 1) * np.exp(np.nanquantile(errors, 0.9) * np.array([-1, 0, 1])) - 1


def by_forecast(past: np.ndarray, people: float) -> np.ndarray:
    result = dengue_jax.forecast(_table(past), population=people, horizon=WEEKS, samples=400)
    return np.quantile(result["samples"].sum("time"), LEVELS)


def scores(bands: Sequence[np.ndarray], truths: Sequence[float]) -> str:
    """The mean interval score of the 90 % bands, and the share of them that hold the truth."""
    low, _, high = np.transpose(bands)
    truth = np.array(truths)
    score = high - low + 20 * (np.maximum(low - truth, 0) + np.maximum(truth - high, 0))
    return f"{score.mean():,.0f} ({np.mean((low <= truth) & (truth <= high)):.0%})"


def backtest(path: Path, every: int) -> None:
    rows = []
    for name, people, past, truth in origins(every):
        row: dict[str, object] = {"series": name, "truth": truth}
        for label, study in MODELS.items():
            dengue_jax.fit(_table(past), path, population=people, study=study | {"fit": FITTED})
            row[f"fit of {label}"] = by_model(study, path)
        rows.append(row | {"forecast": by_forecast(past, people), "last value": by_last_value(past)})
    table = pd.DataFrame(rows)
    parts = [*table.groupby("series", sort=False), ("all", table)]
    print(f"\nThe total of the next {WEEKS} weeks: mean interval score of the 90 % band (and its coverage).")
    methods = table.columns[2:]
    cells = []
    for series, part in parts:
        by_method = [scores([*part[method]], [*part["truth"]]) for method in methods]
        cells.append([str(series), str(len(part)), *by_method])
    print_table(["series", "origins", *methods], cells)


def synthetic(seed: int, spray: dict[str, float], days: int = 728) -> tuple[np.ndarray, float]:
    """Weekly counts from `sir_uv` with a wandering beta, by SciPy, and the cases that `spray` would have averted."""
    generator = np.random.default_rng(seed)
    people = 1.5e6
    gamma = 1 / 7
    mu = 1 / (65 * 365)
    sizes = generator.normal(0, [0.2, 0.06, 0.06])
    phases = generator.uniform(0, 7, 3)
    periods = np.array([365, 250, 150])

    def rates(t: float, y: np.ndarray) -> list[float]:
        beta = 0.5 * gamma * np.exp(sizes @ np.sin(2 * np.pi * t / periods + phases))
        new = beta * y[0] * y[3] / people
        bitten = 0.2 * y[2] * y[1] / people
        return [
            mu * (people - y[0]) - new,
            new - (gamma + mu) * y[1],
            0.1 * (people - y[2]) - bitten,
            bitten - 0.1 * y[3],
            new,
        ]

    def cases(kill: float) -> np.ndarray:
        mosquitoes = people * 60 / (60 + 0.1 * people)
        y = np.array([people - 300, 300, people - mosquitoes, mosquitoes, 0])
        cumulative = [0.0]
        for day in range(0, days, 7):
            if 0 <= day - spray["spray_start"] < 7 * spray["spray_count"]:
                y[2:4] *= 1 - kill
            y = solve_ivp(rates, (day, day + 7), y, rtol=1e-9, atol=1e-9).y[:, -1]
            cumulative.append(y[4])
        return np.array(cumulative)

    plain = cases(0)
    return generator.negative_binomial(20, 20 / (20 + np.diff(plain))), plain[-1] - cases(spray["spray_kill"])[-1]


def averted_bands(path: Path, count: int) -> tuple[list[np.ndarray], list[float]]:
    spray = {"spray_kill": 0.4, "spray_count": 3, "spray_start": 546}
    bands = []
    truths = []
    for seed in range(count):
        counts, truth = synthetic(seed, spray)
        dengue_jax.fit(_table(counts), path, population=1.5e6, study=MODELS["sir_uv"] | {"fit": FITTED})
        keys = {"fitted": {"file": path, "draws": 200}, "scenarios": {"nothing": {}, "spray": spray}}
        result = dengue_jax.sweep(MODELS["sir_uv"] | keys | {"output": {"metrics": ["total_cases"]}})
        bands.append(np.quantile(result.total_cases_averted.sel(scenario="spray"), LEVELS, method=INTERVAL_METHOD))
        truths.append(truth)
    return bands, truths


def main(quick: bool) -> None:
    warnings.simplefilter("ignore", dengue_jax.DengueWarning)
    with tempfile.TemporaryDirectory() as folder:
        count = 20 if quick else 600
        bands, truths = averted_bands(Path(folder, "fit.nc"), count)
        held = np.mean([low <= truth <= high for (low, _, high), truth in zip(bands, truths, strict=True)])
        print(f"\nOn {count} synthetic series, the 90 % interval of cases averted holds the truth in {held:.1%}.")
        print(f"The standard error of that share is {np.sqrt(0.09 / count):.1%}.")
        if DATA.is_dir():
            backtest(Path(folder, "fit.nc"), EVERY * (5 if quick else 1))
        else:
            print("\nThe backtest is skipped: the folder of real data files is not beside the checkout.")
