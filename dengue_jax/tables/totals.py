"""Adding up places without counting a repeated row, a subtotal or a total twice."""

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables import words
from dengue_jax.tables.table import Table
from dengue_jax.tables.words import fold, has, is_

Place = tuple[str, ...]
_MAX_CELLS = 100_000_000


def label_columns(table: Table, index: np.ndarray, used: set[str]) -> list[str]:
    """The columns that tell apart the rows of one period."""
    periods = index.tolist()
    count = len(set(periods))
    labels = []
    for name, cells in table.cells.items():
        if name in used or has(words.REMARK, name) or has(words.POPULATION, name):
            continue
        numeric = table.is_numeric(name)
        if numeric and not table.across and not has(words.CODE, name):
            continue
        row_number = numeric and count > 1 and len(set(cells)) == len(cells)
        if not row_number and len(set(zip(periods, map(fold, cells), strict=True))) > count:
            labels.append(name)
    return labels


def check_one_subject(table: Table, used: set[str]) -> None:
    """Places can be added up; diseases and measures cannot."""
    for name in (name for name in table.cells if name not in used and not has(words.REMARK, name)):
        values = list({fold(cell): cell for cell in dict.fromkeys(table.cells[name]) if cell}.values())
        if len(values) < 2 or table.is_numeric(name):
            continue
        dengue = [value for value in values[:500] if has("dengue|dbd", value)]
        deaths = any(is_("deaths?|obitos|muertes|meninggal|kematian", value) for value in values[:500])
        nested = all(
            has(stage, " ".join(values[:20])) for stage in (r"confirm\w+", r"(suspe|sospe|notifi)\w+")
        )
        if (
            has(f"{words.DISEASE}|{words.VARIABLE}", name)
            or nested
            or deaths
            or 0 < len(dengue) < len(values)
        ):
            listed = ", ".join(list(dict.fromkeys(dengue + values))[:6])
            raise InputError(
                f'"{name}" has {len(values)} values that cannot be added up ({listed}). '
                f'Choose with --where "{name}={(dengue or values)[0]}".'
            )


def by_place(
    table: Table, labels: list[str], index: np.ndarray, values: np.ndarray, count: int
) -> tuple[list[Place], np.ndarray]:
    """The places in the file's order, and their values in each of `count` periods."""
    keys = list(zip(*(table.cells[name] for name in labels), strict=True)) or [()] * len(index)
    spelled: dict[Place, Place] = {}
    same = {key: spelled.setdefault(tuple(c.casefold() for c in key), key) for key in dict.fromkeys(keys)}
    numbers = {place: number for number, place in enumerate(spelled.values())}
    if len(numbers) * count > _MAX_CELLS:
        raise InputError(f"{len(numbers):,} places by {count:,} periods is too many. Narrow it with --where.")
    which = np.array([numbers[same[key]] for key in keys])
    summary = np.array([_is_total(place) for place in numbers])[which]
    known = np.flatnonzero(~np.isnan(values))
    _, firsts, inverse = np.unique((which * count + index)[known], return_index=True, return_inverse=True)
    first = known[firsts][inverse]
    again = (first != known) & ~summary[known]
    for at in np.flatnonzero(again & (values[first] != values[known]))[:1]:
        one, other = first[at], known[at]
        differ = [name for name, cells in table.cells.items() if cells[one] != cells[other]]
        raise InputError(
            f"rows {table.rows[one]} and {table.rows[other]} give {values[one]:g} and {values[other]:g} for the "
            f"same period and place (they differ in {', '.join(differ[:4])}). Remove one, or choose with --where."
        )
    if again.mean() > 0.2 and any(
        cells[a] != cells[b] for cells in table.cells.values() for a, b in zip(first, known, strict=True)
    ):
        at = np.argmax(again)
        raise InputError(
            f"many rows share a period and place, as rows {table.rows[first[at]]} and {table.rows[known[at]]} "
            "do. Give one count for each, or choose with --where."
        )
    if again.any():
        repeats = sorted({table.rows[at] for at in known[again]})
        warn(f"Repeated rows are counted once ({len(repeats):,}, the first at row {repeats[0]}).")
    matrix = np.full((len(numbers), count), np.nan)
    matrix[which[known], index[known]] = values[known]
    return list(numbers), matrix


def _is_total(place: Place) -> bool:
    return any(is_(words.TOTAL, cell) for cell in place)


def add_up(places: list[Place], matrix: np.ndarray, labels: list[str], quiet: bool = False) -> np.ndarray:
    """The sum over places in each period, NaN where none has a value."""
    if len(places) == 1:
        return matrix[0]
    total = np.array([_is_total(place) for place in places])
    if total.all():  # with no parts listed, each area's total is its only row
        total = ~total
    stated = np.fmax.reduce(matrix[total], 0) if total.any() else None
    places, matrix = [place for place, skip in zip(places, total, strict=True) if not skip], matrix[~total]
    matrix = _without_parts(places, matrix)
    subtotal = _indented_under(places)
    if not subtotal.any():
        subtotal = _sums_of_neighbours(np.nan_to_num(matrix))
    if subtotal.any():
        example = " ".join(places[int(np.argmax(subtotal))])
        warn(f'Subtotals are left out ({subtotal.sum():,}, such as "{example}").')
    matrix = matrix[~subtotal]
    present = (~np.isnan(matrix)).sum(0)
    summed = np.where(present > 0, np.nansum(matrix, 0), np.nan)
    if len(matrix) > 1 and not quiet:
        warn(
            f"The rows for {len(matrix):,} values of {', '.join(labels[:3])} are summed. Choose one with --where."
        )
        if partial := int(((present > 0) & (present < len(matrix))).sum()):
            warn(f"In {partial:,} periods some of them have no value, so the sum is of the others.")
    if stated is None:
        return summed
    both = ~np.isnan(stated) & ~np.isnan(summed)
    ours, theirs = summed[both].sum(), stated[both].sum()
    if total.sum() == 1 and ours > 1.5 * theirs > 0:
        warn(f"The rows add up to {ours:,.0f} and so overlap. The table's own total, {theirs:,.0f}, is used.")
        return stated
    if total.sum() == 1 and abs(ours - theirs) > 0.2 * theirs > 0:
        raise InputError(
            f"its row of totals gives {theirs:,.0f}, but the other rows add up to {ours:,.0f}. Choose rows by "
            f'"{labels[0]}" with --where, or remove the totals.'
        )
    if total.sum() == 1 and not np.allclose(summed[both], stated[both]):
        warn(
            f"The table's totals ({theirs:,.0f}) differ from the sums of its rows ({ours:,.0f}), which are used."
        )
    else:
        warn("Rows of totals are left out.")
    return np.where(np.isnan(summed) & (total.sum() == 1), stated, summed)


def _without_parts(places: list[Place], matrix: np.ndarray) -> np.ndarray:
    """Where a province has a row of its own, with the district left empty, drop its districts in that period."""
    blank = np.array([[words.is_missing(cell) for cell in place] for place in places])
    if not blank.any():
        return matrix
    cells, kept = np.array(places), matrix.copy()
    for whole in np.flatnonzero(blank.any(1)):
        depth = int(np.argmax(blank[whole]))
        parts = (cells[:, :depth] == cells[whole, :depth]).all(1) & ~blank[:, depth]
        overlap = parts[:, None] & ~np.isnan(matrix[whole]) & ~np.isnan(matrix)
        shared = overlap.any(0)
        # A row of unknown place is small beside the others; an area's own row is not.
        own = matrix[whole, shared].sum()
        if shared.any() and own >= max(np.where(overlap, matrix, 0).sum(1).max(), matrix[overlap].sum() / 2):
            kept[overlap] = np.nan
            warn("Where an area has a row of its own, the rows of its parts are not added to it.")
    return kept


def _indented_under(places: list[Place]) -> np.ndarray:
    """The rows that have indented rows under them."""
    indents = [
        max((len(cell) - len(cell.lstrip("-.>·…")) for cell in place if fold(cell)), default=0)
        for place in places
    ]
    return np.diff(indents, append=0) > 0


def _sums_of_neighbours(matrix: np.ndarray) -> np.ndarray:
    """The rows that equal, in every period, the sum of all others or of a run just below or above them."""
    found = np.zeros(len(matrix), bool)
    sizes = matrix.sum(1)
    running = np.concatenate([[0], sizes.cumsum()])
    # Small counts match by chance, so a subtotal must be of some size and spread.
    for row in np.flatnonzero((sizes >= 20) & ((matrix > 0).sum(1) >= min(3, matrix.shape[1]))):
        stop = np.searchsorted(running, running[row + 1] + sizes[row] - 1e-6)
        start = np.searchsorted(running, running[row] - sizes[row] + 1e-6) - 1
        runs = [matrix[row + 1 : stop], matrix[max(start, 0) : row]]
        if np.isclose(2 * sizes[row], running[-1]):
            runs.append(np.delete(matrix, row, 0))
        found[row] = any(run.any(1).sum() > 1 and np.allclose(run.sum(0), matrix[row]) for run in runs)
    rest = np.flatnonzero(~found)
    if found.any() and len(rest) > 2:  # a grand total shows once the subtotals are gone
        found[rest] = _sums_of_neighbours(matrix[rest])
    return found


def without_totals(members: dict[str, list[int]], matrix: np.ndarray) -> dict[str, list[int]]:
    """The groups that are places in their own right: not unnamed, and not totals of others."""
    names = [name for name in members if not words.is_missing(name) and not _is_total((name,))]
    if not names:
        raise InputError("--by: that column names no group.")
    subtotal = _indented_under([(name,) for name in names])
    if not subtotal.any():
        subtotal = _sums_of_neighbours(np.array([np.nansum(matrix[members[name]], 0) for name in names]))
    kept = {name: members[name] for name, skip in zip(names, subtotal, strict=True) if not skip}
    if len(kept) < len(members):
        warn(f"Totals and rows with no name are left out of the groups ({len(members) - len(kept):,}).")
    return kept
