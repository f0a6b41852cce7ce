"""From a study's `[weather]` to a forced model."""

from collections.abc import Callable

import numpy as np

from dengue_jax.compose.forcing import RainForced, TemperatureForced, change_days, forced
from dengue_jax.core.axis import shape_of
from dengue_jax.core.system import System
from dengue_jax.core.traits import Traits
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.study.files import in_keys
from dengue_jax.study.schema import SeriesKeys
from dengue_jax.study.source import Study
from dengue_jax.tables.headings import listed, may_be_weather
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import grid_of, read_groups, read_series
from dengue_jax.tables.series import DAY, Series, parse_date

_LONGEST_GAP = 14  # days


def _idle(kind: str, model: System, could: bool, hook: str) -> str:
    why = "`drives` and `columns` leave it none" if could else f"it has no `{hook}`"
    return f"{kind} drives no parameter of {model.name}, as {why}. Set {kind} = false."


class Climate:
    """The weather of a study's `days`, from `start` if that is given and the study names no other."""

    def __init__(self, study: Study, days: int, start: np.datetime64 | None, model: System) -> None:
        assert study.keys.weather is not None
        self.study, self.keys, self.days, self.start = study, study.keys.weather, days, start
        self.patches, self.lead = model.patches, model.burn_in
        if self.keys.patch is not None and not (self.patches and self.keys.file):
            raise InputError("patch names a column of places, so it needs a file and a [network].")
        self.taken: dict[str, str] = {}
        self.absent: dict[str, str] = {}  # why rain or temperature could not be read
        self.scaled: tuple[str, ...] = ()  # by rain
        if self.keys.start is not None:
            self.start = parse_date(self.keys.start, "start")
            if start is not None and self.start != start:
                raise InputError(f"start = {self.start}, but day 0 is {start}. Leave it out.")

    def force(self, model: System) -> System:
        """`model` in this weather. `taken` then has the parameters that are no longer the user's to set."""
        keys, base = self.keys, model.base
        by_heat, by_rain = base.at_temperature(Traits(*[0.5] * 5)), base.with_breeding(1.0)
        for name in set(keys.drives or ()) - {*by_heat, *by_rain}:
            raise InputError(
                f'drives has "{name}", which the weather does not drive. {suggest(name, [*by_heat, *by_rain])}'
            )
        given = keys.model_fields_set & {"traits", "temperature", "rain", "drives"}
        asked = {key for key in given if getattr(keys, key) is not False}
        if keys.columns:
            model = forced(model, {name: self._column(model, name) for name in keys.columns}, lead=self.lead)
            self.taken |= dict.fromkeys(keys.columns, "[weather] columns")
            if not asked:
                return model
        heat, wet = (
            tuple(n for n in names if n in (keys.drives or [n]) and n not in self.taken) for names in (by_heat, by_rain)
        )
        if not heat and asked & {"traits", "temperature"} and keys.temperature is not False:
            raise InputError(_idle("temperature", base, bool(by_heat), "at_temperature"))
        if not wet and "rain" in asked:
            raise InputError(_idle("rain", base, bool(by_rain), "with_breeding"))

        constant = keys.temperature if isinstance(keys.temperature, float) else None
        temperature = self._optional("temperature") if heat and constant is None else None
        rain = self._optional("rain") if wet else None
        if rain is not None:
            tables = {"wetness": self._each(self._wetness, rain)}
            self.scaled = wet
            model = RainForced(inner=model, tables=tables, changes=change_days(tables), drives=wet, lead=self.lead)
        if heat and keys.temperature is not False and (temperature is not None or rain is None or constant is not None):
            tables = {} if temperature is None else {"temperature": self._each(self._daily, temperature)}
            changes = change_days(tables) if tables else None
            model = TemperatureForced(
                inner=model,
                tables=tables,
                changes=changes,
                temperature=constant,
                curves=keys.traits,
                drives=heat,
                lead=self.lead,
            )
            self.taken |= dict.fromkeys(heat, "[weather], which drives it (see its key `drives`)")
        elif rain is None and not keys.columns:
            raise InputError(f"nothing here drives {base.name}. Name parameters under `columns`.")
        return model

    def _read(self, kind: str, column: str | None) -> list[Series]:
        """One series, or one for each patch."""
        if self.keys.file is None:
            raise InputError(f'needs a file for the column "{column}".')
        options = {key: getattr(self.keys, key) for key in SeriesKeys.model_fields}
        options["where"] = [
            f"{name}={value}" for name, x in self.keys.where.items() for value in (x if isinstance(x, list) else [x])
        ]
        if kind != "rain":
            options.pop("cumulative", None)
        unit = {"temperature": self.keys.temperature_unit, "rain": self.keys.rain_unit}.get(kind)
        renamed = {"by": "patch", "value": "columns" if kind == "value" else kind, "unit": f"{kind}_unit"}
        with in_keys(renamed):
            selection = TableOptions(**options, value=column, unit=unit)
            if self.keys.patch is None:
                return [read_series(self.study.path(self.keys.file), kind, selection)]
            found = read_groups(self.study.path(self.keys.file), self.keys.patch, selection, kind)
        for name in (name for name in self.patches or () if name not in found):
            raise InputError(f'{self.keys.file} has no {kind} for the patch "{name}". {suggest(name, found)}')
        return [found[name] for name in self.patches or ()]

    def _each(self, daily: Callable[[Series], np.ndarray], series: list[Series]) -> np.ndarray:
        """A table with a row for each day, and any patches along it."""
        if self.keys.patch is None:
            return daily(series[0])
        columns = []
        for name, one in zip(self.patches or (), series, strict=True):
            with located(f'in "{name}":'):
                if np.isnan(one.values).all():
                    raise InputError(f"{self.keys.file} has no {one.name}.")
                columns.append(daily(one))
        return np.column_stack(columns)

    def _optional(self, kind: str) -> list[Series] | None:
        """A file may hold only one of rain and temperature. It lacks the other only if no column could be that."""
        keys, column = self.keys, getattr(self.keys, kind)
        if column is False or (keys.file is None and column is None):
            return None
        if column is not None:
            return self._read(kind, column if isinstance(column, str) else None)
        try:
            return self._read(kind, None)
        except InputError as error:
            fault = str(error)
        assert keys.file is not None
        other = getattr(keys, "rain" if kind == "temperature" else "temperature")
        with in_keys():
            said = TableOptions(sheet=keys.sheet, encoding=keys.encoding, at=keys.at, delimiter=keys.delimiter)
            grid = grid_of(self.study.path(keys.file), said)
        used = [str(x) for x in (other, keys.date, keys.patch, *keys.where, *keys.columns.values())]
        named, unknown = may_be_weather(grid, kind, used)
        if named or other is False or getattr(keys, f"{kind}_unit"):
            raise InputError(f"{fault} To run without {kind}, set {kind} = false.")
        if unknown:
            raise InputError(
                f"{keys.file} has no column known as {kind}, but {listed(unknown, 'or')} may be. "
                f'Set {kind} = "{unknown[0] if len(unknown) == 1 else "..."}", or {kind} = false for none.'
            )
        self.absent[kind] = fault
        if len(self.absent) > 1:
            raise InputError(self.absent["temperature"])
        warn(f"[weather] uses no {kind}: {keys.file} has none. Set {kind} to a column's name, or to false.")
        return None

    def _column(self, model: System, name: str) -> np.ndarray:
        about = model.parameters().get(name)
        if about is None or about.role:
            hint = "It cannot vary in time." if about else suggest(name, model.parameters())
            raise InputError(f'columns has "{name}", which cannot follow a column. {hint}')
        values = self._each(self._daily, self._read("value", self.keys.columns[name]))
        with located(f'the column "{self.keys.columns[name]}":'):
            about.check(name, values)
        return np.multiply.outer(values, np.ones(shape_of(about.axes)))

    def _daily(self, series: Series) -> np.ndarray:
        """The series on each day of the run and its burn-in, with short gaps filled."""
        known = np.flatnonzero(np.isfinite(series.values))
        first, end = series.starts[known[0]], series.ends[known[-1]]
        if self.start is None:
            self.start = first
        if self.start < first or self.start + self.days * DAY > end:
            raise InputError(
                f"the {series.name} in {self.keys.file} runs from {first} to {end - DAY}, which does not cover the "
                f"run, {self.start} to {self.start + (self.days - 1) * DAY}. Change start or days."
            )
        record = series.daily(first, int((end - first).astype(int)))
        have, wanted = (np.flatnonzero(np.isfinite(record)), (self.start - first).astype(int) + np.arange(self.days))
        if self.lead:
            record, wanted = self._with_burn_in(series, record, wanted)
            have = np.flatnonzero(np.isfinite(record))
            first = self.start - wanted[self.lead] * DAY
        missing = wanted[np.isnan(record[wanted])]
        following = np.searchsorted(have, missing)
        for day in following[have[following] - have[following - 1] - 1 > _LONGEST_GAP][:1]:
            raise InputError(
                f"{self.keys.file} has no {series.name} from {first + (have[day - 1] + 1) * DAY} to "
                f"{first + (have[day] - 1) * DAY}, so it does not cover the run; "
                f"only gaps of up to {_LONGEST_GAP} days are filled."
            )
        if len(missing):
            warn(f"{self.keys.file}: {len(missing)} missing days of {series.name} are filled by interpolation.")
        return np.interp(wanted, have, record[have])

    def _with_burn_in(self, series: Series, record: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The record, and the place in it of each day from the burn-in's first. Before it, its mean year repeats."""
        lacking = max(0, self.lead - wanted[0])
        if lacking:
            years = np.pad(record, (0, -len(record) % 365), constant_values=np.nan).reshape(-1, 365)
            if len(record) < 365:
                raise InputError(
                    f"{self.keys.file} has under a year of {series.name}, which does not cover the burn-in, and "
                    "cannot stand for its years. Give a longer record, or a later start."
                )
            warn(
                f"{self.keys.file} lacks {lacking:,} days of the burn-in, so its mean year of {series.name} stands in."
            )
            seen = np.flatnonzero(np.isfinite(years).any(0))
            usual = np.interp(np.arange(-lacking, 0), seen, np.nanmean(years[:, seen], 0), period=365)
            record = np.append(usual, record)
        return record, np.arange(wanted[0] - self.lead, wanted[-1] + 1) + lacking

    def _wetness(self, rain: Series) -> np.ndarray:
        """A saturating function of the recent rain, with a mean of 1 over the whole record."""
        during, window = self._daily(rain), self.keys.rain_days
        assert self.start is not None
        record = rain.daily(rain.starts[0], int((rain.ends[-1] - rain.starts[0]).astype(int)))
        usual = np.nanmean(record)
        if not usual > 0:
            raise InputError(f"it never rains in {self.keys.file}. Set rain = false.")

        def saturated(daily: np.ndarray) -> np.ndarray:
            recent = np.convolve(np.nan_to_num(daily, nan=usual), np.ones(window) / window, "valid")
            return recent / (recent + usual)

        before = rain.daily(self.start - (self.lead + window - 1) * DAY, window - 1)
        return saturated(np.append(before, during)) / saturated(record).mean()


def feeds_temperature(model: System, name: str) -> bool:
    """Whether what temperature makes of `model` depends on its parameter `name`."""
    one, two = (model.base.replace(**{name: x}).at_temperature(Traits(*[0.5] * 5)) for x in (1.0, 2.0))
    return any(np.any(one[key] != two[key]) for key in one)
