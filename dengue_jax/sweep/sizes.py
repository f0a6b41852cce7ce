"""How many runs go into a tile and into a chunk.

Sizes follow the problem and the kind of device, never the number of devices or workers, so the results
do not depend on those either.
"""

import dataclasses
from collections.abc import Iterable

from dengue_jax.study.problem import Problem
from dengue_jax.sweep.devices import Profile
from dengue_jax.sweep.grouping import timing_of

_CPU_LANES = 64  # a tile's working set then stays in a core's first-level cache
_GPU_LANES = 16_384  # enough threads to fill a card
_CPU_WORK = (
    1.5e8  # steps times states in a chunk: about two seconds of one core, which bounds what a crash loses
)


@dataclasses.dataclass(frozen=True)
class Sizes:
    lanes: int  # runs in a lockstep tile
    lanes_apart: int  # runs solved side by side, each with its own steps
    chunk: int


def _power_of_two(limit: float) -> int:
    return 1 << max(0, int(limit).bit_length() - 1)


def choose_sizes(problem: Problem, run_bytes: int, profile: Profile, also: Iterable[str] = ()) -> Sizes:
    """`run_bytes` is the size of one run's outputs, and `also` are names swept beyond the design's."""
    model, patches = problem.model, len(problem.model.patches or "1")
    states = patches * (len(model.states()) + 1)
    runs = _CPU_WORK / (states * _steps(problem) * (4 if patches > 1 else 1))
    drawn = {*also, *(problem.design.draws.names if problem.design.draws else ())}
    scattered = bool(drawn & {*timing_of(model)})  # each such run brings its own breaks to the tile

    if profile.platform == "cpu":
        chunk = _power_of_two(max(2, min(32_768, runs, 8e6 / run_bytes)))
        lanes = _CPU_LANES / patches**0.8 / (4 if scattered else 1)  # patches make vectors of their own
        return Sizes(min(_power_of_two(lanes), chunk // 2), 1, chunk)

    memory = profile.memory or 4e9
    working = run_bytes + 8 * states * (30 + (0 if model.delay is None else 5 * 257))
    chunk = _power_of_two(max(2, min(262_144, 16 * runs, min(memory / 16, 128e6) / run_bytes)))
    lanes = min(_power_of_two(min(_GPU_LANES / patches, memory / 4 / working)), chunk)
    return Sizes(
        min(lanes, 64) if scattered else lanes, min(lanes, 16 if model.delay is not None else 256), chunk
    )


def _steps(problem: Problem) -> float:
    """Roughly the explicit steps that one run is worth."""
    solver, days = problem.solver, problem.outputs.days
    steps = days * (2 if problem.model.delay is not None else 0.5) * ((solver.rtol or 1e-6) / 1e-6) ** -0.2
    steps = max(steps, days / (solver.dt or days), len(problem.outputs.times) / 4)
    return steps * (100 if solver.method == "rodas4" else 1)
