"""Build simd_rk4.c for this CPU, and keep whichever interleaving runs fastest on it."""

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import problem
from benchmarks.harness import Unavailable, best_times
from benchmarks.problem import Contender, Floats
from dengue_jax.limits import cores

SOURCE = Path(__file__).with_name("simd_rk4.c")
# Not -ffast-math: linked into a library, it can turn off subnormals for the whole process.
FLAGS = ["-O3", "-march=native", "-ffp-contract=fast", "-fopenmp", "-shared", "-fPIC"]
VECTORS = (1, 2, 3, 4, 6, 8)


def _build(vectors: int, steps: int) -> ctypes.CDLL:
    compiler = shlex.split(os.environ.get("CC") or shutil.which("gcc") or "cc")
    if not shutil.which(compiler[0]):
        raise Unavailable(f'no C compiler "{compiler[0]}"; install gcc or set CC')
    S_h, I_h, _, S_m, I_m, _ = problem.START
    macros = {"VECTORS": vectors, "STEPS_A_DAY": steps, "S_H0": S_h, "I_H0": I_h, "S_M0": S_m, "I_M0": I_m}
    macros |= {name: getattr(problem, name) for name in ("DAYS", "N_H", "MU_H", "BITING")}
    defines = [f"-D{name}={value!r}" for name, value in macros.items()]
    with tempfile.TemporaryDirectory() as folder:
        target = str(Path(folder, f"simd_rk4_{vectors}.so"))
        command = [*compiler, *FLAGS, *defines, str(SOURCE), "-o", target]
        build = subprocess.run(command, capture_output=True, text=True, check=False)
        if build.returncode:
            raise Unavailable(f"{compiler[0]} failed: {' '.join(build.stderr.splitlines()[:2])}")
        library = ctypes.CDLL(target)
    doubles = np.ctypeslib.ndpointer(np.float64, flags="C_CONTIGUOUS")
    library.solve.argtypes = [ctypes.c_long, doubles, doubles, doubles]
    library.solve.restype = None
    return library


def _solve(library: ctypes.CDLL, season: Floats, draws: Floats) -> Floats:
    out = np.empty((len(draws), 2))
    library.solve(len(draws), draws, season, out)
    return out


def contender(draws: Floats, steps: int = problem.STEPS_A_DAY) -> Contender:
    season = problem.season_table(steps)
    libraries = {vectors: _build(vectors, steps) for vectors in VECTORS}
    trial = draws[: 8192 * cores()]
    times = best_times({n: partial(_solve, library, season, trial) for n, library in libraries.items()}, 5)
    best = min(VECTORS, key=times.__getitem__)
    lanes = ctypes.c_int.in_dll(libraries[best], "lanes").value
    return Contender(f"SIMD C, OpenMP, RK4 1/{steps}, {best} x {lanes} lanes", partial(_solve, libraries[best], season))
