"""The functions that backends trace. This imports diffrax, which is slow, so import it only on a cache miss."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.core.pytree import evolve
from dengue_jax.engine.backends.base import RunSpec
from dengue_jax.engine.planning.tiles import Tiling
from dengue_jax.solve.run import measure
from dengue_jax.solve.stepping.burn_in import burn_in, flatten_burn_in, split_burn_in
from dengue_jax.solve.stepping.lanes import LANES, VARIANTS, SolveMode
from dengue_jax.solve.stepping.trajectory import Fork, Snapshot

Arrays = dict[str, Array]


def solve_run(spec: RunSpec, values: Arrays) -> Arrays:
    """Return the outputs of the run with these `values`, which takes steps of its own."""
    return solve_lane(spec, values, SolveMode(first_attempt=spec.solver.retried))[0]


def solve_lane(
    spec: RunSpec, values: Arrays, mode: SolveMode, fork: Fork | None = None
) -> tuple[Arrays, Snapshot | None]:
    """Return the outputs of one run, which may be a lane of a tile, and the run as it stood at any `fork`."""
    system, solver, outputs = spec
    inputs, burn_in_state = split_burn_in(values, solver.precision)
    if mode.lockstep is not None and (burn_in_state or outputs is None):
        mode = mode._replace(lockstep={*inputs, *system.delays})  # so that each run keeps its own past
    system = system.replace(**inputs)
    if outputs is None:
        return flatten_burn_in(burn_in(system, solver, mode)), None
    if outputs.stochastic:
        stream = values.get("@cell", 0), values["@replicate"]
        outputs = evolve(outputs, stochastic=evolve(outputs.stochastic, stream_ids=stream))
    return measure(system, solver, outputs, mode, burn_in_state, fork)


def block_program(tiling: Tiling) -> Callable[[RunSpec, Arrays, tuple[Array, Array], Array], Arrays]:
    """Return the function `(spec, values, forks, count)` that solves the first `count` tiles of a block in turn.

    Its `values` and outputs have the shape (depth, lanes, ...). `forks` has each tile's `fresh` and fork day.
    """

    def solve_tile(
        spec: RunSpec, values: Arrays, previous: Snapshot | None, fresh_and_day: tuple[Array, Array]
    ) -> tuple[Arrays, Snapshot | None]:
        spec = spec._replace(solver=evolve(spec.solver, history=spec.solver.history or tiling.history))
        mode = SolveMode(values if tiling.lockstep else None, tiling.first_attempt, variants=tiling.variants > 1)
        if not mode.variants:
            return solve_lane(spec, values, mode, Fork(previous, *fresh_and_day) if tiling.forks else None)
        axes = {name: 0 if name in tiling.observation_only else None for name in values}
        solve_variants = jax.vmap(
            lambda variant: solve_lane(spec, variant, mode), (axes,), axis_name=VARIANTS, axis_size=tiling.variants
        )
        return solve_variants(values)

    def solve_tiles(spec: RunSpec, values: Arrays, forks: tuple[Array, Array], count: Array) -> Arrays:
        tiles = jnp.arange(tiling.depth), values, forks
        _, first_values, first_fork = jax.tree.map(lambda stacked: stacked[0], tiles)
        shapes = jax.eval_shape(lambda: solve_tile(spec, first_values, None, first_fork))
        blank_outputs, blank_snapshot = jax.tree.map(lambda array: jnp.zeros(array.shape, array.dtype), shapes)

        def next_tile(
            previous: Snapshot | None, tile: tuple[Array, Arrays, tuple[Array, Array]]
        ) -> tuple[Snapshot | None, Arrays]:
            index, tile_values, fork = tile

            def solve() -> tuple[Snapshot | None, Arrays]:
                outputs, snapshot = solve_tile(spec, tile_values, previous, fork)
                return snapshot, outputs

            return lax.cond(index < count, solve, lambda: (previous, blank_outputs))

        return lax.scan(next_tile, blank_snapshot, tiles)[1]

    return jax.vmap(solve_tiles, (None, 1, None, None), 1, axis_name=LANES, axis_size=tiling.lanes)
