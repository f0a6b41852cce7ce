"""What a fit found, and how well it follows the counts."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from dengue_jax.formatting import columns, number
from dengue_jax.lazy import xr

Values = Mapping[Any, Any]


def summarise(result: "xr.Dataset") -> str:
    values, attrs = {name: x.values for name, x in result.variables.items()}, result.attrs
    first, last = (str(day)[:10] for day in values["time"][[0, -1]])
    span = f"{len(values['time']):,} {attrs['period']}s from {first} to {last}"
    immune, reporting = attrs["immune"], attrs["reporting"]
    assumed = f"Assumed, as counts cannot tell them: {immune:.0%} immune at the start, {100 * reporting:g}% reported."
    by = result.variables["converged"].dims
    return "\n".join([*(_many(values, attrs, span, str(by[0])) if by else _one(values, attrs, span)), assumed])


def _interval(result: Values, name: str) -> str:
    middle, low, high = (number(float(result[name + side])) for side in ("", "_lower", "_upper"))
    return f"{middle} (95%: {low} to {high})"


def _extent(values: np.ndarray) -> str:
    return f"{number(float(np.fmin.reduce(values)))} to {number(float(np.fmax.reduce(values)))}"


def _one(result: Values, attrs: Values, span: str) -> list[str]:
    varying, constant = json.loads(attrs["varying"]), json.loads(attrs["constant"])
    found = (
        f"{varying[0]} ranged from {_extent(result[varying[0]])}"
        if varying
        else f"{constant[0]} is {_interval(result, constant[0])}"
    )
    if "R_eff" in result:
        found += f", and R was above 1 in {float((result['R_eff'] > 1).mean()):.0%} of them"
    lines = [f"Over {span}, {found}."]
    if "rain_lag" in result:
        verdict = "Rain predicts better than" if result["rain_helps"] else "Rain adds nothing clear to"
        skill = number(float(result["rain_skill"]))
        lines[0] += f" {verdict} the season alone (skill {skill} from {attrs['held_out_from']})."
        if result["explained"] < 0.5:
            lines[0] += f" It explains only {float(result['explained']):.0%} of the deviance, so trust neither."
    rows = [(name, _extent(result[name])) for name in (*varying, "R_eff") if name in result]
    rows += [(name, _interval(result, name)) for name in (*constant, "rain_lag") if name in result]
    explained, freedom, coverage, k = (
        float(result[name]) for name in ("explained", "effective_parameters", "coverage", "dispersion")
    )
    rows += [
        ("converged", f"{'yes' if result['converged'] else 'NO'}, after {int(result['solves'])} solves"),
        ("explained", f"{explained:.0%} of the deviance, with {freedom:.1f} effective parameters"),
        ("coverage", f"{coverage:.0%} of the counts are in the 95% band; dispersion k = {number(k)}"),
    ]
    return [*lines, columns(rows)]


def _many(result: Values, attrs: Values, span: str, by: str) -> list[str]:
    names = [*json.loads(attrs["varying"]), *json.loads(attrs["constant"])]
    names += ["rain_lag", "rain_skill"] * ("rain_lag" in result)
    rows = [(by, "cases", *names, "explained", "converged")]
    for index, label in enumerate(result[by]):
        one = {name: result[name][index] for name in (*names, "observed", "explained", "converged")}
        values = [_extent(one[name]) if one[name].ndim else number(float(one[name])) for name in names]
        quality = f"{float(one['explained']):.0%}", "yes" if one["converged"] else "NO"
        rows.append((str(label), number(float(np.nansum(one["observed"]))), *values, *quality))
    return [f"{result['converged'].sum()} of {len(result[by])} series converged, over {span}.", columns(rows)]
