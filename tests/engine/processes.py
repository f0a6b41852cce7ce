"""A small study of a user's model, and the real processes that run it."""

import os
import subprocess
import sys
import time

import xarray as xr

MODEL = """
from decay_constants import HALF
from dengue_jax import Model, State, parameter

class Decay(Model):
    rate: float = parameter(0.1, unit="1/day", doc="recovery")
    size: float = parameter(10.0, unit="1", doc="start")
    compartments = {"I_h": "ill"}
    infected = ("I_h",)

    def initial(self):
        return State(I_h=self.size)

    def rates(self, t, y):
        return State(I_h=-self.rate * y.I_h, cases=HALF * self.rate * y.I_h)
"""
STUDY = """
model = "decay.py"
days = 4000
[grid]
size = [1, 2, 3]
[sample]
file = "draws.csv"
[output]
series = ["I_h"]
every = 1000
[solver]
dt = 0.25
"""
RUNS = 3 * 9000


def write_study(folder):
    (folder / "decay.py").write_text(MODEL)
    (folder / "decay_constants.py").write_text("HALF = 0.5\n")
    (folder / "draws.csv").write_text("rate\n" + "".join(f"{(n * 37 % 9000 + 1) / 4e6}\n" for n in range(9000)))
    (folder / "study.toml").write_text(STUDY)


def start(folder, *arguments, env=None, first=""):
    """The command, in a process that runs the code `first` beforehand."""
    code = f"{first}\nfrom dengue_jax.cli.main import main; main()"
    command = [sys.executable, "-c", code, "sweep", "study.toml", "-o", "out.nc", "-q", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=os.environ | (env or {}), **pipes)


def signal_after(step, number):
    """Code that sends its process a signal just after the `step` of store/checkpoint.py: a moment with no race."""
    return f"""
import os, signal
from dengue_jax.store import checkpoint
signal.signal(signal.SIGINT, signal.default_int_handler)
step = checkpoint.{step}
checkpoint.{step} = lambda *arguments: (step(*arguments), os.kill(os.getpid(), {int(number)}))
"""


def finish(folder, *arguments, **options):
    """Run the sweep to its end, and return its stderr."""
    process = start(folder, *arguments, **options)
    stderr = process.communicate(timeout=240)[1]
    assert process.returncode == 0, stderr
    return stderr


def chunks(folder):
    return sorted(folder.glob("out.nc.parts/*/*.npz"))


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.001)


def same_bits(path, expected):
    result = xr.load_dataset(path)
    return result.keys() == expected.keys() and all(
        result[name].values.tobytes() == expected[name].values.tobytes() for name in expected.variables
    )
