"""Large libraries, imported on first use: JAX takes about a second, which `--help` and a refusal need not.

A program may import JAX itself after dengue_jax, and must then find float64 on and models known as pytrees.
Environment variables would leak into its subprocesses and cannot register a class, so an import hook does both.
"""

import importlib
import importlib.abc
import importlib.util
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

__all__ = ["jax", "jnp", "pd", "scipy", "with_jax", "xr"]

_waiting: list[Callable[[], None]] = []


def with_jax(action: Callable[[], None]) -> None:
    """Do `action` now if JAX is loaded, or else as soon as anyone imports it."""
    if "jax" in sys.modules:
        action()
        return
    if not _waiting:
        sys.meta_path.insert(0, _JaxImportHook())
    _waiting.append(action)


class _JaxImportHook(importlib.abc.MetaPathFinder):
    """Runs the waiting actions right after `import jax`, before its settings freeze on first use."""

    searching = False

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != "jax" or self.searching:
            return None
        self.searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is not None:
            loader: Any = spec.loader
            execute = loader.exec_module

            def execute_then_act(module: ModuleType) -> None:
                execute(module)
                sys.meta_path.remove(self)
                while _waiting:
                    _waiting.pop(0)()

            loader.exec_module = execute_then_act
        return spec


class _LazyModule:
    """Stands for a module until one of its names is needed."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> object:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    import pandas as pd
    import scipy
    import xarray as xr
else:
    jax, jnp, pd, scipy, xr = map(_LazyModule, ("jax", "jax.numpy", "pandas", "scipy", "xarray"))
