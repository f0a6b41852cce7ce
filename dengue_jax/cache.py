"""Compiled programs, kept on disk. A damaged entry counts as absent, and the least used make way for new ones."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import tempfile
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dengue_jax.errors import warn
from dengue_jax.lazy import jax
from dengue_jax.version import versions

ONCE = "once_"  # begins the name of a function that JAX will never ask for again
_DEFAULT_MEGABYTES = 500
_ENDING = "-cache"  # as JAX names its entries. Other files in the folder are never touched


class Cache:
    """It has the interface of JAX's own compilation cache, which it stands in for."""

    def __init__(self, folder: Path, limit: float) -> None:
        self._path, self.limit = folder, limit

    def get(self, key: str) -> bytes | None:
        file = self._path / f"{key}{_ENDING}"
        try:
            data = file.read_bytes()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(file)
        return data[4:] if data[:4] == _checksum(key, data[4:]) else None

    def put(self, key: str, value: bytes) -> None:
        if key.startswith(f"jit_{ONCE}"):
            return
        with contextlib.suppress(OSError):  # a full disk only costs compile time
            handle, scratch = tempfile.mkstemp(_ENDING, "unfinished-", self._path)
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(key, value) + value)
            os.replace(scratch, self._path / f"{key}{_ENDING}")
        entries = []
        for entry in self._path.glob(f"*{_ENDING}"):
            with contextlib.suppress(OSError):  # another process may have removed it
                entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry))
        total = 0
        for _, size, entry in sorted(entries, reverse=True):
            total += size * entry.is_file()
            if total > self.limit:
                with contextlib.suppress(OSError):
                    entry.unlink()


def _checksum(key: str, value: bytes) -> bytes:
    return zlib.crc32(value, zlib.crc32(key.encode())).to_bytes(4)


@functools.cache
def open_cache() -> Cache | None:
    chosen = os.environ.get("DENGUE_JAX_CACHE")
    if chosen in ("", "off"):
        return None
    try:
        folder = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dengue-jax"))
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):  # a read-only or missing home only costs compile time
        return None
    megabytes = os.environ.get("DENGUE_JAX_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not megabytes.isdecimal():
        warn(f'DENGUE_JAX_CACHE_MB is "{megabytes}", not a whole number; using {_DEFAULT_MEGABYTES}.')
        megabytes = str(_DEFAULT_MEGABYTES)
    return Cache(folder, 1e6 * int(megabytes)) if os.access(folder, os.W_OK) else None


T = TypeVar("T")


_IN_MEMORY = 64


_made: OrderedDict[Hashable, Any] = OrderedDict()


_making = threading.RLock()


@functools.cache
def code_digest() -> str:
    """Of the package's own code, and of the versions of the libraries under it."""
    package, digest = Path(__file__).parent, hashlib.sha256(repr(versions()).encode())
    for file in sorted(package.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _surroundings() -> list[Any]:
    """What else a compiled program depends on. A home folder may be shared by unlike machines."""
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    settings = {key: x for key, x in jax.config.values.items() if "cache" not in key and "device" not in key}
    return [platform.machine(), features, os.environ.get("XLA_FLAGS"), sorted(settings.items())]


def cached(
    key: Hashable,
    on_disk: bool,
    make: Callable[[], T],
    pack: Callable[[T], Any] = lambda made: made,
    unpack: Callable[[Any], T] = lambda stored: stored,
) -> T:
    """What `make` gives. The text of `key` must tell it from all else that this code could make."""
    with _making:
        if key not in _made:
            _made[key] = _stored(key, make, pack, unpack) if on_disk and open_cache() else make()
            if len(_made) > _IN_MEMORY:
                _made.popitem(last=False)
        _made.move_to_end(key)
        return _made[key]


def _stored(key: Hashable, make: Callable[[], T], pack: Callable[[T], Any], unpack: Callable[[Any], T]) -> T:
    cache = open_cache()
    assert cache is not None
    name = "program-" + hashlib.sha256(repr([key, code_digest(), _surroundings()]).encode()).hexdigest()
    if (data := cache.get(name)) is not None:
        try:
            return unpack(pickle.loads(data))
        except Exception:  # whatever keeps it from loading, it is made again and replaced
            pass
    made = make()
    cache.put(name, pickle.dumps(pack(made)))
    return made
