"""Solves chunks on a dask.distributed cluster. The model and every input travel with the work."""

import collections
import contextlib
import functools
import hashlib
import importlib.util
import logging
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from dengue_jax.errors import InputError, warn
from dengue_jax.runtime import cores
from dengue_jax.store.results import versions
from dengue_jax.study.design import Design, Rows
from dengue_jax.study.problem import Problem
from dengue_jax.sweep.devices import Profile, profile_of
from dengue_jax.sweep.place import Chunk, Place
from dengue_jax.sweep.sizes import Sizes
from dengue_jax.sweep.worker import check_versions, solve_chunk

_PATIENCE = 5  # seconds


class Cluster(Place):
    """`scheduler` is an address or a Client; or else `workers` local processes are started."""

    def __init__(self, device: str, scheduler: Any, workers: int | None) -> None:
        super().__init__(device)
        if importlib.util.find_spec("distributed") is None:
            raise InputError("a cluster needs Dask: run `pip install distributed` (the `dask` extra).")
        self.scheduler, self.workers, self.started = scheduler, workers, contextlib.ExitStack()

    def __exit__(self, *_: object) -> None:
        self.started.close()

    @functools.cached_property
    def client(self) -> Any:
        import distributed

        if isinstance(self.scheduler, distributed.Client):
            return self.scheduler
        address = self.scheduler
        if self.workers is not None:
            local = distributed.LocalCluster(
                n_workers=self.workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.ERROR,
                env={"JAX_NUM_CPU_DEVICES": str(max(1, cores() // self.workers))},
            )
            address = self.started.enter_context(local)
        try:
            return self.started.enter_context(
                distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"the scheduler at {address} cannot be reached ({str(error).splitlines()[0]}). Check that "
                "`dask scheduler` runs there, and give its address as tcp://HOST:PORT."
            ) from None

    @functools.cached_property
    def profile(self) -> Profile:
        try:
            self.client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            warn("the cluster has no worker yet. Waiting for one; Ctrl-C stops.")
            self.client.wait_for_workers(1)

        def installed(names: list[str]) -> dict[str, str]:  # local, so that a worker without us can run it
            from importlib import metadata, util

            found = {name: metadata.version(name) for name in names if util.find_spec(name)}
            ours = util.find_spec("dengue_jax") and __import__(
                "dengue_jax.store.results", fromlist=["versions"]
            )
            return ours.versions() if ours and len(found) == len(names) else found

        try:
            answers = self.client.run(installed, ["jax", "jaxlib", "diffrax", "numpy", "scipy"])
        except Exception as error:  # another Python cannot even load the question
            raise InputError(
                f"the workers cannot run this Python's code ({error}). Match their versions."
            ) from None
        for address, theirs in answers.items():
            check_versions(versions(), theirs, f"the worker at {address}")
        profiles = list(self.client.run(profile_of, self.device).values())
        if len({(profile.platform, profile.kind) for profile in profiles}) > 1:
            raise InputError("the workers have different kinds of device. Use one kind, or --device cpu.")
        return Profile(**vars(profiles[0]) | {"count": sum(profile.count for profile in profiles)})

    def solve(self, problem: Problem, sizes: Sizes, chunks: Iterable[Chunk]) -> Iterator[Rows]:
        packed = _packed(
            Problem(problem.model, problem.solver, problem.outputs, Design()), sizes, self.profile.platform
        )
        key = f"dengue-jax-{hashlib.sha256(packed).hexdigest()[:20]}"
        # As a task, unlike scattered data, the scheduler can make it again when the worker that held it dies.
        shared = self.client.submit(bytes, packed, key=key)
        pending: collections.deque[Any] = collections.deque()
        try:
            for chunk in chunks:
                pending.append(self.client.submit(solve_chunk, key, shared, versions(), *chunk, pure=False))
                while pending and (pending[0].done() or len(pending) > 2 * len(self.client.nthreads())):
                    yield _outcome(pending.popleft())
            while pending:
                yield _outcome(pending.popleft())
        finally:
            for future in pending:
                future.release()


def _outcome(future: Any) -> Rows:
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

    home = sys.modules[type(problem.model.base).__module__]
    own = []
    if not home.__name__.startswith("dengue_jax.") and getattr(home, "__file__", None):
        folder = Path(str(home.__file__)).resolve().parent
        files = {
            module: getattr(module, "__file__", None)
            for module in list(sys.modules.values())
            if module is not None
        }
        own = [
            module
            for module, file in files.items()
            if isinstance(file, str) and Path(file).resolve().parent == folder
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
