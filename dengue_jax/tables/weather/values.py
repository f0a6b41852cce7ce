"""A column as mm of rain or °C: its unit, the codes for traces and missing values, and what cannot be."""

import re

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.spelling import option
from dengue_jax.tables import units, words
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.table import Table, ValueColumn
from dengue_jax.tables.units import Unit, ask_for_unit
from dengue_jax.tables.variables import find_coded_columns, weather_kind
from dengue_jax.tables.words import has_term, is_term

PACKING_NOISE = 1e-3  # mm, left by the packing of gridded files
_FILL_VALUES = (-9999, -999.9, -999, -99.99, -99.9, -99, 999.9, 9999, 9999.9)
_TRACE_CODE = 8888
_TRACE_WORDS = {"T", "t", "Tr", "tr", "TR", "TTU", "trace", "Trace", "TRACE"}
_NOAA = "prcp|tavg|tmin|tmax"
_NASA_POWER = r"prectot\w*"
_CELSIUS = Unit("temperature", "C")
_CELSIUS_TENTHS = Unit("temperature", "C", 0.1)
_FAHRENHEIT = Unit("temperature", "F")


def read_values(
    variable: ValueColumn, unfiltered: Table, options: TableOptions, days: np.ndarray, is_hourly: bool
) -> tuple[np.ndarray, bool]:
    """Return each row's °C, mm or other value as it stands; and whether a day's readings are amounts, which add up.

    `days` is the length of each row's period. `unfiltered` is the table before any rows were chosen.
    """
    values = _parse_values(variable, options)
    if variable.kind == "value" or np.isnan(values).all():
        return values, False
    unit = units.parse_unit(options.unit) if options.unit else _find_stated_unit(variable)
    if unit and unit.kind != variable.kind:
        raise InputError(f"{option('unit', options.unit)} is not a unit of {variable.kind}.")
    if variable.kind == "temperature":
        return _to_celsius(variable, values, unit or _infer_temperature_unit(variable.label, values)), False
    unit = unit or _infer_rain_unit(variable.label, unfiltered, values)
    per = unit.per if options.unit else _infer_rate(variable.label, unit, days, is_hourly)
    rain = _clean_rain(variable, unit.convert(values), days)
    if per:
        rain = _rate_to_amount(variable.label, rain, per, days, is_hourly, options.gaps)
    if options.cumulative != "yes" and not (is_hourly and per):
        fault = f" is more rain than has ever fallen. Correct it, or give {ask_for_unit('rain')}."
        variable.refuse_rows(rain > _record_rainfall(days), fault)
    return rain, not per


def check_climate(variable: ValueColumn, values: np.ndarray, days: np.ndarray) -> None:
    """Refuse a series whose every value could be, but whose whole could not: its unit is likely wrong."""
    known = ~np.isnan(values)
    if variable.kind == "value" or not known.any():
        return
    if variable.kind == "rain":
        total = values[known].sum()
        span = days[known].sum()
        # The wettest places have 33 mm a day over a year, and far more only in short spells.
        is_possible = total <= min(_record_rainfall(span), 35 * span + 2500)
        climate = f"{total:,.0f} mm in {span:,} days"
    else:
        mean = values[known].mean()
        is_possible = -40 < mean < 42
        climate = f"a mean of {mean:.1f} °C"
    if not is_possible:
        raise InputError(
            f'"{variable.label}" gives {climate}, which is no real climate. Give {ask_for_unit(variable.kind)}.'
        )


def _record_rainfall(days: np.ndarray) -> np.ndarray:
    """Return a little over the most rain that has fallen anywhere in so many days, in mm."""
    return 2000 * days**0.475


def _parse_values(variable: ValueColumn, options: TableOptions) -> np.ndarray:
    """Return the column's numbers, with NaN for fill values and 0 for traces of rain."""
    is_rain = variable.kind == "rain"
    table = variable.table
    fill_values = list(_FILL_VALUES)
    if is_rain:
        table = table.replace_cells(variable.column, _TRACE_WORDS | words.split_codes(options.trace), "0")
    else:
        fill_values.append(_TRACE_CODE)
    if is_term("prcp", variable.label):
        fill_values.append(99.99)
    values = table.numbers(variable.column, options.decimal)
    missing = np.isin(values, fill_values)
    if missing.any():
        warn(f"{missing.sum():,} values such as {values[missing][0]:g} are codes for missing.")
        values[missing] = np.nan
    traces = values == _TRACE_CODE
    if traces.any():
        warn(f"{traces.sum():,} values of {_TRACE_CODE} are traces of rain, read as 0 mm.")
        values[traces] = 0
    return values


def _to_celsius(variable: ValueColumn, values: np.ndarray, unit: Unit) -> np.ndarray:
    celsius = unit.convert(values)
    fault = f" is no air temperature in {unit.base}. Correct it, or give {option('unit', 'C')}, 0.1C, F or K."
    variable.refuse_rows((celsius < -90) | (celsius > 60), fault)
    if (celsius == 0).any() and np.nanmin(celsius[celsius != 0], initial=99) > 12:
        warn(f'"{variable.label}" has 0, far below the rest. If it means no value, empty those cells.')
    return celsius


def _clean_rain(variable: ValueColumn, rain: np.ndarray, days: np.ndarray) -> np.ndarray:
    nines = (rain == 999) & (days == 1)
    if nines.any():
        warn(f"{nines.sum():,} days of 999 mm are taken as missing.")
        rain[nines] = np.nan
    rain[(rain < 0) & (rain > -PACKING_NOISE)] = 0
    remedy = f"If it means a trace, give it to {option('trace')}; if no value, to {option('missing')}."
    variable.refuse_rows(rain < 0, f", but rain cannot be negative. {remedy}")
    return rain


def _rate_to_amount(
    label: str, rates: np.ndarray, per: float, days: np.ndarray, is_hourly: bool, gaps: str
) -> np.ndarray:
    """Return the mm in each row's period of `days`, at `rates` in mm for every `per` days."""
    if is_hourly and np.isnan(rates).mean() > 0.2 and np.nanmin(rates) > 0:
        if gaps != "zero":  # or else the wet hours' mean would stand for the day
            raise InputError(f'"{label}" is often empty and never 0. If that means dry, give {option("gaps", "zero")}.')
        rates = np.nan_to_num(rates)
    if not is_hourly and np.allclose(days, per, rtol=0.1):
        return rates
    if days.max() > 1 or per != 1:
        warn(f'"{label}" is a rate, so it is multiplied by the length of each period.')
    return rates * days / per


def _find_stated_unit(variable: ValueColumn) -> Unit | None:
    """Return the unit in the heading, in a column of units, or in the lines around the table that explain it."""
    table = variable.table
    unit_columns = [name for name in table.cells if is_term("units?|satuan|unidade?", name)]
    unit_cells = [cell for name in unit_columns for cell in set(table.sample(name))]
    legend = table.legend(variable.label)
    legend = legend or [line for line in (*table.titles, *table.notes) if weather_kind(line) == variable.kind]
    for texts in ([variable.label], unit_cells, legend):
        stated = {units.find_unit(text, variable.kind) for text in texts} - {None}
        if len(stated) > 1:
            raise InputError(
                f'the file gives "{variable.label}" several units. Choose with {option("where")}, or give '
                f"{option('unit')}."
            )
        if stated:
            return stated.pop()
    return None


def _are_multiples(values: np.ndarray, step: float) -> bool:
    steps = values[np.isfinite(values)] / step
    return bool(np.allclose(steps, steps.round(), rtol=0, atol=1e-5))


def _temperature_unit_by_size(label: str, values: np.ndarray) -> Unit | None:
    """Return the unit of temperatures that state none, or None if in doubt: 275 may be kelvin, or tenths."""
    median = np.nanmedian(values)
    if median <= 120:
        return _FAHRENHEIT if median > 45 else _CELSIUS
    if _are_multiples(values, 1):
        return _CELSIUS_TENTHS if is_term(_NOAA, label) else None
    return Unit("temperature", "K") if 283 < median < 315 else None


def _infer_temperature_unit(label: str, values: np.ndarray) -> Unit:
    unit = _temperature_unit_by_size(label, values)
    if unit is None:
        raise InputError(
            f'"{label}" states no unit, and {np.nanmedian(values):g} may be tenths of a degree or kelvin. '
            f"Give {option('unit', '0.1C')} or {option('unit', 'K')}."
        )
    if unit != _CELSIUS:
        name = "tenths of a degree" if unit == _CELSIUS_TENTHS else unit.base
        warn(f'"{label}" is taken as {name}, by its size, and given in °C. If it is not, give {option("unit")}.')
    return unit


def _temperature_units(table: Table) -> set[Unit | None]:
    """Return the units of all the table's temperatures, by their size."""
    columns = {name: table.sample(name) for name in table.cells if weather_kind(name) == "temperature"}
    if coded := find_coded_columns(table, {name for name in table.cells if has_term(words.DATE, name)}):
        codes = table.cells[coded.codes]
        for code in set(codes):
            if weather_kind(code) == "temperature":
                columns[code] = [
                    cell for other, cell in zip(codes, table.cells[coded.values], strict=True) if other == code
                ]
    inferred = set()
    for name, cells in columns.items():
        numbers = [float(cell) for cell in cells if re.fullmatch(r"-?\d+(\.\d+)?", cell)]
        if measured := [number for number in numbers if number not in _FILL_VALUES]:
            inferred.add(_temperature_unit_by_size(name, np.array(measured)))
    return inferred


def _infer_rain_unit(label: str, unfiltered: Table, values: np.ndarray) -> Unit:
    """Return the unit of rain that states none. It goes with that of the temperatures beside it."""
    beside = _temperature_units(unfiltered)
    are_whole = _are_multiples(values, 1)
    are_finer_than_tenths = not _are_multiples(values, 0.1)
    remedy = f"If it is not, give {option('unit')}."
    if is_term("prcp", label):  # NOAA's
        if _CELSIUS_TENTHS in beside and are_whole:
            warn(f"PRCP is taken as tenths of a mm, as the temperatures are tenths. {remedy}")
            return Unit("rain", "mm", 0.1)
        if _FAHRENHEIT in beside:
            warn(f"PRCP is taken as inches, since the temperatures are in °F. {remedy}")
            return Unit("rain", "in")
        in_doubt = are_whole or are_finer_than_tenths
    else:
        may_be_metres = np.nanmax(values) < 1 and are_finer_than_tenths and not has_term(_NASA_POWER, label)
        may_be_tenths = are_whole and (_CELSIUS_TENTHS in beside or None in beside)
        in_doubt = _FAHRENHEIT in beside or may_be_metres or may_be_tenths
        if not in_doubt and not has_term(f"rr|{_NASA_POWER}", label):
            warn(f'"{label}" states no unit and is taken as mm in each period. {remedy}')
    if in_doubt:
        raise InputError(f'"{label}" states no unit, and may not be mm. Give {ask_for_unit("rain")}.')
    return Unit("rain", "mm")


def _infer_rate(label: str, unit: Unit, days: np.ndarray, is_hourly: bool) -> float | None:
    """Return the days in which each value fell, if the file says that it is not simply its row's period."""
    is_sum = has_term("sum", label)
    if unit.per:
        return None if is_sum and unit.per == 1 and not is_hourly else unit.per
    if is_hourly and (hours := re.search(r"(?<!\d)(\d\d?)[ _]?h(ou)?r?s?\b", label, re.I)):
        return int(hours[1]) / 24
    if unit.base == "m" and days.max() > 1:  # reanalyses' monthly means are metres a day
        raise InputError(
            f'"{label}" may be metres a day, as in ERA5\'s monthly means, or metres in each period. '
            f"Give {option('unit', 'm/day')} or {option('unit', 'm')}."
        )
    is_daily_mean = has_term(f"{_NASA_POWER}|(mean|average|avg) daily|daily (mean|average|avg)", label)
    return 1.0 if is_daily_mean and not is_sum and not is_hourly else None
