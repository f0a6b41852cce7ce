"""How the forecast scored on the past, beside its baselines."""

from dengue_jax.formatting import columns, number
from dengue_jax.lazy import xr


def pooled(result: "xr.Dataset") -> "xr.Dataset":
    """The scores of all the series together, each origin counting once."""
    if not (by := result.attrs.get("by")):
        return result
    scores = result.drop_vars(["origins", "population"]).weighted(result["origins"]).mean(by, keep_attrs=True)
    return scores.assign(origins=result["origins"].sum(by))


def by_series(result: "xr.Dataset") -> list[tuple[str, ...]]:
    """Headings, then each series' interval scores and the forecast's coverage."""
    by, mean = result.attrs["by"], result.mean("lead")
    rows = zip(result[by].values, mean["wis"].values, mean["coverage"].values[:, 0], strict=True)
    headings = (by, *(str(name).replace("_", " ") for name in result["forecaster"].values), "in 95 %")
    return [headings, *((str(name), *map(number, wis), f"{100 * held:.0f} %") for name, wis, held in rows)]


def summarise(result: "xr.Dataset") -> str:
    if "by" not in result.attrs:
        return _summary(result)
    return "\n".join([_summary(pooled(result)), "", "Interval score by series:", columns(by_series(result))])


def _summary(result: "xr.Dataset") -> str:
    mean, period = result.mean("lead"), result.attrs["period"]
    names = [str(name).replace("_", " ") for name in result["forecaster"].values]
    wis, error, wide, narrow = (mean[n].values for n in ("wis", "absolute_error", "coverage", "coverage_50"))
    unbeaten = [names[at] for at in (1, 2) if not (wis[0] < wis[at] and error[0] < error[at])]
    verdict = f"does not beat the {' or the '.join(unbeaten)}" if unbeaten else "beats both baselines"
    horizon = result.sizes["lead"]
    leads = f"Over 1 to {horizon} {period}s" if horizon > 1 else f"One {period}"
    finding = (
        f"{leads} ahead the forecast {verdict} on interval score and absolute error together, "
        f"and its 95 % intervals hold {100 * wide[0]:.0f} % of counts."
    )
    origins = (
        f"{result['origins'].values.max():,} origins, "
        f"from {result.attrs['first_origin']} to {result.attrs['last_origin']}. Lower scores are better."
    )
    overall: list[tuple[str, ...]] = [("", "interval score", "absolute error", "in 95 %", "in 50 %")]
    for name, *scores, in_95, in_50 in zip(names, wis, error, wide, narrow, strict=True):
        overall.append((name, *map(number, scores), f"{100 * in_95:.0f} %", f"{100 * in_50:.0f} %"))
    by_lead = [(f"{period}s ahead", *names)]
    by_lead += [(str(at + 1), *map(number, scores)) for at, scores in enumerate(result["wis"].values.T)]
    return "\n".join([finding, origins, columns(overall), "", "Interval score by lead:", columns(by_lead)])
