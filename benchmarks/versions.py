"""The same sweeps by an earlier release, and on another Python. Each contender is a process, and they take turns.

`DENGUE_JAX_OTHER_PYTHON` names a second interpreter, which needs the package's dependencies.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
import tomllib
import warnings
from functools import partial
from pathlib import Path

from benchmarks import problem, weather
from benchmarks.harness import ROOT, best_times, format_rate, measure_process, print_table
from benchmarks.problem import StudyKeys

RELEASE = "5c8fdc9"  # the last that solved on a CPU by XLA and Tsit5


def _studies(folder: str) -> dict[str, StudyKeys]:
    weather_file = Path(folder, "weather.csv")
    weather.write_weather(weather_file)
    demo = tomllib.loads((ROOT / "sweeps" / "threshold.toml").read_text(encoding="utf-8"))
    demo["grid"]["N_m"]["count"] = 8
    own_model = str(ROOT / "sweeps" / "two_serotypes.py")
    return {
        "main sweep": problem.study(2**17),
        "daily weather": {
            "model": "sir_si",
            "sample": {"count": 2**16, "ranges": weather.RANGES},
            "weather": {"file": str(weather_file), "rain_unit": "mm"},
        },
        "an eighth of the demo": demo,
        "two_serotypes.py": {
            "model": own_model,
            "days": 365,
            "sample": {"count": 2**15, "ranges": {"biting": [0.25, 0.5], "gamma": [0.1, 0.25]}},
        },
    }


def print_rates(repeats: int, only_main: bool) -> None:
    """Print, as JSON, the runs a second of each study with whichever dengue_jax is first on the path."""
    import dengue_jax

    warnings.simplefilter("ignore", dengue_jax.DengueWarning)
    with tempfile.TemporaryDirectory() as folder:
        studies = {"main sweep": problem.study(2**17)} if only_main else _studies(folder)
        calls = {name: partial(dengue_jax.sweep, study) for name, study in studies.items()}
        runs = {name: call().status.size for name, call in calls.items()}  # also compiles each, untimed
        seconds = best_times(calls, repeats)
    print(json.dumps({name: runs[name] / seconds[name] for name in calls}))


def _command(python: str, source: str | Path, only_main: bool = False) -> list[str]:
    code = f"import sys; sys.path.insert(0, {str(source)!r}); from {__name__} import print_rates"
    return [python, "-c", f"{code}; print_rates(3, {only_main})"]


def _export_release(folder: str) -> bool:
    """Write the release's package into `folder`, and return whether the repository has it."""
    archive = subprocess.run(["git", "archive", RELEASE, "dengue_jax"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode == 0:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return archive.returncode == 0


def main(quick: bool) -> None:
    ours = f"now, Python {platform.python_version()}"
    commands = {ours: _command(sys.executable, ROOT)}
    if other := os.environ.get("DENGUE_JAX_OTHER_PYTHON"):
        version = subprocess.check_output([other, "--version"], text=True).strip()
        commands[f"now, {version}"] = _command(other, ROOT, only_main=True)
    best: dict[tuple[str, str], float] = {}
    with tempfile.TemporaryDirectory() as release:
        if _export_release(release):
            commands[RELEASE] = _command(sys.executable, release)
        for _ in range(1 if quick else 2):
            for contender, command in commands.items():
                for study, rate in json.loads(measure_process(command).stdout).items():
                    best[study, contender] = max(rate, best.get((study, contender), 0))
    rows = [
        [study, format_rate(best[study, ours]), contender, format_rate(rate), f"{best[study, ours] / rate:.2f}"]
        for (study, contender), rate in best.items()
        if contender != ours
    ]
    print(f"\nWhole calls, compilation apart. The first column of rates is {ours}.")
    print_table(["study", "runs/s", "beside", "its runs/s", "ratio"], rows)
