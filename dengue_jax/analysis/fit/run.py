"""The steps of a fit, from a checked `Setup` to its result."""

import dataclasses
from collections.abc import Mapping, Sequence

import jax
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from dengue_jax.analysis.fit.laplace import Laplace, draw_posterior
from dengue_jax.analysis.fit.likelihood import NegativeBinomial
from dengue_jax.analysis.fit.mode import Estimate, Observations, find_modes
from dengue_jax.analysis.fit.predictor import Predictor
from dengue_jax.analysis.fit.projection import project_curves
from dengue_jax.analysis.fit.rainfall import RAIN_MEMORY_DAYS, RainSkill, first_held_out, score_rain
from dengue_jax.analysis.fit.result import SeriesResult, join_series
from dengue_jax.analysis.fit.setup import Setup
from dengue_jax.analysis.fit.unknowns import Constant, Curve, Link, RainDriven, Seasonal, Unknown
from dengue_jax.core.axis import array_name
from dengue_jax.core.pytree import evolve
from dengue_jax.core.system import System
from dengue_jax.engine.compilation import is_built_in, to_host_arrays
from dengue_jax.errors import InputError
from dengue_jax.solve.lint.checks import check_model, warn_of_switches_on_state
from dengue_jax.store.results import provenance

_MIN_DAYS_FOR_WEEKDAYS = 28


@threadpool_limits.wrap(1, "blas")  # on matrices this small, BLAS threads only spin against JAX's own
def run_fit(setup: Setup, rain: np.ndarray | None, by: str | None, **facts: object) -> xr.Dataset:
    """Fit each series of `setup`, and return the result.

    Args:
        rain: as `align_rain` gives it. It drives the first varying unknown.
        by: the column whose values label the series, if any.
        facts: further attributes of the result.
    """
    if not is_built_in(setup.system):
        check_model(setup.system)
    warn_of_switches_on_state(setup.system)
    guesses = {name: _initial_guess(setup.system, name) for name in (*setup.varying, *setup.constant)}
    predictor = _make_predictor(setup, _choose_unknowns(setup, rain))
    observations = _observations(setup)

    skills: Sequence[RainSkill] = ()
    if rain is None:
        estimates = find_modes(predictor, guesses, observations)
    else:
        estimates, skills = _find_modes_and_score_rain(setup, predictor, guesses)
        facts["held_out_from"] = str(setup.first_series.starts[first_held_out(setup.edges)])

    results = {}
    for index, (label, series) in enumerate(setup.series.items()):
        laplace = Laplace.around(estimates[index], observations[index])
        result = SeriesResult(predictor, series, laplace, f"{label}: " if by else "")
        result.add_estimates()
        result.warn_of_doubts()
        draws, distinct = draw_posterior(predictor, laplace)
        curves = project_curves(predictor, series, draws, result.dataset["susceptible"].values, rain)
        result.add_draws(draws, distinct, curves)
        result.add_fixed_values()
        if skills:
            result.add_rain_skill(skills[index])
        results[label] = result.dataset
    return join_series(results, by).assign_attrs(_attributes(setup, facts))


def _initial_guess(system: System, name: str) -> float:
    """Return the study's value of the unknown `name`, or 1 for an infected state that starts empty."""
    parameter = system.inputs()[name]
    is_plain_state = system is system.base and name in system.compartments
    values = system.base.unbroadcast_initial_state()[name] if is_plain_state else system.value(name)
    if values is None or np.ptp(np.asarray(values)):
        alternative = f", or fit one element, as in {name}[label]" if parameter.axes else ""
        raise InputError(
            f"[fit] {name} needs one starting value, the same in every patch and along any axis. Give it in the "
            f"study{alternative}."
        )
    value = float(np.ravel(values)[0])
    if array_name(name) in system.infected and value == 0:
        return 1.0
    if not np.isfinite(Link.of(parameter).forward(value)):
        raise InputError(f"[fit] {name} starts at {value:g}, the edge of its range. Give the study a value inside it.")
    return value


def _choose_unknowns(setup: Setup, rain: np.ndarray | None) -> list[Unknown]:
    """Return a curve for each varying name, and then the constants."""
    inputs = setup.system.inputs()
    period = setup.days / len(setup.edges)
    unknowns: list[Unknown] = [Curve.over(name, Link.of(inputs[name]), setup.days, period) for name in setup.varying]
    unknowns += [Constant(name=name, link=Link.of(inputs[name])) for name in setup.constant]
    if rain is not None:
        first = unknowns[0]
        unknowns[0] = RainDriven(name=first.name, link=first.link, rain=rain[: RAIN_MEMORY_DAYS + setup.days])
    return unknowns


def _make_predictor(setup: Setup, unknowns: Sequence[Unknown]) -> Predictor:
    series = setup.first_series
    weekdays = None
    if series.period == "day" and series.dated and setup.days >= _MIN_DAYS_FOR_WEEKDAYS:
        weekdays = ((series.starts.astype(int) + 3) % 7).astype(np.int32)  # 1970 began on a Thursday
    # A trial step far from the mode can be stiff. It is better refused soon than solved.
    solver = evolve(setup.solver, precision="float64", max_steps=setup.solver.max_steps or 5000 + 12 * setup.days)
    return Predictor(
        system=to_host_arrays(setup.system),
        solver=to_host_arrays(solver.completed(setup.days)),
        unknowns=tuple(unknowns),
        days=setup.days,
        prevalence=setup.assumptions.observe == "prevalence",
        edges=setup.edges,
        reporting=np.float64(setup.assumptions.reporting),
        weekdays=weekdays,
    )


def _observations(setup: Setup, used: np.ndarray | bool = True) -> list[Observations]:
    """Return the observations of each series, in the periods that are `used`."""
    pairs = zip(setup.series.values(), setup.fixed, strict=True)
    return [Observations(NegativeBinomial.of(series.values, used), fixed) for series, fixed in pairs]


def _find_modes_and_score_rain(
    setup: Setup, predictor: Predictor, guesses: Mapping[str, float]
) -> tuple[list[Estimate], list[RainSkill]]:
    """Fit each series with rain. To score that, fit its earlier counts too: with rain, and with the season alone."""
    count = len(setup.series)
    training = _observations(setup, np.arange(len(setup.edges) - 1) < first_held_out(setup.edges))
    estimates = find_modes(predictor, guesses, _observations(setup) + training)  # in one batch
    driven, *others = predictor.unknowns
    without_rain = evolve(predictor, unknowns=(Seasonal.over(driven.name, driven.link, setup.days), *others))
    seasonal_estimates = find_modes(without_rain, guesses, training)
    skills = [
        score_rain(series.values, setup.edges, np.exp(with_rain.mode.log_mean), np.exp(seasonal.mode.log_mean))
        for series, with_rain, seasonal in zip(
            setup.series.values(), estimates[count:], seasonal_estimates, strict=True
        )
    ]
    return estimates[:count], skills


def _attributes(setup: Setup, facts: Mapping[str, object]) -> dict[str, object]:
    return provenance(
        "fit",
        study=setup.study.text,
        model=setup.study.keys.model,
        days=setup.days,
        **dataclasses.asdict(setup.assumptions),
        varying=list(setup.varying),
        constant=list(setup.constant),
        fixed=list(setup.fixed[0]),
        **facts,
        period=setup.first_series.period,
        solver=dataclasses.asdict(setup.solver.completed(setup.days)),  # type: ignore[call-overload]
        device=jax.device_put(0.0).device.device_kind,
    )
