"""From a study's `[tables]` to values along a parameter's axes, which may change by year or date."""

import numpy as np

from dengue_jax.compose.forcing import Scheduled, change_days
from dengue_jax.core.axis import Axis, shape_of
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.study.files import in_keys, read_table
from dengue_jax.study.schema import Tabled
from dengue_jax.study.source import Study
from dengue_jax.tables.columns import Columns
from dengue_jax.tables.dates import parse_days
from dengue_jax.tables.series import DAY


class Tables:
    """`first` has each name's values at the start. `levels` has each period's, and `periods` each day's period."""

    def __init__(self, study: Study, model: System, days: int, start: np.datetime64 | None) -> None:
        self.first: dict[str, np.ndarray] = {}
        self.levels: dict[str, np.ndarray] = {}
        self.periods: dict[str, np.ndarray] = {}
        known, self.lead = model.inputs(), model.burn_in
        for name, keys in study.keys.tables.items():
            if name not in known:
                raise InputError(f'[tables] has no parameter or state "{name}". {suggest(name, known)}')
            with located(f"[tables.{name}]"), in_keys():
                table = _read(study, keys, name, known[name])
            with located(f"[tables.{name}] {keys.file}:"), in_keys():
                begins, values = _cells(table, keys, name, known[name])
                periods = _periods(begins, start, np.arange(-self.lead, days)[: 1 if name in model.states() else None])
                if begins is not None and start is not None and (since := start - self.lead * DAY) < begins[0]:
                    warn(
                        f"{keys.file} begins in {begins[0]}, so its first values hold back to {since}, "
                        "where the burn-in starts."
                    )
                _check_whole(values, begins, np.unique(periods), known[name])
                if np.ptp(periods) and known[name].role:
                    raise InputError(f"{name} cannot change in time.")
            self.first[name] = values[periods[0]]
            if np.ptp(periods):
                self.levels[name], self.periods[name] = (values[periods[0] : periods[-1] + 1], periods - periods[0])

    def drive(self, model: System) -> System:
        if not self.levels:
            return model
        return Scheduled(
            inner=model, tables=self.periods, changes=change_days(self.periods), levels=self.levels, lead=self.lead
        )


def _read(study: Study, keys: Tabled, name: str, about: Parameter) -> Columns:
    roles = ["year", "date", *(axis.name for axis in about.axes), name, "value"]
    for role in (role for role in keys.columns if role not in roles):
        raise InputError(f'columns has "{role}", which is no axis of {name}. {suggest(role, roles)}')
    words = {str(x).casefold() for x in (*roles, *keys.columns.values(), keys.value or name)}
    return read_table(study, keys, lambda cell: cell.casefold() in words)


def _column(table: Columns, keys: Tabled, name: str) -> str | None:
    """The heading of the column that has `name`, in any letter case unless the study names another."""
    wanted = keys.columns.get(name, True)
    return table.column(wanted) if isinstance(wanted, str) else table.find(name) if wanted else None


def _place(axis: Axis, label: str) -> int | None:
    """A label that is a number may be written in any way: 5, 5.0 or 05."""
    for word in (label, f"{float(label):.12g}" if label.replace(".", "", 1).isdecimal() else label):
        if word in axis.words:
            return axis.words.index(word)
    alike = [n for n, word in enumerate(axis.words) if word.casefold() == label.casefold()]
    return alike[0] if len(alike) == 1 else None


def _times(table: Columns, keys: Tabled) -> np.ndarray | None:
    by_year = isinstance(keys.columns.get("year"), str) and "date" not in keys.columns
    if not by_year and (column := _column(table, keys, "date")):
        return parse_days(table.cells[column], table.rows, keys.date_order)
    if not (column := _column(table, keys, "year")):
        return None
    years = table.numbers(column)
    for bad in np.flatnonzero(~np.isin(years, np.arange(1, 9999)))[:1]:
        raise InputError(f'row {table.rows[bad]}: "{table.cells[column][bad]}" is not a year.')
    return (years.astype(int) - 1970).astype("M8[Y]")


def _cells(table: Columns, keys: Tabled, name: str, about: Parameter) -> tuple[np.ndarray | None, np.ndarray]:
    """When each period begins, if there are periods, and the values as (periods, *axes), with NaN for none.

    Each axis is a column, except that the last may run across the top.
    """
    times, axes = _times(table, keys), about.axes
    begins, period = (None, np.zeros(len(table.rows), int)) if times is None else np.unique(times, return_inverse=True)
    across = bool(axes) and _column(table, keys, axes[-1].name) is None
    places = [period]
    for axis in axes[: len(axes) - across]:
        if (column := _column(table, keys, axis.name)) is None:
            raise InputError(f'it has no column "{axis.name}". Name it, as in columns = {{ {axis.name} = "..." }}.')
        places.append(np.array([_place(axis, cell) for cell in table.cells[column]], float))
        for bad in np.flatnonzero(np.isnan(places[-1]))[:1]:
            label = table.cells[column][bad]
            raise InputError(f'row {table.rows[bad]}: {axis.name} has no "{label}". {suggest(label, axis.words)}')
    if across:
        sources = {heading: (n,) for heading in table.cells if (n := _place(axes[-1], heading)) is not None}
    else:
        wanted = (keys.value,) if keys.value else (name, "value")
        sources = dict.fromkeys([found for x in wanted if (found := _column(table, keys, x))][:1], ())  # type: ignore[arg-type]
    if not sources:
        need = f'"{axes[-1].name}", nor its labels across the top' if across else f'"{keys.value or name}"'
        raise InputError(f"it has no column {need}. Say which it is, with `columns` or `value`.")

    values = np.full((period.max() + 1, *shape_of(axes)), np.nan)
    index = np.array(places, int)
    _, firsts = np.unique(index, axis=1, return_index=True)
    for again in np.setdiff1d(np.arange(len(period)), firsts)[:1]:
        raise InputError(
            f"row {table.rows[again]} repeats an earlier one. Choose among the rows with `where`, "
            'or name the column of time, as in columns = { year = "..." }.'
        )
    for heading, last in sources.items():
        about.check(name, numbers := table.numbers(heading) * (keys.scale or 1), table.rows)
        values[(*index, *last)] = numbers
    return begins, values


def _periods(begins: np.ndarray | None, start: np.datetime64 | None, days: np.ndarray) -> np.ndarray:
    """The period of each day. A year's values hold in that year, and a date's until the next."""
    if begins is None:
        return np.zeros(len(days), np.int32)
    if start is None:
        raise InputError("its values change in time, so give the study the date of day 0, as in start = 2024-01-01.")
    dates = (start + DAY * days).astype(begins.dtype)
    dates = np.where(days < 0, np.maximum(dates, begins[0]), dates)  # a burn-in may begin earlier
    missing = ~np.isin(dates, begins) if begins.dtype == "M8[Y]" else dates < begins[0]
    for date in dates[missing][:1]:
        raise InputError(f"it has no values for {date}, which the run from {start} needs.")
    return (np.searchsorted(begins, dates, "right") - 1).astype(np.int32)


def _check_whole(values: np.ndarray, begins: np.ndarray | None, used: np.ndarray, about: Parameter) -> None:
    for period, *place in np.argwhere(np.isnan(values[used]))[:1]:
        where = ", ".join(f"{axis.name} {axis.words[n]}" for axis, n in zip(about.axes, place, strict=True))
        raise InputError(f"it has no value for {where}{'' if begins is None else f' in {begins[used[period]]}'}.")
