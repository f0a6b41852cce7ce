"""The devices of this process, and the threads that keep them busy."""

from __future__ import annotations

import collections
import contextvars
import ctypes
import dataclasses
import queue
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from dengue_jax.errors import InputError
from dengue_jax.lazy import jax
from dengue_jax.limits import cores
from dengue_jax.spelling import option

Item = TypeVar("Item")
Result = TypeVar("Result")

DEVICES = ("auto", "cpu", "gpu")
_THREADS_PER_CPU_DEVICE = 16  # XLA lets a CPU device have 32 calls under way


@dataclasses.dataclass(frozen=True)
class Hardware:
    """The devices that will solve, here or on a cluster. `memory` is each one's, in bytes, if it has its own."""

    platform: str
    kind: str
    count: int
    memory: int | None = None

    def __str__(self) -> str:
        return f"{self.count} x {self.kind}"


def check_device(device: str) -> None:
    if device not in DEVICES:
        raise InputError(f"{option('device', device)}: choose {', '.join(DEVICES)}.")


def no_gpu_error() -> InputError:
    return InputError(
        f"{option('device', 'gpu')}, but JAX sees no GPU. For an NVIDIA card, install its driver and then run "
        f'`pip install "jax[cuda13]"` (the `cuda` extra), or "jax[cuda12]" for a driver older than R580. '
        f"Or use {option('device', 'cpu')}."
    )


def find_devices(device: str) -> list[jax.Device]:
    """Return all devices of the kind asked for. "auto" is JAX's default: the GPUs, if it sees any."""
    check_device(device)
    try:
        return jax.local_devices(backend=None if device == "auto" else device)
    except RuntimeError:
        if device != "gpu":
            raise
        raise no_gpu_error() from None


def describe_hardware(device: str) -> Hardware:
    devices = find_devices(device)
    memory = (devices[0].memory_stats() or {}).get("bytes_limit")
    return Hardware(devices[0].platform, devices[0].device_kind, len(devices), memory)


@contextmanager
def on_device(device: str) -> Iterator[None]:
    """Inside the block, this thread's work runs on the first device of that kind, with float64 enabled."""
    with jax.enable_x64(True), nullcontext() if device == "auto" else jax.default_device(find_devices(device)[0]):
        yield


def thread_devices(devices: Sequence[jax.Device]) -> list[jax.Device]:
    """Return the device of each thread that solves: a thread for each GPU, or for each core that may be used.

    A program is compiled for one device, so CPU threads share a few of them.
    """
    if devices[0].platform != "cpu":
        return list(devices)
    threads = min(len(devices), cores())
    return [devices[thread // _THREADS_PER_CPU_DEVICE] for thread in range(threads)]


class DevicePool:
    """`size` threads that each run on a device. Any number of other threads may hand it work at once."""

    def __init__(self, devices: Sequence[jax.Device]) -> None:
        slots = thread_devices(devices)
        self.size = len(slots)
        self.platform: str = slots[0].platform
        self.interrupted = ctypes.c_int8(0)  # a running kernel reads it, and returns early
        self._threads = ThreadPoolExecutor(self.size)
        self._free: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
        for device in slots:
            self._free.put(device)

    def map(self, function: Callable[[Item, jax.Device], Result], items: Iterable[Item]) -> list[Result]:
        """Return `function(item, device)` for each of `items`, called on whichever device is free."""

        def call(item: Item) -> Result:
            device = self._free.get()
            try:
                self._stop_if_interrupted()
                with jax.enable_x64(True), jax.default_device(device):
                    return function(item, device)
            finally:
                self._free.put(device)

        with self._interruptible():
            results = list(self._threads.map(call, items))
        self._stop_if_interrupted()  # a kernel that was stopped leaves its results unfinished
        return results

    def prefetch(
        self, function: Callable[..., Result], calls: Iterable[tuple[object, ...]], ahead: int
    ) -> Iterator[Result]:
        """Yield `function(*arguments)` for each of `calls` in order, with `ahead` more under way in other threads."""
        pending: collections.deque[Future[Result]] = collections.deque()
        with ThreadPoolExecutor(ahead) as threads, self._interruptible():
            for arguments in calls:
                pending.append(threads.submit(contextvars.copy_context().run, function, *arguments))
                if len(pending) > ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def stop(self) -> None:
        """End the work that is under way, and refuse any more."""
        self.interrupted.value = 1

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.stop()
            raise

    def _stop_if_interrupted(self) -> None:
        if self.interrupted.value:
            raise KeyboardInterrupt
