"""A digest of everything that decides a sweep's numbers, so that unlike chunks are never mixed."""

import hashlib
import json
from typing import Any

import numpy as np

from dengue_jax.cache import code_digest
from dengue_jax.core.system import BaseSystem, System
from dengue_jax.engine.remembered import is_built_in
from dengue_jax.engine.run import Sweep
from dengue_jax.lazy import jax, jnp
from dengue_jax.study.design import Listed


def fingerprint(sweep: Sweep) -> str:
    """Files count by what was read from them, and a user's model by its trace, whatever it imports."""
    problem, profile = sweep.problem, sweep.place.profile
    model = problem.system.replace(**{name: x[0] for name, x in problem.design.rows(0, 1).items() if name[0] != "@"})
    listed = problem.design.draws.columns if isinstance(problem.design.draws, Listed) else {}
    facts = [
        sweep.study.text,
        code_digest(),
        [profile.platform, profile.kind, repr(sweep.sizes), sweep.route()["engine"]],
        [type(model.bare_model).__module__, model.patches, model.infected, list(listed)],
        repr(jax.tree.structure(model))
        if is_built_in(model)
        else jax.jit(_probe, keep_unused=True, static_argnums=2)
        .lower(model, 0.0, bool(problem.outputs.stochastic))
        .as_text(),
    ]
    digest = hashlib.sha256(json.dumps(facts).encode())
    for values in jax.tree.leaves((problem.system, listed, dict(problem.places))):
        digest.update(np.ascontiguousarray(values, float).data)
    return digest.hexdigest()[:24]


def _probe(model: System, t: Any, drawn: bool) -> Any:
    """Calls every part of a model that the solver does."""
    y = model.initial_state()

    def declared(model: BaseSystem, y: Any) -> Any:
        return (
            dict(model.equilibrium() or {}),
            dict(model.losses() or {}),
            model.delays and model.history(y),
            [model.readout(name, y) for name in model.readouts()],
        )

    rates = model.piece(t).vector_field(t, model.with_steady_past(t, y))
    pulses = model.next_break(t), model.jump(t, t + 1, y)
    return (
        y,
        [one.rate for one in model.flows(t, y)] if drawn else None,
        rates,
        pulses,
        model.prevalence(y),
        jnp.asarray(model.population(y)),
        model.per_patch(declared, y),
    )
