"""The forms that a value in a study can take: numbers, names, dates, ranges and distributions."""

import datetime
import math
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def column_given(value: Any) -> Any:
    if not isinstance(value, str | bool):
        raise ValueError(f"it must be a column's name, or false, not {value!r}")
    return value


def column_or_number_given(value: Any) -> Any:
    return float(value) if type(value) in (int, float) and math.isfinite(value) else column_given(value)


def _as_text(value: Any) -> Any:
    """A number, a list or a yes or no, as a command's option would have it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value) if isinstance(value, int | float) else value


def is_date(value: Any) -> bool:
    return isinstance(value, datetime.date) or (isinstance(value, str) and bool(re.fullmatch(r"\d{4}-\d+-\d+", value)))


def _form(value: Any) -> str:
    if is_date(value) or (isinstance(value, list) and any(map(is_date, value))):
        return "(dates)"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "(lists)"
    return "(list)" if isinstance(value, list) else "(table)" if isinstance(value, dict | Table) else "(one)"


Number = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_whole), Field(ge=1)]
Seed = Annotated[int, BeforeValidator(_whole), Field(ge=0)]
Names = Annotated[list[str], BeforeValidator(_listed)]
Text = Annotated[str | None, BeforeValidator(_as_text)]
Headings = dict[str, Annotated[Any, AfterValidator(column_given)]]
Date = Annotated[str | None, BeforeValidator(lambda day: str(day) if isinstance(day, datetime.date) else day)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


class Range(Table):
    """`[low, high]`, or `{ from = low, to = high, scale = "log" }`."""

    low: Number = Field(alias="from")
    high: Number = Field(alias="to")
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: Any) -> Any:
        if isinstance(value, list) and len(value) == 2:
            return {"from": value[0], "to": value[1]}
        if not isinstance(value, dict):
            raise ValueError(f"a range is [low, high] or {{ from = low, to = high }}, not {value!r}")
        return value

    @model_validator(mode="after")
    def _in_order(self) -> "Range":
        if self.low > self.high:
            raise ValueError(f"the range from {self.low:g} to {self.high:g} is reversed; put the lower end first")
        if self.scale == "log" and self.low <= 0:
            raise ValueError(f"a log scale cannot start at {self.low:g}; it must start above zero")
        return self


class Distribution(Table):
    """`mean` and `sd` are the variable's own, before `from` and `to` cut it off. A triangular one has `mode`."""

    distribution: Literal["normal", "lognormal", "gamma", "beta", "triangular"]
    mean: Number | None = None
    sd: Positive | None = None
    mode: Number | None = None
    low: Number | None = Field(None, alias="from")
    high: Number | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _possible(self) -> "Distribution":
        kind, mean, sd = self.distribution, self.mean, self.sd
        if kind == "triangular":
            if self.low is None or self.mode is None or self.high is None or mean is not None or sd:
                raise ValueError("a triangular distribution takes from, mode and to")
            if not self.low <= self.mode <= self.high:
                raise ValueError(f"mode = {self.mode:g} must lie between from and to")
        elif mean is None or sd is None or self.mode is not None:
            raise ValueError(f"a {kind} distribution takes mean and sd, and perhaps the bounds from and to")
        elif kind != "normal" and mean <= 0:
            raise ValueError(f"a {kind} distribution needs a mean above zero, not {mean:g}")
        elif kind == "beta" and sd**2 >= mean * (1 - mean):
            raise ValueError("a beta distribution needs a mean below 1, and an sd below sqrt(mean (1 - mean))")
        if not self.ends[0] < self.ends[1]:
            raise ValueError(f"from and to leave nothing of the {kind} distribution")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        low = -math.inf if self.distribution in ("normal", "triangular") else 0.0
        high = 1.0 if self.distribution == "beta" else math.inf
        return max(low, low if self.low is None else self.low), min(high, high if self.high is None else self.high)


Spread = Annotated[
    Annotated[Range, Tag("(range)")] | Annotated[Distribution, Tag("(distribution)")],
    Discriminator(
        lambda x: "(distribution)" if isinstance(x, dict) and x.keys() & {"distribution", "mean"} else "(range)"
    ),
]


class Axis(Range):
    """Evenly spaced values of a grid."""

    count: Count | None = None
    step: Positive | None = None

    @model_validator(mode="after")
    def _spaced(self) -> "Axis":
        if (self.count is None) == (self.step is None) or (self.step and self.scale == "log"):
            raise ValueError("give either count or, on a linear scale, step")
        if self.count == 1 and self.low < self.high:
            raise ValueError("count = 1 cannot span a range; raise it, or give the one value")
        return self


Values = Annotated[
    Annotated[Number, Tag("(one)")]
    | Annotated[list[Number], Field(min_length=1), Tag("(list)")]
    | Annotated[list[list[Any]], Tag("(lists)")]
    | Annotated[Axis, Tag("(table)")]
    | Annotated[Any, Tag("(dates)")],
    Discriminator(_form),
]
