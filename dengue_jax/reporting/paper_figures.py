"""The papers' figures, redrawn from our runs."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from dengue_jax.analysis.reproduce.claim import Runs
from dengue_jax.analysis.reproduce.goetz import endemic_infectious
from dengue_jax.lazy import xr
from dengue_jax.reporting.style import GREY, panels, save_png, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Figures: TypeAlias = Iterator[tuple[str, "Figure"]]

_SPACINGS = {1: "daily", 7: "weekly"}


def draw_paper(paper: str, runs: Runs, folder: Path) -> list[Path]:
    """Write one paper's figures into `folder`."""
    paths = []
    with styled():
        for name, figure in _DRAWERS[paper](runs):
            paths.append(folder / f"{paper}-{name}.png")
            save_png(figure, paths[-1])
    return paths


def _curve(axes: Any, series: "xr.DataArray", label: str | None = None, **look: Any) -> None:
    axes.plot(series.time, series, label=label, **look)
    axes.set(xlabel="day", ylabel=series.attrs["long_name"])


def _by_patch(axes: Any, series: "xr.DataArray", word: str) -> None:
    if "patch" not in series.dims:
        _curve(axes, series)
        return
    for patch in series.patch.values:
        _curve(axes, series.sel(patch=patch), f"{word} {patch}")


def _legend(figure: "Figure") -> None:
    """The first panel's labels, under all of them."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if labels:
        figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))


def _rodrigues(runs: Runs) -> Figures:
    figure, axes = panels("Rodrigues, Monteiro and Torres, Figures 1 to 6", columns=3)
    for panel, (name, run) in zip(axes, runs.items(), strict=True):
        _curve(panel, run.I_h.sel(seasonality=0), "no season")
        _curve(panel, run.I_h.sel(seasonality=0.3), "seasonality 0.3", linestyle="--")
        panel.set_title(name)
    _legend(figure)
    yield "seasons", figure


def _goetz(runs: Runs) -> Figures:
    figure, (reduction, settling) = panels("Götz and others: the claims of Section 2", columns=2)
    _curve(reduction, runs["sir_uv"].I_h, "sir_uv")
    _curve(reduction, runs["ir"].I_h, "ir", linestyle="--")
    reduction.set_title("The full and the reduced model")
    infectious = runs["endemic"].I_h.sel(beta=0.02)
    settling.semilogy(infectious.time / 365, infectious, label="ir, beta = 0.02")
    settling.axhline(endemic_infectious(0.02), color=GREY, linestyle=":", label="the paper's formula")
    settling.set(xlabel="year", ylabel="infectious humans", title="The approach to the endemic state")
    reduction.legend()
    settling.legend()
    yield "reduction", figure


def _santos(runs: Runs) -> Figures:
    for test, name in enumerate(("one-patch", "two-patches", "five-patches"), start=1):
        figure, axes = panels(f"Santos, test {test}: Figures {2 * test + 1} and {2 * test + 2}", 2, 3)
        for panel, state in zip(axes, ("S_h", "I_h", "R_h", "A", "S_m", "I_m"), strict=True):
            _by_patch(panel, runs[name][state], "patch")
        _legend(figure)
        yield name, figure


def _abello(runs: Runs) -> Figures:
    title = "Abello Muñoz and others, Figures 1 to 8 (illustrative values)"
    figure, axes = panels(title, 5, 4, sharex=True, sharey="row")
    for column, (sigma, omega) in enumerate(((0, 0), (0.5, 0), (0, 0.5), (0.5, 0.5))):
        run = runs["controls"].sel(sigma=sigma, omega=omega)
        axes[column].set_title(f"sigma = {sigma}, omega = {omega}")
        for panel, state in zip(axes[column::4], ("S_h", "I_h", "S_m", "I_m", "A"), strict=True):
            _by_patch(panel, run[state], "community")
            if state.startswith("I_"):  # the claim is that these end below one individual
                panel.set(yscale="log", ylim=(0.01, 2 * float(runs["controls"][state].max())))
            panel.label_outer()
    _legend(figure)
    yield "controls", figure


def _miorelli(runs: Runs) -> Figures:
    early = runs["table"].sel(spray_start=198, time=slice(120, None))
    figure, axes = panels("Miorelli and Adami, Figure 3: four rounds of 90 % from day 198", columns=2)
    for panel, name in zip(axes, ("I_h", "incidence"), strict=True):
        _curve(panel, early[name].sel(spray_kill=0, spray_interval=1), "no spraying", color=GREY)
        for interval, word in _SPACINGS.items():
            _curve(panel, early[name].sel(spray_kill=0.9, spray_interval=interval), word)
    _legend(figure)
    yield "spraying", figure

    shares = runs["first-day"].share_prevented.sel(spray_count=4)
    figure, axes = panels("Miorelli and Adami: when to start four rounds", columns=2, sharey=True)
    for panel, (interval, word) in zip(axes, _SPACINGS.items(), strict=True):
        for kill in shares.spray_kill.values:
            share = shares.sel(spray_interval=interval, spray_kill=kill)
            panel.plot(share.spray_start, 100 * share, label=f"kill {kill:.0%}")
        panel.set(title=word, xlabel="first day of spraying", ylabel="cases prevented by day 365 (%)")
        panel.label_outer()
    _legend(figure)
    yield "first-day", figure


_DRAWERS = {"rodrigues": _rodrigues, "goetz": _goetz, "santos": _santos, "abello": _abello, "miorelli": _miorelli}
