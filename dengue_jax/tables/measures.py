"""Labels and headings that name different measures, which cannot be added up or stand in for each other."""

from dengue_jax.errors import InputError
from dengue_jax.tables import words
from dengue_jax.tables.table import Table
from dengue_jax.tables.words import fold, has, is_

NARROW = r"severe|graves?|hospital\w*|admi(tted|ssions)|import(ed|ados?)|dhf|dss"
WIDER = r"df|dd|notifi\w+|reported|confirm\w+|suspe\w+|sospe\w+|probables?|total|local|autoc\w+|indigenous"
DISEASES = r"chik\w*|zika|malaria|measles|sarampion|influenza|leptospirosis|cholera|typhoid|covid\w*"
_NO_CASES = rf"{words.CUMULATIVE}|rates?|tasas?|taxas?|percent\w*|per 100\w*|discarded|descartad[oa]s?"
_PLAIN = rf"((dengue|dbd|total|new|reported|number of|no of|jumlah|de) ?)*({words.CASES})( (de )?(dengue|dbd))?"
_FEW = 12  # values: among more, a word such as "mortes" is likelier part of a place's name


def check_one_subject(table: Table, used: set[str], single_cases: bool) -> None:
    """Places can be added up; diseases and measures cannot. Rows that are `single_cases` never overlap."""
    for name in (name for name in table.cells if name not in used and not has(words.REMARK, name)):
        values = list({fold(cell): cell for cell in dict.fromkeys(table.cells[name]) if cell}.values())
        if len(values) < 2 or table.is_numeric(name):
            continue
        dengue = [value for value in values[:500] if has("dengue|dbd", value)]
        if single_cases:
            doubt = has(words.DISEASE, name) and len(dengue) < len(values)
        else:
            doubt = has(f"{words.DISEASE}|{words.VARIABLE}", name) or _unlike(values[:500], dengue)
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
    def some(pattern: str) -> bool:
        return len(values) <= _FEW and 0 < sum(has(pattern, value) for value in values) < len(values)

    return (
        0 < len(dengue) < len(values)
        or any(is_("deaths?|obitos|muertes|meninggal|kematian", value) for value in values)
        or all(has(stage, " ".join(values[:20])) for stage in (r"confirm\w+", r"(suspe|sospe|notifi)\w+"))
        or some(_NO_CASES)
        # Survivors and deaths add up to the cases, but the cases and their deaths do not.
        or (any(is_(_PLAIN, value) for value in values) and (some(words.DEATHS) or some(NARROW)))
    )
