"""Programs that are made once. Those of built-in models are kept on disk, so a repeated study traces nothing.

A user's model file can read anything, so only its trace says what it is: it is traced in every process.
"""

import secrets
from collections.abc import Callable, Hashable
from typing import Any

from dengue_jax.builtin import BUILT_IN
from dengue_jax.cache import ONCE, cached, open_cache
from dengue_jax.compose.wrapper import wrappers_of
from dengue_jax.core.system import System
from dengue_jax.lazy import jax

# Each core has runs of its own, so XLA must not share one run's loops out among them as well.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",  # whose trees are not vectorised
}


def is_built_in(model: System) -> bool:
    ours = all(type(layer).__module__.startswith("dengue_jax.") for layer in wrappers_of(model))
    return ours and type(model.bare_model) in BUILT_IN.values()


def signature(arguments: Any) -> Hashable:
    """All of `arguments` but their values."""
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple((leaf.shape, leaf.dtype.str) for leaf in leaves)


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
    return cached((name, signature(arguments), where), on_disk, make, serialize_executable.serialize, unpack)
