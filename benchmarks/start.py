"""What one small study costs as a whole command, beside merely starting JAX."""

import compileall
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import ROOT, best_times, measure_process, print_table
from benchmarks.problem import SEASONALITY

JAX = "import jax; jax.devices()"


def main(quick: bool) -> None:
    compileall.compile_dir(ROOT / "dengue_jax", quiet=1)  # as pip does for an installed package, JAX included
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        path = Path(folder, "one.toml")
        path.write_text(f'model = "sir_si"\n\n[set]\nseasonality = {SEASONALITY}\n')
        command = [
            sys.executable,
            "-m",
            "dengue_jax",
            "sweep",
            str(path),
            "-o",
            f"{folder}/out.nc",
            "--quiet",
        ]
        study = partial(measure_process, command, {"DENGUE_JAX_CACHE": cache})
        times = {"one-run study, empty cache": study().seconds}
        calls = {"one-run study, repeated": study, JAX: partial(measure_process, [sys.executable, "-c", JAX])}
        times |= best_times(calls, repeats := 3 if quick else 15)
        counts = ROOT / "sweeps" / "semarang_synthetic" / "cases.csv"
        command = [
            *command[:3],
            "fit",
            str(counts),
            "--population",
            "1500000",
            "--immune",
            "0.3",
            "-o",
            f"{folder}/f.nc",
        ]
        fit = partial(measure_process, command, {"DENGUE_JAX_CACHE": cache})
        times["fit of 1,945 days, empty cache"] = fit().seconds
        times |= best_times({"fit of 1,945 days, repeated": fit}, repeats)
    print(f"\nWhole processes; best of {repeats}, but for an empty cache.")
    rows = [[name, f"{seconds:.2f}", f"{seconds / times[JAX]:.2f}"] for name, seconds in times.items()]
    print_table(["command", "seconds", "over starting JAX"], rows)
