"""One run, reduced to the metrics and series that were asked for."""

from collections.abc import Collection
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dengue_jax.compose.fitted import fit_of
from dengue_jax.compose.interventions import untreated
from dengue_jax.compose.prices import prices_of, spent
from dengue_jax.core.axis import expand_like, shape_of
from dengue_jax.core.model import Model, per
from dengue_jax.core.state import State
from dengue_jax.solve.outputs import (
    PATCH_METRICS,
    PREVENTED,
    Outputs,
    Summary,
    about_metric,
    known_series,
    prevention,
    readouts,
    summary_of,
    valued_metrics,
)
from dengue_jax.solve.settings import Solver, in_precision
from dengue_jax.solve.stepping.burn_in import burn_in
from dengue_jax.solve.stepping.lanes import SINGLE_RUN, SolveMode
from dengue_jax.solve.stepping.stepper import BurnInState
from dengue_jax.solve.stepping.trajectory import Fork, Snapshot, trajectory
from dengue_jax.solve.stochastic.replicate import infected, replicate, rounded
from dengue_jax.solve.stochastic.variates import event_count
from dengue_jax.solve.thresholds.r0 import reproduction_number
from dengue_jax.tracing.dependence import reads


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
    summaries: dict[str, Array]
    spent: dict[str, tuple[Array, Array]]  # costs and DALYs so far: as they came, and discounted
    lingering: Any  # with chance, the last day with anyone infected


def _summed(summary: Summary, so_far: Array, t: Array, value: Array, days: int) -> Array:
    """`so_far`, after reading `value` at `t`."""
    first, last = summary.first, days if summary.last is None else summary.last
    within = (t == jnp.round(t)) & (first <= t) & (t <= last)
    if summary.how == "peak":
        return jnp.where(within & ((value > so_far) | (t == first)), value, so_far)
    if summary.how == "sum":
        return so_far + jnp.where(within, value, 0)
    before = jnp.where(t == first, value, 0) if summary.how == "total" and first else 0
    return so_far + jnp.where(t == last, value, 0) - before


def _discounted(model: Model, days: int, so_far: dict[str, tuple[Array, Array]], t: Array, y: State) -> dict[str, Any]:
    """`so_far`, after reading the counters at `t`. What a day adds is discounted from the middle of that day."""
    if not so_far or (priced := prices_of(model)) is None:
        return {}
    today = fit.counted if (fit := fit_of(model)) and days > fit.counted else 0  # when plans are decided
    factor, now = ((1 + priced.discount_rate) ** (-jnp.maximum(jnp.ceil(t) - today - 0.5, 0) / 365), spent(model, t, y))
    return {name: (now[name], worth + factor * (now[name] - then)) for name, (then, worth) in so_far.items()}


def _readings(model: Model, t: Array, y: State, names: Collection[str]) -> State:
    """The value of each of the series `names`."""
    found = dict(y) | {"incidence": y.cases, "I_h_total": jnp.sum(infectious := _infectious(model, y))}
    found |= {} if "I_h" in model._axes else {"I_h": infectious}
    for name in (name for name in readouts(model) if name in names):
        value = model.piece(t).per_patch(lambda model, y, name=name: getattr(model, name)(y), y)  # type: ignore[misc]
        found[name] = jnp.asarray(value, t.dtype)
    return State({name: found[name] for name in names})


def _infectious(model: Model, y: State) -> Array:
    return model._total(model.prevalence(y))


def _over_patches(model: Model, y: State, name: str, value: Array) -> Array:
    """The sum; or, of something with no unit, the mean over the people."""
    if model.patches is None or name == "I_h_total":
        return value
    if known_series(model)[name].unit != "1":
        return value.sum(0)
    people = model.population(y)
    return jnp.where(expand_like(people, value) > 0, value * expand_like(people, value), 0).sum(0) * per(people.sum())


def measure(
    model: Model,
    solver: Solver,
    outputs: Outputs,
    mode: SolveMode = SINGLE_RUN,
    burn_in_state: BurnInState | None = None,
) -> dict[str, Array]:
    """Solve `model`, from any `burn_in_state`. Returns `status` and each output, NaN if the run failed."""
    return measure_from(model, solver, outputs, mode, burn_in_state, None)[0]


def measure_from(
    model: Model,
    solver: Solver,
    outputs: Outputs,
    mode: SolveMode,
    burn_in_state: BurnInState | None,
    fork: Fork | None,
) -> tuple[dict[str, Array], Snapshot | None]:
    """`measure`, and the run as it stood at the `fork`."""
    model, outputs = in_precision((model, outputs), solver.precision)
    if prices_of(model):  # a round on the last day could do nothing, and would be paid for
        model = model._with_base(_last_day=outputs.days)
    per_day, stride, asked = outputs.stride.denominator, outputs.stride.numerator, set(outputs.metrics)
    solver = solver.completed(outputs.days + model.base._burn_in.days)
    if burn_in_state is None and model.base._burn_in.days:
        burn_in_state = burn_in(model, solver, mode)
    start = in_precision(burn_in_state.y if burn_in_state else model.start(), solver.precision)
    start = rounded(model, start, chance) if (chance := outputs.stochastic) else start
    locals_ = model._total(model.population(start)).astype(solver.precision)
    people = jnp.sum(locals_)
    threshold = 0.01 * people if outputs.threshold is None else outputs.threshold

    summaries = {name: found for name in outputs.metrics if (found := summary_of(model, name))}
    end = jnp.asarray(outputs.days, solver.precision)

    def summarised(t: Array, y: State, at_end: bool = False) -> dict[str, Array]:
        due = {name: x.series for name, x in summaries.items() if x.at_end == at_end}
        values = _readings(model, t, y, due.values())
        return {name: _over_patches(model, y, series, values[series]) for name, series in due.items()}

    def observe(tally: Tally, t: Array, y: State) -> tuple[Tally, dict[str, Array]]:
        infectious = _infectious(model, y)
        daily = infectious if per_day == 1 else jnp.where(t == jnp.round(t), infectious, jnp.nan)
        return Tally(
            tally.total.after(t, jnp.sum(daily), threshold),
            tally.patches and tally.patches.after(t, daily, outputs.arrival * (1 - 1e-7)),
            tally.latest and (tally.latest[1], jnp.sum(infectious)),
            {n: _summed(summaries[n], tally.summaries[n], t, x, outputs.days) for n, x in summarised(t, y).items()},
            _discounted(model, outputs.days, tally.spent, t, y),
            chance and jnp.where(infected(model, y) >= 0.5, jnp.floor(t), tally.lingering),
        ), dict(_readings(model, t, y, outputs.series))

    empty = Tally(
        Course.before(people),
        Course.before(locals_) if asked & PATCH_METRICS.keys() else None,
        (people, people) if "ongoing" in asked else None,
        {n: jnp.zeros(shape_of(about_metric(model, n).axes), end.dtype) for n, x in summaries.items() if not x.at_end},
        {name: (0 * end, 0 * end) for name in valued_metrics(model) if name in asked},
        chance and 0 * end - 1,
    )
    late = [name for name, read in reads(lambda y: summarised(end, y, True), start).items() if read]
    how: dict[str, Any] = {"per_day": per_day, "mode": mode, "wanted": [*late, "cases"]}
    if chance:
        brief = not (outputs.series or empty.summaries or empty.spent)
        run = replicate(model, solver, chance, start, outputs.days, observe, empty, brief=brief, **how)
        run = (
            run._replace(status=jnp.where(burn_in_state.status > 0, burn_in_state.status, run.status))
            if burn_in_state
            else run
        )
    else:
        run = trajectory(model, solver, outputs.days, observe, empty, fork=fork, burn_in_state=burn_in_state, **how)
    if (cases := run.series.get("incidence")) is not None:
        run.series["incidence"] = cases - jnp.concatenate([jnp.zeros_like(cases[:per_day]), cases[:-per_day]])

    metrics = run.tally.total.metrics(outputs.days, jnp.sum(run.final.cases), people) | run.tally.summaries
    metrics |= summarised(end, run.final, True) | {name: x[1] for name, x in run.tally.spent.items()}
    if (fit := fit_of(model)) and fit.reporting is not None:
        metrics.setdefault("total_reported", fit.reporting * metrics["total_cases"])
        if "reported_ahead" in asked:
            factor, quantile = jnp.asarray(fit.of_draw(fit.noise), "float64")
            mean = jnp.maximum(fit.reporting * metrics["reported_ahead"] * factor, 0)
            metrics["reported_ahead"] = event_count(quantile, mean, 0 * mean, None)
    if chance:
        metrics["outbreak"] = metrics["total_cases"] > chance.outbreak
        metrics["extinction_day"] = jnp.where(run.tally.lingering < outputs.days, run.tally.lingering + 1, jnp.nan)
    if run.tally.patches:
        by_patch = run.tally.patches.metrics(outputs.days, run.final.cases, locals_)
        metrics |= {f"patch_{name}": x for name, x in by_patch.items()} | {"arrival_day": by_patch["start_day"]}
    if run.tally.latest:
        before, last = run.tally.latest
        metrics["ongoing"] = (last > jnp.maximum(1, 0.01 * metrics["peak"])) | (last > before)
    if asked & PREVENTED:
        bare = Outputs(days=outputs.days, metrics=("total_cases",), stochastic=chance)
        without = measure(untreated(model), solver, bare, mode, burn_in_state)
        metrics |= prevention(model, metrics["total_cases"], without["total_cases"])
    if "R0" in asked:
        metrics["R0"] = reproduction_number(model)

    wanted = {name: metrics[name] for name in outputs.metrics} | {n: x[::stride] for n, x in run.series.items()}
    masked = {n: jnp.where(run.status == 0, x, jnp.nan).astype(solver.precision) for n, x in wanted.items()}
    return masked | {"status": run.status}, run.midway
