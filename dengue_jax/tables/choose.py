"""Which column holds the cases, the rain or the temperature."""

import dataclasses

from dengue_jax.errors import InputError, suggest
from dengue_jax.tables import words
from dengue_jax.tables.table import Table
from dengue_jax.tables.words import fold, has, is_

CUMULATIVE = r"cum\w*|accum\w*|acum\w*|kumulatif|ytd"
_DERIVED = rf"previous|prev|lag\w*|lead|rolling|anom\w*|flag|attributes|log|{CUMULATIVE}"
_NOT_CASES = (
    rf"{_DERIVED}|{words.POPULATION}|deaths?|died|fatal\w*|meninggal|kematian|mati|obitos?|muertes?|mortes?|"
    r"defunciones|est|estimated?|predicted|forecast|min|max|rate|tasa|taxa|ir|cfr|per|percent|\w*100k|100000|"
    r"lat\w*|lon|longitude?|elevation|humid\w*|umid\w*|rh|wind|pressure|rt|ss|ff|ddd"
)
_CASES = "cases?|casos?|kasus|penderita|notificacoes|notificados|notifications|incidence|counts?"
_RAIN = r"rain\w*|precip\w*|prcp|prec|prectot\w*|ppt|rr|chuvas?|lluvias?|hujan|pluvio\w*"
_TEMPERATURE = (
    r"temp|temperatur[ea]?|suhu|t2m|tavg|tave|tmean|tmed|temp(med|avg|mean|min|max)|tmin|tmax|tn|tx"
)
_NOT_MEAN = r"\w*(min|max)|(min|max|maks)\w*|tn|tx|dew|rng|range|diur\w*|wet|apparent|feels"
_GENERIC = r"value|valor|nilai|n|y|total|jumlah|number|observed|column \d+"


def kind_of(name: str) -> str | None:
    """The weather variable that a heading names, if any."""
    return "rain" if has(_RAIN, name) else "temperature" if has(_TEMPERATURE, name) else None


def _rank(name: str, kind: str, names: list[str]) -> int | None:
    """How plainly a heading names `kind`: 0 is best, and None is not at all."""
    if kind != "cases":
        if kind_of(name) != kind or has(f"{_DERIVED}|days|hari hujan|dias|hours|prob\\w*", name):
            return None
        return None if has(_NOT_MEAN, name) else 0 if is_(kind, name) else 1
    if kind_of(name) or has(_NOT_CASES, name):
        return None
    by_sex = any(is_("l|lk", other) for other in names)  # then P is perempuan, not penderita
    plain = rf"((total|jumlah|jml|new|no of|number of) )?({_CASES})( total)?|i" + ("" if by_sex else "|p")
    if is_(plain, name.partition(" (column")[0]):
        return 0
    return 1 if has(f"{_CASES}|dengue|dbd|dhf", name) else None


def _best(names: list[str], kind: str) -> list[str]:
    ranks = {name: rank for name in names if (rank := _rank(name, kind, names)) is not None}
    return [name for name, rank in ranks.items() if rank == min(ranks.values())]


@dataclasses.dataclass(frozen=True)
class Choice:
    """`label` is the heading of `column`, or the code that picked the rows of `table`."""

    table: Table
    column: str
    label: str
    kind: str


def choose(table: Table, time: set[str], kind: str | None, wanted: str | None, unit: str | None) -> Choice:
    numeric = [
        name
        for name in table.cells
        if name not in time and (table.is_numeric(name) or not table.sample(name))
    ]
    generic = [name for name in numeric if is_(_GENERIC, name) and table.sample(name)]
    coded = next((name for name in table.cells if is_(words.VARIABLE, name) and name not in numeric), None)
    coded = coded if len(generic) == 1 else None
    names = list(dict.fromkeys(table.cells[coded])) if coded else numeric
    by_unit = unit and ("temperature" if unit in "CFK" else "rain")
    label = None
    if wanted is not None:
        wanted = str(wanted)
        label = next((name for name in names if coded and fold(name) == fold(wanted)), None)
        if label is None and (label := table.find(wanted)):
            coded = None
        if label is None and fold(wanted) not in ("cases", "rain", "temperature"):
            raise InputError(f'--value: there is no column "{wanted}". {suggest(wanted, names)}')
        named = kind_of(label) if label else fold(wanted)
        if kind not in (None, "value") and named and named != kind:
            raise InputError(f'--value "{wanted}" is {named}, but {kind} is needed here.')
        kind = kind or named
    if label is None:
        label, kind = _unaided(table, names, kind or by_unit, bool(coded))
    if kind is None:
        kind = by_unit or (_titled(table) if is_(_GENERIC, label) else None) or "cases"
    if coded:
        return Choice(table.keep(cell == label for cell in table.cells[coded]), generic[0], label, kind)
    return Choice(table, label, label, kind)


def _titled(table: Table) -> str | None:
    title = " ".join([*table.above, table.name])
    return None if has(f"{_CASES}|dengue|dbd", title) else kind_of(title)


def _unaided(table: Table, names: list[str], kind: str | None, coded: bool) -> tuple[str, str | None]:
    found = _best(names, kind or "cases")
    if not found and not kind:
        found = _best(names, "rain") + _best(names, "temperature")
    if len(found) == 1:
        return found[0], kind or kind_of(found[0]) or "cases"
    if not found:
        left = [
            name
            for name in names
            if (coded or table.sample(name))
            and not (kind_of(name) or has(f"{_NOT_CASES}|{words.CODE}", name))
            and (kind in (None, "cases") or is_(_GENERIC, name))
        ]
        left = [name for name in left if not is_(r"(column|unnamed) \d+", name)] or left
        found = [name for name in left if is_("total|jumlah", name)] or left
        if len(found) == 1 and (found == left or len(left) > 2):
            return found[0], kind
    listed = ", ".join((found if len(found) > 1 else names)[:24])
    if not listed:
        raise InputError("no column of numbers was found beside the dates. Name it with --value.")
    raise InputError(
        f"which values are {'the ' + kind if kind else 'wanted'} cannot be told. Give --value with one of: {listed}."
    )
