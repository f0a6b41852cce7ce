"""The options of every command that reads a table of cases or weather."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "date": (str | None, "COLUMN", "The column of dates, or several, as in year=A,week=B."),
    "value": (str | None, "COLUMN", "The column or code of the values; A+B or A* for several; or rain or temperature."),
    "where": (list[str] | None, "COLUMN=VALUE", "Keep only these rows; with !=, all others. May be repeated."),
    "year": (int | None, "YEAR", "The year, if the table has only months or weeks."),
    "gaps": (str | None, "missing|zero", "What an absent period means. By default, missing."),
    "date_order": (str | None, "dmy|mdy", "Whether the day or the month comes first in 01/02/2024."),
    "decimal": (str | None, ".|,", "The decimal mark, if 1.234 could be read two ways."),
    "period": (str | None, "day|week|month|year", "What one row covers."),
    "weeks": (str | None, "epi|iso|january", "Numbered weeks start on Sunday, Monday or 1 January."),
    "unit": (str | None, "UNIT", "Of weather, such as mm, 0.1mm, in, m/day, mm/hr, C, 0.1C, F or K."),
    "sheet": (str | None, "NAME", "The sheet of a workbook, or the file in a zip."),
    "count_rows": (bool | None, "", "Each row is one case, as in a line list."),
    "repeats": (str | None, "sum|once", "Add up rows of one period and place, or count equal ones once."),
    "negative": (str | None, "keep|zero|missing", "What a negative count becomes."),
    "encoding": (str | None, "NAME", "The encoding of a text file, such as big5 or cp1252."),
    "at": (str | None, "LAT,LON", "Of NetCDF weather: a point, or the area SOUTH,WEST,NORTH,EAST."),
    "variable": (str | None, "cases|rain|temperature", "What the values are, whatever their heading says."),
    "header": (int | None, "ROW", "The row of the headings, or 0 if there is none."),
    "across": (str | None, "none|date|day|week|month|year", "The periods that run across the top."),
    "cumulative": (str | None, "yes|no", "Whether the values are running totals."),
    "places": (str | None, "sum", "Add up every place: none is a total or a part of another."),
    "missing": (str | None, "CODE", "What the file writes for a missing value. Commas separate several."),
    "trace": (str | None, "CODE", "What the file writes for a trace of rain, which is read as 0 mm."),
    "delimiter": (str | None, "MARK", "What splits the cells of a text file: one character, tab or space."),
    "fill": (str | None, "COLUMN|none", "The column whose empty cells repeat the one above; A+B for several."),
}


def reads_table(command: Callable[..., None]) -> Callable[..., None]:
    """Put the table options in place of a command's parameter `options`, which receives those given."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(name, None) for name in _OPTIONS}
        command(**arguments, options={name: value for name, value in given.items() if value not in (None, [])})

    signature = inspect.signature(command, eval_str=True)
    parameters = [parameter for name, parameter in signature.parameters.items() if name != "options"]
    for name, (kind, metavar, words) in _OPTIONS.items():
        option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar or None, help=words)
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])
        )
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
