"""Error control: whether a step is accepted, how long the next one is, and when a run gives up."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.dependence import is_one_chain
from dengue_jax.solve.settings import Solver
from dengue_jax.solve.stepping.lanes import VARIANTS, SolveMode, largest, tile_largest
from dengue_jax.tracing.hoisting import barrier

# A run earns a strike for each step shorter than _SHORT days that it causes, and more for far shorter
# ones. At STRIKES it gives up its first try. A stiff start of about a thousand steps is let through.
_SHORT, STRIKES = 1 / 32, 2000
_SURGE = 10.0  # a day. What rises faster is being filled from elsewhere, and is not growing by itself
_TOWN = 1e4  # people. In a smaller population, such as one in fractions, absolute tolerances shrink in proportion


class Control(NamedTuple):
    h: Array
    strikes: Array
    filling: State  # 1 for each infected element that has not yet fallen smoothly since it surged


def individual(model: System, y: State) -> Array:
    """What counts as one individual."""
    return lax.stop_gradient(jnp.clip(jnp.max(model.population(y)) / _TOWN, 1 / _TOWN, 1)).astype(y.cases.dtype)


class Controller:
    def __init__(self, model: System, solver: Solver, y0: State, order: int, mode: SolveMode) -> None:
        self.model, self.solver, self.order, self.mode = model, solver, order, mode
        self.rtol, self.atol = lax.stop_gradient((solver.rtol, solver.atol * individual(model, y0)))
        self.apart = () if is_one_chain(model, y0) else model.infected

    def start(self, h: Array, y0: State) -> Control:
        return Control(h, jnp.zeros_like(h), State({n: jnp.zeros_like(y0[n]) for n in self.apart}))

    def judge(
        self, now: Control, t: Array, h: Array, y0: State, y1: State, error: State
    ) -> tuple[Array, Array, Control]:
        """Whether to accept a step of `h` from `t`, whether to give up, and how to go on."""
        mine, filling = self._squared_error(now.filling, h, y0, y1, error)
        if self.mode.variants:  # which keeps the steps, and so all that the readers share, one for them all
            mine = lax.pmax(mine, VARIANTS)
        worst, strikes = mine, now.strikes
        if self.mode.first_attempt:
            slow = (now.h < jnp.minimum(_SHORT, self.solver.dt / 2)) & (mine > 1e-3)
            strikes += jnp.where(slow, jnp.maximum(1, 0.003 / now.h), 0)
            worst = jnp.where(strikes < STRIKES, mine, -1)
        if self.mode.lockstep is not None:
            worst = tile_largest(worst)
        accept = worst <= 1
        # A PI controller, or a wider margin than 0.95, takes more steps on the built-in models.
        factor = jnp.exp(jnp.log(jnp.maximum(worst, 1e-20)) / (-2 * self.order))
        proposed = h * jnp.clip(jnp.where(accept, 0.95, 0.9) * factor, 0.2, 10)
        shortened = accept & (h < 0.99 * now.h)  # by a break, which says nothing against the longer step
        proposed = jnp.minimum(jnp.where(shortened, jnp.maximum(proposed, now.h), proposed), self.solver.dt)
        stuck = (worst < 0) | (proposed <= 16 * jnp.finfo(h.dtype).eps * jnp.abs(t) + 1e-30)
        filling = State({name: jnp.where(accept, x, now.filling[name]) for name, x in filling.items()})
        return accept, stuck, lax.stop_gradient(Control(proposed, strikes, filling))

    def _squared_error(self, filling: State, h: Array, y0: State, y1: State, error: State) -> tuple[Array, State]:
        """The error of a step over what is allowed: summed over the states, in the worst patch.

        An epidemic can grow back from a millionth of a case, so each infected element keeps its relative accuracy
        however small it is. One that is filling up from nothing cannot, and is held to the others' until it ebbs.
        The states of one chain of transmission rise and fall together, so for them the others' is always enough.
        """
        size, tiny = ({name: jnp.abs(y0[name]) + jnp.abs(y1[name]) for name in y0}, jnp.finfo(h.dtype).tiny ** 0.8)
        infected = self.model.infected
        floor = jnp.minimum(self.atol, self.rtol * sum(jnp.sum(size[name]) for name in infected))
        total, still, floor = jnp.zeros_like(h), {}, barrier(floor)
        for count, name in enumerate(y0):
            allowed = self.rtol / 2 * size[name] + (tiny if name in infected else self.atol)
            if name in filling:
                # An empty element counts too: the error estimate reaches one link further than the step.
                surges = (y1[name] <= tiny / self.rtol) | (y1[name] > y0[name] * (1 + _SURGE * h))
                ebbs = (y1[name] < y0[name]) & (jnp.abs(error[name]) <= allowed)
                still[name] = barrier(jnp.where(surges, 1, jnp.where(ebbs, 0, filling[name])))
            if name in infected:
                allowed += still.get(name, 1) * floor
            squared = (error[name] * _about_one_over(allowed)) ** 2
            total += largest(squared, range(int(self.model.patches is not None), squared.ndim))
            if count % 2:  # one loop over all the states would run out of registers
                total = barrier(total)
        return jnp.max(jnp.where(total < 1e30, total, 1e30)), State(still)  # NaN fails the comparison too


def _about_one_over(x: Array) -> Array:
    """1 / x within 6 %, for x above zero, by negating its exponent. Dividing is a tenth of a step's time."""
    kind, constant = (jnp.int64, 0x7FDE623822FC16E6) if x.dtype == jnp.float64 else (jnp.int32, 0x7EF311C7)
    return lax.bitcast_convert_type(kind(constant) - lax.bitcast_convert_type(x, kind), x.dtype)
