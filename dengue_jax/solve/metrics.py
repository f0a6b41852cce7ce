"""One run, reduced to the metrics and series that were asked for."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dengue_jax.models.base import Model, per
from dengue_jax.models.state import State
from dengue_jax.solve.outputs import PATCH_METRICS, PREVENTED, Outputs, prevention, untreated
from dengue_jax.solve.precision import in_precision
from dengue_jax.solve.r0 import reproduction_number
from dengue_jax.solve.settings import Solver
from dengue_jax.solve.stepper import ALONE, Manner
from dengue_jax.solve.trajectory import Fork, Midway, trajectory


class Course(NamedTuple):
    """An epidemic so far. It is kept up while solving, which is far cheaper than reducing a series after."""

    peak: Array
    peak_day: Array
    first: Array  # the first and last days above the threshold, or NaN
    last: Array

    @staticmethod
    def before(like: Array) -> "Course":
        return Course(jnp.full_like(like, -jnp.inf), *[jnp.full_like(like, jnp.nan)] * 3)

    def after(self, day: Array, prevalence: Array, threshold: Array) -> "Course":
        higher, above = prevalence > self.peak, prevalence > threshold
        return Course(
            peak=jnp.where(higher, prevalence, self.peak),
            peak_day=jnp.where(higher, day, self.peak_day),
            first=jnp.where(above & jnp.isnan(self.first), day, self.first),
            last=jnp.where(above, day, self.last),
        )

    def metrics(self, days: int, cases: Array, people: Array) -> dict[str, Array]:
        end = jnp.where(self.last < days, self.last + 1, jnp.nan)  # still above on the last day: no end yet
        return {
            "peak": self.peak,
            "peak_day": self.peak_day,
            "total_cases": cases,
            "attack_rate": cases * per(people),
            "start_day": self.first,
            "end_day": end,
            "duration": end - self.first,
        }


class Tally(NamedTuple):
    total: Course
    patches: Course | None
    latest: tuple[Array, Array] | None  # the last two readings of the total


def measure(model: Model, solver: Solver, outputs: Outputs, manner: Manner = ALONE) -> dict[str, Array]:
    """Solve `model`. Returns `status` and each output, which is NaN if the run failed."""
    return measure_from(model, solver, outputs, manner, None)[0]


def measure_from(
    model: Model, solver: Solver, outputs: Outputs, manner: Manner, fork: Fork | None
) -> tuple[dict[str, Array], Midway | None]:
    """`measure`, and the run as it stood at the `fork`."""
    model, outputs = in_precision((model, outputs), solver.precision)
    per_day, stride, asked = outputs.stride.denominator, outputs.stride.numerator, set(outputs.metrics)
    locals_ = model.population(model.start()).astype(solver.precision)
    people = jnp.sum(locals_)
    threshold = 0.01 * people if outputs.threshold is None else outputs.threshold

    def observe(tally: Tally, t: Array, y: State) -> tuple[Tally, dict[str, Array]]:
        readable = y | {"I_h": model.prevalence(y), "incidence": y.cases}
        readable |= {"I_h_total": jnp.sum(readable.I_h)}
        daily = readable.I_h if per_day == 1 else jnp.where(t == jnp.round(t), readable.I_h, jnp.nan)
        return Tally(
            tally.total.after(t, jnp.sum(daily), threshold),
            tally.patches and tally.patches.after(t, daily, outputs.arrival * (1 - 1e-7)),
            tally.latest and (tally.latest[1], jnp.sum(readable.I_h)),
        ), {name: readable[name] for name in outputs.series}

    empty = Tally(
        Course.before(people),
        Course.before(locals_) if asked & PATCH_METRICS.keys() else None,
        (people, people) if "ongoing" in asked else None,
    )
    run = trajectory(model, solver, outputs.days, observe, empty, per_day=per_day, manner=manner, fork=fork)
    if (cases := run.series.get("incidence")) is not None:
        run.series["incidence"] = cases - jnp.concatenate([jnp.zeros_like(cases[:per_day]), cases[:-per_day]])

    metrics = run.tally.total.metrics(outputs.days, jnp.sum(run.final.cases), people)
    if run.tally.patches:
        by_patch = run.tally.patches.metrics(outputs.days, run.final.cases, locals_)
        metrics |= {f"patch_{name}": x for name, x in by_patch.items()} | {
            "arrival_day": by_patch["start_day"]
        }
    if run.tally.latest:
        before, last = run.tally.latest
        metrics["ongoing"] = (last > jnp.maximum(1, 0.01 * metrics["peak"])) | (last > before)
    if asked & PREVENTED:
        bare = Outputs(days=outputs.days, metrics=("total_cases",))
        unsprayed = measure(untreated(model), solver, bare, manner)
        metrics |= prevention(metrics["total_cases"], unsprayed["total_cases"])
    if "R0" in asked:
        metrics["R0"] = reproduction_number(model)

    wanted = {name: metrics[name] for name in outputs.metrics} | {
        n: x[::stride] for n, x in run.series.items()
    }
    masked = {n: jnp.where(run.status == 0, x, jnp.nan).astype(solver.precision) for n, x in wanted.items()}
    return masked | {"status": run.status}, run.midway
