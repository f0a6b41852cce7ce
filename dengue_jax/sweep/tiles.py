"""Maps a function of one run over tiles of runs, on all devices at once."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from dengue_jax.solve.stepper import LANES
from dengue_jax.study.design import Rows

OneRun = Callable[[Any, dict[str, Array]], dict[str, Array]]


@dataclasses.dataclass(frozen=True)
class Tiling:
    """Tiles of `lanes` runs, at most `depth` to a device in one call.

    The compiled shapes depend on these alone, so any number of runs shares one compilation. Which runs
    share a tile does not depend on the devices, and so neither do the results.
    """

    devices: tuple[Any, ...]
    lanes: int
    depth: int

    def map(self, function: OneRun, shared: Any, rows: Rows, order: np.ndarray) -> Rows:
        """Call `function(shared, values)` for the runs in `order`, and return the results in that order."""
        block = len(self.devices) * self.depth * self.lanes
        parts = [
            self._block(function, shared, rows, order[i : i + block]) for i in range(0, len(order), block)
        ]
        return parts[0] if len(parts) == 1 else {n: np.concatenate([p[n] for p in parts]) for n in parts[0]}

    def _block(self, function: OneRun, shared: Any, rows: Rows, order: np.ndarray) -> Rows:
        devices, tiles = len(self.devices), -(-len(order) // self.lanes)
        # Neighbouring tiles cost about the same, so dealing them out in turn balances the devices.
        padded = np.pad(order, (0, devices * self.depth * self.lanes - len(order)), "edge")
        dealt = padded.reshape(self.depth, devices, self.lanes)
        counts = np.array([len(range(device, tiles, devices)) for device in range(devices)], np.int32)
        found = self.compiled(function)(
            shared, {name: column[dealt] for name, column in rows.items()}, counts
        )
        return {name: np.asarray(x).reshape(-1, *x.shape[3:])[: len(order)] for name, x in found.items()}

    @functools.cache  # noqa: B019 (tilings are few, and compare by value)
    def compiled(self, function: OneRun) -> Any:
        on_cpu = self.devices[0].platform == "cpu"
        options = {"xla_cpu_prefer_vector_width": 512} if on_cpu else None
        return jax.jit(self.program(function), compiler_options=options)

    def program(self, function: OneRun) -> Callable[..., dict[str, Array]]:
        tile = jax.jit(jax.vmap(function, (None, 0), axis_name=LANES, axis_size=self.lanes))

        def on_device(shared: Any, values: dict[str, Array], count: Array) -> dict[str, Array]:
            def pick(index: Array | int) -> dict[str, Array]:
                return {name: column[index, 0] for name, column in values.items()}

            def fill(index: Array, results: dict[str, Array]) -> dict[str, Array]:
                return jax.tree.map(
                    lambda x, new: x.at[index, 0].set(new), results, tile(shared, pick(index))
                )

            shapes = jax.eval_shape(tile, shared, pick(0))
            empty = jax.tree.map(lambda x: jnp.zeros((self.depth, 1, *x.shape), x.dtype), shapes)
            return lax.fori_loop(0, count[0], fill, empty)

        dealt = PartitionSpec(None, "devices")
        return jax.shard_map(
            on_device,
            mesh=Mesh(np.array(self.devices), "devices"),
            in_specs=(PartitionSpec(), dealt, PartitionSpec("devices")),
            out_specs=dealt,
            check_vma=False,
        )
