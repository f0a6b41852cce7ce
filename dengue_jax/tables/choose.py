"""Which columns hold the cases, the rain or the temperature."""

import dataclasses
import itertools
import re

from dengue_jax.errors import InputError, suggest, warn
from dengue_jax.tables import lines, measures, units, words
from dengue_jax.tables.options import CHOICES, TableOptions
from dengue_jax.tables.table import Table
from dengue_jax.tables.words import fold, has, is_

_DERIVED = r"previous|prev|lag\w*|lead|rolling|anom\w*|flag|attributes|log"
_OTHER = rf"{words.POPULATION}|{words.DEATHS}|rate|tasa|taxa|percent|\w*100k|100000|humid\w*|umid\w*"
_NOT_CASES = (
    rf"{_DERIVED}|{words.CUMULATIVE}|{_OTHER}|mati|est|estimated?|predicted|forecast|min|max|ir|cfr|per|"
    r"lat\w*|lon|longitude?|elevation|rh|wind|pressure|rt|ss|ff|ddd"
)
_SUBSET = r"confirm\w*|suspe\w+|sospe\w+|probable|severe|grave|hospital\w*|lab\w*|imported|dhf|dss"
_RAIN = r"rain\w*|precip\w*|prcp|prec|prectot\w*|ppt|rr|chuvas?|lluvias?|hujan|pluvio\w*|pluie"
_TEMPERATURE = r"temp|temperatur[ea]?s?|suhu|(temp|t)(avg|ave|mean|med|min|max)|t2m|tn|tx"
_LOW, _HIGH = r"\w*min|min(im\w+)?|mintemp\w*|tn|low", r"\w*max|max(im\w+)?|maxtemp\w*|maks\w*|tx|high"
_NOT_AIR = r"dew\w*|orvalho|rocio|rng|range|diur\w*|wet|umido|humedo|apparent|feels|soil|solo|suelo|sea|skin"
_NOT_AMOUNT = r"days|hari hujan|dias|hours|\w*(prob|cover|type|chance)\w*|duration|tipo"
# Codes that mean weather only with a unit or decimals: "pre" may as well be the cases before a campaign.
_CRU = {"pre": "rain", "tmp": "temperature", "tmn": "min temperature", "tmx": "max temperature"}
_GENERIC = (
    r"([^a-z]+ |num ?|obs ?)?value|val|valor|nilai|n|y|total|jumlah|cantidad|number|observed|data value|"
    r"column \d+|patients|pacientes|freq|frequency|frecuencia|frequencia"
)
_LINE_LIST = "If each row is one case, give --count-rows."


def kind_of(name: str) -> str | None:
    """The weather variable that a heading names, if any."""
    gridded = re.split(r" ?[(\[]", name)[0]  # in lower case only: PR is a state
    if has(_RAIN, name) or gridded in ("tp", "pr", "mtpr", "avg_tprate"):
        return "rain"
    return "temperature" if has(_TEMPERATURE, name) or gridded in ("tas", "tasmin", "tasmax") else None


def _rank(name: str, kind: str, names: list[str]) -> int | None:
    """How plainly a heading names `kind`: 0 is best, and None is not at all."""
    if kind != "cases":
        unlike = f"{_DERIVED}|{_NOT_AIR}|{_NOT_AMOUNT}|{_LOW}|{_HIGH}"
        if kind_of(name) != kind or has(unlike, name):
            return None
        lesser = has(f"{words.CUMULATIVE}|q|qc|quality|status|source", name)
        return 0 if is_(kind, name) else 2 if lesser else 1
    if kind_of(name) or has(_NOT_CASES, name) or lines.named_as_code(name):
        return None
    by_sex = any(is_("l|lk", other) for other in names)  # then P is perempuan, not penderita
    counted = "total|jumlah|jml|new|no of|number of|cantidad|cantidad de|numero de"
    plain = rf"(({counted}) )?({words.CASES})( total)?|i" + ("" if by_sex else "|p")
    if is_(plain, name.partition(" (column")[0]):
        return 0
    return 1 if has(f"{words.CASES}|dengue|dbd|dhf", name) else None


def _best(names: list[str], kind: str) -> list[str]:
    ranks = {name: rank for name in names if (rank := _rank(name, kind, names)) is not None}
    return [name for name, rank in ranks.items() if rank == min(ranks.values())]


def _meaning(table: Table, name: str) -> str:
    """What a heading stands for, if a legend or a well-known code says. Otherwise the heading."""
    known = name in table.cells and _CRU.get(re.split(r" ?[(\[]", name)[0].lower())
    if known and ("(" in name or any("." in cell for cell in table.sample(name))):
        return known
    legend = [line for line in table.legend(name) if re.match(rf".*?{re.escape(name)}\s*[=:]", line)]
    return legend[0] if len(legend) == 1 and not has(f"{words.CASES}|dengue|dbd", name) else name


def _weather(table: Table, names: list[str], kind: str) -> list[str]:
    """The headings that name `kind`, or else those that stand for it."""
    meanings = {name: _meaning(table, name) for name in names}
    best = _best(list(meanings.values()), kind)
    return _best(names, kind) or [name for name in names if meanings[name] in best]


def _extremes(names: list[str]) -> list[str]:
    """The lowest and the highest temperature, if there is one of each."""
    air = [n for n in names if kind_of(n) == "temperature" and not has(f"{_DERIVED}|{_NOT_AIR}", n)]
    low, high = ([name for name in air if has(end, name)] for end in (_LOW, _HIGH))
    return low + high if len(low) == len(high) == 1 and low != high else []


@dataclasses.dataclass(frozen=True)
class Choice:
    """`label` is the heading of `column`, or the code that picked the rows of `table`."""

    table: Table
    column: str
    label: str
    kind: str


def coded_columns(table: Table, time: set[str]) -> tuple[str, str] | None:
    """In a table with a row for each variable, the column that names it and the column of its values."""
    numeric = [name for name in table.cells if name not in time and table.is_numeric(name)]
    generic = [name for name in numeric if is_(_GENERIC, name)]
    if len(generic) > 1 and not all(name.startswith("column ") for name in generic):
        return None
    for name in (name for name in table.cells if generic and name not in numeric and name not in time):
        codes = set(table.sample(name))
        if is_(words.VARIABLE, name) or 0 < len(codes) <= 4 * sum(bool(kind_of(code)) for code in codes):
            return name, generic[0]
    return None


def choose(
    table: Table, roles: dict[str, str], time: set[str], kind: str | None, selection: TableOptions
) -> list[Choice]:
    """The values to read: one choice, or temperatures whose mean is wanted."""
    unit = selection.unit and units.given(selection.unit).kind
    if kind and kind != "value" and selection.variable not in (None, kind):
        raise InputError(f"--variable is {selection.variable}, but {kind} is needed here.")
    stated = kind = kind or selection.variable
    names = [n for n in table.cells if n not in time and (table.is_numeric(n) or not table.sample(n))]
    if selection.count_rows:
        if (kind or "cases") != "cases" or selection.value not in (None, "cases"):
            raise InputError("--count-rows counts cases, with no column of values. Leave out one of the options.")
        return [Choice(lines.counted(table, roles, _best(names, "cases")), lines.ROWS, "rows", "cases")]
    coded = coded_columns(table, time)
    wanted = None if selection.value is None else str(selection.value)
    if coded and wanted and table.find(wanted) and fold(wanted) not in map(fold, set(table.cells[coded[0]])):
        coded = None
    names = list(dict.fromkeys(table.cells[coded[0]])) if coded else names
    labels = _named(table, names, wanted, bool(coded)) if wanted else []
    if wanted and not selection.variable:
        named = kind_of(labels[0]) if labels else fold(wanted)
        if kind not in (None, "value") and named and named != kind:
            raise InputError(f'--value "{wanted}" is {named}, but {kind} is needed here.')
        kind = kind or named
    kind = kind or unit or None
    if not labels:
        shared = len(set(zip(*(table.cells[name] for name in roles.values()), strict=True))) < len(table.rows)
        shared = shared and bool(roles) and not table.across
        if table.measures and not coded:
            _check_side(table, roles)
            names = [name for name in names if name in table.measures] or names
        try:
            labels = _unaided(table, names, kind, bool(coded), shared)
        except InputError as error:
            if wanted and not stated and kind != "cases":  # the column will replace that word
                raise InputError(f"{error} Add --variable {kind}.") from None
            raise
        if not coded and not selection.variable and (kind or _implied(table, labels[0])) == "cases":
            _check_count(table, labels[0], time, shared, selection)
    elif lines.named_as_code(labels[0]) and kind in (None, "cases"):
        warn(f'"{labels[0]}" seems to be a code, but is added up. To count cases, give --count-rows instead.')
    kind = kind or _implied(table, labels[0])
    if len(labels) > 1 and kind != "temperature" and not coded:
        return [_stacked(table, labels, kind)]
    if not coded:
        return [Choice(table, label, label, kind) for label in labels]
    if len(labels) > 1 and kind != "temperature":
        raise InputError(f'--value takes one code. To add up several, repeat --where "{coded[0]}=CODE".')
    codes = table.cells[coded[0]]
    return [Choice(table.keep(cell == label for cell in codes), coded[1], label, kind) for label in labels]


def _named(table: Table, names: list[str], wanted: str, coded: bool) -> list[str]:
    """The columns or codes that `--value` names: one, several joined by +, or those that fit a * pattern."""

    def find(one: str) -> str | None:
        if coded:
            return next((n for n in names if fold(n) == fold(one)), None)
        bare = [n for n in names if n.startswith(f"{one} (") and fold(one) not in CHOICES["variable"]]
        return table.find(one) or (bare[0] if len(bare) == 1 else None)

    if wanted in names:
        return [wanted]
    if "*" in wanted:
        pattern = ".*".join(map(re.escape, wanted.split("*")))
        found = [name for name in names if re.fullmatch(pattern, name, re.I) and not _is_key(name)]
        if odd := _unlike_places(found):
            raise InputError(f'--value "{wanted}" takes in "{odd}", which is no place. Join the columns with +.')
        if found:
            return found
    parts = [find(part.strip()) for part in wanted.split("+")]
    if all(parts):
        return list(dict.fromkeys(filter(None, parts)))
    if one := find(wanted):
        return [one]
    if fold(wanted) in CHOICES["variable"]:
        return []
    absent = wanted.split("+")[parts.index(None)].strip()
    raise InputError(f'--value: there is no column "{absent}". {suggest(absent, names)}')


def _is_key(name: str) -> bool:
    return is_(r"(column|unnamed) \d+|no|nr|index|.*\b(id|\w*code|cod|codigo|kode)", name)


def _unlike_places(names: list[str]) -> str | None:
    """A heading that shows the columns to be different measures, and not one measure in several places."""
    for measure in (*_SUBSET.split("|"), _OTHER, words.CUMULATIVE, _RAIN, _TEMPERATURE, words.CASES):
        if 0 < len(found := [name for name in names if has(measure, name)]) < len(names):
            return found[0]
    return None


def _stacked(table: Table, names: list[str], kind: str) -> Choice:
    """A column for each place, as a row for each."""
    place, value = (f"{name} (across)" if name in table.cells else name for name in ("place", "value"))
    shared = _shared_start(names)
    cells = {name: column * len(names) for name, column in table.cells.items() if name not in names}
    cells[place] = [name.removeprefix(shared) for name in names for _ in table.rows]
    cells[value] = [cell for name in names for cell in table.cells[name]]
    label = f"{shared}*" if shared or len(names) > 3 else "+".join(names)
    return Choice(dataclasses.replace(table, cells=cells, rows=table.rows * len(names)), value, label, kind)


def _shared_start(names: list[str]) -> str:
    """The whole words that all of `names` begin with."""
    letters = itertools.takewhile(lambda column: len(set(column)) == 1, zip(*names, strict=False))
    return re.sub(r"[^\W_]*$", "", "".join(column[0] for column in letters))


def _implied(table: Table, label: str) -> str:
    """What a column holds, by its heading, its unit or the table's title."""
    meaning = _meaning(table, label)
    if kind := kind_of(label) or (not has(f"{words.CASES}|dengue|dbd", meaning) and kind_of(meaning)):
        return kind
    if re.search(r"[(\[](mm|°|deg)", label):
        return "rain" if "mm" in label else "temperature"
    title = " ".join([*table.above, table.name])
    titled = is_(_GENERIC, label) and not has(f"{words.CASES}|dengue|dbd", title)
    return (kind_of(title) if titled else None) or "cases"


def _check_count(table: Table, name: str, time: set[str], shared: bool, selection: TableOptions) -> None:
    """Ask about a column that was chosen for cases on slight grounds, and does not look like them."""
    if table.across or is_(f"{_GENERIC}|i|kasus|penderita", name):
        return
    named = has(f"{words.CASES}|dengue|dbd|dhf", name)
    if shared and lines.may_be_code(table, name, time, named):
        raise InputError(
            f'"{name}" seems to be a code and not a count. {_LINE_LIST} If it does count cases, name it with --value.'
        )
    if named:
        return
    if (table.numbers(name, selection.decimal, whole=True) % 1 > 0).any():
        raise InputError(
            f'"{name}" has fractions, and its heading does not say what it is. Give --value "{name}" and '
            "--variable rain, temperature or cases."
        )
    warn(f'"{name}" is taken as cases. If it is not, give --value or --variable.')


def _check_side(table: Table, roles: dict[str, str]) -> None:
    """Rows under years that have only a number to tell them apart are likelier periods than places."""
    side = [name for name in table.cells if name not in (*table.measures, *roles.values())]
    labels = set(table.sample(side[0])) if list(roles) == ["year"] and len(side) == 1 else set()
    if len(labels) > 1 and all(label.isdecimal() for label in labels):
        raise InputError(
            f'"{side[0]}" may number weeks or months. If so, give --date "{side[0]}" and --period. '
            f'If it numbers places, give --value "{table.measures[0]}".'
        )


def _rivals(table: Table, name: str, names: list[str]) -> list[str]:
    """The columns with as good a claim to be the cases as `name`, though their headings say less."""
    others = [n for n in names if n != name and not (kind_of(n) or has(_NOT_CASES, n) or lines.named_as_code(n))]
    if kind_of(_meaning(table, name)):
        return []
    wider = [other for other in others if is_(rf"(({measures.WIDER}|{words.CASES}|dengue) ?)+", other)]
    if has("tests|tested|samples|clusters|outbreaks", name) and not has(r"positiv\w+", name):
        if not wider:
            warn(f'"{name}" may not count cases. If another column does, give --value.')
        return wider
    if has(measures.DISEASES, name) and (dengue := [other for other in others if is_("df|dd", other)]):
        return dengue
    if has(measures.NARROW, name):
        if not wider and not has("dhf", name):
            warn(f'"{name}" may be only a part of the cases. If another column has them all, give --value.')
        return wider and wider + [other for other in others if has(measures.NARROW, other)]
    if has("incidence", name) and any(re.search(r"\.0*[1-9]", cell) for cell in table.sample(name)):
        return [other for other in others if is_(f"{_GENERIC}|{measures.WIDER}", other)]
    if any(has(measures.DISEASES, other) for other in names) and not has("dengue|dbd", name):
        return [other for other in others if is_("dengue( fever)?( cases)?|(casos|kasus) (de )?(dengue|dbd)", other)]
    return []


def _counts_people(table: Table, name: str) -> bool:
    """Whether a column such as "confirmed" holds counts, and not each person's yes or no as 1 or 2."""
    people = rf"{measures.WIDER}|{measures.NARROW}|patients|pacientes|people|persons|ill|sick|infected"
    return has(people, name) and not {"1", "2"} <= set(table.sample(name)) <= {"1", "2", "8", "9"}


def _unaided(table: Table, names: list[str], kind: str | None, coded: bool, shared: bool) -> list[str]:
    filled = [name for name in names if coded or table.sample(name)]
    counting = kind in (None, "cases")
    found = _best(names, "cases") if counting else _weather(table, names, kind or "")
    if not found and not kind:
        found = _weather(table, filled, "rain") + _weather(table, filled, "temperature")
    if kind in (None, "temperature") and not set(found) & set(filled) and (pair := _extremes(filled)):
        warn(f'The temperature is the mean of "{pair[0]}" and "{pair[1]}".')
        return pair
    found = [name for name in found if name in filled] or found
    if len(found) == 1 and counting and not coded:
        found += _rivals(table, found[0], filled)
    if len(found) == 1:
        if kind_of(found[0]) and has("normals?|climatology|water|agua|sst|lst|precipitable", found[0]):
            warn(f'"{found[0]}" may not be the observed weather. If it is not, give --value.')
        return found
    left = [
        name
        for name in filled
        if not (kind_of(name) or has(f"{_NOT_CASES}|{words.CODE}", name) or lines.named_as_code(name))
        and (counting or is_(_GENERIC, name))
        and not (name.startswith("column ") and any(kind_of(other) for other in names) and not counting)
    ]
    left = [name for name in left if not is_(r"(column|unnamed) \d+", name)] or left
    if not found:
        total = [name for name in left if is_("total|jumlah", name)]
        if len(total) == 1 and len(left) > 2:
            return total
        personal = counting and not coded and lines.about_people(table)
        if len(left) == 1 and (not personal or is_(_GENERIC, left[0]) or _counts_people(table, left[0])):
            return left
        if personal or (counting and shared and not filled):
            raise InputError(f"no column is named for cases. {_LINE_LIST} If a column counts them, give it to --value.")
    offered = found or [name for name in names if not lines.named_as_code(name)]
    if not offered:
        raise InputError(
            f"no column of numbers was found beside the dates. Name it with --value. {_LINE_LIST * counting}".strip()
        )
    measured = f"new(?= cases)|nuevos|novos|avg|mean|positives?|infections|notifi\\w+|{measures.DISEASES}"
    alike = not (table.across or _unlike_places(offered) or any(kind_of(n) or has(measured, n) for n in offered))
    totals = [name for name in left if is_("total|jumlah", name) and name not in offered]
    remedy = f"Give --value with one of: {', '.join((totals + offered)[:24])}."
    if counting and found and any(has(measures.NARROW, name) for name in found):
        remedy += ' Separate groups of cases are added up by "A+B".'
    if counting and alike and not shared and len(found or left) > 1:
        remedy += f' If each is a place, add them up with --value "{_shared_start(offered)}*".'
    if counting and shared and not found:
        remedy += f" {_LINE_LIST}"
    raise InputError(f"which values are {'the ' + kind if kind else 'wanted'} cannot be told. {remedy}")
