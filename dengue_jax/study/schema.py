"""The keys of a study, and their types."""

import dataclasses
from typing import Annotated, Any, Literal, get_args, get_type_hints

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, create_model, model_validator

from dengue_jax.study.forms import (
    Count,
    Date,
    Headings,
    Names,
    Number,
    Positive,
    Range,
    Seed,
    Spread,
    Table,
    Text,
    Values,
    column_given,
    column_or_number_given,
)
from dengue_jax.tables.options import TableOptions

STUDY_FORMAT = 1


class FileKeys(Table):
    """A table with one record a row, and all that may be said of how to read it."""

    file: str | None = None
    sheet: Text = None
    encoding: Text = None
    delimiter: Annotated[str, Field(pattern=r'^([^"\r\n]|tab|space)$')] | None = None
    missing: Text = None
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
            raise ValueError(f"a file of draws takes the place of {' and '.join(others)}; give one or the other")
        if self.file is None and (any(getattr(self, key) for key in of_file) or not (self.count and self.ranges)):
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
    return "(count)" if isinstance(value, int | float) else "(table)" if isinstance(value, dict | Table) else "(file)"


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
_hints = get_type_hints(TableOptions)
_options: dict[str, Any] = {
    field.name: (Text if str in (hint := _hints[field.name], *get_args(hint)) else hint, field.default)
    for field in dataclasses.fields(TableOptions)
    if field.name not in (*_NOT_OF_WEATHER, "where")
}
SeriesKeys: Any = create_model("SeriesKeys", __base__=Table, where=(dict[str, Any], {}), **_options)


class Weather(SeriesKeys):
    file: str | None = None
    start: Date = None
    patch: str | None = None
    traits: Literal["liu-helmersson", "mordecai"] = "liu-helmersson"
    temperature: Annotated[Any, AfterValidator(column_or_number_given)] = None
    rain: Annotated[Any, AfterValidator(column_given)] = None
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


class StochasticKeys(Table):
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
    stochastic: StochasticKeys | None = None
    network: NetworkTable | None = None
    weather: Weather | None = None
    sensitivity: Sensitivity | None = None
    optimise: Optimise | None = None
    fit: Fit | None = None
    fitted: Fitted | None = None
    output: Output = Output()
    solver: SolverTable = SolverTable()
