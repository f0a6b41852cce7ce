"""From counts and plans to one page."""

import datetime
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dengue_jax.analysis.fit.setup import Assumptions
from dengue_jax.analysis.incomplete import set_aside
from dengue_jax.analysis.outlook.plans import DRAWS, MODEL, read_plans
from dengue_jax.analysis.outlook.season import RECENT
from dengue_jax.api.delivery import PathLike, delivered
from dengue_jax.api.fit import fit
from dengue_jax.api.forecast import forecast
from dengue_jax.api.report import report
from dengue_jax.api.sweeps import sweep
from dengue_jax.errors import DengueWarning, InputError, collecting_warnings, warn
from dengue_jax.lazy import xr
from dengue_jax.store.atomic import check_writable
from dengue_jax.store.results import provenance
from dengue_jax.study.problem import build_problem
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_series
from dengue_jax.tables.series import DAY, Series

_FITTED_DAYS = 2192  # six years
_FORECAST = {"day": (28, 365), "week": (8, 52), "month": (3, 12)}
_ENDEMIC_DAYS, _ENDEMIC_IMMUNE = 730, 0.5


def outlook(
    cases: Any,
    output: PathLike | None = None,
    *,
    population: float,
    plans: PathLike | Mapping[str, Any] | None = None,
    immune: float | None = None,
    reporting: float | None = None,
    start: datetime.date | str | None = None,
    until: datetime.date | str | None = None,
    incomplete: int = 0,
    ahead: int | None = None,
    device: str = "auto",
    **options: Any,
) -> "xr.Dataset":
    """What is happening, what is likely next, and what each plan of spraying would avert.

    Args:
        cases: daily, weekly or monthly counts with dates, as a path or a pandas object.
        output: a .html page or a .nc file to write as well.
        population: the number of people that the counts come from.
        plans: a TOML file, or a dict, with `scenarios` and perhaps `set` and `economics`.
        immune: the share that is immune when the fit starts. By default half, or 0 with under two years of counts.
        reporting: the share of infections that is recorded. By default all.
        start, until: the first and last dates to use. By default the model is fitted to the last six years.
        incomplete: how many of the last periods to set aside, as not yet fully reported.
        ahead: the days to run past the last count. By default, to about six months after the last round.
        device: "auto", "cpu" or "gpu".
        **options: how to read `cases`, as for `read`.

    Raises:
        InputError: if the counts, the plans, an argument or the output cannot be used.
    """

    def compute() -> "xr.Dataset":
        planned = read_plans(plans)
        whole = read_series(cases, "cases", TableOptions(**options)).between(start, until)
        series = _counted(whole, incomplete)
        end = series.ends[-1]
        first = series.starts[0 if start else np.searchsorted(series.starts, end - _FITTED_DAYS * DAY)]
        counted, days = int((end - first) / DAY), planned.days_ahead(first, end, ahead)
        assumed = Assumptions(
            _usual_immunity(series) if immune is None else immune, 1.0 if reporting is None else reporting
        )
        with _passing_on(lambda _: False):  # the sweep itself will warn
            build_problem(planned.sweep_study(first, days=counted + days))

        shared = {"population": population, "until": str(series.starts[-1]), **options}
        with _passing_on(_is_new):
            soon = forecast(cases, start=start, horizon=_horizon(series, whole), **shared)
        with tempfile.TemporaryDirectory(prefix="dengue-jax-") as folder:
            file, study = Path(folder, "fit.nc"), planned.fit_study(assumed.immune)
            shared |= {"immune": assumed.immune, "reporting": assumed.reporting, "device": device}
            with _passing_on(_is_new):
                fitted = fit(cases, file, start=str(first), study=study, **shared)
            source = {"file": str(file), "draws": DRAWS, "ahead": days}
            with _passing_on(lambda message: str(file) not in message):  # those are of the fit, and said
                runs = sweep(planned.sweep_study(first, fitted=source), device=device)

        from dengue_jax.analysis.outlook.result import assemble

        opening = min([end, *(day for day, _ in planned.rounds().values())])
        result = assemble(series, whole, fitted, soon, runs, int((opening - first) / DAY))
        given = {"immune": immune, "reporting": reporting, "from": start, "ahead": ahead}
        result.attrs = provenance(
            "outlook",
            source=os.fspath(cases) if isinstance(cases, str | os.PathLike) else "the table",
            selection=options,
            study=planned.as_text(),
            model=MODEL,
            period=series.period,
            population=population,
            immune=assumed.immune,
            reporting=assumed.reporting,
            defaults=[name for name, value in given.items() if value is None],
            start=str(first),
            last_count=str(end - DAY),
            incomplete=incomplete,
            ahead=days,
            converged=int(fitted["converged"]),
        )
        return result

    if output is not None:
        check_writable(Path(output), (".html", ".nc"))
    if output is None or Path(output).suffix.lower() == ".nc":
        return delivered(compute, output)
    result = delivered(compute, None)
    report(result, output)
    return result


def _counted(whole: Series, incomplete: int) -> Series:
    """Up to the last count that is used."""
    if not whole.dated:
        raise InputError("the table has step numbers and no dates, and an outlook needs dates.")
    if whole.period not in RECENT:
        raise InputError(f"the table has a count for each {whole.period}; give daily, weekly or monthly counts.")
    series = set_aside({"": whole}, incomplete)[""]
    if not (known := np.isfinite(series.values)).any():
        raise InputError("no period that is used has a count. Check --from, --until and --incomplete.")
    counted = series.between(None, str(series.starts[known][-1]))
    if not known[-1]:
        warn(f"there is no count after {counted.ends[-1] - DAY}, so the outlook starts from there.")
    return counted


def _horizon(series: Series, whole: Series) -> int:
    """The periods to forecast: those left out at the table's end, and then the usual few, up to a year."""
    usual, year = _FORECAST[series.period]
    return min(usual + len(whole.values) - len(series.values), year)


def _usual_immunity(series: Series) -> float:
    return _ENDEMIC_IMMUNE if series.ends[-1] - series.starts[0] >= _ENDEMIC_DAYS * DAY else 0.0


def _is_new(message: str) -> bool:
    """Each step would judge the last counts again, from its own stretch of them."""
    return "--incomplete" not in message


@contextmanager
def _passing_on(wanted: Callable[[str], bool]) -> Iterator[None]:
    """Of the warnings given inside the block, let only the `wanted` reach the user."""
    with warnings.catch_warnings(), collecting_warnings(apart=True) as messages:
        warnings.simplefilter("ignore", DengueWarning)
        yield
    for message in filter(wanted, messages):
        warn(message)
