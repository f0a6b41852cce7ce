"""The models, and the papers that they come from."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from dengue_jax.analysis.reproduce.run import find_papers, run_papers
from dengue_jax.api.delivery import PathLike, delivered
from dengue_jax.api.progress import shown
from dengue_jax.api.sweeps import sweep
from dengue_jax.builtin import BUILT_IN
from dengue_jax.compose.coupling import at_preset
from dengue_jax.core.model import Model
from dengue_jax.core.system import as_model, as_system
from dengue_jax.engine.devices import on_device
from dengue_jax.errors import InputError, located
from dengue_jax.lazy import xr
from dengue_jax.reporting.catalogue import describe_inspection, describe_model, list_models
from dengue_jax.reporting.paper_figures import draw_paper
from dengue_jax.store.atomic import make_figure_folder
from dengue_jax.study.model_file import find_model
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import StudyLike, load_study


def models(name: str | None = None) -> str:
    """A list of the built-in models, or one model's parameters, units, ranges and presets.

    A model file is checked too: the text ends with its breaks, its R0, and whether it conserves people.
    """
    if name is None:
        return list_models()
    model = as_system(load_model(name))
    if type(model.bare_model) in BUILT_IN.values():
        return describe_model(name, model)
    from dengue_jax.analysis.inspection import inspect_model

    days = model.declarations.preset(None).days or 365
    with located(f"{name}:"), on_device("auto"):
        found = inspect_model(model, days)
        return f"{describe_model(name, model)}\n\n{describe_inspection(found, days)}"


def load_model(source: StudyLike, preset: str | None = None) -> Model:
    """A model for `simulate`. Change it with `replace`.

    `source` is a name such as "sir_si" or "my_model.py:MyModel", or a study (a dict or a .toml file), whose
    model comes with the study's fixed values, network and spraying.
    """
    if not isinstance(source, Mapping) and not str(source).lower().endswith(".toml"):
        return as_model(at_preset(find_model(str(source)), preset))
    if preset is not None:
        raise InputError("a study names its own preset.")

    return as_model(build_problem(load_study(source))[0].system)


def reproduce(
    papers: str | Sequence[str] | None = None,
    output: PathLike | None = None,
    *,
    figures: PathLike | None = None,
    progress: bool = False,
) -> "xr.Dataset":
    """Run the papers' experiments, and give each claim beside our value and a verdict, along `claim`.

    Args:
        papers: any of "rodrigues", "goetz", "santos", "abello" and "miorelli"; by default, all.
        output: a .nc or .csv file to write as well.
        figures: a folder in which to redraw the papers' figures as PNG. It is made if need be.
        progress: whether to show a progress bar on stderr.
    """

    def draw(paper: str, runs: dict[str, "xr.Dataset"]) -> list[Path]:
        return [] if figures is None else draw_paper(paper, runs, Path(figures))

    def compute() -> "xr.Dataset":
        chosen = find_papers([papers] if isinstance(papers, str) else papers or [])
        if figures is not None:
            make_figure_folder(Path(figures))
        return run_papers(chosen, sweep, draw, shown(progress))

    return delivered(compute, output)
