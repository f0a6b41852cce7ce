"""Rows that cover unequal spans, such as weekly totals among daily counts, or a weekend that is reported on Monday.

A `Series` keeps each count whole, with the days that it covers. `find_spans` and `accumulate` give the reader such
rows. An analysis that needs equal periods takes a grid (`finest_grid` or `latest_grid`) and calls `spread`.
"""

import dataclasses
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from dengue_jax.tables.series import DAY, LONGEST_DAYS, Series, weekday_of
from dengue_jax.tables.time.periods import long_rows, period_edges

_WEEK = 7 * DAY
_LATEST_ROWS = 3  # which show how the counts are now reported
_BUSY_WEEK = 21  # cases. If they fall at random, a given day has none 4 % of the time
_WEEKS_OF_ZEROS = 8


class Periods(NamedTuple):
    """Consecutive days, weeks or months. `edges` has each one's first day, and then the day after the last."""

    edges: np.ndarray
    period: str

    def until(self, end: np.datetime64) -> "Periods":
        """Return those that are over by the day `end`."""
        return Periods(self.edges[self.edges <= end], self.period)


def find_spans(daily: Series, closing: bool) -> Series:
    """Return a `daily` series in which each stretch of weekly or monthly values covers its weeks or months.

    A week's date is its first day, or its last if `closing`.
    """
    known = np.isfinite(daily.values)
    dates = daily.starts[known]
    starts, ends = long_rows(dates, closing)
    return _from_rows(daily, starts, ends, daily.values[known])


def accumulate(series: Series) -> Series:
    """Return `series` with each value covering the periods with no value just before it.

    Nothing shows how far back the first value reaches, unless the same weekday has one span in both of the next two
    weeks, as Mondays may. It then has that span too.
    """
    known = np.isfinite(series.values)
    if not known.any():
        return series
    ends = series.ends[known]
    starts = np.append(series.starts[known][0], ends[:-1])
    in_next_weeks = (ends - starts)[np.isin(ends, ends[0] + _WEEK * np.array([1, 2]))]
    if series.period == "day" and series.dated and len(in_next_weeks) == 2 and not np.ptp(in_next_weeks):
        starts[0] = ends[0] - in_next_weeks[0]
    return _from_rows(series, starts, ends, series.values[known])


def _from_rows(series: Series, starts: np.ndarray, ends: np.ndarray, values: np.ndarray) -> Series:
    """Return these rows, among empty ones for what they leave uncovered of the periods of `series`."""
    old_edges = np.append(series.starts, series.ends[-1])
    # An edge is inside a row if more rows have begun before it than have ended by it.
    is_inside_row = np.searchsorted(starts, old_edges, side="left") > np.searchsorted(ends, old_edges, side="right")
    edges = np.unique(np.concatenate([old_edges[~is_inside_row], starts, ends]))
    filled = np.full(len(edges) - 1, np.nan)
    filled[np.searchsorted(edges, starts)] = values
    return dataclasses.replace(series, starts=edges[:-1], ends=edges[1:], values=filled)


def align(groups: Mapping[str, Series]) -> dict[str, Series]:
    """Return the series with empty periods added at their ends, so that all cover the same days."""
    if not any(series.has_spans for series in groups.values()) and _share_periods(groups.values()):
        return dict(groups)
    grid = finest_grid(groups.values())
    aligned = {}
    for name, series in groups.items():
        whole = dataclasses.replace(series, starts=grid.edges[:-1], ends=grid.edges[1:])
        aligned[name] = _from_rows(whole, series.starts, series.ends, series.values)
    return aligned


def _share_periods(groups: Collection[Series]) -> bool:
    first, *others = groups
    return all(np.array_equal(series.starts, first.starts) for series in others)


def finest_grid(groups: Collection[Series]) -> Periods:
    """Return the periods of which every row of every series covers a whole number."""
    period = next(iter(groups)).period
    edges = np.unique(np.concatenate([days for series in groups for days in (series.starts, series.ends[-1:])]))
    if any(series.has_spans for series in groups):
        between = period_edges(edges, period)
        edges = np.union1d(edges, between[between < edges[-1]])
    return Periods(edges, period)


def latest_grid(groups: Collection[Series]) -> Periods:
    """Return the periods in which the latest counts are reported, going back to the first count.

    If the series differ in that, the shortest are taken. The first period may be cut short.
    """
    finest = finest_grid(groups)
    latest = {_latest_period(series): series for series in groups if np.isfinite(series.values).any()}
    period = min(latest, key=LONGEST_DAYS.__getitem__, default=finest.period)
    if period == finest.period:
        return finest
    first, end = finest.edges[[0, -1]]
    if period == "month":
        edges = period_edges(np.array([first, end - DAY]), period)
    else:
        last_reported = latest[period].ends[np.isfinite(latest[period].values)][-1]
        edges = np.arange(first + (last_reported - first) % _WEEK, end + _WEEK, _WEEK)
    return Periods(np.append(first, edges[edges > first]), period)


def _latest_period(series: Series) -> str:
    """Return "week" or "month" if the last rows of a series of days each cover one, and otherwise its own period."""
    known = series.select(np.isfinite(series.values))
    if series.period != "day" or not series.dated or known.lengths[-1] == 1:
        return series.period
    lengths = known.lengths[(known.lengths > 1) | (known.values != 0)]  # an absent week may have become days of zero
    usual = np.quantile(lengths[-_LATEST_ROWS:], 0.5, method="lower")
    return "week" if 6 <= usual <= 9 else "month" if 28 <= usual <= 31 else "day"


def spread(series: Series, grid: Periods) -> Series:
    """Return the cases in each period of `grid`, with each row's shared equally among its days.

    A period is NaN if any of its days has no count.
    """
    starts = grid.edges[:-1]
    ends = grid.edges[1:]
    if np.array_equal(series.starts, starts) and np.array_equal(series.ends, ends):
        return dataclasses.replace(series, period=grid.period)
    offsets = (grid.edges - grid.edges[0]).astype(int)
    totals = np.add.reduceat(series.daily(grid.edges[0], offsets[-1]), offsets[:-1])
    is_whole = np.abs(totals - np.round(totals)) < 1e-9  # as seven sevenths are, but for rounding
    values = np.where(is_whole, np.round(totals), totals)
    edges = np.append(series.starts, series.ends[-1])
    return dataclasses.replace(
        series, starts=starts, ends=ends, values=values, period=grid.period, cuts_row=~np.isin(ends, edges)
    )


def spread_all(groups: Mapping[str, Series], grid: Periods) -> dict[str, Series]:
    """Return `spread` of each series."""
    return {name: spread(series, grid) for name, series in groups.items()}


def row_of_each_period(series: Series, grid: Periods) -> np.ndarray:
    """Return the row of `series` that holds the last day of each period of `grid`, or else the nearest row."""
    return np.minimum(np.searchsorted(series.ends, grid.edges[1:]), len(series.ends) - 1)


def weekdays_of_zeros(series: Series) -> tuple[list[int], np.ndarray]:
    """Find the weekdays that have 0 in many successive weeks of high counts, and so are reported on another day.

    Return those weekdays, and the Mondays of the first and the last week of each such run, in order.
    """
    days = series.select(series.lengths == 1)
    weekdays = weekday_of(days.starts)
    mondays, week_of_day = np.unique(days.starts - weekdays * DAY, return_inverse=True)
    table = np.full((len(mondays), 7), np.nan)
    table[week_of_day, weekdays] = days.values
    is_busy = np.nansum(table, 1) >= _BUSY_WEEK
    if is_busy.sum() < _WEEKS_OF_ZEROS:
        return [], np.array([])
    windows = np.lib.stride_tricks.sliding_window_view(table[is_busy] == 0, _WEEKS_OF_ZEROS, axis=0)
    starts_run = windows.all(-1)  # (first week, weekday)
    first_weeks = np.flatnonzero(starts_run.any(1))
    last_weeks = first_weeks + _WEEKS_OF_ZEROS - 1
    zero_weekdays = np.flatnonzero(starts_run.any(0)).tolist()
    return zero_weekdays, mondays[is_busy][np.union1d(first_weeks, last_weeks)]
