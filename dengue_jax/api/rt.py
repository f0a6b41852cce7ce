"""The reproduction number from case counts."""

import dataclasses
import datetime
import numbers
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dengue_jax.analysis import serial_interval
from dengue_jax.analysis.incomplete import set_aside
from dengue_jax.analysis.serial_interval import SerialInterval
from dengue_jax.api.delivery import PathLike, delivered
from dengue_jax.errors import InputError, located, warn
from dengue_jax.lazy import xr
from dengue_jax.tables.grid import describe
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_series, read_table
from dengue_jax.tables.series import Series

SI_MEAN, SI_SD = 21.0, 7.0  # the mean is InfoDengue's, and the SD is our own choice
_LOCAL = re.compile(r"(?<![a-z])(local|locales|locais|lokal|aut[oó]cton[eo]s?)(?![a-z])", re.IGNORECASE)
_IMPORTED = re.compile(r"(?<![a-z])(imported|importados?|impor)(?![a-z])", re.IGNORECASE)


def rt(
    cases: Any,
    output: PathLike | None = None,
    *,
    window: int | None = None,
    si: PathLike | Sequence[float] | None = None,
    si_mean: float | None = None,
    si_sd: float | None = None,
    si_mean_sd: float = 0,
    si_sd_sd: float = 0,
    seed: int = 0,
    imported: str | None = None,
    prior_mean: float = 5,
    prior_sd: float = 5,
    start: datetime.date | str | None = None,
    until: datetime.date | str | None = None,
    incomplete: int = 0,
    **options: Any,
) -> "xr.Dataset":
    """R_t by Cori's method: `mean`, `sd`, `median`, `lower`, `upper` and `flag`, on each window's last step.

    Args:
        cases: the path of a table, or a pandas DataFrame or Series.
        output: a .nc or .csv file to write as well.
        window: steps over which R is constant. By default 7 days, 3 weeks or 1 month.
        si: a serial interval: a file of lags and weights, or weights at lags of 0, 1, 2... steps.
        si_mean, si_sd: in place of `si`, the interval's mean and SD in days. By default 21 and 7.
        si_mean_sd, si_sd_sd: the uncertainty of those two, as standard deviations in days.
        seed: for the draws of an uncertain interval.
        imported: the column of imported cases. Columns named local and imported are found without it.
        prior_mean, prior_sd: of the gamma prior on R.
        start: the first date to report. Earlier cases still count as sources of infection.
        until: the last date to use.
        incomplete: how many of the last periods to set aside, as not yet fully reported.
        options: how to read the table, such as `value`, `where` and `gaps`.

    Raises:
        InputError: if the table or an argument cannot be used.
    """
    for option, value in ("--window", 1 if window is None else window), ("--seed", seed):
        least = int(option == "--window")
        if not isinstance(value, numbers.Integral) or value < least:
            raise InputError(f"{option} is {value!r}; it must be a whole number, {least} or more.")
    _check_range("--prior-mean", prior_mean, 1e-3, 1e3)
    _check_range("--prior-sd", prior_sd, 1e-3, 1e3)

    def compute() -> "xr.Dataset":

        interval = _serial_interval(si, si_mean, si_sd, si_mean_sd, si_sd_sd, seed)
        name = describe(cases)
        total, brought = _total_and_imported(cases, name, imported, TableOptions(**options))
        with located(f"{name}:"):
            first = total.between(start, until).starts[0]
            total = set_aside({"": total.between(None, until)}, incomplete)[""]
            if first > total.starts[-1]:
                raise InputError(f"--incomplete {incomplete} sets aside every {total.period} from {first}.")
            from dengue_jax.analysis.rt import estimate_rt

            return estimate_rt(
                total,
                brought[: total.values.size],
                interval,
                window=window,
                prior_mean=prior_mean,
                prior_sd=prior_sd,
                first=first,
                source=name,
                options=options | ({"imported": imported} if imported else {}),
                seed=str(seed),
                incomplete=int(incomplete),
            )

    return delivered(compute, output)


def _total_and_imported(
    source: Any, name: str, imported: str | None, selection: TableOptions
) -> tuple[Series, np.ndarray]:
    """All cases, and how many of each step's were imported."""

    headings, value = list(read_table(source, selection).cells), selection.value
    local = [heading for heading in headings if _LOCAL.search(heading)]
    foreign = [heading for heading in headings if _IMPORTED.search(heading)]
    if imported is None and len(local) == len(foreign) == 1 and (value is None or _LOCAL.search(value)):
        imported = foreign[0]
    if imported is None:
        cases = read_series(source, "cases", selection)
        if foreign:
            warn(f'{name}: every case was taken as local. To set imports apart, give --imported "{foreign[0]}".')
        return cases, np.zeros(cases.values.size)
    if value is None and len(local) == 1:
        value = local[0]
    brought = read_series(source, "cases", dataclasses.replace(selection, value=imported))
    cases = read_series(source, "cases", dataclasses.replace(selection, value=value))
    if cases.origin and cases.origin == brought.origin:
        raise InputError(f'{name}: "{imported}" is also the column of cases. Name another with --value.')
    if not np.isin(brought.starts, cases.starts).all() or brought.starts.size != cases.starts.size:
        raise InputError(f'{name}: "{imported}" and the cases cover different dates. Fill its blanks with 0.')
    if value is not None and _LOCAL.search(value):
        warn(f'{name}: "{value}" was taken as local cases, and "{imported}" as imported ones.')
        return dataclasses.replace(cases, values=cases.values + brought.values), brought.values
    for at in np.flatnonzero(brought.values > cases.values):
        raise InputError(
            f"{name}: at {cases.starts[at] if cases.dated else f'step {at + 1}'}, {imported} is "
            f"{brought.values[at]:g}, above the total of {cases.values[at]:g}. "
            'If the other column holds only local cases, name it "local".'
        )
    warn(f'{name}: the cases were taken as a total that includes those in "{imported}".')
    return cases, brought.values


def _serial_interval(
    given: PathLike | Sequence[float] | None,
    mean: float | None,
    sd: float | None,
    mean_sd: float,
    sd_sd: float,
    seed: int,
) -> SerialInterval:

    if given is not None:
        if mean is not None or sd is not None or mean_sd or sd_sd:
            raise InputError("--si gives the whole serial interval, so leave out the other --si options.")
        if isinstance(given, str | os.PathLike):
            return serial_interval.from_file(Path(given))
        return serial_interval.from_weights(given)
    mean, sd = SI_MEAN if mean is None else mean, SI_SD if sd is None else sd
    _check_range("--si-mean", mean, 1.01, 365, " days")
    _check_range("--si-sd", sd, 0.01, 365, " days")
    _check_range("--si-mean-sd", mean_sd, 0, mean - 1, " days")
    _check_range("--si-sd-sd", sd_sd, 0, sd, " days")
    return serial_interval.parametric(mean, sd, mean_sd, sd_sd, seed)


def _check_range(option: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not isinstance(value, numbers.Real) or not low <= value <= high:
        raise InputError(f"{option} is {value!r}; it must be a number from {low:g} to {high:g}{unit}.")
