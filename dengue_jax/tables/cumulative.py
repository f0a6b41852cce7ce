"""Running totals: noticing them, and taking their differences."""

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables.periods import Axis
from dengue_jax.tables.words import CUMULATIVE, has

_LONG = 6  # rises without a fall, which new counts seldom show


def _years(axis: Axis) -> np.ndarray:
    """The year of each period's middle, as weeks are numbered."""
    return (axis.edges[:-1] + np.diff(axis.edges) // 2).astype("M8[Y]").astype(int)


def check_heading(label: str, axis: Axis) -> None:
    if has(CUMULATIVE, label) and axis.period != "year":
        raise InputError(
            f'"{label}" seems to be a running total. Give --cumulative yes to take its differences, or no.'
        )


def notice(label: str, matrix: np.ndarray, axis: Axis) -> None:
    """Warn if no place's values fall, or hardly ever, within a year."""
    places, periods = np.nonzero(~np.isnan(matrix))
    within = (np.diff(places) == 0) & ((np.diff(_years(axis)[periods]) == 0) | (axis.period == "year"))
    steps = np.diff(matrix[places, periods])[within]
    rises = int((steps > 0).sum())
    if rises >= _LONG and len(set(periods)) > 2 and (steps < 0).sum() <= rises // 15:
        warn(f'"{label}" keeps rising, so it may be cumulative. If it is a running total, give --cumulative yes.')


def notice_lone_weeks(matrix: np.ndarray, axis: Axis, year: str | None) -> None:
    """Bulletins give each place one row a year, with the last week that its total takes in."""
    places, periods = np.nonzero(~np.isnan(matrix))
    years = _years(axis)[periods]
    if axis.period == "week" and len(np.unique(places * 1000 + years)) == len(places):
        remedy = f' To read them as years, give --date "year={year}".' if year else ""
        warn(f"No place has two weeks of one year, so the counts may be cumulative for the year to date.{remedy}")


def differences(matrix: np.ndarray, axis: Axis) -> np.ndarray:
    """What is new in each period, for each place. Totals that fall by half at a new year restart every year."""
    years, new = _years(axis), np.full_like(matrix, np.nan)
    known = [np.flatnonzero(~np.isnan(row)) for row in matrix]
    yearly = any(
        ((np.diff(years[at]) > 0) & (row[at][1:] < row[at][:-1] / 2)).any()
        for row, at in zip(matrix, known, strict=True)
    )
    for row, out, at in zip(matrix, new, known, strict=True):
        anew = yearly & (np.diff(years[at], prepend=years[at[:1]]) > 0)
        out[at] = np.where(anew, row[at], np.diff(row[at], prepend=0))
        if (np.diff(at) > 1).any():
            warn("After a gap in a running total, all that is new goes to the next period with a value.")
        if len(at) > 1 and out[at[0]] > 3 * out[at[1:]].max():
            warn("A running total's first value takes in earlier periods, so it is taken as missing.")
            out[at[0]] = np.nan
    return new
