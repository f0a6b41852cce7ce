"""Drives a study's model with what `fit` found."""

import json
from typing import Any

import numpy as np

from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.models.base import Model
from dengue_jax.study.source import Study
from dengue_jax.tables.stored import open_result


def read_fitted(
    study: Study, model: Model
) -> tuple[dict[str, float], dict[str, np.ndarray], int, np.datetime64]:
    """The constants, the daily tables, the days and the first date of the fit in the study's `[fitted]`."""
    assert study.keys.fitted is not None
    file, label = study.keys.fitted.file, study.keys.fitted.series
    with open_result(study.path(file)) as opened, located(f"[fitted] {file}:"):
        if opened.attrs["kind"] != "fit":
            raise InputError(f"it is the result of {opened.attrs['kind']}, not of fit.")
        result = _one_series(opened, label)
        varying, constant, fixed = (json.loads(result.attrs[key]) for key in ("varying", "constant", "fixed"))
        for name in (name for name in (*varying, *constant, *fixed) if name not in model.inputs()):
            raise InputError(
                f'it gives "{name}" of {result.attrs["model"]}, which {study.keys.model} does not have.'
            )
        values = {name: float(result[name]) for name in (*constant, *fixed)}
        tables = {name: result[f"{name}_daily"].values for name in varying}
        fitted_with = json.loads(result.attrs["study"])
        if study.keys.network and not fitted_with.get("network"):
            raise InputError("it is the fit of one population, which cannot be shared out over a [network].")
        if not result["converged"]:
            warn(f"the fit in {file} did not converge, so do not rely on what it drives.")
        for table in ("preset", "set", "initial", "weather", "network"):
            if fitted_with.get(table) and fitted_with[table] != json.loads(study.text).get(table):
                warn(
                    f"{file} was fitted with {table} = {json.dumps(fitted_with[table])}; this study differs there."
                )
        if result.attrs["model"] != study.keys.model:
            warn(
                f"{file} was fitted with {result.attrs['model']}, so {study.keys.model} will not follow the counts "
                "as closely. Fit this model itself with --study."
            )
        return values, tables, int(result.attrs["days"]), result["time"].values[0].astype("M8[D]")


def _one_series(result: Any, label: str | None) -> Any:
    if not result["converged"].dims:
        if label is not None:
            raise InputError("it holds one series, so leave out `series`.")
        return result
    (by,) = result["converged"].dims
    known = [str(name) for name in result[by].values]
    if label not in known:
        raise InputError(f"it holds {len(known)} series; name one as `series`. {suggest(label or '', known)}")
    return result.sel({by: label})
