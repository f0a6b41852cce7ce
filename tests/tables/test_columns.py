"""Tables of patches and travel, from files and from pandas."""

import pandas as pd
import pytest

from dengue_jax.tables.columns import read_columns
from dengue_jax.tables.edges import patch_names, read_travel

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
PATCHES = pd.DataFrame({"patch": ["a", "b", "c"], "population": [1.234, 700, 80]})


def test_a_patch_table_may_have_titles_notes_and_decimal_commas(tmp_path):
    text = "Islands||patch;population;eta|A;12.345;0,25|B;700;0,5|Total;13.045;||Source: x"
    (tmp_path / "a.csv").write_text(text.replace("|", "\n"))
    table = read_columns(tmp_path / "a.csv")
    assert (table.rows, list(table.numbers("population"))) == ([4, 5], [12345, 700])
    assert list(table.numbers("eta")) == [0.25, 0.5]


@pytest.mark.parametrize(
    "frame",
    [
        PATCHES,
        PATCHES.set_index("patch"),
        PATCHES.set_index("patch", drop=False),
        PATCHES.set_index("patch").population,
        PATCHES.set_axis([3, 5, 8]),
    ],
    ids=["plain", "indexed", "both", "series", "filtered"],
)
def test_a_pandas_object_has_its_index_as_a_column_if_that_names_the_rows(frame):
    table = read_columns(frame)
    assert list(table.cells) == ["patch", "population"]
    assert patch_names(table, "patch") == ("a", "b", "c")
    assert list(table.numbers("population")) == [1.234, 700, 80]


@pytest.mark.parametrize("names", [["a", "b"], [0, 1], [7, 5]])
def test_a_square_frame_is_a_travel_matrix(names):
    edges = read_travel(pd.DataFrame([[0, 0.1], [0.2, None]], names, names), None)
    assert edges.names == tuple(map(str, names))
    assert (list(edges.origins), list(edges.destinations), list(edges.rates)) == ([0, 1], [1, 0], [0.1, 0.2])
