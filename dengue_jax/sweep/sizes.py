"""How many runs go into a tile, a block and a chunk.

Sizes follow the problem and the kind of device, never the number of devices or workers, so the results
do not depend on those either.
"""

import dataclasses
from collections.abc import Collection

from dengue_jax.models.base import Model
from dengue_jax.study.problem import Problem
from dengue_jax.sweep.devices import Profile
from dengue_jax.sweep.grouping import timing_of

_CPU_LANES = 64  # a tile's working set then stays in a core's first-level cache
_GPU_LANES = 16_384  # enough threads to fill a card
_GPU_FEWEST = 4096
# Work is in steps times states.
_CHUNK_WORK = 1.5e8  # about a second of one core, which bounds what a crash loses
_BLOCK_WORK = 4e6  # enough to hide the cost of a call


@dataclasses.dataclass(frozen=True)
class Tiling:
    """Blocks of `depth` tiles of `lanes` runs. The compiled shapes depend on these, and not on the runs."""

    lanes: int
    depth: int
    lockstep: bool = False  # whether a tile's runs share their steps
    first_try: bool = False
    forks: bool = False  # whether a tile can go on from the start that it shares with the one before
    history: int | None = None  # the steps of a delay that are stored, unless the user says


@dataclasses.dataclass(frozen=True)
class Sizes:
    first: Tiling
    again: Tiling  # for the runs that fail at the first try
    chunk: int

    def chunks_to_fill(self, threads: int, platform: str) -> int:
        """The chunks that must be under way to keep `threads` busy. A card takes a chunk in one call."""
        calls = -(-self.chunk // (self.first.lanes * self.first.depth)) if platform == "cpu" else 1
        return -(-threads // calls)


def power_of_two(limit: float) -> int:
    return 1 << max(0, int(limit).bit_length() - 1)


def choose_sizes(problem: Problem, run_bytes: int, profile: Profile, also: Collection[str] = ()) -> Sizes:
    """`run_bytes` is the size of one run's outputs, and `also` are names swept beyond the design's."""
    model, patches, method = problem.model, len(problem.model.patches or "1"), problem.solver.method
    states, swept = model._size + patches, {*also, *problem.design.names}
    usual, work = (states * steps * (4 if patches > 1 else 1) for steps in _steps(problem))
    drawn = {*also, *(problem.design.draws.names if problem.design.draws else ())}
    timing, lockstep = {*timing_of(model)}, problem.solver.retried

    if profile.platform == "cpu":
        chunk = power_of_two(max(2, min(32_768, _CHUNK_WORK / work, 8e6 / run_bytes)))
        # Patches and axes make vectors of their own, and a run whose timing is drawn brings its own breaks to the tile.
        lanes = min(
            power_of_two(_CPU_LANES / (patches * _spread(model)) ** 0.8 / (2 if drawn & timing else 1)),
            chunk // 2,
        )
        lanes = 1 if method == "rodas4" else lanes
        forks = lockstep and bool(swept & model._onsets().keys())  # each block then solves the shared start
        depth = power_of_two(min(_BLOCK_WORK * (1 + forks) / usual, 32_768, 4e6 / run_bytes) / lanes)
        history = 128 if forks and not drawn & timing else None  # each fork copies them
        return Sizes(
            Tiling(lanes, depth, lockstep, lockstep, forks, history), Tiling(1, min(depth, 8)), chunk
        )

    memory = profile.memory or 4e9
    working = run_bytes + 8 * states * (30 + (5 * 257 if model._delays else 0))
    working += 24 * states**2 * (method == "rodas4")
    lanes = power_of_two(min(max(_GPU_LANES / patches, _GPU_FEWEST * (patches <= 64)), memory / 4 / working))
    chunk = power_of_two(min(131_072, 64 * _CHUNK_WORK / work, min(memory / 16, 128e6) / run_bytes))
    lanes = min(lanes, max(chunk, _GPU_FEWEST))
    # A tile this wide would stop at thousands of breaks, so runs with their own timing take their own steps.
    first = Tiling(lanes, max(1, chunk // lanes), lockstep and not drawn & timing, lockstep)
    again = power_of_two(min(lanes, _GPU_FEWEST, memory / 4 / (working + 24 * states**2)))
    return Sizes(first, Tiling(again, 1), max(chunk, lanes))


def _spread(model: Model) -> float:
    """The mean size of a state in one patch."""
    return model._size / (len(model.patches or "1") * len(model.base.compartments))


def _steps(problem: Problem) -> tuple[float, float]:
    """Roughly the explicit steps that one run is worth: at the usual tolerance, and at its own.

    Only the first may decide a compiled shape, since a new tolerance must not recompile.
    """
    solver, days, readings = problem.solver, problem.outputs.days, len(problem.outputs.times) / 4
    steps, weight = (
        days * (2 if problem.model._delays else 0.5),
        100 if solver.method == "rodas4" else 1,
    )
    own = max(steps * ((solver.rtol or 1e-6) / 1e-6) ** -0.2, days / (solver.dt or days))
    return weight * max(steps, readings), weight * max(own, readings)
