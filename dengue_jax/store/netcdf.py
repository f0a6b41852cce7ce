"""Writes NetCDF files a hyperslab at a time, and applies the CF conventions (cfconventions.org) to a result."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from dengue_jax.store.atomic import atomic_write
from dengue_jax.tables.hdf5 import for_reading, for_writing

if TYPE_CHECKING:
    import netCDF4
    import xarray as xr

    from dengue_jax.store.layout import Layout

    # By name: the dimensions, values and attributes.
    _Variables = Mapping[str, tuple[tuple[Hashable, ...], np.ndarray | netCDF4.Variable, Mapping[str, object]]]

CONVENTIONS = "CF-1.10"
_UDUNIT = r"(1|day|week|month|year|mm|K|degC|degrees_north|degrees_east)"  # UDUNITS has no people, cases or money
_STANDARD_NAME_OF_UNIT = {"degrees_north": "latitude", "degrees_east": "longitude"}
_BLOCK = 1 << 18  # the values of a long coordinate that are held at once


def hyperslabs(shape: Sequence[int], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """Yield the few rectangular blocks that make up positions `start` to `stop` of an array in C order."""
    if not shape:
        yield ()
        return
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    while start < stop:
        axis = next(axis for axis, stride in enumerate(strides) if start % stride == 0 and stride <= stop - start)
        corner = [start // stride % size for stride, size in zip(strides, shape, strict=True)]
        count = min((stop - start) // strides[axis], shape[axis] - corner[axis])
        lengths = [*[1] * axis, count, *shape[axis + 1 :]]
        yield tuple(slice(low, low + length) for low, length in zip(corner, lengths, strict=True))
        start += count * strides[axis]


def slabs(sizes: Mapping[Hashable, int], most: int) -> Iterator[dict[Hashable, slice]]:
    """Yield arguments of `isel`, of at `most` so many positions each, that cover the dimensions `sizes` in C order."""
    shape = list(sizes.values())
    total = math.prod(shape)
    for start in range(0, total, most):
        for hyperslab in hyperslabs(shape, start, min(start + most, total)):
            yield dict(zip(sizes, hyperslab, strict=True))


@contextmanager
def open_netcdf(path: Path, mode: Literal["r", "w", "a"]) -> Iterator[netCDF4.Dataset]:
    """Yield the open file, whose values are never masked."""
    try:
        with for_reading(path) if mode == "r" else for_writing(path, mode) as file:
            file.set_auto_mask(False)
            yield file
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(f"{path} could not be written ({error}). Is the disk full?") from error


def write_skeleton(path: Path, layout: Layout, attrs: Mapping[str, object]) -> None:
    """Write a sweep's coordinates and attributes. Its variables take no room until `write_runs` fills them."""
    axes = layout.axes()
    draws = layout.sizes.get("run", 0)
    coordinates = axes | layout.along_run(0, min(draws, 1))
    with atomic_write(path) as scratch, open_netcdf(scratch, "w") as file:
        file.setncatts(attrs)
        for dim, size in (layout.sizes | {dim: len(values) for dim, values, _ in axes.values()}).items():
            file.createDimension(dim, size)
        for name, (dim, values, labels) in coordinates.items():
            dtype = str if values.dtype == object else values.dtype
            file.createVariable(name, dtype, dim, fill_value=False).setncatts(labels)
        for name, (_, values, _) in axes.items():
            file[name][:] = values
        for start in range(0, draws, _BLOCK):
            for name, (_, values, _) in layout.along_run(start, min(start + _BLOCK, draws)).items():
                file[name][start : start + len(values)] = values
        for name, variable in layout.variables.items():
            dims = (*layout.sizes, *variable.sizes)
            auxiliary = " ".join(other for other, (dim, *_) in coordinates.items() if other != dim and dim in dims)
            labels = variable.attrs | ({"coordinates": auxiliary} if auxiliary else {})
            file.createVariable(name, variable.dtype, dims, fill_value=False).setncatts(labels)


def write_runs(file: netCDF4.Dataset, chunks: Iterable[tuple[int, Mapping[str, np.ndarray]]]) -> None:
    """Put each chunk of consecutive runs, given with the number of its first, in its place in `file`."""
    shape = file["status"].shape
    for start, results in chunks:
        done = 0
        for hyperslab in hyperslabs(shape, start, start + len(results["status"])):
            lengths = [part.stop - part.start for part in hyperslab]
            count = math.prod(lengths)
            for name, values in results.items():
                file[name][(*hyperslab, ...)] = values[done : done + count].reshape((*lengths, *values.shape[1:]))
            done += count


def blank_runs(file: netCDF4.Dataset, count: int, status: int) -> dict[str, np.ndarray]:
    """Return a chunk of `count` runs for `file`, with this `status` and NaN for every value."""
    auxiliary = (getattr(variable, "coordinates", "").split() for variable in file.variables.values())
    coordinates = {*file.dimensions, *itertools.chain.from_iterable(auxiliary)}
    design_dims = file["status"].ndim
    return {
        name: np.full((count, *variable.shape[design_dims:]), status if name == "status" else np.nan, variable.dtype)
        for name, variable in file.variables.items()
        if name not in coordinates
    }


def add_variables(file: netCDF4.Dataset, variables: Mapping[str, tuple[tuple, np.ndarray, dict]]) -> None:
    """Write whole `variables`, each as (dimensions, values, attributes), and any dimension that `file` lacks."""
    for name, (dims, values, labels) in variables.items():
        for dim, size in zip(dims, values.shape, strict=True):
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        is_text = values.dtype.kind in "OU"
        fill = labels.get("_FillValue", False) if dims != (name,) else False
        variable = file.createVariable(name, str if is_text else values.dtype, dims, fill_value=fill)
        variable.setncatts({key: label for key, label in labels.items() if key != "_FillValue"})
        variable.set_auto_maskandscale(False)
        variable[...] = values.astype(object) if is_text else values


def apply_cf_to_dataset(result: xr.Dataset) -> None:
    """Add CF's standard names to `result`, and declare the conventions if, and only if, it meets them."""
    variables = {str(name): (array.dims, array.values, array.attrs) for name, array in result.variables.items()}
    for name, standard_name in _standard_names(variables):
        result.variables[name].attrs["standard_name"] = standard_name
    result.attrs.pop("Conventions", None)
    if _meets_cf(variables):
        result.attrs["Conventions"] = CONVENTIONS


def apply_cf_to_file(file: netCDF4.Dataset) -> None:
    """Do to an open file what `apply_cf_to_dataset` does to a Dataset."""
    variables = {name: (array.dimensions, array, array.__dict__) for name, array in file.variables.items()}
    for name, standard_name in _standard_names(variables):
        file[name].standard_name = standard_name
    if "Conventions" in file.ncattrs():
        file.delncattr("Conventions")
    if _meets_cf(variables):
        file.Conventions = CONVENTIONS


def _standard_names(variables: _Variables) -> Iterator[tuple[str, str]]:
    for name, (dims, values, attrs) in variables.items():
        if dims == (name,) and np.dtype(values.dtype).kind == "M":
            yield name, "time"
        elif attrs.get("units") in _STANDARD_NAME_OF_UNIT:
            yield name, _STANDARD_NAME_OF_UNIT[str(attrs["units"])]


def _meets_cf(variables: _Variables) -> bool:
    """Return whether the variables break none of the rules that docs/results.md lists."""
    for name, (dims, values, attrs) in variables.items():
        is_labelled = re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) and "long_name" in attrs
        has_known_unit = name != "time" and re.fullmatch(f"{_UDUNIT}(/{_UDUNIT})*", str(attrs.get("units", "")))
        if not is_labelled or not (has_known_unit or np.dtype(values.dtype).kind == "M"):
            return False
        if dims == (name,) and not _is_monotonic(values):
            return False
    return len({name.lower() for name in variables}) == len(variables)


def _is_monotonic(axis: np.ndarray | netCDF4.Variable) -> bool:
    """Return whether `axis` holds numbers or dates that only rise or only fall."""
    if np.dtype(axis.dtype).kind not in "iufM":
        return False
    rises = falls = True
    for start in range(0, len(axis), _BLOCK):
        block = np.asarray(axis[start : start + _BLOCK + 1])
        rises &= bool((block[1:] > block[:-1]).all())
        falls &= bool((block[1:] < block[:-1]).all())
    return rises or falls
