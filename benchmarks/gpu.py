"""The two GPU paths, compiled for an A100 with no card present; and timed, if there is a card."""

import os
import subprocess
import tempfile
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import compiled, spraying
from benchmarks.harness import ROOT, best_times, configure_jax, print_table, python_call
from benchmarks.problem import DAYS, study

RUNS = 2**20
STUDIES: dict[str, dict[str, Any]] = {
    "main sweep": study(RUNS),
    "main sweep, float32": study(RUNS) | {"solver": {"precision": "float32"}},
    "main sweep, daily I_h": study(RUNS) | {"output": {"series": ["I_h"]}},
    "spraying, with a delay": {"model": "seir_delay", "grid": spraying.GRID, "output": {"metrics": spraying.METRICS}},
}
# An A100, as NVIDIA's data sheet has it. Launches and waits are assumed, and so is the share of the peak reached.
LAUNCH, WAIT, BANDWIDTH, FLOAT64_OPERATIONS, REACHED = (2e-6, 5e-6), 10e-6, 1.9e12, 4.85e12, (0.5, 0.1)
A100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "core_count": 108,
    "fpus_per_core": 64,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "memory_bandwidth": int(BANDWIDTH),
    "l2_cache_size": 40 * 2**20,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 10**9,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "cuda_compute_capability": "{ major: 8 }",
}


def _prepared(keys: dict[str, Any]) -> tuple[Any, Any, dict[str, np.ndarray]]:
    """The sizes on an A100, what all runs share, and the first chunk."""
    from dengue_jax.engine.devices import Profile
    from dengue_jax.engine.sizes import choose_sizes
    from dengue_jax.engine.tiles import on_host
    from dengue_jax.store.layout import Layout
    from dengue_jax.study.problem import build_problem
    from dengue_jax.study.source import load_study

    problem = build_problem(load_study(keys))[0]
    sizes = choose_sizes(problem, Layout(problem).run_bytes, Profile("gpu", "A100", 1, int(60e9)))
    shared = on_host((problem.system, problem.solver.completed(DAYS), problem.outputs))
    return sizes, shared, problem.design.rows(0, min(sizes.chunk, problem.design.size))


def _steps(shared: Any, rows: dict[str, np.ndarray], lockstep: bool) -> int:
    """Those of one tile of the `rows`, or else the mean of their slowest run in each 32. Counted on the CPU."""
    import jax

    from dengue_jax.solve.stepping.lanes import LANES, SolveMode
    from dengue_jax.solve.stepping.trajectory import trajectory

    def steps(values: Any) -> Any:
        mode = SolveMode(values if lockstep else None, first_attempt=True)
        return trajectory(shared[0].replace(**values), shared[1], DAYS, lambda *_: (None, None), mode=mode).steps

    return round(float(jax.jit(jax.vmap(steps, axis_name=LANES))(rows).reshape(-1, 32).max(1).mean()))


def count_kernels() -> None:
    from dengue_jax.engine.programs import printed_run

    rows, built = [], {}
    for name, keys in STUDIES.items():
        sizes, shared, chunk = _prepared(keys)
        printed = printed_run(shared, {key: x[0, ...] for key, x in chunk.items()})
        assert not isinstance(printed, str), printed
        moved = 8 * (len(chunk) + sum(int(np.prod(shape)) for shape, _ in printed.results.values()))
        threads = built[name] = [compiled.kernel_thread(printed.text, arch) for arch in (80, 90)]
        counts = (" / ".join(str(getattr(x, key)) for x in threads) for key in ("registers", "spilled"))
        rows.append([name, f"{sizes.chunk:,}", "1", f"{moved:,}", f"{8 * printed.scratch:,}", *counts])
    print("\nThe kernel, compiled for sm_80 / sm_90.")
    header = ["runs a chunk", "launches a chunk", "bytes a run, in and out", "scratch bytes a thread"]
    print_table(["study", *header, "registers", "bytes spilled"], rows)

    _, shared, chunk = _prepared(STUDIES["main sweep"])
    steps = _steps(shared, {key: x[:1024] for key, x in chunk.items()}, lockstep=False)
    operations = built["main sweep"][0].operations
    low, high = sorted(FLOAT64_OPERATIONS * share / (operations * steps) for share in REACHED)
    print(
        f"\nESTIMATE, not a measurement: {low / 1e6:.1f} to {high / 1e6:.0f} million runs/s of the main sweep on an "
        f"A100, before the host's work. That takes all {operations:,} float64 instructions of the kernel to run in "
        f"each of a warp's {steps} steps, at {REACHED[1]:.0%} to {REACHED[0]:.0%} of the card's peak."
    )


def count_xla(kernels: str) -> None:
    import jax
    from jax.experimental import topologies

    from dengue_jax.engine.grouping import in_order, like_runs_together
    from dengue_jax.engine.programs import block_of
    from dengue_jax.engine.remembered import lowered
    from dengue_jax.engine.tiles import block_arguments

    jax.devices()  # which loads the CUDA plugin
    about = " ".join(f"{key}: {value}" for key, value in A100.items())
    target = f'gpu_device_info {{ {about} }} platform_name: "CUDA" device_description_str: "A100"'
    card = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1").devices[0]
    sizes, shared, chunk = _prepared(STUDIES["main sweep"])
    tiling, lanes = sizes.first, sizes.first.lanes
    tiles = in_order(like_runs_together(chunk, sizes.chunk, lanes), lanes)
    program = lowered(block_of(tiling), (shared, *block_arguments(tiling, chunk, tiles, range(1))), card).compile()
    rest, day, step = compiled.nested_loops(program.as_text())
    steps = _steps(shared, {key: x[tiles.runs[0]] for key, x in chunk.items()}, lockstep=True)
    tile = rest.plus(day, DAYS + 1).plus(step, steps).plus(compiled.Pass(waits=DAYS + 1))
    passes = {f"each step ({steps})": step, f"each day ({DAYS + 1})": day, f"a tile of {lanes:,} runs": tile}
    registers = compiled.most_registers(Path(kernels).read_bytes())
    print(f"\nXLA's tiles for the main sweep, compiled for sm_80. Its kernels use at most {registers} registers.")
    print_table(
        ["pass", "launches", "bytes a run, at most", "waits for the host"],
        [[name, f"{x.launches:,}", f"{x.bytes // lanes:,}", f"{x.waits:,}"] for name, x in passes.items()],
    )
    high, low = (lanes / max(tile.launches * x + tile.waits * WAIT, tile.bytes / BANDWIDTH) for x in LAUNCH)
    print(
        f"\nESTIMATE, not a measurement: {low:,.0f} to {high:,.0f} runs/s on an A100, if a launch takes "
        f"{LAUNCH[0] * 1e6:g} to {LAUNCH[1] * 1e6:g} microseconds and a wait {WAIT * 1e6:g}."
    )


def measure(quick: bool) -> None:
    configure_jax()
    import jax

    import dengue_jax

    if jax.default_backend() != "gpu":
        print("\nThere is no card here, so nothing was timed.")
        return
    warnings.simplefilter("ignore", dengue_jax.DengueWarning)
    rows = []
    for name, keys in STUDIES.items():
        asked = {x: keys | {"solver": keys.get("solver", {}) | {"engine": x}} for x in ("kernel", "xla")}
        calls = {engine: partial(dengue_jax.sweep, keys) for engine, keys in asked.items()}
        ran = {engine: (lambda x: (x.engine, x.status.size))(call()) for engine, call in calls.items()}
        times = best_times(calls, 1 if quick else 3)
        rows += [[name, engine, ran[engine][0], f"{ran[engine][1] / times[engine]:,.0f}"] for engine in calls]
    print(f"\nMeasured on {jax.device_count()} x {jax.devices()[0].device_kind}, through sweep, compilation apart.")
    print_table(["study", "engine asked for", "engine that ran", "runs/s"], rows)


def main(quick: bool) -> None:
    apart = os.environ | {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "JAX_PLATFORMS": "cpu", "DENGUE_JAX_CACHE": "off"}
    with tempfile.TemporaryDirectory() as folder:
        apart["XLA_FLAGS"] = f"--xla_gpu_kernel_cache_file={(kernels := f'{folder}/kernels')}"
        for needs, *call in (("warp", "count_kernels"), ("jax_plugins", "count_xla", kernels)):
            if find_spec(needs):
                subprocess.run(python_call(__name__, *call), cwd=ROOT, env=apart, check=True)
            else:
                print(f'\nSkipped {call[0]}: it needs `pip install ".[cuda]"`, though no card.', flush=True)
    measure(quick)
