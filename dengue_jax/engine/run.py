"""A problem made ready to run, and its chunks as they are solved."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from dengue_jax.compose.forcing import fit_of
from dengue_jax.engine.place import Place
from dengue_jax.engine.preflight import check_problem
from dengue_jax.engine.sharing import find_sharing, with_early_ends
from dengue_jax.engine.sizes import choose_sizes
from dengue_jax.errors import located, warn
from dengue_jax.progress import Progress, no_progress
from dengue_jax.solve.observers.r0 import NO_R0
from dengue_jax.solve.observers.treatment import Prevention
from dengue_jax.solve.settings import Status
from dengue_jax.store.layout import Layout
from dengue_jax.study.design import Chunk, Rows
from dengue_jax.study.problem import Problem
from dengue_jax.study.source import Study


class Sweep:
    """Making one imports JAX and checks the model. `also` are names that the caller adds to the design's."""

    def __init__(self, study: Study, problem: Problem, place: Place, also: Sequence[str] = ()) -> None:
        self.study, self.problem, self.place, self.layout = study, problem, place, Layout(problem)
        self.statuses, self.ongoing, self.twinless, self.without_r0 = np.zeros(len(Status), int), 0, 0, 0

        profile = place.profile
        place.start_jax()
        with located(f"{study.name}:"):
            check_problem(problem, also)
        self.sizes = choose_sizes(problem, self.layout.replicate_bytes, profile, also, find_sharing(problem, also))
        self.starts = range(0, problem.design.size, self.sizes.chunk)
        self.engine = place.engine(with_early_ends(problem, also), self.sizes)

    def length(self, start: int) -> int:
        return min(self.sizes.chunk, self.problem.design.size - start)

    def solve(self, starts: Sequence[int], progress: Progress = no_progress) -> Iterator[tuple[int, Rows]]:
        """The outputs of the chunks that begin at `starts`, in order."""
        design = self.problem.design
        chunks = (self._rows(start, self.length(start)) for start in starts)
        with progress(design.size, "runs", design.size - sum(map(self.length, starts))) as advance:
            for results, start in zip(self.engine.solve_all(chunks), starts, strict=True):
                advance(self.length(start))
                yield start, results

    def _rows(self, start: int, length: int) -> Chunk:
        design = self.problem.design
        first, count = start // design.runs_a_row, -(-length // design.runs_a_row)
        return design.rows(first, first + count), count

    def chunks(self, progress: Progress = no_progress) -> Iterator[tuple[int, Rows]]:
        """Every chunk, with its outcomes counted."""
        return self.counted(self.solve(self.starts, progress))

    def counted(self, chunks: Iterable[tuple[int, Rows]]) -> Iterator[tuple[int, Rows]]:
        for start, results in chunks:
            self.statuses += np.bincount(results["status"], minlength=len(Status))
            if compared := frozenset(Prevention.metrics).intersection(results):
                self.twinless += int((np.isnan(results[min(compared)]) & (results["status"] == 0)).sum())
            if "R0" in results:
                self.without_r0 += int((np.isnan(results["R0"]) & (results["status"] == 0)).sum())
            treated = results[min(compared)] != 0 if compared else True
            self.ongoing += round(np.nansum(results.get("ongoing", 0) * treated) * (self.problem.summarised or 1))
            yield start, results

    @property
    def failed(self) -> int:
        return int(self.statuses[1:].sum())

    def warn_of_outcomes(self) -> None:
        runs, longer = self.problem.design.size, "ahead in [fitted]" if fit_of(self.problem.system) else "days"
        for status in Status:
            if status and self.statuses[status]:
                warn(f"{self.statuses[status]:,} of {runs:,} runs failed ({status.name}): {status.remedy}.")
        if self.without_r0:
            warn(f"R0 is missing in {self.without_r0:,} of {runs:,} runs: {NO_R0}")
        if self.twinless:
            warn(f"{self.twinless:,} runs fail when not treated, so what is prevented in them is missing.")
        if self.ongoing:
            runs *= self.problem.summarised or 1
            warn(
                f"in {self.ongoing:,} of {runs:,} runs the epidemic is still going on the last day, so cases "
                f"that were only postponed look prevented. Raise {longer}; `ongoing` marks these runs."
            )

    def route(self) -> dict[str, str]:
        """Which engine solves the runs, and why."""
        return self.engine.route(*self._first_chunk)

    @functools.cached_property
    def _first_chunk(self) -> Chunk:
        return self._rows(0, min(self.length(0), 256))

    def facts(self, derivatives: bool = False) -> dict[str, Any]:
        """What a result says of how it was made, from runs or from their `derivatives`."""
        days, profile = self.problem.outputs.days, self.place.profile
        solver = dataclasses.asdict(self.problem.solver.completed(self.problem.span))  # type: ignore[call-overload]
        keys, fit = self.study.keys.stochastic, fit_of(self.problem.system)
        device = f"{profile.count} x {profile.kind}"
        return {
            "study": self.study.text,
            "model": self.study.keys.model,
            "days": days,
            **({"burn_in": burn_in} if (burn_in := self.problem.span - days) else {}),
            **({"replicates": keys.replicates, "outbreak": keys.outbreak, "keep": keys.keep} if keys else {}),
            **({} if self.problem.start is None else {"start": str(self.problem.start)}),
            **({"counted_days": fit.counted, "reporting": fit.reporting or 1.0} if fit else {}),
            "solver": solver,
            "device": device,
            **({"engine": "xla", "engine_reason": "it takes all derivatives"} if derivatives else self.route()),
        }
