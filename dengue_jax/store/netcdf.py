"""Writes a sweep's NetCDF file a piece at a time."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np

from dengue_jax.store.atomic import replacing
from dengue_jax.store.blocks import rectangles
from dengue_jax.tables.hdf5 import for_reading, for_writing

Coordinates = Mapping[str, tuple[str, np.ndarray, dict[str, Any]]]
_AT_ONCE = 1 << 18


class Frame(Protocol):
    """A result without its values."""

    sizes: dict[str, int]
    variables: dict[str, Any]

    def axes(self) -> Coordinates: ...

    def along_run(self, start: int, stop: int) -> Coordinates: ...


@contextmanager
def opened(path: Path, mode: Literal["r", "w", "a"]) -> Iterator[Any]:
    try:
        with for_reading(path) if mode == "r" else for_writing(path, mode) as file:
            file.set_auto_mask(False)
            yield file
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(f"{path} could not be written ({error}). Is the disk full?") from error


def write_frame(path: Path, frame: Frame, attrs: Mapping[str, Any]) -> None:
    """A file with every coordinate and label. Its variables take no room until they are written."""
    with replacing(path) as scratch, opened(scratch, "w") as file:
        file.setncatts(attrs)
        axes, runs = frame.axes(), frame.sizes.get("run", 0)
        for dim, size in (frame.sizes | {dim: len(values) for dim, values, _ in axes.values()}).items():
            file.createDimension(dim, size)
        coordinates = {**axes, **frame.along_run(0, min(runs, 1))}
        for name, (dim, values, labels) in coordinates.items():
            file.createVariable(name, str if values.dtype == object else values.dtype, dim, fill_value=False).setncatts(
                labels
            )
        for name, (_, values, _) in axes.items():
            file[name][:] = values
        for start in range(0, runs, _AT_ONCE):
            for name, (_, values, _) in frame.along_run(start, min(start + _AT_ONCE, runs)).items():
                file[name][start : start + len(values)] = values
        for name, variable in frame.variables.items():
            dims = (*frame.sizes, *variable.sizes)
            along = " ".join(other for other, (dim, *_) in coordinates.items() if other != dim and dim in dims)
            labels = variable.attrs | ({"coordinates": along} if along else {})
            file.createVariable(name, variable.dtype, dims, fill_value=False).setncatts(labels)


def write_runs(file: Any, chunks: Iterable[tuple[int, Mapping[str, np.ndarray]]]) -> None:
    """Put each chunk of consecutive runs in its place in the open `file`."""
    shape = file["status"].shape
    for start, results in chunks:
        done = 0
        for rectangle in rectangles(shape, start, start + len(results["status"])):
            lengths = [part.stop - part.start for part in rectangle]
            count = int(np.prod(lengths))
            for name, values in results.items():
                file[name][(*rectangle, ...)] = values[done : done + count].reshape((*lengths, *values.shape[1:]))
            done += count


def blank_runs(file: Any, count: int, status: int) -> dict[str, np.ndarray]:
    """`count` runs of the open `file` that have no values, and `status`."""
    dims = file["status"].dimensions
    coordinates = {name for x in file.variables.values() for name in getattr(x, "coordinates", "").split()}
    outputs = {name: x for name, x in file.variables.items() if name not in coordinates and name not in file.dimensions}
    return {
        name: np.full((count, *x.shape[len(dims) :]), status if name == "status" else np.nan, x.dtype)
        for name, x in outputs.items()
    }


def add_variables(file: Any, variables: Mapping[str, tuple[tuple[Any, ...], np.ndarray, dict[str, Any]]]) -> None:
    for name, (dims, values, labels) in variables.items():
        for dim, size in zip(dims, values.shape, strict=True):
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        worded = values.dtype.kind in "OU"
        fill = labels.get("_FillValue", False) if dims != (name,) else False
        variable = file.createVariable(name, str if worded else values.dtype, dims, fill_value=fill)
        variable.setncatts({key: label for key, label in labels.items() if key != "_FillValue"})
        variable.set_auto_maskandscale(False)
        variable[...] = values.astype(object) if worded else values
