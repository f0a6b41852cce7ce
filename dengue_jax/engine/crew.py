"""The threads that keep a process's devices busy."""

import collections
import contextvars
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from dengue_jax.engine.devices import workplaces
from dengue_jax.lazy import jax

T = TypeVar("T")
R = TypeVar("R")


class Crew:
    """Any number of threads may hand it work at once. Each piece goes to whichever device is free."""

    def __init__(self, devices: tuple[Any, ...]) -> None:
        places = workplaces(devices)
        self.size, self.first = len(places), places[0]
        self._pool = ThreadPoolExecutor(self.size)
        self._free: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in places:
            self._free.put(device)

    def map(self, function: Callable[[T, Any], R], pieces: Iterable[T]) -> list[R]:
        """`function(piece, device)` for each of `pieces`."""

        def work(piece: T) -> R:
            device = self._free.get()
            try:
                with jax.enable_x64(True), jax.default_device(device):
                    return function(piece, device)
            finally:
                self._free.put(device)

        return list(self._pool.map(work, pieces))


def ahead(function: Callable[..., R], calls: Iterable[tuple[Any, ...]], count: int) -> Iterator[R]:
    """The result of each of `calls` in order, with `count` under way while the caller deals with one."""
    pending: collections.deque[Future[R]] = collections.deque()
    with ThreadPoolExecutor(count) as pool:
        for arguments in calls:
            pending.append(pool.submit(contextvars.copy_context().run, function, *arguments))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
