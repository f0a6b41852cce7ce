"""What one small study and one fit cost as whole commands, beside merely starting JAX."""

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
        counts = ROOT / "sweeps" / "semarang_synthetic" / "cases.csv"
        commands = {
            "one-run study": ["sweep", str(path), "--quiet"],
            "fit of 1,945 days": ["fit", str(counts), "--population", "1500000", "--immune", "0.3"],
        }
        calls = {}
        times = {}
        for name, arguments in commands.items():
            command = [sys.executable, "-m", "dengue_jax", *arguments, "-o", f"{folder}/out.nc"]
            calls[f"{name}, repeated"] = call = partial(measure_process, command, {"DENGUE_JAX_CACHE": cache})
            times[f"{name}, empty cache"] = call().seconds
        calls[JAX] = partial(measure_process, [sys.executable, "-c", JAX])
        repeats = 3 if quick else 15
        times |= best_times(calls, repeats)
    print(f"\nWhole processes; best of {repeats}, but for an empty cache.")
    rows = [[name, f"{seconds:.2f}", f"{seconds / times[JAX]:.2f}"] for name, seconds in times.items()]
    print_table(["command", "seconds", "over starting JAX"], rows)
