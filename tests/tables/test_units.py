"""Units as headings and legends write them."""

import pytest

from dengue_jax.tables import units


@pytest.mark.parametrize(
    ("text", "kind", "unit"),
    [
        ("Precipitation (tenths of mm)", "rain", ("mm", 0.1, None)),
        ("RR : precipitation amount in 0.1 mm", "rain", ("mm", 0.1, None)),
        ("rain (mm*10)", "rain", ("mm", 0.1, None)),
        ("Precipitation (mm to tenths)", "rain", ("mm", 1, None)),
        ("PRCP (hundredths of inches)", "rain", ("in", 0.01, None)),
        ("total precipitation (m)", "rain", ("m", 1, None)),
        ("pr (kg m**-2 s**-1)", "rain", ("mm", 1, 1 / 86400)),
        ("rain (mm/3hr)", "rain", ("mm", 1, 1 / 8)),
        ("rain_mm_day", "rain", ("mm", 1, 1)),
        ("precip_amt_kg_per_m2", "rain", ("mm", 1, None)),
        ("TG (0.1 °C)", "temperature", ("C", 0.1, None)),
        ("Temperature at 2 Meters (C)", "temperature", ("C", 1, None)),
    ],
)
def test_the_whole_unit_is_read(text, kind, unit):
    assert units.find_unit(text, kind) == units.Unit(kind, *unit)
