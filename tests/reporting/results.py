"""Synthetic results with known contents, built without running a model."""

import warnings

import numpy as np
import xarray as xr

from dengue_jax.engine.cost_effectiveness import analyse_cost_effectiveness
from dengue_jax.reporting.marks import FAN_LEVELS
from dengue_jax.store.results import provenance

HOSTILE = r"<script>document.title='run'</script><img src=x> $\frac{$ ../" + "W" * 90
MEANINGS = "ok max_steps not_finite negative history_full pending"


def variable(dims, values, units="1", doc="a quantity"):
    return dims, np.asarray(values), {"units": units, "long_name": doc}


def sweep(grid=None, draws=0, status=0, series=False, patches=(), coordinates=True):
    """R0 is the product of the inputs, and total_cases is 100 R0. `status` is a code, or one for each run."""
    coords = {name: variable(name, values, "1/day") for name, values in (grid or {}).items()}
    random = np.random.default_rng(1)
    if draws:
        coords["u"] = variable("run", random.uniform(0, 2, draws))
        coords["v"] = variable("run", random.uniform(0.9, 1.1, draws))
    r0 = xr.DataArray(1.0)
    for dims, values, _ in coords.values():
        r0 = r0 * xr.DataArray(values, dims=dims)
    dims = r0.dims
    codes = np.resize(np.int8(status), r0.shape)
    r0 = np.where(codes == 0, r0.values, np.nan)
    flags = {"flag_values": np.arange(6, dtype=np.int8), "flag_meanings": MEANINGS}
    variables = {
        "total_cases": variable(dims, 100 * r0, "people", "cases by the last day"),
        "start_day": variable(dims, np.nan * r0, "day"),
        "R0": variable(dims, r0),
        "status": (dims, codes, flags),
    }
    if series:
        coords["time"] = variable("time", np.arange(11), "day")
        variables["I_h"] = variable((*dims, "time"), np.multiply.outer(r0, np.arange(11)), "people")
    if len(patches):
        coords["patch"] = variable("patch", np.array(patches, object))
        for name in ("latitude", "longitude", "population") if coordinates else ():
            coords[name] = variable("patch", random.uniform(10, 20, len(patches)))
        share = np.arange(1, len(patches) + 1)
        variables["patch_total_cases"] = variable((*dims, "patch"), np.multiply.outer(r0, share), "people")
        if series:
            curves = np.multiply.outer(variables["I_h"][1], share)
            variables["I_h"] = variable((*dims, "time", "patch"), curves, "people")
    attrs = provenance("sweep", model="toy", days=10, study={"model": "toy"}, warnings=[])
    return xr.Dataset(variables, coords, attrs)


def hostile_sweep():
    result = sweep({"a": [1, 2, 3]}, status=[0, 0, 2], series=True, patches=[HOSTILE, "_$x$", "ঢাকা"])
    result.attrs = provenance("sweep", model=HOSTILE, days=10, study={"model": HOSTILE}, warnings=[HOSTILE])
    return result


SCENARIOS = {"nothing": (0, 0), "spray": (0.2, 1e5), "nets": (0.1, 2e5), "vaccine": (0.5, 9e5)}
"""The share of admissions that each scenario averts where a = 1, and what it costs."""


def scenario_sweep(grid=None, draws=0, status=0, scenarios=SCENARIOS, priced=False, series=False, groups=False):
    """The baseline has 1000 u times the axes' product in admissions. Scenarios avert less as the last axis rises."""
    base = sweep(grid, draws)
    base = base.assign_coords(scenario=np.array(list(scenarios), object))
    effect, price = (xr.DataArray(list(column), dims="scenario") for column in zip(*scenarios.values(), strict=True))
    size = 1000 * base.R0 + 0 * effect
    fading = base[list(grid)[-1]] ** (-np.arange(len(scenarios)) / 2 * xr.ones_like(effect)) if grid else 1
    admitted = size * (1 - effect * fading)
    codes = xr.DataArray(np.resize(np.int8(status), size.shape), dims=size.dims, attrs=base.status.attrs)
    outputs = {
        "total_vaccinated": (0 * size + 5000 * effect, "people"),
        "total_cases": (20 * size * (1 - 1e-6 * effect), "people"),
        "total_admitted": (admitted, "people"),
        "R0": (size / 1000, "1"),
    }
    if priced:
        outputs |= {"total_cost": (100 * admitted + price, "US$"), "total_dalys": (admitted / 2, "DALY")}
    if series:
        base = base.assign_coords(time=variable("time", np.arange(11), "day"))
        outputs["admitted"] = (admitted * base.time / 10, "people")
        outputs["I_h"] = (admitted * np.exp(-((base.time - 4 - 3 * effect) ** 2) / 4), "people")
    if groups:
        ages = variable("age", np.arange(0, 80, 5), "year")
        base = base.assign_coords(vaccine=np.array(["none", "naive", "primed"], object), age=ages)
        sign = xr.DataArray([0, -0.2, 1], dims="vaccine")
        outputs["total_spared"] = ((size - admitted) * sign * np.exp(-base.age / 20), "people")
    result = base.drop_vars(list(base.data_vars)).assign(status=codes)
    for name, (values, units) in outputs.items():
        values = values.where(codes == 0)
        result[name] = variable(values.dims, values.values, units)
        if name.startswith("total_"):
            result[f"{name}_averted"] = variable(values.dims, 0 - (values - values.isel(scenario=0)), units)
    if priced:
        cells = [dim for dim in size.dims if dim not in ("run", "scenario")]
        shape = (*(size.sizes[dim] for dim in cells), -1, len(scenarios))
        totals = (result[name].values.reshape(shape) for name in ("total_cost", "total_dalys"))
        for name, (dims, values, attrs) in analyse_cost_effectiveness(*totals, None, "US$").items():
            result[name] = ((*cells, *dims) if "scenario" in dims else dims, values, attrs)
    return result


def sensitivity(method):
    names = {
        "sobol": ["ST", "ST_conf", "S1", "S1_conf"],
        "morris": ["mu_star", "mu_star_conf", "mu", "sigma"],
        "prcc": ["prcc", "prcc_conf"],
        "elasticity": ["elasticity"],
    }[method]
    variables = {}
    for name in names:
        row = np.array([0.1, 0.7, 0.2]) * (0.1 if name.endswith("conf") else 1)
        variables[name] = variable(("metric", "parameter"), [np.nan * row, row])
        variables[f"{name}_I_h_total"] = variable(("time", "parameter"), np.outer([np.nan, 1, 0.5], row))
        variables[f"{name}_I_h"] = variable(("time", "patch", "parameter"), np.ones((3, 60, 1)) * row)
    if method == "sobol":
        pairs = np.where(np.tri(3), np.nan, 0.05)
        variables["S2"] = variable(("metric", "parameter", "other"), [pairs, pairs])
    coords = {"metric": ["end_day", "peak"], "parameter": ["a", "b", "$c"], "time": variable("time", [0, 1, 2], "day")}
    return xr.Dataset(variables, coords, provenance("sensitivity", method=method, runs=80, failed=3, model="toy"))


def optimise():
    variables = {
        "spray_start": variable((), 4.0, "day"),
        "sigma": variable("sigma_from", [0.8, 0.2]),
        "spray_kill": variable("patch", [0, 0.9, 0]),
        "total_cases": variable((), 30.0, "people"),
        "unplanned_total_cases": variable((), 90.0, "people"),
        "planned": variable("time", [1, 2, 1], "people"),
        "unplanned": variable("time", [1, 9, 4], "people"),
        "effort": variable((), 2.0),
        "tradeoff_effort": variable("tradeoff", [0, 2, 4]),
        "tradeoff_value": variable("tradeoff", [90, 30, 20]),
    }
    coords = {"time": variable("time", [0, 5, 10], "day"), "sigma_from": [0, 5], "patch": ["a", "b", "c"]}
    chosen = ["spray_start", "sigma", "spray_kill"]
    attrs = provenance("optimise", objective="total_cases", statistic="", chosen=chosen, plans=12)
    return xr.Dataset(variables, coords, attrs)


def fit(groups=()):
    wave = 1.5 + np.sin(np.arange(24))
    variables = {"observed": variable("time", np.round(20 * wave), "people", "observed cases per month")}
    estimates = {"fitted": 20 * wave, "beta": wave / 30, "R_eff": wave, "rain": 4 * wave, "rain_lag": 40.0}
    for name, values in estimates.items():
        for side, factor in (("", 1), ("_lower", 0.8), ("_upper", 1.2)):
            variables[name + side] = variable("time" if np.ndim(values) else (), factor * values)
    for name in ("converged", "solves", "dispersion", "effective_parameters", "explained", "coverage"):
        variables[name] = variable((), 1)
    variables |= {"rain_skill": variable((), 0.3), "rain_helps": variable((), 1)}
    result = xr.Dataset(variables, {"time": (np.datetime64("2020-01") + np.arange(24)).astype("M8[ns]")})
    if groups:
        result = result.expand_dims(district=list(groups))
    facts = {"period": "month", "immune": 0.0, "reporting": 1.0, "held_out_from": "2021-06-01"}
    return result.assign_attrs(provenance("fit", varying=["beta"], constant=[], **facts))


def stochastic_sweep(grid=None, draws=0, scenarios=(), replicates=200, keep="replicates", patches=(), unfinished=False):
    """The chance is the product of the inputs, or 0.3 without any, and each further scenario halves it."""
    base = sweep(grid, draws, patches=patches)
    base = base.assign_coords(replicate=np.arange(replicates), time=variable("time", np.arange(11), "day"))
    rank = (base.replicate * 37 % replicates + 0.5) / replicates
    halving = xr.DataArray(1.0)
    if scenarios:
        base = base.assign_coords(scenario=np.array(scenarios, object))
        halving = xr.DataArray(0.5 ** np.arange(len(scenarios)), dims="scenario")
    probability = (base.R0 if grid or draws else 0.3) + 0 * rank + 0 * halving  # on all the dimensions, in order
    outbreak = (probability * halving > rank).astype(float)
    cases = outbreak * np.round(2000 + 9000 * rank) + base.replicate % 4
    wave = np.exp(-((base.time - 5) ** 2) / 3)
    outputs = {
        "outbreak": (outbreak, "1"),
        "total_cases": (cases, "people"),
        "total_cost": (10 * cases + 4000 * (1 - halving), "US$"),
        "total_dalys": (cases / 50, "DALY"),
        "extinction_day": ((1 + cases).where(outbreak == 0), "day"),
        "I_h": (np.round(cases * wave / 5), "people"),
    }
    if patches:
        far = xr.DataArray(np.arange(len(patches)), dims="patch")
        outputs["arrival_day"] = ((0 * outbreak + 2 * far).where((outbreak == 1) | (far == 0)), "day")
    result = base.drop_vars(list(base.data_vars))
    result["status"] = (outbreak.dims, np.zeros(outbreak.shape, np.int8), base.status.attrs)
    for name, (values, units) in outputs.items():
        result[name] = variable(values.dims, values.values, units)
    if not unfinished:
        chance = outbreak.mean("replicate")
        result["outbreak_chance"] = chance
        result["outbreak_chance_low"] = 0.9 * chance
        result["outbreak_chance_high"] = 1.1 * chance
        result["I_h_deterministic"] = 0 * chance + 900 * wave
        if patches:
            result["arrival_chance"] = result.arrival_day.notnull().mean("replicate")
    if keep == "summaries":
        cell = [dim for dim in outbreak.dims if dim != "replicate"]
        paths = result.I_h.isel(replicate=slice(5)).drop_vars("replicate").rename(replicate="path")
        result["I_h_paths"] = paths.transpose(*cell, ...)
        result["extinction_chance"] = result.extinction_day.notnull().mean("replicate")
        for name in outputs:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "All-NaN")
                levels = result[name].quantile(FAN_LEVELS, "replicate")
            result[f"{name}_quantiles"] = levels.transpose(*cell, ...)
            result[name] = result[name].mean("replicate", keep_attrs=True)
        result = result.isel(replicate=0, drop=True)
    return result.assign_attrs(replicates=replicates, outbreak=100, keep=keep)
