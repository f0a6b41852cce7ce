"""A stochastic sweep's replicates: the probability of an outbreak everywhere, and the runs at one setting."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dengue_jax.engine.replicates import outcome_probabilities
from dengue_jax.reporting import marks
from dengue_jax.reporting.page import Content
from dengue_jax.reporting.sweep.comparison import mean_over_draws
from dengue_jax.reporting.sweep.scan import MAX_SAMPLED_RUNS, MAX_VALUES, SweepScan
from dengue_jax.store.names import RELEASED_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PANELS = 4
_VALUES_READ = 2_000_000  # of one variable at one setting, unless that leaves too few samples


def format_chance(probability: float) -> str:
    """Format a probability in per cent, without the sign. Nearly always must not read as always."""
    digits = 2 if probability < 0.1 else 3 if probability < 0.999 else 6
    return np.format_float_positional(round(100 * float(probability), 6), digits, fractional=False, trim="-")


class Ensemble:
    """The replicates of a stochastic sweep. One without scenarios counts as having one, named "".

    Attributes:
        has_replicates: whether the result keeps each replicate, and not only their summaries.
        chance: (*grid, scenarios, 3), the probability of an outbreak and the ends of its 95 % interval.
        chance_varies: whether the baseline's differs across the grid by more than noise.
        setting: the index along each grid axis that details are for. `chance_at_setting` is (scenarios, 3).
        panel_scenarios: the first scenarios that have results there, each of which gets a panel.
        typical_draw: the draw whose probability is nearest the mean there.
    """

    def __init__(self, scan: SweepScan) -> None:
        self.scan = scan
        self.result = scan.full_result
        self.scenarios = [str(name) for name in self.result["scenario"].values] if "scenario" in scan.sizes else [""]
        self.has_replicates = "replicate" in scan.sizes
        by_draw = self._chance_by_draw()
        estimates = by_draw[..., 0]
        if scan.draws == 1:
            self.chance = by_draw[..., 0, :, :]
        else:  # there is no one probability for Wilson's interval to be about
            interval = marks.interval(np.moveaxis(estimates, -2, 0))
            self.chance = np.stack([mean_over_draws(estimates), *interval], -1)
        baseline, low, high = self.chance[np.isfinite(self.chance[..., 0, 0]), 0].T
        # Among settings that differ only by noise, the highest probability would be an overestimate.
        self.chance_varies = bool(baseline.size and baseline.std() > (high - low).mean() / 2)
        self.setting = self._choose_setting()
        self.chance_at_setting = self.chance_along()
        self.panel_scenarios = np.flatnonzero(np.isfinite(self.chance_at_setting[:, 0]))[:MAX_PANELS].tolist()
        first = self.panel_scenarios[0]
        deviations = estimates[tuple(self.setting.values())][:, first] - self.chance_at_setting[first, 0]
        self.typical_draw = int(np.nanargmin(np.abs(deviations)))

    def _chance_by_draw(self) -> np.ndarray:
        """Return the probability of an outbreak and Wilson's interval, as (*grid, draws, scenarios, 3)."""
        names = ["outbreak_chance", *RELEASED_NAMES["sweep"].values()]  # as `outcome_probabilities` has them
        if names[0] in self.result:
            parts = [self.result[name].values for name in names]
        else:  # an unfinished result
            outbreaks, runs = self.scan.sum_over_replicates("outbreak")
            weight = 1 if self.has_replicates else self.result.attrs["replicates"]
            computed = outcome_probabilities(outbreaks * weight, np.zeros_like(outbreaks), None, runs * weight)
            parts = [computed[name] for name in names]
        grid_shape = [self.scan.sizes[dim] for dim in self.scan.grid]
        return np.stack(parts, -1).reshape(*grid_shape, self.scan.draws, -1, 3)

    def _choose_setting(self) -> dict[str, int]:
        """Of the settings where the most scenarios have results, return the baseline's riskiest, or else the middle."""
        chance = self.chance[..., 0]
        risk = chance[..., 0] if self.chance_varies else 0 * chance[..., 0]  # either way, NaN without a result
        score = 2 * np.isfinite(chance).sum(-1) + np.nan_to_num(risk, nan=-0.5)
        candidates = np.argwhere(score == score.max())
        middle = (np.array(score.shape) - 1) / 2
        nearest = candidates[np.abs(candidates - middle).sum(1).argmin()]
        return dict(zip(self.scan.grid, map(int, nearest), strict=True))

    def chance_along(self, *axes: str) -> np.ndarray:
        """Return `chance` as (*axes, scenarios, 3), with the axes in the grid's order and the others at `setting`."""
        return self.chance[tuple(slice(None) if dim in axes else index for dim, index in self.setting.items())]

    def read_samples(self, name: str, limit: int | None = None, like: str = "") -> np.ndarray:
        """Return a variable as (samples, scenarios, ...), with NaN for runs that did not end well.

        The samples are the same as of the variable `like`. Replicates are independent, so the first are a fair
        sample, and the quickest to read.
        """
        scan = self.scan
        values_per_sample = scan.values_per_run(like or name) * len(self.scenarios)
        limit = limit or max(MAX_SAMPLED_RUNS, _VALUES_READ // values_per_sample)
        limit = max(1, min(limit, MAX_VALUES // values_per_sample))
        selection = {**self.setting, **scan.first_draws(limit), "replicate": slice(max(1, limit // scan.draws))}
        values = self.result.variables[name].isel(selection, missing_dims="ignore").load()
        status = self.result.variables["status"].isel(selection, missing_dims="ignore").load()
        run_dims = [dim for dim in status.dims if dim in values.dims]
        if len(run_dims) == status.ndim:
            values = values.where(status == 0)
        array = values.transpose(*run_dims, "time", ..., missing_dims="ignore").values.astype(float)
        return array.reshape(-1, len(self.scenarios), *array.shape[len(run_dims) :])

    def read_summary(self, name: str) -> np.ndarray:
        """Return a summary of replicates as (scenarios, ...), in the typical draw, since quantiles cannot be pooled."""
        sizes = self.scan.draw_sizes
        indices = np.unravel_index(self.typical_draw, tuple(sizes.values())) if sizes else ()
        summary = self.result[name].isel(self.setting | dict(zip(sizes, indices, strict=True)), missing_dims="ignore")
        summary = summary.transpose("scenario", "quantile", "path", "time", ..., missing_dims="ignore")
        return summary.values if "scenario" in summary.dims else summary.values[None]

    def setting_note(self, *free: str) -> str:
        """Return "At a = 1. " for the axes that are not `free`, or "" if there are none."""
        setting = self.scan.setting_label(self.setting, free)
        return f"At {setting}. " if setting else ""

    def source_note(self, samples: np.ndarray | None = None) -> str:
        """Return the sentences that say what a figure of `samples`, or else of summaries, is from."""
        replicates = int(self.result.attrs["replicates"])
        draws = self.scan.draws
        if samples is None or not self.has_replicates:
            draw = f" of draw {self.typical_draw}, whose probability is nearest the mean" if draws > 1 else ""
            return f"{self.setting_note()}From {replicates:,} replicates{draw}."
        used = np.isfinite(samples.reshape(len(samples), -1)).any(1).sum()
        part = f"{used:,} of " if used < replicates * draws else ""
        pooled = ", pooled over draws" if draws > 1 else ""
        return f"{self.setting_note()}From {part}{replicates * draws:,} replicates{pooled}."

    def interval_note(self) -> str:
        up_to = "up to " if self.scan.ok < self.scan.size else ""
        replicates = f"{up_to}{self.result.attrs['replicates']:,} replicates"
        if self.scan.draws == 1:
            return f"Intervals are Wilson's, at 95 %, from {replicates}."
        return (
            f"Probabilities are means over {self.scan.draws:,} draws. Intervals hold those of 95 % of draws, "
            f"and are widened by the noise of each draw's {replicates}."
        )

    def style(self, scenario: int) -> marks.LineStyle:
        """Return a scenario's colour and dashes. One on its own is no baseline, so it is not grey."""
        return marks.scenario_style(scenario if len(self.scenarios) > 1 else 1)

    def add_panels(self, content: Content, name: str, title: str, caption: str) -> list[Axes]:
        """Add a figure with a panel for each of `panel_scenarios`, and return their axes."""
        if len(self.scenarios) == 1:
            return [content.add_figure(name, title, caption)]
        if len(self.panel_scenarios) < len(self.scenarios):
            caption += f" {len(self.panel_scenarios)} of {len(self.scenarios)} plans."
        return content.add_panels(name, title, caption, [self.scenarios[index] for index in self.panel_scenarios])
