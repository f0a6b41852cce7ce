"""Messages name an option as the caller writes it."""

import shlex
import tomllib

import pytest

from dengue_jax.spelling import option, spelling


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
