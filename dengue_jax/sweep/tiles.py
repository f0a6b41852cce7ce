"""Solves runs with XLA: sorted into tiles, and a block of tiles at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dengue_jax.lazy import jax
from dengue_jax.study.design import Rows
from dengue_jax.sweep.crew import Crew
from dengue_jax.sweep.grouping import Tiles
from dengue_jax.sweep.remembered import compiled, is_built_in
from dengue_jax.sweep.sizes import Tiling


def block_arguments(tiling: Tiling, rows: Rows, tiles: Tiles, first: int) -> tuple[Any, ...]:
    """The values, forks and count of the block that begins at tile `first`."""
    chosen = np.minimum(first + np.arange(tiling.depth), len(tiles.runs) - 1)
    fresh = tiles.fresh[chosen] | (np.arange(tiling.depth) == 0)
    values = {name: np.asarray(column, float)[tiles.runs[chosen]] for name, column in rows.items()}
    return values, (fresh, tiles.days[chosen]), np.int32(min(tiling.depth, len(tiles.runs) - first))


def solve_tiles(
    crew: Crew, tiling: Tiling, shared: Any, rows: Rows, tiles: Tiles
) -> list[tuple[np.ndarray, Rows]]:
    """The runs of each block, with their outputs. Blocks never depend on the devices, so neither do the results."""

    def program() -> Callable[..., Any]:
        from dengue_jax.sweep.programs import block

        return block(tiling)

    ready: dict[Any, tuple[Callable[..., Any], list[Any]]] = {}

    def solve(first: int, device: Any) -> tuple[np.ndarray, Rows]:
        arguments = block_arguments(tiling, rows, tiles, first)
        if device not in ready:
            function = compiled(tiling, program, (shared, *arguments), device, is_built_in(shared[0]))
            ready[device] = function, jax.device_put(jax.tree.leaves(shared), device)
        function, constant = ready[device]
        found, runs = (
            function(*constant, *jax.tree.leaves(arguments)),
            tiles.runs[first : first + tiling.depth].ravel(),
        )
        return runs, {name: np.asarray(x).reshape(-1, *x.shape[2:])[: len(runs)] for name, x in found.items()}

    return crew.map(solve, range(0, len(tiles.runs), tiling.depth))
