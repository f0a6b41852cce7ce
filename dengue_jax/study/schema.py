"""The keys of a study, and their types."""

import dataclasses
import datetime
import math
import re
from typing import Annotated, Any, Literal, get_args, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    create_model,
    model_validator,
)

from dengue_jax.tables.series import Selection

STUDY_FORMAT = 1


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _column(value: Any) -> Any:
    if not isinstance(value, str | bool):
        raise ValueError(f"it must be a column's name, or false, not {value!r}")
    return value


def _column_or_number(value: Any) -> Any:
    return float(value) if type(value) in (int, float) and math.isfinite(value) else _column(value)


def _as_text(value: Any) -> Any:
    """A number, a list or a yes or no, as a command's option would have it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value) if isinstance(value, int | float) else value


def is_date(value: Any) -> bool:
    return isinstance(value, datetime.date) or (
        isinstance(value, str) and bool(re.fullmatch(r"\d{4}-\d+-\d+", value))
    )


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
Headings = dict[str, Annotated[Any, AfterValidator(_column)]]
Date = Annotated[str | None, BeforeValidator(lambda day: str(day) if isinstance(day, datetime.date) else day)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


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
            raise ValueError(
                f"the range from {self.low:g} to {self.high:g} is reversed; put the lower end first"
            )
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
            raise ValueError(
                "a beta distribution needs a mean below 1, and an sd below sqrt(mean (1 - mean))"
            )
        if not self.ends[0] < self.ends[1]:
            raise ValueError(f"from and to leave nothing of the {kind} distribution")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        low = -math.inf if self.distribution in ("normal", "triangular") else 0.0
        high = 1.0 if self.distribution == "beta" else math.inf
        return max(low, low if self.low is None else self.low), min(
            high, high if self.high is None else self.high
        )


Spread = Annotated[
    Annotated[Range, Tag("(range)")] | Annotated[Distribution, Tag("(distribution)")],
    Discriminator(
        lambda x: (
            "(distribution)" if isinstance(x, dict) and x.keys() & {"distribution", "mean"} else "(range)"
        )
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


class FileKeys(Table):
    """A table with one record a row, and all that may be said of how to read it."""

    file: str | None = None
    sheet: Text = None
    encoding: Text = None
    delimiter: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    decimal: Literal[".", ","] | None = None
    header: Seed | None = None
    last: Count | None = None
    skip: Annotated[list[Count], BeforeValidator(lambda x: [x] if isinstance(x, int) else x)] = []
    where: dict[str, Any] = {}
    ignore: Names = []


class NamedFile(FileKeys):
    file: str
    columns: Headings = {}
    scale: Positive | None = None

    def __str__(self) -> str:
        return self.file


class TravelFile(NamedFile):
    repeats: Literal["sum"] | None = None


class Sample(FileKeys):
    method: Literal["sobol", "lhs", "random"] = "sobol"
    count: Count | None = None
    seed: Seed = 0
    ranges: dict[str, Spread] = {}
    columns: dict[str, Any] = {}

    @model_validator(mode="after")
    def _one_source(self) -> "Sample":
        of_file = {*FileKeys.model_fields, "columns"}
        if self.file is not None and (others := sorted(self.model_fields_set - of_file)):
            raise ValueError(
                f"a file of draws takes the place of {' and '.join(others)}; give one or the other"
            )
        if self.file is None and (
            any(getattr(self, key) for key in of_file) or not (self.count and self.ranges)
        ):
            raise ValueError("give count and ranges, or a file of draws")
        return self


class Output(Table):
    metrics: Names | None = None
    series: Names = []
    every: Positive = 1
    threshold: Annotated[Number, Field(ge=0)] | None = None
    per_patch: bool = False
    arrival: Positive = 1


class SolverTable(Table):
    method: str = "auto"
    rtol: Annotated[Positive, Field(lt=1)] | None = None
    atol: Positive | None = None
    dt: Positive | None = None
    max_steps: Annotated[Count, Field(le=2_000_000_000)] | None = None
    precision: str = "float64"
    engine: Literal["auto", "xla", "kernel"] = "auto"
    history: Annotated[Count, Field(le=2**24)] | None = None


def _source(value: Any) -> str:
    return (
        "(count)"
        if isinstance(value, int | float)
        else "(table)"
        if isinstance(value, dict | Table)
        else "(file)"
    )


class NetworkTable(Table):
    patches: Annotated[
        Annotated[str, Tag("(file)")]
        | Annotated[NamedFile, Tag("(table)")]
        | Annotated[Count, Field(le=10_000_000), Tag("(count)")]
        | Annotated[None, Tag("(none)")],
        Discriminator(_source),
    ] = None
    name: str | None = None
    travel: Annotated[
        Annotated[str | None, Tag("(file)")] | Annotated[TravelFile, Tag("(table)")],
        Discriminator(lambda value: _source(value).replace("count", "file")),
    ] = None
    coupling: Literal["migration", "commuting"] = "migration"
    unit: Literal["rate", "people"] = "rate"
    neighbours: Count = 20
    rate: Annotated[Number, Field(ge=0)] | None = None
    decay: Annotated[Number, Field(ge=0)] = 2
    seed: Seed = 0


class Fit(Table):
    varying: Names = []
    constant: Names = []


class Fitted(Table):
    file: str
    series: str | None = None
    draws: Annotated[Count, Field(le=10_000)] | None = None
    ahead: Seed = 0


# [weather] takes each option of a table under its own name, but for those of counts and those that it renames.
_NOT_OF_WEATHER = ("value", "unit", "variable", "count_rows", "negative", "places")
_hints = get_type_hints(Selection)
_options: dict[str, Any] = {
    field.name: (Text if str in (hint := _hints[field.name], *get_args(hint)) else hint, field.default)
    for field in dataclasses.fields(Selection)
    if field.name not in (*_NOT_OF_WEATHER, "where")
}
SeriesKeys: Any = create_model("SeriesKeys", __base__=Table, where=(dict[str, Any], {}), **_options)


class Weather(SeriesKeys):
    file: str | None = None
    start: Date = None
    patch: str | None = None
    traits: Literal["liu-helmersson", "mordecai"] = "liu-helmersson"
    temperature: Annotated[Any, AfterValidator(_column_or_number)] = None
    rain: Annotated[Any, AfterValidator(_column)] = None
    temperature_unit: str | None = None
    rain_unit: str | None = None
    rain_days: Annotated[Count, Field(le=365)] = 14
    drives: Names | None = None
    columns: dict[str, str] = {}


class Tabled(NamedFile):
    value: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None


class Sensitivity(Table):
    method: Literal["sobol", "morris", "prcc", "elasticity"] = "sobol"
    count: Annotated[Count, Field(ge=2)] | None = None
    seed: Seed = 0
    ranges: dict[str, Spread] = {}
    second_order: bool = False
    levels: Annotated[Count, Field(multiple_of=2)] = 4
    parameters: Names = []


class Choice(Range):
    """A range to choose from: one value, or one for each spell of the run or each patch."""

    spells: Count | None = None
    per_patch: bool = False
    on_off: bool = False

    @model_validator(mode="after")
    def _one_way(self) -> "Choice":
        if self.spells and self.per_patch:
            raise ValueError("choose either spells or per_patch")
        return self


class Optimise(Table):
    minimise: str = "total_cases"
    maximise: str | None = None
    ranges: Annotated[dict[str, Choice], Field(min_length=1)]
    budget: Annotated[Number, Field(ge=0)] | None = None
    cost: dict[str, Annotated[Number, Field(ge=0)]] = {}
    enough: Number | None = None
    quantile: Annotated[Number, Field(ge=0, le=1)] | None = None
    count: Annotated[Count, Field(le=1_000_000)] | None = None
    steps: Seed = 40
    seed: Seed = 0

    @model_validator(mode="after")
    def _one_aim(self) -> "Optimise":
        if {"minimise", "maximise"} <= self.model_fields_set:
            raise ValueError("give either minimise or maximise")
        return self


class Economics(Table):
    currency: Annotated[str, Field(min_length=1)] = "currency"
    discount: Annotated[Number, Field(ge=0, lt=1)] = 0.03
    costs: dict[str, Values] = {}
    dalys: dict[str, Values] = {}
    willingness_to_pay: Values | None = None


class Stochastic(Table):
    replicates: Annotated[Count, Field(le=2**31)]
    seed: Annotated[Seed, Field(lt=2**32)] = 0
    outbreak: Annotated[Number, Field(ge=0)] = 100
    keep: Literal["replicates", "summaries"] = "replicates"
    mosquitoes: Literal["stochastic", "deterministic"] = "stochastic"


class Keys(Table):
    """A whole study."""

    format: Count = STUDY_FORMAT
    model: str
    preset: str | None = None
    days: Annotated[Count, Field(le=1_000_000)] | None = None
    burn_in: Annotated[Seed, Field(le=1_000_000)] | None = None
    start: Date = None
    tables: dict[str, Tabled] = {}
    set: dict[str, Values] = {}
    initial: dict[str, Values] = {}
    grid: dict[str, Values] = {}
    sample: Sample | None = None
    scenarios: dict[str, dict[str, Values]] = {}
    economics: Economics | None = None
    stochastic: Stochastic | None = None
    network: NetworkTable | None = None
    weather: Weather | None = None
    sensitivity: Sensitivity | None = None
    optimise: Optimise | None = None
    fit: Fit | None = None
    fitted: Fitted | None = None
    output: Output = Output()
    solver: SolverTable = SolverTable()
