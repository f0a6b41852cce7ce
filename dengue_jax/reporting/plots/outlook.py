"""An outlook's page: what is happening, what is likely next, what each plan would avert, and what is assumed."""

import json
from typing import Any

import numpy as np
import xarray as xr

from dengue_jax.reporting.assumptions import assumptions
from dengue_jax.reporting.comparison import MOST_DRAWN
from dengue_jax.reporting.content import Content, Section, Table
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.style import plain
from dengue_jax.reporting.summaries import outlook as words
from dengue_jax.reporting.wording import rounded

_SIDES, _YEAR = ("", "_lower", "_upper"), np.timedelta64(365, "D")
_MOST_BANDS, _MOST_ROWS = 4, 12


def describe(result: xr.Dataset) -> Content:
    counts = words.happening(result)[0]
    content = Content(" ".join(filter(None, [counts, words.likely(result), words.best_plan(result)])))
    if not result.attrs["converged"]:
        content.failures = "The fit did not converge. Rely on the counts and the statistical forecast alone."
    coming = _coming(content, result)  # first, since its figure is the main one
    content.sections = [_happening(content, result), *coming]
    if "plan" in result.dims:
        content.sections.append(_plans(content, result))
    content.sections.append(Section("What is assumed", [], tables=[assumptions(result)]))
    return content


def _curve(axes: Any, result: xr.Dataset, name: str, label: str | None, colour: str, **look: Any) -> None:
    middle, low, high = (result[name + side].values for side in _SIDES)
    if (known := np.isfinite(middle)).any():
        time = result["time"].values
        marks.line(axes, time, middle, label, color=colour, **look)
        alone = known if known.sum() == 1 else slice(None)
        marks.band(axes, time[alone], low[alone], high[alone], None, 0.18, colour)


def _with_counts(axes: Any, result: xr.Dataset) -> None:
    time, aside = result["time"].values, result["set_aside"].values
    marks.counts(axes, time, result["observed"].values, "reported")
    if np.isfinite(aside).any():
        axes.plot(time, aside, "o", color="#222222", markerfacecolor="white", markersize=3.5, label="set aside")
    axes.margins(x=0.02)
    marks.time_axis(axes, result["time"])
    marks.value_axis(axes, f"reported cases per {result.attrs['period']}")
    marks.legend(axes)


def _happening(content: Content, result: xr.Dataset) -> Section:
    start, end = (np.datetime64(result.attrs[key]) for key in ("start", "last_count"))
    fitted, keys = result.sel(time=slice(start, end)), ["season", "fit", "R_eff"]
    if np.isfinite(fitted["usual"]).any():
        caption = "Grey is the median, and the range, of the same time in up to five earlier years."
        axes, recent = (content.axes("season", "Cases against the usual season", caption), slice(end - 2 * _YEAR, None))
        _curve(axes, result.sel(time=recent), "usual", "usual", marks.GREY, linewidth=1.1)
        _with_counts(axes, result.sel(time=recent))
    axes = content.axes("fit", "How the model follows the counts", "The band should hold 95 % of the counts.")
    _curve(axes, fitted, "fitted", "model", marks.BLUE, linewidth=1.1)
    _with_counts(axes, fitted)

    caption = "Above the dashed line, cases grow. The band is a 95 % interval"
    top = 2 * max(float(fitted["R_eff"].max()), 1)
    cut = bool((fitted["R_eff_upper"] > top).any())
    axes = content.axes("R_eff", "R: new infections from each infection", f"{caption}{', cut off at the top' * cut}.")
    _curve(axes, fitted, "R_eff", None, marks.BLUE)
    marks.threshold(axes)
    marks.time_axis(axes, result["time"])
    marks.value_axis(axes, "R")
    axes.set_ylim(top=top if cut else None)
    return Section("What is happening", [" ".join(filter(None, words.happening(result)))], keys)


def _coming(content: Content, result: xr.Dataset) -> list[Section]:
    end, period = np.datetime64(result.attrs["last_count"]), result.attrs["period"]
    shown = result.sel(time=slice(end - (_YEAR // 3 if period == "day" else _YEAR), None))
    # Months ahead, the model's band can dwarf all else.
    top = 2.5 * max(1, *(np.fmax.reduce(shown[name].values) for name in ("observed", "forecast_upper", "model")))
    cut = bool((shown["model_upper"] > top).any())
    caption = f"Lines are medians, and bands are 90 % intervals for each {period}'s count, with no new plan."
    axes = content.axes("next", "Cases ahead", caption + " The model's band runs off the top." * cut)
    _curve(axes, shown, "model", "model", marks.BLUE)
    _curve(axes, shown, "forecast", "forecast", marks.ORANGE, zorder=3)
    _with_counts(axes, shown)
    axes.set_ylim(top=top if cut else None)

    ahead = result.sel(time=slice(end + np.timedelta64(1, "D"), None))
    step = 7 if period == "day" else 1
    places = np.arange(ahead.sizes["time"])[step - 1 :: step]
    rows = [
        (
            words.period_of(result, ahead["time"].values[at]).removeprefix("the "),
            *(_cell(ahead.isel(time=at), name) for name in ("forecast", "model", "usual")),
        )
        for at in places[:_MOST_ROWS]
    ]
    headings = (period, "forecast\n90 % interval", "model\n90 % interval", "usual\nlowest to highest")
    note = "Reported cases." + " Every seventh day is listed." * (step > 1)
    note += f" The figure goes on to {words.horizon(result)}." * (places.size > _MOST_ROWS)
    advice = (
        "The forecast is statistical: it comes from the recent counts and the season, and is the better guide at "
        "short range. The model of people and mosquitoes looks further, and is what the plans are tried on."
    )
    return [
        Section("What is likely next", [words.likely(result), advice], ["next"]),
        Section("", [], tables=[Table("", headings, rows, note)]),
    ]


def _cell(one: xr.Dataset, name: str) -> str:
    middle, low, high = (float(one[name + side]) for side in _SIDES)
    return f"{middle:,.0f}\n{low:,.0f} to {high:,.0f}" if np.isfinite(middle) else "-"


def _plans(content: Content, result: xr.Dataset) -> Section:
    reported, infections = result["reported"].values, result["infections"].values
    baseline = (
        f"With no new plan, from {words.date(result['day'].values[0])} to {words.horizon(result)} the model "
        f"expects {words.people(reported.mean())} reported cases (90 % interval {words.interval(reported)})"
    )
    if result.attrs["reporting"] < 1:
        baseline += f" out of {words.people(infections.mean())} infections ({words.interval(infections)})."
    else:
        baseline += ". Every infection is taken to be reported, so the two numbers below are the same."
    (first, *headings), *rows = words.plan_rows(result)
    scenarios = json.loads(result.attrs["study"])["scenarios"]
    named = [
        f"{row[0]}\n{_actions(scenarios[str(plan)])}" for row, plan in zip(rows, result["plan"].values, strict=True)
    ]
    note = (
        f"Means and 90 % intervals over {result.sizes['draw']} simulated futures, each run with and without the "
        "plan. The median is of reported cases. The intervals leave out any error in the assumptions below."
    )
    tables = [Table("", (first, *headings), [(name, *row[1:]) for name, row in zip(named, rows, strict=True)], note)]
    if "added_cost" in result:
        tables.append(_value(result, [row[0] for row in rows]))
    _over_time(content, result)
    paragraphs = [
        baseline,
        " ".join([words.best_plan(result), *words.cautions(result)]),
        words.main_assumptions(result),
    ]
    return Section("What each plan would avert", paragraphs, ["averted", "averted-so-far"], tables)


def _actions(plan: dict[str, Any]) -> str:
    start, count, kill = (words.date(plan["spray_start"]), plan["spray_count"], f"{100 * plan['spray_kill']:g} %")
    if count == 1:
        return f"one round on {start}, killing {kill}"
    return f"{count:g} rounds from {start}, every {plan['spray_interval']:g} days, each killing {kill}"


def _value(result: xr.Dataset, names: list[str]) -> Table:
    rows, currency = [], marks.unit(result["added_cost"])
    for name, cost, dalys in zip(names, result["added_cost"].values, result["dalys_averted"].values, strict=True):
        if dalys.mean() <= 0:
            ratio = "no DALYs averted"
        else:
            ratio = "saves money on average" if cost.mean() < 0 else rounded(cost.mean() / dalys.mean())
        cells = (f"{rounded(x.mean())}\n{words.interval(x, rounded)}" for x in (cost, dalys))
        rows.append((name, *cells, ratio, words.percent(np.mean(cost < 0))))
    headings = (
        "plan",
        f"added cost\n{currency}",
        "DALYs averted",
        f"cost per DALY averted\n{currency}",
        "chance that it saves money",
    )
    note = "The added cost is the plan's own, less that of the cases it averts. A DALY is a year of healthy life lost."
    return Table("Value for money", headings, rows, note)


def _over_time(content: Content, result: xr.Dataset) -> None:
    gains, names = result["reported_averted"].values, result["plan"].values
    drawn = sorted(np.argsort(-gains.mean(1), kind="stable")[:MOST_DRAWN])
    some = f" The {MOST_DRAWN} plans that avert the most are drawn." * (len(drawn) < len(names))
    looks, places = [marks.plan_look(order + 1) for order in range(len(drawn))], range(len(drawn))

    caption = f"Of the infections up to {words.horizon(result)}. Bars are means, and lines 90 % intervals.{some}"
    axes = content.axes("averted", "The share that each plan averts", caption, max(2.2, 1.4 + 0.35 * len(drawn)))
    shares = 100 * words.shares(result)[drawn]
    axes.barh(places, shares.mean(1), 0.6, color=[look["color"] for look in looks])
    axes.hlines(places, *np.quantile(shares, (0.05, 0.95), axis=1), color="black", linewidth=1.2)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.margins(x=0.04)
    axes.set_xlabel("share averted (%)")
    marks.numbers(axes.xaxis, 5)
    marks.names_down(axes, names[drawn])

    day, reach = result["day"].values, float(result["averted_so_far_upper"].max())
    # Bands that are many, or far wider than the medians, would hide them.
    banded = len(drawn) <= _MOST_BANDS and reach <= 4 * float(result["averted_so_far"].max())
    caption = f"Medians{', with 90 % bands' * banded}. A line that falls again shows cases only postponed.{some}"
    axes = content.axes("averted-so-far", "Reported cases averted so far", caption)
    for at, look in zip(drawn, looks, strict=True):
        middle, low, high = (result.attrs["reporting"] * result[f"averted_so_far{x}"].values[at] for x in _SIDES)
        marks.line(axes, day, middle, plain(names[at]), **look)
        if banded:
            marks.band(axes, day, low, high, None, 0.1, look["color"])
    marks.time_axis(axes, result["day"])
    marks.value_axis(axes, "reported cases averted")
    marks.legend(axes)
