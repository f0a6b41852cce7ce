"""Chooses where to solve."""

from typing import Any

from dengue_jax.engine.cluster import Cluster
from dengue_jax.engine.place import Place
from dengue_jax.errors import InputError


def choose_place(device: str, scheduler: Any, workers: int | None) -> Place:
    if scheduler is None and workers is None:
        return Place(device)
    if scheduler is not None and workers is not None:
        raise InputError("give either --scheduler, for a cluster that is running, or --workers, to start one.")
    if workers is not None and not 1 <= workers <= 1024:
        raise InputError(f"--workers {workers}: it must be from 1 to 1024.")

    return Cluster(device, scheduler, workers)
