"""The version of this package, and those of the libraries under it."""

import functools
import platform
from importlib.metadata import version

__version__ = "0.1.0"


@functools.cache
def versions() -> dict[str, str]:
    """The versions of everything that a number depends on."""
    libraries = {name: version(name) for name in ("jax", "jaxlib", "diffrax", "numpy", "scipy")}
    return {"dengue-jax": __version__, "python": platform.python_version(), **libraries}
