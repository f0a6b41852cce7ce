"""What a sweep would take, without running it."""

import dataclasses
import time
from pathlib import Path

from dengue_jax.engine.on_disk import disk_needed
from dengue_jax.engine.run import Sweep
from dengue_jax.formatting import byte_size, columns, duration


@dataclasses.dataclass(frozen=True)
class Estimate:
    runs: int
    result_bytes: int
    disk_bytes: int  # while the result is being made
    seconds: float  # of solving, once compiled
    device: str

    def __str__(self) -> str:
        size = f"{byte_size(self.result_bytes)}; {byte_size(self.disk_bytes)} of disk while it is made"
        time_taken = f"about {duration(self.seconds)} on {self.device}, once compiled"
        return columns([("runs", f"{self.runs:,}"), ("size", size), ("estimated time", time_taken)])


def estimate(sweep: Sweep, output: Path) -> Estimate:
    """Time a few chunks from first to last, enough to fill the devices, after one that compiles."""
    count = max(3, sweep.sizes.chunks_to_fill(sweep.place.profile.count, sweep.place.profile.platform))
    starts = sorted({sweep.starts[n * (len(sweep.starts) - 1) // (count - 1)] for n in range(count)})
    list(sweep.solve(starts[-1:]))
    began = time.perf_counter()
    list(sweep.solve(starts))
    runs = sweep.problem.design.size
    seconds = (time.perf_counter() - began) * runs / sum(map(sweep.length, starts))
    return Estimate(runs, sweep.layout.total_bytes, disk_needed(sweep.layout, output), seconds, sweep.facts()["device"])
