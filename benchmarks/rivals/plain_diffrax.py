"""`jit(vmap(diffeqsolve))` with the stock Tsit5, on one device or sharded over all of them."""

from collections.abc import Callable
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from benchmarks.harness import Unavailable, best_times
from benchmarks.problem import DAYS, START, Contender, Floats, pad, rates

# Runs a device in one call: a CPU wants them to fit its cache, an accelerator wants to be filled.
CPU_BATCHES = (64, 1024, 4096)
ACCELERATOR_BATCHES = (4096, 16_384, 65_536)


def _run(draw: jax.Array) -> jax.Array:
    term = diffrax.ODETerm(lambda t, y, args: jnp.stack(rates(y, args, jnp.cos(2 * jnp.pi / 365 * t))))
    # Saving only what the metrics need spares most of the memory traffic.
    infected = diffrax.SubSaveAt(ts=jnp.arange(DAYS + 1.0), fn=lambda t, y, args: y[1])
    cases = diffrax.SubSaveAt(t1=True, fn=lambda t, y, args: y[-1])
    solution = diffrax.diffeqsolve(
        term,
        diffrax.Tsit5(),
        t0=0.0,
        t1=float(DAYS),
        dt0=None,
        y0=jnp.array(START),
        args=draw,
        saveat=diffrax.SaveAt(subs=(infected, cases)),
        stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-6),
    )
    assert solution.ys is not None
    return jnp.stack([solution.ys[0].max(), solution.ys[1][0]])


def _solve(kernel: Callable[[Floats], jax.Array], batch: int, draws: Floats) -> Floats:
    batches = pad(draws, batch).reshape(-1, batch, draws.shape[1])
    return np.concatenate(jax.device_get([kernel(part) for part in batches]))[: len(draws)]


def contender(draws: Floats, sharded: bool) -> Contender:
    """The contender at whichever batch size is fastest on this machine."""
    devices = jax.devices() if sharded else jax.devices()[:1]
    batched = jax.vmap(_run)
    if sharded:
        if len(devices) == 1:
            raise Unavailable("JAX sees one device, so there is nothing to shard over")
        # shard_map gives each device its own loop; sharded inputs alone would synchronise every step.
        runs = PartitionSpec("run")
        mesh = Mesh(np.array(devices), ("run",))
        batched = jax.shard_map(batched, mesh=mesh, in_specs=runs, out_specs=runs, check_vma=False)
    kernel = jax.jit(batched)

    on_cpu = devices[0].platform == "cpu"
    sizes = CPU_BATCHES if on_cpu else ACCELERATOR_BATCHES
    trial = draws[: max(sizes) * len(devices)]
    calls = {size: partial(_solve, kernel, size * len(devices), trial) for size in sizes}
    times = best_times(calls, repeats=3)  # the first round compiles
    best = min(sizes, key=times.__getitem__)
    where = f"sharded over {len(devices)} devices" if sharded else "jit(vmap)"
    return Contender(
        f"diffrax Tsit5 1e-6, {where}, batch {best:,}", partial(_solve, kernel, best * len(devices)), 2 * len(trial)
    )
