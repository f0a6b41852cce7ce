"""Units of rain and temperature, from a heading, a legend or `--unit`."""

import dataclasses
import re
import unicodedata

import numpy as np

from dengue_jax.errors import InputError

EXAMPLES = {"rain": "mm, 0.1mm, cm, m, in, mm/day, mm/hr or kg/m2/s", "temperature": "C, 0.1C, F or K"}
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
_PER = re.compile(rf" ?(?:/|per |por )? ?(\d+)? ?({'|'.join(_DAYS)})s?( ?-1)?(?![a-z])")
# Each fraction as a word, just before the unit, and just after it.
_FRACTIONS = {
    0.1: (r"(?<!to )(?<!nearest )\b(tenths?|decim[ao]s?)\b", r"0?[.,]1|1/10(th)?", "10"),
    0.01: (r"(?<!to )(?<!nearest )\b(hundredths?|centesim[ao]s?)\b", r"0?[.,]01|1/100(th)?", "100"),
}


@dataclasses.dataclass(frozen=True)
class Unit:
    """`fraction` of `base`. Rain may be a rate: so much in every `per` days."""

    kind: str
    base: str
    fraction: float = 1.0
    per: float | None = None

    def convert(self, values: np.ndarray) -> np.ndarray:
        """To °C or mm, whatever the time they fell in."""
        values = values / round(1 / self.fraction)
        if self.kind == "rain":
            return values * _MILLIMETRES[self.base]
        return {"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}[self.base]


def _plain(text: str) -> str:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    text = unicodedata.normalize("NFKD", text).casefold().replace("\u2212", "-").replace("\u2044", "/")
    text = re.sub(r"[\u0300-\u036f^]|\*\*", "", text)
    return " ".join(re.sub(r"_|°|\bdeg(re+s?)?\b|\bgra(d|den|d?[ou]s)\b|\bderajat\b", " ", text).split())


def stated(text: str, kind: str) -> Unit | None:
    """The one unit of `kind` that `text` names. A unit that is only partly understood is refused."""
    plain = _plain(text)
    found = {
        base: match
        for base, forms in _BASES[kind].items()
        if (match := re.search(rf"(?<![a-z])({forms})(?![a-z])", plain))
    }
    if "mm" in found:  # the m of kg/m, or of a height
        found.pop("m", None)
    if len(found) != 1:
        return None
    ((base, match),) = found.items()
    before, after, fraction = plain[: match.start()], plain[match.end() :], 1.0
    for size, (word, prefix, suffix) in _FRACTIONS.items():
        ahead = re.search(rf"(?<![\d<>])({prefix}) ?(of )?$", before)
        behind = re.match(rf" ?[*x×/] ?{suffix}(?!\d)", after)
        if ahead or behind or re.search(word, plain):
            fraction = size
            before, after = before[: ahead.start() if ahead else None], after[behind.end() if behind else 0 :]
    per = None
    if kind == "rain" and (rate := _PER.match(after)):
        per = int(rate[1] or 1) * next(days for forms, days in _DAYS.items() if re.fullmatch(forms, rate[2]))
        after = after[rate.end() :]
    if re.search(r"(^|[(\[])[ x*]*\d[\d.,e/-]* ?$", before) or re.match(r" ?(/|per |[*x×] ?[\d.])", after):
        raise InputError(f'the unit in "{text[:80]}" is not understood. Give --unit, as in {EXAMPLES[kind]}.')
    return Unit(kind, base, fraction, per)


def given(text: str) -> Unit:
    """The unit that the user typed."""
    for kind in _BASES:
        if unit := stated(text, kind):
            return unit
    raise InputError(f'--unit is "{text}"; write one such as {EXAMPLES["rain"]}; {EXAMPLES["temperature"]}.')
