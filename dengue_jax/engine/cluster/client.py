"""Reaches or starts a cluster, checks its workers, and sends them chunks. The model and its inputs travel too."""

from __future__ import annotations

import collections
import dataclasses
import functools
import hashlib
import importlib.util
import itertools
import logging
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

from dengue_jax.engine.chunks import Executor
from dengue_jax.engine.cluster.worker import Reply, Task, check_versions, run_task
from dengue_jax.engine.devices import Hardware, describe_hardware, no_gpu_error, on_device
from dengue_jax.engine.planning.sizes import Sizes
from dengue_jax.errors import InputError, warn
from dengue_jax.limits import cores
from dengue_jax.spelling import option
from dengue_jax.store.layout import Layout
from dengue_jax.study.design import Chunk, Design, Rows
from dengue_jax.study.problem import Problem
from dengue_jax.version import versions

if TYPE_CHECKING:
    from distributed import Client, Future, SpecCluster

T = TypeVar("T")

_TIMEOUT = 5  # seconds
_MOST_LOCAL_WORKERS = 1024
# What is queued for each worker. An adaptive cluster grows only while it sees more than it would soon finish.
_QUEUED_BYTES = 256e6
_FEWEST_QUEUED_TASKS = 4
_MOST_QUEUED_TASKS = 128


def choose_executor(device: str, scheduler: str | Client | None, workers: int | None) -> Executor:
    """Return a cluster if there is a `scheduler` to use or a number of `workers` to start, or else this process."""
    if scheduler is None and workers is None:
        return Executor(device)
    if scheduler is not None and workers is not None:
        raise InputError(
            f"give either {option('scheduler')}, for a cluster that is running, or {option('workers')}, to start one."
        )
    if workers is not None and not 1 <= workers <= _MOST_LOCAL_WORKERS:
        raise InputError(f"{option('workers', workers)}: it must be from 1 to {_MOST_LOCAL_WORKERS}.")
    return ClusterExecutor(device, scheduler, workers)


class ClusterExecutor(Executor):
    """The cluster of `scheduler`, which is an address or a Client; or else `workers` local processes."""

    def __init__(self, device: str, scheduler: str | Client | None, workers: int | None) -> None:
        super().__init__(device)
        if importlib.util.find_spec("distributed") is None:
            raise InputError("a cluster needs Dask: run `pip install distributed` (the `dask` extra).")
        self._scheduler = scheduler
        self._workers = workers

    def start_jax(self) -> None:
        self._resources.enter_context(on_device("cpu"))  # any GPUs are the workers'

    def chunk_solver(self, problem: Problem, sizes: Sizes) -> RemoteChunkSolver:
        devices_per_worker = max(1, self.hardware.count // _count_workers(self._client))
        return RemoteChunkSolver(self._client, problem, sizes, self.hardware.platform, devices_per_worker)

    @functools.cached_property
    def hardware(self) -> Hardware:
        self._wait_for_a_worker()
        self._check_worker_versions()
        try:
            workers = list(self._client.run(describe_hardware, self.device).values())
        except InputError:  # worded again here, where it is known how the caller spells an option
            raise no_gpu_error() from None
        if len({(worker.platform, worker.kind) for worker in workers}) > 1:
            raise InputError(f"the workers have different kinds of device. Use one kind, or {option('device', 'cpu')}.")
        return dataclasses.replace(workers[0], count=sum(worker.count for worker in workers))

    @functools.cached_property
    def _client(self) -> Client:
        from distributed import Client

        if isinstance(self._scheduler, Client):
            return self._scheduler
        address: str | SpecCluster | None = self._scheduler
        if self._workers is not None:
            address = self._resources.enter_context(_local_cluster(self._workers, self.device))
        try:
            return self._resources.enter_context(Client(address, timeout=_TIMEOUT, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"the scheduler at {address} cannot be reached ({str(error).splitlines()[0]}). Check that "
                "`dask scheduler` runs there, and give its address as tcp://HOST:PORT."
            ) from None

    def _wait_for_a_worker(self) -> None:
        # An adaptive cluster starts a worker only for a task, and keeps it while the task's result is held.
        self._first_task = self._client.submit(int, pure=False)
        try:
            self._first_task.exception(timeout=_TIMEOUT)
        except TimeoutError:
            warn("the cluster has no free worker yet. Waiting for one; Ctrl-C stops.")
        _result_of(self._first_task)

    def _check_worker_versions(self) -> None:
        def installed_versions(libraries: list[str]) -> dict[str, str]:  # local, so a worker without us can run it
            from importlib import import_module, metadata, util

            installed = {name: metadata.version(name) for name in libraries if util.find_spec(name)}
            if util.find_spec("dengue_jax") and len(installed) == len(libraries):
                return import_module("dengue_jax.version").versions()
            return installed

        try:
            answers = self._client.run(installed_versions, ["jax", "jaxlib", "diffrax", "numpy", "scipy"])
        except Exception as error:  # another Python cannot even load the question
            raise InputError(f"the workers cannot run this Python's code ({error}). Match their versions.") from None
        for address, theirs in answers.items():
            check_versions(versions(), theirs, f"the worker at {address}")


class RemoteChunkSolver:
    """The `ChunkSolver` of a cluster whose workers each have about `devices` devices of `platform`."""

    def __init__(self, client: Client, problem: Problem, sizes: Sizes, platform: str, devices: int) -> None:
        self._client = client
        pickled = _pickle_problem(problem, sizes, platform)
        self._problem_key = f"dengue-jax-{hashlib.sha256(pickled).hexdigest()[:20]}"
        # As a task, unlike scattered data, the scheduler can make it again when the worker that held it dies.
        self._pickled_problem = client.submit(bytes, pickled, key=self._problem_key)
        self._chunks_per_task = sizes.chunks_to_fill(devices, platform)
        run_bytes = Layout(problem).run_bytes + 8 * len(problem.design.names)
        tasks_that_fit = int(_QUEUED_BYTES // (self._chunks_per_task * sizes.chunk * run_bytes))
        self._queued_per_worker = min(max(tasks_that_fit, _FEWEST_QUEUED_TASKS), _MOST_QUEUED_TASKS)
        self._backend_facts: dict[str, str] = {}

    def backend_facts(self, rows: Rows, count: int) -> dict[str, str]:
        if not self._backend_facts:
            self._receive(self._submit([(rows, count)], solve=False))
        return self._backend_facts

    def solve(self, rows: Rows, count: int, treated: bool = True) -> Rows:
        return self._receive(self._submit([(rows, count)], treated))[0]

    def solve_all(self, chunks: Iterable[Chunk]) -> Iterator[Rows]:
        pending: collections.deque[Future[Reply]] = collections.deque()
        remaining = iter(chunks)
        try:
            while task_chunks := list(itertools.islice(remaining, self._chunks_per_task)):
                pending.append(self._submit(task_chunks))
                most_pending = self._queued_per_worker * _count_workers(self._client)
                while pending and (pending[0].done() or len(pending) > most_pending):
                    yield from self._receive(pending.popleft())
            while pending:
                yield from self._receive(pending.popleft())
        finally:
            for future in pending:
                future.release()

    def _submit(self, chunks: list[Chunk], treated: bool = True, solve: bool = True) -> Future[Reply]:
        task = Task(self._problem_key, versions(), chunks, treated, solve)
        return self._client.submit(run_task, self._pickled_problem, task, pure=False)

    def _receive(self, future: Future[Reply]) -> list[Rows]:
        reply = _result_of(future)
        for message in reply.warnings:
            warn(message)
        if not self._backend_facts or reply.warnings:  # a worker that changed its backend has said so
            self._backend_facts = reply.backend_facts
        return reply.results


def _count_workers(client: Client) -> int:
    return max(1, len(client.nthreads()))


def _result_of(future: Future[T]) -> T:
    from distributed import KilledWorker

    try:
        return future.result()
    except (CancelledError, KilledWorker) as error:
        raise ConnectionError(
            f"the cluster lost its scheduler, or workers keep dying ({type(error).__name__})."
        ) from None


def _pickle_problem(problem: Problem, sizes: Sizes, platform: str) -> bytes:
    """Pickle what a worker needs: not the design, whose rows come with each task, but the code of a user's model."""
    import cloudpickle

    problem = dataclasses.replace(problem, design=Design(scenarios=problem.design.scenarios), places={})
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _modules_beside_model(problem) if module.__name__ not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps((problem, sizes, platform))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _modules_beside_model(problem: Problem) -> list[ModuleType]:
    """Return the loaded modules from the folder of a user's model, which workers may not have."""

    def folder_of(module: ModuleType | None) -> Path | None:
        file = getattr(module, "__file__", None)
        return Path(file).resolve().parent if isinstance(file, str) else None

    home = sys.modules[type(problem.system.bare_model).__module__]
    folder = folder_of(home)
    if folder is None or home.__name__.startswith("dengue_jax."):
        return []
    beside = {module for module in list(sys.modules.values()) if folder_of(module) == folder}
    return [module for module in beside if module.__name__ in sys.modules and module.__name__ != "__main__"]


def _local_cluster(workers: int, device: str) -> SpecCluster:
    """Start a scheduler and `workers` processes, which listen on loopback only."""
    from distributed import Nanny, Scheduler, SpecCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.ERROR, **loopback}
    worker_specs = {
        number: {"cls": Nanny, "options": options | {"env": environment}}
        for number, environment in enumerate(worker_environments(workers, device))
    }
    scheduler_spec = {"cls": Scheduler, "options": {"port": 0, **loopback}}
    return SpecCluster(worker_specs, scheduler_spec, silence_logs=logging.ERROR)


def worker_environments(workers: int, device: str) -> list[dict[str, str]]:
    """Return the environment of each local worker: its share of the cores, and of the GPUs."""
    cores_each = str(max(1, cores() // workers))
    common = {"JAX_NUM_CPU_DEVICES": cores_each, "PJRT_NPROC": cores_each}
    if device == "cpu":
        return [common | {"JAX_PLATFORMS": "cpu"}] * workers
    gpus = _visible_gpus()
    if not gpus:
        return [common] * workers
    if workers > len(gpus):  # JAX takes three quarters of a GPU at the start, so two could not share one
        common["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    shares = [gpus[number % len(gpus) :: workers] for number in range(workers)]
    return [common | {"CUDA_VISIBLE_DEVICES": ",".join(share)} for share in shares]


def _visible_gpus() -> list[str]:
    """Return the NVIDIA GPUs that this process may use, without opening any."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is None:
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        try:
            listed = subprocess.run(query, capture_output=True, text=True, check=True, timeout=60).stdout
        except (OSError, subprocess.SubprocessError):
            return []
    return listed.replace(",", " ").split()
