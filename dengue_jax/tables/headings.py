"""Which column of a study's table is which, and which could be one that seems to be absent."""

import re
from collections.abc import Collection, Iterable, Mapping

from dengue_jax.errors import InputError
from dengue_jax.tables import words
from dengue_jax.tables.choose import kind_of
from dengue_jax.tables.columns import Columns
from dengue_jax.tables.dates import stamp
from dengue_jax.tables.grid import Grid
from dengue_jax.tables.layout import header_row
from dengue_jax.tables.numbers import is_number
from dengue_jax.tables.words import CODE, POPULATION, YEAR, fold, has, is_

Named = Mapping[str, str | bool]  # the heading that a study gives each name, or False for none

PEOPLE = r"trips|people|persons|travell?ers|commuters|passengers|viajes|viagens|personas|pessoas|perjalanan"
MULTIPLE = r"thousands?|millions?|miles|mil|millones|milhoes|milhares|ribu|juta|x? ?1?000s?|k"
_POPULATION = rf"{POPULATION}|pob|popn|inhabitants|residents|pobtot|poptot|totpop|jiwa"
_BESIDE = r"(total|tot|jumlah|jml|de|est|estimated?|estimada|residente?|census|censo|\d{4})"
_OTHER_NAMES = {
    "population": rf"({_BESIDE} ?)*({_POPULATION})( ?{_BESIDE})*",
    "latitude": r"lat|latitud|lintang",
    "longitude": r"lon|lng|long|longitud|bujur",
    "from": r"origin|source|origen|origem|asal",
    "to": r"destination|target|destino|tujuan",
    "rate": rf"share|flow|weight|{PEOPLE}",
}
_NOT_PEOPLE = (
    rf"{CODE}|{YEAR}|\w*id|\w*cod\w*|lat\w*|lon\w*|x|y|km2?|ha|luas|shape|perimeter|elev\w*|alt\w*|dens\w*|rain\w*|"
    r"cases?|casos|kasus|deaths"
)
_ONLY = f"{CODE}|{YEAR}|{words.MONTH}|{words.WEEK}|{words.DAY}|{words.DATE}|{words.SUMMARY}|total|value|doy|hour|hora"
_NOT_WEATHER = (
    rf"(({_ONLY}|of) ?)+|(.* )?(date|id|code|{POPULATION}|lat|lon|latitude|longitude|elev\w*|altitude|h?umid\w*|"
    r"humedad|rh\w*|kelemba\w*|wind\w*|vi?ento|ws\d+m|[uv]10|ff|ddd|ss|sun\w*|solar\w*|radia\w*|pressure|cloud\w*|"
    r"dew\w*|d2m|ndvi|cases?|casos|kasus|deaths|flag|attributes)( .*)?"
)


def is_heading(cell: str) -> bool:
    return any(is_(f"{name}|{others}", cell) for name, others in _OTHER_NAMES.items())


def find_column(table: Columns, wanted: str, named: Named) -> str | None:
    """The column that the study names for `wanted`; or that goes by that name, or else by a usual other one."""
    if isinstance(given := named.get(wanted, True), str):
        return table.column(given)
    free = [name for name in table.cells if given and name not in named.values()]
    for pattern in (re.escape(fold(wanted)), _OTHER_NAMES.get(wanted, "(?!)")):
        found = [name for name in free if is_(pattern, name) and not re.search(r"[%/]|(?<!\d)\d{1,3}(?!\d)", name)]
        if len(found) > 1:
            raise InputError(
                f"{listed(found, 'or')} could be the {wanted}. Say which with --columns, as in "
                f'columns = {{ {wanted} = "{max(found)}" }}.'
            )
        if found:
            return found[0]
    return None


def spelt(heading: str, known: Collection[str]) -> str | None:
    """The name that `heading` is, in any letter case if that leaves no doubt."""
    alike = [name for name in known if name.casefold() == heading.casefold()]
    return heading if heading in known else alike[0] if len(alike) == 1 else None


def may_count_people(table: Columns, headings: Iterable[str]) -> list[str]:
    """Those that speak of population; or else those of large numbers that are not known as something else."""
    numeric = [name for name in headings if any(map(is_number, table.cells[name]))]
    return [name for name in numeric if has(_POPULATION, name)] or [
        name
        for name in numeric
        if name
        and not is_(f"({_NOT_PEOPLE})( .*)?|.* (id|code|km2?)", name)
        and any(is_number(x) and re.match(r"[1-9](\d\d|\d?[.,' ]\d{3}(\D|$))", x) for x in table.cells[name])
    ]


def may_be_weather(grid: Grid, kind: str, used: Iterable[str]) -> tuple[bool, list[str]]:
    """Whether a heading or code names `kind`, and the headings of numbers that are not known as anything else."""
    top = 0 if grid.headed else header_row(grid.rows)
    if top is None:
        return True, []
    texts = {cell for row in grid.rows[top:] for cell in row if cell[:1].isalpha() and len(cell) < 80}
    taken = {*map(fold, used)}
    unknown = [
        name
        for index, name in enumerate(grid.rows[top])
        if name
        and fold(name) not in taken
        and not (kind_of(name) or stamp(name) or is_(_NOT_WEATHER, name))
        and any(is_number(cell) for row in grid.rows[top + 1 : top + 300] for cell in row[index : index + 1])
    ]
    if len(unknown) > 5 and any(has("cases|casos|kasus", name) for name in grid.rows[top]):
        unknown = []  # a surveillance table, whose many indicators are not weather
    return any(kind_of(text) == kind for text in texts), unknown


def listed(headings: list[str], word: str) -> str:
    *others, last = [f'"{heading}"' for heading in headings[:12]] + ["more"] * (len(headings) > 12)
    return f"{', '.join(others)} {word} {last}" if others else last
