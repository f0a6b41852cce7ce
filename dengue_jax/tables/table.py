"""Named columns of cells, with the text around them."""

import dataclasses
import itertools
import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from dengue_jax.errors import InputError, suggest
from dengue_jax.tables.numbers import is_number, parse_numbers
from dengue_jax.tables.words import fold, is_missing


@dataclasses.dataclass(frozen=True)
class Table:
    """One record a row. If periods ran across the top, they are now the column `across`."""

    cells: dict[str, list[str]]
    rows: list[int]
    name: str
    delimiter: str
    above: list[str]
    below: list[str]
    across: str | None = None
    measures: tuple[str, ...] = ()  # the columns that were under the periods

    def find(self, wanted: str) -> str | None:
        wanted = str(wanted)
        matches = [name for name in self.cells if fold(name) == fold(wanted)]
        return wanted if wanted in self.cells else matches[0] if len(matches) == 1 else None

    def column(self, wanted: str, option: str) -> str:
        if (found := self.find(wanted)) is None:
            raise InputError(f'{option}: there is no column "{wanted}". {suggest(wanted, self.cells)}')
        return found

    def legend(self, name: str) -> list[str]:
        """The lines around the table that explain a heading."""
        start = re.compile(rf"[#\s]*(\d+-\d+ )?{re.escape(name)}\b", re.I)
        return [line for line in (*self.above, *self.below) if start.match(line)]

    def keep(self, kept: Iterable[bool]) -> "Table":
        kept = list(kept)
        if all(kept):
            return self
        cells = {name: list(itertools.compress(column, kept)) for name, column in self.cells.items()}
        return dataclasses.replace(self, cells=cells, rows=list(itertools.compress(self.rows, kept)))

    def sample(self, name: str) -> list[str]:
        """Up to some hundreds of a column's cells that are not missing, from all along it."""
        column = self.cells[name]
        spread = [cell for cell in column[:: len(column) // 300 + 1] if not is_missing(cell)]
        return spread or [cell for cell in dict.fromkeys(column) if not is_missing(cell)][:300]

    def is_numeric(self, name: str) -> bool:
        sample = self.sample(name)
        return bool(sample) and 2 * sum(map(is_number, sample)) >= len(sample)

    def numbers(self, name: str, decimal: str | None, whole: bool = False) -> np.ndarray:
        try:
            return parse_numbers(
                self.cells[name],
                self.rows,
                name,
                decimal=decimal,
                delimiter=self.delimiter,
                whole=whole,
                neighbours=self._samples(),
            )
        except InputError as error:
            if str(error).endswith("is not a number."):
                raise InputError(f"{error} Correct it or, if it means no value, give it to --missing.") from None
            raise

    def _samples(self) -> Iterator[str]:
        for name in self.cells:
            yield from self.sample(name)

    def replaced(self, name: str, codes: Collection[str], by: str) -> "Table":
        if not codes:
            return self
        column = [by if cell in codes else cell for cell in self.cells[name]]
        return dataclasses.replace(self, cells=self.cells | {name: column})

    def refuse(self, name: str, label: str, bad: np.ndarray, fault: str) -> None:
        """Stop at the first `bad` row, showing its cell in the column `name`."""
        for index in np.flatnonzero(bad)[:1]:
            raise InputError(f"row {self.rows[index]}: {label} = {self.cells[name][index]}{fault}")

    def where(self, conditions: dict[str, list[str]]) -> "Table":
        table = self
        for wanted, values in conditions.items():
            barred = wanted.endswith("!") and wanted not in self.cells
            name = table.column(wanted.removesuffix("!") if barred else wanted, "--where")
            present = dict.fromkeys((self if barred else table).cells[name])
            matched = {cell for value in values for cell in _matching(present, name, value)}
            table = table.keep((cell in matched) != barred for cell in table.cells[name])
            if not table.rows:
                raise InputError(f"--where leaves no row, after its condition on {name}.")
        return table


def _matching(cells: Collection[str], name: str, value: str) -> list[str]:
    """The cells that are `value`: as written, or else but for accents, punctuation or padding zeros."""

    def loose(text: str) -> str:
        if is_missing(text):
            return ""
        return re.sub(r"^0+(?=\d)|\.0$", "", text) if is_number(text) else fold(text)

    found = [cell for cell in cells if value and cell.casefold() == value.casefold()]
    if not (found := found or [cell for cell in cells if loose(cell) == loose(value)]):
        raise InputError(f'--where: no row has {name} = "{value}". {suggest(value, cells)}')
    return found
