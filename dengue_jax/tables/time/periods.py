"""What period each row covers, and the unbroken axis that the rows lie on."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.spelling import option
from dengue_jax.tables.series import DAY
from dengue_jax.tables.time.starts import RowTimes

_DAYS_FIRST_TO_LAST = {"day": (0, 1), "week": (5, 9), "month": (27, 31), "year": (363, 371)}
_DEKAD_OFFSETS = np.array([0, 10, 20])  # the days into a month on which its thirds start
_NUMPY_UNITS = {"day": "M8[D]", "month": "M8[M]", "year": "M8[Y]"}
_WEEK = 7 * DAY
# How many steps of exactly a week or a month make a stretch of such rows. Sparse daily counts seldom have as many.
_FEWEST_WEEKS = 4
_FEWEST_MONTHS = 3
_LEAST_EXACT = 0.6  # the share of a stretch's steps that are exactly a week


@dataclasses.dataclass(frozen=True)
class TimeAxis:
    """Consecutive periods, and the one that each row lies in.

    Attributes:
        edges: each period's first day, and then the day after the last. Shape (periods + 1,).
        index: each row's period, or -1 if the row is left out. Shape (rows,).
        period, dated: as in `Series`.
        closing: as in `RowTimes`.
        may_have_spans: whether the periods are days only by inference, so that some rows may be weeks or months.
        seams: the edges that cut a week in two at a new year. Its parts are to be joined.
    """

    edges: np.ndarray
    index: np.ndarray
    period: str
    dated: bool
    closing: bool = False
    may_have_spans: bool = False
    seams: tuple[np.datetime64, ...] = ()

    def keep(self, mask: np.ndarray) -> "TimeAxis":
        """Return the same periods, for the rows for which `mask` is true."""
        return dataclasses.replace(self, index=self.index[mask])

    def years(self) -> np.ndarray:
        """Return the year of each period's middle, as weeks are numbered, counting from 1970."""
        return (self.edges[:-1] + np.diff(self.edges) // 2).astype("M8[Y]").astype(int)


def build_axis(times: RowTimes, row_numbers: list[int], asked: str | None, spans: bool = False) -> TimeAxis:
    """Return the axis of rows that each cover one period: that `asked` for, or that their cells or spacing show.

    If `spans` are allowed, the rows may differ in what they cover.
    """
    starts = times.starts
    period = times.period
    kept = ~np.isnat(starts)
    if not kept.any():
        raise InputError("no row has a date that exists.")
    if times.week_0 and asked in (None, "week"):
        return _axis_with_week_0(starts)
    spans = spans and not asked and times.period is None
    if times.ends is not None:
        if spans and (axis := _axis_of_unequal_rows(starts, times.ends)):
            return axis
        period, kept = _keep_one_length(starts, times.ends, row_numbers, asked)
    if period and asked and period != asked:
        raise InputError(
            f"{option('period')} is {asked}, but each row covers a {period}. Leave {option('period')} out."
        )

    def row_of(date: np.datetime64) -> int:
        return row_numbers[np.flatnonzero(starts == date)[-1]]

    dates = np.unique(starts[kept])
    spans = spans and period is None
    period = period or asked or ("day" if spans and _changes_period(dates) else _infer_period(dates, row_of))
    if period == "week":
        starts = _first_days_of_weeks(times, dates, row_of)
        dates = np.unique(starts[kept])
        if times.period is None:
            _check_weekly(dates, row_of)
    elif period != "dekad" and len(np.unique(dates.astype(_NUMPY_UNITS[period]))) < len(dates):
        raise InputError(f"{option('period')} is {period}, but several dates fall in one {period}. Leave it out.")
    edges = period_edges(dates, period)
    index = np.where(kept, np.searchsorted(edges, starts, side="right") - 1, -1)
    return TimeAxis(edges, index, period, times.dated, times.closing, may_have_spans=spans and period == "day")


def _first_days_of_weeks(times: RowTimes, dates: np.ndarray, row_of: Callable[[np.datetime64], int]) -> np.ndarray:
    starts = _move_stray_dates(times.starts, dates, row_of)
    if times.closing:
        warn("The dates are the last days of their weeks; each week is given by its first.")
        return starts - 6 * DAY
    return starts


def _axis_of_unequal_rows(starts: np.ndarray, last_days: np.ndarray) -> TimeAxis | None:
    """Return the axis of rows that state their first and last days, if they differ in length and none overlap.

    Rows of a year or so are too coarse to stand among shorter ones, so a table with any has no such axis.
    """
    ends = last_days + DAY
    rows = np.unique(np.column_stack([starts, ends]), axis=0)
    days = (rows[:, 1] - rows[:, 0]).astype(int) - 1
    ranges = (_DAYS_FIRST_TO_LAST | {"day": (0, 0)}).values()
    is_one_length = any(((days >= low) & (days <= high)).all() for low, high in ranges)
    overlap = (rows[1:, 0] < rows[:-1, 1]).any()
    if is_one_length or overlap or days.min() < 0 or days.max() >= _DAYS_FIRST_TO_LAST["year"][0]:
        return None
    uncovered = [np.arange(end, start) for end, start in zip(rows[:-1, 1], rows[1:, 0], strict=True)]
    edges = np.unique(np.concatenate([rows.ravel(), *uncovered]))
    return TimeAxis(edges, np.searchsorted(edges, starts), "day", dated=True)


def _axis_with_week_0(starts: np.ndarray) -> TimeAxis:
    """Return weeks in which a week 0, from 1 January, is a period of its own."""
    dates = np.unique(starts[~np.isnat(starts)])
    whole_weeks = dates[dates != dates.astype("M8[Y]")]
    reference = whole_weeks[0] if len(whole_weeks) else dates[0]
    weeks = np.arange(dates[0] - (dates[0] - reference) % _WEEK, dates[-1] + _WEEK + DAY, _WEEK)
    edges = np.union1d(weeks, dates)
    index = np.where(np.isnat(starts), -1, np.searchsorted(edges, starts))
    return TimeAxis(edges, index, "week", dated=True, seams=tuple(np.setdiff1d(dates, weeks)))


def long_rows(dates: np.ndarray, closing: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the first day of each row, and the day after its last. It is one day, unless among weeks or months.

    `dates` are sorted. That of a week is its first day or, if `closing`, its last. That of a month is any day in it.
    """
    starts = dates.copy()
    ends = dates + DAY
    monthly = _monthly_rows(dates)
    months = dates[monthly].astype("M8[M]")
    starts[monthly] = months
    ends[monthly] = months + np.timedelta64(1, "M")
    days = dates.astype(int)
    if closing:  # the mirror image of first days
        starts -= DAY * (_days_of_weekly_rows(-days[::-1], monthly[::-1])[::-1] - 1)
    else:
        ends += DAY * (_days_of_weekly_rows(days, monthly) - 1)
    # Months and weeks seldom meet exactly. The month gives way, or takes in the few days between them.
    meet = np.abs(starts[1:] - ends[:-1]) < _WEEK
    for row in np.flatnonzero(monthly[:-1] != monthly[1:]):
        if monthly[row] and (meet[row] or ends[row] > starts[row + 1]):
            ends[row] = starts[row + 1]
        elif meet[row]:
            starts[row + 1] = max(starts[row + 1], starts[row] + DAY)
            ends[row] = starts[row + 1]
    starts[1:] = np.maximum(starts[1:], ends[:-1])
    if len(dates) > 1 and not closing and starts[1] - starts[0] < (31 * DAY if monthly[1] else ends[1] - starts[1]):
        ends[0] = starts[1]  # the table begins part-way through a week or a month
    return starts, ends


def _monthly_rows(dates: np.ndarray) -> np.ndarray:
    """Return a mask of the dates in a stretch of months, each on the same day of its month or on the last."""
    months = dates.astype("M8[M]")
    is_last_day = (dates + DAY).astype("M8[M]") > months
    same_day = (np.diff(dates - months).astype(int) == 0) | (is_last_day[1:] & is_last_day[:-1])
    monthly = np.zeros(len(dates), bool)
    for first, last in _stretches(same_day):
        if (np.diff(months[first : last + 1]).astype(int) == 1).sum() >= _FEWEST_MONTHS:
            monthly[first:last] = True
            # The last date opens the shorter rows, if the next follows it in the same month.
            monthly[last] = last + 1 == len(dates) or dates[last + 1] - dates[last] > 2 * _WEEK or is_last_day[last]
    return monthly


def _days_of_weekly_rows(days: np.ndarray, excluded: np.ndarray) -> np.ndarray:
    """Return the days that each row covers from its own on: about 7 in a stretch of weeks, and otherwise 1."""
    steps = np.append(np.diff(days), 7)
    in_weeks = (steps >= 5) & (np.abs(steps - 7 * np.round(steps / 7)) <= 2) & ~excluded
    lengths = np.ones(len(days), int)
    for first, last in _stretches(in_weeks[:-1]):
        exact = steps[first:last] == 7
        if exact.sum() >= _FEWEST_WEEKS and exact.mean() >= _LEAST_EXACT:
            is_last_weekly = steps[last] > 3 and not excluded[last]  # or else it is the first of the daily rows
            rows = slice(first, last + is_last_weekly)
            lengths[rows] = np.where(steps[rows] <= 9, steps[rows], 7)
    return lengths


def _stretches(linked: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the first and last row of each run in which every row is `linked` to the next."""
    bounds = np.flatnonzero(np.diff(linked.astype(int), prepend=0, append=0))
    return itertools.islice(itertools.pairwise(bounds.tolist()), 0, None, 2)


def _changes_period(dates: np.ndarray) -> bool:
    """Return whether the rows are daily, weekly or monthly in one part of a table, and another of those elsewhere."""
    monthly = _monthly_rows(dates)
    weekly = _days_of_weekly_rows(dates.astype(int), monthly) > 1
    is_next_day = np.diff(dates) == DAY
    has_days = (is_next_day[1:] & is_next_day[:-1]).any()
    return sum(map(bool, (monthly.any(), weekly.any(), has_days))) > 1


def build_line_list_axis(times: RowTimes, row_numbers: list[int], asked: str | None, weeks: str | None) -> TimeAxis:
    """Return the axis of rows that are single cases, whose days are gathered into any longer period `asked` for."""
    if times.period not in (None, "day") or not times.dated:
        return build_axis(times, row_numbers, asked)
    starts = times.starts
    dates = np.unique(starts)
    is_monthly = len(dates) > 2 and (dates == dates.astype("M8[M]")).all()
    is_weekly = len(dates) > 3 and not (np.diff(dates).astype(int) % 7).any()
    period = asked or ("month" if is_monthly else "week" if is_weekly else "day")
    if period != "week":
        starts = starts.astype(_NUMPY_UNITS[period]).astype("M8[D]")
    elif weeks == "january":
        new_year = starts.astype("M8[Y]").astype("M8[D]")
        starts = new_year + np.minimum((starts - new_year).astype(int) // 7, 51) * _WEEK
    elif weeks or not is_weekly:
        days_into_week = (starts.astype(int) + (3 if weeks == "iso" else 4)) % 7  # day 0 was a Thursday
        starts = starts - days_into_week * DAY
    return build_axis(RowTimes(starts, period), row_numbers, period)


def period_edges(dates: np.ndarray, period: str) -> np.ndarray:
    """Return the edges of consecutive periods, from that of the first of the sorted `dates` to that of the last."""
    if period in _NUMPY_UNITS:
        return _calendar_edges(dates.astype(_NUMPY_UNITS[period]))
    if period == "dekad":
        months = _calendar_edges(dates.astype("M8[M]"))
        edges = (months[:, None] + _DEKAD_OFFSETS * DAY).ravel()
    elif _restart_each_january(dates):
        years = _calendar_edges(dates.astype("M8[Y]"))
        edges = np.union1d((years[:, None] + _WEEK * np.arange(52)).ravel(), dates)
    else:
        steps = [*np.diff(dates).astype(int), 7]
        runs = [date + _WEEK * np.arange(max(round(step / 7), 1)) for date, step in zip(dates, steps, strict=True)]
        return np.concatenate([*runs, dates[-1:] + _WEEK])
    return edges[np.searchsorted(edges, dates[0]) : np.searchsorted(edges, dates[-1]) + 2]


def _calendar_edges(periods: np.ndarray) -> np.ndarray:
    """Return the first day of every day, month or year from the first of `periods` to the one after the last."""
    first, last = periods[[0, -1]].astype(int)
    return np.arange(first, last + 2).astype(periods.dtype).astype("M8[D]")


def _restart_each_january(weeks: np.ndarray) -> bool:
    days_into_year = (weeks - weeks.astype("M8[Y]")).astype(int)
    return bool((np.diff(weeks).astype(int) % 7).any() and not (days_into_year % 7).any())


def _keep_one_length(
    starts: np.ndarray, ends: np.ndarray, row_numbers: list[int], asked: str | None
) -> tuple[str, np.ndarray]:
    """Return one period and a mask of its rows, since different lengths overlap: that `asked` for, or the commonest."""
    days = (ends - starts).astype(int)
    masks = {period: (days >= low) & (days <= high) for period, (low, high) in _DAYS_FIRST_TO_LAST.items()}
    counts = {period: len(np.unique(starts[mask])) for period, mask in masks.items()}
    period = asked or max(counts, key=counts.__getitem__)
    if not counts[period]:
        raise InputError(
            f"no row covers a {asked or 'day, week, month or year'}: row {row_numbers[0]} runs from {starts[0]} to "
            f"{ends[0]}."
        )
    if others := int((~masks[period]).sum()):
        warn(f"Rows that cover a {period} are used, and {others:,} of other lengths left out (see {option('period')}).")
    return period, masks[period]


def _infer_period(dates: np.ndarray, row_of: Callable[[np.datetime64], int]) -> str:
    if len(dates) == 1:
        raise InputError(f"it has only one date, {dates[0]}. Say what that covers with {option('period')}.")
    steps = np.diff(dates).astype(int)
    months = dates.astype("M8[M]")
    days_into_month = (dates - months).astype(int)
    if set(days_into_month) == set(_DEKAD_OFFSETS):
        return "dekad"
    end_their_months = ((dates + DAY).astype("M8[M]") > months).all()
    if steps.min() >= 28 and (np.ptp(days_into_month) <= 3 or end_their_months):
        months_apart = np.diff(months).astype(int)
        if not (months_apart % 12).any():
            return "year"
        if months_apart.min() == 1 and (len(steps) < 2 or (steps != 28).any()):
            return "month"
    elif np.mean(steps == 1) >= 0.3:
        return "day"
    elif np.mean((steps >= 6) & (steps <= 9)) >= 0.3:
        return "week"
    raise InputError(
        f"row {row_of(dates[1])}: the dates are about {int(np.median(steps))} days apart, which is not daily, weekly, "
        f"monthly or yearly. If periods are absent, say what each row covers with {option('period')}."
    )


def _move_stray_dates(starts: np.ndarray, dates: np.ndarray, row_of: Callable[[np.datetime64], int]) -> np.ndarray:
    """Return `starts` with a rare date on another weekday moved to the week beside it, if just one such has no row."""
    weekdays = dates.astype(int) % 7
    usual = np.bincount(weekdays).argmax()
    stray = weekdays != usual
    if not 0 < stray.mean() <= 0.05 or (stray[1:] & stray[:-1]).sum() > 2:
        return starts
    for date in dates[stray]:
        week_before = date - (date.astype(int) - usual) % 7 * DAY
        vacant = [week for week in (week_before, week_before + _WEEK) if week not in starts]
        is_next_day = date == dates[-1] and date - DAY in dates  # perhaps the first of the daily counts
        if len(vacant) == 1 and not is_next_day:
            warn(f"Row {row_of(date)}: {date} is out of step, and is taken as the week of {vacant[0]}.")
            starts = np.where(starts == date, vacant[0], starts)
    return starts


def _check_weekly(dates: np.ndarray, row_of: Callable[[np.datetime64], int]) -> None:
    """Refuse dates that are not a whole number of weeks apart, give or take two days."""
    steps = np.diff(dates).astype(int)
    weeks = np.round(steps / 7)
    uneven = (weeks == 0) | (np.abs(steps - 7 * weeks) > 2)
    if uneven.any() and not _restart_each_january(dates):
        first = uneven.argmax()
        raise InputError(
            f"row {row_of(dates[first + 1])}: {dates[first + 1]} is {steps[first]} days after {dates[first]} in a "
            f"weekly table. Correct it, or give {option('period', 'day')} if each row is one day."
        )
