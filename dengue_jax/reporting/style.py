"""The look of every figure. Nothing here touches pyplot or leaves the user's settings changed."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dengue_jax.reporting.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, ORANGE = PALETTE[:2]
GREY = "#666666"
LIGHT_GREY = "#BBBBBB"
INK = "#222222"  # for observations

_RC_PARAMS: dict[str, object] = {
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
    """Apply the package's style to the figures that are made, drawn or saved inside the block."""
    import matplotlib.style
    from matplotlib.rcsetup import cycler

    with matplotlib.style.context(["default", _RC_PARAMS | {"axes.prop_cycle": cycler(color=PALETTE)}]):
        yield


def safe_label(name: object, max_length: int = 28) -> str:
    """Return a user's name for something as one short line that matplotlib shows literally."""
    label = printable(name)
    if len(label) > max_length:
        label = label[: max_length - 1] + "…"
    if label.startswith("_"):  # a legend would leave it out
        label = " " + label
    return label.replace("$", r"\$")  # or it would be read as mathtext


def wrapped(text: str, width: int) -> str:
    """Return a title or an axis label as up to three lines, each a `safe_label`."""
    lines = textwrap.wrap(text, width, max_lines=3, placeholder="…")
    return "\n".join(safe_label(line, width) for line in lines)


def new_figure(title: str, height: float) -> Figure:
    """Return an empty figure, `height` inches high and narrow enough that its text can be read on a phone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.6, height), layout="constrained")
    figure.suptitle(wrapped(title, 48), x=0.015, ha="left", fontsize=10, fontweight="bold")
    return figure


def image_bytes(figure: Figure, form: str) -> bytes:
    """Return the figure in the format `form`, "png" or "svg". The bytes are the same each time."""
    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings():
        if form == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=form, dpi=200, metadata={"Date": None} if form == "svg" else None)
    return buffer.getvalue()
