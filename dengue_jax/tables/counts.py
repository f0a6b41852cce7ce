"""A column as counts of cases: dashes, fractions and negative corrections."""

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables import words
from dengue_jax.tables.choose import Choice
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.table import Table

NEGATIVE = "If it corrects an earlier count, give --negative keep, zero or missing."


def read_counts(choice: Choice, whole: Table, selection: TableOptions) -> np.ndarray:
    """Each row's count. `whole` is the table before any rows were chosen."""
    table, name = choice.table, choice.column
    if selection.unit:
        raise InputError(f'--unit is for weather, but "{choice.label}" is read as cases.')
    if not words.DASHES.isdisjoint(table.cells[name]):
        # Statistical cross-tables write a dash for zero, and so never 0.
        if whole.across is not None and "0" not in whole.cells.get(name, table.cells[name]):
            table = table.replaced(name, words.DASHES, "0")
            warn('A dash is read as no cases, since the table never writes "0". If it is not, give --missing "-".')
        elif selection.gaps != "zero":
            warn("A dash is read as missing. If it means no cases, give --gaps zero.")
    values = table.numbers(name, selection.decimal, whole=True)
    if selection.negative is None:
        coded = np.isin(values, (-99, -999, -9999))
        table.refuse(name, choice.label, coded, ", a negative count. If it means no value, give --negative missing.")
        table.refuse(name, choice.label, values < 0, f", a negative count. {NEGATIVE}")
    table.refuse(name, choice.label, values > 1e10, ", which is too large for a count. Correct it.")
    nines = np.isin(values, (999, 9999, 99999))
    if nines.any() and values[nines].min() > 5 * np.nanmax(values[~nines], initial=0):
        warn(
            f'"{choice.label}" has {values[nines][0]:g}, far above the rest. '
            "If it means no value, give it to --missing."
        )
    if words.has("thousands?|millions?|miles|millones|ribu", choice.label):
        warn(f'"{choice.label}" may not count single cases, and is not multiplied.')
    if (values % 1 > 0).any():
        warn(
            f'"{choice.label}" has fractions, so it may be a rate or an estimate and not a count. '
            "If it is weather, give --variable."
        )
    return values if selection.cumulative == "yes" else settle_negative(values, selection.negative)


def settle_negative(values: np.ndarray, negative: str | None) -> np.ndarray:
    below = values < 0
    if not below.any():
        return values
    if negative is None:
        raise InputError(f"the running total falls by {-values[below][0]:g}. {NEGATIVE}")
    fate = "kept" if negative == "keep" else f"taken as {negative}"
    warn(f"Negative counts are {fate} ({below.sum():,}, adding up to {values[below].sum():g}).")
    return values if negative == "keep" else np.where(below, 0 if negative == "zero" else np.nan, values)
