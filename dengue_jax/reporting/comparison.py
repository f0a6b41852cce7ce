"""A sweep's plans side by side. Draws are uncertainty and are averaged; a grid's settings never are."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from dengue_jax.engine.appraisal import NOISE
from dengue_jax.reporting.survey import MOST_READS, MOST_VALUES, Survey, spread
from dengue_jax.reporting.wording import value_of

COST, DALYS = "total_cost", "total_dalys"
APPRAISAL = ("cost_per_daly_averted", "icer", "dominance", "chance_best")
MOST_DRAWN = 12  # plans in one figure


def mean(values: np.ndarray) -> np.ndarray:
    """Of (..., draws, plans), over the draws that have a value; NaN where none has."""
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(-2) / np.where(known.any(-2), known.sum(-2), np.nan)


def averted(values: np.ndarray) -> np.ndarray:
    """The baseline's value less each plan's own, for values that end in the plans."""
    return values[..., :1] - values


def share_averted(values: np.ndarray) -> np.ndarray:
    """A ratio of means, each over the draws that both the plan and the baseline have."""
    gain = averted(values)
    baseline = mean(np.where(np.isfinite(gain), values[..., :1], np.nan))
    return mean(gain) / np.where(baseline > 0, baseline, np.nan)


class Comparison:
    """`setting` is the place on the grid that the table and the curves are for."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.result = survey, survey.result
        self.plans = [str(name) for name in self.result["scenario"].values]
        self.draws, self.grid = survey.draws, survey.grid
        self.axes = [dim for dim in self.grid if survey.sizes[dim] > 1]
        self.setting, self.central = self._setting()
        self.metrics = [name for name in survey.metrics if survey.known[name]]
        self.priced = COST in self.metrics and DALYS in self.metrics
        money = (COST, DALYS) if self.priced else ()
        self.totals = [name for name in self.metrics if name.startswith("total_") and name not in money]
        self.lowered = [name for name in self.totals if self._is_lowered(name)]
        elsewhere = (name for name in self.totals if self._is_lowered(name, self.grid))
        self.lead = next(iter(self.lowered or elsewhere), None) or next(iter([*money[1:], *self.totals]), "")

    def _setting(self) -> tuple[dict[str, int], bool]:
        """The setting nearest the middle, of those where the most plans can be compared."""
        ok = self.result["status"].values.reshape(-1, self.draws, len(self.plans)) == 0
        compared = (ok & ok[..., :1]).any(axis=1).sum(axis=1)
        ranks = [np.argsort(np.argsort(self.result[dim].values)) for dim in self.grid]
        distance = np.ravel(sum(np.ix_(*(((rank - (rank.size - 1) // 2) / rank.size) ** 2 for rank in ranks))))
        cell = np.argmin(np.where(compared == compared.max(), distance, np.inf))
        place = np.unravel_index(cell, [rank.size for rank in ranks]) if ranks else ()
        return dict(zip(self.grid, map(int, place), strict=True)), bool(distance[cell] == 0)

    def _is_lowered(self, name: str, along: Sequence[str] = ()) -> bool:
        return bool((share_averted(self.values(name, along)) > NOISE).any())

    def values(self, name: str, along: Sequence[str] = ()) -> np.ndarray:
        """A metric as (*along, draws, plans), with the grid's other axes held. Runs not ended well are NaN."""
        held = {dim: at for dim, at in self.setting.items() if dim not in along}
        values, status = (self.result.variables[n][held].load().transpose(*along, ...).values for n in (name, "status"))
        values = np.where((status == 0) & np.isfinite(values), values.astype(float), np.nan)
        return values.reshape(*values.shape[: len(along)], self.draws, len(self.plans))

    @functools.cached_property
    def drawn(self) -> list[int]:
        """The plans that figures show: the baseline, and those that avert the most if there are many."""
        gain = mean(averted(self.values(self.lead))) if self.lead else np.zeros(len(self.plans))
        return [0, *sorted(1 + np.argsort(-gain[1:], kind="stable")[: MOST_DRAWN - 1])]

    def read(self, name: str, reader: Callable[[int], np.ndarray]) -> np.ndarray:
        """As (..., draws, plans), what `reader` gives for each drawn plan in as many draws as can be read."""
        sizes = self.survey.sizes
        each = len(self.plans) * math.prod(n for dim, n in self.result[name].sizes.items() if dim not in sizes)
        ok = self.values("status") == 0
        usable = np.flatnonzero(ok[:, 0] if ok[:, 0].any() else ok.any(axis=1))
        most = min(MOST_READS, 4 * MOST_READS // len(self.drawn), max(1, MOST_VALUES // each))
        draws = usable[spread(usable.size, most)]
        first = np.ravel_multi_index([self.setting.get(str(dim), 0) for dim in sizes], tuple(sizes.values()))
        values = np.full((*reader(int(first)).shape, draws.size, len(self.plans)), np.nan)
        for (row, draw), plan in itertools.product(enumerate(draws), self.drawn):
            if ok[draw, plan]:
                values[..., row, plan] = reader(first + draw * len(self.plans) + plan)
        return values

    def where(self, along: Sequence[str] = ()) -> str:
        """The held axes and their values."""
        held = (dim for dim in self.axes if dim not in along)
        return ", ".join(f"{dim} = {value_of(self.result[dim][self.setting[dim]])}" for dim in held)

    def source(self, along: Sequence[str] = (), read: int | None = None) -> str:
        """What a figure is of, for its caption."""
        sample = f"{read:,} of the " if read is not None and read < self.draws else ""
        notes = [
            f"At {self.where(along)}." * bool(self.where(along)),
            f"Means are over {sample}{self.draws:,} draws." * (self.draws > 1),
            f"Only {MOST_DRAWN} of the {len(self.plans)} plans are drawn." * (len(self.plans) > MOST_DRAWN),
        ]
        return " ".join(filter(None, notes))
