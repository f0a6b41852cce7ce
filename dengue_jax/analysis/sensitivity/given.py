"""Sensitivity from the runs of a finished sweep, which is read a block at a time."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from dengue_jax.analysis.sensitivity.prcc import Block, partial_rank_correlation
from dengue_jax.analysis.sensitivity.run import REFERENCE_VALUES, noise_of
from dengue_jax.analysis.sensitivity.screen import Screen
from dengue_jax.analysis.sensitivity.table import OutputTable, warn_if_unranked
from dengue_jax.errors import InputError, warn
from dengue_jax.store.blocks import slabs
from dengue_jax.store.results import provenance

_AUXILIARY = {"willingness_to_pay", "path", "quantile"}


def from_result(sweep: xr.Dataset, method: str | None) -> xr.Dataset:
    if sweep.attrs["kind"] != "sweep":
        raise InputError(f"it is the result of {sweep.attrs['kind']}. Give a study, or the result of a sweep.")
    if method not in (None, "prcc"):
        raise InputError(f"a finished sweep gives prcc only, as {method} needs runs of its own. Give the study.")
    status = sweep["status"]
    if "scenario" in status.dims:  # each has outputs of its own
        status = status.max("scenario")
    numbered = ("run", "replicate", "draw")
    names = [
        str(n) for n, x in sweep.coords.items() if n not in numbered and x.size > 1 and {*x.dims} <= {*status.dims}
    ]
    if not names or status.size <= len(names) + 3:
        raise InputError("it has too few runs, or nothing swept, to tell what matters.")
    outputs = {str(n): x for n, x in sweep.data_vars.items() if n not in ("status", "ongoing")}
    outputs = {n: x for n, x in outputs.items() if {*status.dims} <= {*x.dims} and not _AUXILIARY & {*x.dims}}
    table = OutputTable(
        {n: {str(d): k for d, k in x.sizes.items() if d not in status.dims} for n, x in outputs.items()}
    )

    def blocks() -> Iterator[Block]:
        for slab in slabs(status.sizes, max(1, 2_000_000 // table.width)):
            part = sweep.isel(slab).transpose(*status.dims, ...)
            shape, runs = status.isel(slab).sizes, status.isel(slab).size
            inputs = [part[name].variable.set_dims(shape).values.ravel() for name in names]
            yield (np.column_stack(inputs), table.flat({name: part[name].values.reshape(runs, -1) for name in outputs}))

    share, generator = REFERENCE_VALUES / (status.size * (table.width + len(names))), np.random.default_rng(0)
    kept = [np.hstack(block)[generator.random(len(block[0])) < share] for block in blocks()]
    inputs, values = np.hsplit(np.vstack(kept), [len(names)])
    screen = Screen(len(names), table.width, noise_of(json.loads(sweep.attrs["solver"])["rtol"]))
    indices = partial_rank_correlation((inputs, values), blocks(), screen) | {"share_used": screen.share_used}
    if failed := sum(int(np.count_nonzero(status.isel(slab))) for slab in slabs(status.sizes, 4_000_000)):
        warn(f"{failed:,} of the sweep's {status.size:,} runs failed or were not made, and are left out.")
    table.warn_of_gaps(screen)

    coords = {str(n): x.variable.load() for n, x in sweep.coords.items() if not set(x.dims) & set(status.dims)}
    result = table.dataset(indices, names, coords)
    warn_if_unranked(result, "prcc")
    facts = {key: sweep.attrs[key] for key in ("study", "model", "days", "solver", "device")}
    result.attrs = provenance("sensitivity", method="prcc", count=status.size, runs=status.size, failed=failed, **facts)
    return result
