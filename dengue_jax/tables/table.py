"""Named columns of cells, with the text around them."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator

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

    def find(self, wanted: str) -> str | None:
        wanted = str(wanted)
        matches = [name for name in self.cells if fold(name) == fold(wanted)]
        return wanted if wanted in self.cells else matches[0] if len(matches) == 1 else None

    def column(self, wanted: str, option: str) -> str:
        if (found := self.find(wanted)) is None:
            raise InputError(f'{option}: there is no column "{wanted}". {suggest(wanted, self.cells)}')
        return found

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
        return parse_numbers(
            self.cells[name],
            self.rows,
            name,
            decimal=decimal,
            delimiter=self.delimiter,
            whole=whole,
            neighbours=self._samples(),
        )

    def _samples(self) -> Iterator[str]:
        for name in self.cells:
            yield from self.sample(name)

    def where(self, conditions: dict[str, list[str]]) -> "Table":
        table = self
        for wanted, allowed in conditions.items():
            name = table.column(wanted, "--where")
            present, matched = dict.fromkeys(table.cells[name]), set()
            for value in allowed:
                found = [cell for cell in present if cell.casefold() == value.casefold()] or [
                    cell for cell in present if fold(cell) == fold(value) and not is_number(value)
                ]
                if not found:
                    raise InputError(f'--where: no row has {name} = "{value}". {suggest(value, present)}')
                matched.update(found)
            table = table.keep(cell in matched for cell in table.cells[name])
        return table
