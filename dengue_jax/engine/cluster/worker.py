"""What runs on a cluster's worker."""

import dataclasses
import pickle
import threading
import warnings
from collections.abc import Mapping
from typing import NamedTuple

from dengue_jax.engine.chunks import LocalChunkSolver
from dengue_jax.engine.devices import DEVICES, find_devices
from dengue_jax.errors import InputError, collecting_warnings
from dengue_jax.study.design import Chunk, Rows
from dengue_jax.version import versions


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """What the client asks of a worker."""

    problem_key: str
    versions: Mapping[str, str]  # the client's
    chunks: list[Chunk]
    treated: bool = True
    solve: bool = True  # if not, the chunks only decide which backend will solve


class Reply(NamedTuple):
    """What a worker sends back."""

    results: list[Rows]
    backend_facts: dict[str, str]
    warnings: list[str]


_solvers: dict[str, LocalChunkSolver] = {}  # the latest problem's only, so that a worker compiles once for each sweep
_one_task_at_a_time = threading.Lock()  # a task already uses every device of the worker


def run_task(pickled_problem: bytes, task: Task) -> Reply:
    with _one_task_at_a_time, collecting_warnings(apart=True) as messages, warnings.catch_warnings(action="ignore"):
        if task.problem_key not in _solvers:
            check_versions(task.versions, versions(), "a worker that joined later")
            problem, sizes, platform = pickle.loads(pickled_problem)
            _solvers.clear()
            devices = find_devices(platform if platform in DEVICES else "auto")
            _solvers[task.problem_key] = LocalChunkSolver(problem, sizes, devices)
        solver = _solvers[task.problem_key]
        results = list(solver.solve_all(task.chunks, task.treated)) if task.solve else []
        return Reply(results, solver.backend_facts(*task.chunks[0]), messages)


def check_versions(ours: Mapping[str, str], theirs: Mapping[str, str], who: str) -> None:
    """Refuse a worker with other versions, which could give other numbers or misread what it is sent."""

    def significant(name: str, version: str) -> str:
        return version.rpartition(".")[0] if name == "python" else version

    differing = [
        f"{name} {theirs.get(name, 'missing')} (here {version})"
        for name, version in ours.items()
        if significant(name, theirs.get(name, "")) != significant(name, version)
    ]
    if differing:
        raise InputError(f"versions do not match: {who} has {', '.join(differing)}. Install the same everywhere.")
