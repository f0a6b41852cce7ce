"""A stored result, as the input of a study, an analysis or a report."""

from pathlib import Path

from dengue_jax.errors import InputError, located
from dengue_jax.lazy import xr
from dengue_jax.tables.hdf5 import for_reading, in_reach

RESULT_FORMAT = 1


def open_result(path: Path) -> "xr.Dataset":
    """A result file, opened lazily."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")

    try:
        if in_reach(path):
            result = xr.open_dataset(path, engine="netcdf4", cache=False)
        else:
            result = xr.open_dataset(xr.backends.NetCDF4DataStore(for_reading(path)), cache=False)
    except (OSError, ValueError):
        raise InputError(f"{path}: it is not a NetCDF file, or is damaged. Give a .nc that dengue-jax wrote.") from None
    try:
        with located(f"{path}:"):
            return checked(result)
    except InputError:
        result.close()
        raise


def checked(result: "xr.Dataset") -> "xr.Dataset":
    if "kind" not in result.attrs or "format_version" not in result.attrs:
        raise InputError("it is not a result of dengue-jax: it lacks the attributes kind and format_version.")
    if result.attrs["format_version"] > RESULT_FORMAT:
        raise InputError(f"its format {result.attrs['format_version']} is newer than this release reads. Upgrade.")
    return result
