"""The outcome of a sweep, and the spread of each metric, gathered a chunk at a time."""

from collections.abc import Mapping

import numpy as np

from dengue_jax.store.layout import Layout

KEPT = 100_000  # runs, from which the medians are taken


class Digest:
    """`statuses` is the sweep's own count of each, which grows as its chunks pass."""

    def __init__(self, layout: Layout, model: str, statuses: np.ndarray) -> None:
        self.runs, self.title = layout.design.size, f"of {model}, {layout.problem.outputs.days} days"
        self.units = {
            name: x.attrs["units"] for name, x in layout.variables.items() if not x.sizes and name != "status"
        }
        self.statuses, self.missing = statuses, np.zeros(len(self.units), int)
        self.low, self.high = np.full((2, len(self.units)), np.nan)
        self.scenarios = layout.design.scenarios
        self.sums, self.known = np.zeros((2, len(self.units), layout.design.runs_a_row))
        self.kept: list[np.ndarray] = []
        self.generator = np.random.default_rng(0)

    def add(self, results: Mapping[str, np.ndarray]) -> None:
        count = len(results["status"])
        values = np.array([results[name] for name in self.units]).reshape(-1, count)
        if self.scenarios:
            by_plan = values.reshape(len(values), -1, len(self.scenarios))
            self.sums += np.nansum(by_plan, 1)
            self.known += np.isfinite(by_plan).sum(1)
        self.missing += np.isnan(values).sum(1)
        self.low, self.high = (
            np.fmin(self.low, np.fmin.reduce(values, 1)),
            np.fmax(self.high, np.fmax.reduce(values, 1)),
        )
        self.kept.append(values[:, self.generator.random(count) < KEPT / self.runs])
