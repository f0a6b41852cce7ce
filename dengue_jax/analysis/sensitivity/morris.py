"""Morris's elementary effects."""

from collections.abc import Iterable

import numpy as np

from dengue_jax.analysis.sensitivity.screen import Screen
from dengue_jax.analysis.sensitivity.sums import GroupSums, Means


def trajectories(count: int, size: int, levels: int, seed: int) -> np.ndarray:
    """Walks on a grid in the unit cube that move each of `size` inputs once: (count, size + 1, size)."""
    generator, half = np.random.default_rng(seed), levels // 2
    start = generator.integers(levels, size=(count, 1, size))
    turn = generator.permuted(np.tile(np.arange(size), (count, 1, 1)), axis=2)
    moved = np.arange(size + 1)[:, None] > turn
    return np.where(moved, (start + half) % levels, start) / (levels - 1)


def elementary_effects(blocks: Iterable[np.ndarray], walks: np.ndarray, screen: Screen, sums: GroupSums) -> Means:
    """`blocks` hold the outputs along `walks`. An effect is the change in an output per whole range of an input."""
    done = 0
    for block in blocks:
        valid, y = screen.clean(block)
        moves = np.diff(walks[done : done + len(valid)], axis=1)
        turns = np.abs(moves).argmax(1).T[..., None]
        changes = np.take_along_axis(np.diff(y, axis=0), turns, 0)
        screen.watch(changes, np.take_along_axis(y, turns, 0))
        effects = changes / moves.sum(1).T[..., None]
        sums.add(valid, effects=effects, sizes=np.abs(effects), squares=effects**2)
        done += len(valid)

    def from_means(means: Means) -> Means:
        variance = np.maximum(means["squares"] - means["effects"] ** 2, 0) * screen.used / (screen.used - 1)
        return {"mu": means["effects"], "mu_star": means["sizes"], "sigma": np.sqrt(variance)}

    found = sums.estimate(from_means)
    return {name: screen.applied(found[name]) for name in ("mu_star", "mu_star_conf", "mu", "sigma")}
