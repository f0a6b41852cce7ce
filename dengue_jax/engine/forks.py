"""Tiles for runs that are one run until some day, such as plans that differ only in an intervention.

Such runs are a group. A lane keeps to one group through a family of tiles, whose days of parting only rise,
so each tile takes up where the last one parted from the common course.
"""

from typing import Any

import numpy as np

from dengue_jax.core.system import System
from dengue_jax.engine.grouping import Tiles, groups_of, like_runs_together, timing_of
from dengue_jax.engine.sizes import Tiling
from dengue_jax.study.design import Rows


def forked(model: System, rows: Rows, count: int, days: int, tiling: Tiling) -> Tiles | None:
    """The cheapest families for these runs, or None if they share too little."""
    onsets = {name: start for name, start in model.onsets().items() if name in rows}
    starts = [
        rows[name].reshape(count, -1).min(1) if name in rows else np.full(count, np.min(model.value(name)))
        for name in set(onsets.values())
    ]
    parting = np.clip(np.floor(np.min(starts, 0) - 0.5), 0, days - 1).astype(np.int32)  # well before any pulse
    common = {name: x for name, x in rows.items() if name not in onsets}
    firsts, group = groups_of(common, count)
    if 2 * len(firsts) > count:
        return None
    if count >= 2 * len(firsts) * tiling.lanes * tiling.depth:
        # A tile stops at all its runs' rounds, so long campaigns are kept apart from brief ones.
        lengths = _lengths(model, rows, count)
        firsts, group = groups_of(common | {"": lengths > lengths.mean()}, count)

    timing = timing_of(model)
    alike = like_runs_together({name: x[firsts] for name, x in common.items()}, len(firsts), tiling.lanes, timing)
    group = np.argsort(alike)[group]
    ties = [rows[name] for name in timing[::-1] if name in rows and rows[name].ndim == 1]
    order, members = np.lexsort([*ties, parting, group]), np.bincount(group)
    choices = [
        _families(order, members, parting, tiling.lanes, width)
        for width in range(1, tiling.lanes + 1)
        if tiling.lanes % width == 0 and (tiling.lanes // width < 2 * len(members))
    ]
    best = min(choices, key=lambda tiles: _days_solved(tiles, days, tiling.depth))
    return best if _days_solved(best, days, tiling.depth) < days * -(-count // tiling.lanes) else None


def _lengths(model: System, rows: Rows, count: int) -> np.ndarray:
    """About the days from each run's first round to its last."""

    def values(given: Any) -> np.ndarray:
        if given in rows:
            return rows[given].reshape(count, -1).max(1)
        return np.full(count, np.max(model.value(given) if isinstance(given, str) else given))

    events = [event.declared for event in model.events() if event.declared.count]
    return np.max([np.zeros(count), *((values(x.count) - 1) * values(x.interval) for x in events)], 0)


def _families(order: np.ndarray, members: np.ndarray, parting: np.ndarray, lanes: int, width: int) -> Tiles:
    """Each group takes `width` lanes. `order` has the `members` of each group in turn."""
    side = lanes // width
    groups = np.pad(np.arange(len(members)), (0, -len(members) % side), "edge").reshape(-1, side)
    lengths = -(-members[groups].max(1) // width)
    family = np.repeat(np.arange(len(groups)), lengths)
    place = np.arange(len(family)) - (np.cumsum(lengths) - lengths)[family]
    group = groups[family].repeat(width, 1)
    member = np.minimum(place[:, None] * width + np.arange(lanes) % width, members[group] - 1)
    runs = order[(np.cumsum(members) - members)[group] + member]
    days = parting[runs].min(1)
    # A run that parts on day 0 may be changed from its very start.
    return Tiles(runs, (place == 0) | (np.roll(days, 1) == 0), days)


def _days_solved(tiles: Tiles, days: int, depth: int) -> int:
    resumed = ~tiles.fresh & (np.arange(len(tiles.runs)) % depth > 0)
    return int((days - np.roll(tiles.days, 1) * resumed).sum())
