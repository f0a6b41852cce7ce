"""Decides which saved chunks a sweep may use, so that unlike runs are never mixed.

Chunks with the sweep's own fingerprint are used as they are. Those that other software solved from the same inputs are
adopted if they pass a check. Any others are left alone, in case the change is undone.
"""

from __future__ import annotations

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dengue_jax.cache import code_digest
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.system import BaseSystem, System
from dengue_jax.engine.accuracy import differing_outputs
from dengue_jax.engine.compilation import is_built_in
from dengue_jax.engine.rows import concatenate, evenly_spaced, model_inputs, select
from dengue_jax.errors import collecting_warnings, warn
from dengue_jax.lazy import jax, jnp
from dengue_jax.progress import Progress
from dengue_jax.solve.observers.treatment import Prevention
from dengue_jax.store.checkpoint import ChunkFolder
from dengue_jax.study.design import ListedDraws, Rows
from dengue_jax.tracing.trace import PyTree

if TYPE_CHECKING:
    from dengue_jax.engine.sweep import Sweep

# What is solved again before the chunks of other software are adopted.
_CHECKED_CHUNKS = 8
_CHECKED_ROWS = 64  # in all


def fingerprint(sweep: Sweep) -> str:
    """Return "<inputs>-<software>-<settings>": three digests of everything that decides the sweep's numbers.

    Files count by what was read from them, and a user's model by its trace, whatever it imports. Keep whatever a
    release may change out of the first digest: a change there makes every unfinished sweep start afresh.
    """
    problem = sweep.problem
    system = problem.system.replace(**select(model_inputs(problem.design.rows(0, 1)), 0))
    listed = problem.design.draws.columns if isinstance(problem.design.draws, ListedDraws) else {}
    inputs = [sweep.study.text, system.patches, list(listed)]
    if not is_built_in(system):
        probe = jax.jit(_probe, keep_unused=True, static_argnums=2)
        trace = probe.lower(system, 0.0, bool(problem.outputs.stochastic)).as_text()
        inputs += [type(system.bare_model).__module__, system.infected, trace]
    numbers = jax.tree.leaves((problem.system, listed, dict(problem.places)))

    structure = repr(jax.tree.structure(system)) if is_built_in(system) else None
    backend = sweep.backend_facts()["engine"]
    settings = [sweep.hardware.platform, sweep.hardware.kind, repr(sweep.sizes), backend, structure]
    return f"{_digest(inputs, numbers)[:24]}-{code_digest()[:12]}-{_digest(settings)[:12]}"


def _digest(facts: object, numbers: Iterable[Scalar] = ()) -> str:
    digest = hashlib.sha256(json.dumps(facts).encode())
    for array in numbers:
        digest.update(np.ascontiguousarray(array, float).data)
    return digest.hexdigest()


def _probe(system: System, t: Scalar, stochastic: bool) -> PyTree:
    """Call every part of a model that the solver does."""

    def optional_members(patch: BaseSystem, y: State) -> PyTree:
        equilibrium = dict(patch.equilibrium() or {})
        losses = dict(patch.losses() or {})
        history = patch.history(y) if patch.delays else None
        return equilibrium, losses, history, [patch.readout(name, y) for name in patch.readouts()]

    y = system.initial_state()
    return [
        y,
        system.piece(t).vector_field(t, system.with_steady_past(t, y)),
        [flow.rate for flow in system.flows(t, y)] if stochastic else None,
        system.next_break(t),
        system.jump(t, t + 1, y),
        system.prevalence(y),
        jnp.asarray(system.population(y)),
        system.per_patch(optional_members, y),
    ]


def unsolved_chunks(sweep: Sweep, folder: ChunkFolder) -> list[int]:
    """Return the first run of each chunk that is still to solve, after adopting into `folder` all that can be."""
    others = folder.siblings()
    for other in others:
        if _only_software_differs(other, folder) and other.has_same_frame(folder, sweep.layout.variables):
            _adopt_if_agreeing(sweep, other, folder)

    saved = {start for start in folder.starts() if start in sweep.starts}
    if saved:
        _tell(f"resuming: {sum(map(sweep.length, saved)):,} of {sweep.problem.design.size:,} runs are already done.")
    elif others:
        _tell(
            "the study, its files, its model or the software changed since the unfinished sweep, so this "
            "one starts afresh."
        )
    return [start for start in sweep.starts if start not in saved]


def read_or_solve_again(sweep: Sweep, folder: ChunkFolder, progress: Progress) -> Iterator[tuple[int, Rows]]:
    """Yield every chunk with its first run, reading each once. Damaged ones come last, solved again."""
    damaged = []
    for start in sweep.starts:
        results = folder.read(start)
        if results is None:
            damaged.append(start)
        else:
            yield start, results
    if damaged:
        _tell(f"{len(damaged)} saved chunk{'s are' if len(damaged) > 1 else ' is'} damaged, and will be solved again.")
        for start, solved in sweep.solve(damaged, progress):
            folder.write(start, solved)
            yield start, solved


def _tell(message: str) -> None:
    """Warn without recording it in the result, of which the way that it came about is no part."""
    with collecting_warnings(apart=True):
        warn(message)


def _only_software_differs(other: ChunkFolder, folder: ChunkFolder) -> bool:
    """Return whether the fingerprints allow adoption. One that is a single digest cannot tell, and so allows it."""
    if other.fingerprint.count("-") != 2:
        return True
    inputs, software, _ = folder.fingerprint.split("-")
    other_inputs, other_software, _ = other.fingerprint.split("-")
    return other_inputs == inputs and other_software != software


class _Piece(NamedTuple):
    """The outputs of the runs `start` to `stop`."""

    start: int
    stop: int
    results: Rows


def _adopt_if_agreeing(sweep: Sweep, other: ChunkFolder, folder: ChunkFolder) -> None:
    """Move the runs of `other` into chunks of this sweep's size, if a sample of them is reproduced."""
    if not _sample_agrees(sweep, other):
        return
    saved = set(folder.starts())
    size = sweep.sizes.chunk
    adopted = 0
    for index, group in itertools.groupby(_cut_at_multiples(other, size), lambda piece: piece.start // size):
        if index * size not in saved:
            pieces = list(group)
            folder.write(index * size, _fill_gaps(sweep, index * size, pieces))
            adopted += sum(piece.stop - piece.start for piece in pieces)
    other.remove()  # only now, so that a kill loses nothing. The disk has no room reserved for both
    if adopted:
        _tell(
            f"the software changed since the unfinished sweep. Its {adopted:,} saved runs are kept, as a sample of "
            "them, solved again, agrees within the solver's tolerance."
        )


def _sample_agrees(sweep: Sweep, other: ChunkFolder) -> bool:
    """Solve rows from across the saved chunks again, and return whether all their outputs agree."""
    problem = sweep.problem
    scenarios = problem.design.runs_per_row
    starts = other.starts()
    chosen = [starts[index] for index in evenly_spaced(len(starts), _CHECKED_CHUNKS)]
    inputs = []
    expected = []
    for start, stop, results in _read_pieces(other, chosen):
        rows, count = sweep.inputs(start, stop - start)
        sample = evenly_spaced(count, _CHECKED_ROWS // len(chosen))
        inputs.append(select(rows, sample))
        expected.append(select(results, (sample[:, None] * scenarios + np.arange(scenarios)).ravel()))
    if not expected:
        return False
    saved = concatenate(expected)
    solved = sweep.chunk_solver.solve(concatenate(inputs), len(saved["status"]) // scenarios)
    differences = [*problem.averted, *Prevention.metrics]
    return not differing_outputs(solved, saved, problem.solver.completed(problem.solved_days), differences)


def _read_pieces(folder: ChunkFolder, starts: Iterable[int]) -> Iterator[_Piece]:
    """Yield those of the chunks at `starts` that are not damaged."""
    for start in starts:
        results = folder.read(start)
        if results is not None:
            yield _Piece(start, start + len(results["status"]), results)


def _cut_at_multiples(folder: ChunkFolder, size: int) -> Iterator[_Piece]:
    """Yield all the saved runs in order, in pieces that each lie within one chunk of `size` runs."""
    for start, stop, results in _read_pieces(folder, folder.starts()):
        next_multiple = (start // size + 1) * size
        for first, last in itertools.pairwise([start, *range(next_multiple, stop, size), stop]):
            yield _Piece(first, last, select(results, slice(first - start, last - start)))


def _fill_gaps(sweep: Sweep, start: int, pieces: list[_Piece]) -> Rows:
    """Return the whole chunk at `start`, solving the runs that `pieces` lack."""
    parts = {piece.start: piece.results for piece in pieces}
    gap_starts = [start, *(piece.stop for piece in pieces)]
    gap_stops = [*(piece.start for piece in pieces), start + sweep.length(start)]
    for first, last in zip(gap_starts, gap_stops, strict=True):
        if first < last:
            parts[first] = sweep.chunk_solver.solve(*sweep.inputs(first, last - first))
    return concatenate([parts[first] for first in sorted(parts)])
