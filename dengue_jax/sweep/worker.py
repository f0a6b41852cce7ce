"""What runs on a cluster's worker."""

import pickle
import threading
from collections.abc import Mapping
from typing import Any

from dengue_jax.errors import InputError
from dengue_jax.store.results import versions
from dengue_jax.study.design import Rows
from dengue_jax.sweep.place import Place

_engines: dict[str, Any] = {}  # the latest only, so that a worker compiles once for each sweep
_one_at_a_time = threading.Lock()  # a chunk already uses every device of the worker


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
        raise InputError(
            f"versions do not match: {who} has {', '.join(differing)}. Install the same everywhere."
        )


def solve_chunk(key: str, packed: bytes, wanted: Mapping[str, str], rows: Rows, count: int) -> Rows:
    with _one_at_a_time:
        if key not in _engines:
            check_versions(wanted, versions(), "a worker that joined later")
            problem, sizes, platform = pickle.loads(packed)
            _engines.clear()
            _engines[key] = Place(platform if platform in ("cpu", "gpu") else "auto").engine(problem, sizes)
        return _engines[key].solve(rows, count)
