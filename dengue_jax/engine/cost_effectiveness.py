"""Cost-effectiveness analysis: which scenarios are efficient, at what price for a DALY, and how sure that is.

It gives the efficient frontier with its incremental cost-effectiveness ratios (ICERs), and acceptability curves.
"""

import enum
import math
from collections.abc import Iterator

import numpy as np

from dengue_jax.compose.forcing import fit_of
from dengue_jax.compose.prices import prices_of
from dengue_jax.engine.rows import LabelledArray, ResultArrays
from dengue_jax.store.layout import Layout

NOISE = 1e-4  # a smaller share of the baseline's total may be the solver's error
_SMALLEST_AVERTED = 1e-6  # the share of the baseline's DALYs below which a ratio is not given
_BLOCK = 1 << 17  # values at a time
# The default values of willingness to pay.
_PRICE_STEPS = 40
_PRICE_MARGIN = 1.3  # past the dearest step of the frontier
_FALLBACK_TOP_PRICE = 1000.0


class Dominance(enum.IntEnum):
    """The values of the variable `dominance`."""

    efficient = 0
    dominated = 1  # another scenario costs no more and loses no more DALYs, and differs
    extended = 2  # a mix of two others beats it
    unknown = 3  # no draw has values for every scenario


def cost_effectiveness_variables(layout: Layout, results: ResultArrays) -> dict[str, LabelledArray]:
    """Return the analysis of a sweep with prices and scenarios, in each cell of its grid."""
    problem = layout.problem
    design = problem.design
    prices = prices_of(problem.system)
    if prices is None or not design.scenarios:
        return {}
    grid = tuple(layout.sizes)[: len(design.axes)]
    fit = fit_of(problem.system)
    if fit and fit.drawn:  # the last axis is then the fit's draws, which count as uncertainty
        grid = grid[:-1]
    # Replicates are not uncertainty about the world: a scenario is judged by its mean over them, kept or not.
    shape = *(layout.sizes[dim] for dim in grid), -1, design.replicates or 1, len(design.scenarios)
    cost = np.reshape(results["total_cost"][...], shape).mean(-2)
    dalys = np.reshape(results["total_dalys"][...], shape).mean(-2)
    variables = analyse_cost_effectiveness(cost, dalys, problem.willingness, prices.currency)
    return {
        name: variable if variable.dims == (name,) else variable._replace(dims=grid + variable.dims)
        for name, variable in variables.items()
    }


def analyse_cost_effectiveness(
    cost: np.ndarray, dalys: np.ndarray, willingness: np.ndarray | None, currency: str
) -> dict[str, LabelledArray]:
    """Compare scenarios by `cost` and `dalys`, which are (*cells, draws, scenarios), with the baseline first.

    Only draws in which every scenario has both values count. The variables begin with the axes of the cells, which
    their `dims` leave out; the coordinate `willingness_to_pay` alone lacks them.
    """
    *cells, draws, scenarios = np.shape(cost)
    cost = np.reshape(cost, (math.prod(cells), draws, scenarios))
    dalys = np.reshape(dalys, cost.shape)
    added, averted, burden = _mean_increments(cost, dalys)
    icer = np.empty(added.shape)
    dominance = np.empty(added.shape, np.int8)
    for block in _slices(len(added), _BLOCK // scenarios):
        icer[block], dominance[block] = frontier(added[block], averted[block])
    if willingness is None:
        willingness = _default_willingness(icer, added, averted, burden)
    willingness = np.asarray(willingness, float)
    ratio = np.divide(added, averted, out=np.full(added.shape, np.nan), where=averted > _SMALLEST_AVERTED * burden)

    def labelled(values: np.ndarray, units: str, long_name: str, **attrs: object) -> LabelledArray:
        dims = ("scenario", "willingness_to_pay")[: values.ndim - 1]
        by_cell = values.reshape(*cells, *values.shape[1:])
        return LabelledArray(dims, by_cell, {"units": units, "long_name": long_name, **attrs})

    price = f"{currency}/DALY"
    return {
        "willingness_to_pay": LabelledArray(
            ("willingness_to_pay",), willingness, {"units": price, "long_name": "willingness to pay for a DALY averted"}
        ),
        "cost_per_daly_averted": labelled(
            ratio, price, "mean added cost over mean DALYs averted, against the baseline"
        ),
        "icer": labelled(icer, price, "cost per DALY averted, against the next cheaper efficient plan"),
        "dominance": labelled(
            dominance,
            "1",
            "whether the plan is on the efficient frontier",
            flag_values=np.array(list(Dominance), np.int8),
            flag_meanings=" ".join(kind.name for kind in Dominance),
        ),
        "chance_best": labelled(
            _acceptability(cost, dalys, willingness),
            "1",
            "share of draws in which the plan has the highest net benefit",
        ),
    }


def frontier(added: np.ndarray, averted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each scenario's ICER and `Dominance`, from its mean added cost and DALYs averted, as (..., scenarios).

    A scenario beats all less effective ones above some price for a DALY, and all more effective ones below another.
    It is efficient if there is a price between the two, and then the first is its ICER.
    """
    lowest_price = np.full(added.shape, -np.inf)
    highest_price = np.full(added.shape, np.inf)
    dominated = np.zeros(added.shape, bool)
    for other in range(added.shape[-1]):
        extra_cost = added - added[..., other, None]
        extra_effect = averted - averted[..., other, None]
        dominated |= (extra_cost >= 0) & (extra_effect <= 0) & ((extra_cost > 0) | (extra_effect < 0))
        break_even = extra_cost / np.where(extra_effect == 0, 1, extra_effect)
        np.maximum(lowest_price, break_even, out=lowest_price, where=extra_effect > 0)
        np.minimum(highest_price, break_even, out=highest_price, where=extra_effect < 0)
    extended = lowest_price > highest_price * (1 + 1e-12)  # rounding must not unseat one in line with two others
    dominance = np.select(
        [np.isnan(added), dominated, extended],
        [Dominance.unknown, Dominance.dominated, Dominance.extended],
        Dominance.efficient,
    )
    return np.where((dominance == Dominance.efficient) & (lowest_price > 0), lowest_price, np.nan), dominance


def _slices(size: int, most: int) -> Iterator[slice]:
    step = max(1, most)
    return (slice(start, start + step) for start in range(0, size, step))


def _blocks(cost: np.ndarray, dalys: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield some cells, their cost and DALYs as (2, scenarios, cells, draws), and which draws count. The rest are 0."""
    cell_count, draw_count, scenarios = cost.shape
    for cells in _slices(cell_count, _BLOCK // max(1, draw_count * scenarios)):
        for draws in _slices(draw_count, _BLOCK // scenarios):
            both = np.array([np.moveaxis(values[cells, draws], -1, 0) for values in (cost, dalys)], float, order="C")
            usable = np.asarray(np.isfinite(both).all(axis=(0, 1)))
            yield cells, np.where(usable, both, 0), usable


def _mean_increments(cost: np.ndarray, dalys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the added cost and the DALYs averted as (cells, scenarios), and the baseline's DALYs as (cells, 1)."""
    sums = np.zeros((2, len(cost), cost.shape[-1]))
    counts = np.zeros((len(cost), 1))
    for cells, both, usable in _blocks(cost, dalys):
        sums[:, cells] += both.sum(-1).swapaxes(1, 2)
        counts[cells, 0] += usable.sum(-1)
    counts[counts == 0] = np.nan
    spent, lost = sums
    return (spent - spent[:, :1]) / counts, (lost[:, :1] - lost) / counts, lost[:, :1] / counts


def _acceptability(cost: np.ndarray, dalys: np.ndarray, willingness: np.ndarray) -> np.ndarray:
    """Return the share of draws in which each scenario is best, as (cells, scenarios, prices). Ties share a draw."""
    # Single precision, since on a grid this is by far the largest of the results.
    wins = np.zeros((len(cost), cost.shape[-1], willingness.size), np.float32)
    counts = np.zeros((len(cost), 1, 1))
    for cells, (spent, lost), usable in _blocks(cost, dalys):
        counts[cells, 0, 0] += usable.sum(-1)
        for index, price in enumerate(willingness):
            net_loss = spent + price * lost
            is_best = net_loss == net_loss.min(0)
            wins[cells, :, index] += (is_best * (usable / is_best.sum(0))).sum(-1).T
    wins /= np.where(counts > 0, counts, np.nan)
    return wins


def _default_willingness(icer: np.ndarray, added: np.ndarray, averted: np.ndarray, burden: np.ndarray) -> np.ndarray:
    """Return round prices from 0 to past the dearest step of the frontier."""
    has_effect = np.abs(averted) > NOISE * burden
    frontier_ratios = np.where(has_effect | (added == 0), icer, np.nan)
    # Where one scenario beats the rest there is no step, but the others' ratios still give the scale.
    baseline_ratios = np.abs(added / np.where(has_effect, averted, np.nan))
    top = _FALLBACK_TOP_PRICE
    for ratios in (frontier_ratios, baseline_ratios):
        dearest = np.fmax.reduce(ratios, axis=-1)
        if (dearest > 0).any():
            # The median, because a cell with almost no epidemic has ratios without bound.
            top = _PRICE_MARGIN * float(np.median(dearest[dearest > 0]))
            break
    power = math.floor(math.log10(top / _PRICE_STEPS))
    step = next(size for size in (1, 2, 2.5, 5, 10, 20) if _PRICE_STEPS * size * 10.0**power >= top)
    return np.round(np.arange(_PRICE_STEPS + 1) * step * 10.0**power, 1 - power)
