"""What a device runs. Importing this brings in diffrax, which a program from the cache does not need."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.core.pytree import evolve
from dengue_jax.engine.sizes import Tiling
from dengue_jax.kernel.code import Unprintable
from dengue_jax.kernel.launch import Printed
from dengue_jax.kernel.printer import print_run
from dengue_jax.solve.run import measure
from dengue_jax.solve.stepping.burn_in import as_values, burn_in, from_values
from dengue_jax.solve.stepping.lanes import LANES, VARIANTS, SolveMode
from dengue_jax.solve.stepping.trajectory import Fork

Arrays = dict[str, Array]


def _run(shared: Any, values: Arrays, mode: SolveMode, fork: Fork | None = None) -> tuple[Arrays, Any]:
    """`shared` is the model, the solver and the outputs. With no outputs, only the burn-in is solved."""
    model, solver, outputs = shared
    own, burn_in_state = from_values(values, solver.precision)
    if mode.lockstep is not None and (burn_in_state or outputs is None):
        mode = mode._replace(lockstep={*own, *model.delays})  # so that each run keeps its own past
    if outputs is None:
        return as_values(burn_in(model.replace(**own), solver, mode)), None
    if outputs.stochastic:
        place = values.get("@cell", 0), values["@replicate"]
        outputs = evolve(outputs, stochastic=evolve(outputs.stochastic, place=place))
    return measure(model.replace(**own), solver, outputs, mode, burn_in_state, fork)


def one_run(shared: Any, values: Arrays) -> Arrays:
    """A run with steps of its own."""
    return _run(shared, values, SolveMode(first_attempt=shared[1].retried))[0]


def block_of(tiling: Tiling) -> Callable[..., Arrays]:
    """The function that solves the first `count` tiles of a block, one after another.

    Its `values` have the shape (depth, lanes, ...), and `forks` has each tile's `fresh` and `day`.
    """

    def tile(shared: Any, values: Arrays, fork: Fork | None) -> tuple[Arrays, Any]:
        model, solver, outputs = shared
        shared = model, evolve(solver, history=solver.history or tiling.history), outputs
        mode = SolveMode(values if tiling.lockstep else None, tiling.first_attempt, variants=tiling.readers > 1)
        if not mode.variants:
            return _run(shared, values, mode, fork)
        axes = {name: 0 if name in tiling.read_off else None for name in values}
        return jax.vmap(lambda x: _run(shared, x, mode), (axes,), axis_name=VARIANTS, axis_size=tiling.readers)(values)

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
