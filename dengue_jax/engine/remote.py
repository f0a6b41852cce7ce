"""An engine whose work is done by a cluster's workers. The model and every input travel with the work."""

import collections
import dataclasses
import hashlib
import itertools
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from dengue_jax.engine.sizes import Sizes
from dengue_jax.engine.worker import work
from dengue_jax.errors import warn
from dengue_jax.store.layout import Layout
from dengue_jax.study.design import Chunk, Design, Rows
from dengue_jax.study.problem import Problem
from dengue_jax.version import versions

_QUEUED_BYTES = 256e6  # for each worker


class RemoteEngine:
    """Each worker has about `threads` devices of `platform`."""

    def __init__(self, client: Any, problem: Problem, sizes: Sizes, platform: str, threads: int) -> None:
        packed = _packed(
            dataclasses.replace(problem, design=Design(scenarios=problem.design.scenarios), places={}), sizes, platform
        )
        self.client, self.key = client, f"dengue-jax-{hashlib.sha256(packed).hexdigest()[:20]}"
        # As a task, unlike scattered data, the scheduler can make it again when the worker that held it dies.
        self.shared = client.submit(bytes, packed, key=self.key)
        self.batch = sizes.chunks_to_fill(threads, platform)
        task_bytes = self.batch * sizes.chunk * (Layout(problem).run_bytes + 8 * len(problem.design.names))
        # An adaptive cluster grows only while it sees more queued work than its workers would soon finish.
        self.queued = int(min(max(_QUEUED_BYTES // task_bytes, 4), 128))
        self.facts: dict[str, str] = {}

    def route(self, rows: Rows, count: int) -> dict[str, str]:
        if not self.facts:
            self._results(self._submit([(rows, count)], solve=False))
        return self.facts

    def solve_all(self, chunks: Iterable[Chunk]) -> Iterator[Rows]:
        pending: collections.deque[Any] = collections.deque()
        remaining = iter(chunks)
        try:
            while batch := list(itertools.islice(remaining, self.batch)):
                pending.append(self._submit(batch, solve=True))
                most = self.queued * max(1, len(self.client.nthreads()))
                while pending and (pending[0].done() or len(pending) > most):
                    yield from self._results(pending.popleft())
            while pending:
                yield from self._results(pending.popleft())
        finally:
            for future in pending:
                future.release()

    def _submit(self, chunks: list[Chunk], solve: bool) -> Any:
        return self.client.submit(work, self.key, self.shared, versions(), chunks, solve, pure=False)

    def _results(self, future: Any) -> list[Rows]:
        answer = outcome(future)
        for message in answer.warnings:
            warn(message)
        if not self.facts or answer.warnings:  # a worker that gave up the kernel has said so
            self.facts = answer.route
        return answer.results


def outcome(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except (CancelledError, KilledWorker) as error:
        raise ConnectionError(
            f"the cluster lost its scheduler, or workers keep dying ({type(error).__name__})."
        ) from None


def _packed(problem: Problem, *more: Any) -> bytes:
    """Pickled, with the code of a user's model and of the modules in its folder, which workers may not have."""
    import cloudpickle

    home = sys.modules[type(problem.system.bare_model).__module__]
    own = []
    if not home.__name__.startswith("dengue_jax.") and getattr(home, "__file__", None):
        folder = Path(str(home.__file__)).resolve().parent
        files = {
            module: getattr(module, "__file__", None) for module in list(sys.modules.values()) if module is not None
        }
        own = [
            module for module, file in files.items() if isinstance(file, str) and Path(file).resolve().parent == folder
        ]
    own = [module for module in own if module.__name__ in sys.modules and module.__name__ != "__main__"]
    own = [module for module in own if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps((problem, *more))
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
