"""The cores and memory that this process may use: the machine's, less what a container or SLURM withholds."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")


def visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def cores() -> int:
    limits: list[float] = [visible_cores()]
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2 and min(quota) > 0:
            limits.append(quota[0] / quota[1])
    if granted := _setting("SLURM_CPUS_PER_TASK") or _setting("SLURM_CPUS_ON_NODE"):
        limits.append(granted)
    return math.ceil(min(limits))


def free_memory() -> int:
    """The bytes that may still be taken."""
    import psutil

    free = [psutil.virtual_memory().available]
    for group in _control_groups("memory"):
        for limit, used in (("max", "current"), ("limit_in_bytes", "usage_in_bytes")):
            if len(found := _numbers(group / f"memory.{limit}", group / f"memory.{used}")) == 2:
                free.append(found[0] - found[1] + _cached_files(group))
    by_core = _setting("SLURM_MEM_PER_CPU") * (_setting("SLURM_CPUS_ON_NODE") or cores())
    if megabytes := _setting("SLURM_MEM_PER_NODE") or by_core:
        free.append(megabytes * 2**20 - psutil.Process().memory_info().rss)
    return max(0, min(free))


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, in versions 1 and 2."""
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            # Inside a container the group's own folder is mounted at the top, which is the last parent.
            mount, group = _ROOT / "sys/fs/cgroup" / (controllers and controller), Path(path.lstrip("/"))
            yield from (mount / part for part in (group, *group.parents))


def _cached_files(group: Path) -> int:
    """Files in the page cache count as used, but give way."""
    stats = dict(line.split()[:2] for line in _text(group / "memory.stat").splitlines())
    return sum(int(stats.get(f"total_{key}", stats.get(key, 0))) for key in ("inactive_file", "active_file"))


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text()
    return ""


def _numbers(*paths: Path) -> list[int]:
    return [int(word) for path in paths for word in _text(path).split() if word.isdecimal()]


def _setting(name: str) -> int:
    return int(text) if (text := os.environ.get(name, "")).isdecimal() else 0
