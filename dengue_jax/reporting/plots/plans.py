"""A sweep of named plans: the answer in words and a table, and then the figures that bear it out."""

import numpy as np

from dengue_jax.engine.appraisal import NOISE
from dengue_jax.reporting.comparison import Comparison, averted, mean, share_averted
from dengue_jax.reporting.content import Content, Table
from dengue_jax.reporting.plots import marks, plan_curves, plan_grid
from dengue_jax.reporting.plots.value import Value
from dengue_jax.reporting.survey import Survey
from dengue_jax.reporting.wording import estimate, listed, per_cent, rounded

_MOST_COLUMNS = 3  # of totals, in the leading table


def compare_plans(survey: Survey) -> Content:
    plans = Comparison(survey)
    value = Value(plans) if plans.priced else None
    content = Content("")
    where_value, where_most = plan_grid.maps(content, plans, value)
    if where_value:  # the grid is the answer, and one setting of it only a detail
        content.finding, content.detail = where_value, f"{_finding(plans, value)} {where_most}".strip()
    else:
        content.finding = f"{_finding(plans, value)} {where_most}".strip()
    metrics = _metrics(plans)
    if plans.lead:
        names = [f"{_one_line(plans.plans[0])}\nthe baseline", *map(_one_line, plans.plans[1:])]
        content.leads = [_answer(plans, names), *([value.table(names)] if value else [])]
        content.tables.append(metrics)
    elif metrics.rows:
        content.leads = [metrics]
    plan_curves.over_time(content, plans)
    if value:
        value.plane(content)
        value.acceptability(content)
    plan_grid.responses(content, plans)
    if plans.lead:
        _bars(content, plans)
    plan_curves.along_axes(content, plans)
    plan_curves.by_patches(content, plans)
    return content


def _finding(plans: Comparison, value: Value | None) -> str:
    result, lead, baseline = plans.result, plans.lead, listed(plans.plans[:1])
    if not lead:
        return (
            f"{len(plans.plans)} plans were run on {result.attrs['model']} over {plans.survey.span}. "
            f"No total was saved, so what they avert against {baseline} is not known."
        )
    values, about = plans.values(lead), result[lead]
    shares, gains = share_averted(values), averted(values)
    opening = f"At {plans.where()}, over" if plans.axes else "Over"
    opening += f" {plans.survey.span} and against {baseline},"
    what = f"{lead} ({marks.meaning(about)})"
    if np.isnan(gains[:, 1:]).all():
        return f"No plan can be compared with {baseline}, because no two runs that belong together ended well."
    if (shares > NOISE).any():
        best = int(np.nanargmax(shares))
        amount, _, interval = estimate(gains[:, best]).partition("\n")
        text = (
            f"{opening} {listed([plans.plans[best]])} averts {'the most, ' * (len(plans.plans) > 2)}"
            f"{per_cent(shares[best])} of {what}: {f'{amount} {marks.unit(about)}'.strip()}"
            f"{f' (95 % interval {interval})' * bool(interval)}."
        )
    else:
        best, text = 0, f"{opening} no plan lowers {what}."
    if worse := [name for name, share in zip(plans.plans, shares, strict=True) if share < -NOISE]:
        text += f" It is raised by {listed(worse)}."
    if value:
        text += f" {value.finding()}"
    if plans.axes:
        everywhere = share_averted(plans.values(lead, plans.grid)).reshape(-1, len(plans.plans))
        shown = everywhere[:, best] if best else np.fmax.reduce(everywhere, axis=1)
        if np.isfinite(shown).any():
            who = listed([plans.plans[best]]) if best else "the best plan"
            span = " to ".join(dict.fromkeys(map(per_cent, (np.nanmin(shown), np.nanmax(shown)))))
            text += f" Across the grid, {who} averts {span} of {lead}."
    return text


def _answer(plans: Comparison, names: list[str]) -> Table:
    columns = {"plan": names}
    for name in plans.lowered[:_MOST_COLUMNS] or [name for name in plans.totals if name == plans.lead]:
        values = plans.values(name)
        whole = f"{rounded(mean(values)[0])} {marks.unit(plans.result[name])}".strip()
        gains = zip(averted(values).T[1:], share_averted(values)[1:], strict=True)
        columns[f"{name} averted\nof {whole}"] = ["-", *(_gain(gain, share) for gain, share in gains)]
    notes = [
        f"At {plans.where()}, " * bool(plans.axes)
        + ("the middle of the grid." if plans.central else "the nearest to the grid's middle with results.")
        * bool(plans.axes),
        f"Means over {plans.draws:,} draws, each plan against the baseline on the same draw, with the interval "
        "that holds 95 % of draws. Shares and ratios are of the means." * (plans.draws > 1),
    ]
    rows = list(zip(*columns.values(), strict=True))
    return Table("What each plan averts", list(columns), rows, " ".join(filter(None, notes)))


def _one_line(name: str) -> str:
    return name.replace("\n", " ")


def _gain(draws: np.ndarray, share: float) -> str:
    amount, gap, interval = estimate(draws).partition("\n")
    if abs(share) <= NOISE:
        return "about 0"
    return f"{amount}{f' ({per_cent(share)})' * bool(np.isfinite(share))}{gap}{interval}"


def _metrics(plans: Comparison) -> Table:
    rows = []
    for name in plans.metrics:
        about = plans.result[name]
        rows.append((name, *map(estimate, plans.values(name).T), marks.unit(about), marks.meaning(about)))
    note = f"At {plans.where()}. " * bool(plans.axes)
    note += "Means, and the interval that holds 95 %, of the draws that have a value." * (plans.draws > 1)
    return Table("Metrics by plan", ("metric", *map(_one_line, plans.plans), "unit", "meaning"), rows, note)


def _bars(content: Content, plans: Comparison) -> None:
    shown, about = plans.drawn[1:], plans.result[plans.lead]
    gains = averted(plans.values(plans.lead))[:, shown]
    if np.isnan(gains).all():
        return
    caption = f"{plans.lead}: {marks.meaning(about)}. {plans.source()}"
    caption += " Lines hold 95 % of draws." * (plans.draws > 1)
    axes = content.axes(f"averted-{plans.lead}", f"{plans.lead} averted by each plan", caption, 1.4 + 0.35 * len(shown))
    places = range(len(shown))
    axes.barh(places, mean(gains), 0.6, color=[marks.plan_look(at + 1)["color"] for at in places])
    axes.hlines(places, *marks.quantiles(gains, (0.025, 0.975)), color="black", linewidth=1.2)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.margins(x=0.04)
    axes.set_xlabel(marks.label(about, "averted"))
    marks.numbers(axes.xaxis, 4)
    marks.names_down(axes, [plans.plans[at] for at in shown])
