"""What period each row covers, and the unbroken axis that the rows lie on."""

import dataclasses

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables.series import DAY
from dengue_jax.tables.timing import Times

_DAYS = {"day": (0, 1), "week": (5, 9), "month": (27, 31), "year": (363, 371)}
_THIRDS = np.array([0, 10, 20])  # the days into a month on which its dekads start
_UNITS = {"day": "M8[D]", "month": "M8[M]", "year": "M8[Y]"}


@dataclasses.dataclass(frozen=True)
class Axis:
    """`edges` bound the periods. `index` is each row's period, or -1 if the row is left out."""

    edges: np.ndarray
    index: np.ndarray
    period: str


def axis_of(times: Times, rows: list[int], asked: str | None) -> Axis:
    starts, period = times.starts, times.period
    kept = ~np.isnat(starts)
    if not kept.any():
        raise InputError("no row has a date that exists.")
    if times.ends is not None:
        period, kept = _one_length(starts, times.ends, rows, asked)
    if period and asked and period != asked:
        raise InputError(f"--period is {asked}, but each row covers a {period}. Leave --period out.")
    dates = np.unique(starts[kept])
    row_of = dict(zip(starts.tolist(), rows, strict=True))
    period = period or asked or _spacing(dates, row_of)
    if period == "week":
        starts = _on_one_weekday(starts, dates, row_of)
        dates = np.unique(starts[kept])
        if times.closing:
            warn("The dates are the last days of their weeks; each week is given by its first.")
            starts, dates = starts - 6 * DAY, dates - 6 * DAY
        edges = _weeks(dates, dict(zip(starts.tolist(), rows, strict=True)), strict=times.period is None)
    elif period == "dekad":
        edges = period_edges(dates, period)
    else:
        whole = dates.astype(_UNITS[period])
        if len(np.unique(whole)) < len(dates):
            raise InputError(f"--period is {period}, but several dates fall in one {period}. Leave it out.")
        edges = _spanning(whole)
    return Axis(edges, np.where(kept, np.searchsorted(edges, starts, side="right") - 1, -1), period)


def period_edges(dates: np.ndarray, period: str) -> np.ndarray:
    if period == "week":
        return _weeks(dates, {}, strict=False)
    if period == "dekad":
        edges = (_spanning(dates.astype("M8[M]"))[:, None] + _THIRDS * DAY).ravel()
        return edges[np.searchsorted(edges, dates[0]) : np.searchsorted(edges, dates[-1]) + 2]
    return _spanning(dates.astype(_UNITS[period]))


def axis_of_cases(times: Times, rows: list[int], asked: str | None, weeks: str | None) -> Axis:
    """For rows that are single cases: their days are gathered into any longer period that is asked for."""
    starts = times.starts
    if times.period in (None, "day") and times.dated:
        dates = np.unique(starts)
        monthly = len(dates) > 2 and (dates == dates.astype("M8[M]")).all()
        weekly = len(dates) > 3 and not (np.diff(dates).astype(int) % 7).any()
        asked = asked or ("month" if monthly else "week" if weekly else "day")
        if asked != "week":
            starts = starts.astype(_UNITS[asked]).astype("M8[D]")
        elif weeks == "january":
            years = starts.astype("M8[Y]").astype("M8[D]")
            starts = years + np.minimum((starts - years).astype(int) // 7, 51) * 7 * DAY
        elif weeks or not weekly:  # day 0 was a Thursday
            starts = starts - (starts.astype(int) + (3 if weeks == "iso" else 4)) % 7 * DAY
        times = Times(starts, asked)
    return axis_of(times, rows, asked)


def _spanning(periods: np.ndarray) -> np.ndarray:
    """The first days of every period from the first of `periods` to the one after the last."""
    first, last = periods[[0, -1]].astype(int)
    return np.arange(first, last + 2).astype(periods.dtype).astype("M8[D]")


def _one_length(starts: np.ndarray, ends: np.ndarray, rows: list[int], asked: str | None) -> tuple[str, np.ndarray]:
    """Periods of different lengths overlap, so keep one length: that with the most periods."""
    days = (ends - starts).astype(int)
    masks = {period: (days >= low) & (days <= high) for period, (low, high) in _DAYS.items()}
    counts = {period: len(np.unique(starts[mask])) for period, mask in masks.items()}
    period = asked or max(counts, key=counts.__getitem__)
    if not counts[period]:
        raise InputError(
            f"no row covers a {asked or 'day, week, month or year'}: row {rows[0]} runs from {starts[0]} to {ends[0]}."
        )
    if others := int((~masks[period]).sum()):
        warn(f"Rows that cover a {period} are used, and {others:,} of other lengths left out (see --period).")
    return period, masks[period]


def _spacing(dates: np.ndarray, rows: dict) -> str:
    if len(dates) == 1:
        raise InputError(f"it has only one date, {dates[0]}. Say what that covers with --period.")
    steps = np.diff(dates).astype(int)
    months = dates.astype("M8[M]")
    if set((dates - months).astype(int)) == set(_THIRDS):
        return "dekad"
    if steps.min() >= 28 and (
        np.ptp((dates - months).astype(int)) <= 3 or ((dates + DAY).astype("M8[M]") > months).all()
    ):
        apart = np.diff(months).astype(int)
        if not (apart % 12).any():
            return "year"
        if apart.min() == 1 and (len(steps) < 2 or (steps != 28).any()):
            return "month"
    elif np.mean(steps == 1) >= 0.3:
        return "day"
    elif np.mean((steps >= 6) & (steps <= 9)) >= 0.3:
        return "week"
    usual = int(np.median(steps))
    raise InputError(
        f"row {rows[dates[1].item()]}: the dates are about {usual} days apart, which is not daily, weekly, "
        "monthly or yearly. If periods are absent, say what each row covers with --period."
    )


def _on_one_weekday(starts: np.ndarray, dates: np.ndarray, rows: dict) -> np.ndarray:
    """Move a rare stray date to the week beside it, if just one such week has no row."""
    weekdays = dates.astype(int) % 7
    usual = np.bincount(weekdays).argmax()
    stray = weekdays != usual
    if not 0 < stray.mean() <= 0.05 or (stray[1:] & stray[:-1]).sum() > 2:
        return starts
    for date in dates[stray]:
        late = (date.astype(int) - usual) % 7
        free = [week for week in (date - late * DAY, date + (7 - late) * DAY) if week not in starts]
        if len(free) == 1:
            moved = free[0]
            warn(f"Row {rows[date.item()]}: {date} is out of step, and is taken as the week of {moved}.")
            starts = np.where(starts == date, moved, starts)
    return starts


def _weeks(dates: np.ndarray, rows: dict, strict: bool) -> np.ndarray:
    into_year = (dates - dates.astype("M8[Y]")).astype(int)
    steps = np.diff(dates).astype(int)
    if (steps % 7).any() and not (into_year % 7).any():  # weeks that restart each 1 January
        years = _spanning(dates.astype("M8[Y]"))
        edges = np.union1d((years[:, None] + 7 * DAY * np.arange(52)).ravel(), dates)
        return edges[np.searchsorted(edges, dates[0]) : np.searchsorted(edges, dates[-1]) + 2]
    runs = []
    for date, step in zip(dates, [*steps, 7], strict=True):
        count = round(step / 7)
        if strict and (count == 0 or abs(step - 7 * count) > 2):
            raise InputError(
                f"row {rows[(date + step * DAY).item()]}: {date + step * DAY} is {step} days after {date} in a weekly "
                "table. Correct it, or give --period day if each row is one day."
            )
        runs.append(date + 7 * DAY * np.arange(max(count, 1)))
    return np.concatenate([*runs, dates[-1:] + 7 * DAY])
