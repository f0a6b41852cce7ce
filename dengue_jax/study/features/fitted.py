"""`[fitted]`: drives a study's model with the estimate of a fit, or with its posterior draws."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dengue_jax.compose.forcing import Fitted, change_days
from dengue_jax.core.pytree import evolve
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.lazy import xr
from dengue_jax.spelling import option
from dengue_jax.study.schema import FittedKeys
from dengue_jax.study.setting import Feature
from dengue_jax.study.source import Study
from dengue_jax.tables.series import DAY
from dengue_jax.tables.stored import checked, open_result

_NO_NOISE = (1.0, 0.5)  # a factor of 1, and the median
_TAIL = 1e-9  # the probability left out at each end of the Poisson noise


class FittedFeature(Feature):
    """Takes the dates and the constants from a fit, and then makes its varying parameters follow their curves."""

    _wrapper: Fitted | None = None

    def prepare(self) -> None:
        setting = self.setting
        keys = self.study.keys.fitted
        if keys is None:
            return
        with _open_fit(self.study, keys.file) as whole:
            result = _select_series(whole, keys.series)
            varying, constant, fixed = (json.loads(result.attrs[key]) for key in ("varying", "constant", "fixed"))
            unknown = [name for name in (*varying, *constant, *fixed) if name not in setting.inputs]
            if unknown:
                model = self.study.keys.model
                raise InputError(f'it gives "{unknown[0]}" of {result.attrs["model"]}, which {model} does not have.')
            _compare_studies(self.study, keys, whole)
            counted = _counted_days(result)
            days = _horizon(result, keys, counted, self.study.keys.days, bool(varying))
            if keys.draws and "draw" in setting.inputs:
                raise InputError('draws needs the name "draw", which the model uses. Rename it there.')
            draws = _choose_draws(result, keys)
            curves = {name: _curve(result, name, draws, counted, days) for name in varying}
            self._wrapper = Fitted(
                inner=setting.system,
                tables=curves,
                changes=change_days(curves) if curves else np.full(1, np.inf),
                constants={name: result[f"{name}_draws"].values[draws] for name in constant} if keys.draws else {},
                noise=_observation_noise(result, keys.draws, days - counted),
                reporting=result.attrs["reporting"] if result.attrs["observe"] == "incidence" else None,
                counted=counted,
                drawn=bool(keys.draws),
            )
            estimates = {name: float(result[name]) for name in (*constant, *fixed)}
            setting.start = result["time"].values[0].astype("M8[D]")
        if varying and (setting.days_of_counts or 0) > days:
            raise InputError(f"the counts span {setting.days_of_counts} days, but [fitted] covers only {days}.")
        setting.days = setting.days_of_counts or days
        setting.system = setting.system.replace(**estimates)
        setting.claim(varying, "[fitted]")

    def wrap(self) -> None:
        if self._wrapper is not None:
            self.setting.system = evolve(self._wrapper, inner=self.setting.system)


@contextmanager
def _open_fit(study: Study, file: str) -> Iterator[xr.Dataset]:
    """Yield the fit that `file` names. A file is closed afterwards, and the user's own Dataset is left open."""
    source = study.files.source(file)
    result = open_result(source) if isinstance(source, Path) else source
    try:
        with located(f"[fitted] {file}:"):
            if not isinstance(result, xr.Dataset):
                raise InputError("it is not a fit. Give the Dataset that fit returned, or its .nc file.")
            if checked(result).attrs["kind"] != "fit":
                raise InputError(f"it is the result of {result.attrs['kind']}, not of fit.")
            if "draw_day" in result.dims and result["time"].values[0] != result["draw_day"].values[0]:
                raise InputError("its first periods have been cut off. Give the whole result of fit.")
            yield result
    except KeyError as error:
        raise InputError(f"[fitted] {file}: a part is missing ({error}). Give the whole result of fit.") from None
    finally:
        if result is not source:
            result.close()


def _series_labels(result: xr.Dataset) -> list[str]:
    return [str(label) for dim in result["converged"].dims for label in result[dim].values]


def _select_series(result: xr.Dataset, label: str | None) -> xr.Dataset:
    labels = _series_labels(result)
    if not labels:
        if label is not None:
            raise InputError("it holds one series, so leave out `series`.")
        return result
    if label not in labels:
        raise InputError(f"it holds {len(labels)} series; name one as `series`. {suggest(label or '', labels)}")
    return result.sel({result["converged"].dims[0]: label})


def _compare_studies(study: Study, keys: FittedKeys, result: xr.Dataset) -> None:
    """Repeat the fit's warnings about this series, and warn wherever `study` departs from the fit's own."""
    fit_study = json.loads(result.attrs["study"])
    this_study = json.loads(study.text)
    if study.keys.network and not fit_study.get("network"):
        raise InputError("it is the fit of one population, which cannot be shared out over a [network].")
    other_series = tuple(f"{label}: " for label in _series_labels(result) if label != keys.series)
    for message in json.loads(result.attrs.get("warnings", "[]")):
        if not message.startswith(other_series):
            warn(f"when {keys.file} was fitted: {message}")
    for table in ("preset", "set", "initial", "weather", "network"):
        fitted_with = fit_study.get(table)
        current = this_study.get(table)
        if table == "set" and fitted_with and current:  # which may set more
            current = {name: current.get(name) for name in fitted_with}
        if fitted_with and fitted_with != current:
            warn(f"{keys.file} was fitted with {table} = {json.dumps(fitted_with)}; this study differs there.")
    if result.attrs["model"] != study.keys.model:
        warn(
            f"{keys.file} was fitted with {result.attrs['model']}, so {study.keys.model} will not follow the counts "
            f"as closely. Fit this model itself with {option('study')}."
        )


def _counted_days(result: xr.Dataset) -> int:
    """Return the days up to this series' last count, which may come before those of the others."""
    empty_periods = np.isfinite(result["observed"].values)[::-1].argmax()
    if empty_periods and "draw" in result.dims:
        return int((result["time"].values[-empty_periods] - result["time"].values[0]) / DAY)
    return int(result.attrs["days"])


def _horizon(result: xr.Dataset, keys: FittedKeys, counted: int, stated: int | None, has_curves: bool) -> int:
    """Return the days of the run, which the study may have `stated`. Refuses more than the fit's curves cover."""
    if keys.ahead and stated not in (None, counted + keys.ahead):
        raise InputError(f"ahead = {keys.ahead} makes the run {counted + keys.ahead} days long. Leave days out.")
    days = stated or counted + keys.ahead
    projects_curves = has_curves and days > counted
    if "draw" not in result.dims and (keys.draws or projects_curves):
        raise InputError(
            f"it has no draws, and covers only the {counted} days of its counts, "
            "as an earlier release made it. Fit again."
        )
    if projects_curves:
        ahead = result.sizes["draw_day"] - int(result.attrs["days"])
        if days > counted + ahead:
            raise InputError(
                f"it goes on for {ahead} days after the last count, so {counted + ahead} in all, not {days}."
            )
    return days


def _choose_draws(result: xr.Dataset, keys: FittedKeys) -> np.ndarray:
    """Return the index of the fit's draw behind each of the study's; none if the study takes the estimate."""
    available = result.sizes.get("draw", 1)
    if keys.draws and keys.draws > available:
        warn(f"{keys.file} holds {available} draws, so they repeat, each time with other noise in the counts.")
    return np.arange(keys.draws or 0) % available


def _curve(result: xr.Dataset, name: str, draws: np.ndarray, counted: int, days: int) -> np.ndarray:
    """Return a parameter's values, of shape (days, draws).

    With no draws there is one column: the estimate, and after the counts the median of the draws.
    """
    if len(draws):
        return result[f"{name}_draws"].values[draws, :days].T.astype(float)
    curve = result[f"{name}_daily"].values[: min(days, counted)].copy()
    if days > len(curve):
        curve = np.append(curve, np.median(result[f"{name}_draws"].values[:, len(curve) : days], 0))
    return curve[:, None]


def _observation_noise(result: xr.Dataset, draws: int | None, ahead: int) -> np.ndarray:
    """Return, of shape (draws, 2), a gamma factor on the count of the days `ahead`, and its Poisson quantile."""
    if not draws or ahead <= 0:
        return np.tile(_NO_NOISE, (draws or 1, 1))
    periods = ahead * result.sizes["time"] / result.attrs["days"]
    independent_variance = 1 / (float(result["dispersion"]) * max(periods, 1))
    # Counts that miss the fit on one side for that long, as a rigid model's do, vary more than independent ones would.
    has_count = np.isfinite(result["observed"].values)
    window = np.ones(max(1, round(periods)))
    observed = np.convolve(result["observed"].values[has_count], window, "valid")
    expected = np.convolve(result["fitted"].values[has_count], window, "valid")
    residual_variance = (((observed - expected) ** 2 - expected) / (expected + 1)).sum() / (expected + 1).sum()
    shape = 1 / max(independent_variance, residual_variance)
    generator = np.random.default_rng(0)
    return np.array([[generator.gamma(shape) / shape, generator.uniform(_TAIL, 1 - _TAIL)] for _ in range(draws)])
