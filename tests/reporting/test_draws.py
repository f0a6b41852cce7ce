"""Reports of sweeps over a fit's draws, which have dates."""

import numpy as np
import pytest

from dengue_jax.reporting.content import content_of
from dengue_jax.reporting.style import image_bytes
from dengue_jax.reporting.survey import Survey
from tests.reporting import results
from tests.reporting.test_chance import chancy


def as_draws(result):
    """`run` becomes a fit's `draw`, along which there are no inputs."""
    return result.drop_vars(["u", "v"]).rename(run="draw").assign_coords(draw=np.arange(result.sizes["run"]))


def with_both(result):
    """The grid's last axis, `draw`, becomes a fit's."""
    return result.assign_coords(draw=np.arange(result.sizes["draw"]))


def dated(result):
    result["spray_start"].attrs["units"] = "day"
    return result.assign_attrs(start="2024-01-01")


@pytest.mark.parametrize(
    "make", [lambda: results.plans({"a": [1, 2, 3]}, 30, priced=True, series=True), lambda: chancy(draws=8)]
)
def test_a_fit_s_draws_are_reported_as_a_sample_s_are(make):
    sampled, drawn = content_of(make()), content_of(as_draws(make()))
    assert (drawn.finding, drawn.leads, drawn.captions) == (sampled.finding, sampled.leads, sampled.captions)


def test_draws_give_bands_and_are_never_an_input():
    result = as_draws(results.sweep({"a": [1, 2, 3]}, 40))
    content = content_of(result)
    assert Survey(result).inputs == ["a"] and not any("draw" in name for name in content.figures)
    assert "The bands come from the fit's draws" in content.captions["total_cases-by-a"]
    assert Survey(results.sweep({"draw": [0.5, 1.0]})).inputs == ["draw"]


def test_a_fit_s_draws_and_a_sample_s_are_pooled():
    grid = {"a": [0.1, 0.2], "b": [0.5, 1], "draw": [0.5, 1, 1.5]}
    result = with_both(results.sweep(grid, 4))
    result["u"], result["v"] = (result[name].copy(data=np.ones(4)) for name in "uv")
    assert "median of 12 draws" in content_of(result).captions["map-total_cases"]
    result = with_both(results.plans({"draw": [1, 2, 3]}, 4, series=True))
    content = content_of(result)
    assert "Means over 12 draws" in content.leads[0].note
    line = content.figures["curve-admitted"].axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata()[-1], result.total_admitted_averted[..., 1].mean())
    for keep in ("replicates", "summaries"):
        content = content_of(with_both(chancy({"draw": [0.1, 0.2, 0.3]}, 4, keep=keep)))
        assert "means over 12 draws" in content.leads[0].note


def test_days_are_shown_as_dates_where_day_0_has_one():
    content = content_of(dated(results.plans({"spray_start": [10, 60, 121]}, series=True)))
    assert "At spray_start = 2024-03-01, over 10 days from 2024-01-01" in content.finding
    assert content.figures["curve-I_h"].axes[0].lines[0].get_xdata()[-1] == np.datetime64("2024-01-11")
    figure = content.figures["total_admitted-by-spray_start"]
    ticks = {x.get_text(): x.get_position()[0] for x in figure.axes[0].get_xticklabels()}
    assert ticks["1 Mar\n2024"] == 60 and image_bytes(figure, "svg")


def test_a_fit_shows_the_susceptible_and_not_its_draws():
    result = results.fit()
    result = result.assign({f"susceptible{x}": result[f"R_eff{x}"] / 3 for x in ("", "_lower", "_upper")})
    content = content_of(result.assign(beta_draws=(("draw", "draw_day"), np.ones((3, 5)))))
    assert "susceptible" in content.figures and "draws" not in str([*content.figures, content.tables])
