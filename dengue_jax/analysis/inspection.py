"""What a model's equations do, for its author to check: its breaks, its R0, and whether it conserves people."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.lint.checks import check_model, warn_of_switches_on_state
from dengue_jax.solve.lint.mistakes import tallies_among_humans
from dengue_jax.solve.thresholds.r0 import reproduction_number

_MAX_BREAKS = 5000


@dataclasses.dataclass(frozen=True)
class Inspection:
    """What `inspect_model` finds. The imbalances are NaN if the model counts its population itself."""

    breaks: list[float]
    limits_step: bool  # whether steps are kept to a day, as the rates may switch unseen
    r0: float
    daily_imbalance: float  # the most people gained, or if negative lost, in a day, as a share of them
    pulse_imbalance: float  # the same in a pulse
    suspected_counters: list[str]  # human states that look like counters


def inspect_model(system: System, days: int) -> Inspection:
    """Check `system`, and describe what it does in its first `days`."""
    check_model(system)
    warn_of_switches_on_state(system)
    switches = None if system.patches else system.base.switches(jnp.zeros(()))
    limits_step = bool(switches and switches.limits_step)
    breaks = _find_breaks(system, days, limits_step)
    imbalances = (np.nan, np.nan) if system.base.overrides("population") else _population_imbalances(system, breaks)
    return Inspection(
        breaks=sorted({round(time, 5) for time in breaks} - {0.0}),
        limits_step=limits_step,
        r0=float(jax.jit(reproduction_number)(system)),
        daily_imbalance=imbalances[0],
        pulse_imbalance=imbalances[1],
        suspected_counters=[] if system.patches else tallies_among_humans(system.base),
    )


def _find_breaks(system: System, days: int, limits_step: bool) -> list[float]:
    """Return the times at which a step must end, but for those that only keep steps to a day."""
    next_break = jax.jit(system.next_break)
    breaks: list[float] = []
    t = 0.0
    while len(breaks) < _MAX_BREAKS:
        following = next_break(t)
        if following is None or not t < float(following) <= days:
            break
        if not (limits_step and float(following) == t + 1):
            breaks.append(float(following))
        t = float(following)
    return breaks


def _population_imbalances(system: System, breaks: list[float]) -> tuple[float, float]:
    """Return the largest relative change in the population by the rates, and by a pulse, on day 0 or at any break."""
    people = float(jnp.sum(system.population(system.initial_state())))
    y = _trial_state(system, people)

    def changes(t: jax.Array) -> tuple[jax.Array, jax.Array]:
        rates = system.piece(t).vector_field(t, system.with_steady_past(t, y))
        after_pulses = system.jump(t - 1e-6, t, y)
        return jnp.sum(system.population(rates)), jnp.sum(system.population(after_pulses)) - people

    def largest_share(values: jax.Array) -> float:
        return float(values[np.argmax(np.abs(values))]) / (people or 1)

    by_rates, by_pulses = jax.jit(jax.vmap(changes))(jnp.array([0.0, *breaks]))
    return largest_share(by_rates), largest_share(by_pulses)


def _trial_state(system: System, people: float) -> State:
    """Return a state in which every flow runs: `people` are spread at random over the human states."""
    generator = np.random.default_rng(0)
    y = {}
    for name, initial in system.initial_state().items():
        noise = generator.uniform(0.5, 1, initial.shape)
        y[name] = initial if name in system.shares else initial + noise
    weights = {name: generator.uniform(0.5, 1, y[name].shape) for name in system.humans}
    total_weight = sum(map(np.sum, weights.values()))
    y |= {name: jnp.asarray(weight * people / total_weight) for name, weight in weights.items()}
    y |= {name: y[name] + people for name in system.mosquitoes}
    return State(y)
