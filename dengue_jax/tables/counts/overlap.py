"""Places that contain other places. Those that their names or sums prove are dropped, and suspects are refused."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from dengue_jax.errors import InputError, warn
from dengue_jax.spelling import option
from dengue_jax.tables import words
from dengue_jax.tables.counts.panel import Panel, Place
from dengue_jax.tables.words import fold, has_term, is_term, is_total, is_unnamed

_SIDE = r"((the|north|south|east|west|central|latin|middle|sub saharan)(ern)? )*"
_REGION = (
    rf"(?!south africa$){_SIDE}(africa|americas?|asia|europe|oceania|caribbean|pacific|mediterranean)n?"
    r"( region| and .*)?|.*\b(who|wb|un|subregion|income|sdi|oecd|g7|g20|european union|region of the americas)\b.+"
    r"|.*\b(who|wb|subregion|income|sdi|oecd|g7|g20|european union|the americas|las americas)"
)
_COUNTRIES = (
    "afghanistan|angola|argentina|aruba|australia|bahamas|bangladesh|barbados|belize|benin|bhutan|bolivia|bra[sz]il|"
    "brunei|burkina faso|cabo verde|cambodia|cameroon|canada|chad|chile|china|colombia|costa rica|cote d ivoire|"
    "cuba|curacao|djibouti|dominica|dominican republic|republica dominicana|ecuador|egypt|el salvador|eritrea|"
    "ethiopia|fiji|france|french (guiana|polynesia)|germany|ghana|grenada|guadeloupe|guatemala|guyana|haiti|"
    "honduras|india|indonesia|iran|ital(y|ia)|jamaica|japan|kenya|laos?( pdr)?|madagascar|malaysia|maldives|mali|"
    "martinique|mauritania|mauritius|mexico|mozambique|myanmar|nepal|new caledonia|nicaragua|niger(ia)?|oman|"
    "pakistan|panama|papua new guinea|paraguay|peru|philippines|portugal|puerto rico|reunion|samoa|saudi arabia|"
    "senegal|singapore|solomon islands|somalia|spain|espana|sri lanka|sudan|suriname|taiwan|tanzania|thailand|"
    "timor leste|togo|tonga|trinidad and tobago|united states( of america)?|usa|uruguay|vanuatu|venezuela|"
    "viet ?nam|yemen"
)
_COUNTRY = "country|countries|pais|paises|negara|adm(in)? ?0"
_LEVEL = r"(adm(in)? ?)?(level|nivel|tingkat)|s res"
_CODE = r"\w*code|cod|codigo|kode|ubigeo|psgc|fips"
_MIN_CASES = 20  # smaller counts match by chance


def find_totals(panel: Panel) -> np.ndarray:
    """Return a mask of the places that are named as totals. "World" or "National" is one only if none is larger."""
    totals = np.array([any(map(is_total, place)) for place in panel.places])
    if totals.sum() > 1:
        totals &= ~_find_undivided(panel, totals)
    if panel.labels:
        finest = _finest_label(panel)
        sizes = np.nansum(panel.values, 1)
        wholes = np.array([is_term(words.WHOLE, place[finest]) for place in panel.places])
        if wholes.any() and sizes[wholes].max() >= sizes.max():
            totals |= wholes
    return totals


def _finest_label(panel: Panel) -> int:
    """Return the index of the label that tells most places apart, by name rather than by number."""
    name_counts = [sum(map(words.has_letter, set(cells))) for cells in zip(*panel.places, strict=True)]
    return name_counts.index(max(name_counts))


def _without_label(place: Place, label: int) -> Place:
    return place[:label] + place[label + 1 :]


def _find_undivided(panel: Panel, totals: np.ndarray) -> np.ndarray:
    """Return a mask of the totals that stand alone, such as a place with only "both sexes" where others have each."""
    undivided = np.zeros(len(totals), bool)
    for label, cells in enumerate(zip(*panel.places, strict=True)):
        areas = [_without_label(place, label) for place in panel.places]
        row_counts = Counter(areas)
        rows = [row for row in np.flatnonzero(totals) if is_total(cells[row])]
        divided_elsewhere = {cells[row] for row in rows if row_counts[areas[row]] > 1}
        for row in rows:
            if row_counts[areas[row]] == 1 and cells[row] in divided_elsewhere:
                undivided[row] = not any(is_unnamed(cell) or is_total(cell) for cell in areas[row])
    return undivided


def check_parts_listed(totals: Panel, parts: Panel) -> None:
    """Refuse places that each have a total, such as of both sexes, and only some of the parts that make it up."""
    for label, heading in enumerate(totals.labels):
        total_of = {
            _without_label(place, label): row for row, place in enumerate(totals.places) if is_total(place[label])
        }
        areas = [_without_label(place, label) for place in parts.places]
        rows = sorted({total_of[area] for area in areas if area in total_of})
        listed = parts.values[[area in total_of for area in areas]]
        summed = np.nansum(listed)
        stated = np.nansum(totals.values[rows][:, np.isfinite(listed).any(0)])
        if len(rows) > 1 and summed < 0.8 * stated:
            name = totals.places[rows[0]][label]
            raise InputError(
                f'the rows with {heading} = "{name}" give {stated:,.0f}, but their parts add up to '
                f"{summed:,.0f}. Choose one kind, as in {option('where', {heading: name})}."
            )


def name_grand_total(totals: Panel, parts: Panel) -> str | None:
    """Return the name of the only total, if it is of all the parts and not just of those that share a label with it."""
    if len(totals.places) != 1:
        return None
    for label, cell in enumerate(totals.places[0]):
        sharing = sum(part[label] == cell for part in parts.places)
        if not is_unnamed(cell) and not is_total(cell) and 0 < sharing < len(parts.places):
            return None
    return " ".join(totals.places[0]).strip()


def drop_overlaps(panel: Panel) -> Panel:
    """Return the panel without subtotals, and without the parts of areas that have rows of their own."""
    panel = _blank_parts_of_areas(panel)
    subtotals = find_subtotals(panel)
    if subtotals.any():
        example = " ".join(panel.places[subtotals.argmax()])
        remedy = f"If not, give {option('places', 'sum')}."
        warn(f'Subtotals are left out ({subtotals.sum():,}, such as "{example}"). {remedy}')
    return panel.select(~subtotals)


def _blank_parts_of_areas(panel: Panel) -> Panel:
    """Where a province has a row of its own, with the district left empty, blank its districts in that period."""
    unnamed = np.array([list(map(is_unnamed, place)) for place in panel.places])
    if not unnamed.any():
        return panel
    cells = np.array(panel.places)
    values = panel.values
    kept = values.copy()
    for area in np.flatnonzero(unnamed.any(1)):
        depth = unnamed[area].argmax()
        parts = (cells[:, :depth] == cells[area, :depth]).all(1) & ~unnamed[:, depth]
        overlap = parts[:, None] & ~np.isnan(values[area]) & ~np.isnan(values)
        # A row of unknown place is small beside the others; an area's own row is not.
        size = values[area, overlap.any(0)].sum()
        largest_part = np.where(overlap, values, 0).sum(1).max()
        if overlap.any() and size >= max(largest_part, values[overlap].sum() / 2):
            kept[overlap] = np.nan
            warn("Where an area has a row of its own, the rows of its parts are not added to it.")
    return panel.with_values(kept)


def find_subtotals(panel: Panel) -> np.ndarray:
    """Return a mask of the places that have indented rows under them, or that are sums of others in every period."""
    above_indented = np.diff(list(map(_indent, panel.places)), append=0) > 0
    if above_indented.any():
        return above_indented
    values = np.nan_to_num(panel.values)
    sums = _find_sums(panel.with_values(values))
    period_count = values.any(0).sum()
    if period_count > 2 or values[sums].sum() >= 0.9 * values[~sums].sum():
        return sums
    # Over one or two periods small rows match by chance, unless between them they cover the table.
    return sums & (values.sum(1) ** period_count >= 200 * len(values))


def _indent(place: Place) -> int:
    return max((len(cell) - len(cell.lstrip("-.>·…")) for cell in place if fold(cell)), default=0)


def _find_sums(panel: Panel) -> np.ndarray:
    values = panel.values
    candidates = (values.sum(1) >= _MIN_CASES) & ((values > 0).sum(1) >= min(3, values.shape[1]))
    sums = _sums_of_neighbours(values, candidates) | _sums_of_groups(panel, candidates)
    if not sums.any():
        sums = _sums_of_any_rows(values, candidates)
    rest = np.flatnonzero(~sums)
    if sums.any() and len(rest) > 2:  # a grand total shows once the subtotals are gone
        sums[rest] = _find_sums(panel.select(rest))
    return sums


def _sums_of_neighbours(values: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Return a mask of the sums of all other rows, or of a run of rows just below or above."""
    sums = np.zeros(len(values), bool)
    sizes = values.sum(1)
    running = np.concatenate([[0], sizes.cumsum()])
    for row in np.flatnonzero(candidates):
        stop = np.searchsorted(running, running[row + 1] + sizes[row] - 1e-6)
        start = np.searchsorted(running, running[row] - sizes[row] + 1e-6) - 1
        runs = [values[row + 1 : stop], values[max(start, 0) : row]]
        if np.isclose(2 * sizes[row], running[-1]):
            runs.append(np.delete(values, row, 0))
        sums[row] = any(run.any(1).sum() > 1 and np.allclose(run.sum(0), values[row]) for run in runs)
    return sums


def _sums_of_groups(panel: Panel, candidates: np.ndarray) -> np.ndarray:
    """Return a mask of the sums of the other rows that share some label, whether or not the sum has that label too."""
    values = panel.values
    sums = np.zeros(len(values), bool)
    row_with = {values[row].round(6).tobytes(): row for row in np.flatnonzero(candidates)}
    for label in range(len(panel.labels)):
        for members in panel.rows_by_label(label).values():
            total = values[members].sum(0)
            nonzero = values[members].any(1).sum()
            outsider = row_with.get(total.round(6).tobytes())
            if outsider is not None and outsider not in members and nonzero > 1:
                sums[outsider] = True
            insider = row_with.get((total / 2).round(6).tobytes())
            if insider is not None and insider in members and nonzero > 2:
                sums[insider] = True
    return sums


def _sums_of_any_rows(values: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Return a mask of the sums of smaller rows anywhere, by least squares, while periods outnumber the rows."""
    sums = np.zeros(len(values), bool)
    if len(values) > 100:
        return sums
    smaller: list[int] = []
    for row in np.argsort(values.sum(1), kind="stable"):
        if candidates[row] and 1 < len(smaller) < values.shape[1]:
            included = np.linalg.lstsq(values[smaller].T, values[row])[0] > 0.5
            sums[row] = included.sum() > 1 and np.allclose(values[smaller][included].sum(0), values[row])
        if values[row].any() and not sums[row]:
            smaller.append(int(row))
    return sums


def check_disjoint(panel: Panel) -> None:
    """Refuse places that are left once the subtotals are gone, and that still seem to overlap."""
    if len(panel.places) < 2 or not np.nansum(panel.values) > 0:
        return
    filled = panel.with_values(np.nan_to_num(panel.values))
    finest = _finest_label(panel)
    heading = panel.labels[finest]
    if place := _find_region(filled, finest) or _find_as_large_as_rest(filled):
        doubt = f'"{place[finest]}" may contain other places in "{heading}"'
        keep = option("where", {heading: "NAME"})
        remedy = f"Keep places with {keep}, or leave them out with {option('where', {f'{heading}!=': 'NAME'})}"
    elif levels := _find_equal_levels(filled):
        heading, first, second = levels
        doubt = f'the rows with {heading} = "{first}" add up to those with "{second}"'
        remedy = f"Keep one level, as in {option('where', {heading: first})}"
    elif place := _find_container(panel):
        doubt = f'"{place[finest]}" seems to contain other places in "{heading}"'
        keep = option("where", {heading: place[finest]})
        remedy = f"Keep it alone with {keep}, or leave it out with {option('where', {f'{heading}!=': place[finest]})}"
    else:
        return
    raise InputError(
        f"{doubt}, so a sum may count cases twice. {remedy}. If none overlap, give {option('places', 'sum')}."
    )


def _find_region(panel: Panel, finest: int) -> Place | None:
    """Return the largest place that is a region among countries, by its name or by having no code when they do."""
    sizes = panel.values.sum(1)
    masks = [[is_term(f"{_REGION}|{words.WHOLE}", place[finest]) for place in panel.places]]
    for label, heading in enumerate(panel.labels):
        if has_term(r"iso\w*|\w*code|cod|codigo|kode", heading):
            masks.append([is_unnamed(place[label]) and not is_unnamed(place[finest]) for place in panel.places])
    for regions in map(np.array, masks):
        if not regions.all() and sizes[regions].sum() > 0.1 * sizes.sum():
            return panel.places[np.where(regions, sizes, 0).argmax()]
    return None


def _nearly_equal(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether two series agree more closely than separate places would."""
    large = np.maximum(first, second) >= 50
    tolerance = 0.03 if large.sum() > 2 else 0.001
    close = np.abs(first - second)[large] <= tolerance * first[large]
    return bool(large.any() and close.mean() >= 0.9)


def _find_as_large_as_rest(panel: Panel) -> Place | None:
    """Return the largest place, if the others add up to it once, or once for each level below it."""
    sizes = panel.values.sum(1)
    largest = panel.values[sizes.argmax()]
    rest = panel.values.sum(0) - largest
    levels = round(rest.sum() / largest.sum())
    adds_up = 1 <= levels <= 3 and len(sizes) > 3 * levels and _nearly_equal(largest, rest / levels)
    return panel.places[sizes.argmax()] if adds_up and np.sort(sizes)[-2] < 0.9 * largest.sum() else None


def _are_same_cases(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether two sets of different rows have equal sums, in more periods and cases than chance allows."""
    sums = first.sum(0)
    matching_digits = np.log10(sums[sums > 1]).sum()
    if matching_digits < 6 or not np.allclose(sums, second.sum(0)):
        return False
    return sorted(first.sum(1)) != sorted(second.sum(1))


def _find_equal_levels(panel: Panel) -> tuple[str, str, str] | None:
    """Return a label and two of its values whose rows are the same cases, divided in two ways."""
    values = panel.values
    for label, heading in enumerate(panel.labels):
        groups = sorted(panel.rows_by_label(label).items(), key=lambda group: -len(group[1]))
        pairs = itertools.combinations(groups, 2) if len(groups) <= 6 else ()
        for (fine, many), (coarse, few) in pairs:
            is_finer = len(many) >= 2 * len(few) and _nearly_equal(values[many].sum(0), values[few].sum(0))
            if is_finer or _are_same_cases(values[many], values[few]):
                return heading, fine, coarse
        if len(groups) <= 30:
            for name, rows in groups:
                if is_total(name) and _are_same_cases(values[rows], np.delete(values, rows, 0)):
                    return heading, name, "anything else"
    return None


def _find_container(panel: Panel) -> Place | None:
    """Return a place beside only some of its parts. No sum can prove that: its labels must, and its size must agree."""
    for heading, cells in zip(panel.labels, zip(*panel.places, strict=True), strict=True):
        for row, parts in itertools.chain(_containers_by_name(heading, cells), _containers_by_code(heading, cells)):
            strata = panel.values[[cell == cells[row] for cell in cells]]  # such as its sexes
            reported = ~np.isnan(strata).all(0)
            whole = np.nansum(strata[:, reported], 0)
            within = np.nansum(panel.values[parts][:, reported], 0)
            if within.sum() >= _MIN_CASES and (whole >= within).all():
                return panel.places[row]
    return None


def _containers_by_name(heading: str, cells: tuple[str, ...]) -> Iterator[tuple[int, np.ndarray]]:
    """Yield a row, and a mask of its parts: the one country among other places, or a row whose level is a country's."""
    names = list(dict.fromkeys(cells))
    countries = [name for name in names if is_term(_COUNTRIES, name)]
    containers = []
    if len(countries) == 1 and len(names) > 2 and not is_term(f"({_COUNTRY})( name)?", heading):
        containers += countries
    if has_term(rf"{_LEVEL}|\w*type|tipo", heading):
        national = f"{words.WHOLE}|{_COUNTRY}|0" if has_term(r"adm\w*", heading) else f"{words.WHOLE}|{_COUNTRY}"
        containers += [name for name in names if is_term(national, name)]
    for name in containers:
        yield cells.index(name), np.array(cells) != name


def _containers_by_code(heading: str, cells: tuple[str, ...]) -> Iterator[tuple[int, np.ndarray]]:
    """Yield a row, and a mask of its parts, where every long code begins with a short one such as PH03 or 3200."""
    if not has_term(_CODE, heading):
        return
    codes = [fold(cell).replace(" ", "") for cell in cells]
    stems = [re.sub(r"(?<=^..)0{2,}$|0{5,}$", "", code) for code in codes]
    longest = max(map(len, stems))
    short = {stem for stem in stems if 2 <= len(stem) <= longest - 2}
    long = {code for code, stem in zip(codes, stems, strict=True) if stem and stem not in short}
    if len(long) > 1 and all(code.startswith(tuple(short)) for code in long):
        for stem in sorted(short):
            yield stems.index(stem), np.array([code in long and code.startswith(stem) for code in codes])
