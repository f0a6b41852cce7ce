"""A sweep that streams to a checkpoint, resumes from it, and is gathered into one file at the end."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dengue_jax.engine.afterwards import further_variables
from dengue_jax.engine.digest import Digest
from dengue_jax.engine.fingerprint import fingerprint
from dengue_jax.engine.place import Place
from dengue_jax.engine.run import Sweep
from dengue_jax.errors import InputError, collecting_warnings, warn
from dengue_jax.formatting import byte_size
from dengue_jax.progress import Progress
from dengue_jax.store.checkpoint import Checkpoint, folder_of
from dengue_jax.store.layout import Layout
from dengue_jax.store.netcdf import add_variables, write_frame
from dengue_jax.store.results import provenance
from dengue_jax.study.design import Rows
from dengue_jax.study.problem import Problem
from dengue_jax.study.source import Study


def disk_needed(layout: Layout, output: Path) -> int:
    """The chunks and the file that is made of them exist together for a moment. A table is larger still."""
    needed = 2 * layout.total_bytes
    if output.suffix.lower() == ".csv":
        needed += layout.table_cells * 20
    return needed


def check_disk(study: Study, layout: Layout, output: Path) -> None:
    kept = sum(file.stat().st_size for file in folder_of(output).glob("*/*.npz"))
    free = shutil.disk_usage(output.resolve().parent).free
    if (needed := disk_needed(layout, output)) > free + kept:
        raise InputError(
            f"{study.name}: a design of {layout.design.size:,} runs is too large to hold: its result takes "
            f"{byte_size(layout.total_bytes)}, and {byte_size(needed)} of disk while it is made, but only "
            f"{byte_size(free)} is free beside {output}. Use fewer runs or series, a larger `every`, or another disk."
        )


def sweep_to_file(
    study: Study, problem: Problem, place: Place, output: Path, progress: Progress, warnings: list[str]
) -> Digest:
    """`warnings` is the list that collects those of this result."""
    layout = Layout(problem)
    with Checkpoint(output) as checkpoint:
        check_disk(study, layout, output)
        sweep = Sweep(study, problem, place)

        attrs = provenance("sweep", **sweep.facts())
        with collecting_warnings(apart=True):  # how a result came about is no part of it
            checkpoint.begin(fingerprint(sweep), problem.design.size, sweep.sizes.chunk)
            write_frame(checkpoint.frame, layout, attrs | {"warnings": json.dumps(warnings, ensure_ascii=False)})
            left = _unsolved(checkpoint, sweep)
        for start, results in sweep.solve(left, progress):
            checkpoint.write(start, results)
        digest = Digest(layout, study.keys.model, sweep.statuses)

        def gathered() -> Iterator[tuple[int, Rows]]:
            for start, results in sweep.counted(_every_chunk(checkpoint, sweep, progress)):
                digest.add(results)
                yield start, results

        def finish(file: Any) -> None:
            sweep.warn_of_outcomes()
            add_variables(file, further_variables(sweep, file.variables))
            file.setncatts({"warnings": json.dumps(warnings, ensure_ascii=False), **sweep.route()})

        checkpoint.gather(gathered(), output, finish)
        checkpoint.finish()
    return digest


def _unsolved(checkpoint: Checkpoint, sweep: Sweep) -> list[int]:
    if saved := set(checkpoint.saved()):
        warn(f"resuming: {sum(map(sweep.length, saved)):,} of {sweep.problem.design.size:,} runs are already done.")
    return [start for start in sweep.starts if start not in saved]


def _every_chunk(checkpoint: Checkpoint, sweep: Sweep, progress: Progress) -> Iterator[tuple[int, Rows]]:
    """Each is read once. Those found damaged come last, solved again."""
    damaged = []
    for start in sweep.starts:
        if (results := checkpoint.read(start)) is None:
            damaged.append(start)
        else:
            yield start, results
    if count := len(damaged):
        with collecting_warnings(apart=True):
            warn(f"{count} saved chunk{'s are' if count > 1 else ' is'} damaged, and will be solved again.")
        for start, solved in sweep.solve(damaged, progress):
            checkpoint.write(start, solved)
            yield start, solved
