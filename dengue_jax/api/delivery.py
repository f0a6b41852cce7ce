"""What every public function does around its own work."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from dengue_jax.errors import collecting_warnings
from dengue_jax.lazy import xr
from dengue_jax.store.atomic import check_writable
from dengue_jax.store.conventions import label_result
from dengue_jax.store.results import SUFFIXES, write_result

PathLike: TypeAlias = str | os.PathLike[str]


def delivered(compute: Callable[[], "xr.Dataset"], output: PathLike | None) -> "xr.Dataset":
    """Check `output`, compute a result, record its warnings and conventions in it, and write it."""
    if output is not None:
        check_writable(Path(output), SUFFIXES)
    with collecting_warnings() as warnings:
        result = compute()
    result.attrs["warnings"] = json.dumps(warnings, ensure_ascii=False)
    label_result(result)
    if output is not None:
        write_result(result, Path(output))
    return result
