"""Value for money: which plans are efficient, at what price for a DALY, and how sure that is."""

import enum
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

Entry = tuple[tuple[str, ...], np.ndarray, dict[str, Any]]
"""A variable's dimensions after those of the cells, its values, and its attributes."""

NOISE = 1e-4  # a smaller share of the baseline's total may be the solver's error
_BLOCK = 1 << 17  # values at a time


class Dominance(enum.IntEnum):
    efficient = 0
    dominated = 1  # another plan costs no more and loses no more DALYs, and differs
    extended = 2  # a mix of two others beats it
    unknown = 3  # no draw has values for every plan


def appraise(cost: np.ndarray, dalys: np.ndarray, willingness: np.ndarray | None, currency: str) -> dict[str, Entry]:
    """`cost` and `dalys` are (*cells, draws, scenarios), and the first scenario is the baseline.

    Only draws in which every scenario has both values count. `willingness_to_pay` alone lacks the cells' axes.
    """
    *cells, draws, plans = np.shape(cost)
    cost, dalys = (np.reshape(x, (math.prod(cells), draws, plans)) for x in (cost, dalys))
    added, averted, burden = _means(cost, dalys)
    icer, dominance = np.empty(added.shape), np.empty(added.shape, np.int8)
    for part in _stretches(len(added), _BLOCK // plans):
        icer[part], dominance[part] = frontier(added[part], averted[part])
    if willingness is None:
        willingness = _prices(icer, added, averted, burden)
    willingness = np.asarray(willingness, float)
    ratio = np.divide(added, averted, out=np.full(added.shape, np.nan), where=averted > 1e-6 * burden)  # less is noise

    def entry(values: np.ndarray, units: str, doc: str, **more: Any) -> Entry:
        dims = ("scenario", "willingness_to_pay")[: values.ndim - 1]
        return dims, values.reshape(*cells, *values.shape[1:]), {"units": units, "long_name": doc, **more}

    price = f"{currency}/DALY"
    return {
        "willingness_to_pay": (
            ("willingness_to_pay",),
            willingness,
            {"units": price, "long_name": "willingness to pay for a DALY averted"},
        ),
        "cost_per_daly_averted": entry(ratio, price, "mean added cost over mean DALYs averted, against the baseline"),
        "icer": entry(icer, price, "cost per DALY averted, against the next cheaper efficient plan"),
        "dominance": entry(
            dominance,
            "1",
            "whether the plan is on the efficient frontier",
            flag_values=np.array(list(Dominance), np.int8),
            flag_meanings=" ".join(kind.name for kind in Dominance),
        ),
        "chance_best": entry(
            _chance_best(cost, dalys, willingness), "1", "share of draws in which the plan has the highest net benefit"
        ),
    }


def frontier(added: np.ndarray, averted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each plan's ICER and `Dominance`, from its mean added cost and DALYs averted, as (..., scenarios).

    A plan beats all less effective ones above some price for a DALY, and all more effective ones below another.
    It is efficient if there is a price between the two, and then the first is its ICER.
    """
    above, below = np.full(added.shape, -np.inf), np.full(added.shape, np.inf)
    dominated = np.zeros(added.shape, bool)
    for other in range(added.shape[-1]):
        dearer, better = added - added[..., other, None], averted - averted[..., other, None]
        dominated |= (dearer >= 0) & (better <= 0) & ((dearer > 0) | (better < 0))
        price = dearer / np.where(better == 0, 1, better)
        np.maximum(above, price, out=above, where=better > 0)
        np.minimum(below, price, out=below, where=better < 0)
    extended = above > below * (1 + 1e-12)  # rounding must not unseat a plan that is in line with two others
    dominance = np.select(
        [np.isnan(added), dominated, extended],
        [Dominance.unknown, Dominance.dominated, Dominance.extended],
        Dominance.efficient,
    )
    return np.where((dominance == Dominance.efficient) & (above > 0), above, np.nan), dominance


def _stretches(size: int, most: int) -> Iterator[slice]:
    step = max(1, most)
    return (slice(start, start + step) for start in range(0, size, step))


def _blocks(cost: np.ndarray, dalys: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Some cells, their cost and DALYs as (2, scenarios, cells, draws), and which draws count. The rest are 0."""
    cells, draws, plans = cost.shape
    for part in _stretches(cells, _BLOCK // max(1, draws * plans)):
        for some in _stretches(draws, _BLOCK // plans):
            both = np.array([np.moveaxis(x[part, some], -1, 0) for x in (cost, dalys)], float, order="C")
            usable = np.asarray(np.isfinite(both).all(axis=(0, 1)))
            yield part, np.where(usable, both, 0), usable


def _means(cost: np.ndarray, dalys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Added cost and DALYs averted as (cells, scenarios), and the baseline's DALYs as (cells, 1)."""
    sums, counts = np.zeros((2, len(cost), cost.shape[-1])), np.zeros((len(cost), 1))
    for part, both, usable in _blocks(cost, dalys):
        sums[:, part] += both.sum(-1).swapaxes(1, 2)
        counts[part, 0] += usable.sum(-1)
    counts[counts == 0] = np.nan
    spent, lost = sums
    return (spent - spent[:, :1]) / counts, (lost[:, :1] - lost) / counts, lost[:, :1] / counts


def _chance_best(cost: np.ndarray, dalys: np.ndarray, willingness: np.ndarray) -> np.ndarray:
    # Single precision, since on a grid this is by far the largest of the results.
    wins = np.zeros((len(cost), cost.shape[-1], willingness.size), np.float32)
    counts = np.zeros((len(cost), 1, 1))
    for part, (spent, lost), usable in _blocks(cost, dalys):
        counts[part, 0, 0] += usable.sum(-1)
        for at, price in enumerate(willingness):
            loss = spent + price * lost
            best = loss == loss.min(0)
            wins[part, :, at] += (best * (usable / best.sum(0))).sum(-1).T
    wins /= np.where(counts > 0, counts, np.nan)
    return wins


def _prices(icer: np.ndarray, added: np.ndarray, averted: np.ndarray, burden: np.ndarray) -> np.ndarray:
    """Round prices from 0 to past the dearest step of the frontier."""
    real = np.abs(averted) > NOISE * burden
    # Where one plan beats the rest there is no step, but the others' ratios still give the scale.
    scale = np.abs(added / np.where(real, averted, np.nan))
    top = 1000.0
    for ratios in (np.where(real | (added == 0), icer, np.nan), scale):
        dearest = np.fmax.reduce(ratios, axis=-1)
        if (dearest > 0).any():
            # The median, because a cell with almost no epidemic has ratios without bound.
            top = 1.3 * float(np.median(dearest[dearest > 0]))
            break
    power = math.floor(math.log10(top / 40))
    step = next(size for size in (1, 2, 2.5, 5, 10, 20) if 40 * size * 10.0**power >= top)
    return np.round(np.arange(41) * step * 10.0**power, 1 - power)
