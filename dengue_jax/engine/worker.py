"""What runs on a cluster's worker."""

import pickle
import threading
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from dengue_jax.engine.devices import DEVICES, find_devices
from dengue_jax.engine.engine import Engine
from dengue_jax.errors import InputError, collecting_warnings
from dengue_jax.study.design import Chunk, Rows
from dengue_jax.version import versions


class Answer(NamedTuple):
    results: list[Rows]
    route: dict[str, str]
    warnings: list[str]


_engines: dict[str, Any] = {}  # the latest only, so that a worker compiles once for each sweep
_one_at_a_time = threading.Lock()  # a task already uses every device of the worker


def check_versions(ours: Mapping[str, str], theirs: Mapping[str, str], who: str) -> None:
    """Other versions could give other numbers, or misread what they are sent."""

    def significant(name: str, version: str) -> str:
        return version.rpartition(".")[0] if name == "python" else version

    differing = [
        f"{name} {theirs.get(name, 'missing')} (here {version})"
        for name, version in ours.items()
        if significant(name, theirs.get(name, "")) != significant(name, version)
    ]
    if differing:
        raise InputError(f"versions do not match: {who} has {', '.join(differing)}. Install the same everywhere.")


def work(key: str, packed: bytes, wanted: Mapping[str, str], chunks: list[Chunk], solve: bool) -> Answer:
    """Solve `chunks`, or only settle on them which engine will."""
    with _one_at_a_time, collecting_warnings(apart=True) as messages, warnings.catch_warnings(action="ignore"):
        if key not in _engines:
            check_versions(wanted, versions(), "a worker that joined later")
            problem, sizes, platform = pickle.loads(packed)
            _engines.clear()
            _engines[key] = Engine(problem, sizes, find_devices(platform if platform in DEVICES else "auto"))
        engine = _engines[key]
        return Answer(list(engine.solve_all(chunks)) if solve else [], engine.route(*chunks[0]), messages)
