"""Messages name an option as the caller writes it."""

import shlex
import tomllib
from pathlib import Path

import pytest

import dengue_jax
from dengue_jax.spelling import option, options_of, spelling


@pytest.mark.parametrize(
    ("arguments", "python", "command", "study"),
    [
        (["date_order"], "`date_order`", "--date-order", "`date_order`"),
        (["date_order", "dmy"], 'date_order="dmy"', "--date-order dmy", 'date_order = "dmy"'),
        (["header", 0], "header=0", "--header 0", "header = 0"),
        (["count_rows", True], "count_rows=True", "--count-rows", "count_rows = true"),
        (["where", {"city": "sj"}], 'where={"city": "sj"}', "--where city=sj", 'where = { "city" = "sj" }'),
    ],
)
def test_each_caller_sees_its_own_form(arguments, python, command, study):
    assert option(*arguments) == python
    with spelling("command"):
        assert option(*arguments) == command
        with spelling("study"):
            assert option(*arguments) == study


@pytest.mark.parametrize("heading", ["new cases", 'say "hi"', "$(reboot)", "it's", "casos ñ", "a\\b"])
def test_a_users_text_can_be_pasted_back_in_any_form(heading):
    assert eval(f"dict({option('value', heading)})") == {"value": heading}
    with spelling("command"):
        assert shlex.split(option("value", heading)) == ["--value", heading]
        assert '"$' not in option("value", heading)
    with spelling("study"):
        assert tomllib.loads(option("value", heading)) == {"value": heading}


def test_an_inner_block_adds_names_to_the_outer_style():
    with spelling("command", {"start": "from"}), spelling(renamed={"value": "rain_value"}):
        assert [option("start"), option("value")] == ["--from", "--rain-value"]


@pytest.mark.parametrize(
    ("arguments", "python", "command"),
    [
        (["value"], '`rain_options["value"]`', "--rain-value"),
        (["value", "RR"], 'rain_options={"value": "RR"}', "--rain-value RR"),
        (["count_rows", True], 'rain_options={"count_rows": True}', "--rain-count-rows"),
        (["where", {"city": "sj"}], 'rain_options={"where": {"city": "sj"}}', "--rain-where city=sj"),
    ],
)
def test_the_options_of_a_second_table_are_named_apart(arguments, python, command):
    with options_of("rain"):
        assert option(*arguments) == python
    with spelling("command"), options_of("rain"):
        assert option(*arguments) == command
    assert "rain" not in option(*arguments)


def test_a_warning_points_at_the_callers_own_line():
    with pytest.warns(dengue_jax.DengueWarning, match="rtol") as caught:
        dengue_jax.Solver(precision="float32", rtol=1e-9)
    assert not caught[0].filename.startswith(str(Path(dengue_jax.__file__).parent))
