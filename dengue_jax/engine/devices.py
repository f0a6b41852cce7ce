"""The devices of this process."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from dengue_jax.errors import InputError
from dengue_jax.lazy import jax
from dengue_jax.limits import cores

DEVICES = ("auto", "cpu", "gpu")
_THREADS_A_DEVICE = 16  # XLA lets a CPU device have 32 calls under way


@dataclasses.dataclass(frozen=True)
class Profile:
    """What is known of the devices that will solve. `memory` is each one's, in bytes, if it has its own."""

    platform: str
    kind: str
    count: int
    memory: int | None = None


def check_device(device: str) -> None:
    if device not in DEVICES:
        raise InputError(f'--device "{device}": choose {", ".join(DEVICES)}.')


def find_devices(device: str) -> tuple[Any, ...]:
    """All devices of the kind asked for. "auto" is JAX's default: the GPUs, if it sees any."""
    check_device(device)
    try:
        return tuple(jax.local_devices(backend=None if device == "auto" else device))
    except RuntimeError:
        if device != "gpu":
            raise
        raise InputError(
            "--device gpu, but JAX sees no GPU. For an NVIDIA card, install its driver and then run `pip install "
            '"jax[cuda12]"` (the `cuda` extra). Or use --device cpu.'
        ) from None


@contextmanager
def on_device(device: str) -> Iterator[None]:
    """A block in which this thread's work runs on the first device of that kind, with float64 at hand."""
    with jax.enable_x64(True), nullcontext() if device == "auto" else jax.default_device(find_devices(device)[0]):
        yield


def workplaces(devices: tuple[Any, ...]) -> list[Any]:
    """The device of each thread that solves: a thread for each card, or for each core that may be used.

    A program is compiled for one device, so CPU threads share a few of them.
    """
    if devices[0].platform != "cpu":
        return list(devices)
    return [devices[thread // _THREADS_A_DEVICE] for thread in range(min(len(devices), cores()))]


def profile_of(device: str) -> Profile:
    first, *others = find_devices(device)
    return Profile(first.platform, first.device_kind, 1 + len(others), (first.memory_stats() or {}).get("bytes_limit"))
