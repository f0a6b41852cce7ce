"""From a column of weather to a value for each period, with several readings a day combined into days."""

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.spelling import option
from dengue_jax.tables.counts.panel import (
    Panel,
    build_panel,
    difference_running_totals,
    find_labels,
    find_places,
    split_groups,
    warn_if_cumulative,
)
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.table import Table, ValueColumn
from dengue_jax.tables.time.periods import TimeAxis
from dengue_jax.tables.time.roles import TimeColumns
from dengue_jax.tables.time.starts import read_minutes
from dengue_jax.tables.weather.values import PACKING_NOISE, check_climate, read_values

_MINUTES = 1441  # from 00:00 to 24:00, both included


def read_weather(
    variable: ValueColumn, unfiltered: Table, time: TimeColumns, axis: TimeAxis, options: TableOptions, by: str | None
) -> dict[str, np.ndarray]:
    """Return each group's weather, of shape (periods,). `unfiltered` is the table before any rows were chosen."""
    if options.repeats == "sum" and variable.kind == "temperature":
        raise InputError(f"{option('repeats', 'sum')} cannot be used, since temperatures do not add up.")
    table = variable.table
    days = np.diff(axis.edges).astype(int)
    minutes = read_minutes(table, time)
    instants = axis.index if minutes is None else axis.index * _MINUTES + minutes
    instant_count = len(np.unique(instants))
    is_hourly = instant_count > 1.5 * len(np.unique(axis.index))
    if is_hourly and instant_count > 0.99 * len(instants):
        # A few rows that come twice do not make places of remarks, such as the state of the sky.
        labels = [by] if by else []
    else:
        labels = find_labels(table, instants if is_hourly else axis.index, {*time.names, variable.column}, by)
    values, are_amounts = read_values(variable, unfiltered, options, days[axis.index], is_hourly)
    variable.check_not_empty(values)
    if is_hourly and minutes is not None:
        kept, values = _combine_into_days(table, labels, axis.index, minutes, values, are_amounts, options.cumulative)
        table = table.keep(kept)
        axis = axis.keep(kept)
    panel = build_panel(table, labels, axis, values, options.repeats, are_counts=False)
    if options.cumulative == "yes" and not is_hourly:
        panel = difference_running_totals(panel, axis)
        if variable.kind != "rain" or (panel.values < 0).any():
            raise InputError(f'{option("cumulative")}: "{variable.label}" is no running total of rain. Leave it out.')
    groups = {}
    for name, group in split_groups(panel, by).items():
        _check_one_station(group)
        if variable.kind == "rain" and options.cumulative is None and len(days) > 12:
            warn_if_cumulative(variable.label, group, axis)
        if not options.unit:
            check_climate(variable, group.values[0], days)
        groups[name] = group.values[0]
    return groups


def _check_one_station(group: Panel) -> None:
    if len(group.places) > 1:
        cells = zip(group.labels, group.places[0], group.places[1], strict=True)
        label, value = next((label, first) for label, first, second in cells if first != second)
        raise InputError(
            f'it has {len(group.places)} series of weather, which differ in "{label}". If that is a place or a '
            f"variable, choose one, as in {option('where', {label: value})}."
        )


def _combine_into_days(
    table: Table,
    labels: list[str],
    days: np.ndarray,
    minutes: np.ndarray,
    values: np.ndarray,
    are_amounts: bool,
    cumulative: str | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the rows that stand for a place's day, and the day's sum of amounts or mean of anything else.

    `days`, `minutes` and `values` have the shape (rows,).
    """
    _, places = find_places(table, labels)
    order = np.lexsort((minutes, days, places))
    places, days, minutes, values = (column[order] for column in (places, days, minutes, values))
    opens_day = np.append(True, (np.diff(places) != 0) | (np.diff(days) != 0))
    repeats_time = ~opens_day & np.append(False, np.diff(minutes) == 0)
    change = np.append(np.nan, np.abs(np.diff(values)))
    conflicts = repeats_time & (change > 0)
    if conflicts.mean() > 0.01:  # an hour comes twice when the clocks go back
        first = table.row_numbers[order[conflicts.argmax() - 1]]
        second = table.row_numbers[order[conflicts.argmax()]]
        raise InputError(
            f"rows {first} and {second} differ for one time and place. Choose rows with {option('where')}."
        )
    values = np.where(repeats_time & (change == 0), np.nan, values)
    if are_amounts:
        values = _rain_since_last_reading(values, places, minutes, cumulative)

    day_of_reading = opens_day.cumsum() - 1
    counts = np.bincount(day_of_reading, ~np.isnan(values))
    sums = np.bincount(day_of_reading, np.nan_to_num(values))
    usual = int(np.quantile(counts[counts > 0], 0.75, method="higher"))
    warn(f"The {usual} readings of each day are {'added up' if are_amounts else 'averaged'}.")
    if are_amounts and 1 < usual < 23:
        remedy = f"If it is an hour's, add /hr to {option('unit')}, as in mm/hr."
        warn(f"Each is taken as all the rain since the last. {remedy}")
    if incomplete := int(((counts > 0) & (counts < usual)).sum()):
        fate = "the sum is of the others" if are_amounts else "those with under half are taken as missing"
        warn(f"{incomplete:,} days lack some readings; {fate}.")
    if are_amounts:
        daily = np.where(counts >= 1, sums, np.nan)
    else:
        daily = np.where(counts >= usual / 2, sums / np.maximum(counts, 1), np.nan)
    first_rows = order[opens_day]
    return np.isin(np.arange(len(order)), first_rows), daily[np.argsort(first_rows)]


def _rain_since_last_reading(
    rain: np.ndarray, places: np.ndarray, minutes: np.ndarray, cumulative: str | None
) -> np.ndarray:
    """Return sorted readings as increments, where a gauge or model adds the rain up and starts again each day."""
    known = np.flatnonzero(~np.isnan(rain))
    steps = np.diff(rain[known], prepend=0)
    opens_place = np.diff(places[known], prepend=-1) != 0
    falls = steps < -PACKING_NOISE
    fall_minutes = minutes[known][falls & ~opens_place]
    reset_minute = np.bincount(fall_minutes).argmax() if len(fall_minutes) else -1
    resets_daily = (fall_minutes == reset_minute).sum() >= 0.95 * len(fall_minutes)
    if cumulative is None and resets_daily and (steps > PACKING_NOISE).sum() >= max(8, 3 * len(fall_minutes)):
        raise InputError(
            "the rain never falls within a day, so it seems to be a running total. "
            f"Give {option('cumulative', 'yes')} or no."
        )
    if cumulative != "yes":
        return rain
    resets = falls | (resets_daily & (minutes[known] == reset_minute))
    increments = rain.copy()
    increments[known] = np.where(resets, rain[known], np.where(opens_place, 0, np.maximum(steps, 0)))
    return increments
