"""Fitting a model to case counts."""

import datetime
from collections.abc import Mapping
from typing import Any

from dengue_jax.analysis.fit.rainfall import align_rain
from dengue_jax.analysis.fit.setup import Assumptions, set_up
from dengue_jax.analysis.incomplete import set_aside
from dengue_jax.api.delivery import PathLike, delivered
from dengue_jax.engine.devices import on_device
from dengue_jax.errors import InputError
from dengue_jax.lazy import xr
from dengue_jax.study.source import StudyLike
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_attribute, read_groups, read_series


def fit(
    cases: Any,
    output: PathLike | None = None,
    *,
    population: float | str | None = None,
    immune: float = 0.0,
    reporting: float = 1.0,
    observe: str = "incidence",
    start: datetime.date | str | None = None,
    until: datetime.date | str | None = None,
    incomplete: int = 0,
    study: "StudyLike | None" = None,
    by: str | None = None,
    rain: Any = None,
    rain_options: Mapping[str, Any] | None = None,
    device: str = "auto",
    **options: Any,
) -> "xr.Dataset":
    """Fit a smooth beta(t) and the initial `I_h` of `ir`, or what a study's `[fit]` names, to counts.

    Args:
        cases: the path of a table, or a pandas DataFrame or Series.
        output: a .nc or .csv file to write as well.
        population: the people that the counts come from, or the column of `cases` that holds their number.
        immune: the share that is immune at the start. Counts cannot tell it from beta.
        reporting: the share of infections that is recorded.
        observe: "incidence" for new cases in each period, or "prevalence" for people ill on the day.
        start, until: the first and last dates to use.
        incomplete: how many of the last periods to set aside, as not yet fully reported.
        study: another model, its values, and in `[fit]` the names to fit.
        by: a column; each of its values is fitted as a series of its own.
        rain: a weather table. beta then becomes a function of lagged, accumulated rain.
        rain_options: how to read `rain`, such as `{"value": "RR"}`.
        device: "auto", "cpu" or "gpu".
        **options: how to read `cases`, as for `read`.
    """

    def compute() -> "xr.Dataset":
        assumptions, selection = Assumptions(immune, reporting, observe), TableOptions(**options)
        series = read_groups(cases, by, selection) if by else {"": read_series(cases, "cases", selection)}
        series, daily_rain = {label: one.between(start, until) for label, one in series.items()}, None
        series = set_aside(series, incomplete)
        if rain is not None:
            series, daily_rain = align_rain(series, read_series(rain, "rain", TableOptions(**rain_options or {})))
        elif rain_options:
            raise InputError("options for the rain table need --rain.")
        people = read_attribute(cases, population, by, selection) if isinstance(population, str) else population
        setup = set_up(series, people, study, assumptions)
        if rain is not None and not setup.varying:
            raise InputError("rain drives the first name under varying in [fit], and there is none.")

        from dengue_jax.analysis.fit.run import run_fit

        sources = {"cases": cases, "rain": rain, "by": by, "from": start, "until": until, **options}
        inputs = {key: _named(value) for key, value in sources.items() if value is not None}
        with on_device(device):
            return run_fit(setup, daily_rain, by, inputs=inputs)

    return delivered(compute, output)


def _named(value: Any) -> Any:
    return type(value).__name__ if hasattr(value, "to_numpy") else value
