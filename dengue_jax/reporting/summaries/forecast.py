"""Where cases are heading, and the forecast for each period."""

import numpy as np

from dengue_jax.formatting import columns
from dengue_jax.lazy import xr

_MOST_SERIES = 30


def summarise(result: "xr.Dataset") -> str:
    if "by" in result.attrs:
        headings, *rows = by_series(result)
        finding = (
            f"{len(rows):,} series are forecast to {_label(result['time'].values[-1])}, "
            f"each with its own 95 % interval."
        )
        more = [f"{len(rows) - _MOST_SERIES:,} more are in the result."] * (len(rows) > _MOST_SERIES)
        return "\n".join([finding, columns([headings, *rows[:_MOST_SERIES]]), *more])
    latest, last = _latest(result), result.isel(time=-1)
    finding = (
        f"Cases a {result.attrs['period']} are forecast to go from {latest.values:,.0f} "
        f"({_label(latest['past'].values.flat[0])}) to {last['median'].values:,.0f} "
        f"({_label(result['time'].values[-1])}), with a 95 % interval of {_interval(last)}."
    )
    if unskilled(result)[-1]:
        finding += " That far ahead, it has no skill over the season alone."
    return "\n".join([finding, *season(result), columns(by_period(result))])


def unskilled(result: "xr.Dataset") -> np.ndarray:
    """On `time`. Results of earlier releases have no skill recorded."""
    if "skill" not in result:
        return np.zeros(result.sizes["time"], bool)
    return result["skill"].values < result["least_skill"].values


def season(result: "xr.Dataset") -> list[str]:
    """A sentence on the total and the peak, if paths were drawn."""
    if "total" not in result:
        return []
    total, peak, when = (_drawn(result[name].values) for name in ("total", "peak", "peak_time"))
    first = result.attrs.get("season") or _label(result["time"].values[0])
    last = result.attrs.get("last_day") or _label(result["time"].values[-1])
    return [
        f"From {first} to {last}, the total is {total}, and the peak is {peak} at {when}: "
        f"medians and 95 % intervals of {result.sizes['sample']:,} paths."
    ]


def by_period(result: "xr.Dataset") -> list[tuple[str, ...]]:
    """Headings, then a row for each period."""
    table = {result.attrs["period"]: list(map(_label, result["time"].values))}
    table |= {name: [f"{x:,.0f}" for x in result[name].values] for name in ("median", "lower", "upper")}
    if "skill" in result:
        table["skill over the season"] = _skills(result)
    return [tuple(table), *zip(*table.values(), strict=True)]


def by_series(result: "xr.Dataset") -> list[tuple[str, ...]]:
    """Headings, then a row for each series, with its last period's forecast."""
    by, drawn = result.attrs["by"], [name for name in ("total", "peak") if name in result]
    rows = [(by, "latest", "median", "95 % interval", "skill over the season", *drawn)]
    for at, name in enumerate(result[by].values):
        one = result.isel({by: at, "time": [-1]})
        counts = f"{_latest(one).item():,.0f}", f"{one['median'].item():,.0f}", _interval(one)
        rows.append((str(name), *counts, *_skills(one), *(_drawn(one[x].values) for x in drawn)))
    return rows


def _latest(result: "xr.Dataset") -> "xr.DataArray":
    """The last count that the forecast used."""
    return result["observed"][: result.sizes["past"] - result.attrs.get("incomplete", 0)].dropna("past")[-1]


def _interval(last: "xr.Dataset") -> str:
    return f"{last['lower'].item():,.0f} to {last['upper'].item():,.0f}"


def _skills(result: "xr.Dataset") -> list[str]:
    return [
        "none" if none else "unknown" if np.isnan(skill) else f"{100 * skill:.0f} %"
        for skill, none in zip(result["skill"].values, unskilled(result), strict=True)
    ]


def _drawn(values: np.ndarray) -> str:
    picked = np.sort(values)[np.round(np.array([0.5, 0.025, 0.975]) * (len(values) - 1)).astype(int)]
    return "{} ({} to {})".format(*(f"{x:,.0f}" if values.dtype.kind == "f" else _label(x) for x in picked))


def _label(time: np.generic) -> str:
    return str(time)[:10] if isinstance(time, np.datetime64) else f"step {time}"
