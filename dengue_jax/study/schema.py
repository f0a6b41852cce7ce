"""The keys of a study and their types: first the forms that a value can take, then each table. See docs/studies.md.

Each branch of a union has a tag in parentheses, by which `source.py` tells it from a key when it words an error.
"""

import dataclasses
import datetime
import math
import re
from typing import Annotated, Any, Literal, Self, get_args, get_type_hints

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

from dengue_jax.spelling import without_equals
from dengue_jax.tables.options import TableOptions

STUDY_FORMAT = 1


def _int_if_whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _check_column(value: object) -> object:
    if not isinstance(value, str | bool):
        raise ValueError(f"it must be a column's name, or false, not {value!r}")
    return value


def _check_column_or_number(value: object) -> object:
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return _check_column(value)


def _as_text(value: object) -> object:
    """Return a number, a list or a boolean as the text that a command's option would have."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value) if isinstance(value, int | float) else value


def is_date(value: object) -> bool:
    """Return whether `value` is a date, or text in the form of one."""
    return isinstance(value, datetime.date) or (isinstance(value, str) and bool(re.fullmatch(r"\d{4}-\d+-\d+", value)))


Finite = Annotated[float, Field(allow_inf_nan=False)]
NonNegative = Annotated[Finite, Field(ge=0)]
Positive = Annotated[Finite, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_int_if_whole), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_int_if_whole), Field(ge=1)]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
OptionText = Annotated[str | None, BeforeValidator(_as_text)]
DateText = Annotated[str | None, BeforeValidator(lambda day: str(day) if isinstance(day, datetime.date) else day)]
Heading = Annotated[Any, AfterValidator(_check_column)]  # a column's name; true to look for it, false if there is none


class TomlTable(BaseModel):
    """The base class of every TOML table in a study."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


class Range(TomlTable):
    """`[low, high]`, or `{ from = low, to = high, scale = "log" }`."""

    low: Finite = Field(alias="from")
    high: Finite = Field(alias="to")
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: object) -> object:
        if isinstance(value, list) and len(value) == 2:
            return {"from": value[0], "to": value[1]}
        if not isinstance(value, dict):
            raise ValueError(f"a range is [low, high] or {{ from = low, to = high }}, not {value!r}")
        return value

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"the range from {self.low:g} to {self.high:g} is reversed; put the lower end first")
        if self.scale == "log" and self.low <= 0:
            raise ValueError(f"a log scale cannot start at {self.low:g}; it must start above zero")
        return self


class SpacedRange(Range):
    """Evenly spaced values, for an axis of the grid."""

    count: Count | None = None
    step: Positive | None = None

    @model_validator(mode="after")
    def _check_spacing(self) -> Self:
        if (self.count is None) == (self.step is None) or (self.step and self.scale == "log"):
            raise ValueError("give either count or, on a linear scale, step")
        if self.count == 1 and self.low < self.high:
            raise ValueError("count = 1 cannot span a range; raise it, or give the one value")
        return self


class DecisionRange(Range):
    """The range of a decision variable in `[optimise]`: one value, or one for each spell of the run or each patch."""

    spells: Count | None = None
    per_patch: bool = False
    on_off: bool = False

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.spells and self.per_patch:
            raise ValueError("choose either spells or per_patch")
        return self


class Distribution(TomlTable):
    """`mean` and `sd` are the variable's own, before `from` and `to` truncate it. A triangular one has `mode`."""

    distribution: Literal["normal", "lognormal", "gamma", "beta", "triangular"]
    mean: Finite | None = None
    sd: Positive | None = None
    mode: Finite | None = None
    low: Finite | None = Field(None, alias="from")
    high: Finite | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        kind = self.distribution
        if kind == "triangular":
            if self.low is None or self.mode is None or self.high is None or self.mean is not None or self.sd:
                raise ValueError("a triangular distribution takes from, mode and to")
            if not self.low <= self.mode <= self.high:
                raise ValueError(f"mode = {self.mode:g} must lie between from and to")
        elif self.mean is None or self.sd is None or self.mode is not None:
            raise ValueError(f"a {kind} distribution takes mean and sd, and perhaps the bounds from and to")
        elif kind != "normal" and self.mean <= 0:
            raise ValueError(f"a {kind} distribution needs a mean above zero, not {self.mean:g}")
        elif kind == "beta" and self.sd**2 >= self.mean * (1 - self.mean):
            raise ValueError("a beta distribution needs a mean below 1, and an sd below sqrt(mean (1 - mean))")
        if not self.ends[0] < self.ends[1]:
            raise ValueError(f"from and to leave nothing of the {kind} distribution")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        """The ends of the support, after truncation."""
        low = -math.inf if self.distribution in ("normal", "triangular") else 0.0
        high = 1.0 if self.distribution == "beta" else math.inf
        return max(low, low if self.low is None else self.low), min(high, high if self.high is None else self.high)


def _marginal_tag(value: object) -> str:
    return "(distribution)" if isinstance(value, dict) and value.keys() & {"distribution", "mean"} else "(range)"


def _values_tag(value: object) -> str:
    if not isinstance(value, list):
        return "(dates)" if is_date(value) else "(table)" if isinstance(value, dict | TomlTable) else "(one)"
    if any(map(is_date, value)):
        return "(dates)"
    return "(lists)" if value and isinstance(value[0], list) else "(list)"


def _file_tag(value: object) -> str:
    return "(table)" if isinstance(value, dict | TomlTable) else "(file)"


Marginal = Annotated[
    Annotated[Range, Tag("(range)")] | Annotated[Distribution, Tag("(distribution)")], Discriminator(_marginal_tag)
]
Values = Annotated[
    Annotated[Finite, Tag("(one)")]
    | Annotated[list[Finite], Field(min_length=1), Tag("(list)")]
    | Annotated[list[list[object]], Tag("(lists)")]
    | Annotated[SpacedRange, Tag("(table)")]
    | Annotated[object, Tag("(dates)")],
    Discriminator(_values_tag),
]


class ReadingKeys(TomlTable):
    """A file with one record a row, and how to read it. Wherever a table has the key `file`, data in memory will do."""

    file: str | None = None
    sheet: OptionText = None
    encoding: OptionText = None
    delimiter: Annotated[str, Field(pattern=r'^([^"\r\n]|tab|space)$')] | None = None
    missing: OptionText = None
    decimal: Literal[".", ","] | None = None
    header: Whole | None = None
    last: Count | None = None
    skip: Annotated[list[Count], BeforeValidator(lambda rows: [rows] if isinstance(rows, int) else rows)] = []
    where: dict[str, object] = {}
    ignore: Names = []


class FileKeys(ReadingKeys):
    """A file that must be given, with the headings of its `columns` and a `scale` for its values."""

    file: str
    columns: dict[str, Heading] = {}
    scale: Positive | None = None


class TravelKeys(FileKeys):
    """`[network]` `travel`, if it is a file."""

    repeats: Literal["sum"] | None = None


class TimeTableKeys(FileKeys):
    """`[tables.NAME]`."""

    value: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None


class SampleKeys(ReadingKeys):
    """`[sample]`."""

    method: Literal["sobol", "lhs", "random"] = "sobol"
    count: Count | None = None
    seed: Whole = 0
    ranges: dict[str, Marginal] = {}
    columns: dict[str, object] = {}

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        file_keys = {*ReadingKeys.model_fields, "columns"}
        others = sorted(self.model_fields_set - file_keys)
        if self.file is not None and others:
            raise ValueError(f"a file of draws takes the place of {' and '.join(others)}; give one or the other")
        if self.file is None and (any(getattr(self, key) for key in file_keys) or not (self.count and self.ranges)):
            raise ValueError("give count and ranges, or a file of draws")
        return self


class OutputKeys(TomlTable):
    """`[output]`."""

    metrics: Names | None = None
    series: Names = []
    every: Positive = 1
    threshold: NonNegative | None = None
    per_patch: bool = False
    arrival: Positive = 1


class SolverKeys(TomlTable):
    """`[solver]`."""

    method: str = "auto"
    rtol: Annotated[Positive, Field(lt=1)] | None = None
    atol: Positive | None = None
    dt: Positive | None = None
    max_steps: Annotated[Count, Field(le=2_000_000_000)] | None = None
    precision: str = "float64"
    engine: Literal["auto", "xla", "kernel"] = "auto"
    history: Annotated[Count, Field(le=2**24)] | None = None
    order: Count | None = None


class NetworkKeys(TomlTable):
    """`[network]`."""

    patches: Annotated[
        Annotated[str, Tag("(file)")]
        | Annotated[FileKeys, Tag("(table)")]
        | Annotated[Count, Field(le=10_000_000), Tag("(count)")]
        | Annotated[None, Tag("(none)")],
        Discriminator(lambda value: "(count)" if isinstance(value, int | float) else _file_tag(value)),
    ] = None
    name: str | None = None
    travel: Annotated[
        Annotated[str | None, Tag("(file)")] | Annotated[TravelKeys, Tag("(table)")], Discriminator(_file_tag)
    ] = None
    coupling: Literal["migration", "commuting"] = "migration"
    unit: Literal["rate", "people"] = "rate"
    neighbours: Count = 20
    rate: NonNegative | None = None
    decay: NonNegative = 2
    seed: Whole = 0


class FittedKeys(TomlTable):
    """`[fitted]`."""

    file: str
    series: str | None = None
    draws: Annotated[Count, Field(le=10_000)] | None = None
    ahead: Whole = 0


def _series_fields() -> dict[str, tuple[object, object]]:
    """Return the type and default of each table option that `[weather]` takes under the option's own name."""
    omitted = ("value", "unit", "variable", "count_rows", "negative", "places")  # of counts, or renamed
    hints = get_type_hints(TableOptions)
    fields: dict[str, tuple[object, object]] = {"where": (dict[str, object], {})}
    for field in dataclasses.fields(TableOptions):
        hint = hints[field.name]
        if field.name not in (*omitted, "where"):
            fields[field.name] = (OptionText if str in (hint, *get_args(hint)) else hint, field.default)
    return fields


SeriesKeys: Any = create_model("SeriesKeys", __base__=TomlTable, **_series_fields())  # type: ignore[call-overload]


def table_options(keys: Any) -> dict[str, Any]:
    """Return the `SeriesKeys` among `keys` as the arguments of `TableOptions`."""
    conditions = []
    for heading, allowed in keys.where.items():
        values = allowed if isinstance(allowed, list) else [allowed]
        conditions += [f"{without_equals(heading)}={value}" for value in values]
    return {key: getattr(keys, key) for key in SeriesKeys.model_fields} | {"where": conditions}


class DataKeys(SeriesKeys):
    """`[fit.data.NAME]`."""

    file: str
    observes: str
    likelihood: Literal["negative-binomial", "poisson", "binomial", "lognormal"] = "negative-binomial"
    value: str | None = None
    trials: str | None = None
    reporting: Positive = 1
    columns: dict[str, str] = {}
    count_rows: bool = False
    negative: str | None = None
    places: str | None = None

    @model_validator(mode="after")
    def _check_trials(self) -> Self:
        if (self.likelihood == "binomial") != (self.trials is not None):
            raise ValueError('likelihood = "binomial" and trials, the column of those tested, go together')
        return self


class FitKeys(TomlTable):
    """`[fit]`."""

    varying: Names = []
    constant: Names = []
    priors: dict[str, Marginal] = {}
    data: dict[str, DataKeys] = {}
    draws: Annotated[Count, Field(ge=2, le=100_000)] = 200
    seed: Whole = 0
    method: Literal["auto", "laplace", "sample"] = "auto"
    optimiser: Literal["auto", "gauss-newton", "lbfgs", "adam", "<optax>"] = (
        "auto"  # the last stands for the user's own
    )


class WeatherKeys(SeriesKeys):
    """`[weather]`."""

    file: str | None = None
    start: DateText = None
    patch: str | None = None
    traits: Literal["liu-helmersson", "mordecai"] = "liu-helmersson"
    temperature: Annotated[object, AfterValidator(_check_column_or_number)] = None
    rain: Heading = None
    temperature_unit: str | None = None
    rain_unit: str | None = None
    rain_days: Annotated[Count, Field(le=365)] = 14
    drives: Names | None = None
    columns: dict[str, str] = {}


class SensitivityKeys(TomlTable):
    """`[sensitivity]`."""

    method: Literal["sobol", "morris", "prcc", "elasticity"] = "sobol"
    count: Annotated[Count, Field(ge=2)] | None = None
    seed: Whole = 0
    ranges: dict[str, Marginal] = {}
    second_order: bool = False
    levels: Annotated[Count, Field(multiple_of=2)] = 4
    parameters: Names = []


class OptimiseKeys(TomlTable):
    """`[optimise]`."""

    minimise: str = "total_cases"
    maximise: str | None = None
    ranges: Annotated[dict[str, DecisionRange], Field(min_length=1)]
    budget: NonNegative | None = None
    cost: dict[str, NonNegative] = {}
    enough: Finite | None = None
    quantile: Annotated[Finite, Field(ge=0, le=1)] | None = None
    count: Annotated[Count, Field(le=1_000_000)] | None = None
    steps: Whole = 40
    seed: Whole = 0

    @model_validator(mode="after")
    def _check_one_objective(self) -> Self:
        if {"minimise", "maximise"} <= self.model_fields_set:
            raise ValueError("give either minimise or maximise")
        return self


class EconomicsKeys(TomlTable):
    """`[economics]`."""

    currency: Annotated[str, Field(min_length=1)] = "currency"
    discount: Annotated[Finite, Field(ge=0, lt=1)] = 0.03
    costs: dict[str, Values] = {}
    dalys: dict[str, Values] = {}
    willingness_to_pay: Values | None = None


class StochasticKeys(TomlTable):
    """`[stochastic]`."""

    replicates: Annotated[Count, Field(le=2**31)]
    seed: Annotated[Whole, Field(lt=2**32)] = 0
    outbreak: NonNegative = 100
    keep: Literal["replicates", "summaries"] = "replicates"
    mosquitoes: Literal["stochastic", "deterministic"] = "stochastic"


class TriggerKeys(TomlTable):
    """`[triggers.NAME]`."""

    watch: str = "cases"
    review: Annotated[Finite, Field(ge=1)] = 7
    scope: Literal["patch", "all"] = "patch"


class StudyKeys(TomlTable):
    """A whole study."""

    format: Count = STUDY_FORMAT
    model: str
    preset: str | None = None
    days: Annotated[Count, Field(le=1_000_000)] | None = None
    burn_in: Annotated[Whole, Field(le=1_000_000)] | None = None
    start: DateText = None
    tables: dict[str, TimeTableKeys] = {}
    set: dict[str, Values] = {}
    initial: dict[str, Values] = {}
    grid: dict[str, Values] = {}
    sample: SampleKeys | None = None
    scenarios: dict[str, dict[str, Values]] = {}
    triggers: dict[str, TriggerKeys] = {}
    economics: EconomicsKeys | None = None
    stochastic: StochasticKeys | None = None
    network: NetworkKeys | None = None
    weather: WeatherKeys | None = None
    sensitivity: SensitivityKeys | None = None
    optimise: OptimiseKeys | None = None
    fit: FitKeys | None = None
    fitted: FittedKeys | None = None
    output: OutputKeys = OutputKeys()
    solver: SolverKeys = SolverKeys()
