"""A variable is worded by its meaning, with its name beside it, and that fits wherever it is drawn."""

import html
import itertools
import json

import numpy as np
import pytest

import dengue_jax
from dengue_jax.reporting import marks
from dengue_jax.reporting.style import styled
from dengue_jax.reporting.text import Term
from tests.reporting import results
from tests.reporting.results import HOSTILE

LONG = "the probability that one bite of an infectious mosquito infects a susceptible human, in $ and in the wet season"
GRID = {"a": [0.1, 0.2, 0.4], "b": [1, 2]}


def meaning_everywhere(result, meaning):
    for variable in result.variables.values():
        variable.attrs["long_name"] = meaning
    return result.assign_attrs(long_names=json.dumps(dict.fromkeys(["a", "b", "peak"], meaning)))


@pytest.mark.parametrize(
    ("term", "opening", "cell"),
    [
        (Term("eta", "human recovery rate"), "Human recovery rate (eta)", "human recovery rate\neta"),
        (Term("x", "pH of the water"), "pH of the water (x)", "pH of the water\nx"),
        (Term("eta", "eta"), "eta", "eta"),
    ],
)
def test_a_term_leads_with_its_meaning_and_symbols_keep_their_case(term, opening, cell):
    assert (term.opening(), term.cell()) == (opening, cell)


@pytest.mark.parametrize(
    ("make", "name", "kept"),
    [
        (lambda: results.sweep(GRID), "map-total_cases", ["(a, 1/day)", "(b, 1/day)", "(total_cases, people)"]),
        (lambda: results.sweep(GRID), "total_cases-by-a", ["(a, 1/day)", "(total_cases, people)"]),
        (lambda: results.scenario_sweep(GRID), "map-averted", ["(a, 1/day)", "(b, 1/day)"]),
        (lambda: results.stochastic_sweep(GRID, scenarios=tuple("wxyz")), "map-chance", ["(a, 1/day)", "(b, 1/day)"]),
        (lambda: results.sensitivity("sobol"), "indices-peak", ["(a)", "(b)"]),
    ],
)
@pytest.mark.slow
def test_long_meanings_stay_inside_the_figure_and_apart_and_keep_their_names(make, name, kept):
    figure = dengue_jax.plot(meaning_everywhere(make(), LONG))[name]
    with styled():
        figure.draw_without_rendering()
    labels = [*figure.texts, *(axis.label for axes in figure.axes for axis in (axes.xaxis, axes.yaxis))]
    if name.startswith("indices"):
        labels += figure.axes[0].get_yticklabels()
    labels = [label for label in labels if label.get_text() and label.get_visible()]
    boxes = [label.get_window_extent() for label in labels]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    assert all(any(label.get_text().endswith(ending) for label in labels) for ending in kept)


def test_a_meaning_stays_text_on_the_page(tmp_path):
    (path,) = dengue_jax.report(meaning_everywhere(results.sweep({"a": [1, 2]}), HOSTILE), tmp_path / "page.html")
    page = path.read_text(encoding="utf-8")
    assert "<script" not in page and f"{HOSTILE} (total_cases)" in html.unescape(page)


@pytest.mark.parametrize("count", [19, 39, 199])
def test_an_interval_contains_a_new_draw_with_its_stated_probability(count):
    truths, *draws = np.random.default_rng(0).lognormal(size=(count + 1, 20_000))
    low, high = marks.interval(np.array(draws), (0.05, 0.95))
    assert np.mean((low <= truths) & (truths <= high)) == pytest.approx(0.9, abs=0.007)  # three standard errors
