"""Result files: NetCDF4 with its provenance, or a tidy CSV table."""

import json
import math
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

from dengue_jax.lazy import pd, xr
from dengue_jax.store.atomic import replacing
from dengue_jax.store.blocks import slabs
from dengue_jax.store.netcdf import add_variables, opened
from dengue_jax.tables.stored import RESULT_FORMAT
from dengue_jax.version import __version__, versions

SUFFIXES = (".nc", ".csv")
_ROWS_AT_ONCE = 200_000


def provenance(kind: str, **facts: Any) -> dict[str, Any]:
    """The attributes of a result. Lists and tables are stored as JSON text."""
    # The history has no date, so that the same work gives the same result.
    about = {"title": f"Result of dengue-jax {kind}", "history": f"Made by dengue-jax {__version__}"}
    facts = {"kind": kind, "format_version": RESULT_FORMAT, **about, **facts}
    return {
        key: json.dumps(value, default=str, ensure_ascii=False) if isinstance(value, list | dict) else value
        for key, value in (facts | {"versions": versions()}).items()
    }


def write_result(result: "xr.Dataset", path: Path, within: Path | None = None) -> None:
    with replacing(path, within=within) as scratch:
        if path.suffix.lower() == ".csv":
            runs = result["status"].sizes if "status" in result else {}
            rows_a_run = math.prod(size for dim, size in result.sizes.items() if dim not in runs)
            for index, slab in enumerate(slabs(runs, max(1, _ROWS_AT_ONCE // rows_a_run))):
                tidy(result.isel(slab), [*runs]).to_csv(scratch, index=False, header=not index, mode="a")
            return
        with opened(scratch, "w") as file:
            # xarray's own writer imports Dask if that is installed, which takes longer than most fits.
            variables, attrs = xr.conventions.encode_dataset_coordinates(result)
            file.setncatts(attrs)
            for name, variable in variables.items():
                stored = xr.conventions.encode_cf_variable(variable, name=name)
                add_variables(file, {str(name): (stored.dims, stored.values, stored.attrs)})


def tidy(result: "xr.Dataset", first: Sequence[Hashable] = ()) -> "pd.DataFrame":
    """A row for each combination of the dimensions, of which `first` change slowest; a column for each variable."""
    if result.attrs.get("kind") == "fit":
        result = result.drop_dims([dim for dim in result.dims if str(dim).startswith("draw")])
    if "time" in result.dims:  # tables on another axis of time, such as a fit's days, would multiply the rows
        result = result.drop_dims(["day", "weekday", "past"], errors="ignore")
    result = result.drop_dims(
        ["willingness_to_pay", *["path"] * ("keep" in result.attrs)], errors="ignore"
    )  # as would these
    table = (
        result.to_dataframe([*dict.fromkeys([*first, *result.dims])]).reset_index()
        if result.dims
        else result.expand_dims("_").to_dataframe()
    )
    table = table[[*result.coords, *result.data_vars]]
    for name in table.select_dtypes(exclude=["number", "datetime", "bool"]):
        table[name] = table[name].map(as_text)
    return table.rename(columns=as_text)


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
