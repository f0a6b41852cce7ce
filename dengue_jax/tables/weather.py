"""A column as mm of rain or °C: its unit, the codes for traces and missing values, and what cannot be."""

import re

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables import units, words
from dengue_jax.tables.choose import Choice, coded_columns, kind_of
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.table import Table
from dengue_jax.tables.units import Unit
from dengue_jax.tables.words import has, is_

_FILL = (-9999, -999.9, -999, -99.99, -99.9, -99, 999.9, 9999, 9999.9)
_TRACE = 8888
_TRACES = {"T", "t", "Tr", "tr", "TR", "TTU", "trace", "Trace", "TRACE"}
_NOAA = "prcp|tavg|tmin|tmax"


def read_weather(
    choice: Choice, whole: Table, selection: TableOptions, days: np.ndarray, hourly: bool
) -> tuple[np.ndarray, bool]:
    """°C, mm, or any other value as it stands; and whether a day's readings add up, or are averaged.

    Each row lies in a period of `days`. `whole` is the table before any rows were chosen.
    """
    values = _numbers(choice, selection)
    if choice.kind == "value" or np.isnan(values).all():
        return values, False
    unit = units.given(selection.unit) if selection.unit else _stated(choice)
    if unit and unit.kind != choice.kind:
        raise InputError(f"--unit {selection.unit} is not a unit of {choice.kind}.")
    if choice.kind == "temperature":
        values = (unit := unit or _temperature_unit(choice, values)).convert(values)
        remedy = f"Correct it, or give --unit {units.EXAMPLES['temperature']}."
        _refuse(choice, (values < -90) | (values > 60), f" is no air temperature in {unit.base}. {remedy}")
        if (values == 0).any() and np.nanmin(values[values != 0], initial=99) > 12:
            warn(f'"{choice.label}" has 0, far below the rest. If it means no value, empty those cells.')
        return values, False
    unit = unit or _rain_unit(choice, whole, values)
    per = unit.per if selection.unit else _rate(choice, unit, days, hourly)
    values = unit.convert(values)
    if (nines := (values == 999) & (days == 1)).any():
        warn(f"{nines.sum():,} days of 999 mm are taken as missing.")
        values[nines] = np.nan
    values[(values < 0) & (values > -1e-3)] = 0  # left by the packing of gridded files
    remedy = "If it means a trace, give it to --trace; if no value, to --missing."
    _refuse(choice, values < 0, f", but rain cannot be negative. {remedy}")
    if per and hourly and np.isnan(values).mean() > 0.2 and np.nanmin(values) > 0:
        if selection.gaps != "zero":  # or else the wet hours' mean would stand for the day
            raise InputError(f'"{choice.label}" is often empty and never 0. If that means dry, give --gaps zero.')
        values = np.nan_to_num(values)
    if per and (hourly or not np.allclose(days, per, rtol=0.1)):
        if days.max() > 1 or per != 1:
            warn(f'"{choice.label}" is a rate, so it is multiplied by the length of each period.')
        values = values * days / per
    if selection.cumulative != "yes" and not (hourly and per):
        remedy = f"Correct it, or give --unit, as in {units.EXAMPLES['rain']}."
        _refuse(choice, values > _record(days), f" is more rain than has ever fallen. {remedy}")
    return values, not per


def _record(days: np.ndarray) -> np.ndarray:
    """A little over the most rain that has fallen anywhere in so many days, in mm."""
    return 2000 * days**0.475


def check_climate(choice: Choice, series: np.ndarray, days: np.ndarray, selection: TableOptions) -> None:
    """Refuse a record whose every value could be, but whose whole could not: its unit is likely wrong."""
    known = ~np.isnan(series)
    if selection.unit or choice.kind == "value" or not known.any():
        return
    span = days[known].sum()
    if choice.kind == "rain":
        total = series[known].sum()
        # The wettest places have 33 mm a day over a year, and far more only in short spells.
        if total <= min(_record(span), 35 * span + 2500):
            return
        found = f"{total:,.0f} mm in {span:,} days"
    elif -40 < (mean := series[known].mean()) < 42:
        return
    else:
        found = f"a mean of {mean:.1f} °C"
    raise InputError(
        f'"{choice.label}" gives {found}, which is no real climate. Give --unit, as in {units.EXAMPLES[choice.kind]}.'
    )


def _refuse(choice: Choice, bad: np.ndarray, fault: str) -> None:
    choice.table.refuse(choice.column, choice.label, bad, fault)


def _numbers(choice: Choice, selection: TableOptions) -> np.ndarray:
    rain = choice.kind == "rain"
    table = choice.table.replaced(choice.column, _TRACES | words.codes(selection.trace) if rain else (), "0")
    values = table.numbers(choice.column, selection.decimal)
    codes = (*_FILL, *[_TRACE] * (not rain), *[99.99] * is_("prcp", choice.label))
    if (filled := np.isin(values, codes)).any():
        warn(f"{filled.sum():,} values such as {values[filled][0]:g} are codes for missing.")
        values[filled] = np.nan
    if rain and (traces := values == _TRACE).any():
        warn(f"{traces.sum():,} values of {_TRACE} are traces of rain, read as 0 mm.")
        values[traces] = 0
    return values


def _stated(choice: Choice) -> Unit | None:
    """The unit in the heading, in a column of units, or in the lines around the table that explain the column."""
    table = choice.table
    lines = [*table.above, *table.below]
    own = table.legend(choice.label)
    listed = [c for name in table.cells if is_("units?|satuan|unidade?", name) for c in set(table.sample(name))]
    for texts in ([choice.label], listed, own or [line for line in lines if kind_of(line) == choice.kind]):
        found = {unit for text in texts if (unit := units.stated(text, choice.kind))}
        if len(found) == 1:
            return found.pop()
        if found:
            raise InputError(f'the file gives "{choice.label}" several units. Choose with --where, or give --unit.')
    return None


def _whole(values: np.ndarray, step: float = 1) -> bool:
    steps = values[np.isfinite(values)] / step
    return bool(np.allclose(steps, steps.round(), rtol=0, atol=1e-5))


def _by_size(label: str, values: np.ndarray) -> Unit | None:
    """The unit of temperatures that state none. 275 may be kelvin, or tenths of a degree."""
    middle = np.nanmedian(values)
    if middle <= 120:
        return Unit("temperature", "F" if middle > 45 else "C")
    if _whole(values):
        return Unit("temperature", "C", 0.1) if is_(_NOAA, label) else None
    return Unit("temperature", "K") if 283 < middle < 315 else None


def _temperature_unit(choice: Choice, values: np.ndarray) -> Unit:
    unit = _by_size(choice.label, values)
    if unit is None:
        raise InputError(
            f'"{choice.label}" states no unit, and {np.nanmedian(values):g} may be tenths of a degree or kelvin. '
            "Give --unit 0.1C or --unit K."
        )
    if unit != Unit("temperature", "C"):
        name = "tenths of a degree" if unit.fraction < 1 else unit.base
        warn(f'"{choice.label}" is taken as {name}, by its size, and given in °C. If it is not, give --unit.')
    return unit


def _temperature_units(table: Table) -> set[Unit | None]:
    """The units of the table's temperatures, by their size."""
    columns = {name: table.sample(name) for name in table.cells if kind_of(name) == "temperature"}
    if coded := coded_columns(table, {name for name in table.cells if has(words.DATE, name)}):
        codes, cells = (table.cells[name] for name in coded)
        for code in (code for code in set(codes) if kind_of(code) == "temperature"):
            columns[code] = [cell for own, cell in zip(codes, cells, strict=True) if own == code]
    numbers = {n: [float(c) for c in cells if re.fullmatch(r"-?\d+(\.\d+)?", c)] for n, cells in columns.items()}
    real = {name: [x for x in column if x not in _FILL] for name, column in numbers.items()}
    return {_by_size(name, np.array(column)) for name, column in real.items() if column}


def _rain_unit(choice: Choice, whole: Table, values: np.ndarray) -> Unit:
    """The unit of rain that states none. It goes with that of the temperatures beside it."""
    beside, label = _temperature_units(whole), choice.label
    imperial, tenths = Unit("temperature", "F") in beside, Unit("temperature", "C", 0.1) in beside
    if is_("prcp", label):
        if tenths and _whole(values):
            warn("PRCP is taken as tenths of a mm, as the temperatures are tenths. If it is not, give --unit.")
            return Unit("rain", "mm", 0.1)
        if imperial:
            warn("PRCP is taken as inches, since the temperatures are in °F. If it is not, give --unit.")
            return Unit("rain", "in")
        doubt = _whole(values) or not _whole(values, 0.1)
    else:
        tiny = np.nanmax(values) < 1 and not _whole(values, 0.1) and not has(r"prectot\w*", label)
        doubt = imperial or tiny or (_whole(values) and (tenths or None in beside))
        if not doubt and not has(r"rr|prectot\w*", label):
            warn(f'"{label}" states no unit and is taken as mm in each period. If it is not, give --unit.')
    if doubt:
        raise InputError(f'"{label}" states no unit, and may not be mm. Give --unit, as in {units.EXAMPLES["rain"]}.')
    return Unit("rain", "mm")


def _rate(choice: Choice, unit: Unit, days: np.ndarray, hourly: bool) -> float | None:
    """The days in which each value fell, if the file says that it is not simply its row's period."""
    if has("sum", choice.label) and unit.per == 1 and not hourly:
        return None
    if hourly and not unit.per and (window := re.search(r"(?<!\d)(\d\d?)[ _]?h(ou)?r?s?\b", choice.label, re.I)):
        return int(window[1]) / 24
    if unit.base == "m" and not unit.per and days.max() > 1:  # reanalyses' monthly means are metres a day
        raise InputError(
            f'"{choice.label}" may be metres a day, as in ERA5\'s monthly means, or metres in each period. '
            "Give --unit m/day or --unit m."
        )
    averaged = r"prectot\w*|(mean|average|avg) daily|daily (mean|average|avg)"
    daily = has(averaged, choice.label) and not has("sum", choice.label) and not hourly
    return unit.per or (1.0 if daily else None)
