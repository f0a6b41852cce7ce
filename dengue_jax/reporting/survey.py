"""One pass over a sweep of any size: exact counts and extremes, and a seeded sample of its runs."""

import math
import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from dengue_jax.store.blocks import slabs

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
SLAB = 1_000_000
MOST_SAMPLED = 50_000
MOST_LISTED = 20
MOST_READS, MOST_VALUES = 400, 20_000_000  # of series, which are read a run at a time
_MOST_DATED = 36_525  # days; beyond a century, the calendar tells a reader nothing
_SUMMARIES = ("_quantiles", "_paths", "_deterministic")
_CHANCES = ("outbreak_chance", "outbreak_chance_low", "outbreak_chance_high", "extinction_chance", "arrival_chance")


def spread(size: int, most: int) -> np.ndarray:
    """All of `size` positions, or a seeded sample of `most`, in order."""
    if size <= most:
        return np.arange(size)
    return np.sort(np.random.default_rng(0).choice(size, most, replace=False))


def quantiles(values: np.ndarray, levels: Any = LEVELS) -> np.ndarray:
    """Over the first axis, of the finite values; NaN where there are none."""
    finite = np.isfinite(values)
    if values.size and finite.all():
        return np.quantile(values, levels, axis=0)
    if not finite.any():
        return np.full((*np.shape(levels), *values.shape[1:]), np.nan)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        return np.nanquantile(np.where(finite, values, np.nan), levels, axis=0)


def _dated(result: xr.Dataset) -> xr.Dataset:
    """If day 0 has a date, `time` becomes dates, and each input that is a moment gains that date as `origin`."""
    if not (start := result.attrs.get("start")) or result.attrs["days"] > _MOST_DATED:
        return result
    dated = {
        name: x.assign_attrs(origin=start).variable
        for name, x in result.coords.items()
        if x.attrs.get("units") == "day" and str(name).endswith(("_start", "_day"))
    }
    if "time" in result.coords:
        seconds = np.round(86400.0 * result["time"].values).astype("m8[s]")
        dated["time"] = xr.Variable("time", (np.datetime64(start) + seconds).astype("M8[ns]"))
    return result.assign_coords(dated)


def _auxiliary(result: xr.Dataset) -> list[Hashable]:
    """What a stochastic sweep has that would pass for a run's own metrics, series or inputs."""
    if "replicates" not in result.attrs:
        return []
    return [n for n in result.variables if n in ("replicate", *_CHANCES) or str(n).endswith(_SUMMARIES)]


class Survey:
    """`sample` has the inputs and metrics of the runs at the flat positions `picked`, all of which ended well.

    `uncertain` has the sizes of a fit's `draw` and a sample's `run`. Each pair of the two counts as one draw.
    """

    def __init__(self, result: xr.Dataset) -> None:
        self.whole = _dated(result)
        result = self.whole.drop_vars(_auxiliary(result))
        self.result, status = result, result["status"]
        self.sizes, self.size = dict(status.sizes), status.size
        self.uncertain: dict[str, int] = {
            dim: self.sizes[dim]
            for dim in ("draw", "run")
            if dim in self.sizes and result[dim].dtype.kind != "f"  # a model's parameter may have the name
        }
        self.draws = math.prod(self.uncertain.values())
        self.grid = [str(dim) for dim in self.sizes if dim not in (*self.uncertain, "replicate", "scenario")]
        self.metrics = [str(n) for n, x in result.data_vars.items() if x.dims == status.dims and n != "status"]
        self.inputs = [
            str(name)
            for name, x in result.coords.items()
            if name != "run" and x.ndim == 1 and x.dims[0] in (*self.grid, "run", "scenario") and x.size > 1
        ]
        codes = np.atleast_1d(status.attrs["flag_values"]).tolist()
        self.meanings = dict(zip(codes, status.attrs["flag_meanings"].split(), strict=True))
        self.counts = dict.fromkeys(self.meanings.values(), 0)
        self.failed: list[tuple[int, str]] = []
        self._count_outcomes()
        self.ok, self.pending = self.counts["ok"], self.counts.get("pending", 0)
        self.low, self.high = (dict.fromkeys(self.metrics, np.nan) for _ in range(2))
        self.known, self.above_one = dict.fromkeys(self.metrics, 0), 0
        self.picked, self.sample = self._read_metrics()

    def _slabs(self) -> Iterator[tuple[int, dict[Hashable, slice], np.ndarray]]:
        start = 0
        for slab in slabs(self.sizes, SLAB):
            status = self.result["status"].variable[slab].values.ravel()
            yield start, slab, status
            start += status.size

    def _count_outcomes(self) -> None:
        for start, _, status in self._slabs():
            for code, meaning in self.meanings.items():
                found = np.flatnonzero(status == code)
                self.counts[meaning] += found.size
                if meaning not in ("ok", "pending"):
                    self.failed += [(start + int(at), meaning) for at in found[:MOST_LISTED]]
            self.failed = sorted(self.failed)[:MOST_LISTED]

    def _read_metrics(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        ranks, seen, picked = spread(self.ok, MOST_SAMPLED), 0, []
        parts: dict[str, list[np.ndarray]] = {name: [] for name in (*self.metrics, *self.inputs)}
        for start, slab, status in self._slabs():
            good = np.flatnonzero(status == 0)
            at = good[ranks[(seen <= ranks) & (ranks < seen + good.size)] - seen]
            seen += good.size
            picked.append(start + at)
            for name in self.metrics:
                values = self.result[name].variable[slab].values.ravel().astype(float, copy=False)
                parts[name].append(values[at])
                self._note(name, values[good])
            shape = [piece.stop - piece.start for piece in slab.values()]
            for name in self.inputs:
                axis = self.result.variables[name]
                along = np.unravel_index(at, shape)[list(slab).index(axis.dims[0])]
                parts[name].append(axis[slab[axis.dims[0]]].values[along])
        return np.concatenate(picked), {name: np.concatenate(part) for name, part in parts.items()}

    def _note(self, name: str, values: np.ndarray) -> None:
        values = values[np.isfinite(values)]
        if values.size:
            self.known[name] += values.size
            self.low[name] = np.fmin(self.low[name], values.min())
            self.high[name] = np.fmax(self.high[name], values.max())
            self.above_one += int((values > 1).sum()) if name == "R0" else 0

    def tally(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A metric's sum over the replicates that ended well, and their number, on the other dimensions."""
        kept = [dim for dim in self.sizes if dim != "replicate"]
        over = tuple(at for at, dim in enumerate(self.sizes) if dim not in kept)
        total, count = (np.zeros([self.sizes[dim] for dim in kept]) for _ in range(2))
        for _, slab, status in self._slabs():
            values, place = self.result[name].variable[slab].values, tuple(slab[dim] for dim in kept)
            good = (status.reshape(values.shape) == 0) & np.isfinite(values)
            total[place] += np.where(good, values, 0).sum(over, dtype=float)
            count[place] += good.sum(over)
        return total, count

    def first_draws(self, most: int) -> dict[str, slice]:
        """A cut that keeps up to `most` draws, and of two kinds about as many of each."""
        cut: dict[str, slice] = {}
        room = most
        for at, (dim, size) in enumerate(sorted(self.uncertain.items(), key=lambda item: item[1])):
            count = min(size, max(1, int(room ** (1 / (len(self.uncertain) - at)))))
            cut[dim], room = slice(count), room // count
        return cut

    @property
    def span(self) -> str:
        """The run's length, with its dates if it has any."""
        days, start = self.result.attrs["days"], self.result.attrs.get("start")
        return f"{days} days" + f" from {start}" * bool(start)

    def position(self, run: int) -> dict[Hashable, int]:
        return dict(zip(self.sizes, map(int, np.unravel_index(run, tuple(self.sizes.values()))), strict=True))

    def few(self, name: str) -> np.ndarray:
        """As many of the sampled runs as can be read of the variable `name`."""
        each = math.prod(n for dim, n in self.result[name].sizes.items() if dim not in self.sizes)
        return self.picked[spread(self.picked.size, max(1, min(MOST_READS, MOST_VALUES // each)))]

    def read(self, name: str, run: int) -> xr.Variable:
        return self.result.variables[name][self.position(run)].load()

    def source(self, count: int) -> str:
        """Where a plot of `count` runs comes from."""
        runs = f"{self.ok:,} runs{' that ended well' * (self.ok < self.size)}"
        if count < self.ok:
            return f"From a random sample of {count:,} of the {runs}."
        return f"From all {runs}." if count > 1 else "From one run."
