"""The settings of stochastic runs, and which models can have them."""

from dengue_jax.core.flows import yields_flows
from dengue_jax.core.pytree import Pytree, static
from dengue_jax.core.state import Scalar
from dengue_jax.core.system import System
from dengue_jax.errors import InputError

_EXAMPLE = 'yield flow("S_h", "I_h", new, counts="cases"), then yield flow("I_h", "R_h", self.gamma * y.I_h)'


class Stochastic(Pytree):
    """The settings of one replicate. The first three are keys of a study's `[stochastic]`; a sweep sets the rest."""

    seed: Scalar
    outbreak: Scalar  # the cases above which a run is an outbreak
    mosquitoes: bool = static(True)  # whether they too are whole individuals
    stream_ids: tuple[Scalar, Scalar] = (0, 0)  # the run's cell and replicate, which pick its random numbers
    deferral_day: Scalar = 32  # the first day on which a tile may defer its surviving runs
    constant_after_extinction: tuple[str, ...] = static(())  # the states that no rate changes then
    changed_by_pulse: tuple[tuple[str, tuple[str, ...]], ...] = static(())  # the states that each may change then


def discrete_states(system: System, settings: Stochastic) -> frozenset[str]:
    """Return the states that hold whole individuals."""
    continuous = set() if settings.mosquitoes else system.states().keys() - {*system.humans}
    return frozenset({*system.compartments, "cases"} - continuous)


def check_flows(system: System) -> None:
    """Refuse a model that cannot be run in whole individuals."""
    base = system.base
    if base.shares or any(state.domain == "real" for state in base.states().values()):
        raise InputError(f"{base.name} has states that are shares or may be negative, so they cannot be individuals.")
    if base.delays:
        raise InputError(f"{base.name} has a delay, which stochastic runs do not take. Write it as a state.")
    for method in ("rates", *(event.name for event in base.events())):
        if not yields_flows(getattr(base.model, method)):
            raise InputError(
                f"{base.name}.{method} gives net changes, which do not say who goes where. Make it yield its flows, "
                f"as in: {_EXAMPLE}."
            )
    if base.overrides("jump"):
        raise InputError(f"{base.name} has a `jump` of its own. Declare it as a @pulse that yields flows.")
