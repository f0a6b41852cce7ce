"""Studies that many tests share. Each new set of swept names, outputs and days is a slow compilation."""

import tempfile
from pathlib import Path

import numpy as np

import dengue_jax
from tests.oracles import SIR_SI

SWEEPS = Path(__file__).resolve().parent.parent / "sweeps"
SWEPT = {n: SIR_SI[n] for n in ("beta_mh", "beta_hm", "eta", "mu_m", "seasonality", "biting", "I_h")}
OUTPUT = {"series": ["S_h", "I_h", "R_h", "S_m", "I_m", "cases"], "every": 5}


def sweep_rows(model, rows, **keys):
    """Sweep a list of dicts of values, as a file of draws."""
    names = list(rows[0])
    lines = [",".join(names), *(",".join(repr(float(row[name])) for name in names) for row in rows)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "draws.csv")
        path.write_text("\n".join(lines))
        return dengue_jax.sweep({"model": model, "sample": {"file": path}, **keys})


def sweep_sir_si(rows, **keys):
    """A year of `sir_si` for each of `rows`, on the shared compilation."""
    return sweep_rows("sir_si", [SWEPT | row for row in rows], output=OUTPUT, **keys)


def one_point_axes(*apart):
    """Grid axes at the defaults for the shared names not in `apart`, so that a study compiles nothing new."""
    return {name: [value] for name, value in SWEPT.items() if name not in apart}


def study_text():
    """A study file of two runs, on the shared compilation."""
    grid = "".join(f"{name} = {axis}\n" for name, axis in (one_point_axes() | {"eta": [0.1, 0.2]}).items())
    output = "".join(f"{key} = {value}\n" for key, value in OUTPUT.items())
    return f'# São Vicente, 26 °C\nmodel = "sir_si"\n[grid]\n{grid}[output]\n{output}'


def assert_states(run, expected, days=slice(None)):
    """Each daily series of `run`, at `days`, is within 1e-5 or 1e-4 individuals of `expected`."""
    for name, wanted in expected.items():
        found = np.asarray(run[name])[days]
        wanted = np.asarray(wanted)
        excess = np.abs(found - wanted) / np.maximum(1e-5 * np.abs(wanted), 1e-4 * (name != "P"))
        assert excess.max() <= 1, f"{name} is off by {excess.max():.3g} tolerances at {excess.argmax()}"


def write_table(path, columns):
    """A CSV file with a column for each key."""
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
    return path
