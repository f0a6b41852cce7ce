"""The days before day 0, in which seasons, births and ageing go on and interventions do not."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from dengue_jax.compose.interventions import burning_in
from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.settings import Solver, in_precision
from dengue_jax.solve.stepping.history import History
from dengue_jax.solve.stepping.lanes import SolveMode
from dengue_jax.solve.stepping.stepper import BurnInState, Stepper


def burn_in(system: System, solver: Solver, mode: SolveMode) -> BurnInState:
    """Solve the burn-in of `system`, and reset its counters to 0."""
    system, solver = in_precision((burning_in(system), solver), solver.precision)
    states = system.states()
    stepper = Stepper(system, solver, horizon=0, mode=mode, final_states=list(states))
    end = stepper.step_while(lambda state: state.t < 0, stepper.start())
    y = State({name: end.y[name] if name in states else jnp.zeros_like(y0) for name, y0 in stepper.full_y0.items()})
    return BurnInState(y, end.history, stepper.status(end))


def flatten_burn_in(state: BurnInState) -> dict[str, Array]:
    """Flatten `state` to named arrays that can travel with a run's parameter values. Each name begins with @."""
    values = {f"@ {name}": value for name, value in state.y.items()} | {"@status": state.status}
    history = state.history
    if history is not None:
        values |= {f"@past {name}": ring for name, ring in history.values.items()}
        values |= {"@steps": history.steps, "@starts": history.starts, "@lengths": history.lengths}
    return values


def split_burn_in(values: Mapping[str, Array], precision: str) -> tuple[dict[str, Array], BurnInState | None]:
    """Split `values` into the model's own, and any burn-in state that `flatten_burn_in` put among them."""
    parameters = {name: value for name, value in values.items() if not name.startswith("@")}
    if "@status" not in values:
        return parameters, None

    def with_prefix(prefix: str) -> State:
        names = [name for name in values if name.startswith(prefix)]
        return State({name.removeprefix(prefix): values[name].astype(precision) for name in names})

    history = None
    if "@steps" in values:
        history = History(
            starts=values["@starts"].astype(precision),
            lengths=values["@lengths"].astype(precision),
            steps=values["@steps"].astype(jnp.int32),
            values=with_prefix("@past "),
            overrun=jnp.bool_(False),
        )
    return parameters, BurnInState(with_prefix("@ "), history, values["@status"].astype(jnp.int8))
