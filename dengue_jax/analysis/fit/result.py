"""A fit as a labelled Dataset."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr

from dengue_jax.analysis.fit.data import Source, closing_rows, periods_in_report
from dengue_jax.analysis.fit.inference import Inference
from dengue_jax.analysis.fit.likelihood import Part, poisson_deviance
from dengue_jax.analysis.fit.model import StatisticalModel
from dengue_jax.analysis.fit.rainfall import RainSkill
from dengue_jax.analysis.fit.setup import Setup
from dengue_jax.analysis.fit.unknowns import Constant
from dengue_jax.core.parameter import Parameter
from dengue_jax.lazy import scipy
from dengue_jax.solve.likelihood.observed import WEEKDAY_EFFECT
from dengue_jax.solve.series import known_series
from dengue_jax.store.layout import cf_attributes
from dengue_jax.tables.series import DAY, WEEKDAYS

_DERIVED = {  # the outputs that are not unknowns
    "R_eff": Parameter("1", "effective reproduction number"),
    "susceptible": Parameter("1", "share of people who are susceptible"),
    "rain": Parameter("mm/day", "lagged, accumulated rain"),
    "rain_lag": Parameter("day", "mean lag from rain to transmission"),
    "rain_spread": Parameter("day", "standard deviation of that lag"),
    "rain_half": Parameter("mm/day", "accumulated rain at which half of its effect is reached"),
}
_STATISTICS = {
    "converged": "1 if the search converged, or the draws can be trusted",
    "solves": "solves that the search or the sampling took",
    "effective_parameters": "effective number of parameters",
    "effective_draws": "independent draws that the weighted sample is worth",
    "log_evidence": "log of the marginal likelihood",
    "failed_share": "share of the runs from the priors that failed",
    "log_likelihood": "log likelihood",
    "explained": "share of deviance explained",
    "coverage": "share of counts in the predictive band",
    "rain_skill": "1 - held-out deviance with rain / with the season alone",
    "rain_deviance": "mean held-out deviance with rain",
    "seasonal_deviance": "mean held-out deviance with the season alone",
    "rain_helps": "1 if rain is clearly the better predictor",
}
_PLACE = "@place"  # the dimension of the series, until it is named or dropped


class ResultBuilder:
    """Labels an `Inference`."""

    def __init__(self, setup: Setup, model: StatisticalModel, inference: Inference) -> None:
        self.setup = setup
        self.model = model
        self.inference = inference
        self.likelihood = model.observations.likelihood
        self.inputs = setup.system.inputs()
        self.first_day = setup.frame.periods.starts[0]
        self.variables: dict[str, tuple[object, ...]] = {}

    def build(self, skills: Sequence[RainSkill]) -> xr.Dataset:
        """`skills` has each place's, if rain drives the fit."""
        self._add_dates("time", "time", self.setup.edges[:-1], "start of period")
        self._add_estimates()
        self._add_counts()
        for source, part in zip(self.setup.sources[1:], self.likelihood.parts[1:], strict=True):
            self._add_other_data(source, part)
        self._add_draws()
        self._add_initial_immunity()
        for name, values in self.setup.fixed.items():
            self._add(name, [], values, self.inputs[name])
        if skills:
            self._add_statistic("rain_skill", [skill.score for skill in skills])
            self._add_statistic("rain_deviance", [skill.rain_deviance for skill in skills])
            self._add_statistic("seasonal_deviance", [skill.seasonal_deviance for skill in skills])
            self._add_statistic("rain_helps", np.array([skill.rain_helps for skill in skills], np.int8))
        return self._with_places_named(xr.Dataset(self.variables))

    def _with_places_named(self, result: xr.Dataset) -> xr.Dataset:
        """Name their dimension as `by` does, or "series" if a NetCDF file cannot take that name."""
        by = self.setup.frame.by
        if not by:
            return result.squeeze(_PLACE)
        dim = "series" if "/" in by or by in result.variables or by in result.dims else by
        labels = np.array(list(self.setup.frame.counts), object)
        return result.rename_dims({_PLACE: dim}).assign_coords({dim: (dim, labels, cf_attributes(Parameter("1", dim)))})

    def _add(self, name: str, dims: Sequence[str], values: np.ndarray, described: Parameter, suffix: str = "") -> None:
        """Add a variable whose `values` have a first axis of places. `suffix` ends its description."""
        attrs = cf_attributes(dataclasses.replace(described, doc=described.doc + suffix))
        self.variables[name] = ((_PLACE, *dims), values, attrs)

    def _add_statistic(self, name: str, values: Sequence[float] | np.ndarray) -> None:
        self._add(name, [], np.asarray(values), Parameter("1", _STATISTICS[name]))

    def _add_dates(self, name: str, dim: str, days: np.ndarray, doc: str = "date") -> None:
        self.variables[name] = (dim, (self.first_day + DAY * days).astype("M8[ns]"), {"long_name": doc})

    def _add_interval(self, name: str, dims: list[str], interval: np.ndarray, described: Parameter, kind: str) -> None:
        """Add the estimate, the lower bound and the upper bound, which lie along the second axis of `interval`."""
        self._add(name, dims, interval[:, 0], described)
        self._add(f"{name}_lower", dims, interval[:, 1], described, f", lower 95 % {kind}")
        self._add(f"{name}_upper", dims, interval[:, 2], described, f", upper 95 % {kind}")

    def _describe(self, name: str) -> Parameter:
        described = _DERIVED.get(name) or self.inputs[name]
        is_state = name in self.setup.system.states()
        return dataclasses.replace(described, doc=f"initial {described.doc}") if is_state else described

    def _add_estimates(self) -> None:
        """Add each output with its 95 % interval, and the daily curves."""
        inference = self.inference
        for name, interval in inference.intervals.items():
            dims = ["weekday"] if name == WEEKDAY_EFFECT else ["time"] * (interval.ndim - 2)
            bounded = interval.clip(max=1) if name == "susceptible" else interval
            self._add_interval(name, dims, bounded, self._describe(name), "bound")
        for name, values in inference.modes.items():
            self._add(f"{name}_mode", [], values, self._describe(name), ", at the joint mode")
        if WEEKDAY_EFFECT in inference.intervals:
            self.variables["weekday"] = ("weekday", list(WEEKDAYS), cf_attributes(Parameter("1", "day of the week")))
        if inference.curves:
            self._add_dates("day", "day", np.arange(self.setup.days))
        for name, curve in inference.curves.items():
            self._add(f"{name}_daily", ["day"], curve, self.inputs[name])
        for name, values in inference.noise.items():
            if name not in self.variables:
                self._add(name, [], values, self.inputs[name])
        self.variables.setdefault("dispersion", self.variables[str(self.likelihood.parts[0].noise)])

    def _add_predictions(
        self,
        prefix: str,
        dim: str,
        columns: slice | np.ndarray,
        observed: np.ndarray,
        what: Parameter,
        spans: np.ndarray | int = 1,
    ) -> None:
        """Add the `observed` data in some `columns` of the likelihood, their means, and their predictive interval.

        The last two are divided by the `spans`, as the observed data have been.
        """
        mean = np.exp(self.inference.log_mean[:, columns])
        lower, upper = self.inference.bands[..., columns].swapaxes(0, 1)
        interval = np.stack([mean / spans, np.minimum(lower, mean) / spans, np.maximum(upper, mean) / spans], 1)
        expected = dataclasses.replace(what, doc=f"expected {what.doc}")
        self._add(f"{prefix}observed", [dim], observed, dataclasses.replace(what, doc=f"observed {what.doc}"))
        self._add_interval(f"{prefix}fitted", [dim], interval, expected, "predictive bound")

    def _add_counts(self) -> None:
        """Add the counts, what is expected of them, and the statistics of the fit.

        A count of several periods is shared equally among them, and so is what is expected of it.
        """
        inference = self.inference
        columns = self.likelihood.counts
        counts = np.where(self.likelihood.used, self.likelihood.values, np.nan)[:, columns]
        spans = periods_in_report(self.setup.sources[0])
        closing = closing_rows(self.setup.sources[0].data.spans)[..., 0]
        is_prevalence = self.setup.assumptions.observe == "prevalence"
        what = Parameter(
            "people", "people ill on the day" if is_prevalence else f"cases per {self.setup.frame.periods.period}"
        )
        self._add_predictions("", "time", columns, np.take_along_axis(counts, closing, 1) / spans, what, spans)
        if self.setup.sources[0].stream.has_spans:
            self._add("observed_span", ["time"], spans, Parameter("1", "periods that the reported count covers"))
        draws = (np.exp(inference.draws.log_means[..., columns]) / spans[:, None]).astype(np.float32)
        self._add("fitted_draws", ["draw", "time"], draws, Parameter("people", f"expected {what.doc}: draws"))

        for name, values in inference.statistics.items():
            self._add_statistic(name, values)
        noise = {name: values[:, None] for name, values in inference.noise.items()}
        self._add_statistic("log_likelihood", self.likelihood.log_likelihoods(inference.log_mean, noise).sum(1))
        lower, upper = inference.bands[..., columns].swapaxes(0, 1)
        with np.errstate(invalid="ignore", divide="ignore"):  # a pooled place may have no counts
            known = np.isfinite(counts).sum(1)
            level = np.nansum(counts, 1) / np.sum(spans, 1, where=np.isfinite(counts))
            null_deviance = np.nansum(poisson_deviance(counts, level[:, None] * spans + 1e-9), 1)
            deviances = poisson_deviance(counts, np.exp(inference.log_mean[:, columns]))
            deviance = np.sum(deviances, 1, where=np.isfinite(counts))
            self._add_statistic("explained", np.where(null_deviance > 1e-6, 1 - deviance / null_deviance, np.nan))
            self._add_statistic("coverage", np.sum((lower <= counts) & (counts <= upper), 1) / known)

    def _add_other_data(self, source: Source, part: Part) -> None:
        """Add a stream along a dimension of its own, with a row for each date and group that any place has."""
        stream = source.stream
        name = stream.name
        dim = f"{name}_row"
        cells = np.flatnonzero(self.likelihood.used[:, part.columns].any(0))
        columns = part.start + cells
        observed = np.where(self.likelihood.used, self.likelihood.values, np.nan)[:, columns]
        series = known_series(self.setup.system)[stream.series[0]]
        subject = self.setup.keys.data[name].observes
        what = Parameter(series.unit, f"rise in {subject}" if stream.is_counter else subject)
        if stream.likelihood == "binomial":
            trials = np.where(np.isnan(observed), np.nan, self.likelihood.trials[:, columns])
            self._add(f"{name}_trials", [dim], trials, Parameter("1", "number tested"))
            observed = observed / trials
            what = Parameter("1", f"share in {subject}")
        self._add_predictions(f"{name}_", dim, columns, observed, what)
        row, column = np.divmod(cells, stream.shape[1])
        first_row = row + 1 - self.likelihood.spans[:, columns].max(0)
        self._add_dates(f"{name}_date", dim, stream.days[first_row], "start of period" if stream.is_counter else "date")
        self.variables[f"{name}_group"] = (dim, np.array(source.groups, object)[column], {"long_name": "group"})

    def _add_draws(self) -> None:
        draws = self.inference.draws
        count = self.setup.keys.draws
        self.variables["draw"] = ("draw", np.arange(count), cf_attributes(Parameter("1", "posterior draw")))
        for name in self.setup.varying:
            self._add_dates("draw_day", "draw_day", np.arange(draws.values[name].shape[-1]))
            suffix = ": draws, going on after the last count"
            self._add(f"{name}_draws", ["draw", "draw_day"], draws.values[name], self.inputs[name], suffix)

        scores = np.random.default_rng(0).permutation(scipy.special.ndtri((np.arange(count) + 0.5) / count))
        for unknown in (*self.model.predictor.unknowns, *self.model.noises):
            name = unknown.name
            if isinstance(unknown, Constant) and name in draws.values:
                self._add(f"{name}_draws", ["draw"], draws.values[name], self.inputs[name], ": draws")
                centre = self.inference.prior_centres[name][:, None]
                prior = unknown.link.inverse(centre + unknown.link.prior_sd * scores)
                self._add(f"{name}_prior_draws", ["draw"], prior, self.inputs[name], ": draws of the prior")
        patch = ["patch"] if self.setup.frame.summed_patches else []
        for name, values in draws.final_state.items():
            dims = [f"draw_{dim}" for dim in (*patch, *(axis.name for axis in self.inputs[name].axes))]
            self._add(f"{name}_last_draws", ["draw", *dims], values, self.inputs[name], ": draws, when the counts end")

    def _add_initial_immunity(self) -> None:
        """Add the state that a fitted share `immune` gives, which is what drives a sweep."""
        if not self.setup.fits_immune:
            return
        people = self.model.people(self.model.observations)
        for suffix in ("", "_lower", "_upper", "_mode", "_draws"):
            if f"immune{suffix}" in self.variables:
                dims, shares, _ = self.variables[f"immune{suffix}"]
                self._add(f"R_h{suffix}", dims[1:], (shares.T * people).T, self._describe("R_h"))  # type: ignore[index, attr-defined]
