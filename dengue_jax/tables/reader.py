"""The steps from a source to its series, in order."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dengue_jax.errors import InputError, located, warn
from dengue_jax.spelling import option
from dengue_jax.tables import spans, words
from dengue_jax.tables.counts.cases import read_cases, settle_negative, sum_groups
from dengue_jax.tables.counts.panel import build_panel, find_labels
from dengue_jax.tables.formats.sources import TableSource, describe, read_grid
from dengue_jax.tables.layout.reshape import lay_out
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.series import DAY, KINDS, WEEKDAYS, Series
from dengue_jax.tables.table import Grid, Table, ValueColumn
from dengue_jax.tables.time.outliers import warn_of_outlying_dates
from dengue_jax.tables.time.periods import TimeAxis, build_axis, build_line_list_axis
from dengue_jax.tables.time.roles import TimeColumns, find_time_columns
from dengue_jax.tables.time.starts import RowTimes, drop_undated_rows, read_times
from dengue_jax.tables.variables import choose_variables
from dengue_jax.tables.weather.readings import read_weather


def read_series(source: TableSource, kind: str | None = None, options: TableOptions | None = None) -> Series:
    """Return the source's "cases", "rain" or "temperature"; with no `kind`, whichever it holds.

    The kind "value" is any column of numbers, taken as it stands.
    """
    return _read(source, kind, options or TableOptions(), by=None)[""]


def read_groups(
    source: TableSource, by: str, options: TableOptions | None = None, kind: str = "cases"
) -> dict[str, Series]:
    """Return a series for each value of the column `by`, all on one time axis."""
    return _read(source, kind, options or TableOptions(), by)


def read_cells(source: TableSource, options: TableOptions) -> Grid:
    """Return the source's cells, before its header is looked for."""
    return read_grid(source, options.sheet, encoding=options.encoding, at=options.at, delimiter=options.delimiter)


def read_table(source: TableSource, options: TableOptions) -> Table:
    """Return the source's named columns, before any rows are chosen."""
    grid = read_cells(source, options)
    with located(f"{describe(source)}:"):
        return lay_out(grid, options)


def _read(source: TableSource, kind: str | None, options: TableOptions, by: str | None) -> dict[str, Series]:
    """Return the series of each group. Without `by` there is one, under the key ""."""
    grid = read_cells(source, options)
    with located(f"{describe(source)}:"):
        series = None if by else _series_already_read(grid, kind, options)
        groups = {"": series} if series else _series_from_cells(grid, kind, options, by)
        groups = _settle_gaps(groups, options.gaps)
        if kind == "cases":
            for series in groups.values():
                _check_not_negative(series)
        if not options.period:
            _warn_of_weekdays_of_zeros(groups, options)
    return groups


def _series_from_cells(grid: Grid, kind: str | None, options: TableOptions, by: str | None) -> dict[str, Series]:
    unfiltered = lay_out(grid, options)
    table = unfiltered.where(options.conditions(), options.date_order)
    time = find_time_columns(table, options)
    if options.value:  # a column that is asked for holds values, even if they look like years or steps
        time = time.without(table.find(options.value))
    variables = choose_variables(table, time, kind, options)
    parts = [_read_variable(variable, unfiltered, time, options, by) for variable in variables]
    groups = parts[0] if len(parts) == 1 else _average_temperatures(parts)

    values_from = " and ".join(f'"{variable.label}"' for variable in variables)
    dates_from = ", ".join(f'"{name}"' for name in time.roles.values()) or "row"
    origin = f"{values_from} by {dates_from}"
    return {name: dataclasses.replace(series, origin=origin) for name, series in groups.items()}


def _read_variable(
    variable: ValueColumn, unfiltered: Table, time: TimeColumns, options: TableOptions, by: str | None
) -> dict[str, Series]:
    misused = [name for name in time.roles.values() if name == variable.column or name not in variable.table.cells]
    if misused:
        raise InputError(f'{option("value")}: "{misused[0]}" holds the dates. Name the column of values.')
    table, axis = _place_in_time(variable.table, time, variable.column, options, variable.kind == "cases")
    if axis.period == "dekad" and variable.kind == "cases":
        raise InputError(
            f"its rows are thirds of months, which suit only weather. If it is, give {option('variable')}."
        )
    variable = dataclasses.replace(variable, table=table)
    by = by and table.column(by, option("by"))
    read_values = read_cases if variable.kind == "cases" else read_weather
    groups = read_values(variable, unfiltered, time, axis, options, by)
    series = {name: _as_series(variable.kind, axis, values) for name, values in groups.items()}
    if axis.may_have_spans and options.gaps != "accumulate":
        series = spans.align({name: spans.find_spans(each, axis.closing) for name, each in series.items()})
    if any(each.has_spans for each in series.values()):
        _warn_of_spans(series, is_inferred=axis.may_have_spans)
    return series


def _as_series(kind: str, axis: TimeAxis, values: np.ndarray) -> Series:
    """Return the `values` on `axis`, with the two parts of any week that a new year cuts joined."""
    edges = axis.edges
    if axis.seams:
        firsts = np.flatnonzero(~np.isin(edges[:-1], axis.seams))
        known_days = np.diff(edges).astype(int) * np.isfinite(values)
        days = np.add.reduceat(known_days, firsts)
        if ((days > 0) & (days < 7)).any():
            warn("A week at a new year has a value for only one of its two parts, which stands for the whole.")
        if kind not in ("cases", "rain"):
            values = values * known_days / np.repeat(np.maximum(days, 1), np.diff(firsts, append=len(values)))
        values = np.where(days > 0, np.add.reduceat(np.nan_to_num(values), firsts), np.nan)
        edges = np.append(edges[firsts], edges[-1])
    return Series(kind, edges[:-1], edges[1:], values, axis.period, axis.dated)


def _warn_of_spans(groups: dict[str, Series], is_inferred: bool) -> None:
    series = next(each for each in groups.values() if each.has_spans)
    long = series.select(series.lengths > 1)
    finding = (
        f"The rows cover unequal spans: {len(long.starts):,} of them, between {long.starts[0]} and "
        f"{long.ends[-1] - DAY}, each hold the cases of up to {long.lengths.max()} days."
    )
    if is_inferred:
        finding += (
            " That is how their dates are spaced, if a week is dated by its first day (or its last, where the heading "
            "says so). If instead each row holds the days since the row before it, give "
            f"{option('gaps', 'accumulate')}; if each is a single day, give {option('period', 'day')}."
        )
    warn(finding)


def _place_in_time(
    table: Table, time: TimeColumns, column: str, options: TableOptions, may_have_spans: bool
) -> tuple[Table, TimeAxis]:
    """Return the rows that have a period, and the axis that they lie on. `column` holds the values."""
    table = table.replace_cells(column, words.split_codes(options.missing), "")
    table = drop_undated_rows(table, time, column)
    times = read_times(table, time, column, options)
    if times.dated:
        warn_of_outlying_dates(table, time, times.starts)
    if options.count_rows:
        axis = build_line_list_axis(times, table.row_numbers, options.period, options.weeks)
    else:
        axis = _axis_of_totals(times, table.row_numbers, options, may_have_spans)
    if options.year is not None and time.roles.keys() & {"date", "year"}:
        warn(f"{option('year')} is not used, since the table has its own years.")
    on_axis = axis.index >= 0
    return table.keep(on_axis), axis.keep(on_axis)


def _axis_of_totals(times: RowTimes, row_numbers: list[int], options: TableOptions, may_have_spans: bool) -> TimeAxis:
    """Return the axis of rows that are not single cases. Rows that accumulate need no regular spacing."""
    try:
        return build_axis(times, row_numbers, options.period, may_have_spans)
    except InputError:
        has_only_dates = times.period is None and times.ends is None and len(np.unique(times.starts)) > 1
        if options.gaps != "accumulate" or options.period or not has_only_dates:
            raise
        return build_axis(times, row_numbers, "day")


def _average_temperatures(parts: list[dict[str, Series]]) -> dict[str, Series]:
    """Return each group's mean of several temperatures, in the periods that they all cover."""
    means = {}
    for name in parts[0]:
        if not all(name in part for part in parts):
            continue
        members = [part[name] for part in parts]
        shared = functools.reduce(np.intersect1d, (series.starts for series in members))
        if len(shared):
            members = [
                series.between(shared[0], shared[-1]) if len(series.starts) > len(shared) else series
                for series in members
            ]
            means[name] = dataclasses.replace(members[0], values=np.mean([series.values for series in members], 0))
    if all(np.isnan(series.values).all() for series in means.values()):
        raise InputError(f"the lowest and highest temperatures share no date. Choose one with {option('value')}.")
    return means


def _series_already_read(grid: Grid, kind: str | None, options: TableOptions) -> Series | None:
    """Return the series of a result of `read`, unless the options ask for its cells to be interpreted afresh."""
    asked = {kind, options.value, options.variable} - {None, "value"}
    if grid.series and kind in KINDS and asked == {kind} and kind not in grid.series:
        raise InputError(f"it holds {' and '.join(grid.series)}, but {kind} is needed here.")
    candidates = [series for name, series in grid.series.items() if asked <= {name}]
    if len(candidates) != 1 or options.conditions() or options.period not in (None, candidates[0].period):
        return None
    others = dataclasses.replace(
        options, value=None, variable=None, where=(), period=None, gaps="missing", negative=None
    )
    if others != TableOptions():
        return None
    series = candidates[0]
    if series.name == "cases" and options.negative:
        series = dataclasses.replace(series, values=settle_negative(series.values, options.negative))
    if np.isnan(series.values).all():
        raise InputError(f'"{series.name}" has no values.')
    return dataclasses.replace(series, name=kind or series.name)


def _settle_gaps(groups: dict[str, Series], gaps: str) -> dict[str, Series]:
    """Return the series with the periods that have no value treated as `gaps` says, and warn of those."""
    first = next(iter(groups.values()))
    kind = first.name
    count = _count_gaps(groups)
    if count and gaps == "accumulate" and kind in ("cases", "rain"):
        groups = spans.align({name: spans.accumulate(series) for name, series in groups.items()})
        if any(series.has_spans for series in groups.values()):
            longest = max(series.lengths.max() for series in groups.values())
            warn(f"Each row holds the {kind} of any gap before it. The longest covers {longest:,} days.")
        count = _count_gaps(groups)
    if not count:
        return groups
    subject = f"{count:,} {first.period}s have" if count > 1 else f"1 {first.period} has"
    if gaps == "zero" and kind != "temperature":
        warn(f"{subject} no value, taken as zero.")
        return {name: dataclasses.replace(each, values=np.nan_to_num(each.values)) for name, each in groups.items()}
    remedy = ""
    if kind == "cases" and gaps == "missing":
        remedy = (
            f" If that means no cases, give {option('gaps', 'zero')}. If the next row holds their cases, as after a "
            f"weekend, give {option('gaps', 'accumulate')}."
        )
    warn(f"{subject} no value for {kind}, taken as missing.{remedy}")
    if remedy and any(map(_ends_in_weekly_steps, groups.values())):
        warn(
            "The last rows are a week apart, but too few to show a change to weekly totals, so each is read as one "
            "day's count. If they are totals, date each by its week's last day, and give "
            f"{option('gaps', 'accumulate')}."
        )
    return groups


def _warn_of_weekdays_of_zeros(groups: dict[str, Series], options: TableOptions) -> None:
    """Warn, of the first series in which it shows, that some weekdays' cases seem to be reported on other days."""
    for series in groups.values():
        if series.name != "cases" or series.period != "day" or not series.dated:
            continue
        weekdays, mondays = spans.weekdays_of_zeros(series)
        if not weekdays:
            continue
        if options.count_rows:
            remedy = option("period", "week")
        elif options.gaps == "zero":
            remedy = f"{option('gaps', 'accumulate')} instead"
        elif len(weekdays) == 6:  # weekly totals, which their dates then show
            remedy = option("missing", "0")
        else:
            remedy = f"{option('missing', '0')} and {option('gaps', 'accumulate')}"
        warn(
            f"From {mondays[0]} to {mondays[-1] + 6 * DAY}, week after week has many cases but none on "
            f"{', '.join(WEEKDAYS[day] for day in weekdays)}. Each count is read as one day's. If it also "
            f"holds the cases of those days, give {remedy}. If not, {option('period', 'day')} says so."
        )
        return


def _ends_in_weekly_steps(series: Series) -> bool:
    known = series.select(np.isfinite(series.values))
    steps = np.diff(known.starts[-2:])
    return series.period == "day" and len(steps) == 1 and steps[0] == 7 * DAY and known.lengths[-1] == 1


def _count_gaps(groups: dict[str, Series]) -> int:
    """Return the periods with no value, in all the series together."""
    count = 0
    for series in groups.values():
        empty = np.isnan(series.values)
        count += int(series.lengths[empty].sum() if series.period == "day" else empty.sum())
    return count


def _check_not_negative(series: Series) -> None:
    negative = series.values < 0
    if negative.any():
        first = negative.argmax()
        raise InputError(
            f"the {series.period} of {series.starts[first]} has {series.values[first]:g} cases, which cannot be "
            f"analysed. Give {option('negative', 'zero')} or {option('negative', 'missing')}."
        )


def read_attribute(
    source: TableSource, column: str, by: str | None = None, options: TableOptions | None = None
) -> dict[str, float]:
    """Return each group's median over time of a column such as population, summed over places.

    Without `by` there is one group, under the key "".
    """
    options = options or TableOptions()
    table = read_table(source, options)
    with located(f"{describe(source)}:"):
        table = table.where(options.conditions(), options.date_order)
        time = find_time_columns(table, options)
        column = table.column(column, "the attribute")
        by = by and table.column(by, option("by"))
        table, axis = _place_in_time(table, time, column, options, may_have_spans=True)
        values = table.numbers(column, options.decimal, whole=True)
        not_labels = set(table.cells) if options.count_rows else {*time.names, column, *table.amounts()}
        labels = find_labels(table, axis.index, not_labels, by)
        panel = build_panel(table, labels, axis, values, repeats=None, are_counts=False)
        for place in panel.values:  # an attribute holds in the periods for which a place has no row
            if not np.isnan(place).all():
                place[np.isnan(place)] = np.nanmedian(place)
        medians = {}
        for name, sums in sum_groups(panel, by, disjoint=options.places == "sum", quiet=True).items():
            if np.isnan(sums).all():
                raise InputError(f'"{column}" has no value{f" for {name}" if name else ""}.')
            medians[name] = float(np.nanmedian(sums))
        return medians


class Records(NamedTuple):
    """Observations on any dates, such as those of surveys. Each field has an entry for each row."""

    labels: list[tuple[str, ...]]
    dates: np.ndarray
    values: np.ndarray
    trials: np.ndarray


def read_records(source: TableSource, options: TableOptions, trials: str | None, labels: Sequence[str]) -> Records:
    """Return each row's cells in the columns `labels`, first day, value, and `trials` (or else its value again)."""
    table = read_table(source, options)
    with located(f"{describe(source)}:"):
        table = table.where(options.conditions(), options.date_order)
        trials = trials and table.column(trials, option("trials"))
        value = options.value and table.column(options.value, option("value"))
        others = {name: cells for name, cells in table.cells.items() if name not in (value, trials, *labels)}
        time = find_time_columns(dataclasses.replace(table, cells=others), options)
        candidates = (
            [value] if value else [name for name in others if name not in time.names and table.is_numeric(name)]
        )
        if len(candidates) != 1:
            raise InputError(f"say which column has the values, with {option('value')}.")
        for name in (candidates[0], trials or candidates[0]):
            table = table.replace_cells(name, words.split_codes(options.missing), "")
        table = drop_undated_rows(table, time, candidates[0])
        times = read_times(table, time, candidates[0], options) if time.roles else None
        if times is None or not times.dated:
            raise InputError(f"it needs a column of dates. Name it with {option('date')}.")
        values = table.numbers(candidates[0], options.decimal, whole=bool(trials))
        tested = table.numbers(trials, options.decimal, whole=True) if trials else values
        rows = [tuple(table.cells[name][row] for name in labels) for row in range(len(values))]
        occasions = list(zip(rows, times.starts, strict=True))
        for name in others.keys() - {*time.names, *candidates}:
            if len(set(zip(occasions, table.cells[name], strict=True))) > len(set(occasions)):
                warn(
                    f'rows of one date differ in "{name}", which is not used: each is taken as a measure of the same '
                    f"thing. If it holds ages or patches, name it in {option('columns')}."
                )
        return Records(rows, times.starts, values, tested)
