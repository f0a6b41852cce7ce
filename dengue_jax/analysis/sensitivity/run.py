"""A whole sensitivity analysis of a study. Runs pass through a chunk at a time and are not kept."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import xarray as xr

from dengue_jax.analysis.sensitivity.morris import elementary_effects, trajectories
from dengue_jax.analysis.sensitivity.plan import LEADING, Plan
from dengue_jax.analysis.sensitivity.prcc import partial_rank_correlation
from dengue_jax.analysis.sensitivity.screen import Screen
from dengue_jax.analysis.sensitivity.sobol import Saltelli, sobol_indices
from dengue_jax.analysis.sensitivity.sums import GroupSums
from dengue_jax.analysis.sensitivity.table import OutputTable, warn_if_unranked
from dengue_jax.engine.place import Place
from dengue_jax.engine.run import Sweep
from dengue_jax.progress import Progress
from dengue_jax.store.layout import Layout
from dengue_jax.store.results import provenance
from dengue_jax.study.design import Design, Draws, Listed, Rows, Sampled
from dengue_jax.study.forms import Distribution
from dengue_jax.study.sampling import UnitSample, stretch
from dengue_jax.study.source import Study

REFERENCE_VALUES = 8_000_000  # held to rank the runs


def noise_of(rtol: float) -> float:
    """The relative difference between two runs that the solver alone can make."""
    return 10 * rtol


def run_sensitivity(study: Study, plan: Plan, place: Place, progress: Progress) -> xr.Dataset:
    keys, names, count, layout = plan.keys, plan.names, plan.count, Layout(plan.problem)
    scenarios = plan.problem.design.scenarios
    each = {"scenario": len(scenarios)} if scenarios else {}
    table = OutputTable(
        {name: each | v.sizes for name, v in layout.variables.items() if name not in ("status", "ongoing")}
    )
    draws, walks = _draws(plan)
    sweep = Sweep(study, dataclasses.replace(plan.problem, design=Design({}, draws, scenarios)), place)
    if draws is None:
        from dengue_jax.analysis.sensitivity.elasticity import elasticities

        indices = {"elasticity": table.flat(elasticities(plan.problem, names))}
    else:
        screen = Screen(len(names), table.width, noise_of(float(plan.problem.solver.completed(1).rtol)))
        sums, chunks = (GroupSums(count, table.width, keys.seed), (results for _, results in sweep.chunks(progress)))
        if keys.method == "sobol":
            indices = sobol_indices(table.in_groups(chunks, draws.count // count), screen, sums)
        elif keys.method == "morris":
            indices = elementary_effects(table.in_groups(chunks, len(names) + 1), walks, screen, sums)
        else:
            indices = _ranked(table, draws, chunks, screen)
        indices["share_used"] = screen.share_used
        sweep.warn_of_outcomes()
        table.warn_of_gaps(screen)

    result = table.dataset(indices, names, layout.axes())
    if draws is not None:
        warn_if_unranked(result, LEADING[keys.method])
    runs = {"runs": sweep.problem.design.size, "failed": sweep.failed}
    result.attrs = provenance("sensitivity", method=keys.method, count=count, **runs, **sweep.facts(draws is None))
    return result


def _draws(plan: Plan) -> tuple[Draws | None, np.ndarray]:
    keys, size, walks = plan.keys, len(plan.names), np.empty(0)
    if keys.method == "sobol":
        return Saltelli(
            UnitSample("sobol", plan.count, 2 * size, keys.seed), keys.ranges, plan.discrete, keys.second_order
        ), walks
    if keys.method == "prcc":
        return Sampled(UnitSample("lhs", plan.count, size, keys.seed), keys.ranges, plan.discrete), walks
    if keys.method == "morris":
        walks = trajectories(plan.count, size, keys.levels, keys.seed)
        columns = {}
        for (name, span), unit in zip(keys.ranges.items(), walks.reshape(-1, size).T, strict=True):
            if isinstance(span, Distribution):  # whose ends may be infinite, so each level is the middle of its share
                unit = (unit * (keys.levels - 1) + 0.5) / keys.levels
            columns[name] = stretch(unit, span, name in plan.discrete)
        return Listed(columns), walks
    return None, walks


def _ranked(table: OutputTable, draws: Draws, chunks: Iterator[Rows], screen: Screen) -> Rows:
    """The first runs of a Latin hypercube are a random sample of it, so they serve to rank the rest."""

    def blocks() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        done = 0
        for outputs in map(table.flat, chunks):
            yield np.column_stack(list(draws.rows(done, done + len(outputs)).values())), outputs
            done += len(outputs)

    rest, first = blocks(), []
    for block in rest:
        first.append(block)
        if sum(outputs.size for _, outputs in first) > REFERENCE_VALUES:
            break
    reference = np.vstack([x for x, _ in first]), np.vstack([y for _, y in first])
    return partial_rank_correlation(reference, (block for part in ([reference], rest) for block in part), screen)
