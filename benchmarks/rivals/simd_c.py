"""Build simd_rk4.c and simd_taylor.c for this CPU, and keep whichever interleaving runs fastest on it."""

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
from dengue_jax.engine.planning.tiles import order_by_similarity
from dengue_jax.limits import cores

# Not -ffast-math: linked into a library, it can turn off subnormals for the whole process.
FLAGS = ["-O3", "-march=native", "-ffp-contract=fast", "-fopenmp", "-shared", "-fPIC"]
VECTORS = (1, 2, 3, 4, 6, 8)
TAYLOR_VECTORS = (1, 2, 4)
TAYLOR_ORDER = 11
TAYLOR_TOLERANCE = 4e-7


def _build(source: str, vectors: int, **settings: float) -> ctypes.CDLL:
    compiler = shlex.split(os.environ.get("CC") or shutil.which("gcc") or "cc")
    if not shutil.which(compiler[0]):
        raise Unavailable(f'no C compiler "{compiler[0]}"; install gcc or set CC')
    S_h, I_h, _, S_m, I_m, _ = problem.START
    macros = {"VECTORS": vectors, **settings, "S_H0": S_h, "I_H0": I_h, "S_M0": S_m, "I_M0": I_m}
    macros |= {name: getattr(problem, name) for name in ("DAYS", "N_H", "N_M", "SEASONALITY", "MU_H", "BITING")}
    defines = [f"-D{name}={value!r}" for name, value in macros.items()]
    with tempfile.TemporaryDirectory() as folder:
        target = str(Path(folder, f"simd_{vectors}.so"))
        command = [*compiler, *FLAGS, *defines, str(Path(__file__).with_name(source)), "-o", target, "-lm"]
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


def _fastest(libraries: dict[int, ctypes.CDLL], season: Floats, draws: Floats) -> tuple[str, ctypes.CDLL]:
    """Return the best of `libraries`, which are by their number of vectors, and its width in words."""
    trial = draws[: 8192 * cores()]
    times = best_times({n: partial(_solve, library, season, trial) for n, library in libraries.items()}, 5)
    best = min(libraries, key=times.__getitem__)
    lanes = ctypes.c_int.in_dll(libraries[best], "lanes").value
    return f"{best} x {lanes} lanes", libraries[best]


def contender(draws: Floats, steps: int = problem.STEPS_A_DAY) -> Contender:
    season = problem.season_table(steps)
    libraries = {vectors: _build("simd_rk4.c", vectors, STEPS_A_DAY=steps) for vectors in VECTORS}
    width, library = _fastest(libraries, season, draws)
    return Contender(f"SIMD C, OpenMP, RK4 1/{steps}, {width}", partial(_solve, library, season))


def taylor_contender(draws: Floats) -> Contender:
    """Return the limit of the method. The `draws`, which it must be given again, are sorted into tiles untimed."""
    order = order_by_similarity(dict(zip(problem.RANGES, draws.T, strict=True)), len(draws), 8)
    in_tiles = draws[order]
    place = np.argsort(order)
    settings = {"ORDER": TAYLOR_ORDER, "TOLERANCE": TAYLOR_TOLERANCE}
    libraries = {vectors: _build("simd_taylor.c", vectors, **settings) for vectors in TAYLOR_VECTORS}
    no_table = np.zeros(1)
    width, library = _fastest(libraries, no_table, in_tiles)
    name = f"SIMD C, OpenMP, Taylor {TAYLOR_ORDER}, {width}"
    return Contender(name, lambda _: _solve(library, no_table, in_tiles).take(place, axis=0))
