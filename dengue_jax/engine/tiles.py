"""Solves runs with XLA: sorted into tiles, and a block of tiles at a time."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from dengue_jax.engine.crew import Crew
from dengue_jax.engine.grouping import Tiles
from dengue_jax.engine.remembered import compiled, is_built_in
from dengue_jax.engine.sizes import Tiling
from dengue_jax.lazy import jax
from dengue_jax.study.design import Rows


def block_arguments(tiling: Tiling, rows: Rows, tiles: Tiles, block: range) -> tuple[Any, ...]:
    """The values, forks and count of a `block` of the tiles."""
    chosen = np.minimum(block.start + np.arange(tiling.depth), block[-1])
    fresh = tiles.fresh[chosen] | (np.arange(tiling.depth) == 0)
    values = {name: np.asarray(column, float)[tiles.runs[chosen]] for name, column in rows.items()}
    return values, (fresh, tiles.days[chosen]), np.int32(len(block))


def solve_tiles(crew: Crew, tiling: Tiling, shared: Any, rows: Rows, tiles: Tiles) -> list[tuple[np.ndarray, Rows]]:
    """The runs of each block, with their outputs. Blocks never depend on the devices, so neither do the results."""

    def program() -> Callable[..., Any]:
        from dengue_jax.engine.programs import block_of

        return block_of(tiling)

    ready: dict[Any, tuple[Callable[..., Any], list[Any]]] = {}

    def solve(block: range, device: Any) -> tuple[np.ndarray, Rows]:
        arguments = block_arguments(tiling, rows, tiles, block)
        if device not in ready:
            function = compiled(tiling, program, (shared, *arguments), device, is_built_in(shared[0]))
            ready[device] = function, jax.device_put(jax.tree.leaves(shared), device)
        function, constant = ready[device]
        found, runs = (function(*constant, *jax.tree.leaves(arguments)), tiles.runs[block].ravel())
        return runs, {name: np.asarray(x).reshape(-1, *x.shape[2:])[: len(runs)] for name, x in found.items()}

    blocks = -(-len(tiles.runs) // tiling.depth)
    ends = np.arange(blocks + 1) * len(tiles.runs) // blocks
    return crew.map(solve, itertools.starmap(range, itertools.pairwise(ends)))


def on_host(tree: Any) -> Any:
    """Numbers as float64 arrays, so that a Python int or float in the same place compiles the same."""
    arrays = jax.tree.map(np.asarray, tree)
    return jax.tree.map(lambda x: x if x.ndim and x.dtype == np.int32 else x.astype(float), arrays)
