"""A claim, the rules that judge it, and the table of verdicts."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, SupportsFloat, TypeAlias

import numpy as np

from dengue_jax.lazy import xr

Runs: TypeAlias = Mapping[str, "xr.Dataset"]
"""The results of one paper's studies, by the part of the file name after the paper's."""

Rule = Literal["within 1 %", "within 1 day", "above", "below"]

REPRODUCED = "reproduced"
NOT_REPRODUCED = "not reproduced"
UNCHECKED = "cannot be checked"
VERDICTS = (REPRODUCED, NOT_REPRODUCED, UNCHECKED)

_RULES: dict[Rule, Callable[[float, float], bool]] = {
    "within 1 %": lambda ours, theirs: abs(ours - theirs) <= 0.01 * abs(theirs),
    "within 1 day": lambda ours, theirs: abs(ours - theirs) <= 1,
    "above": lambda ours, theirs: ours > theirs,
    "below": lambda ours, theirs: ours < theirs,
}

_COLUMNS = {
    "paper": "the paper",
    "statement": "its claim, in our words",
    "rule": "how the computed value must relate to the published one",
    "published": "the paper's value, or the bound that its words imply",
    "computed": "our value",
    "unit": "the unit of both values",
    "verdict": "the outcome of the rule",
    "note": "a caveat, or why the claim cannot be checked",
}


@dataclasses.dataclass(frozen=True)
class Claim:
    """A paper's statement, which holds if our `computed` value meets the `rule` against the `published` one.

    With no rule it cannot be checked, and `note` says why.
    """

    statement: str
    computed: SupportsFloat = math.nan
    rule: Rule | None = None
    published: SupportsFloat = math.nan
    unit: str = "1"
    note: str = ""

    @property
    def verdict(self) -> str:
        if self.rule is None:
            return UNCHECKED
        # A failed run gives NaN, which meets no rule.
        holds = _RULES[self.rule](float(self.computed), float(self.published))
        return REPRODUCED if holds else NOT_REPRODUCED


def claim_table(claims: Sequence[tuple[str, Claim]], attrs: Mapping[str, object]) -> "xr.Dataset":
    """Return a Dataset with one row for each (paper, claim)."""
    rows = [(paper, *_cells(claim)) for paper, claim in claims]
    variables = {}
    for (name, doc), values in zip(_COLUMNS.items(), zip(*rows, strict=True), strict=True):
        column = np.array(values, object if isinstance(values[0], str) else float)
        variables[name] = ("claim", column, {"units": "1", "long_name": doc})
    numbers = ("claim", np.arange(1, len(rows) + 1), {"units": "1", "long_name": "number of the claim"})
    return xr.Dataset(variables, {"claim": numbers}, attrs)


def _cells(claim: Claim) -> tuple[str | float, ...]:
    values = float(claim.published), float(claim.computed)
    return claim.statement, claim.rule or "", *values, claim.unit, claim.verdict, claim.note
