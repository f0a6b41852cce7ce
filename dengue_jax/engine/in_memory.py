"""A sweep whose result is held in memory."""

from dengue_jax.engine.afterwards import further_variables
from dengue_jax.engine.place import Place
from dengue_jax.engine.run import Sweep
from dengue_jax.errors import InputError
from dengue_jax.formatting import byte_size
from dengue_jax.lazy import xr
from dengue_jax.limits import free_memory
from dengue_jax.progress import Progress
from dengue_jax.store.layout import Layout
from dengue_jax.store.results import provenance
from dengue_jax.study.problem import Problem
from dengue_jax.study.source import Study

_TRIFLING = 2e7  # bytes


def sweep_in_memory(study: Study, problem: Problem, place: Place, progress: Progress) -> "xr.Dataset":
    layout = Layout(problem)
    if layout.total_bytes > _TRIFLING and layout.total_bytes > 0.8 * (free := free_memory()):
        raise InputError(
            f"{study.name}: a design of {layout.design.size:,} runs is too large to hold: its result needs "
            f"{byte_size(layout.total_bytes)}, and {byte_size(free)} of memory is free. "
            "Give a .nc output, so that it streams to disk."
        )
    sweep, results = Sweep(study, problem, place), layout.allocate()
    for start, chunk in sweep.chunks(progress):
        for name, values in chunk.items():
            results[name][start : start + len(values)] = values
    sweep.warn_of_outcomes()
    result = layout.dataset(results, provenance("sweep", **sweep.facts()))
    return result.assign(further_variables(sweep, {name: result[name].values for name in results}))
