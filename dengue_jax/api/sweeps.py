"""Running a study, sizing it up first, and looking at one that is not finished."""

from pathlib import Path
from typing import Any

from dengue_jax.api.delivery import PathLike, delivered
from dengue_jax.api.progress import shown
from dengue_jax.engine.choice import choose_place
from dengue_jax.engine.digest import Digest
from dengue_jax.engine.estimate import Estimate, estimate
from dengue_jax.engine.in_memory import sweep_in_memory
from dengue_jax.engine.on_disk import sweep_to_file
from dengue_jax.engine.place import Place
from dengue_jax.engine.run import Sweep
from dengue_jax.errors import collecting_warnings
from dengue_jax.lazy import xr
from dengue_jax.store.atomic import check_writable
from dengue_jax.store.checkpoint import snapshot
from dengue_jax.store.results import SUFFIXES
from dengue_jax.study.problem import build_problem
from dengue_jax.study.source import StudyLike, load_study
from dengue_jax.tables.stored import open_result

_LOADED_BYTES = 200e6


def sweep(
    study: StudyLike,
    output: PathLike | None = None,
    *,
    progress: bool = False,
    device: str = "auto",
    scheduler: Any = None,
    workers: int | None = None,
) -> "xr.Dataset":
    """Run every scenario of a study.

    Args:
        study: the path of a TOML file, or a dict with the same keys.
        output: a .nc file to stream to. The sweep then need not fit in memory, the same call resumes it
            if it was stopped, and a result above 200 MB is returned unloaded. Or a .csv file to write as well.
        progress: whether to show a progress bar on stderr.
        device: "auto", "cpu" or "gpu".
        scheduler: the address of a dask.distributed scheduler, or a Client, to solve on.
        workers: the number of local Dask workers to start and solve on.

    Raises:
        InputError: if the study or the output cannot be used. Nothing has been solved or written by then.
    """
    if output is not None and Path(output).suffix.lower() == ".nc":
        write_sweep(study, Path(output), progress, device, scheduler, workers)
        return _reopened(Path(output))

    def compute() -> "xr.Dataset":
        loaded = load_study(study)
        with choose_place(device, scheduler, workers) as place:
            return sweep_in_memory(loaded, build_problem(loaded)[0], place, shown(progress))

    return delivered(compute, output)


def write_sweep(
    study: StudyLike, output: Path, progress: bool, device: str, scheduler: Any, workers: int | None
) -> Digest:
    """`sweep` for a caller that wants only the file and a summary, and so need not wait for xarray."""

    check_writable(output, SUFFIXES)
    with collecting_warnings() as warnings, choose_place(device, scheduler, workers) as place:
        loaded = load_study(study)
        return sweep_to_file(loaded, build_problem(loaded)[0], place, output, shown(progress), warnings)


def dry_run(study: StudyLike, output: PathLike = "result.nc", *, device: str = "auto") -> Estimate:
    """The `runs`, `result_bytes`, `disk_bytes` and `seconds` that a sweep would take here. Nothing is written.

    The time comes from solving a few chunks.
    """

    loaded = load_study(study)
    with Place(device) as place:
        return estimate(Sweep(loaded, build_problem(loaded)[0], place), Path(output))


def peek(unfinished: PathLike, output: PathLike) -> "xr.Dataset":
    """Write to the .nc file `output`, and return, what a running or stopped sweep to `unfinished` has done.

    Runs that are not done have NaN values and the status `pending`.
    """

    check_writable(Path(output), (".nc",))
    snapshot(Path(unfinished), Path(output))
    return _reopened(Path(output))


def _reopened(path: Path) -> "xr.Dataset":
    result = open_result(path)
    if result.nbytes <= _LOADED_BYTES:
        result.load().close()
    return result
