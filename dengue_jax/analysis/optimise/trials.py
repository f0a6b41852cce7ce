"""Scores plans with the sweep engine, over all the uncertain draws, and remembers every one."""

import numpy as np

from dengue_jax.analysis.optimise.space import Goal
from dengue_jax.engine.run import Sweep
from dengue_jax.study.design import Rows


class Trials:
    """`scores` are to be minimised, and are infinite for a plan that fails or has no value in any draw."""

    def __init__(self, goal: Goal, sweep: Sweep) -> None:
        self.goal, self.sweep, design = goal, sweep, goal.problem.design
        self.engine = sweep.engine
        self.draws, self.count = design.rows(0, design.size), design.size
        self.points, self.scores = np.empty((0, goal.space.size)), np.empty(0)

    def run(self, plans: Rows, names: list[str] | None = None, untreated: bool = False) -> Rows:
        """The outputs of each plan in each draw, as (plans, draws, ...)."""
        count, chunk = len(next(iter(plans.values()), [0])) * self.count, self.sweep.sizes.chunk
        parts = []
        for start in range(0, count, chunk):
            plan, draw = np.divmod(np.arange(start, min(start + chunk, count)), self.count)
            rows = {name: x[plan] for name, x in plans.items()} | {name: x[draw] for name, x in self.draws.items()}
            found = self.engine.solve(rows, len(plan), not untreated)
            parts.append({name: found[name] for name in names or found})
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return {name: x.reshape(-1, self.count, *x.shape[1:]) for name, x in joined.items()}

    def over_draws(self, values: np.ndarray) -> np.ndarray:
        quantile = self.goal.keys.quantile
        return values.mean(1) if quantile is None else np.quantile(values, quantile, axis=1)

    def add(self, points: np.ndarray) -> np.ndarray:
        """Score `points`. Returns their metric in each draw."""
        values = self.run(self.goal.space.values(points), [self.goal.metric])[self.goal.metric]
        scores = np.nan_to_num(self.goal.sign * self.over_draws(values), nan=np.inf, posinf=np.inf)
        self.points, self.scores = np.vstack([self.points, points]), np.append(self.scores, scores)
        return values

    def ranked(self, budget: float) -> np.ndarray:
        """The plans within `budget`, best first, and the cheaper first among equals, as all that do `enough` are."""
        effort = self.goal.space.effort(self.points)
        within = np.flatnonzero(effort <= budget * (1 + 1e-9))
        enough = -np.inf if self.goal.keys.enough is None else self.goal.sign * self.goal.keys.enough
        return within[np.lexsort((effort[within], np.maximum(self.scores[within], enough)))]
