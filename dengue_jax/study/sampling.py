"""Points in the unit cube. Any stretch of a sample can be made without holding the rest."""

import threading
import warnings
from typing import Any

import numpy as np

from dengue_jax.lazy import scipy
from dengue_jax.study.forms import Distribution, Range

SOBOL_LIMIT = 2**30


class UnitSample:
    """`count` points in `dimensions`, the same for the same `seed`."""

    def __init__(self, method: str, count: int, dimensions: int, seed: int) -> None:
        self.method, self.count, self.dimensions, self.seed = method, count, dimensions, seed
        self._engine: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return UnitSample, (self.method, self.count, self.dimensions, self.seed)

    def points(self, start: int, stop: int) -> np.ndarray:
        """Rows `start` to `stop`, of shape (stop - start, dimensions)."""
        if self.method == "sobol":
            return self._sobol(start, stop)
        bits = np.random.PCG64(self.seed).advance(start * self.dimensions)
        uniform = np.random.Generator(bits).random((stop - start, self.dimensions))
        if self.method == "random":
            return uniform
        keys = np.random.SeedSequence(self.seed).generate_state(6 * self.dimensions, np.uint64).reshape(-1, 6)
        strata = [_shuffled(np.arange(start, stop, dtype=np.uint64), self.count, key) for key in keys]
        return (np.column_stack(strata) + uniform) / self.count

    def _sobol(self, start: int, stop: int) -> np.ndarray:
        with self._lock:
            if self._engine is None:
                self._engine = scipy.stats.qmc.Sobol(self.dimensions, seed=self.seed)
            if self._engine.num_generated > start:
                self._engine.reset()
            if self._engine.num_generated < start:
                self._engine.fast_forward(start - self._engine.num_generated)
            with warnings.catch_warnings():  # a stretch need not be a power of two
                warnings.filterwarnings("ignore", "The balance properties")
                return self._engine.random(stop - start)


def _shuffled(index: np.ndarray, count: int, keys: np.ndarray) -> np.ndarray:
    """Where a random permutation of `count` items sends `index`: a Feistel network, cycled into range."""
    half = np.uint64(max(2, ((count - 1).bit_length() + 1) // 2))
    mask = (np.uint64(1) << half) - np.uint64(1)
    result, waiting = index.copy(), np.arange(len(index))
    while len(waiting):
        left, right = result[waiting] >> half, result[waiting] & mask
        for key in keys:
            mixed = (right + key) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
            left, right = right, left ^ ((mixed >> np.uint64(32)) & mask)
        result[waiting] = (left << half) | right
        waiting = waiting[result[waiting] >= count]
    return result


def stretch(unit: Any, span: Range | Distribution, discrete: bool = False) -> Any:
    """Map values in [0, 1] onto a range or a distribution, and onto whole numbers if `discrete`."""
    if isinstance(span, Distribution):
        law, (low, high) = law_of(span), span.ends
        # Each tail is taken from its own end, where the chances are small numbers that keep their digits.
        chance, value = (law.sf, law.isf) if law.cdf(low) > 0.5 else (law.cdf, law.ppf)
        values = value(chance(low) + (chance(high) - chance(low)) * np.clip(unit, 1e-12, 1 - 1e-12))
        return values.round().clip(low, high) if discrete else values.clip(low or 1e-300, high)
    high = span.high + discrete
    values = span.low * (high / span.low) ** unit if span.scale == "log" else span.low + (high - span.low) * unit
    return (np.floor(values) if discrete else values).clip(span.low, span.high)


def law_of(span: Distribution) -> Any:
    """SciPy's distribution, without the bounds."""
    stats, mean, sd, (low, high) = scipy.stats, span.mean or 0.0, span.sd or 0.0, span.ends
    if span.mode is not None:
        return stats.triang((span.mode - low) / (high - low), low, high - low)
    if span.distribution == "normal":
        return stats.norm(mean, sd)
    if span.distribution == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    if span.distribution == "lognormal":
        return stats.lognorm(np.sqrt(np.log1p((sd / mean) ** 2)), scale=mean / np.hypot(1, sd / mean))
    weight = mean * (1 - mean) / sd**2 - 1
    return stats.beta(mean * weight, (1 - mean) * weight)
