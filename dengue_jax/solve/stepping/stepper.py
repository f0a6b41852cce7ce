"""One step of one run, or of a tile of runs in lockstep.

Under `vmap` with the axis name `LANES`, the runs of a tile share one time and one step size. Control flow
then stays scalar, and all arithmetic is on whole vectors of runs. `diffeqsolve` has one error for the whole
state, so it cannot say which run holds a tile back; this module therefore drives diffrax's solvers itself.
"""

import functools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import diffrax
import equinox.internal as eqxi
import jax.numpy as jnp
from jax import Array, lax

from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.dependence import needed_states, unsigned_states
from dengue_jax.solve.methods.explicit import ImplicitLossEuler, Rk4, Tsit5
from dengue_jax.solve.methods.polynomial import horner
from dengue_jax.solve.methods.rosenbrock import Rodas4
from dengue_jax.solve.settings import Solver, Status
from dengue_jax.solve.stepping.controller import STRIKES, Control, Controller, individual
from dengue_jax.solve.stepping.history import History, next_echo
from dengue_jax.solve.stepping.lanes import LANES, SolveMode, largest, tile_least
from dengue_jax.tracing.hoisting import barrier, hoist
from dengue_jax.tracing.times import earliest, time_tolerance

_FIRST_STEP = 0.05
_NEGATIVE = 1e-3  # individuals; a smaller dip below zero is solver noise
_SHARE = 100.0  # and a share may dip this many times less


class SolverState(NamedTuple):
    """Where a run has got to. A tile shares its times and its step size."""

    t: Array  # infinite once there is nothing left to solve
    control: Control
    steps: Array
    began: Array  # the start of the last step
    stop: Array  # the next break, or the horizon
    y: State
    memory: Any  # the diffrax solver's own state
    dense: tuple[State, ...]  # the last step's polynomial, for the watched states
    lowest: Array
    history: History | None


class BurnInState(NamedTuple):
    """What a burn-in hands on: the state before any pulse of day 0, and how the solving went."""

    y: State
    history: History | None
    status: Array


def _diffrax_solver(method: str, model: System, y0: State) -> Any:
    if method != "implicit-loss":
        return {"auto": Tsit5(), "tsit5": Tsit5(), "rodas4": Rodas4(), "rk4": Rk4()}[method]
    losses = model.per_patch(lambda model, _: State(model.losses()), y0)
    return ImplicitLossEuler(State({name: jnp.asarray(losses.get(name, 0), y0[name].dtype) for name in y0}))


class Stepper:
    """Steps `model` to `days`, keeping the interpolant of the `watched` states. The `wanted` are read at the end."""

    def __init__(
        self,
        model: System,
        solver: Solver,
        days: int,
        watched: list[str],
        mode: SolveMode,
        wanted: Collection[str] = (),
        earlier: BurnInState | None = None,
    ) -> None:
        self.model, self.solver, self.days, self.watched = model, solver, days, watched
        self.lockstep, self.first_attempt = mode.lockstep is not None, mode.first_attempt
        self.reverse, self.dtype = mode.reverse, jnp.dtype(solver.precision)
        self.zero = jnp.zeros((), self.dtype)
        self.earlier, self.origin = earlier, -model.burn_in
        self.t0 = self.zero + (self.origin if earlier is None else 0)
        self.whole = self._like(model.jump(self.t0 - 1, self.t0, earlier.y if earlier else model.initial_state()))
        followed = needed_states(model, self.whole, [*watched, *wanted]) if self.first_attempt else self.whole
        self.y0 = State({name: self.whole[name] for name in followed})
        self.method = _diffrax_solver(solver.method, model, self.y0)
        self.controller = Controller(model, solver, self.whole, self.method.order(None), mode)
        self.unsigned = unsigned_states(model, self.whole)
        self.delays = model.delays
        self.breaks = bool(self.delays) or model.next_break(self.zero) is not None
        example = self.y0
        if self.delays:
            self.before = self._like(model.per_patch(lambda m, y: m.history(y), model.initial_state()))
            example = model.with_past(example, lambda _: self.before)
            self.shortest_delay = self._soonest(earliest(*self.delays.values()))
            shared = mode.lockstep is not None and self.delays.keys().isdisjoint(mode.lockstep)
            self.ring_lanes = LANES if shared else None
        self.field = hoist(
            lambda began, t, y: self._like(model.piece(began).vector_field(t, self.whole | y), self.y0),
            self.zero,
            self.zero,
            example,
        )

    def _like(self, values: State, y: State | None = None) -> State:
        y = values if y is None else y
        return State({n: jnp.broadcast_to(values[n], jnp.shape(y[n])).astype(self.dtype) for n in y})

    def _term(self, t0: Array, t1: Array, history: History | None) -> diffrax.ODETerm:
        """The vector field during the step from `t0` to `t1`."""
        field = self.field(t0)

        def rates(t: Any, y: State, _: None) -> State:
            t = jnp.asarray(t, self.dtype)

            def past(lag: Array) -> State:
                assert history is not None
                return history.at(
                    t - lag,
                    t0 + 2 * time_tolerance(t0) - lag,
                    t1 - 2 * time_tolerance(t1) - lag,
                    self.origin,
                    self.ring_lanes,
                )

            return field(t)(self.model.with_past(y, past))

        return diffrax.ODETerm(rates)

    def start(self) -> SolverState:
        t0, history = self.t0, self.earlier.history if self.earlier else None
        if self.delays and history is None:
            size = self.solver.history or (256 if self.first_attempt or self.model.patches else 2048)
            history = History.before_start(self.before, 1 << max(1, (size - 1).bit_length()), self.ring_lanes)
        h = self.zero + (jnp.minimum(self.solver.dt, _FIRST_STEP) if self.solver.adaptive else self.solver.dt)
        return SolverState(
            t=t0,
            control=self.controller.start(h, self.y0),
            steps=jnp.int32(0),
            began=t0,
            stop=self._stop(t0),
            y=self.y0,
            memory=self.method.init(self._term(t0, t0 + h, history), t0, t0 + h, self.y0, None),
            dense=(State({name: self.y0[name] for name in self.watched}),) * (self.method.degree + 1),
            lowest=self._lowest(self.whole),
            history=history,
        )

    def _lowest(self, y: State, *others: Array) -> Array:
        """The least of what may not be negative. Unlike `minimum`, which passes NaN on, a choice is one instruction."""
        shares = self.model.shares
        values = lax.stop_gradient([y[n] * _SHARE if n in shares else y[n] for n in self.unsigned if n in y])
        alike = [
            -largest(jnp.where(x < 0, x, 0), range(y.cases.ndim, x.ndim)) if x.ndim > y.cases.ndim else x
            for x in values
        ]
        return jnp.min(functools.reduce(lambda a, b: jnp.where(a < b, a, b), [*alike, *others]))

    def _soonest(self, mine: Array) -> Array:
        # A run that has left its tile still has its say. It costs little, and a time that is not swept
        # stays one number.
        if not self.lockstep:
            return mine.astype(self.dtype)
        return tile_least(mine.astype(self.dtype)) if self.days else lax.pmin(mine.astype(self.dtype), LANES)

    def _stop(self, t: Array) -> Array:
        mine = self.model.next_break(t)
        if self.delays:
            mine = earliest(mine, next_echo(self.model, t, [*self.delays.values()]))
        if mine is None:
            return self.zero + self.days
        mine = self._soonest(jnp.where(mine > t, mine, jnp.inf))
        return jnp.where(mine < self.days - time_tolerance(self.zero + self.days), mine, self.days)

    def _recorded(
        self, now: SolverState, t1: Array, y1: State, coefficients: tuple[State, ...], accept: Array
    ) -> History | None:
        if now.history is None:
            return None

        def remembered(share: float) -> State:
            t, y = (now.t + share * (t1 - now.t), {0.0: now.y, 1.0: y1}.get(share) or horner(coefficients, share))
            return self._like(self.model.piece(now.t).per_patch(lambda model, y: model.remember(t, y), self.whole | y))

        oldest = now.t - functools.reduce(jnp.maximum, self.delays.values())
        return now.history.checked(oldest, self.origin).recorded(now.t, t1, remembered, accept, self.ring_lanes)

    def resumed(self, earlier: SolverState) -> SolverState:
        """Go on from where a run got to that was the same as this one until then."""
        return earlier._replace(stop=self._stop(earlier.t))

    def step(self, now: SolverState, limit: Array | None = None) -> SolverState:
        """Try one step, which ends by `limit`. If it is rejected, only the step size changes."""
        t0, stop = now.t, now.stop
        if limit is not None:
            stop = jnp.where(limit < stop - time_tolerance(stop), limit, stop)
        if self.delays:  # a step longer than the delay would need its own result
            reach = t0 + self.shortest_delay
            stop = jnp.where(reach < stop - time_tolerance(stop), reach, stop)
        # Stretching a step a little saves a sliver of one before the stop.
        # A step that ended within rounding of it would count as there, and its pulse would be lost.
        stretched = t0 + now.control.h * (1.05 if self.solver.adaptive else 1.001)
        t1 = jnp.where(stretched >= stop - 2 * time_tolerance(stop), stop, t0 + now.control.h)
        y1, error, dense, memory, _ = self.method.step(
            self._term(t0, t1, now.history), t0, t1, now.y, None, now.memory, False
        )
        accept, stuck, control = jnp.bool_(True), jnp.bool_(False), now.control
        if self.solver.adaptive:
            accept, stuck, control = self.controller.judge(control, *lax.stop_gradient((t0, t1 - t0, now.y, y1, error)))
        history = self._recorded(now, t1, y1, dense["coefficients"], accept)
        t, stop = jnp.where(accept, t1, t0), now.stop

        def cross() -> tuple[State, Any, Array]:
            after, following = self._like(self.model.jump(t0, t1, self.whole | y1), y1), self._stop(t1)
            term = self._term(t1, t1 + now.control.h, history)
            return after, self.method.init(term, t1, following, after, None), following

        outcomes = [lambda: (now.y, now.memory, now.stop), lambda: (y1, memory, now.stop), cross]
        y, memory, stop = lax.switch(jnp.int32(accept) + (t >= stop), outcomes[: 2 + self.breaks])
        stuck |= (now.steps + 1 >= self.solver.max_steps) & (t < self.days)
        return now._replace(
            t=jnp.where(stuck, jnp.inf, t),
            steps=now.steps + 1,
            began=t0,
            stop=stop,
            y=y,
            memory=memory,
            dense=tuple(State({name: term[name] for name in self.watched}) for term in dense["coefficients"]),
            lowest=self._lowest(now.y, now.lowest),
            history=history,
            control=control,
        )

    def read(self, now: SolverState, t: Array) -> State:
        """The watched states at `t`, which lies in the last step."""
        within = horner(now.dense, (t - now.began) / (now.t - now.began))
        return barrier(State({n: jnp.where(t >= self.days, now.y[n], within[n]) for n in self.watched}))

    def status(self, end: SolverState) -> Array:
        noise = (_NEGATIVE + 100 * self.solver.atol) * individual(self.model, self.whole)
        if self.dtype == jnp.float32:
            noise += 1e-6 * functools.reduce(jnp.maximum, map(jnp.max, self.whole.values()))
        finite = jnp.isfinite(sum(map(jnp.sum, end.y.values())))
        outcomes = [
            (jnp.bool_(False) if end.history is None else end.history.overrun, Status.history_full),
            (~finite | (end.control.strikes >= STRIKES), Status.not_finite),
            (self._lowest(end.y, end.lowest) < -noise, Status.negative),
            (jnp.isinf(end.t) & (end.steps >= self.solver.max_steps), Status.max_steps),
            (jnp.isinf(end.t), Status.not_finite),
        ]
        status = jnp.int8(Status.ok)
        for case, code in reversed(outcomes):
            status = jnp.where(case, jnp.int8(code), status)
        return jnp.where(self.earlier.status > 0, self.earlier.status, status) if self.earlier else status

    def until(
        self, now: SolverState, behind: Callable[[SolverState], Array], limit: Array | None = None
    ) -> SolverState:
        """Step for as long as the run is `behind`."""
        if self.reverse:
            return eqxi.while_loop(behind, self.step, now, kind="checkpointed", checkpoints=8 if self.days else 128)
        return lax.while_loop(behind, lambda now: self.step(now, limit), now)
