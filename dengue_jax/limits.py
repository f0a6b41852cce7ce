"""The cores and memory that this process may use: the machine's, less what a container or SLURM withholds."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")
# A control group's files for its limit and its use, in versions 2 and 1.
_MEMORY_FILES = (("memory.max", "memory.current"), ("memory.limit_in_bytes", "memory.usage_in_bytes"))


def visible_cores() -> int:
    """Return the cores that the process may be scheduled on, whatever its quota."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def cores() -> int:
    """Return the cores that the process can keep busy."""
    limits: list[float] = [visible_cores()]
    for group in _control_groups("cpu"):
        numbers = _read_integers(group, "cpu.max") or _read_integers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(numbers) == 2 and min(numbers) > 0:
            quota, period = numbers
            limits.append(quota / period)
    granted = _environment_integer("SLURM_CPUS_PER_TASK") or _environment_integer("SLURM_CPUS_ON_NODE")
    if granted:
        limits.append(granted)
    return math.ceil(min(limits))


def free_memory() -> int:
    """Return the bytes that may still be allocated."""
    import psutil

    free = [psutil.virtual_memory().available]
    for group in _control_groups("memory"):
        for files in _MEMORY_FILES:
            numbers = _read_integers(group, *files)
            if len(numbers) == 2:
                limit, used = numbers
                free.append(limit - used + _page_cache_bytes(group))
    slurm_cores = _environment_integer("SLURM_CPUS_ON_NODE") or cores()
    megabytes = _environment_integer("SLURM_MEM_PER_NODE") or _environment_integer("SLURM_MEM_PER_CPU") * slurm_cores
    if megabytes:
        free.append(megabytes * 2**20 - psutil.Process().memory_info().rss)
    return max(0, min(free))


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of those above it, in versions 1 and 2."""
    for line in _read_text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")  # version 2 names no controllers
            group = Path(path.lstrip("/"))
            # Inside a container the group's own folder is mounted at the top, which is the last parent.
            yield from (mount / folder for folder in (group, *group.parents))


def _page_cache_bytes(group: Path) -> int:
    """Return the bytes of cached files, which count as used but give way."""
    stats = dict(line.split()[:2] for line in _read_text(group / "memory.stat").splitlines())
    return sum(int(stats.get(f"total_{key}", stats.get(key, 0))) for key in ("inactive_file", "active_file"))


def _read_text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text()
    return ""


def _read_integers(folder: Path, *files: str) -> list[int]:
    """Return the whole numbers in the `files` that exist. "max" and -1, which mean no limit, are left out."""
    return [int(word) for file in files for word in _read_text(folder / file).split() if word.isdecimal()]


def _environment_integer(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0
