"""Units of rain and temperature, from a heading, a legend or the user's option."""

import dataclasses
import re
import unicodedata

import numpy as np

from dengue_jax.errors import InputError
from dengue_jax.spelling import option

_EXAMPLES = {"rain": "mm, 0.1mm, cm, m, in, mm/day, mm/hr or kg/m2/s", "temperature": "C, 0.1C, F or K"}
_BASES = {
    "rain": {
        "mm": r"mm|mil+imet[a-z]+|(kg|l) ?(/ ?|per )?m ?-?2",
        "cm": r"cm|centimet[a-z]+",
        "in": r"inch(es)?|pulgadas|polegadas|in(?= ?($|[)\]/]|per ))",
        "m": r"(?<!\d )(?<!\d)(m(?= ?($|[)\]/]|per |of |(s|d|day) ?-1))|met(re|er|ro)s)",
    },
    "temperature": {"C": r"(o|deg)?c|celsius|centigrad[a-z]+", "F": r"(o|deg)?f|fahrenheit", "K": r"(deg)?k|kelvin"},
}
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "in": 25.4, "m": 1000.0}
_DAYS = {
    "s|sec|second": 1 / 86400,
    "min|minute": 1 / 1440,
    "h|hr|hour|hora|jam": 1 / 24,
    "d|day|dia|hari": 1.0,
    "wk|week|semana": 7.0,
    "mo|mon|month|mes|bulan": 30.4375,
    "yr|year|ano|tahun": 365.25,
}
_PER_TIME = re.compile(rf" ?(?:/|per |por )? ?(\d+)? ?({'|'.join(_DAYS)})s?( ?-1)?(?![a-z])")
# Each fraction as a word, just before the unit, and just after it.
_FRACTIONS = {
    0.1: (r"(?<!to )(?<!nearest )\b(tenths?|decim[ao]s?)\b", r"0?[.,]1|1/10(th)?", "10"),
    0.01: (r"(?<!to )(?<!nearest )\b(hundredths?|centesim[ao]s?)\b", r"0?[.,]01|1/100(th)?", "100"),
}


@dataclasses.dataclass(frozen=True)
class Unit:
    """A `fraction` of the unit `base`, of rain or of temperature. Rain may be a rate: so much in every `per` days."""

    kind: str
    base: str
    fraction: float = 1.0
    per: float | None = None

    def convert(self, values: np.ndarray) -> np.ndarray:
        """Return `values` in °C or mm. A rate stays a rate."""
        values = values / round(1 / self.fraction)
        if self.kind == "rain":
            return values * _MILLIMETRES[self.base]
        return {"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}[self.base]


def ask_for_unit(kind: str) -> str:
    """Return the words that follow "Give" in a message that asks for a unit of `kind`."""
    return f"{option('unit')}, as in {_EXAMPLES[kind]}"


def parse_unit(text: str) -> Unit:
    """Return the unit that the user typed."""
    for kind in _BASES:
        if unit := find_unit(text, kind):
            return unit
    raise InputError(f'{option("unit")} is "{text}"; write one such as {"; ".join(_EXAMPLES.values())}.')


def find_unit(text: str, kind: str) -> Unit | None:
    """Return the one unit of `kind` that `text` names. A unit that is only partly understood is refused."""
    plain = _normalise(text)
    matches = {
        base: match
        for base, forms in _BASES[kind].items()
        if (match := re.search(rf"(?<![a-z])({forms})(?![a-z])", plain))
    }
    if "mm" in matches:  # the m of kg/m, or of a height
        matches.pop("m", None)
    if len(matches) != 1:
        return None
    base, match = matches.popitem()
    before = plain[: match.start()]
    after = plain[match.end() :]
    fraction = 1.0
    for size, (word, prefix, suffix) in _FRACTIONS.items():
        before, prefixes = re.subn(rf"(?<![\d<>])({prefix}) ?(of )?$", "", before)
        after, suffixes = re.subn(rf"^ ?[*x×/] ?{suffix}(?!\d)", "", after)
        if prefixes or suffixes or re.search(word, plain):
            fraction = size
    per = None
    if kind == "rain" and (rate := _PER_TIME.match(after)):
        per = int(rate[1] or 1) * next(days for forms, days in _DAYS.items() if re.fullmatch(forms, rate[2]))
        after = after[rate.end() :]
    unknown_factor = re.search(r"(^|[(\[])[ x*]*\d[\d.,e/-]* ?$", before)
    if unknown_factor or re.match(r" ?(/|per |[*x×] ?[\d.])", after):
        raise InputError(f'the unit in "{text[:80]}" is not understood. Give {ask_for_unit(kind)}.')
    return Unit(kind, base, fraction, per)


def _normalise(text: str) -> str:
    """Return `text` in lower case, without accents, signs of powers or words for degrees."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    text = unicodedata.normalize("NFKD", text).casefold().replace("\u2212", "-").replace("\u2044", "/")
    text = re.sub(r"[\u0300-\u036f^]|\*\*", "", text)
    return " ".join(re.sub(r"_|°|\bdeg(re+s?)?\b|\bgra(d|den|d?[ou]s)\b|\bderajat\b", " ", text).split())
