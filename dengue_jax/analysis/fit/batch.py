"""Runs many searches side by side: several series, or several starts, in each vmapped solve."""

import dataclasses
from collections.abc import Generator, Mapping, Sequence

import jax
import numpy as np

from dengue_jax.analysis.fit.counts import Counts
from dengue_jax.analysis.fit.newton import Estimate, Evaluation, search
from dengue_jax.analysis.fit.predictor import Predictor, run_program
from dengue_jax.analysis.fit.terms import Constant, Curve, RainDriven
from dengue_jax.core.axis import array_name
from dengue_jax.errors import InputError

_JACOBIAN_VALUES = 2e7  # held at once, over all the searches of a batch
_LAGS = (10, 25, 45, 70, 100)
Search = Generator[np.ndarray, Evaluation, Estimate | None]


@dataclasses.dataclass(frozen=True)
class Task:
    """One series: its counts, the model's `fixed` values for it, and the values that fitted ones start from."""

    counts: Counts
    fixed: Mapping[str, float]
    guesses: Mapping[str, float]


def estimate_all(predictor: Predictor, tasks: Sequence[Task]) -> list[Estimate]:
    """The best estimate of each task, over its starts."""
    starts = _count_starts(predictor)
    jobs = [(task, start) for task in tasks for start in range(starts)]
    width = int(np.clip(_JACOBIAN_VALUES // (predictor.days * sum(predictor.widths)), 1, min(len(jobs), 16)))
    found = _side_by_side(predictor, [(_fit(predictor, *job), job[0].fixed) for job in jobs], width)
    best = []
    for index in range(len(tasks)):
        estimates = [estimate for estimate in found[index * starts : (index + 1) * starts] if estimate]
        if not estimates:
            raise InputError("the model cannot be solved at its starting values. Check them with `dengue-jax sweep`.")
        best.append(max(estimates, key=lambda estimate: estimate.log_posterior + estimate.converged))
    return best


def _count_starts(predictor: Predictor) -> int:
    """A free curve can reach the data from anywhere. A rigid model can have several modes."""
    if any(isinstance(term, RainDriven) for term in predictor.terms):
        return len(_LAGS)
    return 1 if any(isinstance(term, Curve) for term in predictor.terms) else 3


def _fit(predictor: Predictor, task: Task, number: int) -> Search:
    """Move the guesses to where the model gives about the observed counts, and search from there."""
    guesses, counts = dict(task.guesses), task.counts
    varying = [term for term in predictor.terms if not isinstance(term, Constant) and term.link.name == "log"]
    seeds = [term.name for term in predictor.terms if array_name(term.name) in predictor.model.infected]
    for name in seeds:
        guesses[name] = min(guesses[name], 1.0)

    # Over years, any R but 1 gives nothing or everyone, and no slope to follow.
    for _ in range(2 if varying else 0):
        at = yield predictor.start(guesses)
        if "R_eff" in at.outputs and np.isfinite(at.outputs["R_eff"][0]):
            block = predictor.blocks(at.jacobians["R_eff"][0])[predictor.terms.index(varying[0])]
            level = varying[0].start(np.exp(1)) - varying[0].start(1)
            if abs(elasticity := block @ level) > 0.2:
                guesses[varying[0].name] *= np.exp(np.clip(-at.outputs["R_eff"][0] / elasticity, -5, 5))
    if seeds and varying:
        at = yield predictor.start(guesses)
        factor = (counts.values[counts.used].sum() + 0.5) / np.exp(at.outputs["fitted"][counts.used]).sum()
        guesses |= {name: guesses[name] * np.clip(np.nan_to_num(factor, nan=1), 1e-3, 1e6) for name in seeds}
    else:
        guesses |= {name: task.guesses[name] for name in seeds}

    centre = predictor.start(guesses)
    start = centre.copy()
    for term, block in zip(predictor.terms, predictor.blocks(start), strict=False):
        if isinstance(term, RainDriven):
            block[:] = term.start(guesses[term.name], _LAGS[number])
        elif isinstance(term, Constant):
            block += (0, -0.7, 0.7, 0, 0)[number]
    return (yield from search(counts, predictor.prior(), centre, start))


def _side_by_side(
    predictor: Predictor, jobs: Sequence[tuple[Search, Mapping[str, float]]], width: int
) -> list[Estimate | None]:
    """Drive the searches, `width` at a time; one that ends makes room for the next."""
    results: list[Estimate | None] = [None] * len(jobs)
    waiting, asking = list(range(len(jobs))), dict[int, np.ndarray]()
    while waiting or asking:
        while waiting and len(asking) < width:
            index = waiting.pop(0)
            asking[index] = next(jobs[index][0])
        lanes = np.resize(list(asking), width)
        inputs = [(asking[index], {name: np.float64(x) for name, x in jobs[index][1].items()}) for index in lanes]
        answers = run_program("with_jacobian", predictor, *jax.tree.map(lambda *x: np.stack(x), *inputs))
        for lane, index in enumerate(list(asking)):
            try:
                asking[index] = jobs[index][0].send(Evaluation(*jax.tree.map(lambda x, n=lane: x[n].copy(), answers)))
            except StopIteration as ended:
                results[index] = ended.value
                del asking[index]
    return results
