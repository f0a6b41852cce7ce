"""The process-wide JAX settings that the package relies on."""

import contextlib
import os
import sys
import warnings

from dengue_jax.cache import DiskCache, open_cache
from dengue_jax.lazy import jax, with_jax
from dengue_jax.limits import cores, visible_cores

_SHORTEST_CACHED_COMPILATION = 0.1  # seconds


def configure_jax() -> None:
    """Turn on float64, one CPU device a core and the compilation cache. A user's own choices stand."""
    jax.config.update("jax_enable_x64", True)
    devices_are_forced = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if not devices_are_forced and jax.config.values["jax_num_cpu_devices"] < 0:
        with contextlib.suppress(RuntimeError):  # JAX is already running: its devices are fixed
            jax.config.update("jax_num_cpu_devices", cores())
    if cores() < visible_cores() and "NPROC" not in os.environ:
        os.environ.setdefault("PJRT_NPROC", str(cores()))  # XLA's threads, which would count the host's cores
    if jax.config.values["jax_compilation_cache_dir"] is None and (cache := open_cache()):
        with contextlib.suppress(OSError):  # a folder that cannot be written only costs compile time
            _enable_persistent_cache(cache)


def _enable_persistent_cache(cache: DiskCache) -> None:
    """Point JAX's cache at our subfolder. JAX's own size limit is left off, since it needs file locks."""
    cache.jax_folder.mkdir(exist_ok=True)
    cache.remove_damaged_jax_entries()
    jax.config.update("jax_compilation_cache_dir", str(cache.jax_folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", _SHORTEST_CACHED_COMPILATION)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")  # as on a full disk

    def evict_after_compiling(event: str, duration_secs: float, **_: str | int) -> None:
        if event.endswith("backend_compile_duration") and duration_secs >= _SHORTEST_CACHED_COMPILATION:
            cache.evict()

    jax.monitoring.register_event_duration_secs_listener(evict_after_compiling)


def keep_off_gpus() -> None:
    """Keep a process of our own that needs no GPU from opening any. JAX would otherwise open all that it sees."""
    if "jax" not in sys.modules:
        with_jax(lambda: jax.config.update("jax_platforms", "cpu"))
