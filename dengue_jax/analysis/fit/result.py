"""A fit as a labelled Dataset, and warnings of what it cannot be trusted for."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from dengue_jax.analysis.fit.laplace import DRAWS, Laplace, PosteriorDraws
from dengue_jax.analysis.fit.likelihood import poisson_deviance, predictive_interval
from dengue_jax.analysis.fit.predictor import Predictor
from dengue_jax.analysis.fit.rainfall import PROJECTION_DAYS, RainSkill
from dengue_jax.analysis.fit.unknowns import VAGUE_SD, Constant, Curve, Link
from dengue_jax.core.parameter import Parameter
from dengue_jax.errors import warn
from dengue_jax.formatting import Z_95
from dengue_jax.spelling import option
from dengue_jax.store.layout import cf_attributes
from dengue_jax.tables.series import DAY, Series

_DERIVED = {  # the outputs that are not unknowns. Each is on the log scale
    "R_eff": Parameter("1", "effective reproduction number"),
    "susceptible": Parameter("1", "share of people who are susceptible"),
    "weekday_effect": Parameter("1", "factor on the counts of each weekday"),
    "rain": Parameter("mm/day", "lagged, accumulated rain"),
    "rain_lag": Parameter("day", "mean lag from rain to transmission"),
    "rain_spread": Parameter("day", "standard deviation of that lag"),
    "rain_half": Parameter("mm/day", "accumulated rain at which half of its effect is reached"),
}
_WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


class SeriesResult:
    """Builds the `dataset` of one series. `prefix` starts each of its warnings."""

    def __init__(self, predictor: Predictor, series: Series, laplace: Laplace, prefix: str) -> None:
        self.predictor = predictor
        self.series = series
        self.laplace = laplace
        self.prefix = prefix
        self.estimate = laplace.estimate
        self.inputs = predictor.system.inputs()
        self.dataset = xr.Dataset()
        self.dataset["time"] = ("time", series.starts.astype("M8[ns]"), {"long_name": "start of period"})

    def add_estimates(self) -> None:
        """Add each output at the mode with its 95 % interval, the daily curves, and the fit to the counts."""
        mode = self.estimate.mode
        links = {unknown.name: unknown.link for unknown in self.predictor.unknowns}
        for name in mode.outputs:
            if name != "fitted":
                self._add_output(name, links.get(name, Link("log")))
        if "weekday_effect" in mode.outputs:
            self.dataset["weekday"] = ("weekday", _WEEKDAYS, cf_attributes(Parameter("1", "day of the week")))
        if mode.curves:
            self._add_dates("day", self.predictor.days)
        for name, curve in mode.curves.items():
            self.dataset[f"{name}_daily"] = ("day", curve, cf_attributes(self.inputs[name]))
        self._add_fitted_counts()

    def add_draws(self, draws: PosteriorDraws, distinct: int, projected_curves: Mapping[str, np.ndarray]) -> None:
        if distinct < DRAWS / 2:
            self._warn(f"only {distinct} of {DRAWS} draws follow the counts, so intervals from them may be too narrow.")
        self.dataset["draw"] = ("draw", np.arange(DRAWS), cf_attributes(Parameter("1", "posterior draw")))

        def add(name: str, suffix: str, dims: Sequence[str], values: np.ndarray, doc: str) -> None:
            attrs = cf_attributes(self.inputs[name]) | {"long_name": f"{self.inputs[name].doc}: {doc}"}
            self.dataset[name + suffix] = (["draw", *(f"draw_{dim}" for dim in dims)], values, attrs)

        if projected_curves:
            self._add_dates("draw_day", self.predictor.days + PROJECTION_DAYS)
        for name, curves in projected_curves.items():
            add(name, "_draws", ["day"], curves.astype(np.float32), "draws, going on after the last count")
        for name in self._constants():
            add(name, "_draws", [], draws.values[name], "draws")
        patch = ["patch"] if self.predictor.system.patches else []
        for name, values in draws.final_state.items():
            dims = patch + [axis.name for axis in self.inputs[name].axes]
            add(name, "_last_draws", dims, values, "draws, when the counts end")

    def add_fixed_values(self) -> None:
        for name, value in self.laplace.observations.fixed.items():
            self.dataset[name] = ((), value, cf_attributes(self.inputs[name]))

    def add_rain_skill(self, skill: RainSkill) -> None:
        if np.isnan(skill.rain_deviance):
            self._warn("too little time is held out to tell whether rain adds anything to the season.")
        elif not skill.rain_helps:
            self._warn("rain adds nothing: it does not predict held-out counts clearly better than the season alone.")
        self._add_scalar("rain_skill", skill.score, "1 - held-out deviance with rain / with the season alone")
        self._add_scalar("rain_deviance", skill.rain_deviance, "mean held-out deviance with rain")
        self._add_scalar("seasonal_deviance", skill.seasonal_deviance, "mean held-out deviance with the season alone")
        self._add_scalar("rain_helps", np.int8(skill.rain_helps), "1 if rain is clearly the better predictor")

    def _add_output(self, name: str, link: Link) -> None:
        described = _DERIVED.get(name) or self.inputs[name]
        if name in self.predictor.system.states():
            described = dataclasses.replace(described, doc=f"initial {described.doc}")
        linear = self.estimate.mode.outputs[name]
        dims = ["weekday"] if name == "weekday_effect" else ["time"] * linear.ndim
        interval = link.inverse(linear + np.multiply.outer([0, -Z_95, Z_95], self.laplace.sd(name)))
        self._add_interval(name, dims, interval.clip(max=1 if name == "susceptible" else None), described, "bound")

    def _add_fitted_counts(self) -> None:
        """Add the counts, their expected values and predictive interval, and the statistics of the fit."""
        estimate = self.estimate
        likelihood = self.laplace.observations.likelihood
        mean = np.exp(estimate.mode.log_mean)
        lower, upper = predictive_interval(estimate.mode.log_mean, self.laplace.sd("fitted"), estimate.dispersion)
        kind = "people ill on the day" if self.predictor.prevalence else f"cases per {self.series.period}"
        self.dataset["observed"] = ("time", self.series.values, cf_attributes(Parameter("people", f"observed {kind}")))
        interval = np.array([mean, np.minimum(lower, mean), np.maximum(upper, mean)])
        self._add_interval("fitted", ["time"], interval, Parameter("people", f"expected {kind}"), "predictive bound")

        used = likelihood.used
        counts = likelihood.counts[used]
        null_deviance = poisson_deviance(counts, np.full(len(counts), counts.mean() + 1e-9)).sum()
        explained = 1 - poisson_deviance(counts, mean[used]).sum() / null_deviance if null_deviance > 1e-6 else np.nan
        log_likelihood = likelihood.log_likelihoods(estimate.mode.log_mean, estimate.dispersion).sum()
        coverage = np.mean((lower[used] <= counts) & (counts <= upper[used]))
        self._add_scalar("converged", np.int8(estimate.converged), "1 if the search converged")
        self._add_scalar("solves", np.int32(estimate.solves), "solves that the search took")
        self._add_scalar("dispersion", estimate.dispersion, "negative binomial k: the variance is mean + mean^2 / k")
        self._add_scalar("effective_parameters", estimate.effective_parameters, "effective number of parameters")
        self._add_scalar("log_likelihood", log_likelihood, "log likelihood")
        self._add_scalar("explained", explained, "share of deviance explained")
        self._add_scalar("coverage", coverage, "share of counts in the predictive band")

    def _add_interval(self, name: str, dims: list[str], interval: np.ndarray, described: Parameter, kind: str) -> None:
        """Add the estimate, the lower bound and the upper bound, which lie along the first axis of `interval`."""
        self.dataset[name] = (dims, interval[0], cf_attributes(described))
        for side, bound in zip(("lower", "upper"), interval[1:], strict=True):
            attrs = cf_attributes(described) | {"long_name": f"{described.doc}, {side} 95 % {kind}"}
            self.dataset[f"{name}_{side}"] = (dims, bound, attrs)

    def _add_scalar(self, name: str, value: float | np.number, doc: str) -> None:
        self.dataset[name] = ((), value, cf_attributes(Parameter("1", doc)))

    def _add_dates(self, dim: str, days: int) -> None:
        dates = self.series.starts[0] + DAY * np.arange(days)
        self.dataset[dim] = (dim, dates.astype("M8[ns]"), {"long_name": "date"})

    def _constants(self) -> list[str]:
        return [unknown.name for unknown in self.predictor.unknowns if isinstance(unknown, Constant)]

    def warn_of_doubts(self) -> None:
        """Warn of misfit, of what the counts do not identify, and of implausible immunity. Follows `add_estimates`."""
        if self.laplace.inflation > 1:
            is_flexible = any(isinstance(unknown, Curve) for unknown in self.predictor.unknowns)
            cause = "the counts come in clumps" if is_flexible else "the model misses some of the pattern"
            self._warn(
                f"neighbouring residuals are correlated ({self.laplace.autocorrelation:.2f}), so {cause}. The "
                f"intervals are widened {np.sqrt(self.laplace.inflation):.1f} times for that, and may still be too "
                "narrow."
            )
        if not self.estimate.converged:
            self._warn(f"the fit did not converge in {self.estimate.solves} solves. Do not rely on it.")
        self._warn_of_unidentified()
        self._warn_of_immunity()

    def _warn_of_unidentified(self) -> None:
        jacobians = self.estimate.mode.jacobians
        for unknown in self.predictor.unknowns:
            vague_share = np.mean(self.laplace.sd(unknown.name) > VAGUE_SD / 3)
            if isinstance(unknown, Constant) and vague_share:
                self._warn(f"the counts do not identify {unknown.name}: its interval comes mostly from the prior.")
            elif vague_share > 0.05:
                periods = f"{100 * vague_share:.0f} % of the periods"
                self._warn(f"the counts are too few to identify {unknown.name} in {periods}; see its band.")
        constants = self._constants()
        for index, name in enumerate(constants):
            for other in constants[:index]:
                pair = np.array([jacobians[name], jacobians[other]])
                covariance = pair @ self.estimate.covariance @ pair.T
                correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
                if abs(correlation) > 0.99:
                    self._warn(f"the counts can hardly tell {other} from {name} (correlation {correlation:.3f}).")
        if "rain_lag" in jacobians and self.laplace.sd("rain_lag") > 0.35:
            self._warn("the counts do not pin down rain_lag; see its interval.")

    def _warn_of_immunity(self) -> None:
        susceptible = self.dataset["susceptible"].values
        if susceptible.min() < min(0.2, susceptible[0] / 2):
            self._warn(
                f"the susceptible are nearly used up, from {susceptible[0]:.0%} of the people to "
                f"{susceptible.min():.0%}, so transmission must be huge to give the counts, and what follows from it "
                f"is not to be trusted. Four serotypes can each infect a person: fit fewer years with "
                f"{option('start')}, or check {option('population')} and {option('reporting')}."
            )
        # A place that dengue has newly reached has one wave, or a few.
        cases = np.nan_to_num(self.series.values)
        year = (self.series.starts - self.series.starts[0]).astype(int) // 365
        years_with_cases = np.count_nonzero(np.bincount(year, cases) >= max(20, 0.02 * cases.sum()))
        if susceptible[0] > 0.97 and years_with_cases >= 3 and cases[year == 0].any():
            self._warn(
                f"there are cases in {years_with_cases} different years, so dengue seems endemic, yet everyone is "
                f"taken to be susceptible at the start. Give the share that is immune, as {option('immune')}."
            )

    def _warn(self, message: str) -> None:
        warn(self.prefix + message)


def join_series(results: Mapping[str, xr.Dataset], by: str | None) -> xr.Dataset:
    """Join the series' results along the dimension `by`, or along "series" if a NetCDF file cannot take that name."""
    first = next(iter(results.values()))
    if not by:
        return first
    dim = "series" if "/" in by or by in first.variables or by in first.dims else by
    joined = xr.concat(list(results.values()), dim, data_vars="all")
    joined[dim] = (dim, np.array(list(results), object), cf_attributes(Parameter("1", dim)))
    return joined
