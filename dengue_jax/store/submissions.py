"""Writes a forecast as a CSV table: our own, or in the format that a forecast hub takes."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.lazy import pd, xr
from dengue_jax.spelling import option
from dengue_jax.store.atomic import atomic_write
from dengue_jax.store.results import escape_formula
from dengue_jax.tables.series import DAY

FORMATS = ("hubverse", "mosqlimate")
_MOSQLIMATE_QUANTILES = {
    **{f"lower_{width}": 0.5 - width / 200 for width in (95, 90, 80, 50)},
    "pred": 0.5,
    **{f"upper_{width}": 0.5 + width / 200 for width in (50, 80, 90, 95)},
}
_SUNDAY = 6  # in pandas


@dataclasses.dataclass(frozen=True)
class Submission:
    """`format` is one of FORMATS, or None for our own. The rest fill the hubverse's columns of those names."""

    format: str | None = None
    location: str | None = None
    target: str | None = None
    reference_date: np.datetime64 | None = None

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise InputError(f'{option("format")} is "{self.format}"; it must be {" or ".join(FORMATS)}.')
        given = [name for name in ("location", "target", "reference_date") if getattr(self, name) is not None]
        if given and self.format != "hubverse":
            raise InputError(f"{option(given[0])} is only for {option('format', 'hubverse')}.")


def write_forecast(result: xr.Dataset, path: Path, submission: Submission) -> None:
    """Write a result of `forecast` as one table, with a column of places if it has several or is given one."""
    by = result.attrs.get("by")
    places = {name: result.sel({by: name}) for name in result[by].values} if by else {submission.location: result}
    if submission.format:
        _check_calendar(result, submission.format)
    tables = []
    for place_number, (name, forecast) in enumerate(places.items()):
        if submission.format == "hubverse":
            table = _hubverse_table(forecast, submission, place_number)
            position = table.columns.get_loc("output_type")
            heading: object = "location"
        else:
            table = _mosqlimate_table(forecast) if submission.format else _default_table(forecast)
            position = 0
            heading = escape_formula(by)
        if name is not None:
            table.insert(position, "series" if heading in table else heading, escape_formula(str(name)))
        tables.append(table)
    with atomic_write(path) as scratch:
        pd.concat(tables).to_csv(scratch, index=False)


def _check_calendar(result: xr.Dataset, hub: str) -> None:
    if result["time"].dtype.kind != "M":
        raise InputError(f"{option('format', hub)} needs dates, and the table has only step numbers.")
    if result.attrs["period"] == "week" and (result["time"].dt.dayofweek != _SUNDAY).any():
        warn(
            "these weeks do not all run from Sunday to Saturday, as epidemiological weeks do. "
            "Check that the hub takes them."
        )


def _default_table(forecast: xr.Dataset) -> pd.DataFrame:
    variables = {"time": "time", "median": "forecast", "lower": "forecast_lower", "upper": "forecast_upper"}
    columns = {heading: forecast[name].values for heading, name in variables.items()}
    if "samples" in forecast:
        columns |= {f"sample_{number}": path for number, path in enumerate(forecast["samples"].values, 1)}
    return pd.DataFrame(columns)


def _mosqlimate_table(forecast: xr.Dataset) -> pd.DataFrame:
    values = forecast["quantiles"].sel(quantile=list(_MOSQLIMATE_QUANTILES.values()), method="nearest").values
    return pd.DataFrame({"date": forecast["time"].values, **dict(zip(_MOSQLIMATE_QUANTILES, values.T, strict=True))})


def _hubverse_table(forecast: xr.Dataset, submission: Submission, place_number: int) -> pd.DataFrame:
    period = forecast.attrs["period"]
    starts = np.concatenate([forecast["past"].values, forecast["time"].values]).astype("M8[D]")
    last_days = np.append(starts[1:] - DAY, np.datetime64(forecast.attrs["last_day"]))
    reference = submission.reference_date
    if reference is None:
        reference = last_days[forecast.sizes["past"] - 1]
    if reference not in last_days:
        raise InputError(
            f"{option('reference_date', str(reference))} is not the last day of a {period} of the counts or the "
            f"forecast. The nearest is {last_days[np.argmin(np.abs(last_days - reference))]}."
        )
    targets = np.arange(forecast.sizes["past"], len(last_days))
    outputs = [("quantile", forecast["quantile"].values, forecast["quantiles"].values)]
    if "samples" in forecast:
        # Places are drawn independently, and a shared index would say that they were drawn jointly.
        indices = forecast["sample"].values + place_number * forecast.sizes["sample"]
        outputs.append(("sample", indices, forecast["samples"].values.T))
    return pd.concat(
        pd.DataFrame(
            {
                "reference_date": str(reference),
                "target": escape_formula(submission.target or f"inc dengue cases by {period}"),
                "horizon": np.repeat(targets - np.searchsorted(last_days, reference), len(ids)),
                "target_end_date": np.repeat(last_days[targets].astype(str), len(ids)),
                "output_type": output_type,
                "output_type_id": np.tile(ids.astype(str), len(targets)),
                "value": values.ravel().astype(int),
            }
        )
        for output_type, ids, values in outputs
    )
