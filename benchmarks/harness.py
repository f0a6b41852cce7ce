"""Timing, subprocess measurement and Markdown tables, shared by the suites."""

import math
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from dengue_jax.limits import cores

ROOT = Path(__file__).resolve().parent.parent
Key = TypeVar("Key")


class Unavailable(Exception):
    """A contender cannot run on this machine; the message says why."""


@dataclass(frozen=True)
class Speed:
    """One contender's result: `seconds` for `runs` runs, at a worst relative `error`."""

    name: str
    runs: int
    seconds: float
    error: float

    @property
    def rate(self) -> float:
        return self.runs / self.seconds


@dataclass(frozen=True)
class Process:
    """What a finished subprocess cost, and what it printed."""

    seconds: float
    peak_bytes: int
    stdout: str


def best_times(calls: Mapping[Key, Callable[[], object]], repeats: int) -> dict[Key, float]:
    """The least seconds each call took. They take turns, so a noisy spell does not fall on one alone."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(repeats):
        for key, call in calls.items():
            time.sleep(0.05)  # let the previous call's worker threads stop spinning
            start = time.perf_counter()
            call()
            best[key] = min(best[key], time.perf_counter() - start)
    return best


def worst_error(values: np.ndarray, exact: np.ndarray) -> float:
    """The largest relative error of `values`."""
    return float(np.abs(values / exact - 1).max())


def python_call(module: str, function: str, *args: object) -> list[str]:
    """The command that calls a function, with literal arguments, in a fresh interpreter."""
    return [sys.executable, "-c", f"from {module} import {function}; {function}(*{args!r})"]


def measure_process(command: Sequence[str], env: Mapping[str, str] | None = None) -> Process:
    """Run a command to its end. Call from a small process: a child's peak RSS starts at its parent's."""
    start = time.perf_counter()
    environment = {**os.environ, **(env or {})}
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout is not None
        stdout = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    seconds = time.perf_counter() - start
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command, stdout)
    return Process(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), stdout)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """A Markdown table with its first column to the left and the rest to the right."""
    widths = [max(4, *map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    print()
    for row in (header, rule, *rows):
        cells = [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        print(f"| {' | '.join(cells)} |", flush=True)


def with_equal_error(speeds: Sequence[Speed]) -> list[Speed]:
    """Marks the rival whose error is nearest, in ratio, to that of the last contender."""
    *rivals, ours = speeds
    equal = min(rivals, key=lambda speed: abs(math.log(speed.error / ours.error)))
    return [replace(speed, name=f"{speed.name}, equal error") if speed is equal else speed for speed in speeds]


def format_rate(rate: float) -> str:
    return f"{rate:,.1f}" if rate < 100 else f"{rate:,.0f}"


def print_speeds(speeds: Sequence[Speed], ours: Speed) -> None:
    rows = []
    for speed in speeds:
        ratio = ours.rate / speed.rate
        times = f"{ratio:,.2f}" if ratio < 100 else f"{ratio:,.0f}"
        rows.append([speed.name, f"{speed.runs:,}", format_rate(speed.rate), times, f"{speed.error:.1e}"])
    print_table(["contender", "runs timed", "runs/s", f"{ours.name} / this", "worst relative error"], rows)


def cpu_name() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def configure_jax() -> None:
    """Turn on float64 and one CPU device a core, as dengue-jax does. Call before any other use of JAX."""
    import dengue_jax

    _ = dengue_jax.simulate


def print_machine() -> None:
    configure_jax()
    import jax

    devices = jax.devices()
    print(
        f"{cpu_name()}, {cores()} cores; JAX devices: {len(devices)} x {devices[0].device_kind}; "
        f"Python {platform.python_version()}, JAX {jax.__version__}"
    )
