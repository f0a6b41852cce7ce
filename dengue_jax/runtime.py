"""The process-wide JAX settings that the package relies on."""

import contextlib
import os
import sys

from dengue_jax.cache import Cache, open_cache
from dengue_jax.lazy import jax, with_jax
from dengue_jax.limits import cores, visible_cores


def configure_jax() -> None:
    """Turn on float64, one CPU device a core and the compilation cache. A user's own choices stand."""
    jax.config.update("jax_enable_x64", True)
    forced = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if not forced and jax.config.values["jax_num_cpu_devices"] < 0:
        with contextlib.suppress(RuntimeError):  # JAX is already running: its devices are fixed
            jax.config.update("jax_num_cpu_devices", cores())
    if cores() < visible_cores() and "NPROC" not in os.environ:
        os.environ.setdefault("PJRT_NPROC", str(cores()))  # XLA's threads, which would count the host's cores
    if jax.config.values["jax_compilation_cache_dir"] is None and (cache := open_cache()):
        _use(cache)


def _use(cache: Cache) -> None:
    """JAX's own cache never replaces a damaged entry, and has no public way to be given another."""
    module, folder = sys.modules["jax._src.compilation_cache"], str(cache._path)
    usual = module.get_file_cache
    module.get_file_cache = lambda path: (cache, path) if path == folder else usual(path)  # type: ignore[attr-defined]
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def keep_off_gpus() -> None:
    """For a process of our own that needs no GPU. JAX would otherwise open every card that it sees."""
    if "jax" not in sys.modules:
        with_jax(lambda: jax.config.update("jax_platforms", "cpu"))
