"""The steps from a source to its series, in order."""

import dataclasses
from typing import Any

import numpy as np

from dengue_jax.errors import InputError, located, warn
from dengue_jax.tables import totals, values, words
from dengue_jax.tables.choose import Choice, choose
from dengue_jax.tables.grid import describe, read_grid
from dengue_jax.tables.layout import lay_out
from dengue_jax.tables.periods import Axis, axis_of
from dengue_jax.tables.series import Selection, Series
from dengue_jax.tables.table import Table
from dengue_jax.tables.timing import dated_rows, read_times, time_columns


def read_series(source: Any, kind: str | None = None, selection: Selection | None = None) -> Series:
    """Cases, rain or temperature from a path or a pandas object; with no `kind`, whichever it holds.

    The kind "value" is any column of numbers, taken as it stands.
    """
    return _series(source, kind, selection or Selection(), by=None)[""]


def read_groups(
    source: Any, by: str, selection: Selection | None = None, kind: str = "cases"
) -> dict[str, Series]:
    """A series for each value of the column `by`, all on one time axis."""
    return _series(source, kind, selection or Selection(), by=by)


def _series(source: Any, kind: str | None, selection: Selection, by: str | None) -> dict[str, Series]:
    grid = read_grid(source, selection.sheet, encoding=selection.encoding, at=selection.at)
    with located(f"{describe(source)}:"):
        whole = lay_out(grid)
        table = whole.where(selection.conditions())
        roles, time = time_columns(table, selection.date)
        time -= {selection.value and table.find(selection.value)} - set(roles.values())  # type: ignore[arg-type]
        choice = choose(table, time, kind, selection.value, selection.unit)
        if choice.column in roles.values():
            raise InputError(f'--value: "{choice.column}" holds the dates. Name the column of values.')
        table, axis, dated = _on_axis(choice.table, roles, choice.column, selection)
        choice = dataclasses.replace(choice, table=table)
        used = {*time, choice.column}
        chosen = {table.column(name, "--where") for name in selection.conditions()}
        totals.check_one_subject(table, used | chosen | {(by and table.column(by, "--by")) or ""})
        if choice.kind == "cases":
            numbers = values.counts(choice, selection, values.dash_is_zero(whole, choice.column))
        else:
            numbers = values.weather(choice, selection, np.diff(axis.edges).astype(int)[axis.index])
        if np.isnan(numbers).all():
            raise InputError(f'"{choice.label}" has no values. Choose another column with --value.')
        groups = _groups(choice, axis, numbers, used, by)
        _settle_gaps(groups, choice.kind, axis.period, selection.gaps)
    origin = f'"{choice.label}" by ' + (", ".join(f'"{name}"' for name in roles.values()) or "row")
    return {
        name: Series(choice.kind, axis.edges[:-1], axis.edges[1:], group, axis.period, dated, origin)
        for name, group in groups.items()
    }


def read_attribute(
    source: Any, column: str, by: str | None = None, selection: Selection | None = None
) -> dict[str, float]:
    """Each group's median over time of a column such as population, summed over places. No `by`: the key ""."""
    selection = selection or Selection()
    grid = read_grid(source, selection.sheet, encoding=selection.encoding, at=selection.at)
    with located(f"{describe(source)}:"):
        table = lay_out(grid).where(selection.conditions())
        roles, time = time_columns(table, selection.date)
        column = table.column(column, "the attribute")
        table, axis, _ = _on_axis(table, roles, column, selection)
        numbers = table.numbers(column, selection.decimal, whole=True)
        choice = Choice(table, column, column, "cases")
        measures = {
            name for name in table.cells if table.is_numeric(name) and not words.has(words.CODE, name)
        }
        groups = _groups(choice, axis, numbers, {*time, column, *measures}, by, steady=True)
        for name in (name for name, group in groups.items() if np.isnan(group).all()):
            raise InputError(f'"{column}" has no value{f" for {name}" if name else ""}.')
        return {name: float(np.nanmedian(group)) for name, group in groups.items()}


def _on_axis(
    table: Table, roles: dict[str, str], value: str, selection: Selection
) -> tuple[Table, Axis, bool]:
    table = dated_rows(table, roles, value)
    times = read_times(table, roles, value, selection)
    axis = axis_of(times, table.rows, selection.period)
    if selection.year is not None and ("date" in roles or "year" in roles):
        warn("--year is not used, since the table has its own years.")
    kept = axis.index >= 0
    return table.keep(kept), dataclasses.replace(axis, index=axis.index[kept]), times.dated


def _groups(
    choice: Choice, axis: Axis, numbers: np.ndarray, used: set[str], by: str | None, steady: bool = False
) -> dict[str, np.ndarray]:
    """Each group's value in each period. A `steady` value holds in periods where its place has no row."""
    table = choice.table
    if table.across:  # columns of other measures, such as deaths, say nothing of place
        order = list(table.cells)
        used = used | {
            name for name in order[1:] if table.is_numeric(name) and not words.has(words.CODE, name)
        }
    labels = totals.label_columns(table, axis.index, used)
    by = by and table.column(by, "--by")
    if by and by not in labels:
        labels.append(by)
    places, matrix = totals.by_place(table, labels, axis.index, numbers, len(axis.edges) - 1)
    if steady:
        for row in matrix[:]:
            if not np.isnan(row).all():
                row[np.isnan(row)] = np.nanmedian(row)
    members: dict[str, list[int]] = {}
    for number, place in enumerate(places):
        members.setdefault(place[labels.index(by)] if by else "", []).append(number)
    if by:
        members = totals.without_totals(members, matrix)
    groups = {}
    for name, rows in members.items():
        if choice.kind != "cases" and len(rows) > 1:
            one, other = places[rows[0]], places[rows[1]]
            label, value = next((label, a) for label, a, b in zip(labels, one, other, strict=True) if a != b)
            raise InputError(
                f'it has weather for {len(rows)} places. Choose one, as in --where "{label}={value}".'
            )
        groups[name] = totals.add_up([places[row] for row in rows], matrix[rows], labels, quiet=steady)
    return groups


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
