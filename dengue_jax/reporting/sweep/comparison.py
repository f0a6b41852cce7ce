"""A sweep's scenarios side by side. Draws are uncertainty and are averaged; a grid's settings never are.

Arrays here are (..., draws, scenarios), and the first scenario is the baseline.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dengue_jax.engine.cost_effectiveness import NOISE
from dengue_jax.reporting import marks
from dengue_jax.reporting.style import safe_label
from dengue_jax.reporting.sweep.scan import MAX_READS, MAX_VALUES, SweepScan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COST = "total_cost"
DALYS = "total_dalys"


def mean_over_draws(values: np.ndarray) -> np.ndarray:
    """Return the mean of the finite draws as (..., scenarios), and NaN where there are none."""
    finite = np.isfinite(values)
    return np.where(finite, values, 0).sum(-2) / np.where(finite.any(-2), finite.sum(-2), np.nan)


def averted(values: np.ndarray) -> np.ndarray:
    """Return the baseline's value less each scenario's own, on the same draw."""
    return values[..., :1] - values


def share_averted(values: np.ndarray) -> np.ndarray:
    """Return a ratio of means as (..., scenarios), over the draws that both a scenario and the baseline have."""
    differences = averted(values)
    baseline = mean_over_draws(np.where(np.isfinite(differences), values[..., :1], np.nan))
    return mean_over_draws(differences) / np.where(baseline > 0, baseline, np.nan)


def total_range(curves: np.ndarray) -> float:
    """Return how far the curves, as (x, scenarios), move along x: the sum of their ranges."""
    return float(np.nansum(np.fmax.reduce(curves) - np.fmin.reduce(curves)))


class Comparison:
    """The scenarios of a sweep, at one setting of its grid unless a method is told to go `along` some axes.

    Attributes:
        setting: the index along each grid axis that tables and curves are for. `is_central` if it is the middle.
        totals: the metrics that a scenario can avert, cost and DALYs apart. Some scenario lowers those in `lowered`.
        lead_total: the total that the report follows, or "" if none was saved.
    """

    def __init__(self, scan: SweepScan) -> None:
        self.scan = scan
        self.result = scan.result
        self.scenarios = [str(name) for name in self.result["scenario"].values]
        self.setting, self.is_central = self._choose_setting()
        self.metrics = [name for name in scan.metrics if scan.finite_counts[name]]
        self.is_priced = COST in self.metrics and DALYS in self.metrics
        economic = (COST, DALYS) if self.is_priced else ()
        self.totals = [name for name in self.metrics if name.startswith("total_") and name not in economic]
        self.lowered = [name for name in self.totals if self._is_lowered(name)]
        lowered_elsewhere = (name for name in self.totals if self._is_lowered(name, scan.grid))
        fallback = [DALYS] if self.is_priced else self.totals
        self.lead_total = next(itertools.chain(self.lowered, lowered_elsewhere, fallback), "")

    def _choose_setting(self) -> tuple[dict[str, int], bool]:
        """Return the setting nearest the middle, of those where the most scenarios can be compared."""
        grid = self.scan.grid
        ok = self.result["status"].values.reshape(-1, self.scan.draws, len(self.scenarios)) == 0
        comparable = (ok & ok[..., :1]).any(axis=1).sum(axis=1)
        ranks = [np.argsort(np.argsort(self.result[dim].values)) for dim in grid]
        squared_offsets = [((rank - (rank.size - 1) // 2) / rank.size) ** 2 for rank in ranks]
        distance = np.ravel(sum(np.ix_(*squared_offsets)))
        cell = np.argmin(np.where(comparable == comparable.max(), distance, np.inf))
        indices = np.unravel_index(cell, [rank.size for rank in ranks]) if grid else ()
        return dict(zip(grid, map(int, indices), strict=True)), bool(distance[cell] == 0)

    def _is_lowered(self, name: str, along: Sequence[str] = ()) -> bool:
        return bool((share_averted(self.values(name, along)) > NOISE).any())

    def values(self, metric: str, along: Sequence[str] = ()) -> np.ndarray:
        """Return a metric as (*along, draws, scenarios), with NaN for runs that did not end well."""
        held = {dim: index for dim, index in self.setting.items() if dim not in along}
        values, status = (
            self.result.variables[name][held].load().transpose(*along, ...).values for name in (metric, "status")
        )
        values = np.where((status == 0) & np.isfinite(values), values.astype(float), np.nan)
        return values.reshape(*values.shape[: len(along)], self.scan.draws, len(self.scenarios))

    @functools.cached_property
    def plotted(self) -> list[int]:
        """The scenarios that figures show: the baseline, and those that avert the most if there are many."""
        gains = np.zeros(len(self.scenarios))
        if self.lead_total:
            gains = mean_over_draws(averted(self.values(self.lead_total)))
        best = 1 + np.argsort(-gains[1:], kind="stable")[: marks.MAX_SCENARIOS - 1]
        return [0, *sorted(best)]

    def read_curves(self, name: str) -> np.ndarray:
        """Return a series as (time, draws, scenarios), for the plotted scenarios and a sample of the draws."""
        return self._read_runs(name, lambda run: self.scan.read_curve(name, run))

    def read_strata(self, name: str) -> np.ndarray:
        """Return a metric with axes of its own as (*axes, draws, scenarios), sampled as by `read_curves`."""
        return self._read_runs(name, lambda run: self.scan.read(name, run).values)

    def _read_runs(self, name: str, read_run: Callable[[int], np.ndarray]) -> np.ndarray:
        sizes = self.scan.sizes
        count = len(self.scenarios)
        ok = self.values("status") == 0
        usable = np.flatnonzero(ok[:, 0] if ok[:, 0].any() else ok.any(axis=1))
        fit_in_memory = max(1, MAX_VALUES // (count * self.scan.values_per_run(name)))
        limit = min(MAX_READS, 4 * MAX_READS // len(self.plotted), fit_in_memory)
        draws = usable[marks.sample_indices(usable.size, limit)]
        first_run = int(np.ravel_multi_index([self.setting.get(str(dim), 0) for dim in sizes], tuple(sizes.values())))
        values = np.full((*read_run(first_run).shape, draws.size, count), np.nan)
        for (row, draw), scenario in itertools.product(enumerate(draws), self.plotted):
            if ok[draw, scenario]:
                values[..., row, scenario] = read_run(first_run + draw * count + scenario)
        return values

    def setting_label(self, along: Sequence[str] = ()) -> str:
        return self.scan.setting_label(self.setting, along)

    def source_note(self, along: Sequence[str] = (), draws_read: int | None = None) -> str:
        """Return the sentences that say which setting, draws and scenarios a figure is of."""
        notes = []
        if setting := self.setting_label(along):
            notes.append(f"At {setting}.")
        if self.scan.draws > 1:
            sample = f"{draws_read:,} of the " if draws_read is not None and draws_read < self.scan.draws else ""
            notes.append(f"Means are over {sample}{self.scan.draws:,} draws.")
        if len(self.scenarios) > marks.MAX_SCENARIOS:
            notes.append(f"Only {marks.MAX_SCENARIOS} of the {len(self.scenarios)} plans are drawn.")
        return " ".join(notes)

    def draw_lines(self, axes: Axes, x: np.ndarray, y: np.ndarray, baseline: bool = True) -> None:
        """Draw a line for each plotted scenario, from `y` as (x, scenarios). Without the `baseline`, 0 is ruled."""
        for order, scenario in enumerate(self.plotted):
            style = marks.scenario_style(order)
            if order == 0:
                style["linewidth"] = 2.6  # so that it shows under a scenario that changes nothing
            if order > 0 or baseline:
                marks.line(axes, x, y[:, scenario], safe_label(self.scenarios[scenario]), x.size < 16, **style)
        if not baseline or (y < 0).any():
            marks.zero_line(axes)
        marks.legend(axes, 4)
