"""The settings of runs with chance, and which models can have them."""

from typing import Any

from dengue_jax.core.flows import yields_flows
from dengue_jax.core.pytree import Pytree, static
from dengue_jax.core.system import System
from dengue_jax.errors import InputError

_EXAMPLE = 'yield flow("S_h", "I_h", new, counts="cases"), then yield flow("I_h", "R_h", self.gamma * y.I_h)'


class Stochastic(Pytree):
    seed: Any
    outbreak: Any  # the cases above which a run is one
    mosquitoes: bool = static(True)  # whether they too are whole, and drawn
    place: Any = (0, 0)  # the run's cell of the design, and its replicate
    patience: Any = 32  # the first day on which a tile may put its live runs off
    still: tuple[str, ...] = static(())  # the states that no rate changes once the virus is gone
    stirred: tuple[tuple[str, tuple[str, ...]], ...] = static(())  # and those that each pulse may change then


def check_flows(model: System) -> None:
    """Refuse a model that cannot be run in whole individuals."""
    base, kind = model.base, model.name
    if base.shares or any(about.domain == "real" for about in base.states().values()):
        raise InputError(f"{kind} has states that are shares or may be negative, so they cannot be individuals.")
    if base.delays:
        raise InputError(f"{kind} has a delay, which runs with chance do not take. Write it as a state.")
    for name in ("rates", *(event.name for event in base.events())):
        if not yields_flows(getattr(base.model, name)):
            raise InputError(
                f"{kind}.{name} gives net changes, which do not say who goes where. Make it yield its flows, "
                f"as in: {_EXAMPLE}."
            )
    if base.overrides("jump"):
        raise InputError(f"{kind} has a `jump` of its own. Declare it as a @pulse that yields flows.")
