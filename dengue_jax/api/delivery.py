"""What every public function does around its own work."""

import functools
import inspect
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeAlias, TypeVar

from dengue_jax.errors import collecting_warnings
from dengue_jax.lazy import xr
from dengue_jax.store.atomic import check_writable
from dengue_jax.store.conventions import label_result
from dengue_jax.store.plain import Plain
from dengue_jax.store.results import SUFFIXES, write_result

PathLike: TypeAlias = str | os.PathLike[str]
Result = TypeVar("Result", "xr.Dataset", Plain)
P = ParamSpec("P")


def delivered(compute: Callable[[], Result], output: PathLike | None) -> Result:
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


def as_dataset(job: Callable[P, Plain]) -> Callable[P, "xr.Dataset"]:
    """The public form of a job whose command needs only the plain result."""

    @functools.wraps(job)
    def public(*arguments: P.args, **keywords: P.kwargs) -> "xr.Dataset":
        return job(*arguments, **keywords).dataset()

    public.__signature__ = inspect.signature(job).replace(return_annotation="xr.Dataset")  # type: ignore[attr-defined]
    return public
