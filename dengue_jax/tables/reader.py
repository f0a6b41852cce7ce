"""The steps from a source to its series, in order."""

import dataclasses
import functools
from typing import Any

import numpy as np

from dengue_jax.errors import InputError, located, warn
from dengue_jax.tables import cumulative, hours, measures, totals, words
from dengue_jax.tables.choose import Choice, choose
from dengue_jax.tables.counts import read_counts, settle_negative
from dengue_jax.tables.grid import Grid, describe, read_grid
from dengue_jax.tables.layout import lay_out
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.overlap import Place
from dengue_jax.tables.periods import Axis, axis_of, axis_of_cases
from dengue_jax.tables.roles import time_columns
from dengue_jax.tables.series import Series
from dengue_jax.tables.table import Table
from dengue_jax.tables.timing import dated_rows, read_minutes, read_times
from dengue_jax.tables.weather import check_climate, read_weather


def read_series(source: Any, kind: str | None = None, selection: TableOptions | None = None) -> Series:
    """Cases, rain or temperature from a path or a pandas object; with no `kind`, whichever it holds.

    The kind "value" is any column of numbers, taken as it stands.
    """
    return _series(source, kind, selection or TableOptions(), by=None)[""]


def read_groups(source: Any, by: str, selection: TableOptions | None = None, kind: str = "cases") -> dict[str, Series]:
    """A series for each value of the column `by`, all on one time axis."""
    return _series(source, kind, selection or TableOptions(), by=by)


def grid_of(source: Any, selection: TableOptions) -> Grid:
    return read_grid(
        source, selection.sheet, encoding=selection.encoding, at=selection.at, delimiter=selection.delimiter
    )


def read_table(source: Any, selection: TableOptions) -> Table:
    """The source's named columns, before any rows are chosen."""
    grid = grid_of(source, selection)
    with located(f"{describe(source)}:"):
        return lay_out(grid, selection)


def _series(source: Any, kind: str | None, selection: TableOptions, by: str | None) -> dict[str, Series]:
    grid = grid_of(source, selection)
    with located(f"{describe(source)}:"):
        if by is None and (exact := _exact(grid, kind, selection)):
            return {"": exact}
        whole = lay_out(grid, selection)
        table = whole.where(selection.conditions())
        roles, time = time_columns(table, selection)
        time -= {selection.value and table.find(selection.value)} - set(roles.values())  # type: ignore[arg-type]
        choices = choose(table, roles, time, kind, selection)
        parts = [_read(choice, whole, roles, time, selection, by) for choice in choices]
        groups = parts[0] if len(parts) == 1 else _mean(parts)
        first = next(iter(groups.values()))
        _settle_gaps({name: one.values for name, one in groups.items()}, first.name, first.period, selection.gaps)
        for one in groups.values() if kind == "cases" else ():
            for at in np.flatnonzero(one.values < 0)[:1]:
                raise InputError(
                    f"the {one.period} of {one.starts[at]} has {one.values[at]:g} cases, which cannot be analysed. "
                    "Give --negative zero or --negative missing."
                )
    origin = " and ".join(f'"{choice.label}"' for choice in choices)
    origin += " by " + (", ".join(f'"{name}"' for name in roles.values()) or "row")
    return {name: dataclasses.replace(one, origin=origin) for name, one in groups.items()}


def _exact(grid: Grid, kind: str | None, selection: TableOptions) -> Series | None:
    wanted = selection.value or selection.variable or (None if kind == "value" else kind)
    names = [name for name in grid.series if wanted in (None, name)]
    others = dataclasses.replace(selection, value=None, variable=None, gaps="missing", negative=None, where=())
    if grid.series and not names and wanted in ("cases", "rain", "temperature"):
        raise InputError(f"it holds {' and '.join(grid.series)}, but {wanted} is needed here.")
    if len(names) != 1 or kind not in (None, "value", names[0]) or others != TableOptions() or selection.where:
        return None
    series = grid.series[names[0]]
    values = series.values
    if series.name == "cases" and selection.negative:
        values = settle_negative(values, selection.negative)
    _settle_gaps({"": values}, series.name, series.period, selection.gaps)
    if kind == "cases" and (values < 0).any():
        raise InputError("it has negative counts. Give --negative zero or --negative missing.")
    return dataclasses.replace(series, name=kind or series.name, values=values)


def _read(
    choice: Choice, whole: Table, roles: dict[str, str], time: set[str], selection: TableOptions, by: str | None
) -> dict[str, Series]:
    if choice.column in roles.values():
        raise InputError(f'--value: "{choice.column}" holds the dates. Name the column of values.')
    table, axis, dated = _on_axis(choice.table, roles, choice.column, selection)
    if axis.period == "dekad" and choice.kind == "cases":
        raise InputError("its rows are thirds of months, which suit only weather. If it is, give --variable.")
    choice = dataclasses.replace(choice, table=table)
    by = by and table.column(by, "--by")
    used = {*time, choice.column}
    chosen = {table.find(name.removesuffix("!")) or name for name in selection.conditions()}
    stacked = set() if selection.count_rows else table.cells.keys() - whole.cells.keys()
    if choice.kind == "cases":
        measures.check_one_subject(table, axis.index, used | chosen | stacked | {by or ""}, selection.count_rows)
        groups = _cases(choice, whole, axis, used, selection, by, roles.get("year"))
    else:
        groups = _weather(choice, whole, axis, used, selection, by, read_minutes(table, roles))
    return {
        name: Series(choice.kind, axis.edges[:-1], axis.edges[1:], group, axis.period, dated)
        for name, group in groups.items()
    }


def _cases(
    choice: Choice, whole: Table, axis: Axis, used: set[str], selection: TableOptions, by: str | None, year: str | None
) -> dict[str, np.ndarray]:
    table = choice.table
    numbers = _some(choice, read_counts(choice, whole, selection))
    if selection.count_rows:  # no row is a total of others, and a period with no row had no case
        places, matrix = totals.by_place(table, [by] if by else [], axis, numbers, "sum", True)
        members = _members(places, [by or ""], by, matrix, apart=True)
        return {name: np.nansum(matrix[rows], 0) for name, rows in members.items()}
    if selection.cumulative is None:
        cumulative.check_heading(choice.label, axis)
    labels = _labels(table, axis.index, used, by)
    places, matrix = totals.by_place(table, labels, axis, numbers, selection.repeats, True)
    if selection.cumulative == "yes":
        matrix = settle_negative(cumulative.differences(matrix, axis), selection.negative)
    groups = _sums(places, matrix, labels, by, selection)
    if selection.cumulative is None:
        cumulative.notice_lone_weeks(matrix, axis, year)
        cumulative.notice(choice.label, matrix, axis)
    return groups


def _weather(
    choice: Choice,
    whole: Table,
    axis: Axis,
    used: set[str],
    selection: TableOptions,
    by: str | None,
    minutes: np.ndarray | None,
) -> dict[str, np.ndarray]:
    table, days = choice.table, np.diff(axis.edges).astype(int)
    if selection.repeats == "sum" and choice.kind == "temperature":
        raise InputError("--repeats sum cannot be used, since temperatures do not add up.")
    slots = axis.index if minutes is None else axis.index * 1441 + minutes
    hourly = len(np.unique(slots)) > 1.5 * len(np.unique(axis.index))
    slots = slots if hourly else axis.index
    # A few rows that come twice do not make places of remarks, such as the state of the sky.
    alone = len(np.unique(slots)) > 0.99 * len(slots)
    labels = _labels(table, slots, set(table.cells) if alone and hourly else used, by)
    numbers, add = read_weather(choice, whole, selection, days[axis.index], hourly)
    _some(choice, numbers)
    if hourly and minutes is not None:
        readings = hours.Readings(totals.places_of(table, labels)[1], axis.index, minutes)
        kept, numbers = hours.into_days(table, readings, numbers, add, selection.cumulative)
        table, axis = table.keep(kept), dataclasses.replace(axis, index=axis.index[kept])
    places, matrix = totals.by_place(table, labels, axis, numbers, selection.repeats, False)
    if selection.cumulative == "yes" and not hourly:
        matrix = cumulative.differences(matrix, axis)
        if choice.kind != "rain" or (matrix < 0).any():
            raise InputError(f'--cumulative: "{choice.label}" is no running total of rain. Leave it out.')
    groups = {}
    for name, rows in _members(places, labels, by, matrix, apart=True).items():
        if len(rows) > 1:
            one, other = places[rows[0]], places[rows[1]]
            label, value = next((label, a) for label, a, b in zip(labels, one, other, strict=True) if a != b)
            raise InputError(
                f'it has {len(rows)} series of weather, which differ in "{label}". If that is a place or a '
                f'variable, choose one, as in --where "{label}={value}".'
            )
        groups[name] = matrix[rows[0]]
        if choice.kind == "rain" and selection.cumulative is None and len(days) > 12:
            cumulative.notice(choice.label, matrix[rows], axis)
        check_climate(choice, groups[name], days, selection)
    return groups


def _some(choice: Choice, numbers: np.ndarray) -> np.ndarray:
    if np.isnan(numbers).all():
        raise InputError(f'"{choice.label}" has no values. Choose another column with --value.')
    return numbers


def _mean(parts: list[dict[str, Series]]) -> dict[str, Series]:
    """The mean of several temperatures, in the periods that they all cover."""
    means = {}
    for name in (name for name in parts[0] if all(name in part for part in parts)):
        series = [part[name] for part in parts]
        shared = functools.reduce(np.intersect1d, (one.starts for one in series))
        if len(shared):
            series = [one.between(shared[0], shared[-1]) if len(one.starts) > len(shared) else one for one in series]
            means[name] = dataclasses.replace(series[0], values=np.mean([one.values for one in series], 0))
    if all(np.isnan(one.values).all() for one in means.values()):
        raise InputError("the lowest and highest temperatures share no date. Choose one with --value.")
    return means


def read_attribute(
    source: Any, column: str, by: str | None = None, selection: TableOptions | None = None
) -> dict[str, float]:
    """Each group's median over time of a column such as population, summed over places. No `by`: the key ""."""
    selection = selection or TableOptions()
    table = read_table(source, selection)
    with located(f"{describe(source)}:"):
        table = table.where(selection.conditions())
        roles, time = time_columns(table, selection)
        column, by = table.column(column, "the attribute"), by and table.column(by, "--by")
        table, axis, _ = _on_axis(table, roles, column, selection)
        numbers = table.numbers(column, selection.decimal, whole=True)
        amounts = {name for name in table.cells if table.is_numeric(name) and not words.has(words.CODE, name)}
        used = set(table.cells) if selection.count_rows else {*time, column, *amounts}
        labels = _labels(table, axis.index, used, by)
        places, matrix = totals.by_place(table, labels, axis, numbers, None, False)
        for row in (row for row in matrix if not np.isnan(row).all()):  # it holds where a place has no row
            row[np.isnan(row)] = np.nanmedian(row)
        groups = _sums(places, matrix, labels, by, selection, quiet=True)
        for name in (name for name, group in groups.items() if np.isnan(group).all()):
            raise InputError(f'"{column}" has no value{f" for {name}" if name else ""}.')
        return {name: float(np.nanmedian(group)) for name, group in groups.items()}


def _on_axis(table: Table, roles: dict[str, str], value: str, selection: TableOptions) -> tuple[Table, Axis, bool]:
    table = table.replaced(value, words.codes(selection.missing), "")
    table = dated_rows(table, roles, value)
    times = read_times(table, roles, value, selection)
    if selection.count_rows:
        axis = axis_of_cases(times, table.rows, selection.period, selection.weeks)
    else:
        axis = axis_of(times, table.rows, selection.period)
    if selection.year is not None and ("date" in roles or "year" in roles):
        warn("--year is not used, since the table has its own years.")
    kept = axis.index >= 0
    return table.keep(kept), dataclasses.replace(axis, index=axis.index[kept]), times.dated


def _labels(table: Table, slots: np.ndarray, used: set[str], by: str | None) -> list[str]:
    if table.across:  # columns of other measures, such as deaths, say nothing of place
        later = list(table.cells)[1:]
        used = used | {name for name in later if table.is_numeric(name) and not words.has(words.CODE, name)}
    labels = totals.label_columns(table, slots, used)
    return [*labels, by] if by and by not in labels else labels


def _members(
    places: list[Place], labels: list[str], by: str | None, matrix: np.ndarray, apart: bool
) -> dict[str, list[int]]:
    """The places in each group."""
    members: dict[str, list[int]] = {}
    for number, place in enumerate(places):
        members.setdefault(place[labels.index(by)] if by else "", []).append(number)
    return totals.without_totals(members, matrix, apart) if by else members


def _sums(
    places: list[Place],
    matrix: np.ndarray,
    labels: list[str],
    by: str | None,
    selection: TableOptions,
    quiet: bool = False,
) -> dict[str, np.ndarray]:
    apart = selection.places == "sum"
    return {
        name: totals.add_up([places[row] for row in rows], matrix[rows], labels, apart, quiet)
        for name, rows in _members(places, labels, by, matrix, apart).items()
    }


def _settle_gaps(groups: dict[str, np.ndarray], kind: str, period: str, gaps: str) -> None:
    missing = sum(int(np.isnan(group).sum()) for group in groups.values())
    if not missing:
        return
    counted = f"{missing:,} {period}s have" if missing > 1 else f"1 {period} has"
    if gaps == "zero" and kind != "temperature":
        warn(f"{counted} no value, taken as zero.")
        for group in groups.values():
            group[np.isnan(group)] = 0
    else:
        remedy = " If that means no cases, give --gaps zero." if kind == "cases" else ""
        warn(f"{counted} no value for {kind}, taken as missing.{remedy}")
