"""Programs that are made once. Those of built-in models are kept on disk, so a repeated study traces nothing.

A user's model file can read anything, so only its trace says what it is: it is traced in every process.
"""

import functools
import hashlib
import os
import pickle
import platform
import secrets
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dengue_jax.cache import ONCE, open_cache
from dengue_jax.compose.wrapper import layers
from dengue_jax.lazy import jax
from dengue_jax.models.base import Model
from dengue_jax.models.catalogue import BUILT_IN
from dengue_jax.store.results import versions

T = TypeVar("T")

# Each core has runs of its own, so XLA must not share one run's loops out among them as well.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",  # whose trees are not vectorised
}
_IN_MEMORY = 64
_made: OrderedDict[Hashable, Any] = OrderedDict()
_making = threading.RLock()


def is_built_in(model: Model) -> bool:
    ours = all(type(layer).__module__.startswith("dengue_jax.") for layer in layers(model))
    return ours and type(model.base) in BUILT_IN.values()


@functools.cache
def code_digest() -> str:
    """Of the package's own code, and of the versions of the libraries under it."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256(repr(versions()).encode())
    for file in sorted(package.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _surroundings() -> list[Any]:
    """What else a compiled program depends on. A home folder may be shared by unlike machines."""
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    settings = {key: x for key, x in jax.config.values.items() if "cache" not in key and "device" not in key}
    return [platform.machine(), features, os.environ.get("XLA_FLAGS"), sorted(settings.items())]


def signature(arguments: Any) -> Hashable:
    """All of `arguments` but their values."""
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple((leaf.shape, leaf.dtype.str) for leaf in leaves)


def remembered(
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


def lowered(function: Callable[..., Any], arguments: Any, device: Any, name: str = "program") -> Any:
    """`function` traced for `device`, to take the leaves of anything like `arguments`."""
    leaves, structure = jax.tree.flatten(arguments)
    place = jax.sharding.make_single_device_sharding(device)

    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(structure, leaves))

    flat.__name__ = name
    traced = jax.jit(flat, out_shardings=place, compiler_options=_CPU_OPTIONS if device.platform == "cpu" else None)
    return traced.lower(*(jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place) for x in leaves))


def compiled(
    name: Hashable, function: Callable[[], Callable[..., Any]], arguments: Any, device: Any, on_disk: bool
) -> Callable[..., Any]:
    """`function()`, which returns a dict of arrays, `lowered` and compiled. `name` tells it from any other."""
    from jax.experimental import serialize_executable

    def make() -> Any:
        if not on_disk or not open_cache():
            return lowered(function(), arguments, device).compile()
        # A program that JAX loaded from its cache would be stored again without its code. A new name is in no cache.
        return lowered(function(), arguments, device, f"{ONCE}{secrets.token_hex(8)}").compile()

    def unpack(stored: Any) -> Any:
        code, given, returned = stored
        return serialize_executable.deserialize_and_load(code, given, returned, device.client, [device])

    where = device.platform, device.device_kind, device.id, device.client.platform_version
    return remembered((name, signature(arguments), where), on_disk, make, serialize_executable.serialize, unpack)
