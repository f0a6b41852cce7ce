"""Labels and headings that name different measures, which cannot be added up or stand in for each other."""

import numpy as np

from dengue_jax.errors import InputError
from dengue_jax.tables import words
from dengue_jax.tables.table import Table
from dengue_jax.tables.words import fold, has, is_

NARROW = r"severe|graves?|hospital\w*|admi(tted|ssions)|import(ed|ados?)|dhf|dss|(fe)?males?"
WIDER = (
    r"df|dd|notifi\w+|reported|confirm\w+|suspe\w+|sospe\w+|probables?|total|positives?|infections|"
    r"local|autoc\w+|indigenous"
)
DISEASES = r"chik\w*|zika|malaria|measles|sarampion|influenza|leptospirosis|cholera|typhoid|covid\w*"
_NO_CASES = (
    rf"{words.CUMULATIVE}|rates?|tasas?|taxas?|percent\w*|per 100\w*|discarded|descartad[oa]s?|predicted|forecast|"
    "fitted|threshold"
)
_PLAIN = rf"((dengue|dbd|total|new|reported|number of|no of|jumlah|de) ?)*({words.CASES})( (de )?(dengue|dbd))?"
_PLACE_CODE = r"\w*geocod\w+|ubigeo|ibge|fips|district|region|municipio|ward|patch"
_FEW = 12  # values: among more, a word such as "mortes" is likelier part of a place's name


def check_one_subject(table: Table, periods: np.ndarray, used: set[str], single_cases: bool) -> None:
    """Places can be added up; diseases and measures cannot. Rows that are `single_cases` never overlap."""
    for name in (name for name in table.cells if name not in used and not has(f"{words.REMARK}|satuan", name)):
        values = list({fold(cell): cell for cell in dict.fromkeys(table.cells[name]) if cell}.values())
        if len(values) < 2 or table.is_numeric(name):
            continue
        codes = r"|a9[017]\d?" * has(r"(icd|cie|cid) ?(10)?", name)
        dengue = [value for value in values[:500] if has(f"dengue|dbd{codes}", value)]
        if single_cases:
            doubt = has(words.DISEASE, name) and len(dengue) < len(values)
        else:
            doubt = has(f"{words.DISEASE}|{words.VARIABLE}", name) or _unlike(values[:500], dengue)
            doubt = doubt or (_may_be_unlike(values, dengue) and _divides(table, name, periods))
        if doubt:
            ranked = sorted(
                values[:500],
                key=lambda value: (
                    has(f"{_NO_CASES}|{words.DEATHS}|{NARROW}", value),
                    value not in dengue,
                    not is_(_PLAIN, value),
                ),
            )
            raise InputError(
                f'"{name}" has {len(values)} values that cannot be added up ({", ".join(ranked[:6])}). '
                f'Choose with --where "{name}={ranked[0]}", repeated for any that can.'
            )


def _unlike(values: list[str], dengue: list[str]) -> bool:
    return (
        0 < len(dengue) < len(values)
        or any(is_("deaths?|obitos|muertes|meninggal|kematian", value) for value in values)
        or all(has(stage, " ".join(values[:20])) for stage in (r"confirm\w+", r"(suspe|sospe|notifi)\w+"))
    )


def _may_be_unlike(values: list[str], dengue: list[str]) -> bool:
    def some(pattern: str) -> bool:
        return 0 < sum(has(pattern, value) for value in values) < len(values)

    plain = [value for value in values if is_(_PLAIN, value)]
    return len(values) <= _FEW and (
        some(_NO_CASES)
        or (any(has(DISEASES, value) for value in values) and not dengue)
        # Survivors and deaths add up to the cases, but nothing adds to the cases themselves.
        or (len(plain) < len(values) and not all(is_(words.TOTAL, value) for value in plain))
        or (bool(plain) and some(rf"{words.DEATHS}|severe|hospital\w+"))
    )


def _divides(table: Table, name: str, periods: np.ndarray) -> bool:
    """Whether a place has several rows in a period that differ in `name`. If not, it only remarks on each row."""
    others = [cells for other, cells in table.cells.items() if other != name and not table.is_numeric(other)]
    others += [table.cells[other] for other in table.cells if other != name and has(_PLACE_CODE, other)]
    keys = list(zip(periods.tolist(), *others, strict=True))
    return len(set(zip(keys, table.cells[name], strict=True))) > len(set(keys))
