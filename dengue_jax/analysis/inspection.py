"""What a model's equations do, for its author to check: its breaks, its R0, and whether it keeps its people."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.solve.lint.checks import check_model, warn_of_switches_on_state
from dengue_jax.solve.lint.mistakes import tallies_among_humans
from dengue_jax.solve.thresholds.r0 import reproduction_number

_MOST_BREAKS = 5000


@dataclasses.dataclass(frozen=True)
class Inspection:
    breaks: list[float]
    longest_step: bool  # whether steps are kept short, as the rates may switch unseen
    r0: float
    gain: float  # the most people gained or lost a day, as a share of them, at the states that were tried
    pulse_gain: float  # the same in a pulse
    tallies: list[str]  # human states that look like counters


def inspect_model(model: System, days: int) -> Inspection:
    check_model(model)
    warn_of_switches_on_state(model)
    alone = model.patches is None
    switches = model.base.switches(jnp.zeros(())) if alone else None
    bounded = bool(switches and switches.limits_step)
    breaks: list[float] = []
    t = 0.0
    if (following := jax.jit(model.next_break))(t) is not None:
        while len(breaks) < _MOST_BREAKS and t < (then := float(following(t))) <= days:
            if not (bounded and then == t + 1):
                breaks.append(then)
            t = then
    gains = _gains(model, breaks) if not model.base.overrides("population") else (np.nan, np.nan)
    times = sorted({round(time, 5) + 0.0 for time in breaks} - {0.0})
    return Inspection(
        times,
        bounded,
        float(jax.jit(reproduction_number)(model)),
        *gains,
        tallies_among_humans(model.base) if alone else [],
    )


def _gains(model: System, breaks: list[float]) -> tuple[float, float]:
    """With the initial population spread at random over the human states, from the start and from every break."""
    generator, start = np.random.default_rng(0), model.initial_state()
    y = State({name: x + generator.uniform(0.5, 1, x.shape) * (name not in model.shares) for name, x in start.items()})
    people = float(jnp.sum(model.population(start)))
    shares = {name: generator.uniform(0.5, 1, start[name].shape) for name in model.humans}
    y |= {name: jnp.asarray(x * people / sum(map(np.sum, shares.values()))) for name, x in shares.items()}
    y |= {name: y[name] + people for name in model.mosquitoes}

    def gained(t: Any) -> tuple[Any, Any]:
        rates, after = model.piece(t).vector_field(t, model.with_steady_past(t, y)), model.jump(t - 1e-6, t, y)
        return jnp.sum(model.population(rates)), jnp.sum(model.population(after)) - people

    by_rates, by_pulses = jax.jit(jax.vmap(gained))(jnp.array([0.0, *breaks]))
    return tuple(float(x[np.argmax(np.abs(x))]) / (people or 1) for x in (by_rates, by_pulses))  # type: ignore[return-value]
