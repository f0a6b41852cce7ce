"""How many runs go into a tile, a block and a chunk.

Sizes follow the problem and the kind of device, never the number of devices or workers, so the results
do not depend on those either.
"""

import dataclasses
import math
from collections.abc import Collection
from typing import NamedTuple

from dengue_jax.core.system import System
from dengue_jax.engine.devices import Profile
from dengue_jax.engine.grouping import timing_of
from dengue_jax.study.problem import Problem

_CPU_LANES = 64  # a tile's working set then stays in a core's first-level cache
_GPU_LANES = 16_384  # enough threads to fill a card
_GPU_FEWEST = 4096
# Work is in steps times states.
_CHUNK_WORK = 1.5e8  # about a second of one core, which bounds what a crash loses
_BLOCK_WORK = 4e6  # enough to hide the cost of a call
_MOST_READERS, _READERS_BYTES = 256, 128_000_000


@dataclasses.dataclass(frozen=True)
class Tiling:
    """Blocks of `depth` tiles of `lanes` runs. The compiled shapes depend on these, and not on the runs."""

    lanes: int
    depth: int
    lockstep: bool = False  # whether a tile's runs share their steps
    first_attempt: bool = False
    forks: bool = False  # whether a tile can go on from the start that it shares with the one before
    history: int | None = None  # the steps of a delay that are stored, unless the user says
    readers: int = 1  # the runs that share each solution, and differ in the names that are `read_off`
    read_off: tuple[str, ...] = ()


class Sharing(NamedTuple):
    read_off: tuple[str, ...] = ()  # the swept names that change only what is read off a run
    early: tuple[str, ...] = ()  # the names that a burn-in depends on


_NOTHING = Sharing()


@dataclasses.dataclass(frozen=True)
class Sizes:
    first: Tiling
    again: Tiling  # for the runs that fail at the first try
    chunk: int
    burn_in: Tiling
    early: tuple[str, ...]  # the names that a burn-in depends on
    batch: int  # the rows that are solved together: a chunk's, or some of the replicates behind it

    def chunks_to_fill(self, threads: int, platform: str) -> int:
        """The chunks that must be under way to keep `threads` busy. A card takes a chunk in one call."""
        calls = (
            -(-max(self.chunk, self.batch) // (self.first.lanes * self.first.depth * self.first.readers))
            if platform == "cpu"
            else 1
        )
        return -(-threads // calls)


def power_of_two(limit: float) -> int:
    return 1 << max(0, int(limit).bit_length() - 1)


def choose_sizes(
    problem: Problem, run_bytes: int, profile: Profile, also: Collection[str] = (), sharing: Sharing = _NOTHING
) -> Sizes:
    """`run_bytes` is the size of one run's outputs, and `also` are names swept beyond the design's."""
    design, model, days, plans = (problem.design, problem.system, problem.outputs.days, problem.design.runs_a_row)
    early, read_off = (
        [d for d in design.swept if test(design.along(d))]
        for test in ({*sharing.early}.intersection, {*sharing.read_off}.issuperset)
    )
    alike = math.prod(design.swept[dim] for dim in read_off)
    most = max(1, min(_MOST_READERS, _READERS_BYTES // (run_bytes * problem.outputs.readings_per_save)))
    readers = -(-alike // int(-(-alike // most)))
    solves = design.size // plans // readers * (problem.summarised or 1)
    # A burn-in weighs on a chunk as far as the runs have their own. Each is handed its state, and any past.
    own = math.prod(design.swept[dim] for dim in early) / solves
    weight = 1 + min(own, 1) * (problem.span - days) / days
    handed = 8 * model.state_size * (1 + 5 * 257 * bool(model.delays)) * (problem.span > days)
    first, again, chunk = _by_device(problem, run_bytes * readers + handed // 4, profile, also, weight)
    burn_in = dataclasses.replace(first, depth=power_of_two(first.depth * days / problem.span), forks=False)
    if readers > 1:
        lanes = min(first.lanes, power_of_two(2 * solves - 1) if not also else first.lanes)
        lanes = min(lanes, power_of_two(32 * first.lanes / readers))
        first = Tiling(
            lanes,
            power_of_two(first.depth * first.lanes / lanes / readers),
            first.lockstep,
            first.first_attempt,
            readers=readers,
            read_off=sharing.read_off,
        )
        # A chunk must hold all the readers of its runs, however far apart the design puts them.
        reach = math.prod([*design.swept.values()][[*design.swept].index(read_off[0]) :])
        chunk *= readers
        if reach * plans * run_bytes <= _READERS_BYTES:
            chunk = reach * max(1, chunk // reach)
    elif plans > 1:
        chunk = max(first.lanes, chunk // plans)
    return Sizes(first, again, plans * max(1, chunk // (problem.summarised or 1)), burn_in, sharing.early, chunk)


def _by_device(
    problem: Problem, run_bytes: int, profile: Profile, also: Collection[str], weight: float
) -> tuple[Tiling, Tiling, int]:
    """The tilings of a first and a further try, and the runs in a chunk, if each is `weight` times the work."""
    model, patches, method = problem.system, len(problem.system.patches or "1"), problem.solver.method
    states, swept = model.state_size + patches, {*also, *problem.design.names}
    usual, work = (states * steps * (4 if patches > 1 else 1) for steps in _steps(problem))
    work *= weight
    drawn = {*also, *(problem.design.draws.names if problem.design.draws else ())}
    chance, lockstep = problem.outputs.stochastic, problem.solver.retried
    timing = set() if chance else {*timing_of(model)}  # runs with chance keep their own times

    if profile.platform == "cpu":
        chunk = power_of_two(max(2, min(32_768, _CHUNK_WORK / work, 8e6 / run_bytes)))
        # Patches and axes make vectors of their own, and a run whose timing is drawn brings its own breaks to the tile.
        lanes = min(
            power_of_two(_CPU_LANES / (patches * _spread(model)) ** 0.8 / (2 if drawn & timing else 1)), chunk // 2
        )
        lanes = 1 if method == "rodas4" else lanes
        forks = (
            lockstep and not chance and bool(swept & model.onsets().keys())
        )  # each block then solves the shared start
        depth = power_of_two(min(_BLOCK_WORK * (1 + forks) / usual, 32_768, 4e6 / run_bytes) / lanes)
        history = 128 if forks and not drawn & timing else None  # each fork copies them
        return Tiling(lanes, depth, lockstep, lockstep, forks, history), Tiling(1, min(depth, 8)), chunk

    memory = profile.memory or 4e9
    working = run_bytes + 8 * states * (30 + (5 * 257 if model.delays else 0))
    working += 24 * states**2 * (method == "rodas4")
    lanes = power_of_two(min(max(_GPU_LANES / patches, _GPU_FEWEST * (patches <= 64)), memory / 4 / working))
    chunk = power_of_two(min(131_072, 64 * _CHUNK_WORK / work, min(memory / 16, 128e6) / run_bytes))
    lanes = min(lanes, max(chunk, _GPU_FEWEST))
    # A tile this wide would stop at thousands of breaks, so runs with their own timing take their own steps.
    first = Tiling(lanes, max(1, chunk // lanes), lockstep and not drawn & timing, lockstep)
    again = power_of_two(min(lanes, _GPU_FEWEST, memory / 4 / (working + 24 * states**2)))
    return first, Tiling(again, 1), max(chunk, lanes)


def _spread(model: System) -> float:
    """The mean size of a state in one patch."""
    return model.state_size / (len(model.patches or "1") * len(model.compartments))


def _steps(problem: Problem) -> tuple[float, float]:
    """Roughly the explicit steps that one run is worth: at the usual tolerance, and at its own.

    Only the first may decide a compiled shape, since a new tolerance must not recompile.
    """
    solver, days, readings = problem.solver, problem.outputs.days, len(problem.outputs.times) / 4
    if problem.outputs.stochastic and problem.system.state_size < 100:  # whose long runs have mostly died out
        days, readings = min(days, 500), readings * bool(problem.outputs.series)
    steps, weight = (
        days * (2 if problem.system.delays else 0.5),
        100 if solver.method == "rodas4" else 8 if problem.outputs.stochastic else 1,
    )
    own = max(steps * ((solver.rtol or 1e-6) / 1e-6) ** -0.2, days / (solver.dt or days))
    return weight * max(steps, readings), weight * max(own, readings)
