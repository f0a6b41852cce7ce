"""Bad input gets exit 2 and one line, before JAX is even imported."""

import json
import os
import subprocess
import sys

import pytest

MODEL = 'model = "sir_si"\n'
SAMPLE = MODEL + "[sample]\ncount = 8\n"
AXIS = "{ from = 0.1, to = 1, count = 10000 }"
DRAWS = {"negative.csv": "eta\n0.1\n-0.2\n", "words.csv": "eta\n0.1\nfast\n", "misspelt.csv": "etta\n0.1\n"}

# Each study, and the words that its refusal must have.
BAD = {
    "model": ('model = "sir_is"', ['"sir_is"', 'Did you mean "sir_si"']),
    "no_model": ("days = 10", ["model is missing"]),
    "model_file": ('model = "absent.py:Mine"', ["absent.py", "no such file"]),
    "preset": (MODEL + 'preset = "madiera"', ['Did you mean "madeira"']),
    "key": (MODEL + "dayz = 10", ['"dayz"', 'Did you mean "days"']),
    "table": (MODEL + "[gird]\neta = [0.1]", ['Did you mean "grid"']),
    "inner_key": (MODEL + "[solver]\nrtoll = 1e-6", ["[solver]", 'Did you mean "rtol"']),
    "axis_key": (MODEL + "[grid]\neta = { from = 0.1, to = 1, cont = 3 }", ['Did you mean "count"']),
    "parameter": (MODEL + "[set]\nbitting = 1", ['"bitting"', 'Did you mean "biting"']),
    "sampled_parameter": (SAMPLE + "ranges = { etta = [0.1, 0.2] }", ['Did you mean "eta"']),
    "state": (MODEL + "[initial]\nI_hh = 1", ['Did you mean "I_h"']),
    "metric": (MODEL + '[output]\nmetrics = ["peek"]', ['Did you mean "peak"']),
    "method": (MODEL + '[solver]\nmethod = "tsit"', ['Did you mean "tsit5"']),
    "negative_rate": (MODEL + "[set]\neta = -0.1", ["eta = -0.1", "must be"]),
    "negative_in_grid": (MODEL + "[grid]\neta = [0.1, -0.3]", ["[grid]", "eta = -0.3"]),
    "negative_state": (MODEL + "[initial]\nI_h = -1", ["I_h = -1"]),
    "probability": (MODEL + "[set]\nbeta_mh = 1.5", ["beta_mh = 1.5", "probability"]),
    "probability_in_range": (SAMPLE + "ranges = { beta_hm = [0.1, 2] }", ["beta_hm = 2", "probability"]),
    "nan": (MODEL + "[set]\neta = nan", ["eta = NaN", "finite"]),
    "infinity": (MODEL + "[grid]\neta = [0.1, inf]", ["eta", "finite"]),
    "text_for_number": (MODEL + '[set]\neta = "1/7"', ['eta = "1/7"', "number"]),
    "zero_days": (MODEL + "days = 0", ["days = 0"]),
    "reversed_range": (SAMPLE + "ranges = { eta = [0.25, 0.1] }", ["eta", "0.25", "reversed"]),
    "reversed_axis": (MODEL + "[grid]\neta = { from = 1, to = 0.1, count = 3 }", ["eta", "reversed"]),
    "set_and_grid": (MODEL + "[set]\neta = 0.1\n[grid]\neta = [0.2]", ['"eta"', "[set]", "[grid]"]),
    "set_and_sampled": (SAMPLE + "ranges = { eta = [0.1, 0.2] }\n[set]\neta = 0.1", ["[set]", "[sample]"]),
    "broken_toml": (MODEL + "[set\neta = 0.1", ["TOML", "line 2"]),
    "huge_grid": (MODEL + f"[grid]\neta = {AXIS}\nmu_m = {AXIS}\nbiting = {AXIS}", ["1,000,000,000,000 runs", "TB"]),
    "huge_sample": (MODEL + "[sample]\ncount = 1e12\nranges = { eta = [0.1, 0.2] }", ["1,000,000,000,000"]),
    "negative_draw": (MODEL + '[sample]\nfile = "negative.csv"', ["negative.csv", "row 3", "eta = -0.2"]),
    "word_in_draws": (MODEL + '[sample]\nfile = "words.csv"', ["words.csv", "row 3", '"fast"']),
    "misspelt_column": (MODEL + '[sample]\nfile = "misspelt.csv"', ["misspelt.csv", 'Did you mean "eta"']),
}
COMMANDS = {name: (["sweep", f"{name}.toml"], [f"{name}.toml", *words]) for name, (_, words) in BAD.items()}
COMMANDS |= {
    "missing_study": (["sweep", "goood.toml"], ["no such file", 'Did you mean "good.toml"']),
    "missing_folder": (["sweep", "good.toml", "-o", "absent/result.nc"], ["absent", "does not exist"]),
    "output_is_folder": (["sweep", "good.toml", "-o", "locked"], ["locked is a folder"]),
    "output_suffix": (["sweep", "good.toml", "-o", "result.txt"], [".nc or .csv"]),
    "described_model": (["models", "sir_is"], ['Did you mean "sir_si"']),
    "locked_folder": (["sweep", "good.toml", "-o", "locked/result.nc"], ["locked", "cannot be written"]),
}

DRIVER = """
import contextlib, io, json, sys
from dengue_jax.cli.main import main

outcomes = {}
for name, arguments in json.load(sys.stdin).items():
    out, err, before = io.StringIO(), io.StringIO(), "jax" in sys.modules
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            code = main(arguments)
        except SystemExit as stop:
            code = stop.code
        except Exception as error:
            code = repr(error)
    outcomes[name] = code, out.getvalue(), err.getvalue(), "jax" in sys.modules and not before
print(json.dumps(outcomes))
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """What each command did, in one fresh process."""
    folder = tmp_path_factory.mktemp("bad_input")
    files = {f"{name}.toml": text for name, (text, _) in BAD.items()} | DRAWS | {"good.toml": MODEL}
    for name, text in files.items():
        (folder / name).write_text(text)
    (folder / "locked").mkdir(mode=0o555)
    commands = {"help": ["--help"]} | {name: arguments for name, (arguments, _) in COMMANDS.items()}
    if os.access(folder / "locked", os.W_OK):
        del commands["locked_folder"]
    done = subprocess.run(
        [sys.executable, "-c", DRIVER], input=json.dumps(commands), cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", COMMANDS)
def test_bad_input_is_refused_in_one_line_without_importing_jax(outcomes, name):
    if name not in outcomes:
        pytest.skip("this user can write to any folder")
    code, stdout, stderr, imported_jax = outcomes[name]
    assert (code, stdout) == (2, ""), stderr
    assert stderr.startswith("error: ") and stderr.count("\n") == 1
    assert [word for word in COMMANDS[name][1] if word not in stderr] == [], stderr
    assert not imported_jax


def test_help_does_not_import_jax(outcomes):
    code, stdout, _, imported_jax = outcomes["help"]
    assert code == 0 and "sweep" in stdout and not imported_jax
