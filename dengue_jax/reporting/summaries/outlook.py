"""An outlook in plain words, for the terminal and for the page."""

import json
from typing import Any

import numpy as np

from dengue_jax.analysis.outlook.season import RECENT
from dengue_jax.formatting import columns
from dengue_jax.lazy import xr
from dengue_jax.reporting.wording import listed, rounded

_SIDES, _DAY = ("", "_lower", "_upper"), np.timedelta64(1, "D")
_LASTING = 0.3  # a share averted beyond this rests mostly on the months after the last round
_GIVEN_BACK = 0.1  # the share of a plan's gain that must return for it to be worth telling


def date(day: Any) -> str:
    day = np.datetime64(day, "D").item()
    return f"{day.day} {day:%B %Y}"


def period_of(result: "xr.Dataset", start: Any) -> str:
    period = result.attrs["period"]
    return date(start).partition(" ")[2] if period == "month" else "the week of " * (period == "week") + date(start)


def people(value: float) -> str:
    """Three digits at most, and a fraction only of a small number."""
    return rounded(round(float(value), 1 if abs(value) < 10 else 0)) if np.isfinite(value) else "-"


def percent(share: float) -> str:
    return f"{people(100 * share)} %"


def interval(draws: np.ndarray, word: Any = people) -> str:
    return " to ".join(map(word, np.quantile(draws, (0.05, 0.95))))


def horizon(result: "xr.Dataset") -> str:
    return date(np.datetime64(result.attrs["last_count"]) + _DAY * int(result.attrs["ahead"]))


def _cases(value: float) -> str:
    return f"{value:,.0f} case{'s' * (round(value) != 1)}"


def happening(result: "xr.Dataset") -> list[str]:
    """Sentences on the counts, the season and transmission."""
    span = f"{RECENT[result.attrs['period']]} {result.attrs['period']}s"
    recent, before, end = float(result["recent"]), float(result["before"]), date(result.attrs["last_count"])
    middle, low, high = (float(result[f"recent_usual{side}"]) for side in _SIDES)
    if np.isnan(recent):
        counts, season = f"Some of the {span} to {end} have no count, so no trend is given.", ""
    else:
        counts = f"The {span} to {end} had {_cases(recent).replace(' ', ' reported ')}"
        counts += f", against {before:,.0f} in the {span} before." if np.isfinite(before) else "."
        season = "There are too few earlier years to say what is usual for the season."
    if np.isfinite(recent + middle):
        verdict = "above" if recent > high else "below" if recent < low else "within"
        season = (
            f"That is {verdict} the range of the same time in recent years, {low:,.0f} to {high:,.0f}, "
            f"with a median of {middle:,.0f}."
        )
    last = result[[f"R_eff{side}" for side in _SIDES]].dropna("time").isel(time=-1)
    r, low, high = (float(last[f"R_eff{side}"]) for side in _SIDES)
    verdict = "growing" if low > 1 else "shrinking" if high < 1 else "neither clearly growing nor clearly shrinking"
    spread = (
        f"On {date(last['time'].values)} each infection was leading to about {r:.2f} others (R; 95 % interval "
        f"{low:.2f} to {high:.2f}), so transmission was {verdict}."
    )
    return [counts, season, spread]


def likely(result: "xr.Dataset") -> str:
    last = result[[f"forecast{side}" for side in _SIDES]].dropna("time").isel(time=-1)
    middle, low, high = (float(last[f"forecast{side}"]) for side in _SIDES)
    return (
        f"For {period_of(result, last['time'].values)}, expect about {_cases(middle)} "
        f"(90 % interval {low:,.0f} to {high:,.0f})."
    )


def shares(result: "xr.Dataset") -> np.ndarray:
    """As (plans, draws), the share of that draw's infections that the plan averts."""
    return result["infections_averted"].values / np.maximum(result["infections"].values, 1e-300)


def best_plan(result: "xr.Dataset") -> str:
    if "plan" not in result.dims:
        return ""
    gains, names = result["reported_averted"].values, [str(name) for name in result["plan"].values]
    best = int(gains.mean(1).argmax())
    if gains[best].mean() < 0.5 * result.attrs["reporting"]:
        return f"By {horizon(result)}, no plan would avert even one infection on average."
    return (
        f"By {horizon(result)}, {listed([names[best]])} would avert {'the most: ' * (len(names) > 1)}"
        f"{people(gains[best].mean())} reported cases on average (90 % interval {interval(gains[best])})."
    )


def cautions(result: "xr.Dataset") -> list[str]:
    """What the means alone would hide."""
    gains, names = result["infections_averted"].values, np.array([str(x) for x in result["plan"].values])
    most, found = result["most_averted"].values.mean(1), []
    if names.size > 1 and np.ptp(gains, axis=0).any():
        best = gains.mean(1).argmax()
        wins = np.mean(gains[best] >= gains.max(0))
        found.append(f"In {percent(wins)} of the futures simulated, {listed([names[best]])} does best.")
    if (back := gains.mean(1) < (1 - _GIVEN_BACK) * most).any():
        found.append(
            f"Under {listed(list(names[back]))}, some infections are only postponed: part of the early gain is "
            f"lost again by {horizon(result)}. The table gives what is left."
        )
    for side, beyond, cases, size in (("upper", np.greater, "fewer", "low"), ("lower", np.less, "more", "high")):
        both = result[["forecast", f"model_{side}"]].dropna("time")
        if 2 * beyond(both["forecast"].values, both[f"model_{side}"].values).sum() > both.sizes["time"]:
            found.append(
                f"The model expects far {cases} cases than the statistical "
                f"forecast does, so the numbers averted may be too {size}."
            )
    if (shares(result).mean(1) > _LASTING).any():
        found.append(
            "Take large shares as a best case: in the model nobody brings the virus back in from outside, so "
            "the effect of spraying lasts for months."
        )
    if (np.abs(gains.mean(1)) > 2 * np.abs(np.median(gains, 1)) + 1).any():
        found.append(
            "A few futures with very large epidemics pull the means up. The median and the share averted are "
            "steadier guides."
        )
    return found


def plan_rows(result: "xr.Dataset") -> list[tuple[str, ...]]:
    """Headings, and a row for each plan. What follows a line break is the 90 % interval."""

    def told(draws: np.ndarray, word: Any = people) -> str:
        return f"{word(draws.mean())}\n{interval(draws, word)}"

    reported = result["reported_averted"].values
    table = {
        "plan": ["".join(c if c.isprintable() else " " for c in str(x)) for x in result["plan"].values],
        "reported cases averted": [*map(told, reported)],
        "median": [*map(people, np.median(reported, 1))],
        "infections averted": [*map(told, result["infections_averted"].values)],
        "share averted": [told(draws, percent) for draws in shares(result)],
    }
    return [tuple(table), *zip(*table.values(), strict=True)]


def main_assumptions(result: "xr.Dataset") -> str:
    attrs, defaults = result.attrs, json.loads(result.attrs["defaults"])
    guessed = " and ".join(f"--{name}" for name in ("immune", "reporting") if name in defaults)
    return (
        f"Assumed, as counts cannot tell them: {100 * attrs['immune']:g} % of people were immune on "
        f"{date(attrs['start'])}, and {100 * attrs['reporting']:g} % of infections are reported."
    ) + f" Give {guessed} if you know better." * bool(guessed)


def summarise(result: "xr.Dataset") -> str:
    lines = [*happening(result), likely(result), best_plan(result)]
    if "plan" in result.dims:
        rows = [[x.replace("\n", " (") + ")" * ("\n" in x) for x in row] for row in plan_rows(result)]
        lines += [columns(rows), *cautions(result)]
    return "\n".join(filter(None, [*lines, main_assumptions(result)]))
