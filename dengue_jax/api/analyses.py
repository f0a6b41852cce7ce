"""The functions that draw an answer from many runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dengue_jax.analysis.optimise.space import plan_optimisation
from dengue_jax.analysis.sensitivity.plan import plan_sensitivity
from dengue_jax.api.delivery import PathLike, delivered
from dengue_jax.api.progress import shown
from dengue_jax.engine.choice import choose_place
from dengue_jax.engine.place import Place
from dengue_jax.errors import InputError, located
from dengue_jax.lazy import xr
from dengue_jax.study.source import StudyLike, load_study
from dengue_jax.tables.stored import checked, open_result


def sensitivity(
    study: "StudyLike | xr.Dataset",
    output: PathLike | None = None,
    *,
    method: str | None = None,
    progress: bool = False,
    device: str = "auto",
    scheduler: Any = None,
    workers: int | None = None,
) -> "xr.Dataset":
    """Find which parameters matter, for every metric and saved series.

    Args:
        study: a study with a `[sensitivity]` table; or the result of a sweep (a Dataset or a .nc file), whose
            runs give partial rank correlations without being loaded whole.
        output: a .nc or .csv file to write as well.
        method: "sobol", "morris", "prcc" or "elasticity", in place of the study's.
        progress: whether to show a progress bar on stderr.
        device, scheduler, workers: where to solve, as for `sweep`.
    """

    def of_result() -> "xr.Dataset":
        from dengue_jax.analysis.sensitivity.given import from_result

        if isinstance(study, Mapping):
            return from_result(checked(study), method)  # type: ignore[arg-type]
        if output is not None and Path(output).resolve() == Path(str(study)).resolve():
            raise InputError(f"{output} is the sweep itself. Choose another output.")
        with open_result(Path(str(study))) as opened, located(f"{study}:"):
            return from_result(opened, method)

    def of_study() -> "xr.Dataset":

        loaded = load_study(study)  # type: ignore[arg-type]
        plan = plan_sensitivity(loaded, method)

        from dengue_jax.analysis.sensitivity.run import run_sensitivity

        with choose_place(device, scheduler, workers) as place:
            return run_sensitivity(loaded, plan, place, shown(progress))

    finished = hasattr(study, "data_vars") or (not isinstance(study, Mapping) and str(study).lower().endswith(".nc"))
    return delivered(of_result if finished else of_study, output)


def optimise(study: StudyLike, output: PathLike | None = None, *, device: str = "auto") -> "xr.Dataset":
    """Find the values in a study's `[optimise]` ranges that minimise a metric, within any budget.

    Returns the best values as variables named after their parameters, the metrics there, the epidemic with
    and without the plan, and the trade-off between effort and the metric.
    """

    def compute() -> "xr.Dataset":

        loaded = load_study(study)
        goal = plan_optimisation(loaded)

        from dengue_jax.analysis.optimise.run import run_optimisation

        with Place(device) as place:
            return run_optimisation(loaded, goal, place)

    return delivered(compute, output)
