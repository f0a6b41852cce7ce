"""A stochastic sweep's replicates: the chance of an outbreak everywhere, and the runs at one setting."""

import math
from typing import Any

import numpy as np

from dengue_jax.engine.summaries import chances
from dengue_jax.reporting.comparison import mean
from dengue_jax.reporting.survey import MOST_SAMPLED, MOST_VALUES, Survey, quantiles
from dengue_jax.reporting.wording import value_of

MOST_PANELS = 4


class Ensemble:
    """`chance` is (*grid, plans, 3): the estimate and its interval. Details are of `setting`."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.result = survey, survey.whole
        self.grid = survey.grid
        self.axes = [dim for dim in self.grid if survey.sizes[dim] > 1]
        self.plans = [str(x) for x in self.result["scenario"].values] if "scenario" in survey.sizes else [""]
        self.draws, self.kept = survey.draws, "replicate" in survey.sizes
        each = self._chance_by_draw()
        self.chance = each[..., 0, :, :]
        if self.draws > 1:  # there is no one chance for Wilson's interval to be about
            ends = quantiles(np.moveaxis(each[..., 0], -2, 0), (0.025, 0.975))
            self.chance = np.stack([mean(each[..., 0]), *ends], -1)
        chance, low, high = self.chance[np.isfinite(self.chance[..., 0, 0]), 0].T
        # Among settings that differ only by noise, the highest chance would be an overestimate.
        self.varies = bool(chance.size and chance.std() > (high - low).mean() / 2)
        self.setting = self._setting()
        self.here, own = self.along(), each[tuple(self.setting.values())][..., 0]
        known = np.flatnonzero(np.isfinite(self.here[:, 0]))
        self.panels = known[:MOST_PANELS].tolist()
        self.typical = int(np.nanargmin(np.abs(own[:, known[0]] - self.here[known[0], 0])))

    def _chance_by_draw(self) -> np.ndarray:
        names = [f"outbreak_chance{end}" for end in ("", "_low", "_high")]
        if names[0] in self.result:
            parts = [self.result[name].values for name in names]
        else:
            total, count = self.survey.tally("outbreak")
            each = 1 if self.kept else self.result.attrs["replicates"]
            found = chances(total * each, 0 * total, None, count * each)
            parts = [found[name] for name in names]
        return np.stack(parts, -1).reshape(*(self.survey.sizes[dim] for dim in self.grid), self.draws, -1, 3)

    def _setting(self) -> dict[str, int]:
        """Of those where the most plans have results, the baseline's riskiest, or else the middle one."""
        chance = self.chance[..., 0]
        score = 2 * np.isfinite(chance).sum(-1) + np.nan_to_num(chance[..., 0] * self.varies, nan=-0.5)
        places = np.argwhere(score == score.max())
        place = places[np.abs(places - (np.array(score.shape) - 1) / 2).sum(1).argmin()]
        return dict(zip(self.grid, map(int, place), strict=True))

    def along(self, *axes: str) -> np.ndarray:
        return self.chance[tuple(slice(None) if dim in axes else at for dim, at in self.setting.items())]

    def where(self, *free: str) -> str:
        held = ((dim, self.setting[dim]) for dim in self.axes if dim not in free)
        return ", ".join(f"{dim} = {value_of(self.result[dim][at])}" for dim, at in held)

    def at(self, *free: str) -> str:
        return f"At {self.where(*free)}. " * bool(self.where(*free))

    def read(self, name: str, most: int = MOST_SAMPLED, like: str = "") -> np.ndarray:
        """As (samples, plans, ...), with NaN for runs not ended well; the same samples as of the variable `like`.

        Replicates are independent, so the first are a fair sample, and the quickest to read.
        """
        sizes, variable = self.survey.sizes, self.result.variables[name]
        each = math.prod(n for dim, n in self.result[like or name].sizes.items() if dim not in sizes)
        most = max(1, min(most, MOST_VALUES // (each * len(self.plans))))
        cut: dict[Any, Any] = {
            **self.setting,
            **self.survey.first_draws(most),
            "replicate": slice(max(1, most // self.draws)),
        }
        values = variable.isel(cut, missing_dims="ignore").load()
        status = self.result.variables["status"].isel(cut, missing_dims="ignore").load()
        lead = [dim for dim in status.dims if dim in values.dims]
        if len(lead) == status.ndim:
            values = values.where(status == 0)
        array = values.transpose(*lead, "time", ..., missing_dims="ignore").values.astype(float)
        return array.reshape(-1, len(self.plans), *array.shape[len(lead) :])

    def summary(self, name: str) -> np.ndarray:
        """As (plans, ...), of one draw, because quantiles cannot be pooled."""
        sizes = self.survey.uncertain
        draw = dict(zip(sizes, np.unravel_index(self.typical, (*sizes.values(), 1)), strict=False))
        one = self.result[name].isel({**self.setting, **draw}, missing_dims="ignore")
        one = one.transpose("scenario", "quantile", "path", "time", ..., missing_dims="ignore")
        return one.values if "scenario" in one.dims else one.values[None]

    def source(self, values: np.ndarray | None = None) -> str:
        """What a figure of the samples `values`, or else of summaries, is from."""
        each = int(self.result.attrs["replicates"])
        if values is None or not self.kept:
            draw = f" of draw {self.typical}, whose chance is nearest the mean" * (self.draws > 1)
            return f"{self.at()}From {each:,} replicates{draw}."
        used, whole = np.isfinite(values.reshape(len(values), -1)).any(1).sum(), each * self.draws
        pooled = ", pooled over draws" * (self.draws > 1)
        return f"{self.at()}From {f'{used:,} of ' * int(used < whole)}{whole:,} replicates{pooled}."

    @property
    def interval(self) -> str:
        each = f"{'up to ' * (self.survey.ok < self.survey.size)}{self.result.attrs['replicates']:,} replicates"
        if self.draws == 1:
            return f"Intervals are Wilson's, at 95 %, from {each}."
        return (
            f"Chances are means over {self.draws:,} draws. Intervals hold the chances of 95 % of draws, "
            f"and are widened by the noise of each draw's {each}."
        )
