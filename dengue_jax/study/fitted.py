"""Drives a study's model with what `fit` found."""

import dataclasses
import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from dengue_jax.compose.forcing import Fitted, change_days
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.study.source import Study
from dengue_jax.tables.stored import open_result


@dataclasses.dataclass(frozen=True)
class Found:
    """The fit in a study's `[fitted]`. `wrap` puts its curves and draws on a model."""

    values: dict[str, float]
    curves: tuple[str, ...]
    days: int  # of the run
    start: np.datetime64
    wrap: Callable[..., Fitted]


def read_fitted(study: Study, model: System) -> Found:
    keys = study.keys.fitted
    assert keys is not None
    with open_result(study.path(keys.file)) as opened, located(f"[fitted] {keys.file}:"):
        if opened.attrs["kind"] != "fit":
            raise InputError(f"it is the result of {opened.attrs['kind']}, not of fit.")
        result = _one_series(opened, keys.series)
        varying, constant, fixed = (json.loads(result.attrs[key]) for key in ("varying", "constant", "fixed"))
        for name in (name for name in (*varying, *constant, *fixed) if name not in model.inputs()):
            raise InputError(f'it gives "{name}" of {result.attrs["model"]}, which {study.keys.model} does not have.')
        _compare_studies(study, result, [str(x) for dim in opened["converged"].dims for x in opened[dim].values])
        counted = int(result.attrs["days"])
        if (empty := np.isfinite(result["observed"].values)[::-1].argmax()) and "draw" in result.dims:
            counted = int((result["time"].values[-empty] - result["time"].values[0]) / np.timedelta64(1, "D"))
        if keys.ahead and study.keys.days not in (None, counted + keys.ahead):
            raise InputError(f"ahead = {keys.ahead} makes the run {counted + keys.ahead} days long. Leave days out.")
        days = study.keys.days or counted + keys.ahead
        if "draw" not in result.dims and (keys.draws or (varying and days > counted)):
            raise InputError(
                f"it has no draws, and covers only the {counted} days of its counts, "
                "as an earlier release made it. Fit again."
            )
        if (
            varying
            and days > counted
            and days > (most := counted + result.sizes["draw_day"] - int(result.attrs["days"]))
        ):
            raise InputError(
                f"it goes on for {most - counted} days after the last count, so {most} in all, not {days}."
            )
        if keys.draws and "draw" in model.inputs():
            raise InputError('draws needs the name "draw", which the model uses. Rename it there.')
        if keys.draws and keys.draws > (held := result.sizes["draw"]):
            warn(f"{keys.file} holds {held} draws, so they repeat, each time with other noise in the counts.")
        picks = np.arange(keys.draws or 0) % result.sizes.get("draw", 1)
        tables = {name: _curve(result, name, picks, counted, days) for name in varying}
        wrap = functools.partial(
            Fitted,
            tables=tables,
            changes=change_days(tables) if tables else np.full(1, np.inf),
            constants={name: result[f"{name}_draws"].values[picks] for name in constant if keys.draws},
            noise=_noise(result, keys.draws, days - counted),
            reporting=result.attrs["reporting"] if result.attrs["observe"] == "incidence" else None,
            counted=counted,
            drawn=bool(keys.draws),
        )
        values = {name: float(result[name]) for name in (*constant, *fixed)}
        return Found(values, tuple(varying), days, result["time"].values[0].astype("M8[D]"), wrap)


def _curve(result: Any, name: str, picks: np.ndarray, counted: int, days: int) -> np.ndarray:
    """By day and draw. With no draws it is the estimate, and after the counts the median of the draws."""
    if len(picks):
        return result[f"{name}_draws"].values[picks, :days].T.astype(float)
    curve = result[f"{name}_daily"].values[: min(days, counted)]
    if days > len(curve):
        curve = np.append(curve, np.median(result[f"{name}_draws"].values[:, len(curve) : days], 0))
    return curve[:, None]


def _noise(result: Any, draws: int | None, ahead: int) -> np.ndarray:
    """For each draw, a gamma factor on the count of the days `ahead`, and the quantile of its Poisson noise."""
    if not draws or ahead <= 0:
        return np.tile([1.0, 0.5], (draws or 1, 1))
    periods = ahead * result.sizes["time"] / result.attrs["days"]
    # Counts that miss the fit on one side for as long as that, as a rigid model's do, vary more than their sum would.
    known, window = np.isfinite(result["observed"].values), np.ones(max(1, round(periods)))
    seen, expected = (np.convolve(result[x].values[known], window, "valid") for x in ("observed", "fitted"))
    missed = (((seen - expected) ** 2 - expected) / (expected + 1)).sum() / (expected + 1).sum()
    shape, generator = (1 / max(1 / (float(result["dispersion"]) * max(periods, 1)), missed), np.random.default_rng(0))
    return np.array([[generator.gamma(shape) / shape, generator.uniform(1e-9, 1 - 1e-9)] for _ in range(draws)])


def _compare_studies(study: Study, result: Any, labels: list[str]) -> None:
    """Repeat the fit's warnings, and say where this study departs from the fit's. `labels` are its series."""
    keys = study.keys.fitted
    assert keys is not None
    fitted_with = json.loads(result.attrs["study"])
    if study.keys.network and not fitted_with.get("network"):
        raise InputError("it is the fit of one population, which cannot be shared out over a [network].")
    others = tuple(f"{label}: " for label in labels if label != keys.series)
    for message in json.loads(result.attrs.get("warnings", "[]")):
        if not message.startswith(others):
            warn(f"when {keys.file} was fitted: {message}")
    for table in ("preset", "set", "initial", "weather", "network"):
        then, now = fitted_with.get(table), json.loads(study.text).get(table)
        same = all(now.get(key) == x for key, x in then.items()) if then and table == "set" and now else then == now
        if then and not same:
            warn(f"{keys.file} was fitted with {table} = {json.dumps(then)}; this study differs there.")
    if result.attrs["model"] != study.keys.model:
        warn(
            f"{keys.file} was fitted with {result.attrs['model']}, so {study.keys.model} will not follow the counts "
            "as closely. Fit this model itself with --study."
        )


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
