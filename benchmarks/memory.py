"""Peak memory and time of the whole command as a sweep's result grows, and of reading that result."""

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import ROOT, Process, measure_process, print_table

SERIES = '\n[output]\nseries = ["I_h"]\n'


def _costs(process: Process) -> list[str]:
    return [f"{process.seconds:.1f}", f"{process.peak_bytes / 1e6:,.0f}"]


def main(quick: bool) -> None:
    demo = (ROOT / "sweeps" / "madeira.toml").read_text()
    scale = 16 if quick else 1
    command = [sys.executable, "-m", "dengue_jax"]
    rows = []
    for runs, series in ((1_000_000, ""), (10_000_000, ""), (1_400_000, SERIES)):
        with tempfile.TemporaryDirectory() as folder:
            study = Path(folder, "study.toml")
            result = Path(folder, "result.nc")
            # A first, small sweep fills the compilation cache, whose peak would hide the sweep's own.
            for count in (64, runs // scale):
                study.write_text(demo.replace("1048576", str(count)) + series)
                sweep = measure_process([*command, "sweep", str(study), "-o", str(result), "--quiet"])
            report = measure_process([*command, "report", str(result), "-o", f"{folder}/page.html"])
            name = f"{runs // scale:,} runs{', daily I_h' if series else ''}"
            rows.append([name, f"{result.stat().st_size / 1e6:,.0f}", *_costs(sweep), *_costs(report)])
    print("\nThe demo's study as a whole command, with a warm compilation cache.\n")
    print_table(["sweep", "result (MB)", "seconds", "peak RSS (MB)", "report: seconds", "peak RSS (MB)"], rows)
