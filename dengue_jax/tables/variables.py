"""Which columns hold the cases, the rain or the temperature."""

import dataclasses
import itertools
import re
from collections.abc import Collection
from typing import NamedTuple

from dengue_jax.errors import InputError, suggest, warn
from dengue_jax.spelling import option
from dengue_jax.tables import units, words
from dengue_jax.tables.counts import measures
from dengue_jax.tables.counts.measures import NARROW, OTHER_DISEASES, WIDE, is_named_as_code
from dengue_jax.tables.options import TableOptions
from dengue_jax.tables.series import KINDS
from dengue_jax.tables.table import Table, ValueColumn
from dengue_jax.tables.time.roles import TimeColumns
from dengue_jax.tables.words import DENGUE_CASES, fold, has_term, is_term

_DERIVED = r"previous|prev|lag\w*|lead|rolling|anom\w*|flag|attributes|log"
_OTHER_MEASURES = rf"{words.POPULATION}|{words.DEATHS}|rate|tasa|taxa|percent|\w*100k|100000|humid\w*|umid\w*"
_NOT_CASES = (
    rf"{_DERIVED}|{words.CUMULATIVE}|{_OTHER_MEASURES}|mati|est|estimated?|predicted|forecast|min|max|ir|cfr|per|"
    r"lat\w*|lon|longitude?|elevation|rh|wind|pressure|rt|ss|ff|ddd"
)
_SUBSETS = r"confirm\w*|suspe\w+|sospe\w+|probable|severe|grave|hospital\w*|lab\w*|imported|dhf|dss"
_RAIN = r"rain\w*|precip\w*|prcp|prec|prectot\w*|ppt|rr|chuvas?|lluvias?|hujan|pluvio\w*|pluie"
_TEMPERATURE = r"temp|temperatur[ea]?s?|suhu|(temp|t)(avg|ave|mean|med|min|max)|t2m|tn|tx"
_MINIMUM = r"\w*min|min(im\w+)?|mintemp\w*|tn|low"
_MAXIMUM = r"\w*max|max(im\w+)?|maxtemp\w*|maks\w*|tx|high"
_NOT_AIR = r"dew\w*|orvalho|rocio|rng|range|diur\w*|wet|umido|humedo|apparent|feels|soil|solo|suelo|sea|skin"
_NOT_AMOUNT = r"days|hari hujan|dias|hours|\w*(prob|cover|type|chance)\w*|duration|tipo"
# Codes that mean weather only with a unit or decimals: "pre" may as well be the cases before a campaign.
_CRU_CODES = {"pre": "rain", "tmp": "temperature", "tmn": "min temperature", "tmx": "max temperature"}
_GENERIC = (
    r"([^a-z]+ |num ?|obs ?)?value|val|valor|nilai|n|y|total|jumlah|cantidad|number|observed|data value|"
    r"column \d+|patients|pacientes|freq|frequency|frecuencia|frequencia"
)
_ROW_KEY = r"(column|unnamed) \d+|no|nr|index|.*\b(id|\w*code|cod|codigo|kode)"


class CodedColumns(NamedTuple):
    """In a table with a row for each variable, the column of the variables' `codes` and that of their `values`."""

    codes: str
    values: str


@dataclasses.dataclass(frozen=True)
class _Candidates:
    """The `names` that could be the variable: headings of `table`, or its codes if it is `coded`."""

    table: Table
    names: list[str]
    coded: CodedColumns | None

    def with_values(self) -> list[str]:
        return [name for name in self.names if self.coded or self.table.sample(name)]


def choose_variables(table: Table, time: TimeColumns, kind: str | None, options: TableOptions) -> list[ValueColumn]:
    """Return the variable to read, or several temperatures whose mean is wanted. `kind` is what the caller needs."""
    if kind not in (None, "value") and options.variable not in (None, kind):
        raise InputError(f"{option('variable')} is {options.variable}, but {kind} is needed here.")
    kind = kind or options.variable
    numeric = [
        name for name in table.cells if name not in time.names and (table.is_numeric(name) or not table.sample(name))
    ]
    if options.count_rows:
        if kind not in (None, "cases") or options.value not in (None, "cases"):
            raise InputError(
                f"{option('count_rows')} counts cases, with no column of values. Leave out one of the options."
            )
        return [measures.count_rows(table, time, _best_named(numeric, "cases"))]

    wanted = "" if options.value is None else str(options.value)
    candidates = _find_candidates(table, time, numeric, wanted)
    labels = _match_option(candidates, wanted) if wanted else []
    is_stated = kind is not None
    kind = _settle_kind(kind, wanted, labels, options)
    if not labels:
        # If only `value` said "rain", the column that the user gives next will replace that word.
        afterword = f" Add {option('variable', kind)}." if wanted and not is_stated and kind != "cases" else ""
        labels = _infer_labels(candidates, time, kind, options, afterword)
    elif is_named_as_code(labels[0]) and kind in (None, "cases"):
        remedy = f"To count cases, give {option('count_rows', True)} instead."
        warn(f'"{labels[0]}" seems to be a code, but is added up. {remedy}')
    return _as_variables(candidates, labels, kind or _infer_kind(table, labels[0]))


def weather_kind(name: str) -> str | None:
    """Return "rain" or "temperature" if a heading names one."""
    code = _without_unit(name)  # in lower case only: PR is a state
    if has_term(_RAIN, name) or code in ("tp", "pr", "mtpr", "avg_tprate"):
        return "rain"
    if has_term(_TEMPERATURE, name) or code in ("tas", "tasmin", "tasmax"):
        return "temperature"
    return None


def find_coded_columns(table: Table, time_names: Collection[str]) -> CodedColumns | None:
    """Return the columns of codes and values, if the table has a row for each variable."""
    others = [name for name in table.cells if name not in time_names]
    generic = [name for name in others if is_term(_GENERIC, name) and table.is_numeric(name)]
    if not generic or (len(generic) > 1 and not all(name.startswith("column ") for name in generic)):
        return None
    for name in others:
        if not table.is_numeric(name):
            codes = set(table.sample(name))
            weather_codes = [code for code in codes if weather_kind(code)]
            if is_term(words.VARIABLE, name) or 0 < len(codes) <= 4 * len(weather_codes):
                return CodedColumns(name, generic[0])
    return None


def _without_unit(name: str) -> str:
    return re.split(r" ?[(\[]", name)[0]


def _find_candidates(table: Table, time: TimeColumns, numeric: list[str], wanted: str) -> _Candidates:
    coded = find_coded_columns(table, time.names)
    if coded:
        codes = list(dict.fromkeys(table.cells[coded.codes]))
        names_a_column = wanted and table.find(wanted) and fold(wanted) not in map(fold, codes)
        if not names_a_column:
            return _Candidates(table, codes, coded)
    return _Candidates(table, numeric, None)


def _settle_kind(kind: str | None, wanted: str, labels: list[str], options: TableOptions) -> str | None:
    """Return the kind that the caller needs, or else that the options `value` or `unit` imply."""
    if wanted and not options.variable:
        named = weather_kind(labels[0]) if labels else fold(wanted)
        if kind not in (None, "value") and named and named != kind:
            raise InputError(f"{option('value', wanted)} is {named}, but {kind} is needed here.")
        kind = kind or named
    return kind or (units.parse_unit(options.unit).kind if options.unit else None)


def _as_variables(candidates: _Candidates, labels: list[str], kind: str) -> list[ValueColumn]:
    table = candidates.table
    coded = candidates.coded
    are_added = len(labels) > 1 and kind != "temperature"
    if not coded:
        return [_stack(table, labels, kind)] if are_added else [ValueColumn(table, name, name, kind) for name in labels]
    if are_added:
        raise InputError(
            f"{option('value')} takes one code. To add up several, repeat {option('where', {coded.codes: 'CODE'})}."
        )
    codes = table.cells[coded.codes]
    return [ValueColumn(table.keep(code == label for code in codes), coded.values, label, kind) for label in labels]


def _stack(table: Table, names: list[str], kind: str) -> ValueColumn:
    """Return a column for each place as a row for each."""
    place, value = (f"{name} (across)" if name in table.cells else name for name in ("place", "value"))
    prefix = _common_prefix(names)
    cells = {name: column * len(names) for name, column in table.cells.items() if name not in names}
    cells[place] = [name.removeprefix(prefix) for name in names for _ in table.row_numbers]
    cells[value] = [cell for name in names for cell in table.cells[name]]
    label = f"{prefix}*" if prefix or len(names) > 3 else "+".join(names)
    stacked = dataclasses.replace(table, cells=cells, row_numbers=table.row_numbers * len(names))
    return ValueColumn(stacked, value, label, kind)


def _common_prefix(names: list[str]) -> str:
    """Return the whole words that all of `names` begin with."""
    shared = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return re.sub(r"[^\W_]*$", "", "".join(letters[0] for letters in shared))


def _match_option(candidates: _Candidates, wanted: str) -> list[str]:
    """Return what the option `value` names: one, several joined by +, or those that fit a * pattern.

    Return nothing if it only names a kind, such as rain.
    """
    if wanted in candidates.names:
        return [wanted]
    if "*" in wanted:
        pattern = ".*".join(map(re.escape, wanted.split("*")))
        matches = [
            name for name in candidates.names if re.fullmatch(pattern, name, re.I) and not is_term(_ROW_KEY, name)
        ]
        if odd := _find_other_measure(matches):
            raise InputError(f'{option("value", wanted)} takes in "{odd}", which is no place. Join the columns with +.')
        if matches:
            return matches
    parts = [part.strip() for part in wanted.split("+")]
    absent = [part for part in parts if not _match_name(candidates, part)]
    if not absent:
        return list(dict.fromkeys(_match_name(candidates, part) for part in parts))
    if name := _match_name(candidates, wanted):
        return [name]
    if fold(wanted) in KINDS:
        return []
    raise InputError(f'{option("value")}: there is no column "{absent[0]}". {suggest(absent[0], candidates.names)}')


def _match_name(candidates: _Candidates, wanted: str) -> str:
    """Return the code or heading `wanted`, which may leave out a heading's unit; or "" if there is none."""
    if candidates.coded:
        return next((code for code in candidates.names if fold(code) == fold(wanted)), "")
    with_unit = [name for name in candidates.names if name.startswith(f"{wanted} (") and fold(wanted) not in KINDS]
    return candidates.table.find(wanted) or (with_unit[0] if len(with_unit) == 1 else "")


def _find_other_measure(names: list[str]) -> str | None:
    """Return a heading that shows the columns to be different measures, and not one measure in several places."""
    for measure in (*_SUBSETS.split("|"), _OTHER_MEASURES, words.CUMULATIVE, _RAIN, _TEMPERATURE, words.CASES):
        matches = [name for name in names if has_term(measure, name)]
        if 0 < len(matches) < len(names):
            return matches[0]
    return None


def _infer_labels(
    candidates: _Candidates, time: TimeColumns, kind: str | None, options: TableOptions, afterword: str
) -> list[str]:
    """Return the variable that no option names, or a minimum and a maximum. A failed search ends in `afterword`."""
    table = candidates.table
    dates = set(zip(*(table.cells[name] for name in time.roles.values()), strict=True))
    rows_share_dates = bool(time.roles) and not table.across and len(dates) < len(table.row_numbers)
    if table.measures and not candidates.coded:
        _check_side_is_not_periods(table, time)
        under_periods = [name for name in candidates.names if name in table.measures]
        candidates = dataclasses.replace(candidates, names=under_periods or candidates.names)
    try:
        labels = _search_headings(candidates, kind, rows_share_dates)
    except InputError as error:
        raise InputError(f"{error}{afterword}") from None
    if not candidates.coded and not options.variable and (kind or _infer_kind(table, labels[0])) == "cases":
        _check_looks_like_counts(table, labels[0], time, rows_share_dates, options.decimal)
    return labels


def _search_headings(candidates: _Candidates, kind: str | None, rows_share_dates: bool) -> list[str]:
    table = candidates.table
    filled = candidates.with_values()
    may_be_cases = kind is None or kind == "cases"
    if kind is None:
        named = _best_named(candidates.names, "cases")
        named = named or _best_weather(table, filled, "rain") + _best_weather(table, filled, "temperature")
    elif kind == "cases":
        named = _best_named(candidates.names, kind)
    else:
        named = _best_weather(table, candidates.names, kind)
    if kind in (None, "temperature") and set(named).isdisjoint(filled) and (extremes := _find_extremes(filled)):
        warn(f'The temperature is the mean of "{extremes[0]}" and "{extremes[1]}".')
        return extremes
    named = [name for name in named if name in filled] or named
    if len(named) == 1 and may_be_cases and not candidates.coded:
        named += _find_rivals(table, named[0], filled)
    if len(named) == 1:
        if weather_kind(named[0]) and has_term("normals?|climatology|water|agua|sst|lst|precipitable", named[0]):
            warn(f'"{named[0]}" may not be the observed weather. If it is not, give {option("value")}.')
        return named
    remaining = _not_ruled_out(candidates, may_be_cases)
    if not named and (left := _by_elimination(candidates, remaining, may_be_cases, rows_share_dates)):
        return left
    raise _ambiguous(candidates, named, remaining, kind, rows_share_dates)


def _may_count_cases(name: str) -> bool:
    return not (weather_kind(name) or has_term(_NOT_CASES, name) or is_named_as_code(name))


def _best_named(names: list[str], kind: str) -> list[str]:
    """Return the headings that name `kind` most plainly."""
    by_sex = any(is_term("l|lk", name) for name in names)
    ranks = {name: _rank_as_cases(name, by_sex) if kind == "cases" else _rank_as_weather(name, kind) for name in names}
    best = min((rank for rank in ranks.values() if rank is not None), default=0)
    return [name for name, rank in ranks.items() if rank == best]


def _rank_as_cases(name: str, by_sex: bool) -> int | None:
    """Return 0 for a plain count of cases, 1 for a heading that speaks of them, and None for any other."""
    if not _may_count_cases(name):
        return None
    initials = "i" if by_sex else "i|p"  # beside L for men, P is perempuan (women) and not penderita (patients)
    counted = "total|jumlah|jml|new|no of|number of|cantidad|cantidad de|numero de"
    if is_term(rf"(({counted}) )?({words.CASES})( total)?|{initials}", name.partition(" (column")[0]):
        return 0
    return 1 if has_term(f"{DENGUE_CASES}|dhf", name) else None


def _rank_as_weather(name: str, kind: str) -> int | None:
    """Return how plainly a heading names `kind`: 0 is best, and None is not at all."""
    if weather_kind(name) != kind or has_term(f"{_DERIVED}|{_NOT_AIR}|{_NOT_AMOUNT}|{_MINIMUM}|{_MAXIMUM}", name):
        return None
    if is_term(kind, name):
        return 0
    return 2 if has_term(f"{words.CUMULATIVE}|q|qc|quality|status|source", name) else 1


def _meaning(table: Table, name: str) -> str:
    """Return what a heading stands for, if a legend or a well-known code says. Otherwise return the heading."""
    cru = name in table.cells and _CRU_CODES.get(_without_unit(name).lower())
    if cru and ("(" in name or any("." in cell for cell in table.sample(name))):
        return cru
    definitions = [line for line in table.legend(name) if re.match(rf".*?{re.escape(name)}\s*[=:]", line)]
    return definitions[0] if len(definitions) == 1 and not has_term(DENGUE_CASES, name) else name


def _best_weather(table: Table, names: list[str], kind: str) -> list[str]:
    """Return the headings that name `kind`, or else those that stand for it."""
    meanings = {name: _meaning(table, name) for name in names}
    best_meanings = _best_named(list(meanings.values()), kind)
    return _best_named(names, kind) or [name for name in names if meanings[name] in best_meanings]


def _find_extremes(names: list[str]) -> list[str]:
    """Return the lowest and the highest temperature, if there is one of each."""
    air = [
        name for name in names if weather_kind(name) == "temperature" and not has_term(f"{_DERIVED}|{_NOT_AIR}", name)
    ]
    lows = [name for name in air if has_term(_MINIMUM, name)]
    highs = [name for name in air if has_term(_MAXIMUM, name)]
    return lows + highs if len(lows) == len(highs) == 1 and lows != highs else []


def _find_rivals(table: Table, name: str, names: list[str]) -> list[str]:
    """Return the columns with as good a claim to be the cases as `name`, though their headings say less."""
    if weather_kind(_meaning(table, name)):
        return []
    others = [other for other in names if other != name and _may_count_cases(other)]

    def others_called(terms: str) -> list[str]:
        return [other for other in others if is_term(terms, other)]

    wider = others_called(rf"(({WIDE}|{words.CASES}|dengue) ?)+")
    if has_term("tests|tested|samples|clusters|outbreaks", name) and not has_term(r"positiv\w+", name):
        if not wider:
            warn(f'"{name}" may not count cases. If another column does, give {option("value")}.')
        return wider
    if has_term(OTHER_DISEASES, name) and others_called("df|dd"):
        return others_called("df|dd")
    if has_term(NARROW, name):
        if not wider and not has_term("dhf", name):
            warn(f'"{name}" may be only a part of the cases. If another column has them all, give {option("value")}.')
        return wider + [other for other in others if has_term(NARROW, other)] if wider else []
    if has_term("incidence", name) and any(re.search(r"\.0*[1-9]", cell) for cell in table.sample(name)):
        return others_called(f"{_GENERIC}|{WIDE}")
    if any(has_term(OTHER_DISEASES, other) for other in names) and not has_term("dengue|dbd", name):
        return others_called("dengue( fever)?( cases)?|(casos|kasus) (de )?(dengue|dbd)")
    return []


def _not_ruled_out(candidates: _Candidates, may_be_cases: bool) -> list[str]:
    """Return the columns whose headings do not say that they are something else."""
    names = [name for name in candidates.with_values() if _may_count_cases(name) and not has_term(words.CODE, name)]
    if not may_be_cases:
        names = [name for name in names if is_term(_GENERIC, name)]
        if any(map(weather_kind, candidates.names)):
            names = [name for name in names if not name.startswith("column ")]
    return [name for name in names if not is_term(r"(column|unnamed) \d+", name)] or names


def _totals_among(names: list[str]) -> list[str]:
    return [name for name in names if is_term("total|jumlah", name)]


def _by_elimination(
    candidates: _Candidates, remaining: list[str], may_be_cases: bool, rows_share_dates: bool
) -> list[str]:
    """Return the total of several `remaining` columns, or the only one. What seems a line list is refused."""
    table = candidates.table
    totals = _totals_among(remaining)
    if len(totals) == 1 and len(remaining) > 2:
        return totals
    is_personal = may_be_cases and not candidates.coded and measures.describes_people(table)
    if len(remaining) == 1 and (not is_personal or _counts_people(table, remaining[0])):
        return remaining
    if is_personal or (may_be_cases and rows_share_dates and not candidates.with_values()):
        raise InputError(
            f"no column is named for cases. {_remedy_for_line_list()} If a column counts them, give it to "
            f"{option('value')}."
        )
    return []


def _counts_people(table: Table, name: str) -> bool:
    """Return whether a column such as "confirmed" holds counts, and not each person's yes or no as 1 or 2."""
    is_yes_or_no = {"1", "2"} <= set(table.sample(name)) <= {"1", "2", "8", "9"}
    people = rf"{WIDE}|{NARROW}|patients|pacientes|people|persons|ill|sick|infected"
    return is_term(_GENERIC, name) or (has_term(people, name) and not is_yes_or_no)


def _remedy_for_line_list() -> str:
    return f"If each row is one case, give {option('count_rows', True)}."


def _ambiguous(
    candidates: _Candidates, named: list[str], remaining: list[str], kind: str | None, rows_share_dates: bool
) -> InputError:
    """Return the refusal of a table in which several columns are `named` as the variable, or none is."""
    may_be_cases = kind in (None, "cases")
    offered = named or [name for name in candidates.names if not is_named_as_code(name)]
    if not offered:
        remedy = f" {_remedy_for_line_list()}" if may_be_cases else ""
        return InputError(f"no column of numbers was found beside the dates. Name it with {option('value')}.{remedy}")
    totals = [name for name in _totals_among(remaining) if name not in offered]
    remedy = f"Give {option('value')} with one of: {', '.join((totals + offered)[:24])}."
    if may_be_cases:
        measure = rf"new(?= cases)|nuevos|novos|avg|mean|positives?|infections|notifi\w+|{OTHER_DISEASES}"
        are_measures = _find_other_measure(offered) or any(
            weather_kind(name) or has_term(measure, name) for name in offered
        )
        if any(has_term(NARROW, name) for name in named):
            remedy += ' Separate groups of cases are added up by "A+B".'
        if not (are_measures or candidates.table.across or rows_share_dates) and len(named or remaining) > 1:
            remedy += f" If each is a place, add them up with {option('value', _common_prefix(offered) + '*')}."
        if rows_share_dates and not named:
            remedy += f" {_remedy_for_line_list()}"
    return InputError(f"which values are {'the ' + kind if kind else 'wanted'} cannot be told. {remedy}")


def _infer_kind(table: Table, label: str) -> str:
    """Return what a column holds, by its heading, its unit or the table's title."""
    meaning = _meaning(table, label)
    kind = weather_kind(label) or (None if has_term(DENGUE_CASES, meaning) else weather_kind(meaning))
    if kind:
        return kind
    if re.search(r"[(\[](mm|°|deg)", label):
        return "rain" if "mm" in label else "temperature"
    title = " ".join([*table.titles, table.name])
    if is_term(_GENERIC, label) and not has_term(DENGUE_CASES, title):
        return weather_kind(title) or "cases"
    return "cases"


def _check_looks_like_counts(
    table: Table, name: str, time: TimeColumns, rows_share_dates: bool, decimal: str | None
) -> None:
    """Refuse a column that was chosen for cases on slight grounds, and does not look like them."""
    if table.across or is_term(f"{_GENERIC}|i|kasus|penderita", name):
        return
    is_named_cases = has_term(f"{DENGUE_CASES}|dhf", name)
    if rows_share_dates and measures.behaves_as_code(table, name, time, is_named_cases):
        raise InputError(
            f'"{name}" seems to be a code and not a count. {_remedy_for_line_list()} If it does count cases, name it '
            f"with {option('value')}."
        )
    if is_named_cases:
        return
    if (table.numbers(name, decimal, whole=True) % 1 > 0).any():
        raise InputError(
            f'"{name}" has fractions, and its heading does not say what it is. Give {option("value", name)} and '
            f"{option('variable', 'rain')}, temperature or cases."
        )
    warn(f'"{name}" is taken as cases. If it is not, give {option("value")} or {option("variable")}.')


def _check_side_is_not_periods(table: Table, time: TimeColumns) -> None:
    """Refuse rows under years that have only a number to tell them apart: they are likelier periods than places."""
    side = [name for name in table.cells if name not in (*table.measures, *time.roles.values())]
    if list(time.roles) != ["year"] or len(side) != 1:
        return
    labels = set(table.sample(side[0]))
    if len(labels) > 1 and all(label.isdecimal() for label in labels):
        raise InputError(
            f'"{side[0]}" may number weeks or months. If so, give {option("date", side[0])} and {option("period")}. '
            f"If it numbers places, give {option('value', table.measures[0])}."
        )
