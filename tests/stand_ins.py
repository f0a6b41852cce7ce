"""Small synthetic files, in place of the reader's own files that the manual names."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import dengue_jax
from tests.manual import ROOT

_STUDY = 'model = "sir_si"\n\n[grid]\nbeta_mh = { from = 0.1, to = 1.0, count = 64 }\n'


def counts(first="2022-10-02", last="2025-10-05", **labels):
    """Seasonal weekly cases, once for each value of a label."""
    dates = pd.date_range(first, last, freq="7D")
    mean = 60 * np.exp(np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365))
    noise = np.random.default_rng(0)
    places = [{name: value} for name, values in labels.items() for value in values] or [{}]
    return pd.concat(pd.DataFrame({"date": dates, **place, "cases": noise.poisson(mean)}) for place in places)


def weather(temperature="temperature", rain="rain"):
    dates = pd.date_range("2023-01-01", "2024-12-31")
    season = np.cos(2 * np.pi * np.arange(len(dates)) / 365).round(2)
    return pd.DataFrame({"date": dates, temperature: 27 - 2 * season, rain: 6 + 5 * season})


def mortality():
    ages = dengue_jax.load_model("serotypes").parameters()["death"].axes[-1].labels
    years = range(2024, 2027)
    return pd.DataFrame([{"year": year, "age": age, "death": 3e-5} for year in years for age in ages])


def fit(path):
    study = {"model": "sir_uv", "fit": {"varying": ["beta"], "constant": ["I_h"]}}
    dengue_jax.fit(counts("2014-11-02", "2015-04-19"), path, population=400_000, study=study)


TABLES = {
    "cases.csv": counts,
    "weekly.csv": lambda: counts("2011-01-02", "2014-01-05", city=["ARMENIA", "CALI"]),
    "states.csv": lambda: counts(uf=["CE", "RJ"]).assign(pop=9_000_000),
    "bulletin.csv": lambda: counts(disease=["Dengue Fever", "Measles"]),
    "weather.csv": weather,
    "station.xlsx": lambda: weather(rain="rain (mm)"),
    "Semarang.csv": lambda: weather("Tavg", "RR"),
    "mortality.csv": mortality,
    "patches.csv": lambda: pd.DataFrame({"patch": ["north", "south"], "population": [50_000, 20_000]}),
    "travel.csv": lambda: pd.DataFrame({"from": ["north", "south"], "to": ["south", "north"], "rate": 0.01}),
}
OTHERS = {
    "study.toml": lambda path: path.write_text(_STUDY),
    "big.toml": lambda path: path.write_text(_STUDY),
    "madeira.nc": lambda path: dengue_jax.sweep({"model": "sir_si", "grid": {"eta": [0.1, 0.2]}}, path),
    "fit.nc": fit,
}


def provide(text):
    """Write into the working folder what `text` reads and does not find there."""
    text = re.sub(r"#.*|(-o|--output) \S+", "", text)
    for name in re.findall(r"(?<![\w/.-])[\w-]+\.\w+", text):
        if (path := Path(name)).exists():
            continue
        if name in TABLES:
            table = TABLES[name]()
            (table.to_excel if path.suffix == ".xlsx" else table.to_csv)(path, index=False)
        elif name in OTHERS:
            OTHERS[name](path)
    if unfinished := re.match(r"dengue-jax peek (\S+)", text):
        shutil.copytree(ROOT / "tests/compatibility/format1/unfinished.nc.parts", f"{unfinished[1]}.parts")
