"""The search: a sweep, then Adam on the continuous values, then ever closer sweeps around the best."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from dengue_jax.analysis.optimise.space import Goal
from dengue_jax.analysis.optimise.trials import Trials
from dengue_jax.core.pytree import evolve
from dengue_jax.solve.simulate import differentiable
from dengue_jax.study.sampling import UnitSample

_STARTS = 3
_DRAWS_A_STEP = 8
_MOST_FORWARD = 64  # with more coordinates, reverse mode is the cheaper
_ROUNDS = 10


def search(goal: Goal, trials: Trials, budget: float, levels: np.ndarray) -> None:
    """Fill `trials` with good plans within `budget`, and within each of the other `levels` of effort."""
    space, keys, generator = goal.space, goal.keys, np.random.default_rng(goal.keys.seed)
    work = trials.count * max(
        len(goal.problem.system.patches or "1"), goal.problem.system.state_size * goal.problem.span // 20_000
    )
    work *= max(1, goal.problem.summarised)
    count = keys.count or int(np.clip(200_000 // work, 16, 1024))
    points = np.vstack(
        [UnitSample("sobol", count, space.size, keys.seed).points(0, count), np.zeros(space.size), np.ones(space.size)]
    )
    budgets = np.append(budget, levels)
    trials.add(space.allowed(points, budget))
    if len(levels):
        trials.add(space.allowed(points, np.resize(levels, len(points))))

    if keys.steps and not space.whole.all():
        starts = [*((index, budget) for index in _apart(trials, budget)), *((trials.ranked(x)[0], x) for x in levels)]
        _descend(
            goal, trials, trials.points[[index for index, _ in starts]], np.array([x for _, x in starts]), generator
        )

    tries = max(4, count // 16)
    for radius in 0.1 * 0.5 ** np.arange(_ROUNDS):
        limits = np.repeat(budgets, [2 * tries, *[tries // 4] * len(levels)])
        best = np.array([trials.points[trials.ranked(limit)[0]] for limit in budgets])
        centres = np.repeat(best, [2 * tries, *[tries // 4] * len(levels)], axis=0)
        trials.add(space.allowed(_near(goal, centres, radius, generator), limits))


def _apart(trials: Trials, budget: float) -> list[int]:
    """The best few plans that are not one another's neighbours."""
    chosen: list[int] = []
    for index in trials.ranked(budget)[:200]:
        if len(chosen) < _STARTS and all(np.abs(trials.points[index] - trials.points[x]).max() > 0.1 for x in chosen):
            chosen.append(index)
    return chosen


def _near(goal: Goal, centres: np.ndarray, radius: float, generator: np.random.Generator) -> np.ndarray:
    """Nudge continuous coordinates, and in half the points step or swap about two of the others."""
    space, shape = goal.space, centres.shape
    stepped = space.whole | space.on_off
    chosen = (generator.random(shape) < min(0.5, 2 / max(stepped.sum(), 1))) & (
        generator.random((len(centres), 1)) < 0.5
    )
    unit = generator.choice([-1, 1], shape) / np.maximum(space.high - space.low, 1)
    # An on/off coordinate ends a little beyond its end, so that a budget switches off another one first.
    steps = np.where(space.on_off, (1 - 2 * centres) * 1.1, unit) * chosen + space.on_off * generator.uniform(
        0, 0.05, shape
    )
    return centres + np.where(stepped, steps, radius * generator.normal(size=shape))


def _descend(
    goal: Goal, trials: Trials, points: np.ndarray, budgets: np.ndarray, generator: np.random.Generator
) -> None:
    space, keys, problem = goal.space, goal.keys, goal.problem
    outputs = evolve(problem.outputs, metrics=(goal.metric,), series=())
    shared = jax.device_put((problem.system, problem.solver.completed(problem.span), outputs))
    optimiser = optax.adam(optax.cosine_decay_schedule(0.08, keys.steps), b1=0.7)
    state, update, visited = optimiser.init(points), jax.jit(optimiser.update), []
    for step in range(keys.steps):
        # For a mean, any few draws point the way. A quantile moves as the draws nearest to it do.
        width = min(trials.count, _DRAWS_A_STEP)
        picks = np.tile(generator.choice(trials.count, width, replace=False), (len(points), 1))
        if keys.quantile is not None:
            order = np.argsort(trials.add(space.allowed(points, budgets)), axis=1)
            width = min(width, max(1, trials.count // 16))
            first = int(np.clip(round(keys.quantile * (trials.count - 1) - (width - 1) / 2), 0, trials.count - width))
            picks = order[:, first : first + width]
        draws = {name: x[picks.ravel()] for name, x in trials.draws.items()}
        values = space.values(np.repeat(points, width, axis=0))
        by_value = _gradients(goal.metric, space.size > _MOST_FORWARD, shared, values, draws)
        slopes = np.column_stack([by_value[name] for name in space.places]).reshape(len(points), width, -1).mean(1)
        stretch = (space.numbers(points + 1e-6) - space.numbers(points)) / 1e-6 * ~space.whole
        gradient = _along_budget(goal, np.nan_to_num(goal.sign * slopes * stretch, posinf=0, neginf=0), points, budgets)
        changes, state = update(gradient, state)
        points = space.allowed(points + np.asarray(changes), budgets, relaxed=True)
        if step % 4 == 3 or step == keys.steps - 1:
            visited.append(space.allowed(points + space.on_off * _preference(gradient), budgets))
    trials.add(np.vstack(visited))


def _preference(gradient: np.ndarray) -> np.ndarray:
    """A small push that, among on/off coordinates that are level, rounds the most useful up."""
    return -0.01 * gradient / (np.abs(gradient).max(1, keepdims=True) + 1e-300)


def _along_budget(goal: Goal, gradient: np.ndarray, points: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """Where the budget is spent, the gradient less the going price of effort.

    Adam steps about as far in every coordinate, so without this each would ask for more and none would give.
    """
    space = goal.space
    pull = space.prices * (space.high - space.low) * ~space.whole
    free = (points > 1e-9) & (points < 1 - 1e-9)
    weights = pull * np.where((free & (pull > 0)).any(1, keepdims=True), free, True)
    price = np.maximum(-(gradient * weights).sum(1) / ((pull * weights).sum(1) + 1e-300), 0)
    return gradient + (price * (space.effort(points) >= budgets * (1 - 1e-6)))[:, None] * pull


@functools.partial(jax.jit, static_argnums=(0, 1))
def _gradients(metric: str, reverse: bool, shared: Any, values: dict[str, Array], draws: dict[str, Array]) -> Any:
    model, solver, outputs = shared

    def score(values: dict[str, Array], draws: dict[str, Array]) -> Array:
        return jnp.sum(differentiable(model.replace(**values, **draws), solver, outputs, reverse)[metric])

    return jax.lax.map(lambda pair: jax.grad(score)(*pair), (values, draws))
