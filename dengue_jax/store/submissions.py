"""A forecast as a flat table: our own, or in the layout that a forecast hub takes."""

import dataclasses
from pathlib import Path

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.lazy import pd, xr
from dengue_jax.store.atomic import replacing
from dengue_jax.store.results import as_text

FORMATS = ("hubverse", "mosqlimate")
_MOSQLIMATE = {
    **{f"lower_{width}": 0.5 - width / 200 for width in (95, 90, 80, 50)},
    "pred": 0.5,
    **{f"upper_{width}": 0.5 + width / 200 for width in (50, 80, 90, 95)},
}
_DAY = np.timedelta64(1, "D")


@dataclasses.dataclass(frozen=True)
class Layout:
    """`format` is one of FORMATS, or None for our own. The rest fill the hubverse's columns of those names."""

    format: str | None = None
    location: str | None = None
    target: str | None = None
    reference_date: np.datetime64 | None = None

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise InputError(f'--format is "{self.format}"; it must be {" or ".join(FORMATS)}.')
        for name in ("location", "target", "reference_date"):
            if getattr(self, name) is not None and self.format != "hubverse":
                raise InputError(f"--{name.replace('_', '-')} is only for --format hubverse.")


def write_forecast(result: "xr.Dataset", path: Path, layout: Layout) -> None:
    by = result.attrs.get("by")
    places = {name: result.sel({by: name}) for name in result[by].values} if by else {layout.location: result}
    if layout.format:
        _check_calendar(result, layout.format)
    tables = []
    for order, (name, one) in enumerate(places.items()):
        if layout.format == "hubverse":
            table = _hubverse(one, layout, order)
        else:
            table = _mosqlimate(one) if layout.format else _own(one)
        if name is not None:
            at, heading = (4, "location") if layout.format == "hubverse" else (0, as_text(by))
            table.insert(at, "series" if heading in table else heading, as_text(str(name)))
        tables.append(table)
    with replacing(path) as scratch:
        pd.concat(tables).to_csv(scratch, index=False)


def _check_calendar(result: "xr.Dataset", form: str) -> None:
    if result["time"].dtype.kind != "M":
        raise InputError(f"--format {form} needs dates, and the table has only step numbers.")
    if result.attrs["period"] == "week" and (result["time"].dt.dayofweek != 6).any():
        warn(
            "these weeks do not all run from Sunday to Saturday, as epidemiological weeks do. "
            "Check that the hub takes them."
        )


def _own(result: "xr.Dataset") -> "pd.DataFrame":
    columns = {name: result[name].values for name in ("time", "median", "lower", "upper")}
    if "samples" in result:
        columns |= {f"sample_{at}": path for at, path in enumerate(result["samples"].values, 1)}
    return pd.DataFrame(columns)


def _mosqlimate(result: "xr.Dataset") -> "pd.DataFrame":
    values = result["quantiles"].sel(quantile=list(_MOSQLIMATE.values()), method="nearest").values
    return pd.DataFrame({"date": result["time"].values, **dict(zip(_MOSQLIMATE, values.T, strict=True))})


def _hubverse(result: "xr.Dataset", layout: Layout, order: int) -> "pd.DataFrame":
    starts = np.concatenate([result["past"].values, result["time"].values]).astype("M8[D]")
    ends = np.append(starts[1:] - _DAY, np.datetime64(result.attrs["last_day"]))
    reference = ends[result.sizes["past"] - 1] if layout.reference_date is None else layout.reference_date
    now, period = int(np.searchsorted(ends, reference)), result.attrs["period"]
    if now == len(ends) or ends[now] != reference:
        raise InputError(
            f"--reference-date {reference} is not the last day of a {period} of the counts or the forecast. "
            f"The nearest is {ends[np.argmin(np.abs(ends - reference))]}."
        )
    rows = np.arange(len(ends))[-result.sizes["time"] :]
    kinds = [("quantile", result["quantile"].values, result["quantiles"].values)]
    if "samples" in result:
        # Places are drawn apart, and a shared index would say that they were drawn together.
        indices = result["sample"].values + order * result.sizes["sample"]
        kinds.append(("sample", indices, result["samples"].values.T))
    return pd.concat(
        pd.DataFrame(
            {
                "reference_date": str(reference),
                "target": as_text(layout.target or f"inc dengue cases by {period}"),
                "horizon": np.repeat(rows - now, len(ids)),
                "target_end_date": np.repeat(ends[rows].astype(str), len(ids)),
                "output_type": kind,
                "output_type_id": np.tile(ids.astype(str), len(rows)),
                "value": values.ravel().astype(int),
            }
        )
        for kind, ids, values in kinds
    )
