"""Adding up places without counting a repeated row, a subtotal or a total twice."""

import itertools

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables import overlap, words
from dengue_jax.tables.overlap import Place
from dengue_jax.tables.periods import Axis
from dengue_jax.tables.table import Table
from dengue_jax.tables.words import fold, has, is_

_MAX_CELLS = 100_000_000


def label_columns(table: Table, index: np.ndarray, used: set[str]) -> list[str]:
    """The columns that tell apart the rows of one period."""
    periods = index.tolist()
    count = len(set(periods))
    labels = []
    for name, cells in table.cells.items():
        if name in used:
            continue
        if has(f"{words.REMARK}|{words.POPULATION}", name) and not any(
            is_(r"all( cases)?|todos|semua", cell) for cell in set(table.sample(name))
        ):
            continue
        numeric = table.is_numeric(name)
        if numeric and not table.across and not has(f"{words.CODE}|lat|latitude?|lon|longitude?", name):
            continue
        row_number = numeric and count > 1 and len(set(cells)) == len(cells)
        if not row_number and len(set(zip(periods, map(fold, cells), strict=True))) > count:
            labels.append(name)
    return labels


def places_of(table: Table, labels: list[str]) -> tuple[list[Place], np.ndarray]:
    """The places in the file's order, and the number of each row's."""
    keys = list(zip(*(table.cells[name] for name in labels), strict=True)) or [()] * len(table.rows)
    spelled: dict[Place, Place] = {}
    same = {key: spelled.setdefault(tuple(c.casefold() for c in key), key) for key in dict.fromkeys(keys)}
    numbers = {place: number for number, place in enumerate(spelled.values())}
    return list(numbers), np.array([numbers[same[key]] for key in keys])


def by_place(
    table: Table, labels: list[str], axis: Axis, values: np.ndarray, repeats: str | None, counts: bool
) -> tuple[list[Place], np.ndarray]:
    """The places, and their values in each period. Only `counts` may be strata of one place."""
    places, which = places_of(table, labels)
    count = len(axis.edges) - 1
    if len(places) * count > _MAX_CELLS:
        raise InputError(f"{len(places):,} places by {count:,} periods is too many. Narrow it with --where.")
    known = np.flatnonzero(~np.isnan(values))
    cells, firsts, inverse = np.unique((which * count + axis.index)[known], return_index=True, return_inverse=True)
    matrix = np.full((len(places), count), np.nan)
    if repeats == "sum":
        matrix.flat[cells] = np.bincount(inverse, values[known])
        return places, matrix
    first = known[firsts][inverse]
    summary = np.array([any(is_(words.TOTAL, cell) for cell in place) for place in places])[which]
    again = (first != known) & ~summary[known]
    if again.any():
        _check_repeats(table, first[again], known[again], values, repeats == "once", counts)
    matrix[which[known], axis.index[known]] = values[known]
    return places, matrix


def _check_repeats(
    table: Table, first: np.ndarray, again: np.ndarray, values: np.ndarray, once: bool, counts: bool
) -> None:
    """Rows `again` have the period and place of rows `first`. They count once, if they are only copies."""
    strata = "If they are separate cases, and not revisions or totals, give --repeats sum."
    if (values % 1 > 0).any():
        strata = f"If they are weather, give --variable. {strata}"
    hours = 'If they are times of day, name their column, as in --date "date=COLUMN,hour=COLUMN".'
    for at in np.flatnonzero(values[first] != values[again])[:1]:
        one, other = first[at], again[at]
        differ = [name for name, cells in table.cells.items() if cells[one] != cells[other]]
        remedy = f"{strata if counts else hours} Otherwise remove one, or choose with --where."
        kinds = [name for name in differ if len(set(table.cells[name])) <= 4]
        kinds = [name for name in kinds if not has(f"{words.MONTH}|{words.WEEK}|{words.DAY}", name)]
        if len(kinds) == 1 and len(differ) > 1 and len(np.unique(values)) > 4:
            remedy = (
                f'If "{kinds[0]}" tells measures or versions apart, keep one, as in '
                f'--where "{kinds[0]}={table.cells[kinds[0]][one]}". {strata if counts else hours}'
            )
        raise InputError(
            f"rows {table.rows[one]} and {table.rows[other]} give {values[one]:g} and {values[other]:g} for the "
            f"same period and place (they differ in {', '.join(differ[:4])}). {remedy}"
        )
    copies = all(cells[a] == cells[b] for cells in table.cells.values() for a, b in zip(first, again, strict=True))
    many = len(again) > 0.2 * np.isfinite(values).sum()
    single = counts and (values[again] == 1).all()
    if not once and values[again].any() and ((many and not copies) or single):
        raise InputError(
            f"{'many' if many else 'some'} rows share a period and place, as rows {table.rows[first[0]]} and "
            f"{table.rows[again[0]]} do. {strata if counts else hours} If they are copies, give --repeats once."
        )
    rows = sorted({table.rows[at] for at in again})
    remedy = " To add them up, give --repeats sum." * (counts and not once)
    warn(f"Repeated rows are counted once ({len(rows):,}, the first at row {rows[0]}).{remedy}")


def add_up(places: list[Place], matrix: np.ndarray, labels: list[str], apart: bool, quiet: bool) -> np.ndarray:
    """The sum over places in each period, NaN where none has a value. Places said to be `apart` all count."""
    if len(places) == 1:
        return matrix[0]
    total = overlap.totals(places, matrix)
    if apart:
        total = np.array([any(is_("(grand |sub ?)?total", cell) for cell in place) for place in places])
    if total.all():  # with no parts listed, each area's total is its only row
        total = ~total
    if not apart:
        overlap.check_parts_listed(places, matrix, total, labels)
    stated, named = matrix[total], places[int(np.argmax(total))]
    places, matrix = list(itertools.compress(places, ~total)), matrix[~total]
    grand = " ".join(named).strip() if len(stated) == 1 and overlap.is_grand(named, places) else None
    if not apart:
        matrix = overlap.without_parts(places, matrix)
        if (subtotal := overlap.subtotals(places, matrix)).any():
            example = " ".join(places[int(np.argmax(subtotal))])
            warn(f'Subtotals are left out ({subtotal.sum():,}, such as "{example}"). If not, give --places sum.')
        places, matrix = list(itertools.compress(places, ~subtotal)), matrix[~subtotal]
        if not grand:
            overlap.check_apart(places, matrix, labels)
    present = (~np.isnan(matrix)).sum(0)
    summed = np.where(present > 0, np.nansum(matrix, 0), np.nan)
    if len(stated) and not apart:
        theirs = np.fmax.reduce(stated, 0)
        if _use_total(summed, theirs, grand, labels[0]):
            return theirs
        summed = np.where(np.isnan(summed) & bool(grand), theirs, summed)
    if len(matrix) > 1 and not quiet:
        warn(f"The rows for {len(matrix):,} values of {', '.join(labels[:3])} are summed. Choose one with --where.")
        if partial := int(((present > 0) & (present < len(matrix))).sum()):
            warn(f"In {partial:,} periods some of them have no value, so the sum is of the others.")
    return summed


def _use_total(summed: np.ndarray, stated: np.ndarray, grand: str | None, label: str) -> bool:
    """Whether the `grand` total stands in for the sum of the rows. With none, `stated` is the largest total."""
    both = ~np.isnan(stated) & ~np.isnan(summed)
    ours, theirs, single = summed[both].sum(), stated[both].sum(), bool(grand)
    if single and ours > 1.5 * theirs > 0:
        warn(f'The rows add up to {ours:,.0f} and so overlap. The total in "{grand}", {theirs:,.0f}, is used.')
        return True
    if (abs(ours - theirs) if single else theirs - ours) > 0.2 * theirs > 0:
        raise InputError(
            f"its row of totals gives {theirs:,.0f}, but the other rows add up to {ours:,.0f}. Choose rows by "
            f'"{label}" with --where, or remove the totals.'
        )
    if single and not np.allclose(summed[both], stated[both]):
        warn(f"The table's totals ({theirs:,.0f}) differ from the sums of its rows ({ours:,.0f}), which are used.")
    else:
        warn("Rows of totals are left out.")
    return False


def without_totals(members: dict[str, list[int]], matrix: np.ndarray, apart: bool) -> dict[str, list[int]]:
    """The groups that are places in their own right: not unnamed, and not totals of others."""
    names = [name for name in members if not words.is_unnamed(name)]
    for find in () if apart else (overlap.totals, overlap.subtotals):
        if names:
            sums = np.array([np.nansum(matrix[members[name]], 0) for name in names])
            names = list(itertools.compress(names, ~find([(name,) for name in names], sums)))
    if not names:
        raise InputError("--by: that column names no group.")
    if len(names) < len(members):
        warn(f"Totals and rows with no name are left out of the groups ({len(members) - len(names):,}).")
    return {name: members[name] for name in names}
