"""The look of every figure. Nothing here touches pyplot or leaves the user's settings changed."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dengue_jax.store.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "image.cmap": "cividis",
    "savefig.dpi": 150,
    "axes.axisbelow": True,
    "svg.fonttype": "none",  # text stays text: smaller, and drawn in the reader's own fonts
    "svg.hashsalt": "dengue-jax",
}


@contextmanager
def styled() -> Iterator[None]:
    """Make, draw and save figures inside this block."""
    import matplotlib.style
    from matplotlib.rcsetup import cycler

    with matplotlib.style.context(["default", _SETTINGS | {"axes.prop_cycle": cycler(color=PALETTE)}]):
        yield


def panels(title: str, rows: int = 1, columns: int = 1, **shared: Any) -> tuple["Figure", list[Any]]:
    """A figure and its axes, row by row."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(6.4, 3.4 * columns), 0.8 + 2.5 * rows), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def save_png(figure: "Figure", path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format="png")


def plain(text: object, most: int = 28) -> str:
    """A user's name as a label: one short line, never read as mathtext, and never hidden from a legend."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    shown = shown if len(shown) <= most else shown[: most - 1] + "…"
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def wrapped(text: str, width: int) -> str:
    """The same for a title or an axis label, on up to three lines."""
    lines = textwrap.wrap(text, width, max_lines=3, placeholder="…")
    return "\n".join(plain(line, width) for line in lines)


def chart(title: str, height: float) -> tuple["Figure", Any]:
    """One panel, small enough that its text can be read on a phone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.6, height), layout="constrained")
    figure.suptitle(wrapped(title, 48), x=0.015, ha="left", fontsize=10, fontweight="bold")
    return figure, figure.subplots()


def image_bytes(figure: "Figure", form: str) -> bytes:
    """A figure as "png" or "svg", the same each time."""
    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings():
        if form == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=form, dpi=200, metadata={"Date": None} if form == "svg" else None)
    return buffer.getvalue()
