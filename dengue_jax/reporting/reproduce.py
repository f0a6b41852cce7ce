"""A reproduction of the papers: the verdicts on their claims, and their figures redrawn from our runs."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np

from dengue_jax.analysis.reproduce.claim import VERDICTS, Runs
from dengue_jax.analysis.reproduce.papers import endemic_infectious
from dengue_jax.formatting import number
from dengue_jax.lazy import xr
from dengue_jax.reporting import marks
from dengue_jax.reporting.page import Content
from dengue_jax.reporting.style import BLUE, GREY, LIGHT_GREY, ORANGE, styled
from dengue_jax.store.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NamedFigures = Iterator[tuple[str, "Figure"]]

_SPRAY_INTERVALS = {1: "daily", 7: "weekly"}


def describe(result: xr.Dataset) -> Content:
    """Return the report: the count of each verdict, and a table of each paper's claims."""
    claims = result.to_dataframe()
    held, failed, unchecked = (int((claims["verdict"] == verdict).sum()) for verdict in VERDICTS)
    content = Content(
        f"Of the papers' {len(claims)} claims: {held} reproduced, {failed} not reproduced, "
        f"and {unchecked} that cannot be checked."
    )
    papers = list(dict.fromkeys(claims["paper"]))
    axes = content.add_figure("verdicts", "Verdicts by paper", "", 1.6 + 0.3 * len(papers))
    left = np.zeros(len(papers))
    for verdict, colour in zip(VERDICTS, (BLUE, ORANGE, LIGHT_GREY), strict=True):
        counts = [((claims["paper"] == paper) & (claims["verdict"] == verdict)).sum() for paper in papers]
        axes.barh(range(len(papers)), counts, left=left, color=colour, label=verdict)
        left = left + counts
    axes.set_xlabel("claims")
    axes.locator_params(axis="x", integer=True)
    marks.name_rows(axes, papers)
    marks.legend(axes)
    for paper, paper_claims in claims.groupby("paper", sort=False):
        rows = []
        for claim in paper_claims.itertuples():
            published = number(claim.published)
            if claim.rule in ("above", "below"):
                published = f"{claim.rule} {published}"
            unit = "" if claim.unit == "1" else claim.unit
            rows.append((claim.statement, claim.verdict, published, number(claim.computed), unit, claim.note))
        content.add_table(str(paper).capitalize(), ("claim", "verdict", "paper", "ours", "unit", "note"), rows)
    return content


def draw_paper(paper: str, runs: Runs, folder: Path) -> list[Path]:
    """Write one paper's figures into `folder` as PNG files, and return their paths."""
    paths = []
    with styled():
        for name, figure in _FIGURES[paper](runs):
            path = folder / f"{paper}-{name}.png"
            with atomic_write(path) as scratch:
                figure.savefig(scratch, format="png")
            paths.append(path)
    return paths


def _new_panels(
    title: str, rows: int, columns: int, sharex: bool = False, sharey: bool | Literal["row"] = False
) -> tuple[Figure, list[Axes]]:
    """Return a wide figure and its axes, row by row."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(6.4, 3.4 * columns), 0.8 + 2.5 * rows), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey).flat)


def _draw_series(axes: Axes, series: xr.DataArray, label: str | None = None, **style: Unpack[marks.LineStyle]) -> None:
    axes.plot(series.time, series, label=label, **style)
    axes.set(xlabel="day", ylabel=series.attrs["long_name"])


def _draw_patches(axes: Axes, series: xr.DataArray, patch_noun: str) -> None:
    if "patch" not in series.dims:
        _draw_series(axes, series)
        return
    for patch in series.patch.values:
        _draw_series(axes, series.sel(patch=patch), f"{patch_noun} {patch}")


def _shared_legend(figure: Figure) -> None:
    """Put the first panel's legend under all of them."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if labels:
        figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))


def _rodrigues(runs: Runs) -> _NamedFigures:
    figure, panels = _new_panels("Rodrigues, Monteiro and Torres, Figures 1 to 6", 1, 3)
    for axes, (name, run) in zip(panels, runs.items(), strict=True):
        _draw_series(axes, run.I_h.sel(seasonality=0), "no season")
        _draw_series(axes, run.I_h.sel(seasonality=0.3), "seasonality 0.3", linestyle="--")
        axes.set_title(name)
    _shared_legend(figure)
    yield "seasons", figure


def _goetz(runs: Runs) -> _NamedFigures:
    figure, (reduction, settling) = _new_panels("Götz and others: the claims of Section 2", 1, 2)
    _draw_series(reduction, runs["sir_uv"].I_h, "sir_uv")
    _draw_series(reduction, runs["ir"].I_h, "ir", linestyle="--")
    reduction.set_title("The full and the reduced model")
    infectious = runs["endemic"].I_h.sel(beta=0.02)
    settling.semilogy(infectious.time / 365, infectious, label="ir, beta = 0.02")
    settling.axhline(endemic_infectious(0.02), color=GREY, linestyle=":", label="the paper's formula")
    settling.set(xlabel="year", ylabel="infectious humans", title="The approach to the endemic state")
    reduction.legend()
    settling.legend()
    yield "reduction", figure


def _santos(runs: Runs) -> _NamedFigures:
    for test, name in enumerate(("one-patch", "two-patches", "five-patches"), start=1):
        figure, panels = _new_panels(f"Santos, test {test}: Figures {2 * test + 1} and {2 * test + 2}", 2, 3)
        for axes, state in zip(panels, ("S_h", "I_h", "R_h", "A", "S_m", "I_m"), strict=True):
            _draw_patches(axes, runs[name][state], "patch")
        _shared_legend(figure)
        yield name, figure


def _abello(runs: Runs) -> _NamedFigures:
    title = "Abello Muñoz and others, Figures 1 to 8 (illustrative values)"
    figure, panels = _new_panels(title, 5, 4, sharex=True, sharey="row")
    for column, (sigma, omega) in enumerate(((0, 0), (0.5, 0), (0, 0.5), (0.5, 0.5))):
        run = runs["controls"].sel(sigma=sigma, omega=omega)
        panels[column].set_title(f"sigma = {sigma}, omega = {omega}")
        for axes, state in zip(panels[column::4], ("S_h", "I_h", "S_m", "I_m", "A"), strict=True):
            _draw_patches(axes, run[state], "community")
            if state.startswith("I_"):  # the claim is that these end below one individual
                axes.set(yscale="log", ylim=(0.01, 2 * float(runs["controls"][state].max())))
            axes.label_outer()
    _shared_legend(figure)
    yield "controls", figure


def _miorelli(runs: Runs) -> _NamedFigures:
    early = runs["table"].sel(spray_start=198, time=slice(120, None))
    figure, panels = _new_panels("Miorelli and Adami, Figure 3: four rounds of 90 % from day 198", 1, 2)
    for axes, name in zip(panels, ("I_h", "incidence"), strict=True):
        _draw_series(axes, early[name].sel(spray_kill=0, spray_interval=1), "no spraying", color=GREY)
        for interval, schedule in _SPRAY_INTERVALS.items():
            _draw_series(axes, early[name].sel(spray_kill=0.9, spray_interval=interval), schedule)
    _shared_legend(figure)
    yield "spraying", figure

    shares = runs["first-day"].share_prevented.sel(spray_count=4)
    figure, panels = _new_panels("Miorelli and Adami: when to start four rounds", 1, 2, sharey=True)
    for axes, (interval, schedule) in zip(panels, _SPRAY_INTERVALS.items(), strict=True):
        for kill in shares.spray_kill.values:
            share = shares.sel(spray_interval=interval, spray_kill=kill)
            axes.plot(share.spray_start, 100 * share, label=f"kill {kill:.0%}")
        axes.set(title=schedule, xlabel="first day of spraying", ylabel="cases prevented by day 365 (%)")
        axes.label_outer()
    _shared_legend(figure)
    yield "first-day", figure


_FIGURES = {"rodrigues": _rodrigues, "goetz": _goetz, "santos": _santos, "abello": _abello, "miorelli": _miorelli}
