"""Turns a fit's counts, and each `[fit.data.NAME]`, into a `Stream` with its data. Needs no JAX."""

import dataclasses
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dengue_jax.core.axis import Axes, Axis, array_name, index_of, shape_of
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.solve.likelihood.families import FAMILIES
from dengue_jax.solve.likelihood.observed import PREVALENCE, Data, Stream, shared_axes
from dengue_jax.solve.series import known_series
from dengue_jax.spelling import option
from dengue_jax.study.files import Files, reading
from dengue_jax.study.schema import DataKeys, table_options
from dengue_jax.tables.formats.sources import TableSource
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_groups, read_records, read_series, read_table
from dengue_jax.tables.series import DAY, Series, weekday_of
from dengue_jax.tables.spans import Periods, finest_grid, spread_all
from dengue_jax.tables.table import Table

_MIN_DAYS_FOR_WEEKDAYS = 28
_MIN_COUNTS_OF_WEEKDAY = 4  # for an effect of its own
_OLDEST = 100  # a band that reaches this is taken to have no end
_PLACE = "patch"  # in `columns`, the key of the column of places
_BAND = re.compile(r"(?:(?P<low>\d+)\s*(?:(?:-|\u2013|to)\s*(?P<high>\d+)|\+)|<\s*(?P<below>\d+))")


class Source(NamedTuple):
    """A stream, with its data at each place."""

    stream: Stream
    data: Data  # each array (places, rows, columns)
    groups: Sequence[str] = ("",)  # each column in words, such as "age 5-9"
    reporting: float = 1.0  # the share that is recorded, unless that is fitted


@dataclasses.dataclass(frozen=True)
class Frame:
    """What every stream of a fit shares: the system, the dates of the run, and the places."""

    system: System
    reports: Mapping[str, Series]  # the counts as they were reported, by place. A lone place has the label ""
    by: str | None  # the column that names the places
    per_patch: bool  # whether they are the patches of the system

    @functools.cached_property
    def grid(self) -> Periods:
        """The periods of the fit. Every report covers one or more."""
        return finest_grid(self.reports.values())

    @functools.cached_property
    def counts(self) -> dict[str, Series]:
        """Each place's cases in those periods, with a report of several shared among them."""
        return spread_all(self.reports, self.grid)

    @property
    def periods(self) -> Series:
        return next(iter(self.counts.values()))

    @property
    def edges(self) -> np.ndarray:
        """The day on which each period begins, and the day after the last."""
        starts = self.periods.starts
        return (np.append(starts, self.periods.ends[-1]) - starts[0]).astype(np.int32)

    @property
    def summed_patches(self) -> tuple[str, ...]:
        """The patches, if one place's data cover them all."""
        return () if self.per_patch else self.system.patches or ()

    def own_name(self, name: str) -> str:
        """Return what the counts' parameter `name`, such as "reporting", is called. The model's own keep theirs."""
        return f"cases_{name}" if name in self.system.inputs() else name


def periods_in_report(counts: Source) -> np.ndarray:
    """Return, on (places, periods), how many periods are covered by the count that holds each one."""
    spans = counts.data.spans
    return np.take_along_axis(spans, closing_rows(spans), axis=1)[..., 0]


def reporting_weekdays(counts: Source) -> tuple[int, ...]:
    """Return the weekday on which each one's cases are reported: itself, unless it is nearly always inside a span."""
    weekdays = counts.stream.weekdays
    spans = counts.data.spans[..., 0]
    has_count = (spans > 0) & (counts.data.used[..., 0] > 0)
    times_reported = np.bincount(weekdays, weights=has_count.any(0), minlength=7)
    times_inside_span = np.bincount(weekdays, weights=(spans == 0).any(0), minlength=7)
    enough = min(_MIN_COUNTS_OF_WEEKDAY, times_reported.max())  # so that one weekday at least has enough
    reporting_days = np.flatnonzero(times_reported >= np.minimum(times_inside_span, enough))
    next_reporting_day = np.searchsorted(reporting_days, np.arange(7)) % len(reporting_days)
    return tuple(reporting_days[next_reporting_day].tolist())


def counts_source(frame: Frame, observe: str, reporting: float) -> Source:
    """Return the case counts, which `observe` "incidence" or "prevalence"."""
    periods = frame.periods
    is_counter = observe == "incidence"
    counts, spans = np.stack([_on_last_periods(series, frame.grid) for series in frame.reports.values()], axis=1)
    single_periods = (spans == 1).any(0).sum()
    weekdays = None
    if periods.period == "day" and periods.dated and single_periods >= _MIN_DAYS_FOR_WEEKDAYS:
        weekdays = weekday_of(periods.starts).astype(np.int32)
    stream = Stream(
        name="",
        series=("cases" if is_counter else PREVALENCE,),
        is_counter=is_counter,
        likelihood="negative-binomial",
        reporting=frame.own_name("reporting"),
        noise=frame.own_name("dispersion"),
        per_patch=frame.per_patch,
        has_spans=bool((spans > 1).any()),
        days=frame.edges if is_counter else frame.edges[:-1],
        masks=np.ones((1, len(frame.summed_patches)) if frame.summed_patches else 1),
        weekdays=weekdays,
    )
    return Source(stream, _as_data(counts[..., None], counts[..., None], spans[..., None]), reporting=reporting)


def _on_last_periods(series: Series, grid: Periods) -> np.ndarray:
    """Return each count in the last period of `grid` that it covers, and the `spans` of `Data`: (2, periods)."""
    known = series.select(np.isfinite(series.values))
    firsts = np.searchsorted(grid.edges, known.starts)
    lasts = np.searchsorted(grid.edges, known.ends) - 1
    counts = np.full(len(grid.edges) - 1, np.nan)
    counts[lasts] = known.values
    spans = np.ones(len(counts))
    for first, last in zip(firsts, lasts, strict=True):
        _mark_span(spans, first, last)
    return np.array([counts, spans])


def _mark_span(spans: np.ndarray, first: int, last: int) -> None:
    """Note in the `spans` of one column that the value in row `last` holds all the rows from `first`."""
    spans[first:last] = 0
    spans[last] = last - first + 1


def closing_rows(spans: np.ndarray) -> np.ndarray:
    """Return the row whose value holds each row, from the `spans` of `Data`. Both are (places, rows, columns)."""
    rows = np.arange(spans.shape[1])[:, None]
    return np.minimum.accumulate(np.where(spans > 0, rows, len(rows))[:, ::-1], axis=1)[:, ::-1]


def _as_data(values: np.ndarray, trials: np.ndarray, spans: np.ndarray) -> Data:
    used = np.isfinite(values)
    return Data(np.where(used, values, 1), used.astype(float), np.where(used, trials, 1), spans.astype(np.int32))


class _Record(NamedTuple):
    """One observation. `end` is the day after its period, or else its own date again."""

    labels: tuple[str, ...]  # its cell in each of the columns that split the data
    start: np.datetime64
    end: np.datetime64
    value: float
    trials: float


class SourceReader:
    """Reads one `[fit.data.NAME]`."""

    def __init__(self, name: str, keys: DataKeys, files: Files, frame: Frame) -> None:
        self.name = name
        self.keys = keys
        self.files = files
        self.frame = frame
        self.system = frame.system
        if not name.isidentifier():
            raise InputError("needs a name of letters, digits and underscores, which its results will begin with.")
        if name == "cases":
            raise InputError('needs another name, since "cases" means the counts themselves.')
        if not frame.periods.dated:
            raise InputError("needs counts that have dates, and these have only step numbers.")
        self.terms = [term.strip() for term in re.split(r"\+(?![^\[]*\])", keys.observes)]
        self.series = tuple(dict.fromkeys(map(array_name, self.terms)))
        self.axes = self._check_series()
        self.is_counter = self.series[0] in ("cases", *self.system.counters())

    def _check_series(self) -> Axes:
        """Refuse what cannot be observed, and return the axes of what is."""
        known = known_series(self.system)
        choices = [name for name in known if name not in ("incidence", "I_h_total")]
        for name in self.series:
            if name not in choices:
                raise InputError(f'observes "{name}", which the model does not have. {suggest(name, choices)}')
        counters = {"cases", *self.system.counters()}
        kinds = {(known[name].axes, known[name].unit == "1", name in counters) for name in self.series}
        elements = {term.removeprefix(array_name(term)) for term in self.terms}
        if len(kinds) > 1 or (len(self.series) > 1 and len(elements) > 1):
            raise InputError(f'observes "{self.keys.observes}", but only like quantities can be added up.')
        return known[self.series[0]].axes

    def read(self) -> Source:
        keys = self.keys
        source = self.files.source(keys.file)
        with reading(keys.file, {"by": "columns"}):
            own = {name: getattr(keys, name) for name in ("value", "count_rows", "negative", "places")}
            options = TableOptions(**table_options(keys), **own)
            table = read_table(source, options)
            with located(f"{keys.file}:"):
                headings = self._splitting_columns(table)
            read_all = self._read_periods if self.is_counter else self._read_dates
            records = [each for each in read_all(source, options, table, headings) if np.isfinite(each.value)]
        with located(f"{keys.file}:"):
            records = self._within_run(records)
            self._check_values(records)
            return self._lay_out(records, list(headings))

    def _splitting_columns(self, table: Table) -> dict[str, str]:
        """Return the heading of any column of places, and then of each that has the labels of an axis."""
        frame = self.frame
        names = [_PLACE] * bool(frame.by or frame.summed_patches) + [axis.name for axis in self.axes]
        unknown = [name for name in self.keys.columns if name not in names]
        if unknown:
            raise InputError(f'columns has "{unknown[0]}", which {self.keys.observes} is not split by.')
        headings = {}
        for name in names:
            if name in self.keys.columns:
                headings[name] = table.column(self.keys.columns[name], "columns")
            elif heading := (name == _PLACE and frame.by and table.find(frame.by)) or table.find(name):
                headings[name] = heading
        if frame.by and _PLACE not in headings:
            raise InputError(
                f'it has no column "{frame.by}", to say which series a row is of. Name it, as in '
                'columns = { patch = "..." }.'
            )
        return headings

    def _read_periods(
        self, source: TableSource, options: TableOptions, table: Table, headings: Mapping[str, str]
    ) -> Iterator[_Record]:
        """Yield a counter's records, which are read as counts of cases are."""
        by = next(iter(headings.values()), None)
        others = list(headings.values())[1:]
        cells = table.where(options.conditions(), options.date_order).cells
        for labels in dict.fromkeys(zip(*(cells[name] for name in others), strict=True)) or [()]:
            conditions = [f"{name}={label}" for name, label in zip(others, labels, strict=True)]
            own = dataclasses.replace(options, where=[*options.where, *conditions])
            values = _read_groups(source, by, own)
            trials = _read_groups(source, by, dataclasses.replace(own, value=self.keys.trials or own.value))
            for label, series in values.items():
                if not series.dated:
                    raise InputError(f"{self.keys.file}: it has step numbers, and needs dates.")
                if not np.array_equal(series.starts, trials[label].starts):
                    raise InputError(f"{self.keys.file}: its values and its trials are blank in different rows.")
                for row in zip(series.starts, series.ends, series.values, trials[label].values, strict=True):
                    yield _Record((label, *labels) if by else (), *row)

    def _read_dates(
        self, source: TableSource, options: TableOptions, table: Table, headings: Mapping[str, str]
    ) -> Iterator[_Record]:
        """Yield a state's records: one for each row, on any dates."""
        if options.gaps == "accumulate":
            raise InputError(
                f"{option('gaps', 'accumulate')} is for a counter, but {self.keys.observes} is read on each date."
            )
        records = read_records(source, options, self.keys.trials, list(headings.values()))
        for labels, date, value, trials in zip(*records, strict=True):
            yield _Record(labels, date, date, value, trials)

    def _within_run(self, records: list[_Record]) -> list[_Record]:
        if not records:
            raise InputError("it has no values.")
        first = self.frame.periods.starts[0]
        last = self.frame.periods.ends[-1]
        outside = [record for record in records if not first <= record.start < last or record.end > last]
        if outside:
            raise InputError(
                f"{len(outside):,} of its values, such as that of {outside[0].start}, lie outside the run, which goes "
                f"from {first} to {last - DAY} as the counts do. Remove them, or leave them out with where."
            )
        return records

    def _check_values(self, records: list[_Record]) -> None:
        likelihood = self.keys.likelihood
        for record in records:
            subject = f"the value of {record.start} is {record.value:g}"
            if record.value < 0 or (likelihood == "lognormal" and record.value == 0):
                raise InputError(
                    f"{subject}, which a {likelihood} likelihood cannot give. Correct it, or choose another."
                )
            if likelihood == "binomial" and not max(record.value, 1) <= record.trials < np.inf:
                raise InputError(f"{subject} of {record.trials:g} trials. Correct it.")
        if likelihood != "lognormal" and any(abs(record.value - round(record.value)) > 1e-6 for record in records):
            raise InputError(f'some values are not whole numbers, as {likelihood} ones are. Use "lognormal".')

    def _lay_out(self, records: list[_Record], split_by: list[str]) -> Source:
        """Put each record in the row of its date and the column of its group. Repeats take columns of their own."""
        frame = self.frame
        dates = np.unique([date for record in records for date in (record.start, record.end)])
        places = {label: index for index, label in enumerate(frame.counts)}
        repeats: Counter[object] = Counter()
        columns: dict[tuple[tuple[str, ...], int], int] = {}
        cells = []
        first_rows = []
        for record in records:
            place, group = (record.labels[0], record.labels[1:]) if frame.by else ("", record.labels)
            if place not in places:
                raise InputError(f'the counts have no series "{place}". {suggest(place, places)}')
            first_rows.append(int(np.searchsorted(dates, record.start)))
            row = int(np.searchsorted(dates, record.end)) - self.is_counter
            column = columns.setdefault((group, repeats[place, group, row]), len(columns))
            repeats[place, group, row] += 1
            cells.append((places[place], row, column))
        values, trials = np.full((2, len(places), len(dates) - self.is_counter, len(columns)), np.nan)
        values[*np.transpose(cells)] = [record.value for record in records]
        trials[*np.transpose(cells)] = [record.trials for record in records]
        spans = np.ones(values.shape)
        for (place_index, row, column), first_row in zip(cells, first_rows, strict=True):
            _mark_span(spans[place_index, :, column], first_row, row)

        groups = [dict(zip(split_by[bool(frame.by) :], group, strict=True)) for group, _ in columns]
        days = (dates - frame.periods.starts[0]).astype(np.int32)
        words = [", ".join(itertools.starmap("{} {}".format, group.items())) for group in groups]
        stream = self._stream(days, groups, has_spans=bool((spans > 1).any()))
        return Source(stream, _as_data(values, trials, spans), words, self.keys.reporting)

    def _stream(self, days: np.ndarray, groups: list[dict[str, str]], has_spans: bool) -> Stream:
        noise = FAMILIES[self.keys.likelihood].noise
        masks = np.array([self._mask(group) for group in groups])
        return Stream(
            name=self.name,
            series=self.series,
            is_counter=self.is_counter,
            likelihood=self.keys.likelihood,
            reporting=f"{self.name}_reporting",
            noise=noise and f"{self.name}_{noise.name}",
            share_of=self._share_of(masks),
            per_patch=self.frame.per_patch,
            has_spans=has_spans,
            days=days,
            masks=masks,
        )

    def _share_of(self, masks: np.ndarray) -> tuple[str, ...] | None:
        """Return the states that the series is taken as a share of, as `Stream` has them."""
        system = self.system
        is_share = known_series(system)[self.series[0]].unit == "1"
        if not is_share and self.keys.likelihood != "binomial":
            return None
        states = system.mosquitoes if set(self.series) <= set(system.mosquitoes) else ()
        shared = shared_axes(system, states or system.humans, self.axes)
        for position, axis in enumerate(self.axes, masks.ndim - len(self.axes)):
            if is_share and axis not in shared and masks.sum(position).max() > 1:
                warn(f"[fit.data.{self.name}] adds up the shares of {self.series[0]} along {axis.name}.")
        return states

    def _mask(self, group: Mapping[str, str]) -> np.ndarray:
        """Return 1 for each element, of any patches and the axes, that `observes` and a `group` both cover."""
        mask = np.zeros(shape_of(self.axes))
        for term in self.terms:
            mask[index_of(term, self.axes) if term != array_name(term) else ...] = 1
        for position, axis in enumerate(self.axes):
            if axis.name in group:
                mask = np.moveaxis(np.moveaxis(mask, position, -1) * _covered(axis, group[axis.name]), -1, position)
        if not mask.any():
            raise InputError(
                f"{self.keys.observes} has no part in the rows of {dict(group)}. Leave them out with where."
            )
        patches = self.frame.summed_patches
        if not patches:
            return mask
        patch = group.get(_PLACE)
        if patch is not None and patch not in patches:
            raise InputError(f'the network has no patch "{patch}". {suggest(patch, patches)}')
        return np.multiply.outer([patch in (None, name) for name in patches], mask)


def _read_groups(source: TableSource, by: str | None, options: TableOptions) -> dict[str, Series]:
    return read_groups(source, by, options) if by else {"": read_series(source, "cases", options)}


def _covered(axis: Axis, label: str) -> np.ndarray:
    """Return which elements of `axis` a `label` covers: one, or a band such as "5-9", "60+" or "<5".

    An element stands for all from its own label up to the next, so a band must not cut one.
    """
    band = _BAND.fullmatch(label.strip())
    if label.strip() in axis.words or band is None or any(isinstance(each, str) for each in axis.labels):
        return np.arange(len(axis)) == axis.place(label.removesuffix(".0"))
    starts = np.array(axis.labels, float)
    low = float(band["low"] or starts.min())
    end = float(band["below"] or float(band["high"] or np.inf) + 1)
    is_single_years = np.all(np.diff(starts) == 1)
    ends_with_axis = end >= _OLDEST or (is_single_years and end > starts.max())  # the last group has no end
    if low not in starts or end <= low or not (end in starts or ends_with_axis):
        known = ", ".join(axis.words[:12])
        raise InputError(
            f'the band "{label}" cuts one of the groups of {axis.name}, which start at {known}. Regroup the rows, or '
            f"leave it out with {option('where')}."
        )
    return (low <= starts) & (starts < end)
