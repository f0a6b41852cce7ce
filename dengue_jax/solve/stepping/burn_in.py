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


def burn_in(model: System, solver: Solver, mode: SolveMode) -> BurnInState:
    """Solve the burn-in of `model`. Its counters end at 0."""
    model, solver = in_precision((burning_in(model), solver), solver.precision)
    stepper = Stepper(model, solver, 0, [], mode, wanted=list(model.states()))
    end = stepper.until(stepper.start(), lambda now: now.t < 0)
    y = State({n: end.y[n] if n in model.states() else jnp.zeros_like(x) for n, x in stepper.whole.items()})
    return BurnInState(y, end.history, stepper.status(end))


def as_values(earlier: BurnInState) -> dict[str, Array]:
    """`earlier` as more values of a run, whose names begin with @."""
    values = {f"@ {name}": x for name, x in earlier.y.items()} | {"@status": earlier.status}
    if (history := earlier.history) is not None:
        values |= {f"@past {name}": x for name, x in history.values_at.items()}
        values |= {f"@{name}": getattr(history, name) for name in ("steps", "starts", "lengths")}
    return values


def from_values(values: Mapping[str, Array], precision: str) -> tuple[dict[str, Array], BurnInState | None]:
    """The model's own values, and any burn-in that came with them."""
    own = {name: x for name, x in values.items() if name[0] != "@"}
    if "@status" not in values:
        return own, None

    def under(word: str) -> State:
        return State({n[len(word) :]: x.astype(precision) for n, x in values.items() if n.startswith(word)})

    history, rest = None, under("@")
    if "steps" in rest:
        steps = values["@steps"].astype(jnp.int32)
        history = History(steps, rest.starts, rest.lengths, under("@past "), jnp.bool_(False))
    return own, BurnInState(under("@ "), history, values["@status"].astype(jnp.int8))
