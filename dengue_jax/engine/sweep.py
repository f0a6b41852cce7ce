"""A sweep from start to finish.

1. Check: refuse a result that would not fit, and a model or starting state that cannot be solved.
2. Plan: find what runs share, and choose the sizes of tiles and chunks (planning/).
3. Compile: pick a backend (backends/), which compiles for the first runs that it is given.
4. Solve: a chunk at a time, in this process or on a cluster (chunks.py, cluster/).
5. Store: in memory, or in a checkpoint that becomes one file; then add the variables that need all the runs.

`Sweep` does steps 1 to 4, for sensitivity analysis and optimisation too. `sweep_in_memory` and `sweep_to_file` store.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import json
import math
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dengue_jax.compose.forcing import fit_of, follows_a_table
from dengue_jax.core.pytree import evolve
from dengue_jax.core.state import State
from dengue_jax.core.system import System
from dengue_jax.engine.chunks import Executor
from dengue_jax.engine.compilation import compile_cached, is_built_in, to_host_arrays
from dengue_jax.engine.cost_effectiveness import cost_effectiveness_variables
from dengue_jax.engine.outcomes import Outcomes, SweepSummary
from dengue_jax.engine.planning.order import with_taylor_order
from dengue_jax.engine.planning.sharing import find_sharing, with_early_stopping
from dengue_jax.engine.planning.sizes import choose_sizes
from dengue_jax.engine.replicates import probability_variables
from dengue_jax.engine.resume import fingerprint, read_or_solve_again, unsolved_chunks
from dengue_jax.engine.rows import LabelledArray, ResultArrays, assign, concatenate, evenly_spaced, model_inputs
from dengue_jax.errors import InputError, located, warn, withholding_warnings
from dengue_jax.formatting import byte_size, columns, duration
from dengue_jax.lazy import jax, xr
from dengue_jax.limits import free_memory
from dengue_jax.progress import Progress, no_progress
from dengue_jax.solve.lint.checks import check_individuals, check_model, check_population, check_start
from dengue_jax.solve.outputs import Outputs
from dengue_jax.solve.stochastic.settings import discrete_states
from dengue_jax.store.checkpoint import Checkpoint
from dengue_jax.store.layout import Layout
from dengue_jax.store.names import RELEASED_NAMES
from dengue_jax.store.netcdf import add_variables, write_skeleton
from dengue_jax.store.results import provenance
from dengue_jax.study.design import Chunk, Design, ListedDraws, Rows
from dengue_jax.study.problem import Problem
from dengue_jax.study.source import Study
from dengue_jax.tracing.dependence import reads

if TYPE_CHECKING:
    import netCDF4

_ALWAYS_FITS_BYTES = 2e7  # a smaller result is not worth asking the system about
_USABLE_MEMORY = 0.8  # the share of free memory that a result may take
_CSV_CELL_BYTES = 20
_DETERMINISTIC_SERIES_BYTES = 200e6  # larger ones are left out
_SEASONAL_RUNS = 16
_MOST_SEASONAL_STATES = 200
_TRIAL_RUNS = 256  # from which a backend's check takes its sample


class Sweep:
    """A problem that is checked, planned and ready to solve. `also_varied` are names that the caller varies itself."""

    def __init__(self, study: Study, problem: Problem, executor: Executor, also_varied: Sequence[str] = ()) -> None:
        self.study = study
        self.problem = problem
        self.executor = executor
        self.layout = Layout(problem)
        self.outcomes = Outcomes(problem)
        self.hardware = executor.hardware
        executor.start_jax()

        # Check.
        with located(f"{study.name}:"):
            _check_scenarios(problem, also_varied)

        # Plan.
        sharing = find_sharing(problem, also_varied)
        self.sizes = choose_sizes(problem, self.layout.replicate_bytes, self.hardware, also_varied, sharing)
        self.starts = range(0, problem.design.size, self.sizes.chunk)  # the first run of each chunk
        planned = with_taylor_order(with_early_stopping(problem, also_varied))

        # Compile, on first use.
        self.chunk_solver = executor.chunk_solver(planned, self.sizes)

    def solve(self, starts: Sequence[int], progress: Progress = no_progress) -> Iterator[tuple[int, Rows]]:
        """Yield each of `starts` in order, with the outputs of the chunk that begins there."""
        total = self.problem.design.size
        chunks = (self.inputs(start, self.length(start)) for start in starts)
        with progress(total, "runs", total - sum(map(self.length, starts))) as advance:
            for results, start in zip(self.chunk_solver.solve_all(chunks), starts, strict=True):
                advance(self.length(start))
                yield start, results

    def chunks(self, progress: Progress = no_progress) -> Iterator[tuple[int, Rows]]:
        """Solve every chunk as `solve` does, and count the outcomes."""
        for start, results in self.solve(self.starts, progress):
            self.outcomes.add(results)
            yield start, results

    def length(self, start: int) -> int:
        """Return the number of runs in the chunk that begins at `start`."""
        return min(self.sizes.chunk, self.problem.design.size - start)

    def inputs(self, start: int, length: int) -> Chunk:
        """Return the rows of swept values behind `length` runs from `start`. A row has a run in each scenario."""
        design = self.problem.design
        first_row = start // design.runs_per_row
        count = math.ceil(length / design.runs_per_row)
        return design.rows(first_row, first_row + count), count

    @property
    def failed(self) -> int:
        return int(self.outcomes.statuses[1:].sum())

    def warn_of_outcomes(self) -> None:
        self.outcomes.warn()

    def backend_facts(self) -> dict[str, str]:
        return self.chunk_solver.backend_facts(*self._trial_runs)

    @functools.cached_property
    def _trial_runs(self) -> Chunk:
        return self.inputs(0, min(self.length(0), _TRIAL_RUNS))

    def facts(self, derivatives: bool = False) -> dict[str, object]:
        """Return the attributes that say how a result was made: from runs, or from their `derivatives`."""
        problem = self.problem
        facts: dict[str, object] = {"study": self.study.text, "model": self.study.keys.model}
        facts["days"] = problem.outputs.days
        if problem.system.burn_in:
            facts["burn_in"] = problem.system.burn_in
        if stochastic := self.study.keys.stochastic:
            facts |= {"replicates": stochastic.replicates, "outbreak": stochastic.outbreak, "keep": stochastic.keep}
        if problem.start is not None:
            facts["start"] = str(problem.start)
        if fit := fit_of(problem.system):
            facts |= {"counted_days": fit.counted, "reporting": fit.reporting or 1.0}
        facts["solver"] = dataclasses.asdict(problem.solver.completed(problem.solved_days))  # type: ignore[call-overload]
        facts["device"] = str(self.hardware)
        if derivatives:
            return {**facts, "engine": "xla", "engine_reason": "it takes all derivatives"}
        return {**facts, **self.backend_facts()}


def sweep_in_memory(study: Study, problem: Problem, executor: Executor, progress: Progress) -> xr.Dataset:
    """Solve every run, and return the whole result."""
    _check_memory(study, Layout(problem))
    sweep = Sweep(study, dataclasses.replace(problem, design=problem.design.with_listed_draws()), executor)
    layout = sweep.layout

    results = layout.allocate()
    for start, chunk in sweep.chunks(progress):
        assign(results, slice(start, start + sweep.length(start)), chunk)
    sweep.warn_of_outcomes()

    dataset = layout.dataset(results, provenance("sweep", **sweep.facts()))
    arrays = {name: dataset[name].values for name in results}
    _warn_if_seasons_decide(sweep, arrays)
    return dataset.assign(_post_process(sweep, arrays))


def sweep_to_file(
    study: Study, problem: Problem, executor: Executor, output: Path, progress: Progress, warnings: list[str]
) -> SweepSummary:
    """Solve the runs that a checkpoint beside `output` lacks, and then gather them all into `output`.

    `warnings` is the list that is collecting those of this result.
    """
    layout = Layout(problem)
    with Checkpoint(output) as checkpoint:
        _check_disk(study, layout, checkpoint)
        sweep = Sweep(study, problem, executor)

        attrs = provenance("sweep", **sweep.facts())
        folder = checkpoint.begin(fingerprint(sweep), problem.design.size, sweep.sizes.chunk)
        write_skeleton(folder.frame, layout, attrs | {"warnings": json.dumps(warnings, ensure_ascii=False)})
        for start, results in sweep.solve(unsolved_chunks(sweep, folder), progress):
            folder.write(start, results)

        summary = SweepSummary(layout, study.keys.model, sweep.outcomes.statuses)

        def counted_chunks() -> Iterator[tuple[int, Rows]]:
            for start, results in read_or_solve_again(sweep, folder, progress):
                sweep.outcomes.add(results)
                summary.add(results)
                yield start, results

        def complete(file: netCDF4.Dataset) -> None:
            sweep.warn_of_outcomes()
            _warn_if_seasons_decide(sweep, file.variables)
            add_variables(file, _post_process(sweep, file.variables))
            file.setncatts({"warnings": json.dumps(warnings, ensure_ascii=False), **sweep.backend_facts()})

        checkpoint.gather(folder, counted_chunks(), output, complete)
        checkpoint.finish()
    return summary


# The checks of step 1.


def _check_memory(study: Study, layout: Layout) -> None:
    if layout.total_bytes <= _ALWAYS_FITS_BYTES:
        return
    free = free_memory()
    if layout.total_bytes > _USABLE_MEMORY * free:
        raise InputError(
            f"{study.name}: a design of {layout.design.size:,} runs is too large to hold: its result needs "
            f"{byte_size(layout.total_bytes)}, and {byte_size(free)} of memory is free. "
            "Give a .nc output, so that it streams to disk."
        )


def _check_disk(study: Study, layout: Layout, checkpoint: Checkpoint) -> None:
    output = checkpoint.output
    needed = _disk_needed(layout, output)
    free = shutil.disk_usage(output.resolve().parent).free
    if needed > free + checkpoint.saved_bytes():
        raise InputError(
            f"{study.name}: a design of {layout.design.size:,} runs is too large to hold: its result takes "
            f"{byte_size(layout.total_bytes)}, and {byte_size(needed)} of disk while it is made, but only "
            f"{byte_size(free)} is free beside {output}. Use fewer runs or series, a larger `every`, or another disk."
        )


def _disk_needed(layout: Layout, output: Path) -> int:
    """Return the peak in bytes: the chunks, the file that is made of them, and any table that is made of that."""
    table_bytes = layout.table_cells * _CSV_CELL_BYTES if output.suffix.lower() == ".csv" else 0
    return 2 * layout.total_bytes + table_bytes


def _check_scenarios(problem: Problem, also_varied: Sequence[str]) -> None:
    """Make the checks that need JAX: of a user's model, and of each scenario's initial state."""
    swept = [*problem.design.names, *(name for name in also_varied if name in problem.system.states())]
    for label, scenario in itertools.zip_longest(problem.design.scenarios, problem.scenario_values):
        with contextlib.nullcontext() if label is None else located(f"[scenarios.{label}]"):
            system = problem.system.replace(**scenario)
            if not is_built_in(system):
                check_model(system)
            initial = _initial_state(system)
            check_start(system, initial, swept)
            check_population(system, initial)
            if problem.outputs.stochastic:
                check_individuals(system, initial, swept, discrete_states(system, problem.outputs.stochastic))


def _initial_state(system: System) -> State:
    """Return the initial state on the host. It is one cached program, where eager JAX would compile each operation."""

    def initial_state(system: System) -> dict[str, jax.Array]:
        return dict(system.initial_state())

    system = to_host_arrays(system)
    device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
    program = compile_cached("initial state", lambda: initial_state, (system,), device, is_built_in(system))
    return State(jax.device_get(program(*jax.tree.leaves(system))))


# The post-processing of step 5.


def _warn_if_seasons_decide(sweep: Sweep, results: ResultArrays) -> None:
    """Warn if, in a few of the runs, R0 and the threshold under the seasons lie on opposite sides of 1."""
    problem = sweep.problem
    system = problem.system
    if "R0" not in problem.outputs.metrics or system.state_size > _MOST_SEASONAL_STATES or not _has_seasons(problem):
        return
    rows_in_design = problem.design.size // problem.design.runs_per_row
    # Steps of the golden ratio meet every part of a grid, where even ones could keep to one of its lines.
    chosen = np.unique((np.arange(_SEASONAL_RUNS) * 0.6180339887 % 1 * rows_in_design).astype(int))
    rows = model_inputs(concatenate([problem.design.rows(row, row + 1) for row in chosen.tolist()]))
    if is_built_in(system) and not follows_a_table(system):
        # A seasonal amplitude s in births shifts log R0 by less than s² / 2, so only runs near 1 need be solved.
        amplitude = rows.get("seasonality", system.replace(**problem.scenario_values[0]).value("seasonality"))
        positions = (np.unravel_index(row * problem.design.runs_per_row, results["R0"].shape) for row in chosen)
        r0 = np.array([float(results["R0"][position]) for position in positions])
        largest_shift = np.max(np.asarray(amplitude)) ** 2 / 2
        is_near_threshold = np.abs(np.log(r0 + 1e-300)) < largest_shift
        if not is_near_threshold.any():
            return
    baseline = dataclasses.replace(
        problem,
        outputs=Outputs(days=problem.outputs.days if follows_a_table(system) else 1, metrics=("R0", "R0_seasonal")),
        system=system.with_timeline(burn_in=0),
        design=Design(draws=ListedDraws(rows) if rows else None),
        scenario_values=problem.scenario_values[:1],
        summarised_replicates=0,
        engine="auto" if problem.engine == "kernel" else problem.engine,
        retries=False,
    )
    with withholding_warnings():
        found = Sweep(sweep.study, baseline, sweep.executor).chunk_solver.solve(rows, len(chosen) if rows else 1)
    opposite = np.flatnonzero((found["R0"] - 1) * (found["R0_seasonal"] - 1) < 0)
    if len(opposite):
        mean_season, seasonal = (found[name][opposite[0]] for name in ("R0", "R0_seasonal"))
        remedy = (
            "Go by R0_seasonal."
            if "R0_seasonal" in problem.outputs.metrics
            else "Add R0_seasonal to metrics in [output]."
        )
        warn(
            f"R0 is that of the mean season, and is on the wrong side of 1 in {len(opposite)} of {len(found['R0'])} "
            f"runs that were checked: in one it is {mean_season:.3g}, where the true threshold is {seasonal:.3g}. "
            f"{remedy}"
        )


def _has_seasons(problem: Problem) -> bool:
    """A built-in model has them only through `seasonality`, so that a repeated study need trace nothing."""
    system = problem.system.replace(**problem.scenario_values[0])
    if follows_a_table(system):
        return fit_of(system) is None
    if is_built_in(system):
        return "seasonality" in problem.design.names or (
            "seasonality" in system.parameters() and bool(np.any(system.value("seasonality")))
        )
    is_seasonal_event = any(event.declared.reaches_back for event in system.events())
    bare = system.unforced()
    return is_seasonal_event or reads(
        lambda t: bare.vector_field(t, bare.with_steady_past(t, bare.initial_state())), 0.0
    )


def _post_process(sweep: Sweep, results: ResultArrays) -> dict[str, LabelledArray]:
    """Return the variables that need all the runs."""
    variables = cost_effectiveness_variables(sweep.layout, results)
    variables |= probability_variables(sweep.layout, results)
    variables |= _under_current_names(sweep.layout, results, variables)
    return variables | _deterministic_series(sweep)


def _under_current_names(
    layout: Layout, results: ResultArrays, added: dict[str, LabelledArray]
) -> dict[str, LabelledArray]:
    """Return a copy of each variable that chunks hold under its released name, as older checkpoints do."""
    copies = {}
    for name, released in RELEASED_NAMES["sweep"].items():
        if released in added:
            copies[name] = added[released]
        elif released in layout.variables:
            copies[name] = LabelledArray(tuple(layout.sizes), results[released][...], layout.variables[released].attrs)
    return copies


def _deterministic_series(sweep: Sweep) -> dict[str, LabelledArray]:
    """Return the series of a stochastic sweep as the differential equations give them, for comparison."""
    problem = sweep.problem
    if not (problem.outputs.stochastic and problem.outputs.series):
        return {}
    outputs = evolve(problem.outputs, metrics=(), stochastic=None)
    design = dataclasses.replace(problem.design, replicates=0, streams=False)
    problem = dataclasses.replace(problem, outputs=outputs, design=design, summarised_replicates=0)
    deterministic = Sweep(sweep.study, problem, sweep.executor)
    layout = deterministic.layout
    if layout.total_bytes > _DETERMINISTIC_SERIES_BYTES:
        return {}
    results = concatenate([chunk for _, chunk in deterministic.solve(deterministic.starts)])
    variables = {}
    for name in outputs.series:
        variable = layout.variables[name]
        sizes = layout.sizes | variable.sizes
        attrs = variable.attrs | {"long_name": f"{variable.attrs['long_name']}: without chance"}
        variables[f"{name}_deterministic"] = LabelledArray(tuple(sizes), results[name].reshape(*sizes.values()), attrs)
    return variables


# A dry run.


@dataclasses.dataclass(frozen=True)
class SweepEstimate:
    """What a sweep would take."""

    runs: int
    result_bytes: int
    disk_bytes: int  # while the result is being made
    seconds: float  # of solving, once compiled
    device: str

    def __str__(self) -> str:
        size = f"{byte_size(self.result_bytes)}; {byte_size(self.disk_bytes)} of disk while it is made"
        time_taken = f"about {duration(self.seconds)} on {self.device}, once compiled"
        return columns([("runs", f"{self.runs:,}"), ("size", size), ("estimated time", time_taken)])


def estimate_sweep(sweep: Sweep, output: Path) -> SweepEstimate:
    """Time a few chunks from first to last, enough to fill the devices, after one that compiles."""
    count = max(3, sweep.sizes.chunks_to_fill(sweep.hardware.count, sweep.hardware.platform))
    starts = [sweep.starts[index] for index in evenly_spaced(len(sweep.starts), count)]
    list(sweep.solve(starts[-1:]))
    began = time.perf_counter()
    list(sweep.solve(starts))
    runs = sweep.problem.design.size
    seconds = (time.perf_counter() - began) * runs / sum(map(sweep.length, starts))
    disk_bytes = _disk_needed(sweep.layout, output)
    return SweepEstimate(runs, sweep.layout.total_bytes, disk_bytes, seconds, str(sweep.hardware))
