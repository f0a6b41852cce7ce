"""What a report says about a result, before it is laid out."""

import dataclasses
import importlib
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dengue_jax.errors import InputError
from dengue_jax.lazy import xr
from dengue_jax.reporting.style import chart, plain, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLES = {
    "sweep": "Sweep",
    "sensitivity": "Sensitivity",
    "optimise": "Best plan",
    "fit": "Fit",
    "rt": "Reproduction number",
    "forecast": "Forecast",
    "outlook": "Outlook",
    "backtest": "Forecasts scored on the past",
    "reproduce": "The papers' claims",
    "read": "Table as read",
}
MOST_ROWS = 200


@dataclasses.dataclass(frozen=True)
class Table:
    """In a heading or a cell, what follows a line break is set smaller."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


@dataclasses.dataclass(frozen=True)
class Section:
    """Words, the figures that bear them out, by their keys, and tables, under one heading or none."""

    title: str
    paragraphs: Sequence[str]
    figures: Sequence[str] = ()
    tables: Sequence[Table] = ()


@dataclasses.dataclass
class Content:
    """`figures` and `captions` share their keys, which are safe as file names.

    `detail` and `leads` go above the figures. Where there is a `detail`, the first figure is the one that bears out
    the finding, and goes ahead of them. `sections` come first, and take their own figures with them.
    """

    finding: str
    detail: str = ""
    leads: list[Table] = dataclasses.field(default_factory=list)
    figures: dict[str, "Figure"] = dataclasses.field(default_factory=dict)
    captions: dict[str, str] = dataclasses.field(default_factory=dict)
    tables: list[Table] = dataclasses.field(default_factory=list)
    sections: list[Section] = dataclasses.field(default_factory=list)
    failures: str = ""
    failed_runs: Table | None = None

    def axes(self, name: str, title: str, caption: str, height: float = 3.3) -> Any:
        """Add a figure, and give its axes."""
        key = stem = re.sub(r"[^\w]+", "-", name).strip("-")[:50]
        taken, copies = {known.casefold() for known in self.figures}, 1  # some file systems ignore case
        while key.casefold() in taken:
            copies += 1
            key = f"{stem}-{copies}"
        self.figures[key], axes = chart(title, height)
        self.captions[key] = caption
        return axes

    def panels(self, name: str, title: str, caption: str, names: Sequence[str], extra: float = 1.3) -> list[Any]:
        """Add a figure with a panel for each name, all on the same scales. `extra` is height beyond theirs."""
        columns = 1 if len(names) in (1, 3) else 2
        rows = -(-len(names) // columns)
        whole = self.axes(name, title, caption, extra + (1.45 if rows > 1 else 2.5 - 0.3 * columns) * rows)
        figure = whole.figure
        whole.remove()
        grid = list(figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).flat)
        for axes, text in zip(grid, names, strict=False):
            axes.set_title(plain(text, 44 // columns), loc="left", fontsize=9)
        if len(grid) > len(names):
            grid.pop().remove()
            grid[-2].tick_params(labelbottom=True)
        return grid

    def table(self, title: str, headings: Sequence[str], rows: Sequence[Sequence[str]], note: str = "") -> None:
        if len(rows) > MOST_ROWS:
            note = f"The first {MOST_ROWS} of {len(rows):,} rows. {note}"
        if rows:
            self.tables.append(Table(title, headings, rows[:MOST_ROWS], note))


def content_of(result: "xr.Dataset") -> Content:
    kind = str(result.attrs["kind"])
    if kind not in TITLES:
        raise InputError(f'its kind "{kind}" has no report in this release, which knows {", ".join(TITLES)}.')
    with styled():
        try:
            return importlib.import_module(f"dengue_jax.reporting.plots.{kind}").describe(result)
        except KeyError as error:
            lacking = str(error).strip("'\"").partition(". ")[0]
            raise InputError(
                f"it lacks part of a {kind} result ({lacking}). Give the result whole, as it was made."
            ) from error
