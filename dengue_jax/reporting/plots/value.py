"""Plans' value for money at one setting: in words, on the cost-effectiveness plane, and by the price of a DALY."""

import itertools

import numpy as np

from dengue_jax.engine.appraisal import Dominance, appraise
from dengue_jax.reporting.comparison import COST, DALYS, Comparison, averted, mean
from dengue_jax.reporting.content import Content, Table
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.plots.plan_curves import plan_lines
from dengue_jax.reporting.style import plain
from dengue_jax.reporting.survey import spread
from dengue_jax.reporting.wording import estimate, listed, rounded

_MOST_DOTS, _MOST_STEPS = 1000, 4
_SHAPES = "osD^vP"


class Value:
    """Appraised afresh from the totals, since an unfinished result has only those."""

    def __init__(self, plans: Comparison) -> None:
        self.plans, result = plans, plans.result
        self.currency = marks.unit(result[COST])
        cost, dalys = plans.values(COST), plans.values(DALYS)
        given = result["willingness_to_pay"].values if "willingness_to_pay" in result.coords else None
        found = appraise(cost, dalys, None if given is None else np.unique(given), self.currency)
        self.prices, self.chance = found["willingness_to_pay"][1], found["chance_best"][1]
        self.ratio, self.icer = found["cost_per_daly_averted"][1], found["icer"][1]
        self.dominance = found["dominance"][1]
        self.price = float(self.prices[(self.prices.size - 1) // 2]) or float(self.prices[-1])
        used = np.isfinite(cost + dalys).all(axis=1)
        self.added, self.gained = -averted(cost[used]), averted(dalys[used])
        self.points = np.c_[mean(self.gained), mean(self.added)]
        efficient = np.flatnonzero(self.dominance == Dominance.efficient)
        # Cheapest first, and of plans that are alike only the first.
        self.frontier = efficient[np.unique(self.points[efficient, 1], return_index=True)[1]].tolist()

    def _name(self, plan: int) -> str:
        return listed([self.plans.plans[plan]])

    def finding(self) -> str:
        if not self.frontier:
            return "Value for money is not known, because no draw has a result for every plan."
        names = [self._name(at) for at in self.frontier]
        if len(names) == 1:
            return f"The best value at any price is {names[0]}: no plan costs less or loses fewer DALYs."
        prices = [rounded(self.icer[at]) for at in self.frontier[1:]]
        steps = [f"{name} from {price}" for name, price in zip(names[1:], prices, strict=True)]
        steps[0] = f"{names[1]} above that"
        if len(steps) > _MOST_STEPS:
            steps[_MOST_STEPS - 1 :] = [f"{len(steps) - _MOST_STEPS + 1} dearer plans from {prices[_MOST_STEPS - 1]}"]
        text = f"The best value is {names[0]} if a DALY averted is worth under {prices[0]} {self.currency}"
        text += "".join(f", {step}" for step in steps[:-1]) + f", and {steps[-1]}."
        beaten = [self.plans.plans[at] for at in np.flatnonzero(self.dominance != Dominance.efficient)]
        return text + (f" At no price is it {listed(beaten, 'or')}." if beaten else "")

    def table(self, names: list[str]) -> Table:
        ratios = [
            "no DALYs averted" if np.isnan(ratio) else "saves money" if ratio < 0 else rounded(ratio)
            for ratio in self.ratio[1:]
        ]
        columns = {
            "plan": names,
            f"added cost\n{self.currency}": ["-", *map(estimate, self.added.T[1:])],
            "DALYs averted": ["-", *map(estimate, self.gained.T[1:])],
            f"cost per DALY averted\n{self.currency}": ["-", *(x if self.frontier else "-" for x in ratios)],
            "verdict": [self._verdict(at) for at in range(len(self.points))],
        }
        return Table("Value for money", list(columns), list(zip(*columns.values(), strict=True)), self._note())

    def _verdict(self, plan: int) -> str:
        gained, added = self.points[plan]
        if self.dominance[plan] == Dominance.unknown:
            return "not known"
        if self.dominance[plan] == Dominance.dominated:
            beats = (self.points[:, 0] >= gained) & (self.points[:, 1] <= added)
            beats &= (self.points != self.points[plan]).any(axis=1)
            other = next(at for at in (*self.frontier, *range(beats.size)) if beats[at])
            return f"dominated\nby {self._name(other)}"
        for cheaper, dearer in itertools.pairwise(self.frontier):
            if self.points[cheaper, 1] < added <= self.points[dearer, 1]:
                if self.dominance[plan] == Dominance.extended:
                    return f"dominated\nby a mix of {self._name(cheaper)} and {self._name(dearer)}"
                return f"efficient\nICER {rounded(self.icer[plan])} against {self._name(cheaper)}"
        return "efficient\nthe cheapest"

    def _note(self) -> str:
        used = len(self.added)
        some = f" They are from the {used:,} draws that every plan has." * (0 < used < self.plans.draws)
        return (
            f"Costs and DALYs are discounted.{some} A plan is dominated if another, or a mix of two, does as much "
            "for less. An ICER is the cost of each further DALY averted, against the next cheaper efficient plan."
        )

    def plane(self, content: Content) -> None:
        if not self.frontier:
            return
        plans, dots = self.plans, spread(len(self.added), _MOST_DOTS)
        caption = f"Against {self._name(0)}. The frontier joins the efficient plans; hollow marks are dominated. "
        caption += f"Small dots are {'each' if dots.size == len(self.added) else f'{dots.size:,}'} of the draws. " * (
            dots.size > 1
        )
        axes = content.axes("plane", "Cost against health gained", caption + plans.source(), 3.7)
        for order, at in enumerate(plans.drawn):
            look = {"color": marks.plan_look(order)["color"], "linestyle": "", "marker": _SHAPES[order % 6]}
            if order and dots.size > 1:
                cloud = {"markersize": 2.5, "markeredgewidth": 0, "alpha": 0.35, "rasterized": True}
                axes.plot(self.gained[dots, at], self.added[dots, at], **look, **cloud)
            hollow = {"markerfacecolor": "white", "markeredgewidth": 1.8}
            look |= {"markeredgecolor": "black"} if self.dominance[at] == Dominance.efficient else hollow
            axes.plot(*self.points[at], markersize=7, zorder=4, label=plain(plans.plans[at]), **look)
        if len(self.frontier) > 1:
            axes.plot(*self.points[self.frontier].T, color="black", linewidth=1.1, zorder=3, label="frontier")
        for rule in (axes.axhline, axes.axvline):
            rule(0, color=marks.GREY, linewidth=0.8, zorder=1.8)
        axes.margins(0.05)
        axes.set_xlabel("DALYs averted")
        marks.numbers(axes.xaxis, 5)
        marks.value_axis(axes, marks.label(plans.result[COST], "added cost"), from_zero=False)
        marks.legend(axes, 4)

    def acceptability(self, content: Content) -> None:
        """With one draw the curves would only repeat the frontier, and claim a certainty that it lacks."""
        if len(self.added) < 2:
            return
        caption = f"The share of {len(self.added):,} draws in which each plan has the highest net benefit."
        caption += f" At {self.plans.where()}." * bool(self.plans.axes)
        axes = content.axes("acceptability", "The chance that each plan is the best value", caption)
        plan_lines(axes, self.plans, self.prices, 100 * self.chance.T)
        axes.margins(x=0.02)
        axes.set_xlabel(plain(f"willingness to pay for a DALY averted ({self.currency})", 60))
        marks.numbers(axes.xaxis, 5)
        marks.value_axis(axes, "share of draws (%)")
        axes.set_ylim(-2, 102)
