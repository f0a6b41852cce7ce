"""An estimate as a labelled result, with Laplace intervals, and warnings of what it cannot be trusted for."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from dengue_jax.analysis.fit.counts import Counts, poisson_deviance, predictive_interval
from dengue_jax.analysis.fit.newton import Estimate
from dengue_jax.analysis.fit.onward import after_counts, toward_season
from dengue_jax.analysis.fit.posterior import DRAWS, Draws, draw
from dengue_jax.analysis.fit.predictor import Predictor
from dengue_jax.analysis.fit.rainfall import AHEAD
from dengue_jax.analysis.fit.setup import Setup
from dengue_jax.analysis.fit.terms import VAGUE, Constant, Curve, Link, RainDriven
from dengue_jax.core.parameter import Parameter
from dengue_jax.core.pytree import evolve
from dengue_jax.errors import warn
from dengue_jax.formatting import Z_95
from dengue_jax.store.layout import labels
from dengue_jax.tables.series import DAY, Series

_DERIVED = {
    "R_eff": Parameter("1", "effective reproduction number"),
    "susceptible": Parameter("1", "share of people who are susceptible"),
    "weekday_effect": Parameter("1", "factor on the counts of each weekday"),
    "rain": Parameter("mm/day", "lagged, accumulated rain"),
    "rain_lag": Parameter("day", "mean lag from rain to transmission"),
    "rain_spread": Parameter("day", "standard deviation of that lag"),
    "rain_half": Parameter("mm/day", "accumulated rain at which half of its effect is reached"),
}
_WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


def describe(
    setup: Setup,
    predictor: Predictor,
    series: Series,
    fixed: Mapping[str, float],
    estimate: Estimate,
    rain: np.ndarray | None,
    who: str,
) -> xr.Dataset:
    """The result of one series. `who` starts each warning."""
    counts, (outputs, jacobians, tables) = Counts.of(series.values), estimate.evaluation
    log_mean, states = outputs["fitted"], setup.model.states()
    covariance = estimate.covariance * _widening(predictor, counts, estimate, who)
    sds = {name: np.sqrt(np.maximum(((x @ covariance) * x).sum(-1), 0)) for name, x in jacobians.items()}

    result = xr.Dataset()
    result["time"] = (["time"], series.starts.astype("M8[ns]"), {"long_name": "start of period"})
    links = {term.name: term.link for term in predictor.terms}
    for name in (name for name in outputs if name != "fitted"):
        about = _DERIVED.get(name) or setup.model.inputs()[name]
        about = dataclasses.replace(about, doc=f"initial {about.doc}") if name in states else about
        dims = ("weekday",) if name == "weekday_effect" else ("time",) * outputs[name].ndim
        bounds = links.get(name, Link("log")).inverse(outputs[name] + np.multiply.outer([0, -Z_95, Z_95], sds[name]))
        _add(result, name, dims, bounds.clip(max=1 if name == "susceptible" else None), about, "95 % bound")
    if "weekday_effect" in outputs:
        result["weekday"] = (["weekday"], _WEEKDAYS, labels(Parameter("1", "day of the week")))
    if tables:
        days = series.starts[0] + DAY * np.arange(predictor.days)
        result["day"] = (["day"], days.astype("M8[ns]"), {"long_name": "date"})
    for name, table in tables.items():
        result[f"{name}_daily"] = (["day"], table, labels(setup.model.inputs()[name]))

    kind = "people ill on the day" if predictor.prevalence else f"cases per {series.period}"
    mean, (lower, upper) = np.exp(log_mean), predictive_interval(log_mean, sds["fitted"], estimate.dispersion)
    result["observed"] = (["time"], series.values, labels(Parameter("people", f"observed {kind}")))
    bounds = np.array([mean, np.minimum(lower, mean), np.maximum(upper, mean)])
    _add(result, "fitted", ("time",), bounds, Parameter("people", f"expected {kind}"), "95 % predictive bound")

    y, used = counts.values[counts.used], counts.used
    flat = poisson_deviance(y, np.full(len(y), y.mean() + 1e-9)).sum()
    scalars = {
        "converged": (np.int8(estimate.converged), "1 if the search converged"),
        "solves": (np.int32(estimate.evaluations), "solves that the search took"),
        "dispersion": (estimate.dispersion, "negative binomial k: the variance is mean + mean^2 / k"),
        "effective_parameters": (estimate.freedom, "effective number of parameters"),
        "log_likelihood": (counts.log_likelihoods(log_mean, estimate.dispersion).sum(), "log likelihood"),
        "explained": (
            1 - poisson_deviance(y, mean[used]).sum() / flat if flat > 1e-6 else np.nan,
            "share of deviance explained",
        ),
        "coverage": (np.mean((lower[used] <= y) & (y <= upper[used])), "share of counts in the predictive band"),
    }
    add_scalars(result, scalars)
    _warn_of_doubts(predictor, estimate, sds, who)
    _warn_of_immunity(result, series, who)
    draws = draw(predictor, counts, fixed, estimate, covariance)
    if draws.distinct < DRAWS / 2:
        warn(
            f"{who}only {draws.distinct} of {DRAWS} draws follow the counts, so intervals from them may be too narrow."
        )
    return _with_draws(result, predictor, series, draws, rain)


def add_scalars(result: xr.Dataset, scalars: Mapping[str, tuple[Any, str]]) -> None:
    for name, (value, doc) in scalars.items():
        result[name] = ((), value, labels(Parameter("1", doc)))


def _with_draws(
    result: xr.Dataset, predictor: Predictor, series: Series, draws: Draws, rain: np.ndarray | None
) -> xr.Dataset:
    about, generator = predictor.model.inputs(), np.random.default_rng(1)
    days = result["time"].values[0] + DAY * np.arange(predictor.days + AHEAD)
    result["draw"] = (["draw"], np.arange(DRAWS), labels(Parameter("1", "posterior draw")))

    # Fitted beside others, a series may have empty periods at its end, through which its curve ran free.
    periods = np.flatnonzero(np.isfinite(series.values))[-1] + 1
    counted = predictor.edges[periods]
    series = dataclasses.replace(series, **{x: getattr(series, x)[:periods] for x in ("starts", "ends", "values")})

    def add(name: str, dims: list[str], values: np.ndarray, of: Parameter, doc: str) -> None:
        result[name] = (["draw", *dims], values, labels(of) | {"long_name": f"{of.doc}: {doc}"})

    for term, block in zip(predictor.terms, predictor.blocks(draws.coefficients.T), strict=False):
        values = draws.values[term.name]
        if isinstance(term, Constant):
            add(f"{term.name}_draws", [], values, about[term.name], "draws")
            continue
        values, later = values[:, :counted], None
        if isinstance(term, RainDriven):
            linear = np.asarray(jax.vmap(evolve(term, rain=rain).linear, 1)(block))
            later = term.link.inverse(linear[:, counted:][:, :AHEAD])
        elif term is predictor.terms[0] and not predictor.prevalence:
            share = np.interp(np.arange(counted), predictor.edges[:-1], result["susceptible"].values)
            later = after_counts(values, draws.counts[:, :counted], share, series, draws.people, generator)
        if later is None:
            later = term.link.inverse(toward_season(term.link.forward(values).clip(-30, 30), generator))
        later = later.clip(max=1 if term.link.name == "logit" else None)
        result["draw_day"] = (["draw_day"], days, {"long_name": "date"})
        whole = np.hstack([values, later, np.full((DRAWS, predictor.days - counted), np.nan)]).astype(np.float32)
        add(f"{term.name}_draws", ["draw_day"], whole, about[term.name], "draws, going on after the last count")
    for name, values in draws.last.items():
        dims = [*["patch"] * bool(predictor.model.patches), *(axis.name for axis in about[name].axes)]
        add(f"{name}_last_draws", [f"draw_{dim}" for dim in dims], values, about[name], "draws, when the counts end")
    return result


def _warn_of_immunity(result: xr.Dataset, series: Series, who: str) -> None:
    share, cases = result["susceptible"].values, np.nan_to_num(series.values)
    if share.min() < min(0.2, share[0] / 2):
        warn(
            f"{who}the susceptible are nearly used up, from {share[0]:.0%} of the people to {share.min():.0%}, so "
            "transmission must be huge to give the counts, and what follows from it is not to be trusted. "
            "Four serotypes"
            " can each infect a person: fit fewer years with --from, or check --population and --reporting."
        )
    # A place that dengue has newly reached has one wave, or a few.
    year = (series.starts - series.starts[0]).astype(int) // 365
    years = np.count_nonzero(np.bincount(year, cases) >= max(20, 0.02 * cases.sum()))
    if share[0] > 0.97 and years >= 3 and cases[year == 0].any():
        warn(
            f"{who}there are cases in {years} different years, so dengue seems endemic, yet everyone is taken to be "
            "susceptible at the start. Give the share that is immune, as --immune."
        )


def _add(result: xr.Dataset, name: str, dims: tuple[str, ...], bounds: np.ndarray, about: Parameter, kind: str) -> None:
    result[name] = (dims, bounds[0], labels(about))
    for side, values in zip(("lower", "upper"), bounds[1:], strict=True):
        result[f"{name}_{side}"] = (dims, values, labels(about) | {"long_name": f"{about.doc}, {side} {kind}"})


def _widening(predictor: Predictor, counts: Counts, estimate: Estimate, who: str) -> float:
    """Counts that miss on the same side for long stretches say less than as many independent ones."""
    linked = min(counts.autocorrelation(estimate.evaluation.outputs["fitted"], estimate.dispersion), 0.95)
    if linked < max(0.2, 2 / np.sqrt(counts.used.sum())):
        return 1.0
    factor = (1 + linked) / (1 - linked)
    rigid = not any(isinstance(term, Curve) for term in predictor.terms)
    cause = "the model misses some of the pattern" if rigid else "the counts come in clumps"
    warn(
        f"{who}neighbouring residuals are correlated ({linked:.2f}), so {cause}. The intervals are widened "
        f"{np.sqrt(factor):.1f} times for that, and may still be too narrow."
    )
    return factor


def _warn_of_doubts(predictor: Predictor, estimate: Estimate, sds: dict[str, np.ndarray], who: str) -> None:
    if not estimate.converged:
        warn(f"{who}the fit did not converge in {estimate.evaluations} solves. Do not rely on it.")
    for term in predictor.terms:
        vague = sds[term.name] > VAGUE / 3
        if isinstance(term, Constant) and vague:
            warn(f"{who}the counts do not identify {term.name}: its interval comes mostly from the prior.")
        elif np.mean(vague) > 0.05:
            share = f"{100 * np.mean(vague):.0f} %"
            warn(f"{who}the counts are too few to identify {term.name} in {share} of the periods; see its band.")
    constants = [term.name for term in predictor.terms if isinstance(term, Constant)]
    slopes = estimate.evaluation.jacobians
    for index, name in enumerate(constants):
        for other in constants[:index]:
            pair = np.array([slopes[name], slopes[other]])
            joint = pair @ estimate.covariance @ pair.T
            if abs(linked := joint[0, 1] / np.sqrt(joint[0, 0] * joint[1, 1])) > 0.99:
                warn(f"{who}the counts can hardly tell {other} from {name} (correlation {linked:.3f}).")
    if "rain_lag" in sds and sds["rain_lag"] > 0.35:
        warn(f"{who}the counts do not pin down rain_lag; see its interval.")
