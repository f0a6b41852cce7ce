"""Each input comes from one table, and a feature's parameters need that feature."""

import pandas as pd
import pytest

import dengue_jax

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")

BITING = {"biting": pd.DataFrame({"biting": [0.3]})}
NETWORK = {"patches": pd.DataFrame({"patch": ["a", "b"], "biting": [0.3, 0.4]}), "travel": "random"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tables": BITING, "network": NETWORK}, r'"biting" is in both \[tables\] and <network.patches'),
        ({"tables": BITING, "weather": {"temperature": 25}}, r'"biting" is in both \[tables\] and \[weather\]'),
        ({"network": NETWORK, "grid": {"biting": [0.1]}}, r'"biting" is in both <network.patches .* and \[grid\]'),
        ({"set": {"travel_scale": 2}}, r"the study has no \[network\]"),
        ({"set": {"warming": 2}}, r"no \[weather\] in the study"),
        ({"set": {"discount_rate": 0}}, r"the study has no \[economics\]"),
    ],
)
def test_an_input_that_is_given_twice_or_lacks_its_feature_is_refused(keys, message):
    with pytest.raises(dengue_jax.InputError, match=message):
        dengue_jax.load_model({"model": "sir_si", **keys})
