"""The public functions show their options to a notebook, and correct a misspelt one."""

import inspect

import pandas as pd
import pytest

import dengue_jax
from dengue_jax.api.declaration import Help, parse_help, public
from dengue_jax.tables.options import FIELDS

# Looked up among the module's own names, so that the lazy `simulate` does not load JAX.
FUNCTIONS = {
    name: function
    for name, function in vars(dengue_jax).items()
    if inspect.isfunction(function) and function.__module__.startswith("dengue_jax.api.")
}
TAKE_TABLES = ["read", "rt", "forecast", "fit", "outlook"]
COUNTS = pd.Series(50, pd.date_range("2023-01-01", periods=60, freq="7D"), name="cases")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_describes_every_option_and_no_other(name):
    function = FUNCTIONS[name]
    described = set(parse_help(function)) - {"InputError"}
    assert described == set(inspect.signature(function).parameters) - {"options"}
    assert set(parse_help(inspect.unwrap(function))) - {"InputError"} == described


@pytest.mark.parametrize("name", TAKE_TABLES)
def test_table_options_are_keywords_with_their_defaults_and_help(name):
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    for option, field in FIELDS.items():
        assert parameters[option].kind is inspect.Parameter.KEYWORD_ONLY
        assert parameters[option].default == field.default
        assert parse_help(FUNCTIONS[name])[option].text == field.metadata["help"]


def test_shared_help_fills_in_what_a_docstring_leaves_out():
    @public
    def count(cases, *, limit=3, until=None, device="auto"):
        """Count.

        Args:
            limit (N): The most.
                More words.
            until (DAY): Its own words.

        Raises:
            InputError: if it must.
        """

    helps = parse_help(count)
    assert list(helps) == ["cases", "limit", "until", "device", "InputError"]
    assert helps["limit"] == Help("N", "The most.\nMore words.")
    assert helps["until"] == Help("DAY", "Its own words.")
    assert helps["device"] == Help(None, "auto, cpu or gpu.")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_misspelt_keyword_gets_a_suggestion(name):
    keyword = next(iter(inspect.signature(FUNCTIONS[name]).parameters))
    with pytest.raises(dengue_jax.InputError, match=f'{name}.. has no keyword .* Did you mean "{keyword}"') as caught:
        FUNCTIONS[name](**{keyword + "z": None})
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("read", "dateorder", "date_order"),
        ("rt", "date-order", "date_order"),
        ("rt", "from", "start"),
        ("forecast", "from_", "start"),
        ("fit", "rain_value", "rain_options"),
        ("sweep", "quiet", "progress"),
    ],
)
def test_a_flag_of_the_command_leads_to_its_keyword(name, given, meant):
    with pytest.raises(TypeError, match=f'Did you mean "{meant}"'):
        FUNCTIONS[name](COUNTS, **{given: "x"})


def test_a_misspelt_option_of_the_rain_table_gets_a_suggestion():
    with pytest.raises(
        dengue_jax.InputError, match='rain_options has no keyword "vaule". Did you mean "value"'
    ) as caught:
        dengue_jax.fit(COUNTS, rain=COUNTS, rain_options={"vaule": "RR"})
    assert isinstance(caught.value, TypeError)
