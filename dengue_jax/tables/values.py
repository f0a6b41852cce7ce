"""A column as counts, mm of rain or °C: units, and the codes for traces and missing values."""

import dataclasses
import re

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables import words
from dengue_jax.tables.choose import CUMULATIVE, Choice, kind_of
from dengue_jax.tables.series import Selection
from dengue_jax.tables.table import Table
from dengue_jax.tables.words import fold, has

_FILL = (-9999, -999.9, -999, -99.9, -99, 999.9, 9999, 9999.9)
_TRACE = 8888
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "in": 25.4}
_SPELLINGS = {
    "rain": {"mm": r"mm|mil+imet\w+|kg per m2", "cm": "cm", "in": "inch|inches|pulgadas|in$"},
    "temperature": {"C": "c|oc|degc|celsius", "F": "f|degf|fahrenheit", "K": "k|kelvin"},
}


def _replaced(table: Table, name: str, codes: set[str], by: str) -> Table:
    return dataclasses.replace(
        table, cells=table.cells | {name: [by if c in codes else c for c in table.cells[name]]}
    )


def _refuse(choice: Choice, bad: np.ndarray, fault: str) -> None:
    for index in np.flatnonzero(bad)[:1]:
        cell = choice.table.cells[choice.column][index]
        raise InputError(f"row {choice.table.rows[index]}: {choice.label} = {cell}{fault}")


def dash_is_zero(table: Table, name: str) -> bool:
    """Statistical cross-tables write a dash for zero, and so never 0."""
    return table.across is not None and "0" not in table.cells[name]


def counts(choice: Choice, selection: Selection, dash_zero: bool) -> np.ndarray:
    table, name = choice.table, choice.column
    if selection.unit:
        raise InputError(f'--unit is for weather, but "{choice.label}" is read as cases.')
    if not words.DASHES.isdisjoint(table.cells[name]):
        if dash_zero:
            table = _replaced(table, name, words.DASHES, "0")
            warn('A dash is read as no cases, since the table never writes "0".')
        elif selection.gaps != "zero":
            warn("A dash is read as missing. If it means no cases, give --gaps zero.")
    values = table.numbers(name, selection.decimal, whole=True)
    _refuse(choice, values < 0, ", but a count cannot be negative. Correct it, or leave it empty.")
    _refuse(choice, values > 1e10, ", which is too large for a count. Correct it.")
    if (values % 1 > 0).any():
        warn(f'"{choice.label}" has fractions, so it may be a rate or an estimate and not a count.')
    if has(CUMULATIVE, choice.label):
        warn(f'"{choice.label}" seems to be a running total, but is read as new cases in each period.')
    return values


def _legend(choice: Choice) -> str:
    """The lines around the table that explain the chosen column."""
    lines = [*choice.table.above, *choice.table.below]
    own = [line for line in lines if re.match(rf"{re.escape(choice.label)}\b", line, re.I)]
    units = [
        " ".join(set(c))
        for name, c in choice.table.cells.items()
        if words.is_("units?|satuan|unidade?", name)
    ]
    return " ".join(units + (own or [line for line in lines if kind_of(line) == choice.kind]))


def _stated(choice: Choice) -> str | None:
    for text in (choice.label, _legend(choice)):
        found = [
            unit
            for unit, forms in _SPELLINGS[choice.kind].items()
            if re.search(rf"\b({forms})\b", fold(text))
        ]
        if len(found) == 1:
            return found[0]
    return None


def _scale(median: float) -> str:
    return "K" if 200 < median < 330 else "F" if 45 < median < 120 else "C"


def _rain_unit(choice: Choice, values: np.ndarray) -> str:
    """The unit of rain that states none. NOAA exports PRCP in inches beside °F, or in mm beside °C."""
    table = choice.table
    scales = {
        _scale(float(np.median(sample)))
        for name in table.cells
        if kind_of(name) == "temperature"
        and (sample := [float(c) for c in table.sample(name) if re.fullmatch(r"-?\d+(\.\d+)?", c)])
    }
    if fold(choice.label) == "prcp":
        known = values[np.isfinite(values)]
        hundredths = (np.abs(known * 10 - np.round(known * 10)) > 1e-6).any()
        if "F" in scales:
            warn("PRCP is taken as inches, since the temperatures are in °F. If it is not, give --unit.")
            return "in"
        if not hundredths and (known % 1).any():
            return "mm"
    elif "F" not in scales:
        if not has(r"rr|prectot\w*", choice.label):
            warn(f'"{choice.label}" states no unit and is taken as mm. If it is not, give --unit.')
        return "mm"
    raise InputError(f'"{choice.label}" states no unit, and may be in inches. Give --unit mm or --unit in.')


def weather(choice: Choice, selection: Selection, days: np.ndarray) -> np.ndarray:
    """°C, the mm that fell in each row's `days`, or any other value as it stands."""
    table, name, rain = choice.table, choice.column, choice.kind == "rain"
    if rain:
        table = _replaced(table, name, {"T", "t", "Tr", "tr", "TR", "TTU", "trace", "Trace", "TRACE"}, "0")
    values = table.numbers(name, selection.decimal)
    if (filled := np.isin(values, _FILL if rain else (*_FILL, _TRACE))).any():
        warn(f"{filled.sum():,} values such as {values[filled][0]:g} are codes for missing.")
        values[filled] = np.nan
    if choice.kind == "value":
        return values
    if (traces := values == _TRACE).any():
        warn(f"{traces.sum():,} values of {_TRACE} are traces of rain, read as 0 mm.")
        values[traces] = 0
    if np.isnan(values).all():
        return values
    unit, _, daily = (selection.unit or _stated(choice) or "").partition("/")
    if unit and unit not in _SPELLINGS[choice.kind]:
        raise InputError(f"--unit {selection.unit} is not a unit of {choice.kind}.")
    if not rain:
        if not unit and (unit := _scale(float(np.nanmedian(values)))) != "C":
            warn(
                f'"{choice.label}" is taken as {unit}, by its size, and given in °C. If it is not, give --unit.'
            )
        values = {"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}[unit]
        _refuse(
            choice,
            (values < -90) | (values > 60),
            f" is no air temperature in {unit}. Correct it, or give --unit.",
        )
        return values
    _refuse(choice, values < 0, ", but rain cannot be negative. Correct it, or leave it empty.")
    values = values * _MILLIMETRES[unit or _rain_unit(choice, values)]
    if not selection.unit and not has("sum", choice.label):
        rate = has("(mm|in|inches) (per |por )?(day|d|dia|hari)", f"{choice.label} {_legend(choice)}")
        daily = "day" if rate or has(r"prectot\w*", choice.label) else ""
    if daily and days.max() > 1:
        warn(f'"{choice.label}" is rain a day, so it is multiplied by the days in each period.')
        values = values * days
    _refuse(
        choice,
        values > np.minimum(2000 * days, 30000),
        " is more rain than has ever fallen. Correct it, or give --unit.",
    )
    return values
