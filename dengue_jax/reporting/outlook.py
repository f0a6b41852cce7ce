"""An outlook in plain words: what is happening, what is likely next, what each plan would avert, and what is assumed.

The first half words the sentences that the terminal and the page share. The second, from `describe`, builds the page.
"""

from __future__ import annotations

import json
from collections import UserString
from collections.abc import Callable
from typing import TYPE_CHECKING, Unpack

import numpy as np

from dengue_jax.analysis.outlook.result import RECENT_PERIODS
from dengue_jax.formatting import columns
from dengue_jax.lazy import xr
from dengue_jax.reporting import marks
from dengue_jax.reporting.page import Content, Section, Table
from dengue_jax.reporting.style import BLUE, GREY, INK, ORANGE, safe_label
from dengue_jax.reporting.text import (
    BOUNDS,
    join_sentences,
    plural,
    printable,
    quoted,
    rounded,
    table_rows,
    unit,
    with_bounds,
)
from dengue_jax.spelling import option

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DAY = np.timedelta64(1, "D")
_YEAR = 365 * _DAY
_INTERVAL_90 = (0.05, 0.95)
_LARGE_SHARE = 0.3  # a share averted beyond this rests mostly on the months after the last round
_POSTPONED_SHARE = 0.1  # the share of a plan's gain that must be lost again for it to be worth telling
_MAX_FORECAST_ROWS = 12


def summarise(result: xr.Dataset) -> str:
    """Return the outlook's sentences, one a line, with a table of any plans."""
    lines = [*_current_situation(result), _forecast_sentence(result), _best_plan(result)]
    if "plan" in result.dims:
        rows = [list(map(_bracket_interval, row)) for row in table_rows(_plan_columns(result))]
        lines += [columns(rows), *_cautions(result)]
    return "\n".join(filter(None, [*lines, _main_assumptions(result)]))


def _bracket_interval(cell: str) -> str:
    mean, _, interval = cell.partition("\n")
    return f"{mean} ({interval})" if interval else mean


def _date(day: str | np.datetime64 | np.ndarray) -> str:
    date = np.asarray(day, "M8[D]").item()
    return f"{date.day} {date:%B %Y}"


def _horizon(result: xr.Dataset) -> str:
    return _date(np.datetime64(result.attrs["last_count"]) + _DAY * int(result.attrs["ahead"]))


def _period_name(period: str, start: np.datetime64 | np.ndarray) -> str:
    if period == "month":
        return _date(start).partition(" ")[2]
    return f"the week of {_date(start)}" if period == "week" else _date(start)


def _count(value: float) -> str:
    """Format a number of people with three digits at most, and a fraction only if it is small."""
    return rounded(round(float(value), 1 if abs(value) < 10 else 0)) if np.isfinite(value) else "-"


def _percent(share: float) -> str:
    return f"{_count(100 * share)} %"


def _interval(draws: np.ndarray, formatter: Callable[[float], str] = _count) -> str:
    return " to ".join(map(formatter, marks.interval(draws, _INTERVAL_90)))


def _mean_cell(draws: np.ndarray, formatter: Callable[[float], str] = _count) -> str:
    return f"{formatter(draws.mean())}\n{_interval(draws, formatter)}"


def _last_estimate(result: xr.Dataset, name: str) -> xr.Dataset:
    """Return the estimate `name` and its bounds in the last period that has them."""
    return result[[name + suffix for suffix in BOUNDS]].dropna("time").isel(time=-1)


def _current_situation(result: xr.Dataset) -> list[str]:
    """Return a sentence each on the recent counts, on the season (which may be empty) and on transmission."""
    period = result.attrs["period"]
    span = f"{RECENT_PERIODS[period]} {period}s"
    end = _date(result.attrs["last_count"])
    recent = float(result["recent"])
    before = float(result["before"])
    if np.isnan(recent):
        return [f"Some of the {span} to {end} have no count, so no trend is given.", "", _transmission(result)]
    counts = f"The {span} to {end} had {recent:,.0f} reported {plural('case', round(recent))}"
    counts += f", against {before:,.0f} in the {span} before." if np.isfinite(before) else "."
    median, low, high = map(float, with_bounds(result, "recent_usual"))
    season = "There are too few earlier years to say what is usual for the season."
    if np.isfinite(median):
        verdict = "above" if recent > high else "below" if recent < low else "within"
        season = (
            f"That is {verdict} the range of the same time in recent years, {low:,.0f} to {high:,.0f}, "
            f"with a median of {median:,.0f}."
        )
    return [counts, season, _transmission(result)]


def _transmission(result: xr.Dataset) -> str:
    last = _last_estimate(result, "R_eff")
    r_eff, low, high = map(float, with_bounds(last, "R_eff"))
    verdict = "growing" if low > 1 else "shrinking" if high < 1 else "neither clearly growing nor clearly shrinking"
    return (
        f"On {_date(last['time'].values)} each infection was leading to about {r_eff:.2f} others (R; 95 % interval "
        f"{low:.2f} to {high:.2f}), so transmission was {verdict}."
    )


def _forecast_sentence(result: xr.Dataset) -> str:
    """Return the forecast for a span as long as that of the recent counts, so that the two can be compared."""
    period = result.attrs["period"]
    if "forecast_total" in result:
        span = RECENT_PERIODS[period]
        median, low, high = map(float, with_bounds(result, "forecast_total"))
        opening = f"In the next {span} {period}s, to {_date(_last_day_ahead(result, span))},"
    else:  # a result of an earlier release has no total
        last = _last_estimate(result, "forecast")
        median, low, high = map(float, with_bounds(last, "forecast"))
        opening = f"For one {period} alone, {_period_name(period, last['time'].values)},"
    median, low, high = map(round, (median, low, high))
    interval = f"90 % interval {_count(low)} to {_count(high)}"
    return f"{opening} expect about {_count(median)} reported {plural('case', median)} ({interval})."


def _last_day_ahead(result: xr.Dataset, periods: int) -> np.datetime64:
    """Return the last day of the `periods` that follow the last count."""
    first = np.datetime64(result.attrs["last_count"]) + _DAY
    if result.attrs["period"] == "month":
        return (first.astype("M8[M]") + np.timedelta64(periods, "M")).astype("M8[D]") - _DAY
    return first + (periods * (7 if result.attrs["period"] == "week" else 1) - 1) * _DAY


def _shares_averted(result: xr.Dataset) -> np.ndarray:
    """Return the share of each draw's infections that each plan averts, as (plans, draws)."""
    return result["infections_averted"].values / np.maximum(result["infections"].values, 1e-300)


def _best_plan(result: xr.Dataset) -> str:
    if "plan" not in result.dims:
        return ""
    averted = result["reported_averted"].values
    best = int(averted.mean(1).argmax())
    if averted[best].mean() < 0.5 * result.attrs["reporting"]:
        return f"By {_horizon(result)}, no plan would avert even one infection on average."
    unplanned = result["reported"].values.mean()
    most = "the most: " if len(averted) > 1 else ""
    return (
        f"By {_horizon(result)}, {quoted(result['plan'].values[best])} would avert {most}"
        f"{_count(averted[best].mean())} reported cases on average (90 % interval {_interval(averted[best])}), "
        f"of {_count(unplanned)} expected from {_date(result['day'].values[0])} with no new plan."
    )


def _cautions(result: xr.Dataset) -> list[str]:
    """Return sentences on what the plans' means alone would hide."""
    averted = result["infections_averted"].values
    means = averted.mean(1)
    names = result["plan"].values
    cautions = []
    if names.size > 1 and np.ptp(averted, axis=0).any():
        best = means.argmax()
        wins = np.mean(averted[best] >= averted.max(0))
        cautions.append(f"In {_percent(wins)} of the futures simulated, {quoted(names[best])} does best.")
    postponing = means < (1 - _POSTPONED_SHARE) * result["most_averted"].values.mean(1)
    if postponing.any():
        cautions.append(
            f"Under {quoted(*names[postponing])}, some infections are only postponed: part of the early gain is "
            f"lost again by {_horizon(result)}. The table gives what is left."
        )
    for bound, is_beyond, cases, bias in (("upper", np.greater, "fewer", "low"), ("lower", np.less, "more", "high")):
        overlap = result[["forecast", f"model_{bound}"]].dropna("time")
        periods_beyond = is_beyond(overlap["forecast"].values, overlap[f"model_{bound}"].values).sum()
        if periods_beyond > overlap.sizes["time"] / 2:
            cautions.append(
                f"The model expects far {cases} cases than the statistical "
                f"forecast does, so the numbers averted may be too {bias}."
            )
    if (_shares_averted(result).mean(1) > _LARGE_SHARE).any():
        cautions.append(
            "Take large shares as a best case: in the model nobody brings the virus back in from outside, so "
            "the effect of spraying lasts for months."
        )
    if (np.abs(means) > 2 * np.abs(np.median(averted, 1)) + 1).any():
        cautions.append(
            "A few futures with very large epidemics pull the means up. The median and the share averted are "
            "steadier guides."
        )
    return cautions


def _plan_columns(result: xr.Dataset) -> dict[str, list[str]]:
    """Return the table of plans by column. What follows a line break in a cell is the 90 % interval."""
    reported = result["reported_averted"].values
    return {
        "plan": list(map(printable, result["plan"].values)),
        "reported cases averted": list(map(_mean_cell, reported)),
        "median": list(map(_count, np.median(reported, 1))),
        "infections averted": list(map(_mean_cell, result["infections_averted"].values)),
        "share averted": [_mean_cell(draws, _percent) for draws in _shares_averted(result)],
    }


def _main_assumptions(result: xr.Dataset) -> str:
    attrs = result.attrs
    text = (
        f"Assumed, as counts cannot tell them: {100 * attrs['immune']:g} % of people were immune on "
        f"{_date(attrs['start'])}, and {100 * attrs['reporting']:g} % of infections are reported."
    )
    guessed = [option(name) for name in ("immune", "reporting") if name in json.loads(attrs["defaults"])]
    return f"{text} Give {' and '.join(guessed)} if you know better." if guessed else text


def describe(result: xr.Dataset) -> Content:
    """Return the report, in sections of prose with their own figures and tables."""
    situation = _current_situation(result)
    forecast = _forecast_sentence(result)
    content = Content(join_sentences(situation[0], forecast, _best_plan(result)))
    if not result.attrs["converged"]:
        content.failures = "The fit did not converge. Rely on the counts and the statistical forecast alone."
    _plot_ahead(content, result)  # first, since it is the main figure
    _plot_past(content, result)
    advice = (
        "The forecast is statistical: it comes from the recent counts and the season, and is the better guide at "
        "short range. The model of people and mosquitoes looks further, and is what the plans are tried on."
    )
    content.sections = [
        Section("What is happening", [join_sentences(*situation)], ["season", "fit", "R_eff"]),
        Section("What is likely next", [forecast, advice], ["next"]),
        Section("", [], tables=[_forecast_table(result)]),
    ]
    if "plan" in result.dims:
        _plot_plans(content, result)
        content.sections.append(_plans_section(result))
    content.sections.append(Section("What is assumed", [], tables=[_assumptions_table(result)]))
    height = max(figure.get_figheight() for figure in content.figures.values())  # a long legend adds to it
    for figure in content.figures.values():
        figure.set_figheight(height)
    return content


def _draw_estimate(
    axes: Axes, result: xr.Dataset, name: str, label: str | None, **style: Unpack[marks.LineStyle]
) -> None:
    estimate, low, high = with_bounds(result, name)
    finite = np.isfinite(estimate)
    if finite.any():
        time = result["time"].values
        marks.line(axes, time, estimate, label, **style)
        shown = finite if finite.sum() == 1 else slice(None)  # a single period's interval is drawn as a bar
        marks.band(axes, time[shown], low[shown], high[shown], None, 0.18, style["color"])


def _draw_counts(axes: Axes, result: xr.Dataset) -> None:
    """Draw the counts over the estimates, and label the plot."""
    time = result["time"].values
    set_aside = result["set_aside"].values
    marks.points(axes, time, result["observed"].values, "reported")
    if np.isfinite(set_aside).any():
        axes.plot(time, set_aside, "o", color=INK, markerfacecolor="white", markersize=3.5, label="set aside")
    axes.margins(x=0.02)
    marks.label_time_series(axes, result["time"], f"reported cases per {result.attrs['period']}")
    marks.legend(axes)


def _plot_past(content: Content, result: xr.Dataset) -> None:
    end = np.datetime64(result.attrs["last_count"])
    fitted = result.sel(time=slice(np.datetime64(result.attrs["start"]), end))
    if np.isfinite(fitted["usual"]).any():
        caption = "Grey is the median, and the range, of the same time in up to five earlier years."
        axes = content.add_figure("season", "Cases against the usual season", caption)
        recent = result.sel(time=slice(end - 2 * _YEAR, None))
        _draw_estimate(axes, recent, "usual", "usual", color=GREY, linewidth=1.1)
        _draw_counts(axes, recent)

    axes = content.add_figure("fit", "How the model follows the counts", "The band should hold 95 % of the counts.")
    _draw_estimate(axes, fitted, "fitted", "model", color=BLUE, linewidth=1.1)
    _draw_counts(axes, fitted)

    top = 2 * max(float(fitted["R_eff"].max()), 1)
    clipped = (fitted["R_eff_upper"] > top).any()
    caption = "Above the dashed line, cases grow. The band is a 95 % interval"
    caption += ", cut off at the top." if clipped else "."
    axes = content.add_figure("R_eff", "The effective reproduction number (R)", caption)
    _draw_estimate(axes, fitted, "R_eff", None, color=BLUE)
    marks.threshold(axes)
    marks.label_time_series(axes, result["time"], "new infections per infection (R)")
    axes.set_ylim(top=top if clipped else None)


def _plot_ahead(content: Content, result: xr.Dataset) -> None:
    period = result.attrs["period"]
    start = np.datetime64(result.attrs["last_count"]) - (_YEAR // 3 if period == "day" else _YEAR)
    shown = result.sel(time=slice(start, None))
    # Months ahead, the model's band can dwarf all else.
    top = 2.5 * max(1, *(np.fmax.reduce(shown[name].values) for name in ("observed", "forecast_upper", "model")))
    clipped = (shown["model_upper"] > top).any()
    caption = f"Lines are medians, and bands are 90 % intervals for each {period}'s count, with no new plan."
    if clipped:
        caption += " The model's band runs off the top."
    axes = content.add_figure("next", "Cases ahead", caption)
    _draw_estimate(axes, shown, "model", "model", color=BLUE)
    _draw_estimate(axes, shown, "forecast", "forecast", color=ORANGE, zorder=3)
    _draw_counts(axes, shown)
    axes.set_ylim(top=top if clipped else None)


def _forecast_table(result: xr.Dataset) -> Table:
    period = result.attrs["period"]
    ahead = result.sel(time=slice(np.datetime64(result.attrs["last_count"]) + _DAY, None))
    note = f"Reported cases per {period}."
    if period == "day":
        ahead = ahead.isel(time=slice(6, None, 7))
        note += " Every seventh day is listed."
    if ahead.sizes["time"] > _MAX_FORECAST_ROWS:
        ahead = ahead.head(time=_MAX_FORECAST_ROWS)
        note += f" The figure goes on to {_horizon(result)}."
    periods = [_period_name(period, start).removeprefix("the ") for start in ahead["time"].values]
    cells = [map(_forecast_cell, *with_bounds(ahead, name)) for name in ("forecast", "model", "usual")]
    headings = (period, "forecast\n90 % interval", "model\n90 % interval", "usual\nlowest to highest")
    return Table("", headings, list(zip(periods, *cells, strict=True)), note)


def _forecast_cell(median: float, low: float, high: float) -> str:
    return f"{median:,.0f}\n{low:,.0f} to {high:,.0f}" if np.isfinite(median) else "-"


def _plans_section(result: xr.Dataset) -> Section:
    reported = result["reported"].values
    infections = result["infections"].values
    baseline = (
        f"With no new plan, from {_date(result['day'].values[0])} to {_horizon(result)} the model "
        f"expects {_count(reported.mean())} reported cases (90 % interval {_interval(reported)})"
    )
    if result.attrs["reporting"] < 1:
        baseline += f" out of {_count(infections.mean())} infections ({_interval(infections)})."
    else:
        baseline += ". Every infection is taken to be reported, so the two numbers below are the same."
    plans = [f"{printable(plan)}\n{_spraying_rounds(result, str(plan))}" for plan in result["plan"].values]
    headings, *rows = table_rows(_plan_columns(result) | {"plan": plans})
    note = (
        f"Means and 90 % intervals over {result.sizes['draw']} simulated futures, each run with and without the "
        "plan. The median is of reported cases. The intervals leave out any error in the assumptions below."
    )
    tables = [Table("", headings, rows, note)]
    if "added_cost" in result:
        tables.append(_cost_effectiveness_table(result))
    paragraphs = [baseline, join_sentences(_best_plan(result), *_cautions(result)), _main_assumptions(result)]
    return Section("What each plan would avert", paragraphs, ["averted", "averted-so-far"], tables)


def _spraying_rounds(result: xr.Dataset, plan_name: str) -> str:
    plan = json.loads(result.attrs["study"])["scenarios"][plan_name]
    kill = f"{100 * plan['spray_kill']:g} %"
    if "spray_threshold" in plan:
        rounds = float(result["rounds"].sel(plan=plan_name).mean())
        return (
            f"{plan['spray_count']:g} {plural('round', plan['spray_count'])}, each killing {kill}, whenever a review "
            f"finds over {plan['spray_threshold']:,g}; {rounds:.1f} rounds in all on average"
        )
    start = _date(plan["spray_start"])
    if plan["spray_count"] == 1:
        return f"one round on {start}, killing {kill}"
    return f"{plan['spray_count']:g} rounds from {start}, every {plan['spray_interval']:g} days, each killing {kill}"


def _cost_effectiveness_table(result: xr.Dataset) -> Table:
    costs = result["added_cost"].values
    dalys = result["dalys_averted"].values
    currency = unit(result["added_cost"])
    table = {
        "plan": list(map(printable, result["plan"].values)),
        f"added cost\n{currency}": [_mean_cell(draws, rounded) for draws in costs],
        "DALYs averted": [_mean_cell(draws, rounded) for draws in dalys],
        f"cost per DALY averted\n{currency}": list(map(_cost_per_daly, costs, dalys)),
        "probability that it saves money": [_percent(np.mean(draws < 0)) for draws in costs],
    }
    headings, *rows = table_rows(table)
    note = "The added cost is the plan's own, less that of the cases it averts. A DALY is a year of healthy life lost."
    return Table("Cost-effectiveness", headings, rows, note)


def _cost_per_daly(cost: np.ndarray, dalys: np.ndarray) -> str:
    if dalys.mean() <= 0:
        return "no DALYs averted"
    return "saves money on average" if cost.mean() < 0 else rounded(cost.mean() / dalys.mean())


def _plot_plans(content: Content, result: xr.Dataset) -> None:
    names = result["plan"].values
    plotted = sorted(np.argsort(-result["reported_averted"].values.mean(1), kind="stable")[: marks.MAX_SCENARIOS])
    omitted = f" The {len(plotted)} plans that avert the most are drawn." if len(plotted) < len(names) else ""

    caption = f"Of the infections up to {_horizon(result)}. Bars are means, and lines 90 % intervals.{omitted}"
    axes = content.add_figure("averted", "The share of infections that each plan averts", caption)
    shares = 100 * _shares_averted(result)[plotted]
    marks.scenario_bars(axes, list(names[plotted]), shares.mean(1), marks.interval(shares.T, _INTERVAL_90))
    marks.number_ticks(axes.xaxis, label="share averted (%)")

    # Bands that are many, or far wider than the medians, would hide them.
    narrow = float(result["averted_so_far_upper"].max()) <= 4 * float(result["averted_so_far"].max())
    banded = narrow and len(plotted) <= marks.MAX_BANDS
    caption = "Medians, with 90 % bands." if banded else "Medians."
    caption += f" A line that falls again shows cases only postponed.{omitted}"
    axes = content.add_figure("averted-so-far", "Reported cases averted so far", caption)
    day = result["day"].values
    median, low, high = (result.attrs["reporting"] * values for values in with_bounds(result, "averted_so_far"))
    for order, plan in enumerate(plotted, start=1):
        style = marks.scenario_style(order)
        marks.line(axes, day, median[plan], safe_label(names[plan]), **style)
        if banded:
            marks.band(axes, day, low[plan], high[plan], None, 0.1, style["color"])
    marks.label_time_series(axes, result["day"], "reported cases averted")
    marks.legend(axes)


def _usage(name: str, placeholder: str) -> str:
    """Spell an option with a placeholder for its value, which is no `str` so that Python's spelling has no quotes."""
    return option(name, UserString(placeholder))


def _assumptions_table(result: xr.Dataset) -> Table:
    """Return what the outlook takes for granted, and how to change each."""
    attrs = result.attrs
    study = json.loads(attrs["study"])
    people = f"{attrs['population']:,.0f} people live here, and all are equally exposed."
    counts = f"The model follows the counts from {_date(attrs['start'])} to {_date(attrs['last_count'])}."
    future = (
        "Transmission goes on from its last level, toward its usual season if the counts show one, and "
        f"strays as much as it did before. Nothing after {_horizon(result)} is counted."
    )
    infectious_days = 1 / study["set"]["gamma"]
    mosquito_days = 1 / study["set"]["rho"]
    disease = (
        f"A person is infectious for {infectious_days:.3g} days and a mosquito lives {mosquito_days:.3g}, so one "
        f"infection leads to the next in about {infectious_days + mosquito_days:.0f} days."
    )
    virus = (
        "There is one type, and infection protects for life. Nobody brings it in from outside, so a chain of "
        "infection that is cut stays cut, which flatters any plan."
    )
    rows = [
        ("immunity", _immunity_assumption(result), _usage("immune", "SHARE")),
        ("reporting", _reporting_assumption(result), _usage("reporting", "SHARE")),
        ("people", people, _usage("population", "N")),
        ("counts", counts, f"{_usage('start', 'DATE')}, {_usage('until', 'DATE')}"),
        ("late reports", _completeness_assumption(attrs["period"], attrs["incomplete"]), _usage("incomplete", "N")),
        ("the future", future, _usage("ahead", "DAYS")),
        ("the disease", disease, "gamma and rho, under [set] in the plans"),
        ("the virus", virus, "fixed here; fit and sweep take other models"),
    ]
    if "plan" in result.dims:
        spraying = (
            "Each round kills the stated share of all adult mosquitoes in the whole area, and new ones hatch as "
            "before. The counts cannot check that share. If only part of the area is sprayed, lower it."
        )
        rows.append(("spraying", spraying, "spray_kill in the plans"))
    if "economics" in study:
        prices = (
            "A price or a DALY for cases is for each infection, reported or not. Both are discounted to "
            f"{_date(attrs['last_count'])}."
        )
        rows.append(("prices", prices, "[economics] in the plans"))
    return Table("", ("about", "assumption", "to change it"), rows)


def _immunity_assumption(result: xr.Dataset) -> str:
    attrs = result.attrs
    text = f"{100 * attrs['immune']:g} % of people were immune on {_date(attrs['start'])}. "
    if "immune" in json.loads(attrs["defaults"]):
        record = "years of dengue" if attrs["immune"] else "under two years"
        text += f"That is a guess, made because the counts cover {record}; a blood survey would tell. "
    susceptible = float(result["susceptible"].dropna("time")[-1])
    return text + f"It leaves {_percent(susceptible)} able to catch dengue when the counts end."


def _reporting_assumption(result: xr.Dataset) -> str:
    text = f"{100 * result.attrs['reporting']:g} % of infections are reported, and that never changes."
    if "reporting" in json.loads(result.attrs["defaults"]):
        text += (
            " That is only a default: most dengue infections are mild and never counted, so the true number of "
            "infections is likely to be many times larger."
        )
    return text


def _completeness_assumption(period: str, incomplete: int) -> str:
    text = f"Every {period} that is used is fully reported."
    if not incomplete:
        return text
    set_aside = f"{incomplete} {period}s are" if incomplete > 1 else f"{period} is"
    return f"The last {set_aside} set aside as incomplete. {text}"
