"""Where chunks are solved: in this process, or on a cluster."""

import collections
import functools
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Self

from dengue_jax.study.design import Rows
from dengue_jax.study.problem import Problem
from dengue_jax.sweep.devices import Profile, check_device, find_devices, profile_of
from dengue_jax.sweep.sizes import Sizes

if TYPE_CHECKING:
    from dengue_jax.sweep.engine import Engine

Chunk = tuple[Rows, int]  # the swept values, and the number of runs


class Place:
    """This process. Use it in a `with` block; nothing is imported or started until it is needed."""

    def __init__(self, device: str = "auto") -> None:
        check_device(device)
        self.device = device

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    @functools.cached_property
    def profile(self) -> Profile:
        return profile_of(self.device)

    def engine(self, problem: Problem, sizes: Sizes) -> "Engine":
        from dengue_jax.sweep.engine import Engine

        return Engine(problem, sizes, find_devices(self.device))

    def solve(self, problem: Problem, sizes: Sizes, chunks: Iterable[Chunk]) -> Iterator[Rows]:
        """The outputs of each chunk, in order. The next is being solved while the caller deals with one."""
        engine = self.engine(problem, sizes)
        with ThreadPoolExecutor(2) as pool:
            pending: collections.deque[Future[Rows]] = collections.deque()
            for index, chunk in enumerate(chunks):
                pending.append(pool.submit(engine.solve, *chunk))
                if index == 0 or len(pending) == 2:  # the first chunk compiles, and runs alone
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)
