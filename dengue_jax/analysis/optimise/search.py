"""The search for the best plan: a Sobol sample, projected gradient descent, and then a local random search."""

import functools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from dengue_jax.analysis.optimise.space import Optimisation, SearchSpace
from dengue_jax.core.pytree import evolve
from dengue_jax.core.system import System
from dengue_jax.engine.sweep import Sweep
from dengue_jax.solve.outputs import Outputs
from dengue_jax.solve.settings import Solver
from dengue_jax.solve.simulate import differentiable
from dengue_jax.study.design import Rows, UnitSample

_SAMPLE_RUNS = 200_000  # that the first sample may cost, in runs of a small model
_SMALL_RUN_STATE_DAYS = 20_000
_DESCENT_STARTS = 3
_DRAWS_PER_STEP = 8
_MAX_FORWARD_MODE_SIZE = 64  # with more coordinates, reverse mode is the cheaper
_LOCAL_ROUNDS = 10


class Trials:
    """Scores plans with the sweep engine, over all the uncertain draws, and remembers every one.

    `scores` are to be minimised, and are infinite for a plan that fails or has no value in any draw.
    """

    def __init__(self, optimisation: Optimisation, sweep: Sweep) -> None:
        self.optimisation = optimisation
        self.sweep = sweep
        self.draw_count = optimisation.problem.design.size
        self.draws = optimisation.problem.design.rows(0, self.draw_count)
        self.points = np.empty((0, optimisation.space.size))
        self.scores = np.empty(0)

    def solve(self, plans: Rows, names: list[str] | None = None, untreated: bool = False) -> Rows:
        """Return the outputs `names`, or all, as (plans, draws, ...). Empty `plans` are one that changes nothing."""
        runs = max(map(len, plans.values()), default=1) * self.draw_count
        chunk = self.sweep.sizes.chunk
        parts = []
        for start in range(0, runs, chunk):
            plan, draw = np.divmod(np.arange(start, min(start + chunk, runs)), self.draw_count)
            rows = _take(plans, plan) | _take(self.draws, draw)
            results = self.sweep.chunk_solver.solve(rows, len(plan), not untreated)
            parts.append({name: results[name] for name in names or results})
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return {name: values.reshape(-1, self.draw_count, *values.shape[1:]) for name, values in joined.items()}

    def over_draws(self, values: np.ndarray) -> np.ndarray:
        """Return the mean, or the study's quantile, of values whose second axis is the draws."""
        quantile = self.optimisation.keys.quantile
        return values.mean(1) if quantile is None else np.quantile(values, quantile, axis=1)

    def add(self, points: np.ndarray) -> np.ndarray:
        """Score `points`, and return their objective as (plans, draws)."""
        metric = self.optimisation.metric
        values = self.solve(self.optimisation.space.plans(points), [metric])[metric]
        scores = np.nan_to_num(self.optimisation.sign * self.over_draws(values), nan=np.inf, posinf=np.inf)
        self.points = np.vstack([self.points, points])
        self.scores = np.append(self.scores, scores)
        return values

    def ranked(self, budget: float) -> np.ndarray:
        """Return the indices of the plans within `budget`, best first.

        Among equals the cheaper comes first, and all plans that do `enough` are equal.
        """
        effort = self.optimisation.space.effort(self.points)
        affordable = np.flatnonzero(effort <= budget * (1 + 1e-9))
        scores = self.scores[affordable]
        if self.optimisation.keys.enough is not None:
            scores = np.maximum(scores, self.optimisation.sign * self.optimisation.keys.enough)
        return affordable[np.lexsort((effort[affordable], scores))]

    def best(self, budget: float) -> int:
        return self.ranked(budget)[0]


def _take(rows: Rows, indices: np.ndarray) -> Rows:
    return {name: values[indices] for name, values in rows.items()}


def search(trials: Trials, levels: np.ndarray) -> None:
    """Fill `trials` with good plans within the budget, and within each of the other `levels` of effort."""
    optimisation = trials.optimisation
    space = optimisation.space
    keys = optimisation.keys
    budget = optimisation.budget
    generator = np.random.default_rng(keys.seed)

    count = keys.count or _default_sample_size(trials)
    sample = UnitSample("sobol", count, space.size, keys.seed).points(0, count)
    sample = np.vstack([sample, np.zeros(space.size), np.ones(space.size)])
    trials.add(space.project(sample, budget))
    if len(levels):
        trials.add(space.project(sample, np.resize(levels, len(sample))))

    if keys.steps and not space.is_integer.all():
        starts = _best_distinct(trials, budget)
        budgets = np.append(np.full(len(starts), budget), levels)
        starts += [trials.best(level) for level in levels]
        _descend(trials, trials.points[starts], budgets, generator)

    tries = max(4, count // 16)
    budgets = np.append(budget, levels)
    repeats = [2 * tries] + [tries // 4] * len(levels)
    for radius in 0.1 * 0.5 ** np.arange(_LOCAL_ROUNDS):
        centres = np.repeat(trials.points[[trials.best(limit) for limit in budgets]], repeats, axis=0)
        trials.add(space.project(_perturb(space, centres, radius, generator), np.repeat(budgets, repeats)))


def _default_sample_size(trials: Trials) -> int:
    problem = trials.optimisation.problem
    patches = len(problem.system.patches) if problem.system.patches else 1
    cost_of_run = max(patches, problem.system.state_size * problem.solved_days // _SMALL_RUN_STATE_DAYS)
    cost_of_plan = trials.draw_count * cost_of_run * max(1, problem.summarised_replicates)
    return int(np.clip(_SAMPLE_RUNS // cost_of_plan, 16, 1024))


def _best_distinct(trials: Trials, budget: float) -> list[int]:
    """Return the best few plans that are not one another's neighbours."""
    chosen: list[int] = []
    for index in trials.ranked(budget)[:200]:
        distances = np.abs(trials.points[chosen] - trials.points[index]).max(1)
        if len(chosen) < _DESCENT_STARTS and (distances > 0.1).all():
            chosen.append(index)
    return chosen


def _perturb(space: SearchSpace, centres: np.ndarray, radius: float, generator: np.random.Generator) -> np.ndarray:
    """Add Gaussian noise to continuous coordinates, and in half the points step or flip about two of the others."""
    is_discrete = space.is_integer | space.is_binary
    is_changed = generator.random(centres.shape) < min(0.5, 2 / max(is_discrete.sum(), 1))
    is_changed &= generator.random((len(centres), 1)) < 0.5
    unit_steps = generator.choice([-1, 1], centres.shape) / np.maximum(space.high - space.low, 1)
    # An on/off coordinate ends a little beyond its end, so that a budget switches off another one first.
    flips = (1 - 2 * centres) * 1.1
    tie_breaks = space.is_binary * generator.uniform(0, 0.05, centres.shape)
    discrete_steps = np.where(space.is_binary, flips, unit_steps) * is_changed + tie_breaks
    return centres + np.where(is_discrete, discrete_steps, radius * generator.normal(size=centres.shape))


def _descend(trials: Trials, points: np.ndarray, budgets: np.ndarray, generator: np.random.Generator) -> None:
    """Take projected steps of Adam (Kingma and Ba, 2015) from each of `points`, and score every fourth iterate."""
    optimisation = trials.optimisation
    space = optimisation.space
    problem = optimisation.problem
    steps = optimisation.keys.steps
    outputs = evolve(problem.outputs, metrics=(optimisation.metric,), series=())
    on_device = jax.device_put((problem.system, problem.solver.completed(problem.solved_days), outputs))
    gradients = functools.partial(_gradients, *on_device, reverse=space.size > _MAX_FORWARD_MODE_SIZE)

    optimiser = optax.adam(optax.cosine_decay_schedule(0.08, steps), b1=0.7)
    state = optimiser.init(points)
    update = jax.jit(optimiser.update)
    visited = []
    for step in range(steps):
        batch = _choose_draws(trials, points, budgets, generator)
        plans = space.plans(np.repeat(points, batch.shape[1], axis=0))
        by_name = gradients(plans, _take(trials.draws, batch.ravel()))
        by_value = np.column_stack([by_name[name] for name in space.choices]).reshape(*batch.shape, -1).mean(1)
        value_by_coordinate = (space.unrounded_values(points + 1e-6) - space.unrounded_values(points)) / 1e-6
        gradient = optimisation.sign * by_value * (value_by_coordinate * ~space.is_integer)
        gradient = _lagrangian_gradient(space, np.nan_to_num(gradient, posinf=0, neginf=0), points, budgets)
        changes, state = update(gradient, state)
        points = space.project(points + np.asarray(changes), budgets, relaxed=True)
        if step % 4 == 3 or step == steps - 1:
            # Among on/off coordinates that are level, a small push rounds the most useful up.
            push = -0.01 * gradient / (np.abs(gradient).max(1, keepdims=True) + 1e-300)
            visited.append(space.project(points + space.is_binary * push, budgets))
    trials.add(np.vstack(visited))


def _choose_draws(
    trials: Trials, points: np.ndarray, budgets: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Return the mini-batch of draws that gives each point its gradient, as (points, draws).

    For a mean, any few draws point the way. A quantile moves as the draws nearest to it do.
    """
    count = trials.draw_count
    size = min(count, _DRAWS_PER_STEP)
    at_random = generator.choice(count, size, replace=False)
    quantile = trials.optimisation.keys.quantile
    if quantile is None:
        return np.tile(at_random, (len(points), 1))
    order = np.argsort(trials.add(trials.optimisation.space.project(points, budgets)), axis=1)
    size = min(size, max(1, count // 16))
    first = int(np.clip(round(quantile * (count - 1) - (size - 1) / 2), 0, count - size))
    return order[:, first : first + size]


def _lagrangian_gradient(
    space: SearchSpace, gradient: np.ndarray, points: np.ndarray, budgets: np.ndarray
) -> np.ndarray:
    """Where the budget is spent, add the gradient of the effort, times a least-squares estimate of its multiplier.

    Adam steps about as far in every coordinate, so without this each would ask for more and none would give.
    """
    effort_gradient = np.where(space.is_integer, 0, space.effort_range)
    is_interior = (points > 1e-9) & (points < 1 - 1e-9)
    can_trade = (is_interior & (effort_gradient > 0)).any(1, keepdims=True)
    weights = effort_gradient * np.where(can_trade, is_interior, True)
    multiplier = np.maximum(-(gradient * weights).sum(1) / ((effort_gradient * weights).sum(1) + 1e-300), 0)
    is_spent = space.effort(points) >= budgets * (1 - 1e-6)
    return gradient + np.where(is_spent, multiplier, 0)[:, None] * effort_gradient


@functools.partial(jax.jit, static_argnames="reverse")
def _gradients(
    system: System, solver: Solver, outputs: Outputs, plans: Rows, draws: Rows, reverse: bool
) -> dict[str, Array]:
    """Return the gradient of the one metric in `outputs` by the plan's values, for each row of `plans` and `draws`."""
    (metric,) = outputs.metrics

    def objective(plan: Mapping[str, Array], draw: Mapping[str, Array]) -> Array:
        return jnp.sum(differentiable(system.replace(**plan, **draw), solver, outputs, reverse)[metric])

    return jax.lax.map(lambda row: jax.grad(objective)(*row), (plans, draws))
