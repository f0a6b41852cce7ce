"""Where chunks are solved: in this process, or on a cluster."""

import contextlib
import functools
from typing import Any, Self

from dengue_jax.engine.devices import Profile, check_device, find_devices, on_device, profile_of
from dengue_jax.engine.engine import Engine
from dengue_jax.engine.sizes import Sizes
from dengue_jax.study.problem import Problem


class Place:
    """This process. Use it in a `with` block; nothing is imported or started until it is needed."""

    def __init__(self, device: str = "auto") -> None:
        check_device(device)
        self.device, self.started = device, contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.started.close()

    def start_jax(self) -> None:
        """Until the block ends, this thread's own JAX work has float64 and keeps to the devices asked for."""
        self.started.enter_context(on_device(self.device))

    @functools.cached_property
    def profile(self) -> Profile:
        return profile_of(self.device)

    def engine(self, problem: Problem, sizes: Sizes) -> Any:
        return Engine(problem, sizes, find_devices(self.device))
