"""Wrappers around one another: identical patches must act as one patch, whatever else is going on."""

import pytest
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax import Model, State, parameter

NETWORK = {"patches": 2, "travel": "random", "rate": 0.2}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")
def test_a_sprayed_delay_model_on_identical_patches_gives_the_reference_in_each():
    spray = {"spray_kill": 0.9, "spray_start": 208, "spray_count": 4, "spray_interval": 7}
    output = {"metrics": ["patch_total_cases", "peak_day"]}
    result = dengue_jax.sweep({"model": "seir_delay", "network": NETWORK, "set": spray, "output": output})
    assert_allclose(result.patch_total_cases, 4445.89492, rtol=1e-5)
    assert result.peak_day == 208


class Lagged(Model):
    tau: float = parameter(2.0, unit="day", doc="lag", domain="positive", role="delay")
    compartments = {"S_h": "susceptible", "I_h": "ill", "I_m": "carriers"}
    infected = ("I_h", "I_m")

    def initial(self):
        return State(S_h=10.0, I_h=1.0)

    def rates(self, t, y):
        new = 0.01 * y.I_m * y.S_h
        return State(S_h=-new, I_h=new - y.I_h, I_m=y.past.I_h - y.I_m, cases=new)


def test_commuting_refuses_a_delay_in_human_states():
    with pytest.raises(dengue_jax.InputError, match="cannot mix the past"):
        dengue_jax.sweep({"model": Lagged, "network": NETWORK | {"coupling": "commuting"}})


def test_fixed_steps_in_float32_lose_no_round_of_spraying():
    class Still(Lagged):
        tau: float = parameter(0.0, unit="day", doc="unused")

        def initial(self):
            return State(S_h=10.0, I_h=1.0, I_m=16.0)

        def rates(self, t, y):
            return State(S_h=0, I_h=0, I_m=0, cases=0)

    model = dengue_jax.sprayed(Still(), spray_kill=0.5, spray_start=260, spray_count=4, spray_interval=1)
    solver = dengue_jax.Solver(method="rk4", dt=0.05, precision="float32")
    assert dengue_jax.simulate(model, 270, metrics=[], series="I_m", solver=solver).I_m[-1] == 1


def test_temperature_refuses_mosquitoes_whose_number_per_head_is_unclear(tmp_path):
    (tmp_path / "patches.csv").write_text("patch,population,M\na,30000,30000\nb,500,900\n")
    network = {"patches": tmp_path / "patches.csv", "travel": "random"}
    with pytest.raises(dengue_jax.InputError, match='Rename "population" to "N"'):
        dengue_jax.sweep({"model": "sir_uv", "network": network, "weather": {"temperature": 28}})
