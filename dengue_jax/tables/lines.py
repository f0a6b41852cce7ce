"""Line lists, in which a row is a case and the numbers are codes."""

import dataclasses

import numpy as np

from dengue_jax.errors import warn
from dengue_jax.tables import words
from dengue_jax.tables.dates import integer
from dengue_jax.tables.table import Table
from dengue_jax.tables.words import has, is_

ROWS = "(rows)"
_STATUS = r"e?status|estado final|clas+i\w*|result\w*|outcome|criteri\w+|dictamen|tip cas"
_CODED = rf"{_STATUS}|id|\w*code|cod|codigo|kode|type|tipo|tp|definition|folio|serot[iy]p[eo]"
_MANY = "cases|casos|counts?|total|jumlah|cantidad|conteo|number of"
_PERSONAL = "age|edad|idade|umur|usia|sex|sexo|gender|genero|kelamin"


def named_as_code(name: str) -> bool:
    return has(_CODED, name) and not has(_MANY, name)


def _identifies(table: Table, name: str) -> bool:
    cells = table.cells[name]
    return len(set(cells)) == len(cells) > 5


def about_people(table: Table) -> bool:
    return any(
        has(_PERSONAL, name) or (has("id|folio|record|registro", name) and _identifies(table, name))
        for name in table.cells
    )


def _is_grid(table: Table, value: str, time: set[str]) -> bool:
    """Whether each period has each of some labels once, as strata do and people do not."""
    periods = list(zip(*(table.cells[name] for name in time if name in table.cells), strict=True))
    distinct = len(set(periods))
    return distinct > 0 and any(
        len(cells) == distinct * len(set(cells)) == len(set(zip(periods, cells, strict=True)))
        for name, cells in table.cells.items()
        if name != value
    )


def may_be_code(table: Table, name: str, time: set[str], named: bool) -> bool:
    """Whether a column behaves as a code or an identifier, in a table whose rows share dates.

    A column that is `named` for cases needs stronger signs than one that is only the last left.
    """
    numbers = {integer(cell) for cell in table.sample(name)}
    if has(_MANY, name) or None in numbers:
        return False
    if _identifies(table, name):
        every = np.sort([integer(cell) or 0 for cell in table.cells[name]])
        if np.median(np.diff(every)) == 1 or every[0] > 10 * (every[-1] - every[0]):
            return True
    if 0 in numbers and _is_grid(table, name, time):
        return False
    if named:
        few = len(numbers) <= 5 and numbers != {1} and len(table.rows) > 8
        return few and (about_people(table) or (has("case|caso", name) and 0 not in numbers))
    follows_label = any(
        len(set(zip(cells, table.cells[name], strict=True))) == len(set(cells)) <= len(cells) / 3
        for other, cells in table.cells.items()
        if other != name and other not in time
    )
    return follows_label or (len(numbers) <= 4 and 0 not in numbers and len(table.rows) > 11)


def counted(table: Table, roles: dict[str, str], counts: list[str]) -> Table:
    """The rows that have a date, each with a count of 1. `counts` are the columns named for cases."""
    for name in (name for name in counts if set(table.sample(name)) - {"1"} and has(_MANY, name)):
        warn(f'Rows are counted, though "{name}" seems to hold counts. To add it up, leave out --count-rows.')
    for name in table.cells:
        if has(_STATUS, name) and not is_(words.DATE, name) and 1 < len(set(table.sample(name))) < 10:
            warn(f'Rows of every "{name}" are counted, any discarded cases too. Choose with --where.')
            break
    undated = np.zeros(len(table.rows), bool)
    for name in (name for role, name in roles.items() if role not in ("end", "hour")):
        undated |= [words.is_missing(cell) for cell in table.cells[name]]
    if undated.any():
        warn(f"Rows with no date are left out ({undated.sum():,}, the first at row {table.rows[undated.argmax()]}).")
    return dataclasses.replace(table, cells=table.cells | {ROWS: ["1"] * len(table.rows)}).keep(~undated)
