"""A result as a page, or as figures."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from dengue_jax.api.delivery import PathLike
from dengue_jax.errors import InputError, located, warn
from dengue_jax.lazy import xr
from dengue_jax.reporting.content import Content, content_of
from dengue_jax.reporting.style import image_bytes
from dengue_jax.store.atomic import check_writable, make_figure_folder, replacing
from dengue_jax.tables.stored import checked, open_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg")


def plot(result: "xr.Dataset | PathLike") -> dict[str, "Figure"]:
    """The figures of a result's report, by name, the main one first. They are not registered with pyplot.

    Args:
        result: what any command returned, or the path of its .nc file, which may be larger than memory.
    """
    with _described(result) as (_, content):
        return content.figures


def report(
    result: "xr.Dataset | PathLike",
    output: PathLike | None = None,
    *,
    figures: PathLike | None = None,
    format: str = "png",
) -> list[Path]:
    """Write a result's report, and return the paths of the files.

    Args:
        result: what any command returned, or the path of its .nc file, which may be larger than memory.
        output: a .html file for the whole page, or a .png or .svg file for the main figure. With neither this
            nor `figures`, a page named after the result's file, in the working folder.
        figures: a folder for all the figures. It is made if need be.
        format: of the files in `figures`: "png" or "svg".

    Raises:
        InputError: if the result or a destination cannot be used.
    """
    return write_report(result, output, figures, format)[1]


def write_report(
    result: "xr.Dataset | PathLike", output: PathLike | None, figures: PathLike | None, form: str
) -> tuple[Content, list[Path]]:
    source = Path(result) if isinstance(result, str | os.PathLike) else None
    if form not in _FORMATS:
        raise InputError(f"--format is {form!r}; it must be png or svg.")
    if output is None and figures is None:
        if source is None:
            raise InputError('a result in memory has no name. Give an output, such as "report.html".')
        output = f"{source.stem}.html"
    path, folder = (None if place is None else Path(place) for place in (output, figures))
    if path is not None:
        check_writable(path, (".html", ".png", ".svg"))
    if folder is not None and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, so it cannot hold the figures. Name a folder.")

    files: dict[Path, bytes] = {}
    with _described(result) as (opened, content):
        if path is not None and path.suffix.lower() == ".html":
            from dengue_jax.reporting.page import render

            files[path] = render(opened, content, source.name if source else "").encode(errors="replace")
        elif not content.figures:
            raise InputError(f"there is nothing to draw. {content.finding} A .html report has the details.")
        elif path is not None:
            name, main = next(iter(content.figures.items()))
            files[path] = image_bytes(main, path.suffix.lower()[1:])
            if len(content.figures) > 1 and folder is None:
                warn(f"{path} has {name}, the first of {len(content.figures)} figures. --figures DIR writes all.")
    if folder is not None:
        make_figure_folder(folder)
        files |= {folder / f"{name}.{form}": image_bytes(x, form) for name, x in content.figures.items()}
    for destination, data in files.items():
        with replacing(destination) as scratch:
            scratch.write_bytes(data)
    return content, list(files)


@contextmanager
def _described(result: "xr.Dataset | PathLike") -> Iterator[tuple["xr.Dataset", Content]]:
    if isinstance(result, str | os.PathLike):
        with open_result(Path(result)) as opened:
            with located(f"{result}:"):
                content = content_of(opened)
            yield opened, content
        return

    if not isinstance(result, xr.Dataset):
        raise InputError(f"the result is a {type(result).__name__}. Give a whole Dataset, or a .nc file's path.")
    with located("the result:"):
        content = content_of(checked(result))
    yield result, content
