"""What a device runs. Importing this brings in diffrax, which a program from the cache does not need."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.solve.lanes import LANES
from dengue_jax.solve.metrics import measure, measure_from
from dengue_jax.solve.stepper import Manner
from dengue_jax.solve.trajectory import Fork
from dengue_jax.sweep.kernel.code import Unprintable
from dengue_jax.sweep.kernel.launch import Printed
from dengue_jax.sweep.kernel.printer import print_run
from dengue_jax.sweep.sizes import Tiling

Arrays = dict[str, Array]


def one_run(shared: Any, values: Arrays) -> Arrays:
    """A run with steps of its own. `shared` is the model, the solver and the outputs."""
    model, solver, outputs = shared
    return measure(model.replace(**values), solver, outputs, Manner(first_try=solver.retried))


def block_of(tiling: Tiling) -> Callable[..., Arrays]:
    """The function that solves the first `count` tiles of a block, one after another.

    Its `values` have the shape (depth, lanes, ...), and `forks` has each tile's `fresh` and `day`.
    """

    def tile(shared: Any, values: Arrays, fork: Fork | None) -> tuple[Arrays, Any]:
        model, solver, outputs = shared
        manner = Manner(values if tiling.lockstep else None, tiling.first_try)
        solver = solver._with(history=solver.history or tiling.history)
        return measure_from(model.replace(**values), solver, outputs, manner, fork)

    def lane(shared: Any, values: Arrays, forks: tuple[Array, Array], count: Array) -> Arrays:
        def next_tile(earlier: Any, inputs: Any) -> tuple[Any, Arrays]:
            index, values, fork = inputs

            def solve() -> tuple[Any, Arrays]:
                return tile(shared, values, Fork(earlier, *fork) if tiling.forks else None)[::-1]

            return lax.cond(index < count, solve, lambda: (earlier, blank))

        inputs = jnp.arange(tiling.depth), values, forks
        _, first, fork = jax.tree.map(lambda x: x[0], inputs)
        shapes = jax.eval_shape(lambda: tile(shared, first, Fork(None, *fork) if tiling.forks else None))
        blank, nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        return lax.scan(next_tile, nothing, inputs)[1]

    return jax.vmap(lane, (None, 1, None, None), 1, axis_name=LANES, axis_size=tiling.lanes)


def printed_run(shared: Any, values: dict[str, Any]) -> Printed | str:
    """`one_run` as C, or why it cannot be."""
    try:
        return print_run(one_run, shared, values)
    except Unprintable as reason:
        return str(reason)
