"""From a study's `[sample]` to its draws: made from ranges and distributions, or read from a file."""

import numpy as np

from dengue_jax.core.axis import elements, shape_of
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.study.design import Draws, Listed, Sampled
from dengue_jax.study.files import in_keys, read_table
from dengue_jax.study.inputs import Inputs
from dengue_jax.study.sampling import SOBOL_LIMIT, UnitSample
from dengue_jax.study.schema import Sample
from dengue_jax.tables.columns import Columns
from dengue_jax.tables.headings import spelt
from dengue_jax.tables.numbers import is_number


def draws_of(sample: Sample, inputs: Inputs) -> Draws:
    if sample.file is None:
        assert sample.count is not None
        discrete = inputs.take_ranges(sample.ranges, "[sample]")
        if sample.method == "sobol" and sample.count > SOBOL_LIMIT:
            raise InputError(f"[sample] a design of {sample.count:,} runs is too large; Sobol ends at {SOBOL_LIMIT:,}.")
        return Sampled(
            UnitSample(sample.method, sample.count, len(sample.ranges), sample.seed), sample.ranges, discrete
        )
    with in_keys():
        return _listed(sample, sample.file, inputs)


def _listed(sample: Sample, file: str, inputs: Inputs) -> Listed:
    headings, columns = _headings(sample, inputs), {}
    table = read_table(inputs.study, sample, lambda cell: cell in (headings.values() or inputs.known))
    headings = headings or _own_headings(table, file, inputs)
    for name, heading in headings.items():
        if not sample.columns and name not in inputs.known:
            with_columns = (
                "If it has another name in the model, or is not wanted, list the columns in [sample.columns]."
            )
            try:
                inputs.find(name, file)
            except InputError as error:
                raise InputError(f"{error} {with_columns}") from None
        about = inputs.take(name, file)
        with located(f"{sample.file}:"):
            if (found := table.find(heading)) is None:
                raise InputError(f'it has no column "{heading}", for {name}. {suggest(heading, table.cells)}')
            columns[name] = table.numbers(found)
            about.check(name, columns[name], table.rows)
        inputs.highest[name] = columns[name].max()
    if not columns:
        raise InputError(f"{sample.file} has no column named after a parameter or a state.")
    return Listed(columns)


def _own_headings(table: Columns, file: str, inputs: Inputs) -> dict[str, str]:
    found: dict[str, str] = {}
    for heading, cells in table.cells.items():
        name = spelt(heading, inputs.known)
        if heading.casefold() in ("", "run"):  # the row labels that pandas and R write
            continue
        if name is None and not any(map(is_number, cells)):
            warn(f'{file}: the column "{heading}" has no numbers, and is not used.')
        elif found.setdefault(name or heading, heading) != heading:
            raise InputError(f"{file}: two columns are {name}. List one in --ignore.")
    return found


def _headings(sample: Sample, inputs: Inputs) -> dict[str, str]:
    """The column of each name or element in `columns`."""
    found: dict[str, str] = {}
    for name, entry in sample.columns.items():
        about, headings = inputs.find(name, "[sample.columns]"), np.array(entry, object)
        if not all(isinstance(heading, str) for heading in headings.ravel()):
            raise InputError(f"[sample.columns] {name} takes a column's name, or lists of them of equal length.")
        if headings.shape not in ((), shape_of(about.axes)):
            takes = " x ".join(f"{len(axis)} for {axis.name}" for axis in about.axes) or "one"
            given = " x ".join(map(str, headings.shape))
            raise InputError(f"[sample.columns] {name} has {given} columns, but takes {takes}.")
        for element, heading in elements(name, about.axes if headings.ndim else (), headings):
            if found.setdefault(element, heading) != heading:
                raise InputError(f"[sample.columns] gives {element} two columns. Keep one.")
    return found
