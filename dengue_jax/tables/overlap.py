"""Places that contain other places: proved by their sums, or only suspected."""

import itertools
import re
from collections import Counter

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.tables import nesting, words
from dengue_jax.tables.words import fold, has, is_

Place = tuple[str, ...]
_SIDE = r"((the|north|south|east|west|central|latin|middle|sub saharan)(ern)? )*"
_REGION = (
    rf"(?!south africa$){_SIDE}(africa|americas?|asia|europe|oceania|caribbean|pacific|mediterranean)n?"
    r"( region| and .*)?|.*\b(who|wb|un|subregion|income|sdi|oecd|g7|g20|european union|region of the americas)\b.+"
    r"|.*\b(who|wb|subregion|income|sdi|oecd|g7|g20|european union|the americas|las americas)"
)


def _finest(places: list[Place]) -> int:
    """The label that tells most places apart, by name rather than by number."""
    columns = list(zip(*places, strict=True))
    return max(range(len(columns)), key=lambda i: len({c for c in columns[i] if re.search(r"[^\W\d]", c)}))


def _groups(places: list[Place], label: int) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for row, place in enumerate(places):
        groups.setdefault(place[label], []).append(row)
    return groups


def totals(places: list[Place], matrix: np.ndarray) -> np.ndarray:
    """The rows that are named as totals. "World" or "National" is one only if no other row is larger."""
    found = np.array([any(is_(words.TOTAL, cell) for cell in place) for place in places])
    found &= ~_undivided(places, found)
    if places[0]:
        finest, sizes = _finest(places), np.nansum(matrix, 1)
        whole = np.array([is_(words.WHOLE, place[finest]) for place in places])
        if whole.any() and sizes[whole].max() >= sizes.max():
            found |= whole
    return found


def _undivided(places: list[Place], total: np.ndarray) -> np.ndarray:
    """The totals that stand alone, such as a place with only "both sexes" where others have each sex too."""
    alone = np.zeros(len(places), bool)
    for label in range(len(places[0])) if total.sum() > 1 else ():
        rests = [place[:label] + place[label + 1 :] for place in places]
        sizes = Counter(rests)
        rows = [row for row in np.flatnonzero(total) if is_(words.TOTAL, places[row][label])]
        divided = {places[row][label] for row in rows if sizes[rests[row]] > 1}
        for row in (row for row in rows if sizes[rests[row]] == 1 and places[row][label] in divided):
            alone[row] = not any(words.is_unnamed(cell) or is_(words.TOTAL, cell) for cell in rests[row])
    return alone


def check_parts_listed(places: list[Place], matrix: np.ndarray, total: np.ndarray, labels: list[str]) -> None:
    """Ask if each place has a total, such as of both sexes, and only some of the parts that make it up."""
    for label in range(len(labels)):
        rests = [place[:label] + place[label + 1 :] for place in places]
        wholes = {rests[row]: row for row in np.flatnonzero(total) if is_(words.TOTAL, places[row][label])}
        parts = [row for row in np.flatnonzero(~total) if rests[row] in wholes]
        rows = sorted({wholes[rests[row]] for row in parts})
        known = np.isfinite(matrix[parts]).any(0)
        ours, theirs = np.nansum(matrix[parts]), np.nansum(matrix[rows][:, known])
        if len(rows) > 1 and ours < 0.8 * theirs:
            name = places[rows[0]][label]
            raise InputError(
                f'the rows with {labels[label]} = "{name}" give {theirs:,.0f}, but their parts add up to '
                f'{ours:,.0f}. Choose one kind, as in --where "{labels[label]}={name}".'
            )


def is_grand(total: Place, parts: list[Place]) -> bool:
    """Whether a total is of all the parts, and not only of those that share one of its labels."""
    return not any(
        0 < sum(part[label] == cell for part in parts) < len(parts)
        for label, cell in enumerate(total)
        if not words.is_unnamed(cell) and not is_(words.TOTAL, cell)
    )


def without_parts(places: list[Place], matrix: np.ndarray) -> np.ndarray:
    """Where a province has a row of its own, with the district left empty, drop its districts in that period."""
    blank = np.array([[words.is_unnamed(cell) for cell in place] for place in places])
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


def subtotals(places: list[Place], matrix: np.ndarray) -> np.ndarray:
    """The rows that have indented rows under them, or that are sums of other rows in every period."""
    indents = [
        max((len(cell) - len(cell.lstrip("-.>·…")) for cell in place if fold(cell)), default=0) for place in places
    ]
    if (indented := np.diff(indents, append=0) > 0).any():
        return indented
    matrix = np.nan_to_num(matrix)
    found = _sums(places, matrix)
    periods = matrix.any(0).sum()
    if periods > 2 or matrix[found].sum() >= 0.9 * matrix[~found].sum():
        return found
    # Over one or two periods small rows match by chance, unless between them they cover the table.
    return found & (matrix.sum(1) ** periods >= 200 * len(matrix))


def _sums(places: list[Place], matrix: np.ndarray) -> np.ndarray:
    # Small counts match by chance, so a subtotal must be of some size and spread.
    large = (matrix.sum(1) >= 20) & ((matrix > 0).sum(1) >= min(3, matrix.shape[1]))
    found = _of_neighbours(matrix, large) | _of_groups(places, matrix, large)
    if not found.any():
        found = _of_any_rows(matrix, large)
    rest = np.flatnonzero(~found)
    if found.any() and len(rest) > 2:  # a grand total shows once the subtotals are gone
        found[rest] = _sums([places[row] for row in rest], matrix[rest])
    return found


def _of_neighbours(matrix: np.ndarray, large: np.ndarray) -> np.ndarray:
    """Sums of all other rows, or of a run just below or above."""
    found = np.zeros(len(matrix), bool)
    sizes = matrix.sum(1)
    running = np.concatenate([[0], sizes.cumsum()])
    for row in np.flatnonzero(large):
        stop = np.searchsorted(running, running[row + 1] + sizes[row] - 1e-6)
        start = np.searchsorted(running, running[row] - sizes[row] + 1e-6) - 1
        runs = [matrix[row + 1 : stop], matrix[max(start, 0) : row]]
        if np.isclose(2 * sizes[row], running[-1]):
            runs.append(np.delete(matrix, row, 0))
        found[row] = any(run.any(1).sum() > 1 and np.allclose(run.sum(0), matrix[row]) for run in runs)
    return found


def _of_groups(places: list[Place], matrix: np.ndarray, large: np.ndarray) -> np.ndarray:
    """Sums of the other rows that share some label, whether or not the sum has that label too."""
    found = np.zeros(len(matrix), bool)
    rows = {matrix[row].round(6).tobytes(): row for row in np.flatnonzero(large)}
    for label in range(len(places[0])):
        for members in (members for members in _groups(places, label).values() if len(members) > 1):
            together, filled = matrix[members].sum(0), matrix[members].any(1).sum()
            for share, inside in ((1, False), (2, True)):
                row = rows.get((together / share).round(6).tobytes())
                if row is not None and (row in members) == inside and filled > share:
                    found[row] = True
    return found


def _of_any_rows(matrix: np.ndarray, large: np.ndarray) -> np.ndarray:
    """Sums of smaller rows anywhere in the table, while there are more periods than rows to prove it."""
    found = np.zeros(len(matrix), bool)
    parts: list[int] = []
    for row in np.argsort(matrix.sum(1), kind="stable") if len(matrix) <= 100 else ():
        if large[row] and 1 < len(parts) < matrix.shape[1]:
            taken = np.linalg.lstsq(matrix[parts].T, matrix[row])[0] > 0.5
            found[row] = taken.sum() > 1 and np.allclose(matrix[parts][taken].sum(0), matrix[row])
        if matrix[row].any() and not found[row]:
            parts.append(int(row))
    return found


def check_apart(places: list[Place], matrix: np.ndarray, labels: list[str]) -> None:
    """Ask about places that are left once the subtotals are gone, and that still seem to overlap."""
    if len(places) < 2 or not np.nansum(matrix) > 0:
        return
    nested, matrix = nesting.container(places, matrix, labels), np.nan_to_num(matrix)
    finest = _finest(places)
    if row := _region(places, matrix, labels, finest) or _as_large_as_the_rest(places, matrix):
        doubt = f'"{row[finest]}" may contain other places in "{labels[finest]}"'
        remedy = f'Keep places with --where "{labels[finest]}=NAME", or leave them out with "{labels[finest]}!=NAME"'
    elif levels := _levels(places, matrix):
        label, one, other = levels
        doubt = f'the rows with {labels[label]} = "{one}" add up to those with "{other}"'
        remedy = f'Keep one level, as in --where "{labels[label]}={one}"'
    elif nested is not None:
        label_name, name = labels[finest], places[nested][finest]
        doubt = f'"{name}" seems to contain other places in "{label_name}"'
        remedy = f'Keep it alone with --where "{label_name}={name}", or leave it out with "{label_name}!={name}"'
    else:
        return
    raise InputError(f"{doubt}, so a sum may count cases twice. {remedy}. If none overlap, give --places sum.")


def _region(places: list[Place], matrix: np.ndarray, labels: list[str], finest: int) -> Place | None:
    """The largest place that is a region among countries, by its name or by having no code when they do."""
    sizes = matrix.sum(1)
    names = [place[finest] for place in places]
    signs = [[is_(f"{_REGION}|{words.WHOLE}", name) for name in names]]
    for index in (i for i, label in enumerate(labels) if has(r"iso\w*|\w*code|cod|codigo|kode", label)):
        signs.append([words.is_unnamed(p[index]) and not words.is_unnamed(p[finest]) for p in places])
    for sign in map(np.array, signs):
        if not sign.all() and sizes[sign].sum() > 0.1 * sizes.sum():
            return places[int(np.argmax(sizes * sign))]
    return None


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two series agree more closely than separate places would."""
    telling = np.maximum(one, other) >= 50
    close = np.abs(one - other)[telling] <= (0.03 if telling.sum() > 2 else 0.001) * one[telling]
    return bool(telling.any() and close.mean() >= 0.9)


def _as_large_as_the_rest(places: list[Place], matrix: np.ndarray) -> Place | None:
    """The largest place, if the others add up to it once, or once for each level below it."""
    top = int(np.argmax(matrix.sum(1)))
    rest = matrix.sum(0) - matrix[top]
    levels = round(rest.sum() / matrix[top].sum())
    if 1 <= levels <= 3 and len(places) > 3 * levels and _alike(matrix[top], rest / levels):
        second = np.sort(matrix.sum(1))[-2]
        return places[top] if second < 0.9 * matrix[top].sum() else None
    return None


def _same_cases(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether different rows have equal sums, in more periods and cases than chance allows."""
    sums = one.sum(0)
    telling = np.log10(sums[sums > 1]).sum() >= 6 and np.allclose(sums, other.sum(0))
    return bool(telling and sorted(one.sum(1)) != sorted(other.sum(1)))


def _levels(places: list[Place], matrix: np.ndarray) -> tuple[int, str, str] | None:
    """A label and two of its values whose rows are the same cases, divided in two ways."""
    for label in range(len(places[0])):
        groups = sorted(_groups(places, label).items(), key=lambda group: -len(group[1]))
        for (one, many), (other, few) in itertools.combinations(groups if len(groups) <= 6 else (), 2):
            if len(many) >= 2 * len(few) and _alike(matrix[many].sum(0), matrix[few].sum(0)):
                return label, one, other
            if _same_cases(matrix[many], matrix[few]):
                return label, one, other
        for one, rows in groups if len(groups) <= 30 else ():
            if is_(words.TOTAL, one) and _same_cases(matrix[rows], np.delete(matrix, rows, 0)):
                return label, one, "anything else"
    return None
