"""Peak memory and time of the whole command as a sweep's result grows, and of reading that result."""

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import ROOT, measure_process, print_table

SERIES = '\n[output]\nseries = ["I_h"]\n'


def main(quick: bool) -> None:
    demo, scale = (ROOT / "sweeps" / "madeira.toml").read_text(), 16 if quick else 1
    command, rows = [sys.executable, "-m", "dengue_jax"], []
    for runs, series in ((1_000_000, ""), (10_000_000, ""), (1_400_000, SERIES)):
        with tempfile.TemporaryDirectory() as folder:
            study, result = Path(folder, "study.toml"), Path(folder, "result.nc")
            # A first, small sweep fills the compilation cache, whose peak would hide the sweep's own.
            for count in (64, runs // scale):
                study.write_text(demo.replace("1048576", str(count)) + series)
                sweep = measure_process([*command, "sweep", str(study), "-o", str(result), "--quiet"])
            report = measure_process([*command, "report", str(result), "-o", f"{folder}/page.html"])
            name = f"{runs // scale:,} runs{', daily I_h' * bool(series)}"
            costs = [text for x in (sweep, report) for text in (f"{x.seconds:.1f}", f"{x.peak_bytes / 1e6:,.0f}")]
            rows.append([name, f"{result.stat().st_size / 1e6:,.0f}", *costs])
    print("\nThe demo's study as a whole command, with a warm compilation cache.\n")
    print_table(["sweep", "result (MB)", "seconds", "peak RSS (MB)", "report: seconds", "peak RSS (MB)"], rows)
