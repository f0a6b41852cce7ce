"""A sweep's saved series, each as one curve a run."""

import numpy as np

from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.survey import Survey

_MOST_SERIES = 8


def saved_series(survey: Survey) -> dict[str, str]:
    """The series to draw, and how the caption of each begins."""
    result, captions = survey.result, {}
    names = [str(name) for name, x in result.data_vars.items() if "time" in x.dims]
    names.sort(key=lambda name: not name.startswith(("I_h", "incidence")))
    if "I_h" in names and "I_h_total" in names:
        names.remove("I_h")
    for name in names[:_MOST_SERIES]:
        within = [dim for dim in result[name].dims if dim != "time" and dim not in survey.sizes]
        parts = [f"{result.sizes[dim]:,} patches" if dim == "patch" else str(dim) for dim in within]
        word = "Summed" if marks.unit(result[name]) else "Averaged"
        captions[name] = f"{word} over {' and '.join(parts)}. " if parts else ""
    if names[_MOST_SERIES:]:
        captions[names[_MOST_SERIES - 1]] += f"Saved but not drawn: {', '.join(names[_MOST_SERIES:])}. "
    return captions


def curve(survey: Survey, name: str, run: int) -> np.ndarray:
    values = survey.read(name, run).transpose("time", ...).values
    has_unit = survey.result.variables[name].attrs.get("units", "1") not in ("1", "")
    return (np.sum if has_unit else np.mean)(values.reshape(len(values), -1), axis=1)
