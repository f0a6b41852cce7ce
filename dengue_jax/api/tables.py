"""Reading a table of cases or weather."""

from typing import Any

from dengue_jax.api.delivery import PathLike, delivered
from dengue_jax.lazy import xr
from dengue_jax.store.results import provenance
from dengue_jax.tables.grid import describe
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.reader import read_series

_ATTRIBUTES = {
    "cases": {"units": "1", "long_name": "cases in the period"},
    "rain": {"units": "mm", "long_name": "rain in the period"},
    "temperature": {"units": "degC", "long_name": "mean temperature"},
}


def read(source: Any, output: PathLike | None = None, **options: Any) -> "xr.Dataset":
    """A file or pandas object as it is understood: `cases`, `rain` or `temperature` on `time`.

    `time` is each period's first day, or the step from 0 if the table has no dates. A gap is NaN. The options
    are those of `dengue-jax read`, with underscores: `value="rain"`, `count_rows=True`.
    """

    def compute() -> "xr.Dataset":

        series = read_series(source, None, TableOptions(**options))

        time = series.starts.astype("M8[ns]") if series.dated else range(len(series.starts))
        about = {"long_name": f"first day of the {series.period}" if series.dated else "step"}
        return xr.Dataset(
            {series.name: ("time", series.values, _ATTRIBUTES[series.name])},
            {"time": ("time", time, about | ({} if series.dated else {"units": "1"}))},
            provenance("read", source=describe(source), period=series.period, columns=series.origin),
        )

    return delivered(compute, output)
