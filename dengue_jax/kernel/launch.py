"""Compiles and launches a printed run with NVIDIA Warp, on a card or on the CPU."""

import dataclasses
import functools
import hashlib
import math
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dengue_jax.cache import cached

_SCRATCH_BYTES = 1e9  # on a card, of which JAX leaves a quarter free
_BLOCK = 128  # threads. Each may then have all 255 registers
_loading = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Printed:
    text: str
    constants: np.ndarray
    scratch: int  # numbers that each thread needs
    results: dict[str, tuple[tuple[int, ...], str]]  # the shape and type of each, in the order of their rows


@functools.cache
def warp() -> Any:
    import warp

    warp.config.log_level = max(warp.config.log_level, warp.LOG_ERROR)
    warp.init()
    return warp


@functools.cache
def kernel_of(text: str) -> Any:
    wp = warp()
    numbers = wp.array(dtype=wp.float64)

    @wp.func_native(text)
    def runs_of(
        thread: int, threads: int, runs: int, fixed: numbers, swept: numbers, scratch: numbers, results: numbers
    ) -> None: ...

    @wp.kernel(enable_backward=False, module="unique", module_options={"block_dim": _BLOCK})
    def solve(threads: int, runs: int, fixed: numbers, swept: numbers, scratch: numbers, results: numbers) -> None:
        runs_of(wp.tid(), threads, runs, fixed, swept, scratch, results)

    return solve


def build(text: str, **target: Any) -> dict[str, bytes]:
    """The compiled files by name. `target` is a `device`, or the `arch` of a card that need not be there."""
    with tempfile.TemporaryDirectory() as folder:
        warp().compile_aot_module(kernel_of(text).module, module_dir=folder, **target)
        return {file.name: file.read_bytes() for file in Path(folder).iterdir() if file.suffix not in (".cpp", ".cu")}


@functools.cache
def _loaded(text: str, device: str) -> Any:
    """By way of the package's own cache, which has a size limit and notices damage."""
    wp, kernel = warp(), kernel_of(text)
    place = wp.get_device(device)
    driver = wp.get_cuda_driver_version() if place.is_cuda else None
    key = "kernel", hashlib.sha256(text.encode()).hexdigest(), wp.__version__, place.arch, driver
    with tempfile.TemporaryDirectory() as folder:
        for name, content in cached(key, True, lambda: build(text, device=device)).items():
            Path(folder, name).write_bytes(content)
        wp.load_aot_module(kernel.module, device, module_dir=folder)
    return kernel


def threads_for(printed: Printed, count: int) -> int:
    """The threads of a launch on a card. If their scratch would not fit, each takes several runs in turn."""
    return min(count, int(_SCRATCH_BYTES // (8 * printed.scratch + 1)))


def launch(
    printed: Printed, shared: Sequence[np.ndarray], own: Sequence[np.ndarray], count: int, device: str
) -> dict[str, np.ndarray]:
    """The results of `count` runs, in one launch. Each of `own` has a row for each run."""
    wp = warp()
    with _loading:
        kernel = _loaded(printed.text, device)
    threads = 1 if device == "cpu" else threads_for(printed, count)
    sizes = [math.prod(shape) for shape, _ in printed.results.values()]
    fixed = np.concatenate([*(np.ravel(leaf) for leaf in shared), printed.constants], dtype=float)
    swept = np.concatenate([np.empty(0), *(x.reshape(count, -1).T.ravel() for x in own)], dtype=float)
    given = [wp.array(x, dtype=wp.float64, device=device) for x in (fixed, swept)]
    made = [wp.empty(n, dtype=wp.float64, device=device) for n in (printed.scratch * threads, sum(sizes) * count)]
    wp.launch(kernel, threads, [threads, count, *given, *made], device=device, block_dim=_BLOCK)
    parts = np.split(made[1].numpy().reshape(-1, count), np.cumsum(sizes)[:-1])
    return {
        name: part.T.reshape(count, *shape).astype(dtype, order="C")
        for (name, (shape, dtype)), part in zip(printed.results.items(), parts, strict=True)
    }
