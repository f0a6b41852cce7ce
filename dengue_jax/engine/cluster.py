"""A dask.distributed cluster as the place to solve: reaching or starting it, and checking its workers."""

import functools
import importlib.util
import logging
import os
import subprocess
from typing import Any

from dengue_jax.engine.devices import Profile, on_device, profile_of
from dengue_jax.engine.place import Place
from dengue_jax.engine.remote import RemoteEngine, outcome
from dengue_jax.engine.sizes import Sizes
from dengue_jax.engine.worker import check_versions
from dengue_jax.errors import InputError, warn
from dengue_jax.limits import cores
from dengue_jax.study.problem import Problem
from dengue_jax.version import versions

_PATIENCE = 5  # seconds


class Cluster(Place):
    """`scheduler` is an address or a Client; or else `workers` local processes are started."""

    def __init__(self, device: str, scheduler: Any, workers: int | None) -> None:
        super().__init__(device)
        if importlib.util.find_spec("distributed") is None:
            raise InputError("a cluster needs Dask: run `pip install distributed` (the `dask` extra).")
        self.scheduler, self.workers = scheduler, workers

    def start_jax(self) -> None:
        self.started.enter_context(on_device("cpu"))  # any cards are the workers'

    @functools.cached_property
    def client(self) -> Any:
        import distributed

        if isinstance(self.scheduler, distributed.Client):
            return self.scheduler
        address = self.scheduler
        if self.workers is not None:
            quiet = {"host": "127.0.0.1", "silence_logs": logging.ERROR}
            options = {"nthreads": 1, "memory_limit": 0, "dashboard_address": "127.0.0.1:0", **quiet}
            local = distributed.SpecCluster(
                {
                    number: {"cls": distributed.Nanny, "options": options | {"env": env}}
                    for number, env in enumerate(worker_settings(self.workers, self.device))
                },
                {
                    "cls": distributed.Scheduler,
                    "options": {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"},
                },
                silence_logs=logging.ERROR,
            )
            address = self.started.enter_context(local)
        try:
            return self.started.enter_context(distributed.Client(address, timeout=_PATIENCE, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"the scheduler at {address} cannot be reached ({str(error).splitlines()[0]}). Check that "
                "`dask scheduler` runs there, and give its address as tcp://HOST:PORT."
            ) from None

    @functools.cached_property
    def profile(self) -> Profile:
        # An adaptive cluster starts a worker only for a task, and keeps it while the task's result is held.
        self.first_task = self.client.submit(int, pure=False)
        try:
            self.first_task.exception(timeout=_PATIENCE)
        except TimeoutError:
            warn("the cluster has no free worker yet. Waiting for one; Ctrl-C stops.")
        outcome(self.first_task)

        def installed(names: list[str]) -> dict[str, str]:  # local, so that a worker without us can run it
            from importlib import metadata, util

            found = {name: metadata.version(name) for name in names if util.find_spec(name)}
            ours = util.find_spec("dengue_jax") and __import__("dengue_jax.version", fromlist=["versions"])
            return ours.versions() if ours and len(found) == len(names) else found

        try:
            answers = self.client.run(installed, ["jax", "jaxlib", "diffrax", "numpy", "scipy"])
        except Exception as error:  # another Python cannot even load the question
            raise InputError(f"the workers cannot run this Python's code ({error}). Match their versions.") from None
        for address, theirs in answers.items():
            check_versions(versions(), theirs, f"the worker at {address}")
        profiles = list(self.client.run(profile_of, self.device).values())
        if len({(profile.platform, profile.kind) for profile in profiles}) > 1:
            raise InputError("the workers have different kinds of device. Use one kind, or --device cpu.")
        return Profile(**vars(profiles[0]) | {"count": sum(profile.count for profile in profiles)})

    def engine(self, problem: Problem, sizes: Sizes) -> RemoteEngine:
        threads = max(1, self.profile.count // max(1, len(self.client.nthreads())))
        return RemoteEngine(self.client, problem, sizes, self.profile.platform, threads)


def worker_settings(workers: int, device: str) -> list[dict[str, str]]:
    """The environment of each local worker: its share of the cores, and of the cards."""
    share = str(max(1, cores() // workers))
    common, cards = {"JAX_NUM_CPU_DEVICES": share, "PJRT_NPROC": share}, [] if device == "cpu" else _cards()
    if not cards:
        return [common | ({"JAX_PLATFORMS": "cpu"} if device == "cpu" else {})] * workers
    if workers > len(cards):  # JAX takes three quarters of a card at the start, so two could not share one
        common["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    return [
        common | {"CUDA_VISIBLE_DEVICES": ",".join(cards[number % len(cards) :: workers])} for number in range(workers)
    ]


def _cards() -> list[str]:
    """The NVIDIA cards that this process may use, found without opening any."""
    if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is None:
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        try:
            listed = subprocess.run(query, capture_output=True, text=True, check=True, timeout=60).stdout
        except (OSError, subprocess.SubprocessError):
            return []
    return listed.replace(",", " ").split()
